"""Names the streams of the tapes that are read together, so that two series never become one symbol unasked."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.errors import InputError, nearest
from monitor.tapes.options import TapeOptions
from monitor.tapes.tape import Tape
from monitor.tapes.times.dates import parse_day
from monitor.ticks import IS_RETURN

_FEWEST_TICKS, _MOST_TICKS = 5, 2000  # of an overlap, by which two tapes are compared
_LARGEST_STEP = 1.5  # in the ratio of prices
_KINDS_OF_DATA = re.compile(r"(?i)(quote|trade|tick|price|bar|candle)s?|data|daily|history|ohlcv?|\d*[a-z]{0,2}\d*")


class StreamSpan(NamedTuple):
    """Holds the first and last time that one stream covers."""

    start: int
    end: int
    ticks: int
    tape: Tape
    code: int
    name: str


def spans(tapes: list[Tape]) -> Iterator[StreamSpan]:
    """Gives the streams that have ticks and are not left out."""
    for tape in tapes:
        for code, (count, start, end, *_) in enumerate(tape.survey.spans.tolist()):
            if count and tape.names[code]:
                yield StreamSpan(start, end, count, tape, code, tape.names[code])


def neighbours(tapes: list[Tape]) -> Iterator[tuple[StreamSpan, StreamSpan]]:
    """Pairs each stream with the one of its name that began no later and ended last, if there is one."""
    longest: dict[str, StreamSpan] = {}
    for span in sorted(spans(tapes), key=lambda span: span[:2]):
        if (earlier := longest.setdefault(span.name, span)).tape is not span.tape:
            yield earlier, span
        longest[span.name] = span if span.end > earlier.end else earlier


def name_streams(tapes: list[Tape], options: TapeOptions, *, finds_peers: bool) -> None:
    """Sets each tape's `names`."""
    chosen, symbols = options.symbols, [[stream.symbol for stream in tape.catalog.codes] for tape in tapes]
    offered = dict.fromkeys(symbol for own in symbols for symbol in own)
    _add_venues(tapes, symbols)
    _add_paths(tapes)
    if finds_peers and not offered.keys() & chosen:
        _name_peers(tapes)
    offered |= dict.fromkeys(name for tape in tapes for name in tape.names)
    unnamed = [tape for tape in tapes if not tape.catalog.is_named]
    if len(chosen) == 1 and chosen[0] not in offered and unnamed:
        renamed = set([tape for tape in unnamed if tape.catalog.stem == chosen[0]] or unnamed)
        symbols = [[chosen[0] if tape in renamed else ""] * len(tape.names) for tape in tapes]
        _add_venues(tapes, symbols)
        for earlier, later in _clashes([tape for tape in tapes if tape.timed]):
            raise InputError(
                f"--symbol would make one series of {earlier.tape.name} and {later.tape.name}, "
                f"whose prices do not agree; to pick one, {nearest(chosen[0], list(offered)[:200])}"
            )
    elif missing := [symbol for symbol in chosen if symbol not in offered]:
        raise InputError(f"--symbol: there is no symbol {missing[0]!r}; {nearest(missing[0], list(offered)[:200])}")
    for tape, own in zip(tapes, symbols, strict=True) if chosen else ():
        tape.names = [name * (name in chosen or symbol in chosen) for name, symbol in zip(tape.names, own, strict=True)]


def _add_venues(tapes: list[Tape], symbols: list[list[str]]) -> None:
    """Names a symbol VENUE:SYMBOL if it has several venues. Of a topic, only the levels that differ count."""
    streams = [list(zip(own, tape.catalog.codes, strict=True)) for tape, own in zip(tapes, symbols, strict=True)]
    venues: dict[str, set[str]] = defaultdict(set)
    for symbol, stream in (pair for own in streams for pair in own if pair[1].venue):
        venues[symbol].add(stream.venue)
    for tape, own in zip(tapes, streams, strict=True):  # a blank beside a venue in one tape is another venue
        placed = {symbol for symbol, stream in own if stream.venue}
        for (symbol, stream), count in zip(own, tape.survey.spans["count"], strict=False):
            if count and symbol in placed and not stream.venue:
                venues[symbol].add("")

    def name(symbol: str, venue: str) -> str:
        own = [level for level in venue.split("/") if not all(level in each.split("/") for each in venues[symbol])]
        return f"{'/'.join(own) or venue}:{symbol}" if symbol and venue and len(venues[symbol]) > 1 else symbol

    for tape, own in zip(tapes, streams, strict=True):
        tape.names = [name(symbol, stream.venue) for symbol, stream in own]


def _subject(tape: Tape) -> list[str]:
    """Gives the words of its folder, but for months, if a tape's own name says only what kind of data it holds."""
    words = re.findall(r"[^\W\d_]+", os.path.dirname(tape.name))
    is_generic = not tape.catalog.is_named and len(stem := tape.catalog.stem) > 3 and _KINDS_OF_DATA.fullmatch(stem)
    return [word for word in words if is_generic and not parse_day(f"{word} 2000", "")]


def _clashes(tapes: list[Tape], *, by_folder: bool = False) -> Iterator[tuple[StreamSpan, StreamSpan]]:
    """Gives the streams of one name that hold different ticks, and so are not parts or copies of one series."""
    pairs: dict[tuple[Tape, Tape], list[tuple[StreamSpan, StreamSpan]]] = defaultdict(list)
    for one, other in neighbours(tapes):
        is_long = 100 * (min(one.end, other.end) - other.start) > min(one.end - one.start, other.end - other.start)
        if is_long or not (one.tape.timed or one.tape.catalog.is_named):
            pairs[one.tape, other.tape].append((one, other))
        elif by_folder and _subject(one.tape) != _subject(other.tape):
            yield one, other
        elif not one.tape.catalog.is_named and re.sub(r"\d", "", one.tape.name) != re.sub(r"\d", "", other.tape.name):
            # Paths that differ in more than a date hold one series only if the second goes on from the first.
            low, high = sorted(_prices_at(span.tape, np.array([other.start]))[0] for span in (one, other))
            yield from [(one, other)] * bool(0 < low < high / _LARGEST_STEP)
    for shared in pairs.values():
        one, other = max(shared, key=lambda pair: min(pair[0].ticks, pair[1].ticks))
        ticks = [_ticks_within(span, other.start, min(one.end, other.end)) for span in (one, other)]
        fewest = min(map(len, ticks))
        if fewest >= min(_FEWEST_TICKS, one.ticks, other.ticks) and 2 * len(ticks[0] & ticks[1]) < fewest:
            yield from shared


def _ticks_within(span: StreamSpan, start: int, end: int) -> set[tuple[int, str]]:
    found: list[tuple[int, float]] = []
    for rows in span.tape.spool.chunks():
        rows = rows[(rows["symbol"] == span.code) & (start <= rows["time"]) & (rows["time"] <= end)]
        found += rows[["time", "value"]][: _MOST_TICKS - len(found)].tolist()
        if len(found) == _MOST_TICKS:
            break
    return {(time if span.tape.timed else row, f"{value:.12g}") for row, (time, value) in enumerate(found)}


def _add_paths(tapes: list[Tape]) -> None:
    """Puts before each clashing name the words that tell its files apart, as in gold:prices and silver:prices."""
    clashes = list(_clashes(tapes, by_folder=True))
    names = {span.name for span, _ in clashes}
    words = {tape: re.findall(r"[^\W_]+", tape.name) for tape in tapes if names.intersection(tape.names)}
    common = set.intersection(*map(set, words.values())) if words else set()
    own = {tape: [word for word in each if word not in common] for tape, each in words.items()}
    # Numbers are most often dates, and a vendor's files for several days are one series.
    for labels in (
        {tape: "_".join(word for word in each if not word.isdecimal()) for tape, each in own.items()},
        {tape: "_".join(each) for tape, each in own.items()},
        {tape: tape.name for tape in own},
    ):
        if all(labels[one.tape] != labels[other.tape] for one, other in clashes):
            break
    for tape, label in labels.items():
        tape.names = [f"{label}{':/'[':' in name]}{name}" if label and name in names else name for name in tape.names]


def _name_peers(tapes: list[Tape]) -> None:
    """Names eurusd_a_quotes and eurusd_b_quotes a:eurusd and b:eurusd, if their prices show them to be one thing."""
    alike: dict[tuple[str, ...], list[tuple[Tape, str]]] = defaultdict(list)
    for tape in (tape for tape in tapes if tape.names == [tape.catalog.stem] and tape.timed and tape.spool.count):
        words = [word for word in re.split(r"[-_. ]", tape.names[0]) if word]
        for place, venue in enumerate(words):
            alike[(*words[:place], "", *words[place + 1 :])].append((tape, venue))
    for rest, members in alike.items():
        if instrument := "_".join(word for word in rest if not _KINDS_OF_DATA.fullmatch(word)):
            peers = [member for member in members[1:] if _move_together(members[0][0], member[0])]
            for tape, venue in [members[0], *peers] if peers else ():
                tape.names = [f"{venue}:{instrument}"]


def _move_together(one: Tape, other: Tape) -> bool:
    starts, ends, *_ = zip(*spans([one, other]), strict=True)
    if one.catalog.stem == other.catalog.stem or max(starts) >= min(ends):
        return False
    times = np.linspace(max(starts), min(ends), 100).astype(np.int64)
    prices = np.stack([_prices_at(tape, times) for tape in (one, other)])
    logs = np.log(prices[:, (prices > 0).all(axis=0)])
    gaps = logs[0] - logs[1]
    if len(gaps) < 20 or np.median(np.abs(gaps)) > 0.01:
        return False
    return bool(np.quantile(np.abs(np.diff(gaps)), 0.8) < 0.4 * np.quantile(np.abs(np.diff(logs[0])), 0.8))


def _prices_at(tape: Tape, times: Ints) -> Floats:
    found = np.zeros(len(times))
    for rows in tape.spool.chunks():
        places = np.searchsorted(rows["time"], times, "right") - 1
        found = np.where((places >= 0) & (rows["flags"][places] != IS_RETURN), rows["value"][places], found)
    return found

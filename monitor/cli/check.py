"""`effmon check`: lists what would have paged on a tape, and what is wrong with its rows and bars."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from monitor.api.playback.run import Playback
from monitor.cli.flags import TapeFlags
from monitor.cli.reading import open_tapes, print_json
from monitor.config import Config
from monitor.core.families import FAMILIES
from monitor.core.terminal import show, table
from monitor.tapes import Tapes
from monitor.tapes.bars import missing_bars
from monitor.tapes.catalog import NO_STREAM
from monitor.tapes.hindsight import freezes, pauses, spikes
from monitor.tapes.tape import UNREADABLE, Tape
from monitor.ticks import by_symbol
from monitor.ticks.times import LATEST, NO_TIME, brief_time, format_time

_MOST_SHOWN = 100
_LONGEST_FOOTER = 5  # lines of words below a table, which are no fault


class Defect(NamedTuple):
    symbol: str
    finding: str
    began: int | None
    end: int | None
    message: str


def check(paths: list[str], config: Config, flags: TapeFlags, *, json: bool) -> bool:
    """Prints the faults, and says whether there is one."""
    with open_tapes(paths, config, flags, checks_bars=True) as tapes:
        faults = [*_faults_of_series(tapes, config), *(each for tape in tapes.tapes for each in _bad_rows(tape))]
        faults += [Defect(symbol, "missing", None, None, "it has no usable price") for symbol in tapes.empty_symbols]
    rows: list[dict[str, Any]] = []
    for fault in sorted(faults, key=lambda fault: (fault.symbol, fault.began or NO_TIME)):
        first, last = (None if time is None else format_time(time) for time in (fault.began, fault.end))
        rows.append(fault._asdict() | {"began": first, "end": last})
    if json:
        print_json(rows)
    elif rows:
        cells = ([r["symbol"], r["finding"], brief_time(r["began"]), brief_time(r["end"]), r["message"]] for r in rows)
        title = f"{len(rows):,} fault{'s' * (len(rows) > 1)}" + "; --json lists them all" * (len(rows) > _MOST_SHOWN)
        show(table(["symbol", "finding", "began (UTC)", "end", "what was seen"], list(cells)[:_MOST_SHOWN], title))
    else:
        print(f"No fault in {tapes.count:,} prices of {len(tapes.symbols):,} symbol{'s' * (len(tapes.symbols) > 1)}.")
    return bool(rows)


def _faults_of_series(tapes: Tapes, config: Config) -> Iterator[Defect]:
    """Gives what a replay pages for, the missing bars, and then whatever else hindsight shows."""
    playback, parts = Playback(tapes, config), defaultdict(list)
    for _ in playback.steps():
        playback.status.log_notices()
    playback.status.recorder.save()
    pages: dict[str, list[tuple[Defect, bool]]] = defaultdict(list)  # each with whether it was the market's doing
    for each in playback.status.episodes.find():
        if FAMILIES[each.family].use == "page" and (each.confirmed_index is not None or each.reason == "market"):
            began = each.start if each.began is None else each.began
            fault = Defect(each.symbol, each.finding or each.family, began, each.end, each.message or "")
            pages[each.symbol].append((fault, each.reason == "market"))
    for code, rows in (each for ticks in tapes.batches() for each in by_symbol(ticks.rows)):
        parts[code].append((rows["time"].copy(), rows["value"].copy()))
    for code, own in parts.items():
        symbol, (times, prices) = tapes.symbols[code], map(np.concatenate, zip(*own, strict=True))
        holes: dict[Any, int] = {hole[:2]: hole.bars for hole in missing_bars(times, tapes.series[code])}
        # Among bars, a pause that is a holiday is no fault, whatever a live feed would have made of it.
        yield from (
            fault for fault, is_market in pages[symbol] if not is_market and holes.get((fault.began, fault.end)) != 0
        )
        for (began, end), bars in holes.items():
            message = f"{bars:,} bar{'s are' if bars > 1 else ' is'} missing between these two"
            yield from [Defect(symbol, "missing_bars", began, end, message)] * bool(bars)
        for finding, began, end, message in (*freezes(times, prices), *spikes(times, prices), *pauses(times)):
            told = (
                (fault.began or NO_TIME, fault.end or LATEST) for fault, _ in pages[symbol] if fault.finding == finding
            )
            if (began, end) not in holes and not any(first <= end and began <= last for first, last in told):
                yield Defect(symbol, finding, began, end, message)


def _bad_rows(tape: Tape) -> Iterator[Defect]:
    for code, time, message in tape.catalog.outside_bars:
        if tape.names[code]:
            yield Defect(tape.names[code], "outside_bar", time, time, message)
    for code in tape.swapped():
        start, end = tape.survey.spans[["start", "end"]][code].tolist()
        yield Defect(tape.names[code], "crossed", start, end, "the bid is above the ask throughout")
    for code, name in [(NO_STREAM, tape.name), *enumerate(tape.names)] * any(tape.names):
        for reason, entry in tape.catalog.rejected([code]).items():
            is_footer = code == NO_STREAM and entry.count <= _LONGEST_FOOTER and entry.example[:1].isalpha()
            if name and reason in (*UNREADABLE, "non_positive", "duplicate") and not is_footer:
                yield Defect(name, reason, None, None, tape.tell(reason, entry))

"""Makes ticks from JSON messages, one on each line, through the decoder that live messages use."""

import json
import re
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import suppress
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from monitor.config.fields import Fields
from monitor.config.paths import path_of
from monitor.core.arrays import Records
from monitor.core.errors import InputError
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.mapping import MessageMap
from monitor.sources.messages.streams import VENUE_KEYS, Streams, venue_of
from monitor.tapes.blocks import Block
from monitor.tapes.catalog import AFTER_VENUE, NO_STREAM, Catalog
from monitor.tapes.files.text import Lines, TapeFile
from monitor.tapes.json.columns import ColumnReader
from monitor.tapes.json.documents import LARGEST_DOCUMENT, as_cell
from monitor.tapes.json.inference import (
    Suggestion,
    as_sample,
    check_time,
    needs_a_table,
    suggest,
    with_changes,
    with_flags,
)
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.mixtures import tell_of_mixture
from monitor.tapes.times.epochs import check_not_in_1970, without_extremes
from monitor.tapes.times.local_times import are_local_midnights
from monitor.ticks import STAMPED
from monitor.ticks.marks import REPEATED_HOUR
from monitor.ticks.times import NO_TIME, to_nanoseconds
from monitor.ticks.zones import time_zone

_JSON = r'\{|\[\s*[{["0-9-]'
_ARRIVAL = r"\d{9,19}(?:\.\d+)?|(?:\d{4}[-/]\d\d[-/]\d\d[T ])?\d\d:\d\d:\d\d(?:[.,]\d+)?(?:Z|[+-]\d\d:?\d\d)?"
# A recorder may put before each message the time of its arrival, then a log's level, a topic or a Kafka key.
_CAPTURED = re.compile(
    rf"(?:\[?({_ARRIVAL})\]?[\s:,;|]+)?((?:[^\s\d{{\[\",;|][^\s\",;|]*+[ \t]+){{0,6}})(\{{.*|\[\s*[{{\[\"\d].*)"
)
_NOT_KEYS = ("TRACE", "DEBUG", "INFO", "WARN", "WARNING", "ERROR", "RECV", "MSG", "IN", "RX", "Received")
_RECORDERS_OWN = re.compile(r"\w+://|>")  # a line about a connection, or about what was sent on it


class Line(NamedTuple):
    message: str
    arrival: str = ""
    topic: str = ""


def captured(line: str) -> Line:
    """Splits a recorder's line into the message and what stands before it."""
    if _RECORDERS_OWN.match(line) or not (found := _CAPTURED.fullmatch(line.strip())):
        return Line(line)
    words, arrival = found[2].split(), found[1] or ""
    is_key = len(words) == 1 and re.fullmatch(r"[A-Z][\w.=^-]*", words[0]) and words[0] not in _NOT_KEYS
    topic = words[0] if is_key else next((word for word in words if "/" in word and ":" not in word), "")
    return Line(found[3], "" if arrival[2:3] == ":" else arrival.replace("/", "-"), topic)


def _mostly(head: list[str], test: Callable[[str], object]) -> bool:
    lines = list(islice((line.strip() for line in head[:200] if line.strip() and not _RECORDERS_OWN.match(line)), 20))
    return sum(map(bool, map(test, lines))) > len(lines) / 2


def _is_capture(head: list[str]) -> bool:
    return _mostly(head, lambda line: line[-1] in "]}" and captured(line).message != line)


def looks_like_json(head: list[str]) -> bool:
    return _mostly(head, re.compile(_JSON).match) or _is_capture(head)


def parse_messages(lines: Iterable[str]) -> list[Any]:
    messages = []
    for line in lines:
        with suppress(ValueError, RecursionError):
            messages.append(json.loads(line if line[:1] == "{" else captured(line).message))
    return messages


def load_records(file: TapeFile) -> list[Any] | None:
    """Parses JSON Lines whose times no live message could have, to be read as a table. A bad line is a blank row."""
    first = parse_messages(line for line in file.head[:20] if line[:1] == "{")
    if 2 * sum(map(needs_a_table, first)) <= len(first):
        return None
    if len(text := file.text(LARGEST_DOCUMENT)) > LARGEST_DOCUMENT:
        raise InputError("beyond 64 MiB, JSON Lines need each time in one field, as ISO 8601 or an epoch number")
    return [next(iter(parse_messages([line])), {}) for line in re.split("[\r\n]+", text) if line.strip()]


class _Origins(Streams):
    """Leaves each tick's topic and venue before its symbol, since a tape's streams are named once all are known."""

    def name(self, symbol: str, origin: str, received: int, warn: Callable[[str], None]) -> str:
        return f"{origin}{AFTER_VENUE}{symbol}"


class JsonReader:
    are_bars = is_wide = False  # a recording of a feed keeps its repeats, as the feed did

    def __init__(self, file: TapeFile, document: Lines | None, catalog: Catalog, options: TapeOptions) -> None:
        """Reads the lines that a `document` was made into, or else the file's own lines."""
        self._file, self._catalog, self._options = file, catalog, options
        self._blocks: Callable[[], Iterable[Lines]] = file.blocks if document is None else lambda: [document]
        head = file.head if document is None else document.text.split("\n", 2000)[:2000]
        self._is_capture, messages = _is_capture(head), parse_messages(head)
        lines = list(map(captured, head)) if self._is_capture else []
        has_arrivals = any(line.arrival for line in lines)
        self._fields, self._filter = with_flags(options), options.source.filter
        if found := suggest(messages, self._fields, self._filter, is_live=False):
            self._adopt(found, len(messages), has_arrivals=has_arrivals)
        self.mixture = self._tell_of_mixture(found, is_suspect=False)
        mapping = MessageMap(self._fields, self._filter)
        items = (get for message in messages for _, get in mapping.items(message))
        gets = list(islice((get for get in items if all(c.allows(get(c.path)) for c in mapping.conditions)), 2000))
        has_symbols = any(get(path) is not None for get in gets for path in mapping.symbol)
        catalog.is_named = has_symbols or any(line.topic for line in lines)
        written = [stamp for get in gets if (stamp := get(mapping.time)) is not None]
        self._time = mapping.time if written else mapping.received or ("the time of arrival" if has_arrivals else None)
        stamps = pl.Series(list(map(as_cell, written)), dtype=pl.String).drop_nulls()
        is_day = stamps.str.contains(r"^(18|19|20)\d{6}$") & any(isinstance(stamp, str) for stamp in written)
        numbers = stamps.filter(~is_day).cast(pl.Float64, strict=False).drop_nulls()
        if self._fields.time_unit == "auto" and len(numbers):
            check_not_in_1970(without_extremes(numbers.to_numpy()))
        self._are_dates = are_local_midnights([stamps]) and are_local_midnights(self._all_stamps())
        example = found.records[0].node if found and not self._is_capture else None
        self._columns = ColumnReader(mapping, example, catalog) if isinstance(example, dict) else None

    def _adopt(self, found: Suggestion, messages: int, *, has_arrivals: bool) -> None:
        """Fills in what flags and the configuration leave open. Default names hold as they would live."""
        options, changes = self._options, {part: path for part, path in found.fields.items() if part != path}
        if options.source.fields != Fields():
            changes = {part: path for part, path in changes.items() if part in ("time", "received")}
        else:
            if not options.time_column:
                check_time(found, has_arrivals=has_arrivals)
            if found.passed_over or len(found.records) < messages:
                self._filter = found.filter
            if found.passed_over:
                self._catalog.note(
                    f"these messages have prices too, and were left out: {', '.join(found.passed_over[:6])}; "
                    "to read them, choose them with [source.filter]"
                )
            if "bid" in changes and "price" in found.records[0].own:
                changes["price"] = ""
        self._fields = with_changes(self._fields, changes)

    def _tell_of_mixture(self, found: Suggestion | None, *, is_suspect: bool) -> str | None:
        if not found:
            return None
        sample, paths = as_sample(found.records), self._fields.paths
        venues = VENUE_KEYS * isinstance(self._fields.symbol, str)
        time, symbol, values = (
            tuple(sample.header.index(path) for path in own if path in sample.header)
            for own in (paths("time"), (*venues, *paths("symbol")), (*paths("price"), *paths("return_"), *paths("bid")))
        )
        if not values:
            return None
        return tell_of_mixture(sample, time, symbol, values[0], self._options, is_suspect=is_suspect)

    def explain_mixture(self, code: int, lines: list[int]) -> str | None:
        """Looks in these lines of a stream for the fields that would make series of it."""
        texts = dict.fromkeys(lines, "")
        for block in takewhile(lambda block: block.first_line <= max(lines), self._blocks()):
            texts |= {line: text for line, text in enumerate(block.text.split("\n"), block.first_line) if line in texts}
        found = suggest(parse_messages(texts.values()), self._fields, self._filter, is_live=False)
        return self._tell_of_mixture(found, is_suspect=True)

    def _all_stamps(self) -> Iterator[pl.Series]:
        key = re.escape(self._fields.time.rpartition(".")[2])
        for block in self._blocks():
            yield pl.Series(re.findall(rf'"{key}"\s*:\s*"([^"]*)"', block.text), dtype=pl.String)

    def describe(self, code: int) -> dict[str, Any]:
        fields, encoding = self._fields, self._file.encoding or "utf-8"
        is_quoted = fields.rank("bid") > fields.rank("price") or not fields.price
        parts = (*(("bid", "ask") if is_quoted else ("price",)), "symbol", "received")
        columns = {"time": self._time} | {part: " + ".join(own) for part in parts if (own := fields.paths(part))}
        time_format = self._time and "epoch numbers or ISO 8601"
        return {"format": "jsonl", "encoding": encoding, "columns": columns, "time_format": time_format}

    def batches(self, ahead: Callable[[Iterator[Any]], Iterator[Any]]) -> Generator[Block, None, None]:
        """Gives the ticks. Regular lines are parsed through `ahead`, which may do that on another thread."""
        catalog, options, self._line = self._catalog, self._options, (0, "")

        def zone_of(name: str) -> str:
            return options.series_of(*options.symbols[: not catalog.is_named], name).market().zone_name

        def drop(reason: str) -> None:
            code, paths = NO_STREAM, self._fields.paths("symbol") * (not self._is_capture)
            # A symbol that never has a price must still be listed.
            for message in parse_messages([self._line[1]] * (reason in ("missing", "bad_value") and len(paths) == 1)):
                if isinstance(symbol := path_of(paths[0]).find(message), str):
                    code = catalog.code(venue_of(message) * isinstance(self._fields.symbol, str) + AFTER_VENUE + symbol)
            catalog.count(reason, *self._line, code)

        decoder = Decoder(self._fields, self._filter, drop, catalog.note, zone_of, _Origins())
        for block, parsed in ahead((each, self._columns and self._columns.parse(each)) for each in self._blocks()):
            rows = self._columns.read(parsed) if self._columns and parsed and not decoder.checker.watching else None
            rows = Block.of(self._decode(block, decoder)) if rows is None else rows
            if self._are_dates:
                rows.fields["time"] = catalog.clocks.on_own_dates(rows["time"][:, 0], rows["symbol"][:, 0])[:, None]
            is_untimed = (rows["time"] == NO_TIME) & bool(self._time)
            if len(lines := rows["cause"][is_untimed]):
                catalog.count("bad_time", int(lines[0]), "", rows=len(lines))
            yield rows.where(~is_untimed)
        decoder.checker.finish()

    def _decode(self, block: Lines, decoder: Decoder) -> Records:
        catalog, ends = self._catalog, []
        for self._line in enumerate(block.text.split("\n"), block.first_line):
            if not (line := self._line[1]) or line.isspace():
                pass
            elif not self._is_capture:
                decoder.add(line.encode(), catalog.stem)
            elif _RECORDERS_OWN.match(line):
                catalog.count("filtered", *self._line)
            else:
                message, arrival, topic = captured(line)
                symbol = topic.rpartition("/")[2] or catalog.stem
                decoder.add(message.encode(), symbol, self._arrival(arrival), topic=topic)
            ends.append(len(decoder))
        spellings, rows = decoder.take()
        rows["symbol"] = np.array(list(map(catalog.code, spellings)), np.int32)[rows["symbol"]]
        rows["cause"] = block.first_line + np.searchsorted(ends, np.arange(len(rows)), side="right")
        catalog.reject("bad_symbol", rows["symbol"] == NO_STREAM, rows["symbol"], rows["cause"], lambda _: "")
        rows = rows[rows["symbol"] != NO_STREAM]
        if self._options.has_zones:
            # Live, the gate settles an hour that occurs twice. A tape is put in order before it gets there.
            timed = np.flatnonzero(rows["time"] != NO_TIME)
            codes, is_twice = rows["symbol"][timed], rows["flags"][timed] & REPEATED_HOUR != 0
            times = catalog.clocks.to_utc(catalog.clocks.walls(rows["time"][timed], codes), codes)
            rows["time"][timed[is_twice]] = times[is_twice]
        rows["flags"] &= ~(STAMPED | REPEATED_HOUR)
        return np.asarray(rows)

    def _arrival(self, text: str) -> int:
        with suppress(ValueError):
            return to_nanoseconds(text, zone=time_zone(self._options.series.market().zone_name)) if text else NO_TIME
        return NO_TIME

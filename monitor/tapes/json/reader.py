"""Ticks from JSON messages, one on each line, through the decoder that live messages use."""

import json
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import takewhile
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from monitor.core.arrays import Records
from monitor.sources.messages.decoder import Decoder
from monitor.tapes.files.text import Lines, TapeFile
from monitor.tapes.json.documents import as_cell
from monitor.tapes.json.fields import complete, mixture_in, wanted_items, with_flags
from monitor.tapes.options import TapeOptions
from monitor.tapes.rejects import Rejects
from monitor.tapes.times.epochs import check_not_in_1970, without_extremes
from monitor.tapes.times.local_times import LocalTimes, are_local_midnights, own_dates
from monitor.ticks import IS_RETURN, STAMPED, Ticks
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
CONNECTION = re.compile(r"\w+://")  # a recorder's own line, about a connection or what was sent on it


class Line(NamedTuple):
    message: str
    arrival: str = ""
    topic: str = ""


def captured(line: str) -> Line:
    if CONNECTION.match(line) or not (found := _CAPTURED.fullmatch(line.strip())):
        return Line(line)
    words = found[2].split()
    is_key = len(words) == 1 and re.fullmatch(r"[A-Z][\w.=^-]*", words[0]) and words[0] not in _NOT_KEYS
    topic = words[0] if is_key else next((word for word in words if "/" in word and ":" not in word), "")
    arrival = found[1] or ""
    return Line(found[3], "" if arrival[2:3] == ":" else arrival.replace("/", "-"), topic)


def _judged(head: list[str]) -> list[str]:
    return [line.strip() for line in head[:200] if line.strip() and not CONNECTION.match(line)][:20]


def _is_capture(head: list[str]) -> bool:
    lines = _judged(head)
    prefixed = [own.message for line in lines if (own := captured(line)).message != line]
    return sum(message[-1] in "]}" for message in prefixed) > len(lines) / 2


def looks_like_json(head: list[str]) -> bool:
    lines = _judged(head)
    return sum(bool(re.match(_JSON, line)) for line in lines) > len(lines) / 2 or _is_capture(head)


def _settle_repeated_hour(local: LocalTimes, symbols: list[str], rows: Records) -> None:
    """Live, the gate does this. A tape may run newest first, and is put in order before it gets there."""
    timed = np.flatnonzero(rows["time"] != NO_TIME)
    times = local.to_utc(local.walls(rows["time"][timed]), symbols, rows["symbol"][timed])
    is_twice = rows["flags"][timed] & REPEATED_HOUR != 0
    rows["time"][timed[is_twice]] = times[is_twice]
    rows["flags"] &= ~REPEATED_HOUR


class JsonReader:
    are_bars = False  # a recording of a feed keeps its repeats, as the feed did

    def __init__(
        self,
        file: TapeFile,
        blocks: Callable[[], Iterator[Lines]],
        head: list[str],
        options: TapeOptions,
        rejects: Rejects,
    ) -> None:
        self._file, self._blocks, self._options, self._rejects = file, blocks, options, rejects
        self._zone = options.series.market().zone_name
        self.notes: list[str] = []
        self._is_capture = _is_capture(head)
        lines, messages = self._parse(head)
        arrivals = [line.arrival for line in lines if line.arrival]
        self._fields = fields = complete(with_flags(options), messages, options, bool(arrivals), self.notes)
        self.mixture = mixture_in(messages, fields, options, is_suspect=False)

        probe = Decoder(fields, options.source.filter, lambda _: None, lambda _: None)
        for line in lines:
            probe.add(line.message.encode(), "\0")
        sample = probe.take()
        self.names_its_symbols = sample.symbols != ["\0"] or any(line.topic for line in lines)
        found = [item.get(fields.time) for item in wanted_items(messages, fields, options)]
        stamps = pl.Series(list(map(as_cell, found)), dtype=pl.String).drop_nulls()
        self._has_times = bool((sample.rows["time"] != NO_TIME).any()) or (bool(len(stamps)) and not len(sample.rows))
        self._timed = self._has_times or bool(arrivals)
        is_day = stamps.str.contains(r"^(18|19|20)\d{6}$") & any(isinstance(stamp, str) for stamp in found)
        numbers = stamps.filter(~is_day).cast(pl.Float64, strict=False).drop_nulls()
        if fields.time_unit == "auto" and len(numbers):
            check_not_in_1970(without_extremes(numbers.to_numpy()))

        self._are_dates = not self._zone and are_local_midnights([stamps]) and are_local_midnights(self._all_stamps())

    def _parse(self, texts: list[str]) -> tuple[list[Line], list[Any]]:
        lines = [captured(text) if self._is_capture else Line(text) for text in texts]
        messages = []
        for line in lines:
            with suppress(ValueError, RecursionError):
                messages.append(json.loads(line.message))
        return lines, messages

    def explain_mixture(self, symbol: str, lines: list[int]) -> str | None:
        """Looks in these lines of a symbol for the fields that would make series of it."""
        texts = dict.fromkeys(lines, "")
        for block in takewhile(lambda block: block.first_line <= max(lines), self._blocks()):
            texts |= dict(block.lines().filter(pl.col("line").is_in(lines)).iter_rows())
        return mixture_in(self._parse(list(texts.values()))[1], self._fields, self._options, is_suspect=True)

    def _all_stamps(self) -> Iterator[pl.Series]:
        key = re.escape(self._fields.time.rpartition(".")[2])
        for block in self._blocks():
            yield pl.Series(re.findall(rf'"{key}"\s*:\s*"([^"]*)"', block.text), dtype=pl.String)

    def describe(self) -> dict[str | None, dict[str, Any]]:
        fields = self._fields
        time = fields.time if self._has_times else "the time of arrival" if self._timed else None
        is_quoted = fields.rank("bid") > fields.rank("price") or not fields.price
        values = {"bid": fields.bid, "ask": fields.ask} if is_quoted else {"price": fields.price}
        description = {
            "format": "jsonl",
            "encoding": self._file.encoding,
            "columns": {"time": time, "price": fields.price, **values, "symbol": " + ".join(fields.paths("symbol"))},
            "time_format": "epoch numbers or ISO 8601" if self._timed else None,
        }
        return {None: description}

    def batches(self) -> Iterator[Ticks]:
        """Each row's `cause` is its line."""
        number, line, stem = 0, "", self._file.stem

        def drop(reason: str) -> None:
            self._rejects.add(None, reason, 1, number, line)

        decoder = Decoder(self._fields, self._options.source.filter, drop, self.notes.append, self._zone)
        local = LocalTimes(self._zone)
        for block in self._blocks():
            ends = []
            for number, line in enumerate(block.text.split("\n"), block.first_line):  # noqa: B007 (read by `drop`)
                if not line or line.isspace():
                    pass
                elif not self._is_capture:
                    decoder.add(line.encode(), stem)
                elif CONNECTION.match(line):
                    drop("filtered")
                else:
                    message, arrival, topic = captured(line)
                    decoder.add(message.encode(), topic.rpartition("/")[2] or stem, self._arrival(arrival))
                ends.append(len(decoder))
            symbols, rows = decoder.take()
            rows["cause"] = block.first_line + np.searchsorted(ends, np.arange(len(rows)), side="right")
            if self._zone:
                _settle_repeated_hour(local, symbols, rows)
            if self._are_dates:
                rows["time"] = own_dates(rows["time"])
            untimed = (rows["time"] == NO_TIME) & self._timed
            if untimed.any():
                self._rejects.add(None, "bad_time", int(untimed.sum()), int(rows["cause"][untimed][0]))
            rows["flags"] &= ~STAMPED
            rows["flags"] |= IS_RETURN * (self._options.input == "returns")
            yield Ticks(symbols, rows[~untimed] if untimed.any() else rows)
        decoder.finish()

    def _arrival(self, text: str) -> int:
        try:
            return to_nanoseconds(text, zone=time_zone(self._zone)) if text else NO_TIME
        except ValueError:
            return NO_TIME

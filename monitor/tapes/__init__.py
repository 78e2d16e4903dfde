"""Reads historical tapes, as vendors and users save them. `grouped.read_grouped` opens them."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl

from monitor.core.arrays import Records
from monitor.core.errors import InputError
from monitor.tapes import spool
from monitor.tapes.catalog import NO_STREAM, check_symbol_count
from monitor.tapes.merge import are_copies, merge
from monitor.tapes.naming import neighbours, spans
from monitor.tapes.options import TapeOptions
from monitor.tapes.tape import Tape
from monitor.ticks import Ticks, by_symbol
from monitor.ticks.drops import Drop
from monitor.ticks.quotes import Quotes
from monitor.ticks.times import SECOND, format_time

_PEERS_APART = 300 * SECOND  # feeds are compared only if their ticks reach the engine at about the same time


class Tapes:
    """Gives several tapes as one stream of ticks, merged by time."""

    def __init__(self, tapes: list[Tape], options: TapeOptions, *, lists_peers: bool) -> None:
        self.tapes, self._codes = tapes, dict[str, int]()
        for span in spans(tapes):
            self._codes.setdefault(span.name, len(self._codes))
            is_unfit = not span.tape.timed or span.tape.described["time_format"].startswith("small")
            if is_unfit and options.series_of(span.name).needs_times:
                flag = "--time-unit, since they are small numbers" if span.tape.timed else "--time-column"
                raise InputError(f"{span.tape.name}: it has no times that bars, weeks and gaps can use; pass {flag}")
        check_symbol_count(len(self._codes), options.series.max_symbols)
        self.symbols = list(self._codes)
        self.series = list(map(options.series_of, self.symbols))  # for each symbol, the settings of its group
        streams = [(tape, code, name) for tape in tapes for code, name in enumerate(tape.names) if name]
        lost = (name for tape, code, name in streams if name not in self._codes and tape.catalog.rejected([code]))
        self.empty_symbols = list(dict.fromkeys(lost))  # those that are named, but have no usable price
        if not self.symbols:
            raise InputError(next(iter(self.warnings()), "no prices lie between --start and --end"))
        self.count = sum(span.ticks for span in spans(tapes))
        self.overlapping = 0  # how many ticks the batches so far have left out as copies of another tape's
        self._has_peers = lists_peers or any(":" in symbol for symbol in self.symbols)

    def chunks(self, tape: Tape, size: int = 0, *, by_time: bool = False) -> Iterator[Records]:
        """Gives one tape's ticks, with their symbols' numbers and their lines as `cause`."""
        numbers = np.array([self._codes.get(name, -1) for name in tape.names], np.int32)
        chunks = tape.spool.chunks(size)
        if by_time and not tape.survey.is_rising and tape.order != "as recorded":
            rows = tape.spool.all()
            chunks = spool.in_order(rows, np.argsort(rows["time"], kind="stable"), size)
        for rows in chunks:
            if (numbers != np.arange(len(numbers))).any():
                rows["symbol"] = numbers[rows["symbol"]]
                rows = rows if (numbers >= 0).all() else rows.compress(rows["symbol"] >= 0)
            if len(rows):
                yield rows

    def batches(self, *, by_time: bool = False) -> Iterator[Ticks]:
        """Gives each symbol's ticks in order; with `by_time`, with peers or from several tapes, all of them."""
        tapes, self.overlapping = [tape for tape in self.tapes if any(spans([tape]))], 0
        if len(tapes) == 1 or not all(tape.timed for tape in tapes):
            for tape in tapes:
                is_apart = self._has_peers and tape.survey.setback > _PEERS_APART
                yield from (Ticks(self.symbols, rows) for rows in self.chunks(tape, by_time=by_time or is_apart))
            return
        shared = [(earlier, later) for earlier, later in neighbours(tapes) if later.start <= earlier.end]
        # Where trades share times, files that meet at one instant were cut there. Bars that do were given twice.
        meetings = ((a, b) for a, b in shared if b.start == a.end and a[:2] != b[:2])
        cuts = [(self._codes[b.name], b.start) for a, b in meetings if a.tape.survey.ties or b.tape.survey.ties]
        seams = pl.DataFrame(cuts, {"symbol": pl.Int32, "time": pl.Int64}, orient="row")
        chunks = [self.chunks(tape, max(spool.CHUNK // len(tapes), 1000), by_time=True) for tape in tapes]
        starts = [min(span.start for span in spans([tape])) for tape in tapes]
        for rows in merge(chunks, starts, spool.CHUNK):
            kept = np.flatnonzero(~are_copies(rows, seams)) if shared else np.arange(len(rows))
            self.overlapping += len(rows) - len(kept)
            parts = spool.in_order(rows, kept) if shared or len(rows) > 4 * spool.CHUNK else [rows]
            yield from (Ticks(self.symbols, part) for part in parts)

    @property
    def dropped(self) -> Counter[str]:
        counts = ({reason: entry.count for reason, entry in tape.rejected().items()} for tape in self.tapes)
        return sum(map(Counter, counts), Counter())

    def warnings(self) -> list[str]:
        return [f"{tape.name}: {note}" for tape in self.tapes if any(tape.names) for note in tape.warnings()]

    def inspect(self) -> Iterator[dict[str, Any]]:
        """Says, for each tape and symbol, what was read and how. Quotes are settled as the engine would settle them."""
        for tape in self.tapes:
            quotes = Quotes(np.array([series.transform != "diff" for series in tape.catalog.series]))
            found: dict[int, dict[str, Any]] = {}
            for chunk in tape.spool.chunks():
                reasons = quotes.settle(chunk)
                for reason in np.unique(reasons[reasons != 0]).tolist():
                    tape.reject(Drop(reason).name.lower(), chunk, reasons == reason)
                for code, rows in by_symbol(chunk.compress(reasons == 0)):
                    (start, first), (end, last) = rows[["time", "value"]][[0, -1]].tolist()
                    entry = found.setdefault(code, {"prices": 0, "first": first, "start": format_time(start)})
                    entry |= {"prices": entry["prices"] + len(rows), "last": last, "end": format_time(end)}
            for code, name in enumerate(tape.names):
                if name and (code in found or tape.catalog.rejected([code])):
                    rejected = tape.catalog.rejected([code, NO_STREAM])
                    yield {
                        **{"symbol": name, "prices": 0} | dict.fromkeys(("first", "last", "start", "end")),
                        **found.get(code, {}),
                        "dropped": {reason: rejection.count for reason, rejection in rejected.items()},
                        "first_dropped_line": {reason: rejection.line for reason, rejection in rejected.items()},
                        **{"file": tape.name, "order": tape.order}
                        | (tape.own_descriptions[code] if tape.own_descriptions else tape.described),
                    }

"""Numbers the streams in a tape as its reader meets them, and counts the rows that give no tick."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from monitor.config.series import Series
from monitor.core.arrays import Ints
from monitor.core.errors import InputError
from monitor.tapes.options import TapeOptions
from monitor.tapes.times.local_times import LocalTimes
from monitor.ticks.symbols import is_symbol, normal_symbol

NO_STREAM = -1
AFTER_VENUE = "\x1f"  # joins a venue and a symbol in one cell


class Stream(NamedTuple):
    """Identifies one symbol's ticks from one venue. Its final name depends on all the tapes that are read with it."""

    symbol: str
    venue: str


@dataclass
class Rejection:
    count: int
    line: int  # the first
    example: str


class Catalog:
    def __init__(self, stem: str, options: TapeOptions) -> None:
        self.stem, self._options = stem, options
        self.is_named = True  # whether the tape names its symbols; if not, --symbol may
        self.codes: dict[Stream, int] = {}
        self.series: list[Series] = []  # for each stream, the settings of its group
        self.wanted: list[bool] = []  # whether --symbol may mean it
        self.clocks = LocalTimes(self.series)
        self.notes: list[str] = []
        self.outside_bars: list[tuple[int, int, str]] = []  # the stream, time and fault of each impossible bar
        self._rejected: dict[int, dict[str, Rejection]] = {}
        self._spellings, self._spelled, self._count = pl.Enum([]), np.empty(0, np.int32), 0

    def code(self, spelling: str) -> int:
        """Numbers a symbol, which may have its venue before it. Gives NO_STREAM if it is no valid name."""
        venue, _, symbol = map(normal_symbol, spelling.rpartition(AFTER_VENUE))
        if not is_symbol(symbol) or not is_symbol(f"{venue}:{symbol}".lstrip(":") or ":") or "\0" in spelling:
            return NO_STREAM
        if (stream := Stream(symbol, venue)) not in self.codes:
            chosen, most = self._options.symbols, self._options.series.max_symbols
            name = chosen[0] if len(chosen) == 1 and not self.is_named else symbol
            self.codes[stream] = len(self.codes)
            self.series.append(self._options.series_of(name, *[f"{venue}:{name}"] * bool(venue)))
            self.wanted.append(not (chosen and self.is_named) or any(f":{s}".endswith(f":{symbol}") for s in chosen))
            self._count += self.wanted[-1]
            check_symbol_count(self._count, most)
        return self.codes[stream]

    def number(self, symbols: pl.Series, venues: pl.Series | None = None) -> Ints:
        """Gives the `code` of each cell."""
        cells = symbols.fill_null("") if venues is None else venues.fill_null("") + AFTER_VENUE + symbols.fill_null("")
        if len(cells) and cells[0] == cells[-1] and (cells == cells[0]).all():
            return np.broadcast_to(np.int32(self.code(cells[0])), len(cells))
        if (places := cells.cast(self._spellings, strict=False)).has_nulls():
            new = cells.filter(places.is_null()).unique(maintain_order=True)
            self._spelled = np.append(self._spelled, np.array(list(map(self.code, new)), np.int32))
            self._spellings = pl.Enum(pl.concat([self._spellings.categories, new]))
            places = cells.cast(self._spellings)
        return self._spelled.take(places.to_physical().to_numpy())

    def note(self, sentence: str) -> None:
        self.notes += [sentence] * (sentence not in self.notes)

    def count(self, reason: str, line: int, example: str, code: int = NO_STREAM, rows: int = 1) -> None:
        self._rejected.setdefault(code, {}).setdefault(reason, Rejection(0, line, example[:60])).count += rows

    def reject(self, reason: str, mask: Ints, codes: Ints, lines: Ints, example: Callable[[int], object]) -> None:
        """Counts the masked rows under their streams. `example` gives what is wrong in a row."""
        if len(rows := np.flatnonzero(mask)):
            found = np.unique(codes.flat[rows], return_index=True, return_counts=True)
            for code, first, count in zip(*(each.tolist() for each in found), strict=True):
                shown = example(row := int(rows[first]))
                self.count(reason, int(lines.flat[row]), "" if shown is None else str(shown), code, count)

    def rejected(self, codes: Iterable[int]) -> dict[str, Rejection]:
        """Sums the rejections of these streams by reason, in the order of their first lines."""
        entries = [entry for code in codes for entry in self._rejected.get(code, {}).items()]
        merged: dict[str, Rejection] = {}
        for reason, entry in sorted(entries, key=lambda item: item[1].line):
            merged.setdefault(reason, Rejection(0, entry.line, entry.example)).count += entry.count
        return merged


def check_symbol_count(count: int, most: int) -> None:
    if count > most:
        raise InputError(f"the symbols pass the limit of {most:,}; raise [series] max_symbols, or pass --symbol")

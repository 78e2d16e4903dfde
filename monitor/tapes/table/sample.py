"""Holds a table's first rows, from which its columns are told apart."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice, pairwise
from operator import itemgetter

import numpy as np
import polars as pl

from monitor.core.arrays import Floats
from monitor.core.errors import InputError, nearest
from monitor.tapes import names
from monitor.tapes.numbers import is_missing, parse_numbers
from monitor.tapes.options import position_of
from monitor.tapes.table.layout import kind_of
from monitor.tapes.times.stamps import sort_key

Columns = tuple[int, ...]

_JUDGED_COLUMNS = 40
_FEWEST_SMALL_TICKERS = 4  # in small letters, in which fields are more often written
_LARGEST_USUAL_MOVE = 0.12  # of a price from row to row, which may be from month to month
_PLAIN_NUMBERS = re.compile(r"(-?[0-9]{1,20}(\.[0-9]{1,30})?(\n|$))+")
FLOATED = r"[.,]0+\s*$"
SPELLED_DAY = r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])"


def mostly(tests: Iterable[object]) -> bool:
    """Whether there are any, and all but the odd one hold. One bad cell must not decide what a column is."""
    found = list(map(bool, tests))
    return bool(found) and found.count(False) <= len(found) // 10


def _usual_kind(cells: list[str]) -> str:
    if _PLAIN_NUMBERS.fullmatch("\n".join(cells)):  # the commonest, kept short for tables of thousands
        return "number"
    return max(("number", "time", "text"), key=list(map(kind_of, cells)).count)


class Sample:
    def __init__(
        self, header: list[str] | None, rows: list[list[str]], tickers: list[str] | None = None, are_paths: bool = False
    ) -> None:
        """Classifies each column. With `are_paths`, the header has JSON paths, each named by its last key."""
        self.are_paths = are_paths
        self.rows, self.tickers = rows, tickers
        self.has_header = any(name not in ("", "symbol") for name in header or ())
        self.header = header or [""] * len(rows[0])
        self.columns = range(len(self.header))
        # Each column's cells, without those that are missing.
        self.cells = [
            [c for c in column if c[-1:].isdigit() or not is_missing(c)] for column in zip(*rows, strict=True)
        ]
        self.kinds = [_usual_kind(cells[:20]) for cells in self.cells]
        # A column of whole numbers that has been through floating point, as in 20240102.0, is taken without the zeros.
        zeroed = (i for i in self.columns if any(cell.endswith("0") for cell in self.cells[i][:2]))
        self.floated = {i for i in zeroed if self.spells(i, rf"\d+{FLOATED}")}
        for column in self.floated:
            self.cells[column] = [re.sub(FLOATED, "", cell) for cell in self.cells[column]]
        self.names = [names.usual(name) for name in self.header]
        if are_paths:
            keys = [names.usual(path.rpartition(".")[2]) for path in self.header]
            self.names = [name if name in names.KNOWN else key for name, key in zip(self.names, keys, strict=True)]
        elif self._is_all_tickers():  # then C, T and LOW are companies
            self.names = [f"ticker {name}" if self._is_ticker(i) else name for i, name in enumerate(self.names)]

    def _is_ticker(self, column: int) -> bool:
        """Whether a column may be a symbol's. The first may be the time or a row number, under any name."""
        name = self.header[column]
        is_index = not column and (not name.isupper() or self.names[0] in names.TIME or self.spells(0, r"\d+"))
        return self.kinds[column] == "number" and bool(name) and not is_index

    def _is_all_tickers(self) -> bool:
        """Whether the table is wide, and the columns that are named like fields are outnumbered by symbols."""
        columns = list(filter(self._is_ticker, self.columns))
        known = {self.names[i]: i for i in columns if self.names[i] in names.KNOWN}
        is_long = self.named((*names.SYMBOL, *names.WEAK_SYMBOL), "text") is not None
        is_long |= "text" in self.kinds and self.distinct(0) < len(self.rows)
        if is_long or 2 * sum(self.names[i] in known for i in columns) > len(columns):
            return False
        are_capitals = all(self.header[i] == self.header[i].upper() for i in columns)
        are_short = all(re.fullmatch(r"[a-z]{1,5}([.-][a-z])?", self.header[i]) for i in columns)
        if not (are_capitals or are_short) or not all(map(str.isascii, known)):
            return False
        if not (fields := [name for name in known if len(name) > 4 or name in names.NEVER_TICKERS]):
            return are_capitals
        # LAST or CLOSE is a symbol only among columns that behave as it does, and are no part of a bar or a tape.
        keys = (known[name] for name in known if name in (*names.TIME, *names.SYMBOL, *names.SEQ, *names.RECEIVED))
        if any(self.spells(i, r"\d+|\d{9}.*") for i in keys) or {"high", "low", "close"} <= known.keys():
            return False
        field = min(fields, key=lambda name: name not in names.PRICE_LIKE)
        judged, look = columns[:_JUDGED_COLUMNS], self._look(known[field])
        others = (i for i in judged if self.names[i] not in known and not names.DERIVED.fullmatch(self.names[i]))
        alike = sum(self._look(i) == look for i in others)
        is_apart = are_capitals and not self.header[0].isupper()  # fields would be written as the time's name is
        is_outnumbered = 2 * alike + is_apart > len(judged) and (are_capitals or alike >= _FEWEST_SMALL_TICKERS)
        return bool(look) and field not in names.RETURN and is_outnumbered

    def _look(self, column: int) -> str:
        """Says whether a column's numbers could be "prices" or "returns". It is empty for others, such as volumes."""
        numbers = (numbers := self.numbers(column))[np.isfinite(numbers)]
        if (numbers < 0).sum() > len(numbers) / 4:
            return "returns"
        moves = np.abs(np.diff(np.log(numbers[numbers > 0])))
        return "prices" if not len(moves) or np.median(moves) < _LARGEST_USUAL_MOVE else ""

    def label(self, column: int) -> str:
        return self.header[column][:200] or f"column {column + 1}"

    def argument(self, *columns: int) -> str:
        """Spells these columns as a flag would name them."""
        is_plain = all(re.fullmatch(r"[^\W\d][\w.]*", self.header[i]) for i in columns)
        is_unique = all(self.header.count(self.header[i]) == 1 for i in columns)
        return ",".join(self.header[i] if self.are_paths or (is_plain and is_unique) else str(i + 1) for i in columns)

    def shown(self) -> str:
        cells = [
            f"{i + 1}: {self.header[i][:40]}{' = ' if self.header[i] else ''}{cell[:30]}"
            for i, cell in enumerate(self.rows[0][:12])
        ]
        return " ".join("; ".join(cells).split()) + ("; ..." if len(self.columns) > 12 else "")

    def chosen(self, wanted: str, flag: str) -> int:
        for spell in (str.strip, str.casefold, names.plain, names.usual):
            found = [i for i, name in enumerate(self.header) if name and spell(name) == spell(wanted) != ""]
            if len(found) == 1:
                return found[0]
            if found:
                raise InputError(f"{flag}: several columns are called {wanted!r}; give a position ({self.shown()})")
        if position := position_of(wanted, len(self.columns)):
            return position - 1
        suggests = self.has_header and not wanted.isdecimal()
        hint = f"; {nearest(wanted, filter(None, self.header[:50]))}" if suggests else ""
        raise InputError(f"{flag}: there is no column {wanted!r}{hint} ({self.shown()})")

    def all_chosen(self, wanted: str, flag: str) -> tuple[int, ...]:
        return tuple(self.chosen(part, flag) for part in ([wanted] if wanted in self.header else wanted.split(",")))

    def named(self, wanted: Sequence[str], *kinds: str) -> int | None:
        present = [name for name in wanted if name in self.names]
        found = (i for name in present for i, own in enumerate(self.names) if own == name and self.kinds[i] in kinds)
        return next(found, None)

    def distinct(self, *columns: int) -> int:
        return len(set(map(itemgetter(*columns), self.rows)))

    def spells(self, column: int, pattern: str, judged: int | None = 12) -> bool:
        return mostly(map(re.compile(pattern).fullmatch, self.cells[column][:judged]))

    def has_hours(self, column: int) -> bool:
        """Whether its times are not all at midnight, but for one that may be bad."""
        late = (cell for cell in self.cells[column] if re.search(r"[1-9]\d?:\d\d|:[0-5]?[1-9]|:[1-5]0|\d{9}", cell))
        return next(islice(late, len(self.cells[column]) >= 10, None), None) is not None

    def has_dates(self, time: tuple[int, ...]) -> bool:
        """Whether these columns give dates, with no time of day."""
        if len(time) != 1:
            return bool(time) and all(self.names[column] in names.CALENDAR for column in time)
        is_dated = self.kinds[time[0]] == "time" or (
            self.names[time[0]] in names.DATE and self.spells(time[0], ".{5,}")
        )
        return (is_dated or self.spells(time[0], SPELLED_DAY)) and not self.has_hours(time[0])

    def numbers(self, column: int) -> Floats:
        """Parses a column as numbers or NaN, with whichever decimal mark explains more of them."""
        cells = pl.Series([row[column] for row in self.rows], dtype=pl.String)
        readings = (parse_numbers(cells, mark) for mark in ".,")
        return np.asarray(min(readings, key=pl.Series.null_count).to_numpy())

    def direction(self, *time: int) -> int:
        """Gives 1 or -1 if nearly all the steps of these columns go that way, or else 0."""
        for order in ("dmy", "mdy", "ymd") if time else ():
            keys = [[sort_key(row[column], order) for column in time] for row in self.rows[:500]]
            keys = [key for key in keys if all(key)]
            steps = [a < b for a, b in pairwise(keys) if a != b]
            is_read = len(keys) >= 0.9 * len(self.cells[time[0]][:500])
            if is_read and not 0.1 * len(steps) < sum(steps) < 0.9 * len(steps):
                return 1 if 2 * sum(steps) >= len(steps) else -1
        return 0

"""Which columns tell apart the series that a table's rows mix: securities, or bids, asks and trades."""

import re
from itertools import combinations
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.errors import InputError
from monitor.sources.messages.streams import SYMBOL_SEPARATOR
from monitor.tapes import names
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.sample import Sample

_FIELDS = (("open", "high", "close"), ("high", "low", "close"), ("bid|^b$", "ask|offer|^a$", "trade|last|^t$"))
_SIDES = ({"buy", "sell"}, {"b", "s"}, {"bid", "ask"}, {"true", "false"}, {"up", "down"})
_MOST_CANDIDATES = 6
_FEWEST_SIGNS = 4  # shared times or changes of label; fewer may be chance
_SHARED_TIMES = 0.25  # of the rows; two whole series give 0.5
_SMOOTHER = 5  # times, once the levels are apart. No label makes a true series smoother, but the side of a trade
_WIDEST_BOUNCE = 5  # in steps of the price, between bid and ask
_EXPLAINED = 0.25  # of the moves between kinds of row, by the kinds alone. Chance gives at most 0.1
_CLEAR_GAP = 0.005  # between levels, as a share of the price


class Roles(NamedTuple):
    """What a sample's columns have been taken for."""

    time: tuple[int, ...]
    symbol: tuple[int, ...]
    price: int


class Mixture(NamedTuple):
    columns: tuple[int, ...]  # that tell its series apart
    sign: str
    is_sure: bool


def tell_of_mixture(sample: Sample, roles: Roles, options: TapeOptions, *, is_suspect: bool) -> str | None:
    """Stops at a sure mixture, unless the user has said what the symbols are. Otherwise gives any warning.

    Sets of columns are tried only for rows that are suspect already.
    """
    if roles.symbol and options.symbols:
        wanted = re.compile(f"(^|:)({'|'.join(map(re.escape, options.symbols))})$")
        rows = [row for row in sample.rows if wanted.search(SYMBOL_SEPARATOR.join(row[i] for i in roles.symbol))]
        if not rows:
            return None
        sample = Sample(sample.header, rows, sample.tickers, sample.are_paths)
    if not (found := _different_fields(sample, roles) or _Search(sample, roles).best(3 if is_suspect else 1)):
        return None
    labels = sorted({SYMBOL_SEPARATOR.join(row[i][:20] for i in found.columns) for row in sample.rows})
    shown = ", ".join(labels[:6]) + ", ..." * (len(labels) > 6)
    cause = (
        f"by its {' and '.join(map(sample.label, found.columns))} ({shown}), "
        f"the rows {'mix' if found.is_sure else 'may mix'} {found.sign}; "
        f"pass --symbol-column {sample.argument(*roles.symbol, *found.columns)} to keep them apart"
    )
    if not found.is_sure and sample.has_dates(roles.time) and sample.spells(found.columns[0], r"[12]?\d", None):
        cause += f", or --time-column {sample.argument(*roles.time, found.columns[0])} if it holds hours"
    is_mapped = sample.are_paths and options.is_mapped
    if not found.is_sure or is_mapped or options.symbol_column or (options.symbols and not roles.symbol):
        return cause
    as_one = f"--symbol-column {sample.argument(*roles.symbol)}" if roles.symbol else "--symbol NAME"
    raise InputError(f"{cause}, and --symbol to pick one; or {as_one} if they are one series")


def _different_fields(sample: Sample, roles: Roles) -> Mixture | None:
    for column in sample.columns:
        if sample.kinds[column] == "text" and column not in roles.symbol and sample.distinct(column) <= 30:
            labels = set(map(names.plain, set(sample.cells[column])))
            for fields in _FIELDS:
                found = {next((label for label in labels if re.search(field, label)), None) for field in fields}
                if None not in found and len(found) == len(fields):
                    return Mixture((column,), "different fields", True)
    return None


def _numbered(*columns: Ints | Floats | list[str]) -> Ints:
    """A number for each row, the same where the rows agree in all these columns."""
    numbers = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        _, numbers = np.unique(numbers * len(numbers) + np.unique(column, return_inverse=True)[1], return_inverse=True)
    return numbers


def _count(*columns: Ints | Floats) -> int:
    return len(np.unique(_numbered(*columns)))


class _Search:
    """Tries the columns that could be labels, for one that leaves a price for each time, or a far smoother path."""

    def __init__(self, sample: Sample, roles: Roles) -> None:
        self._sample, self._roles = sample, roles
        free = (i for i in sample.columns[:200] if i not in (*roles.time, *roles.symbol, roles.price))
        candidates = sorted(filter(self._could_label, free), key=lambda i: (not self._is_label(i), sample.distinct(i)))
        self._candidates = candidates[:_MOST_CANDIDATES]
        if self._candidates:
            prices = sample.numbers(roles.price)
            self._rows = [row for row, price in zip(sample.rows, prices, strict=True) if np.isfinite(price)]
            self._prices = prices[np.isfinite(prices)]
            self._symbols, self._times = self._labels(roles.symbol), self._labels(roles.time)

    def _labels(self, columns: tuple[int, ...]) -> Ints:
        return _numbered(["\0".join(row[i][:200] for i in columns) for row in self._rows])

    def _could_label(self, column: int) -> bool:
        sample, name = self._sample, self._sample.names[column]
        is_figure = sample.kinds[column] == "number" and not self._is_label(column)
        if is_figure and ((name in names.KNOWN and name not in ("id", *names.VENUE)) or name in names.TIME):
            return False
        return 1 < sample.distinct(column) <= max(len(sample.rows) / 2, 2)

    def _is_label(self, column: int) -> bool:
        """Whether it is plainly one. Other numbers may be measurements, or parts of the time."""
        return self._sample.kinds[column] == "text" or names.hints_at_kind(self._sample.header[column])

    def _is_side(self, column: int) -> bool:
        labels = set(map(str.lower, self._sample.cells[column]))
        return names.hints_at_side(self._sample.header[column]) or any(sides <= labels for sides in _SIDES)

    def _is_quote(self, columns: tuple[int, ...]) -> bool:
        return len(columns) == 1 and set(map(str.lower, self._sample.cells[columns[0]])) == {"bid", "ask"}

    def best(self, most_columns: int) -> Mixture | None:
        unsure = None
        for size in range(1, most_columns + 1):
            for columns in combinations(self._candidates, size):
                labels = self._labels(columns)
                found = [self._by_times(columns, labels), self._by_levels(columns, labels)]
                for mixture in filter(None, found):
                    if mixture.is_sure:
                        return mixture
                    unsure = unsure or mixture
        return unsure

    def _clashes(self, series: Ints, rows: Ints) -> int:
        """How many of these rows have another price for a time that their series has already."""
        keys = series[rows], self._times[rows]
        return _count(*keys, self._prices[rows]) - _count(*keys)

    def _by_times(self, columns: tuple[int, ...], labels: Ints) -> Mixture | None:
        sample, symbols, times = self._sample, self._symbols, self._times
        is_usual = any(self._is_side(i) or sample.names[i] in names.VENUE for i in columns)
        if not self._roles.time or (is_usual and not self._is_quote(columns)):
            return None
        series, rows = _numbered(symbols, labels), np.arange(len(labels))
        if are_dates := sample.has_dates(self._roles.time):  # a few symbols of many may be mixed
            rows = np.flatnonzero(np.isin(symbols, symbols[_changes(symbols, labels)[1]]))
        clashes = self._clashes(symbols, rows)
        if clashes < max(_SHARED_TIMES * len(rows), 1 if are_dates else _FEWEST_SIGNS):
            return None
        # Labels such as brokers tell trades apart too, but each is there at few of the times.
        usual_length = _count(symbols[rows], times[rows]) / _count(symbols[rows])
        if self._clashes(series, rows) > clashes / 20 or len(rows) / _count(series[rows]) < usual_length / 3:
            return None
        is_sure = all(self._is_label(i) or sample.kinds[i] == "time" for i in columns)
        return Mixture(columns, "series that each have a price for the same time", is_sure)

    def _by_levels(self, columns: tuple[int, ...], labels: Ints) -> Mixture | None:
        before, after = _changes(self._symbols, labels)
        rows = np.flatnonzero(np.isin(self._symbols, self._symbols[after]))
        symbols, prices = self._symbols[rows], self._prices[rows]
        series = _numbered(symbols, labels[rows])
        # A label that changes once, as at a roll to the next contract, mixes nothing.
        is_alternating = len(after) >= max(_FEWEST_SIGNS, 2 * (_count(series) - _count(symbols)))
        if not is_alternating or _count(series) > len(rows) / 2:
            return None
        moves = _moves(self._prices[before], self._prices[after])
        gap, distinct = np.median(np.abs(moves)), np.unique(prices)
        is_bounce = gap <= min(_WIDEST_BOUNCE * _moves(distinct[:-1], distinct[1:]).min(initial=1.0), 0.25)
        is_side = any(map(self._is_side, columns))
        if not (is_side or is_bounce) and _mean_move(symbols, prices) > _SMOOTHER * _mean_move(series, prices):
            return Mixture(columns, "series at different levels", bool(gap > _CLEAR_GAP))
        # Two kinds of row are most often a buyer's trades and a seller's.
        is_kind = all(names.hints_at_kind(self._sample.header[i]) for i in columns)
        is_kind &= self._is_quote(columns) or (_count(labels) > 2 and not is_side)
        is_explained = is_kind and _explained_share(moves, _numbered(labels[before], labels[after])) > _EXPLAINED
        return Mixture(columns, "bids, asks and trades", False) if is_explained else None


def _steps(series: Ints) -> tuple[Ints, Ints]:
    """Each row that has a next one in its series, and that next one."""
    order = np.argsort(series, kind="stable")
    within = series[order][1:] == series[order][:-1]
    return order[:-1][within], order[1:][within]


def _changes(series: Ints, labels: Ints) -> tuple[Ints, Ints]:
    before, after = _steps(series)
    changed = labels[before] != labels[after]
    return before[changed], after[changed]


def _moves(before: Floats, after: Floats) -> Floats:
    return np.asarray((after - before) / np.maximum(np.maximum(np.abs(before), np.abs(after)), 1e-300))


def _mean_move(series: Ints, prices: Floats) -> float:
    before, after = _steps(series)
    return float(np.abs(_moves(prices[before], prices[after])).mean())


def _explained_share(moves: Floats, groups: Ints) -> float:
    """Of the moves' squares, by the mean of each group. 0 if the groups are too small to tell."""
    sizes = np.bincount(groups)
    explained = (np.bincount(groups, moves) ** 2 / sizes).sum()
    return float(explained / (moves**2).sum()) if sizes.mean() >= 10 and moves.any() else 0.0

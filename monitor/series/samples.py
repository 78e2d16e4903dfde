"""Turns whole tapes into one array of returns for each symbol, for tests of the whole sample."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from monitor.config.series import Series
from monitor.core.arrays import Floats, Ints, Records
from monitor.core.threads import map_together
from monitor.jit.tables import Stores
from monitor.series import ReturnSeries, end_marks
from monitor.series.drop_counts import report_drops
from monitor.ticks import Ticks
from monitor.ticks.drops import DropStats
from monitor.ticks.grouping import by_slot
from monitor.ticks.returns import RETURN
from monitor.ticks.times import parse_duration

_MANY, _LONG = 8, 50_000  # symbols, and ticks in a batch


class WholeSeries(NamedTuple):
    values: Floats
    keys: Floats
    times: Ints
    move_times: Ints  # of the ticks behind the returns that moved the price
    block_offset: int


class _Columns:
    """Some fields of batches of rows, to be joined for each symbol."""

    def __init__(self, *fields: str) -> None:
        self._parts = {field: [np.empty(0, RETURN[field])] for field in ("symbol", *fields)}

    def add(self, rows: Records) -> None:
        for field, parts in self._parts.items():
            parts.append(rows[field].copy())

    def by_slot(self, count: int) -> Iterator[tuple[Any, ...]]:
        order = np.argsort(slots := np.concatenate(self._parts.pop("symbol")), kind="stable")
        ends = np.bincount(slots, minlength=count).cumsum()
        return zip(*(np.split(np.concatenate(own).take(order), ends) for own in self._parts.values()), strict=True)


class _Group:
    """The symbols that share their settings."""

    def __init__(self, settings: Series, names: Sequence[str], is_member: list[bool]) -> None:
        self.names = list(compress(names, is_member))
        self._slot_of = np.where(is_member, np.cumsum(is_member) - 1, -1)
        self._slots = np.arange(len(self.names))
        stores = Stores()
        self.series = ReturnSeries(stores, settings)
        stores.reserve(len(self.names))
        self._has_bars = parse_duration(settings.bar) > 0
        self._returns, self._moves = _Columns("value", "key", "time"), _Columns("time")

    def push(self, rows: Records) -> None:
        passed = self.series.admit(by_slot(rows, self._slot_of))
        if self._has_bars:
            self._moves.add(passed[np.diff(passed["value"], prepend=0) != 0])
        self._returns.add(self.series.after_gate(passed))

    def finish(self) -> dict[str, WholeSeries]:
        self._returns.add(self.series.push(end_marks(self._slots)))
        count, offsets = len(self.names), self.series.block_offsets.rows.tolist()
        return {
            name: WholeSeries(values, keys, times, moves if self._has_bars else times[values != 0], offset)
            for name, (values, keys, times), (moves,), offset in zip(
                self.names, self._returns.by_slot(count), self._moves.by_slot(count), offsets, strict=False
            )
        }


def whole_series(
    names: Sequence[str], batches: Iterable[Ticks], settings: Series | Sequence[Series], losses: DropStats
) -> dict[str, WholeSeries]:
    """Make each symbol's returns, and count the ticks that were dropped in `losses`.

    `settings` is one `Series` for all, or one for each name. Batches number their symbols as `names` does.
    """
    each = [settings] * len(names) if isinstance(settings, Series) else settings
    # Many symbols are split in two, so that a second core can take half.
    halves = [(own, number % 2 * (len(names) > _MANY)) for number, own in enumerate(each)]
    groups = [_Group(half[0], names, [half == other for other in halves]) for half in dict.fromkeys(halves)]
    count = 0
    for ticks in batches:
        map_together(methodcaller("push", ticks.rows), groups, threads=len(ticks.rows) > _LONG)
        count += len(ticks.rows)
    found: dict[str, WholeSeries] = {}
    for group, own in zip(groups, map_together(_Group.finish, groups, threads=count > _LONG), strict=True):
        report_drops(group.series.drop_counts, group.names, losses)
        found |= own
    return {name: found[name] for name in names}

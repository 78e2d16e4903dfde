"""All of each symbol's returns at once, for tests of the whole sample."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, pairwise
from operator import methodcaller
from typing import NamedTuple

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

_KEPT = ("value", "key", "time")
_MANY, _LONG = 8, 50_000  # symbols, and ticks in a batch


class WholeSeries(NamedTuple):
    values: Floats
    keys: Floats
    times: Ints
    move_times: Ints  # of the ticks behind the returns that moved the price
    block_offset: int


class _Group:
    """The symbols that share their settings."""

    def __init__(self, settings: Series, names: Sequence[str], is_member: list[bool]) -> None:
        self._names = list(compress(names, is_member))
        self._slot_of = np.where(is_member, np.cumsum(is_member) - 1, -1)
        self._slots = np.arange(len(self._names))
        stores = Stores()
        self._series = ReturnSeries(stores, settings)
        stores.reserve(len(self._names))
        self._has_bars = parse_duration(settings.bar) > 0
        # For each symbol, and each of its values, keys, times and moves' times: a part from each batch.
        self._parts = [[[np.empty(0, RETURN[field])] for field in (*_KEPT, "time")] for _ in self._names]

    def push(self, rows: Records) -> None:
        passed = self._series.admit(by_slot(rows, self._slot_of))
        if self._has_bars:
            self._keep(passed[np.diff(passed["value"], prepend=0) != 0], ["time"], len(_KEPT))
        self._keep(self._series.after_gate(passed), _KEPT)

    def _keep(self, rows: Records, fields: Sequence[str], place: int = 0) -> None:
        slots, columns = rows["symbol"].copy(), [rows[field].copy() for field in fields]
        for first, last in pairwise(np.flatnonzero(np.diff(slots, prepend=-1, append=-1)).tolist()):
            for parts, column in zip(self._parts[slots[first]][place:], columns, strict=False):
                parts.append(column[first:last])

    def finish(self, losses: DropStats) -> Iterator[tuple[str, WholeSeries]]:
        self._keep(self._series.push(end_marks(self._slots)), _KEPT)
        report_drops(self._series.drop_counts, self._names, losses)
        offsets = self._series.block_offsets.rows.tolist()
        for name, parts, offset in zip(self._names, self._parts, offsets, strict=False):
            values, keys, times, move_times = map(np.concatenate, parts)
            yield name, WholeSeries(values, keys, times, move_times if self._has_bars else times[values != 0], offset)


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
    for ticks in batches:
        map_together(methodcaller("push", ticks.rows), groups, threads=len(ticks.rows) > _LONG)
    found = dict(pair for group in groups for pair in group.finish(losses))
    return {name: found[name] for name in names}

"""Counts of the ticks that the series sets aside, which kernels can add to."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from monitor.core.arrays import Records
from monitor.jit.compiled import step
from monitor.ticks.drops import Drop, DropStats
from monitor.ticks.times import NO_TIME, brief_time, format_time

# A row for each Drop, with the symbol and time of its first tick, and these two.
ANY = 0
NEVER_ARRIVED = max(Drop) + 1  # ticks that the feed's numbering shows to be missing

_COUNT = np.dtype([("count", "i8"), ("symbol", "i8"), ("time", "i8")])


def new_drop_counts() -> Records:
    return np.zeros(NEVER_ARRIVED + 1, _COUNT)


@step
def note(counts: Records, reason: int, tick: Any, count: int) -> None:
    row = counts[reason + 0]  # numba indexes by plain integers only
    if row.count == 0:
        row.symbol, row.time = tick.symbol, tick.time
    row.count += count
    counts[ANY].count += count


def report_drops(counts: Records, names: Sequence[str], losses: DropStats, zone: str = "") -> None:
    """Move the counts to `losses`. `names` are the symbols', by slot."""
    if not counts.item(ANY)[0]:
        return
    for reason, (count, symbol, time) in enumerate(counts.tolist()):
        if count and reason == NEVER_ARRIVED:
            losses.never_arrived += count
            losses.notice("seq", f"a gap in seq shows that ticks of {names[symbol]} never arrived")
        elif count and reason != ANY:
            when = f" at {brief_time(format_time(time), zone)} {zone or 'UTC'}" if time != NO_TIME else ""
            losses.add(Drop(reason).name.lower(), f"a tick of {names[symbol]}{when}", count)
    counts[:] = 0

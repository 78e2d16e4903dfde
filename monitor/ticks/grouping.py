"""From ticks in their order of arrival to each symbol's ticks side by side, as the engine's kernels take them."""

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.jit.compiled import step


@step(nogil=True)
def _gather(rows: Records, first: int, slots: Ints, places: Ints, out: Records) -> int:
    for row in rows:
        if slots[row.symbol] >= 0:
            places[slots[row.symbol]] += 1
    total = 0
    for slot in range(len(places)):
        places[slot], total = total, total + places[slot]
    for i in range(len(rows)):
        slot = slots[rows[i].symbol]
        if slot >= 0:
            out[places[slot]] = rows[i]
            out[places[slot]].symbol, out[places[slot]].cause = slot, first + i
            places[slot] += 1
    return total


def by_slot(rows: Records, slots: Ints, first: int = 0) -> Records:
    """Sort rows by slot, stably. `slots` gives each symbol's number a slot, or -1 to leave its rows out.

    In the copy, `symbol` is the slot and `cause` is the row's place, counted from `first`.
    """
    out = np.empty(len(rows), rows.dtype)
    return out[: _gather(rows, first, slots, np.zeros(slots.max(initial=0) + 1, np.int64), out)]

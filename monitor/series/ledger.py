"""Counts of the ticks that the engine sets aside, which kernels can add to."""

from typing import Any

import numpy as np

from monitor.arrays import Ints
from monitor.compiled import kernel
from monitor.drops import FAILED, REASONS, Losses
from monitor.times import NO_TIME, brief_time, format_time

COUNT, TIME = range(2)

# One more row than there are reasons: the ticks that the feed's numbering shows never arrived.
NEVER_ARRIVED = FAILED + 1
ANY = -1


def new_ledger() -> Ints:
    """A row for each reason: how many, and the time of the first. The last row counts all of them."""
    return np.zeros((NEVER_ARRIVED + 2, 2), np.int64)


@kernel
def note(ledger: Ints, reason: int, tick: Any, count: int) -> None:
    if ledger[reason, COUNT] == 0:
        ledger[reason, TIME] = tick.time
    ledger[reason, COUNT] += count
    ledger[ANY, COUNT] += count


def settle(ledger: Ints, symbol: str, losses: Losses) -> None:
    """Move the ledger's counts, which are all one symbol's, to `losses`."""
    *rows, (missing, _), _ = ledger.tolist()
    for reason, (count, time) in zip(REASONS, rows, strict=False):
        if count:
            when = f" at {brief_time(format_time(time))}" if time != NO_TIME else ""
            losses.add(reason, f"a tick of {symbol}{when}", count)
    if missing:
        losses.never_arrived += missing
        losses.notice("seq", f"a gap in seq shows that ticks of {symbol} never arrived")
    ledger[:] = 0

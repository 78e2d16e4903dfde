"""The last step of the series: each return gets its index, and the key by which it is ranked."""

from typing import Any

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.jit.compiled import step
from monitor.stats.keys import sort_key
from monitor.ticks import IS_RETURN

NUMBERING = np.dtype([("count", "i8"), ("seed", "i8")])


@step
def number(s: Any, new: Any, width: float) -> None:
    """`width` is one price tick in the return's units."""
    new.key = sort_key(new.value, width, s.seed, s.count)
    s.count += 1
    new.index = s.count


@step
def number_all(states: Records, returns: Records) -> None:
    """Each `key` holds the return's tick width until now."""
    for new in returns:
        number(states[new.symbol], new, new.key)


@step
def align_blocks(offsets: Ints, aligned: Ints, returns: Records, prices_before_first: int) -> None:
    for new in returns:
        if not aligned[new.symbol]:
            weekday = 0 if new.flags & IS_RETURN else prices_before_first
            offsets[new.symbol], aligned[new.symbol] = (weekday - (new.index - 1)) % 5, 1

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
    """Give a return its index and key. `width` is one price tick in the return's units.

    The first move seeds the breaking of ties. So symbols do not share their luck, and no result depends on a name.
    """
    new.key = sort_key(new.value, width, s.seed, s.count)
    if not s.seed and new.value:
        s.seed = int(np.float32(new.value).view(np.uint32)) << 24 | s.count & 0xFFFFFF
    s.count += 1
    new.index = s.count


@step
def number_all(states: Records, returns: Records) -> None:
    """Number returns whose `key` holds their tick width."""
    for new in returns:
        number(states[new.symbol], new, new.key)


@step
def align_blocks(offsets: Ints, aligned: Ints, returns: Records, prices_before_first: int) -> None:
    for new in returns:
        if not aligned[new.symbol]:
            weekday = 0 if new.flags & IS_RETURN else prices_before_first
            offsets[new.symbol], aligned[new.symbol] = (weekday - (new.index - 1)) % 5, 1

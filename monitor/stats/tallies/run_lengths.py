"""How many runs there are of each length, where a run ends at a return below the cut.

The first run is measured from the window's start. The last, censored one is left out.
"""

import numpy as np

from monitor.core.arrays import Ints
from monitor.jit.compiled import inlined_step, long_kernel
from monitor.stats.tallies.base import Indexes, RankCounter

_BELOW = 0


@long_kernel
def _count(levels: Ints) -> Ints:
    counts = np.zeros((len(levels), levels.shape[1] + 4), np.int32)  # with room to be read four at a time
    for row in range(len(levels)):
        previous = -1
        for t in range(levels.shape[1]):
            is_below = levels[row, t] == _BELOW  # a branch on this would often be mispredicted
            counts[row, np.uint64(t - previous)] += is_below
            previous = t if is_below else previous
    return counts


@inlined_step
def _next_below(ring: Ints, index: int, step: int, edge: int) -> int:
    index += step
    while index != edge and ring[index & (len(ring) - 1)] != _BELOW:
        index += step
    return index


@inlined_step
def _split(counts: Ints, ring: Ints, window: Indexes, index: int, sign: int) -> None:
    """Add (+1) or remove (−1) the end of a run at `index`."""
    before, after = _next_below(ring, index, -1, window.start - 1), _next_below(ring, index, 1, window.end)
    counts[index - before] += sign
    if after < window.end:
        counts[after - index] += sign
        counts[after - before] -= sign


@inlined_step
def _move(counts: Ints, ring: Ints, window: Indexes, index: int, level: int, _: int) -> None:
    if index < window.end:
        _split(counts, ring, window, index, 1 if level == _BELOW else -1)
    else:
        first = _next_below(ring, window.start - 1, 1, index)
        if first < index:  # the first run loses a return
            counts[first - window.start + 1] -= 1
            if first > window.start:
                counts[first - window.start] += 1
        if level == _BELOW:
            _split(counts, ring, Indexes(window.start + 1, window.end + 1), index, 1)
    ring[index & (len(ring) - 1)] = level


class RunLengths(RankCounter, frozen=True, cache_hash=True):
    move = _move

    def cells(self, n: int) -> int:
        return n + 4

    def count(self, levels: Ints, starts: Ints) -> Ints:
        return _count(levels)

"""How many complete blocks hold 0, 1, 2, ... extreme returns."""

import numpy as np

from monitor.core.arrays import Ints
from monitor.jit.compiled import inlined_step, long_kernel
from monitor.stats.tallies.base import Indexes, RankCounter

_ORDINARY = 1  # the level between the two cuts


@long_kernel
def _count(levels: Ints, starts: Ints, block: int) -> Ints:
    counts = np.zeros((len(levels), block + 1), np.int32)
    for row in range(len(levels)):
        for first in range(-starts[row] % block, levels.shape[1] - block + 1, block):
            extremes = 0
            for j in range(block):
                extremes += levels[row, np.uint32(first + j)] != _ORDINARY
            counts[row, extremes] += 1
    return counts


@inlined_step
def _extremes_from(ring: Ints, first: int, block: int) -> int:
    extremes = 0
    for j in range(block):
        extremes += ring[np.uint64((first + j) & (len(ring) - 1))] != _ORDINARY
    return extremes


@inlined_step
def _move(counts: Ints, ring: Ints, window: Indexes, index: int, level: int, block: int) -> None:
    first, is_new = index - index % block, index == window.end
    is_counted = window.start <= first and first + block <= window.end
    if is_counted:
        counts[_extremes_from(ring, first, block)] -= 1
    elif is_new and window.start % block == 0:
        counts[_extremes_from(ring, window.start, block)] -= 1
    ring[index & (len(ring) - 1)] = level
    if is_counted or (is_new and index == first + block - 1):
        counts[_extremes_from(ring, first, block)] += 1


class ExtremeBlocks(RankCounter, frozen=True, cache_hash=True):
    """Blocks begin at multiples of `block` in the return index, wherever the window happens to be."""

    block: int
    move = _move

    @property
    def settings(self) -> int:
        return self.block

    def cells(self, n: int) -> int:
        return self.block + 1

    def count(self, levels: Ints, starts: Ints) -> Ints:
        return _count(levels, starts, self.block)

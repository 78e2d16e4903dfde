"""How many complete blocks hold 0, 1, 2, ... extreme returns."""

import numpy as np

from monitor.arrays import Ints
from monitor.compiled import kernel, long_kernel
from monitor.stats.tallies.base import Tally

_ORDINARY = 1  # the level between the two cuts


@long_kernel
def _count(levels: Ints, start: int, block: int) -> Ints:
    counts = np.zeros(block + 1, np.int32)
    for first in range(-start % block, len(levels) - block + 1, block):
        extremes = 0
        for j in range(block):
            extremes += levels[np.uint32(first + j)] != _ORDINARY
        counts[extremes] += 1
    return counts


@kernel
def _update(counts: Ints, ring: Ints, moves: Ints, start: int, n: int, block: int) -> None:
    mask = len(ring) - 1

    def extremes_from(first: int) -> int:
        extremes = 0
        for j in range(block):
            extremes += ring[(first + j) & mask] != _ORDINARY
        return extremes

    for k in range(len(moves)):
        index, level = moves[k, 0], moves[k, 1]
        first = index - index % block
        if index == start + n:
            if start % block == 0:
                counts[extremes_from(start)] -= 1
            ring[index & mask] = level
            if index == first + block - 1:
                counts[extremes_from(first)] += 1
            start += 1
        elif start <= first and first + block <= start + n:
            counts[extremes_from(first)] -= 1
            ring[index & mask] = level
            counts[extremes_from(first)] += 1
        else:
            ring[index & mask] = level


class ExtremeBlocks(Tally, frozen=True, cache_hash=True):
    """Blocks begin at multiples of `block` in the return index, wherever the window happens to be."""

    block: int

    def count(self, levels: Ints, start: int) -> Ints:
        return _count(levels, start, self.block)

    def update(self, counts: Ints, ring: Ints, moves: Ints, start: int, n: int) -> None:
        _update(counts, ring, moves, start, n, self.block)

"""Counts over rank levels that a rolling window can keep exactly.

`cuts` divide the ranks 0..n−1 into levels: a return's level is the number of cuts at or below its rank.
When one return replaces another, at most one other return crosses each cut.
"""

import msgspec
import numpy as np

from monitor.arrays import Ints
from monitor.compiled import long_kernel


@long_kernel
def _levels(order: Ints, cuts: Ints) -> Ints:
    levels = np.empty(len(order), np.int16)
    first = 0
    for level in range(len(cuts) + 1):
        last = cuts[level] if level < len(cuts) else len(order)
        for rank in range(first, last):
            levels[np.uint32(order[rank])] = level
        first = last
    return levels


class Tally(msgspec.Struct, frozen=True, cache_hash=True):
    cuts: tuple[int, ...]

    def levels(self, order: Ints) -> Ints:
        return _levels(order, np.array(self.cuts))

    def count(self, levels: Ints, start: int) -> Ints:
        """The counts for levels in time order, the first of which has index `start`."""
        raise NotImplementedError

    def update(self, counts: Ints, ring: Ints, moves: Ints, start: int, n: int) -> None:
        """Apply `moves`, rows of (index, new level), to the counts and to the ring of levels.

        The window covers indexes start..start+n−1, and index i is at `ring[i % len(ring)]`. A move
        at the index just past the end is a new return, which pushes the oldest out.
        """
        raise NotImplementedError

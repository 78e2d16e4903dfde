"""Counts over rank levels that a rolling window can keep exactly.

`cuts` divide the ranks 0..n−1 into levels: a return's level is the number of cuts at or below its rank.
When some returns replace as many others, at most that many more cross each cut.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import msgspec
import numpy as np

from monitor.core.arrays import Ints
from monitor.jit.compiled import long_kernel, specialised, step

STOP = -1


class Stops(NamedTuple):
    """Windows that are due, each symbol's side by side."""

    slots: Ints
    starts: Ints  # the index of each one's first return
    steps: Ints  # how far it slides to get there, or 0 if it has been filled afresh


@step
def begins_turn(stops: Stops, stop: int) -> bool:
    """Whether it is the first of its symbol's."""
    return bool(stop == 0 or stops.slots[stop] != stops.slots[stop - 1])


class Indexes(NamedTuple):
    """The indexes that a window covers."""

    start: int
    end: int  # the first that it does not


move: Callable[[Ints, Ints, Indexes, int, int, Any], None]  # in each tally's copy of the loop below, its kernel


def _follow(kept: Ints, rings: Ints, moves: Ints, stops: Stops, n: int, settings: Any, seen: Ints) -> None:
    made = first = 0
    for stop in range(len(seen)):
        first = stop if begins_turn(stops, stop) else first
        counts, ring, start = kept[stops.slots[stop]], rings[first], stops.starts[stop] - stops.steps[stop]
        while moves[made, 0] != STOP:
            index = moves[made, 0]
            move(counts, ring, Indexes(start, start + n), index, moves[made, 1], settings)  # noqa: F821
            start += index == start + n
            made += 1
        made += 1
        for cell in range(len(counts)):
            seen[stop, cell] = counts[cell]


@long_kernel
def _levels(order: Ints, cuts: Ints) -> Ints:
    levels = np.empty(order.shape, np.int16)
    for row in range(len(order)):
        first = 0
        for level in range(len(cuts) + 1):
            last = cuts[level] if level < len(cuts) else order.shape[1]
            for rank in range(first, last):
                levels[row, np.uint32(order[row, rank])] = level
            first = last
    return levels


class RankCounter(msgspec.Struct, frozen=True, cache_hash=True):
    cuts: tuple[int, ...]
    # The kernel, of (counts, ring, window, index, level, settings), by which a return takes a new level. The ring has
    # each index's level, modulo its length. At `window.end` the return is a new one, and pushes the oldest out.
    move: ClassVar[Callable[..., None]]

    @property
    def settings(self) -> Any:
        """The kernel's last argument."""
        return 0

    def levels(self, order: Ints) -> Ints:
        return _levels(order, np.array(self.cuts))

    def cells(self, n: int) -> int:
        """How many counts there are for a sample."""
        raise NotImplementedError

    def count(self, levels: Ints, starts: Ints) -> Ints:
        """The counts for rows of levels in time order, where each row's first has the index in `starts`."""
        raise NotImplementedError

    def update(self, kept: Ints, rings: Ints, moves: Ints, stops: Stops, n: int) -> Ints:
        """Slide windows on, and give their counts at each stop. A symbol's counts are `kept` at its slot.

        At a stop that begins a symbol's turn, `rings` has its levels as they were before it.
        `moves` has rows of (index, new level), with the index STOP after those of each stop.
        """
        seen = np.empty((len(stops.slots), kept.shape[1]), np.int32)
        specialised(_follow, move=type(self).move)(kept, rings, moves, stops, n, self.settings, seen)
        return seen

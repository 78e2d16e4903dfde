"""A rolling window that keeps its order, and its tallies, exactly as returns enter and leave."""

from collections.abc import Iterable

import numpy as np

from monitor.arrays import Floats, Ints
from monitor.compiled import kernel, move
from monitor.stats.sample import Sample
from monitor.stats.tallies.base import Tally


@kernel
def _slide(order: Ints, ring: Floats, start: int, new: Floats, cuts: Ints, moves: Ints, made: Ints) -> None:
    """Replace the oldest key by each of `new`, and list for each row of `cuts` who changes level."""
    n, mask = len(order), len(ring) - 1
    for step in range(len(new)):
        leaving, entering = ring[start & mask], new[step]
        # Two binary searches in step, so that their memory loads overlap. Equal keys stay in time
        # order: the leaving one is the first of its equals, and the entering one goes after them.
        old = rank = 0
        span = n
        while span > 1:
            half = span >> 1
            old += half if ring[np.uint32(order[np.uint32(old + half - 1)])] < leaving else 0
            rank += half if ring[np.uint32(order[np.uint32(rank + half - 1)])] <= entering else 0
            span -= half
        rank += ring[order[rank]] <= entering
        if rank > old:
            rank -= 1
            move(order, old, old + 1, rank - old)
        else:
            move(order, rank + 1, rank, old - rank)
        order[rank] = (start + n) & mask
        ring[(start + n) & mask] = entering

        for row in range(len(cuts)):
            level, k = 0, made[row]
            for j in range(cuts.shape[1]):
                cut = cuts[row, j]
                if cut > n:
                    break
                level += cut <= rank
                if (cut <= old) != (cut <= rank):
                    rose = 1 if cut <= old else 0
                    moves[row, k, 0] = start + ((order[cut - 1 + rose] - start) & mask)
                    moves[row, k, 1] = j + rose
                    k += 1
            moves[row, k, 0] = start + n
            moves[row, k, 1] = level
            made[row] = k + 1
        start += 1


@kernel
def _positions(order: Ints, start: int, mask: int) -> Ints:
    positions = np.empty(len(order), np.int32)
    for rank in range(len(order)):
        positions[rank] = (order[rank] - start) & mask
    return positions


class Window:
    """The last `size` returns. Its state is a function of those alone, so it can be rebuilt from them."""

    def __init__(self, size: int, tallies: Iterable[Tally]) -> None:
        self.size = size
        self._start: int | None = None
        capacity = 1 << size.bit_length()
        self._keys = np.zeros(capacity)
        self._order = np.zeros(size, np.int32)  # places in the ring, by rank
        self._levels = {tally: np.zeros(capacity, np.int16) for tally in tallies}
        self._counts: dict[Tally, Ints] = {}
        widest = max((len(tally.cuts) for tally in self._levels), default=0)
        self._cuts = np.full((len(self._levels), widest), size + 1)
        for row, tally in zip(self._cuts, self._levels, strict=True):
            row[: len(tally.cuts)] = tally.cuts

    def advance(self, values: Floats, keys: Floats, start: int) -> Sample:
        """Move on to the `size` returns given, of which the first has index `start`.

        The sample shares the window's counts, and so is good only until the next call.
        """
        if self._start is None or start - self._start >= self.size:
            self._fill(keys, start)
        elif start > self._start:
            self._slide(keys[self._start - start :], self._start)
        self._start = start
        order = _positions(self._order, start, len(self._keys) - 1)
        return Sample(values, keys, start, order, self._counts.copy())

    def _fill(self, keys: Floats, start: int) -> None:
        places = np.arange(start, start + self.size) % len(self._keys)
        order = Sample(keys).order
        self._keys[places] = keys
        self._order[:] = places[order]
        for tally, ring in self._levels.items():
            ring[places] = levels = tally.levels(order)
            self._counts[tally] = tally.count(levels, start)

    def _slide(self, new: Floats, start: int) -> None:
        rows, widest = self._cuts.shape
        moves = np.empty((rows, len(new) * (widest + 1), 2), np.int64)
        made = np.zeros(rows, np.int64)
        _slide(self._order, self._keys, start, new, self._cuts, moves, made)
        for row, (tally, ring) in enumerate(self._levels.items()):
            tally.update(self._counts[tally], ring, moves[row, : made[row]], start, self.size)

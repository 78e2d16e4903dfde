"""Rolling windows that keep their order, and their tallies, exactly as returns enter and leave."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.jit.compiled import long_step, step
from monitor.jit.tables import Stores, Table
from monitor.stats.samples import Samples, ascending, rows_at_once
from monitor.stats.tallies.base import STOP, RankCounter, Stops, begins_turn
from monitor.windows.history import Batch, oldest_known


@step
def _due(spans: Records, returns: Records, size: int, hop: int, rows: Ints) -> int:
    count, previous, due = 0, -1, 0
    for row in range(len(returns)):
        new = returns[row]
        if new.symbol != previous:
            # A window needs all of its returns, which a restored history may not reach back to.
            due, previous = max(new.index, oldest_known(spans[new.symbol], new) + size), new.symbol
            due += (size - due) % hop
        if new.index == due:
            rows[count], count, due = row, count + 1, due + hop
    return count


@step
def _plan_stops(returns: Records, rows: Ints, offsets: Ints, ends: Ints, size: int, hop: int, stops: Stops) -> None:
    for i in range(len(rows)):
        slot, index = returns[rows[i]].symbol, returns[rows[i]].index
        stops.slots[i], stops.starts[i] = slot, index - size + offsets[slot]
        stops.steps[i] = hop if 0 < ends[slot] == index - hop else 0
        ends[slot] = index


class _Merge(NamedTuple):
    """Room to work in. A return's position is its place in the window that is being slid to, in time order."""

    stayers: Ints  # the positions of the returns that stay, from the smallest to the largest
    stayed_below: Ints  # by rank in the old window: how many of those ranked lower
    places: Ints  # for each newcomer, from the smallest: how many stayers rank lower
    arrivals: Ints  # for each stayer: how many newcomers rank between it and the one before
    bounds: Ints  # for each cut: how many stayers now lie below it
    made: Ints  # for each tally: how many moves it has


class _Slid(NamedTuple):
    orders: Ints  # at each stop
    rings: Ints  # these two are by tally, and as `RankCounter.update` takes them
    moves: Ints


@long_step
def _drop_oldest(order: Ints, hop: int, merge: _Merge) -> None:
    count = 0
    for rank in range(len(order)):
        position = order[rank] - hop
        merge.stayed_below[rank], merge.stayers[np.uint64(count)] = count, position
        count += position >= 0
    merge.stayed_below[len(order)] = count


@long_step
def _insert_newest(order: Ints, keys: Floats, newcomers: Ints, merge: _Merge) -> None:
    """`newcomers` are their positions, from the smallest to the largest. Equal keys stay in time order."""
    stayers, places, arrivals, staying = merge.stayers, merge.places, merge.arrivals, len(order) - len(newcomers)
    places[:] = 0
    arrivals[:] = 0
    span = staying + 1
    while span > 1:  # the binary searches go in step, so that their memory loads overlap
        half = span >> 1
        for i in range(len(newcomers)):
            middle = stayers[np.uint64(places[i] + half - 1)]
            places[i] += half * (keys[np.uint64(middle)] <= keys[np.uint64(newcomers[i])])
        span -= half
    for i in range(len(newcomers)):
        order[np.uint64(places[i] + i)] = newcomers[i]
        arrivals[np.uint64(places[i])] += 1
    arrived = 0
    for i in range(staying):
        arrived += arrivals[i]
        order[np.uint64(i + arrived)] = stayers[i]


@long_step
def _list_moves(cuts: Ints, start: int, newcomers: Ints, merge: _Merge, moves: Ints, made: int) -> int:
    """Add to `moves` the stayers that have crossed a cut, and then the newcomers. Gives the new `made`."""
    hop, bounds, arrived = len(newcomers), merge.bounds, 0
    staying = len(merge.stayers) - hop
    for j in range(len(cuts)):
        while arrived < hop and merge.places[arrived] + arrived < cuts[j]:
            arrived += 1
        bounds[j] = cuts[j] - arrived
    for j in range(len(cuts)):
        before, level = merge.stayed_below[cuts[j]], j
        for i in range(min(before, bounds[j]), max(before, bounds[j])):
            while level > 0 and i < bounds[level - 1]:
                level -= 1
            while level < len(cuts) and i >= bounds[level]:
                level += 1
            moves[made, 0], moves[made, 1] = start + merge.stayers[i], level
            made += 1
    level = 0
    for i in range(hop):
        while level < len(cuts) and merge.places[i] + i >= cuts[level]:
            level += 1
        row = made + newcomers[i] - staying
        moves[row, 0], moves[row, 1] = start + newcomers[i], level
    return made + hop


@long_step
def _fill_ring(order: Ints, cuts: Ints, start: int, ring: Ints) -> None:
    first = 0
    for level in range(len(cuts) + 1):
        last = cuts[level] if level < len(cuts) else len(order)
        for rank in range(first, last):
            ring[np.uint64((start + order[np.uint64(rank)]) & (len(ring) - 1))] = level
        first = last


@long_step
def _slide(orders: Ints, stops: Stops, keys: Floats, newcomers: Ints, cuts: Ints, merge: _Merge, out: _Slid) -> None:
    """Bring each symbol's order to each of its stops, whose keys are given. `cuts` has a row for each tally."""
    for tally in range(len(cuts)):
        merge.made[tally] = 0
    for stop in range(len(keys)):
        order, start, steps = orders[stops.slots[stop]], stops.starts[stop], stops.steps[stop]
        if begins_turn(stops, stop):
            for tally in range(len(cuts)):
                _fill_ring(order, cuts[tally], start - steps, out.rings[tally, stop])
        if steps:
            _drop_oldest(order, steps, merge)
            _insert_newest(order, keys[stop], newcomers[stop], merge)
        for tally in range(len(cuts)):
            made = merge.made[tally]
            if steps:
                made = _list_moves(cuts[tally], start, newcomers[stop], merge, out.moves[tally], made)
            out.moves[tally, made, 0], merge.made[tally] = STOP, made + 1
        for rank in range(len(order)):
            out.orders[stop, rank] = order[rank]


class RollingWindows:
    """Each symbol's last `size` returns. Their state is a function of those alone, so it is not saved."""

    def __init__(self, stores: Stores, size: int, hop: int, tallies: Iterable[RankCounter] = ()) -> None:
        self.size, self.hop = size, hop
        self._tallies = list(dict.fromkeys(tallies))
        self._most_rows = 2 * rows_at_once(size, self._tallies)  # with other threads about, each call costs more
        self._ends = stores.add(None, Table(np.int64))  # the index at which each window now ends, or 0
        # Windows that overlap by less than half have too little to carry over, so their samples count afresh.
        self._slides = 2 * hop <= size
        if not self._slides:
            return
        self._orders = stores.add(None, Table((np.uint16 if size <= 1 << 16 else np.int32, size)))
        self._counts = [stores.add(None, Table((np.int32, tally.cells(size)))) for tally in self._tallies]
        widest = max((len(tally.cuts) for tally in self._tallies), default=0)
        self._cuts = np.full((len(self._tallies), widest), size)  # padded with cuts that nothing crosses
        for row, tally in zip(self._cuts, self._tallies, strict=True):
            row[: len(tally.cuts)] = tally.cuts
        lengths = size, size + 1, hop, size, widest, len(self._tallies)
        self._merge = _Merge(*(np.zeros(length, np.int32) for length in lengths))

    def due(self, batch: Batch) -> Ints:
        """The rows at which a window is first full, and every `hop` after that."""
        rows = np.empty(len(batch.returns), np.int64)
        return rows[: _due(batch.history.spans.rows, batch.returns, self.size, self.hop, rows)]

    def visit(self, batch: Batch, rows: Ints) -> Iterator[Samples]:
        """The windows that end at the rows that are due, some at a time."""
        for first in range(0, len(rows), self._most_rows):
            part = rows[first : first + self._most_rows]
            values, keys = batch.stretches(part, self.size)
            stops = Stops(*np.empty((3, len(part)), np.int64))
            _plan_stops(batch.returns, part, batch.block_offsets, self._ends.rows, self.size, self.hop, stops)
            yield self._slide(values, keys, stops) if self._slides else Samples(values, keys, stops.starts)

    def _slide(self, values: Floats, keys: Floats, stops: Stops) -> Samples:
        if 0 in stops.steps.tolist():
            fresh = np.flatnonzero(stops.steps == 0)
            self._fill(stops.slots[fresh], Samples(values[fresh], keys[fresh], stops.starts[fresh]))
        newcomers = ascending(keys[:, -self.hop :].copy()) + np.int32(self.size - self.hop)
        (tallies, cuts), count = self._cuts.shape, len(keys)
        slid = _Slid(
            np.empty(keys.shape, np.int32),
            np.empty((tallies, count, 1 << self.size.bit_length()), np.int16),
            np.empty((tallies, count * (self.hop * (cuts + 1) + 1), 2), np.int64),
        )
        _slide(self._orders.rows, stops, keys, newcomers, self._cuts, self._merge, slid)
        counts = {
            tally: tally.update(self._counts[i].rows, slid.rings[i], slid.moves[i], stops, self.size)
            for i, tally in enumerate(self._tallies)
        }
        return Samples(values, keys, stops.starts, slid.orders, counts)

    def _fill(self, slots: Ints, samples: Samples) -> None:
        self._orders.rows[slots] = samples.order
        for tally, counts in zip(self._tallies, self._counts, strict=True):
            counts.rows[slots] = samples.counts(tally)

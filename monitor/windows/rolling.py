"""Rolling windows that keep their returns in rank order as new ones enter and old ones leave."""

from collections.abc import Iterator

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.jit.compiled import kernel, step
from monitor.jit.tables import Stores, Table
from monitor.stats.samples import Samples, ascending, rows_at_once
from monitor.windows.history import Batch, gather, oldest_known

_SLOT, _START, _IS_FRESH = range(3)
_MOST_COMPARISONS = 100  # among a hop's returns, for each of the window's. With more, sorting afresh is quicker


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


@step(nogil=True)
def _place(ends: Ints, offsets: Ints, returns: Records, rows: Ints, size: int, hop: int, places: Ints) -> int:
    """Fill in each window's slot and start, and whether it is fresh: not one `hop` on from the order that is kept.

    Gives how many are fresh.
    """
    fresh = 0
    for i in range(len(rows)):
        new = returns[rows[i]]
        places[_SLOT, i], places[_START, i] = new.symbol, new.index - size + offsets[new.symbol]
        places[_IS_FRESH, i] = not 0 < ends[new.symbol] == new.index - hop
        ends[new.symbol], fresh = new.index, fresh + places[_IS_FRESH, i]
    return fresh


@step(nogil=True, fastmath=True)
def _sort_newest(keys: Floats, newcomers: Ints) -> None:
    """Sort the positions of the last few keys, by counting the smaller ones. Equal keys stay in time order."""
    first = len(keys) - len(newcomers)
    newest, newcomers[:] = keys[first:], -1
    for i in range(len(newest)):
        rank = 0
        for j in range(len(newest)):
            rank += newest[j] < newest[i]
        while newcomers[rank] >= 0:
            rank += 1
        newcomers[rank] = first + i


@step(nogil=True, fastmath=True)
def _merge(old: Ints, keys: Floats, newcomers: Ints, stayers: Ints, places: Ints, new: Ints) -> None:
    """Drop the oldest returns from an order, and merge in the `newcomers`, which are sorted already.

    All are positions in the new window. Equal keys stay in time order.
    """
    hop, staying = len(newcomers), 0
    for rank in range(len(old)):
        stayers[np.uint64(staying)] = position = int(old[rank]) - hop
        staying += position >= 0
    places[:] = 0
    span = staying + 1
    while span > 1:  # the binary searches go in step, so that their memory loads overlap
        half = span >> 1
        for i in range(hop):
            middle = stayers[np.uint64(places[i] + half - 1)]
            places[i] += half * (keys[np.uint64(middle)] <= keys[np.uint64(newcomers[i])])
        span -= half
    first = 0
    for i in range(hop + 1):
        last = places[i] if i < hop else staying
        for rank in range(np.uint64(first), np.uint64(last)):
            new[rank + np.uint64(i)] = stayers[rank]
        if i < hop:
            new[np.uint64(last + i)] = newcomers[i]
        first = last


@kernel(nogil=True, fastmath=True)
def _slide(kept: Ints, places: Ints, keys: Floats, hop: int, orders: Ints) -> None:
    """Fill in the `orders` of the windows that are not fresh, each from that of its symbol's window before."""
    stayers, newcomers, gaps = np.empty(keys.shape[1], np.int32), np.empty(hop, np.int32), np.empty(hop, np.int32)
    for row in range(len(keys)):
        if not places[_IS_FRESH, row]:
            _sort_newest(keys[row], newcomers)
            _merge(kept[places[_SLOT, row]], keys[row], newcomers, stayers, gaps, orders[row])
        own, order = kept[places[_SLOT, row]], orders[row]
        for rank in range(len(own)):
            own[rank] = order[rank]


class RollingWindows:
    """Each symbol's last `size` returns. Their order is a function of those alone, so it is not saved."""

    def __init__(self, stores: Stores, size: int, hop: int) -> None:
        self.size, self.hop = size, hop
        self._most_rows = 6 * rows_at_once(size)  # with other threads about, each call costs more
        self._ends = stores.add(None, Table(np.int64))  # the index at which each window now ends, or 0
        # Windows that overlap by less than half have too little to carry over, so they are sorted afresh.
        self._slides = 2 * hop <= size and hop * hop <= _MOST_COMPARISONS * size
        self._orders = stores.add(None, Table((np.uint16 if size <= 1 << 16 else np.int32, size * self._slides)))

    def due(self, batch: Batch) -> Ints:
        """Find the rows at which a window is first full, and every `hop` after that."""
        rows = np.empty(len(batch.returns), np.int64)
        return rows[: _due(batch.history.spans.rows, batch.returns, self.size, self.hop, rows)]

    def visit(self, batch: Batch, rows: Ints, *, with_values: bool = True) -> Iterator[Samples]:
        """Give the windows that end at the rows that are due, some at a time. Keys can stand in for unread values."""
        history, size = batch.history, self.size
        for first in range(0, len(rows), self._most_rows):
            part = rows[first : first + self._most_rows]
            keys = values = np.empty((len(part), size))
            gather(history.spans.rows, history.keys.rows, batch.keys, batch.returns, part, keys)
            if with_values:
                values = np.empty(keys.shape)
                gather(history.spans.rows, history.values.rows, batch.values, batch.returns, part, values)
            places, orders = np.empty((3, len(part)), np.int64), None
            has_fresh = _place(self._ends.rows, batch.block_offsets, batch.returns, part, size, self.hop, places)
            if self._slides:
                orders = np.empty(keys.shape, np.int32)
                if has_fresh:
                    fresh = np.flatnonzero(places[_IS_FRESH])
                    orders[fresh] = ascending(keys[fresh])
                _slide(self._orders.rows, places, keys, self.hop, orders)
            samples = Samples(values, keys, places[_START], orders)
            if not with_values:
                samples.known_to_vary = batch.vary(part, size).tolist()
            yield samples

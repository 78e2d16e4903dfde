"""Rolling windows that keep their returns in rank order as new ones enter and old ones leave."""

from collections.abc import Iterator

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.jit.compiled import kernel, step
from monitor.jit.tables import Stores, Table
from monitor.stats.samples import Samples, ascending, rows_at_once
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
def _find_fresh(ends: Ints, slots: Ints, indexes: Ints, hop: int, is_fresh: Ints) -> None:
    """Flag the windows that do not follow one whose order is kept, and note where each symbol's now ends."""
    for i in range(len(slots)):
        is_fresh[i] = not 0 < ends[slots[i]] == indexes[i] - hop
        ends[slots[i]] = indexes[i]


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
def _slide(kept: Ints, slots: Ints, is_fresh: Ints, keys: Floats, newcomers: Ints, orders: Ints) -> None:
    """Fill in the `orders` of the windows that are not fresh, each from that of its symbol's window before."""
    stayers, places = np.empty(keys.shape[1], np.int32), np.empty(newcomers.shape[1], np.int32)
    for row in range(len(keys)):
        if not is_fresh[row]:
            _merge(kept[slots[row]], keys[row], newcomers[row], stayers, places, orders[row])
        own, order = kept[slots[row]], orders[row]
        for rank in range(len(own)):
            own[rank] = order[rank]


class RollingWindows:
    """Each symbol's last `size` returns. Their order is a function of those alone, so it is not saved."""

    def __init__(self, stores: Stores, size: int, hop: int) -> None:
        self.size, self.hop = size, hop
        self._most_rows = max(2 * rows_at_once(size), 8)  # with other threads about, each call costs more
        self._ends = stores.add(None, Table(np.int64))  # the index at which each window now ends, or 0
        # Windows that overlap by less than half have too little to carry over, so they are sorted afresh.
        self._slides = 2 * hop <= size
        self._orders = stores.add(None, Table((np.uint16 if size <= 1 << 16 else np.int32, size * self._slides)))

    def due(self, batch: Batch) -> Ints:
        """Find the rows at which a window is first full, and every `hop` after that."""
        rows = np.empty(len(batch.returns), np.int64)
        return rows[: _due(batch.history.spans.rows, batch.returns, self.size, self.hop, rows)]

    def visit(self, batch: Batch, rows: Ints, *, with_values: bool = True) -> Iterator[Samples]:
        """Give the windows that end at the rows that are due, some at a time. Keys can stand in for unread values."""
        for first in range(0, len(rows), self._most_rows):
            part = rows[first : first + self._most_rows]
            slots, indexes = batch.returns["symbol"][part], batch.returns["index"][part]
            keys = batch.gather("keys", part, self.size)
            values = batch.gather("values", part, self.size) if with_values else keys
            order = self._order(slots, indexes, keys) if self._slides else None
            samples = Samples(values, keys, indexes - self.size + batch.block_offsets[slots], order)
            samples.known_to_vary = batch.vary(part, self.size).tolist()
            yield samples

    def _order(self, slots: Ints, indexes: Ints, keys: Floats) -> Ints:
        is_fresh, orders = np.empty(len(keys), np.int8), np.empty(keys.shape, np.int32)
        _find_fresh(self._ends.rows, slots, indexes, self.hop, is_fresh)
        if len(fresh := is_fresh.nonzero()[0]):
            orders[fresh] = ascending(keys[fresh])
        newcomers = ascending(keys[:, -self.hop :].copy()) + np.int32(self.size - self.hop)
        _slide(self._orders.rows, slots, is_fresh, keys, newcomers, orders)
        return orders

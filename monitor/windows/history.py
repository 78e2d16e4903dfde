"""Each symbol's latest returns, in rings, and the batch of new returns that is about to join them."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints, Records
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.stats.samples import NOISE, Samples
from monitor.ticks.returns import RETURN

# Times serve only to say when something began, which is never known to the return. So every tenth is kept.
TIMED_EVERY = 10

_SPAN = np.dtype([("start", "i8"), ("end", "i8")])  # the returns after number `start`, up to number `end`


def ring_length(keep: int) -> int:
    return -(-keep // TIMED_EVERY) * TIMED_EVERY


@step(nogil=True)
def _extend(spans: Records, values: Floats, keys: Floats, times: Ints, returns: Records) -> None:
    length, place, previous = values.shape[1], 0, -1
    for new in returns:
        slot, span = new.symbol, spans[new.symbol]
        place = place + 1 if slot == previous and place + 1 < length else (new.index - 1) % length
        values[slot, place], keys[slot, place], previous = new.value, new.key, slot
        if place % TIMED_EVERY == 0:
            times[slot, place // TIMED_EVERY] = new.time
        span.start, span.end = max(oldest_known(span, new), new.index - length), new.index


@step
def oldest_known(span: Any, new: Any) -> int:
    """Give the index before the first return that the history has of this return's symbol, or will have."""
    return int(span.start if span.end > span.start else new.index - 1)


@step(nogil=True, fastmath=True)
def gather(spans: Records, rings: Floats, fresh: Floats, returns: Records, rows: Ints, out: Floats) -> None:
    """Copy the returns that end at each of the `rows`: the older from its ring, and the rest from the batch."""
    count, length = out.shape[1], rings.shape[1]
    for i in range(len(out)):
        new = returns[rows[i]]
        first = new.index - count
        old = min(max(spans[new.symbol].end - first, 0), count)
        before_wrap = min(old, length - first % length)
        _copy(rings[new.symbol, first % length :], out[i, :before_wrap])
        _copy(rings[new.symbol], out[i, before_wrap:old])
        _copy(fresh[rows[i] + 1 - count + old :], out[i, old:])


@step(nogil=True, fastmath=True)
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@step
def _vary(
    spans: Records, rings: Floats, fresh: Floats, returns: Records, rows: Ints, size: int, out: NDArray[np.bool_]
) -> None:
    for i in range(len(rows)):
        new, first, out[i] = returns[rows[i]], 0.0, False
        for back in range(size - 1, -1, -1):
            is_kept = new.index - back <= spans[new.symbol].end
            value = rings[new.symbol, (new.index - back - 1) % rings.shape[1]] if is_kept else fresh[rows[i] - back]
            if back == size - 1:
                first = value
            elif abs(value - first) > NOISE * abs(first):
                out[i] = True
                break


class _Rings(Table):
    """Return number i is at (i − 1) / `every`, modulo the length."""

    def __init__(self, dtype: type, length: int, every: int, spans: Table) -> None:
        super().__init__((dtype, length // every))
        self._every, self._spans = every, spans

    def load(self, slots: Ints, saved: Records) -> None:
        """Load saved rings, whose length may differ, since it follows the windows."""
        old, new = saved.shape[1], self.rows.shape[1]
        if old == new:
            return super().load(slots, saved)
        places = (self._spans.rows["end"][slots, None] - 1) // self._every - np.arange(min(old, new))
        self.rows[slots[:, None], places % new] = np.take_along_axis(saved, places % old, 1)
        self._spans.rows["start"] = np.maximum(self._spans.rows["start"], self._spans.rows["end"] - new * self._every)
        return None


class History:
    def __init__(self, stores: Stores, keep: int) -> None:
        self.length = length = ring_length(keep)
        self.spans = stores.add("history", Table(_SPAN))
        self.values = stores.add("history values", _Rings(np.float64, length, 1, self.spans))
        self.keys = stores.add("history keys", _Rings(np.float64, length, 1, self.spans))
        self.times = stores.add("history times", _Rings(np.int64, length, TIMED_EVERY, self.spans))

    def bind(self, returns: Records) -> "partial[None]":
        return partial(_extend, self.spans.rows, self.values.rows, self.keys.rows, self.times.rows, returns)

    def extend(self, returns: Records) -> None:
        self.bind(returns)()

    def count_shortened(self, slots: Ints, saved: dict[str, Records]) -> int:
        """Count the symbols that had more returns saved than have been loaded."""
        return int(np.sum(saved["history"]["start"] < self.spans.rows["start"][slots])) if "history" in saved else 0

    def at_rest(self, slots: Ints, block_offsets: Ints) -> "Batch":
        """Make a batch with a row for each symbol's newest return, through which to look at what is kept."""
        returns = np.zeros(len(slots), RETURN)
        returns["symbol"], returns["index"] = slots, self.spans.rows["end"][slots]
        return Batch(returns, self, block_offsets)


class Past(NamedTuple):
    """One symbol's returns up to number `end`, as far back as they are kept."""

    values: Floats
    keys: Floats
    end: int
    block_offset: int

    def sample(self, size: int | None = None) -> Samples:
        size = size or len(self.values)
        return Samples.one(self.values[-size:], self.keys[-size:], self.end - size + self.block_offset)


class Batch:
    """New returns, with the history before them. It is good until the history is extended."""

    def __init__(self, returns: Records, history: History, block_offsets: Ints, charted: bool = False) -> None:
        self.returns = returns
        self.history = history
        self.block_offsets = block_offsets  # by slot
        self.charted = charted  # whether anyone wants detectors' readings
        # Kernels copy long stretches of these two, so they are kept side by side.
        self.values, self.keys = returns["value"].copy(), returns["key"].copy()

    def stretches(self, rows: Ints, size: int) -> tuple[Floats, Floats]:
        """Copy out the values and the keys of the `size` returns that end at each row."""
        history, (values, keys) = self.history, np.empty((2, len(rows), size))
        gather(history.spans.rows, history.values.rows, self.values, self.returns, rows, values)
        gather(history.spans.rows, history.keys.rows, self.keys, self.returns, rows, keys)
        return values, keys

    def vary(self, rows: Ints, size: int) -> NDArray[np.bool_]:
        """Tell whether the `size` returns that end at each row vary, without copying them."""
        out = np.empty(len(rows), np.bool_)
        _vary(self.history.spans.rows, self.history.values.rows, self.values, self.returns, rows, size, out)
        return out

    def _oldest(self, row: int) -> int:
        """Give the index before the first return that can be looked back to from a row."""
        slot, index = int(self.returns["symbol"][row]), int(self.returns["index"][row])
        start, end = self.history.spans.rows.item(slot)
        if start == end:
            start = int(self.returns["index"][np.searchsorted(self.returns["symbol"], slot)]) - 1
        return int(max(start, index - self.history.length))

    def past(self, row: int) -> Past:
        slot, index = int(self.returns["symbol"][row]), int(self.returns["index"][row])
        values, keys = self.stretches(np.array([row]), index - self._oldest(row))
        return Past(values[0], keys[0], index, int(self.block_offsets[slot]))

    def locate(self, row: int, wanted: int) -> tuple[int, int]:
        """Find the first return from index `wanted` on that is kept with its time, and give its index and time."""
        slot, index = int(self.returns["symbol"][row]), int(self.returns["index"][row])
        wanted = max(wanted, self._oldest(row) + 1)
        wanted = min(wanted + (1 - wanted) % TIMED_EVERY, index)
        if wanted > self.history.spans.rows["end"][slot]:
            return wanted, int(self.returns["time"][row - (index - wanted)])
        return wanted, int(self.history.times.rows[slot, (wanted - 1) % self.history.length // TIMED_EVERY])

"""Ticks that wait for later ones, in time order: a linked list for each symbol, in one pool."""

from typing import Any

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.jit.compiled import step
from monitor.jit.tables import Table
from monitor.ticks import TICK, widened

# Place 0 holds no tick. Its `later` is the first free place, and its `earlier` is the last place ever used.
_LINK = np.dtype([("earlier", "i8"), ("later", "i8")])
_QUEUE = np.dtype([("first", "i8"), ("last", "i8"), ("length", "i8")])


@step
def insert(queue: Any, pool: Records, links: Records, tick: Any) -> None:
    new = links[0].later
    if new:
        links[0].later = links[new].later
    else:
        links[0].earlier += 1
        new = links[0].earlier
    earlier, later = queue.last, 0
    while earlier and (pool[earlier].time, pool[earlier].seq) > (tick.time, tick.seq):
        earlier, later = links[earlier].earlier, earlier
    pool[new], links[new].earlier, links[new].later = tick, earlier, later
    if earlier:
        links[earlier].later = new
    else:
        queue.first = new
    if later:
        links[later].earlier = new
    else:
        queue.last = new
    queue.length += 1


@step
def remove_first(queue: Any, links: Records) -> None:
    old = queue.first
    queue.first = links[old].later
    if queue.first:
        links[queue.first].earlier = 0
    else:
        queue.last = 0
    links[old].later, links[0].later = links[0].later, old
    queue.length -= 1


@step
def _put(queues: Records, slot: int, pool: Records, links: Records, ticks: Records) -> None:
    for tick in ticks:
        tick.symbol = slot
        insert(queues[slot], pool, links, tick)


@step
def _copy(queues: Records, slot: int, pool: Records, links: Records, out: Records) -> None:
    node = queues[slot].first
    for i in range(len(out)):
        out[i], node = pool[node], links[node].later


@step
def _empty(queues: Records, slots: Ints, links: Records) -> None:
    for slot in slots:
        while queues[slot].length:
            remove_first(queues[slot], links)


class Waiting:
    def __init__(self) -> None:
        self.queues = Table(_QUEUE)
        self.pool, self.links = np.zeros(1, TICK), np.zeros(1, _LINK)

    def make_room(self, count: int) -> int:
        """Make room for `count` more ticks, and give a bound on how many can then be waiting."""
        used: int = self.links.item(0)[0]
        if used + count >= len(self.pool):
            pool, links = np.zeros(2 * (used + count), TICK), np.zeros(2 * (used + count), _LINK)
            pool[: used + 1], links[: used + 1] = self.pool[: used + 1], self.links[: used + 1]
            self.pool, self.links = pool, links
        return used + count

    def reserve(self, count: int) -> None:
        self.queues.reserve(count)

    def clear(self, slots: Ints) -> None:
        _empty(self.queues.rows, slots, self.links)

    def save(self, slots: Ints) -> list[Records | None]:
        saved = [np.empty(length, TICK) if length else None for length in self.queues.rows["length"][slots].tolist()]
        for slot, ticks in zip(slots.tolist(), saved, strict=True):
            if ticks is not None:
                _copy(self.queues.rows, slot, self.pool, self.links, ticks)
        return saved

    def load(self, slots: Ints, saved: list[Records | None]) -> None:
        for slot, ticks in zip(slots.tolist(), saved, strict=True):
            if ticks is not None:
                self.make_room(len(ticks))
                _put(self.queues.rows, slot, self.pool, self.links, widened(ticks))

"""Playing a tape at a multiple of the speed at which it happened."""

import time
from collections.abc import Iterable, Iterator

import numpy as np

from monitor.ticks import Ticks
from monitor.ticks.times import NO_TIME, SECOND

_SHORTEST_WAIT = 0.01
_LONGEST_WAIT = 1.0


def paced(batches: Iterable[Ticks], speed: float | None) -> Iterator[Ticks | float]:
    """Yield ticks as they come due, and between them the seconds to wait. Untimed ticks are a second apart."""
    if not speed:
        yield from batches
        return
    origin, started, count = None, 0.0, 0
    for symbols, rows in batches:
        times = rows["time"]
        seconds = np.arange(count, count + len(rows)) if times[0] == NO_TIME else np.maximum.accumulate(times) / SECOND
        if origin is None:
            origin, started = seconds[0], time.monotonic()
        due, sent = (seconds - origin) / speed + started, 0
        count += len(rows)
        while sent < len(rows):
            now = time.monotonic()
            if (ready := int(np.searchsorted(due, now, side="right"))) > sent:
                yield Ticks(symbols, rows[sent:ready])
                sent = ready
            else:
                yield min(max(float(due[sent]) - now, _SHORTEST_WAIT), _LONGEST_WAIT)

"""The daemon's clock, which notices the time that must not count as a feed's silence."""

import time

from monitor.ticks.times import SECOND

_STALL = 2 * SECOND


class Clock:
    """Compares the machine's clock with the time for which effmon has been listening. Read it several times a second.

    They part when effmon is down, stalled or holding a source back, and when the machine's clock is set.
    """

    def __init__(self, last_listened: int = 0) -> None:
        self._expected, self._steady = last_listened or time.time_ns(), time.monotonic_ns()

    def read(self, *, listening: bool) -> tuple[int, int]:
        """Gives the time, and how many nanoseconds to skip before it."""
        now, steady = time.time_ns(), time.monotonic_ns()
        elapsed, self._steady = steady - self._steady, steady
        if listening and elapsed < _STALL:
            self._expected += elapsed
        if not listening or abs(skipped := now - self._expected) < _STALL:
            return now, 0
        self._expected = now
        return now, skipped

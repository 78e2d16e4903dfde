"""Finds the symbols that have been silent for `forget_after`."""

from collections.abc import Sequence

import numpy as np

from monitor.core.arrays import Ints
from monitor.engine.group import SymbolGroup
from monitor.ticks.times import NO_TIME, parse_duration

# Silence is judged only when the clock passes a multiple of this share of the shortest `forget_after`. That is cheap,
# and comes out the same however ticks are batched, and after a restart.
_CHECKS = 20
# No single step of a tape's clock counts for more than this share of `forget_after`, as it may be a wrong clock.
_STEPS = 4


class Expiry:
    """Times one group's silences. A live engine is told the time, and any other reads it off all its symbols' ticks.

    Those may have wrong clocks. So a symbol must then be silent twice over: by its last tick's own time, and by the
    time that has `elapsed`, in which a leap counts for little, and is taken back if the ticks come back.
    """

    def __init__(self, group: SymbolGroup, limit: int, period: int) -> None:
        self.group, self._limit, self._period = group, limit, period
        self._recent = np.full(3, NO_TIME)
        self._elapsed = self._checked = NO_TIME
        # By slot, as of the last check: the time of the last usable tick, and what had elapsed before it came.
        self._last_usable = self._heard = np.zeros(0, np.int64)

    def silent_at(self, now: int) -> Ints:
        """Finds the slots whose last usable tick is too long before `now`."""
        last = self.group.series.gate.last_usable(np.arange(len(self.group.names)))
        return np.flatnonzero((last < now - now % self._period - self._limit) & (last != NO_TIME))

    def checks(self, times: Ints) -> list[tuple[int, int, int]]:
        """Finds the rows before which to call `silent_in_tape`, each with its arguments.

        The clock is a time that three ticks in a row have reached, so that one wild time moves nothing.
        """
        timed = np.flatnonzero(times != NO_TIME)
        times = np.concatenate([self._recent, times[timed]])
        clock, self._recent = np.minimum(np.minimum(times[:-2], times[1:-1]), times[2:]), times[-3:]
        before, after, longest = clock[:-1], clock[1:], self._limit // _STEPS
        steps = np.clip(after, before - longest, before + longest) - before
        steps[before == NO_TIME] = 0
        if self._elapsed == NO_TIME and clock[-1] != NO_TIME:
            self._elapsed = self._checked = int(after[after != NO_TIME][0])
        elapsed = self._elapsed + np.cumsum(np.r_[0, steps])
        periods = np.maximum.accumulate(np.r_[self._checked, elapsed[1:]] // self._period)
        self._elapsed, due = int(elapsed[-1]), np.flatnonzero(periods[1:] > periods[:-1])
        return list(zip(timed[due].tolist(), after[due].tolist(), elapsed[1:][due].tolist(), strict=True))

    def silent_in_tape(self, clock: int, elapsed: int) -> Ints:
        """Finds the slots that are silent both by the tape's clock and by the time that has elapsed."""
        last = self.group.series.gate.last_usable(np.arange(len(self.group.names)))
        known, heard = len(self._heard), np.full(len(last), self._checked)
        heard[:known] = np.where(last[:known] == self._last_usable, self._heard, self._checked)
        self._last_usable, self._heard, self._checked = last, heard, elapsed
        slots = self.silent_at(clock)
        return slots[heard[slots] < elapsed - self._limit]


def expiries(groups: Sequence[SymbolGroup]) -> list[Expiry]:
    """Makes one for each group that has a `forget_after`."""
    limits = {group: limit for group in groups if (limit := parse_duration(group.plan.settings.series.forget_after))}
    return [Expiry(group, limit, max(min(limits.values()) // _CHECKS, 1)) for group, limit in limits.items()]

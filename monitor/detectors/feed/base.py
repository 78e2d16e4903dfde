"""What the detectors of `feed` have in common."""

import math
from typing import Any, ClassVar

import numpy as np

from monitor.detectors.detector import Detector, DetectorInput, Setup, Signal
from monitor.detectors.findings import Ending, Finding, Start
from monitor.jit.compiled import step
from monitor.ticks import STAMPED
from monitor.ticks.times import NO_TIME, SECOND

_DEFAULT_BUDGET = 13e5  # one detector's share of the family's
_LOWEST_SCALE = 0.8  # it costs little delay to be sure, so a small budget lowers the limits no further
_LONGEST_SWEEP = 5 * SECOND
_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60))


def state_with(**fields: Any) -> np.dtype[Any]:
    """Makes a detector's state: its level, where the fault that it is following began, and these fields."""
    return np.dtype([("level", "i8"), ("began_index", "i8"), ("began_time", "i8"), *fields.items()])


@step
def has_passed(since: int, time: int, duration: int) -> bool:
    """Tell whether so long lies between two times, which it does not for ticks that have none."""
    return bool(since != NO_TIME and time != NO_TIME and abs(float(time) - float(since)) >= duration)


@step
def has_taken_time(since: int, tick: Any) -> bool:
    """Tell whether more time has passed than a sweep of the book takes, or the ticks have no times to show it."""
    return bool(has_passed(since, tick.time, _LONGEST_SWEEP) or tick.flags & STAMPED or not tick.usual_tick_gap)


def strictness(setup: Setup) -> float:
    """Give the factor on a limit for this budget. Chance streaks get exponentially rarer with their length."""
    return max(math.log(setup.budget) / math.log(_DEFAULT_BUDGET), _LOWEST_SCALE)


def spell_seconds(seconds: float) -> str:
    """Write a length of time in the largest unit of which it is at least two."""
    unit, length = next((each for each in _UNITS if abs(seconds) >= 2 * each[1]), ("s", 1))
    return f"{seconds / length:,.0f} {unit}" if abs(seconds) >= 100 * length else f"{seconds / length:.3g} {unit}"


class FeedDetector(Detector):
    family = "feed"
    reads = "ticks"
    limit: ClassVar[float] = 0.0  # the kernel's setting, at the default budget
    fires: ClassVar[str]  # when, in words, with a place for that limit
    recovery: ClassVar[str]  # what to say when the fault has gone

    @classmethod
    def configure(cls, setup: Setup) -> Any:
        return cls.limit * strictness(setup)

    @classmethod
    def describe(cls, setup: Setup, *, simulate: bool) -> str:
        return cls.fires.format(math.ceil(cls.limit * strictness(setup)))

    def word(self, s: Any, tick: Any) -> Finding:
        """Says what was found, from the symbol's state and the tick at which it fired. Its start is the state's."""
        raise NotImplementedError

    def explain(self, signal: Signal, inputs: DetectorInput) -> Finding:
        start = Start(max(int(signal.state.began_index), 1), int(signal.state.began_time))
        return self.word(signal.state, inputs.ticks[signal.row])._replace(start=start)

    def conclude(self, signal: Signal) -> Ending:
        return Ending("faded", self.recovery)

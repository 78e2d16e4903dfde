"""`silent`: no tick has come for far longer than the symbol pauses at that time.

engine/activity.py sets the deadline, and a silence that passes it comes as a row among the ticks.
"""

from typing import Any

import numpy as np

from monitor.detectors.detector import FIRING, QUIET, Detector, DetectorInput, Setup, Signal
from monitor.detectors.feed.streaks import start_of
from monitor.detectors.findings import Ending, Finding
from monitor.jit.compiled import step
from monitor.ticks import LATE, REPEAT
from monitor.ticks.returns import SILENCE
from monitor.ticks.times import SECOND

_UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60))


def spell_seconds(seconds: float) -> str:
    """Write a length of time in the largest unit of which it is at least two."""
    unit, length = next((each for each in _UNITS if abs(seconds) >= 2 * each[1]), ("s", 1))
    return f"{seconds / length:,.0f} {unit}" if abs(seconds) >= 100 * length else f"{seconds / length:.3g} {unit}"


@step
def _update(s: Any, tick: Any, settings: float) -> float:
    if tick.flags & SILENCE:
        s.level, s.began_index = FIRING, tick.index
        return float(tick.gap)
    if not tick.flags & LATE:
        s.began_time = tick.time
    s.level = QUIET
    return 0.0


class Silent(Detector):
    name = "silent"
    family = "feed"
    reads = "ticks"
    skips = REPEAT
    spoils_returns = False
    state = np.dtype([("level", "i8"), ("began_index", "i8"), ("began_time", "i8")])
    update = _update

    @classmethod
    def configure(cls, setup: Setup) -> float:
        return 0.0

    @classmethod
    def describe(cls, setup: Setup, *, simulate: bool) -> str:
        return "silent after at least a minute"

    def explain(self, signal: Signal, scene: DetectorInput) -> Finding:
        row = scene.ticks[signal.row]
        seen, usual = float(row["gap"]), 1 / float(row["usual_rate"])
        headline = f"No tick has come for {spell_seconds(seen)}, against at most {spell_seconds(usual)} as a rule"
        start = start_of(signal)
        if not start.time:  # its last tick came before this detector was on
            start = start._replace(time=int(row["time"]) - round(seen) * SECOND)
        return Finding("silent", headline, start, seen=seen, usual=usual)

    def conclude(self, signal: Signal) -> Ending:
        return Ending("faded", "Ticks are coming again")

"""`silent`: no tick has come for far longer than the symbol pauses at that time.

engine/activity/silence.py sets the deadline, and a silence that passes it comes as a row among the ticks.
"""

from typing import Any

import numpy as np

from monitor.detectors.detector import FIRING, QUIET, DetectorInput, Signal
from monitor.detectors.feed.base import FIELDS, FeedDetector, spell_seconds, start_of
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import LATE, REPEAT
from monitor.ticks.returns import SILENCE
from monitor.ticks.times import SECOND


@step
def _update(s: Any, tick: Any, settings: float) -> float:
    if tick.flags & SILENCE:
        s.level, s.began_index = FIRING, tick.index
        return float(tick.gap)
    if not tick.flags & LATE:
        s.began_time = tick.time
    s.level = QUIET
    return 0.0


class Silent(FeedDetector):
    name = "silent"
    skips = REPEAT
    spoils_returns = False
    state = np.dtype(FIELDS)
    update = _update
    fires = "silent after at least a minute"
    recovery = "Ticks are coming again"

    def explain(self, signal: Signal, scene: DetectorInput) -> Finding:
        row = scene.ticks[signal.row]
        seen, usual = float(row["gap"]), 1 / float(row["usual_rate"])
        headline = f"No tick has come for {spell_seconds(seen)}, against at most {spell_seconds(usual)} as a rule"
        start = start_of(signal)
        if not start.time:  # its last tick came before this detector was on
            start = start._replace(time=int(row["time"]) - round(seen) * SECOND)
        return Finding("silent", headline, start, seen=seen, usual=usual)

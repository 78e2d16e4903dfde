"""`silent`: no tick has come for far longer than the symbol pauses at that time.

engine/activity/silence.py sets the deadline, and a silence that passes it comes as a row among the ticks.
"""

from typing import Any

from monitor.detectors.detector import FIRING, QUIET
from monitor.detectors.feed.base import FeedDetector, spell_seconds, state_with
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import LATE, REPEAT
from monitor.ticks.returns import SILENCE
from monitor.ticks.times import SECOND


@step
def _update(s: Any, tick: Any, settings: float) -> float:
    if tick.flags & SILENCE:
        s.level, s.began_index = FIRING, tick.index
        s.began_time = s.began_time or tick.time - round(tick.gap) * SECOND  # if its last tick came while this was off
        return float(tick.gap)
    if not tick.flags & LATE:
        s.began_time = tick.time
    s.level = QUIET
    return 0.0


class Silent(FeedDetector):
    name = "silent"
    skips = REPEAT
    spoils_returns = False
    state = state_with()
    update = _update
    fires = "silent after at least a minute"
    recovery = "Ticks are coming again"

    def word(self, s: Any, tick: Any) -> Finding:
        seen, usual = float(tick["gap"]), 1 / float(tick["usual_rate"])
        headline = f"No tick has come for {spell_seconds(seen)}, against at most {spell_seconds(usual)} as a rule"
        return Finding("silent", headline, seen=seen, usual=usual)

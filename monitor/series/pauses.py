"""Tells which pauses are too long for a return to span, by the symbol's own usual gap between prices.

A return across a night is many times the size of those around it, and would decide most tests by itself.
"""

from typing import Any

from monitor.jit.compiled import step
from monitor.ticks import AFTER_CLOSE
from monitor.ticks.market import NIGHT
from monitor.ticks.times import DAY, NO_TIME, SECOND

_SHORTEST_PAUSE = 300.0 * SECOND  # healthy currency quotes stop for three minutes now and then
_PAUSE_IN_USUAL_GAPS = 10.0  # ticks that come at random have one such gap in 22,000
_NIGHT_IN_USUAL_GAPS = 3.0  # so that hourly bars lose their nights too
_MEMORY = 50  # gaps
_DAILY = DAY / 2  # data with so long a usual gap keep their weekends and holidays

PAUSE_FIELDS = [("gaps", "i8"), ("usual_gap", "f8"), ("last_pause", "f8")]


@step
def is_pause(s: Any, tick: Any) -> bool:
    """Take the gap from `s.time` to a tick, and tell whether it is a pause."""
    if tick.time == NO_TIME or s.time == NO_TIME or tick.time == s.time:
        return False
    gap = abs(float(tick.time) - float(s.time))
    is_long = gap > max(_SHORTEST_PAUSE, _PAUSE_IN_USUAL_GAPS * s.usual_gap)
    is_night = gap > max(NIGHT, _NIGHT_IN_USUAL_GAPS * s.usual_gap)
    if s.gaps and s.usual_gap < _DAILY and (is_long or is_night or tick.flags & AFTER_CLOSE):
        if s.last_pause:  # two in a row: the feed has become slower
            s.gaps, s.usual_gap = 1, min(gap, s.last_pause)
        s.last_pause = gap
        return True
    s.gaps, s.last_pause = min(s.gaps + 1, _MEMORY), 0.0
    s.usual_gap += (gap - s.usual_gap) / s.gaps
    return False

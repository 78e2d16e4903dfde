"""`thin`, by the feed's own numbering: a quarter or more of the numbers in `seq` do not come.

Only a feed whose `seq` usually counts its ticks is judged. The *shortfall* is a cumulative sum of the missing numbers,
less a third for each tick that comes.
"""

from typing import Any

from monitor.detectors.detector import FIRING, QUIET
from monitor.detectors.feed.base import FeedDetector, has_passed, state_with
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks.returns import SILENCE
from monitor.ticks.times import NO_TIME, SECOND

_MISSING, _STILL_MISSING = 1 / 3, 1 / 10  # for each tick that comes, before an alert and during one
_SHORTEST = 30 * SECOND
_FEWEST_HOLES, _FOR_FEW_HOLES = 4, 600 * SECOND
_MOST_SHORTFALL, _SHORTFALL_TO_END = 100.0, 20.0
_WARM_UP, _MEMORY = 200, 5000  # ticks
_USUAL_SKIPS = 0.05  # of the ticks: a seq that skips more often numbers something else

_STATE = state_with(
    learnt_from="i8",
    usual_skips="f8",
    shortfall="f8",
    ticks="i8",  # these are of the spell
    skips="i8",
    missing="f8",
)


@step
def _update(s: Any, tick: Any, fewest_skips: float) -> float:
    is_judged = s.learnt_from >= _WARM_UP and s.usual_skips < _USUAL_SKIPS
    if not s.shortfall:
        s.level, s.ticks, s.skips, s.missing = QUIET, 0, 0, 0.0
        s.began_index, s.began_time = tick.index, tick.time
        s.learnt_from = min(s.learnt_from + 1, _MEMORY)
        s.usual_skips += ((tick.skipped > 0) - s.usual_skips) / s.learnt_from
        if not (is_judged and tick.skipped):
            return 0.0
    s.ticks, s.skips, s.missing = s.ticks + 1, s.skips + (tick.skipped > 0), s.missing + tick.skipped
    allowed, most = (_MISSING, _MOST_SHORTFALL) if s.level == QUIET else (_STILL_MISSING, _SHORTFALL_TO_END)
    most /= min(max(tick.usual_tick_gap, 1e-3), 1.0)  # so that a hole is remembered for some minutes
    s.shortfall = min(max(s.shortfall + tick.skipped - allowed, 0.0), most)
    is_long = tick.time == NO_TIME or has_passed(s.began_time, tick.time, _SHORTEST)
    has_holes = s.skips >= _FEWEST_HOLES and has_passed(s.began_time, tick.time, _FOR_FEW_HOLES)
    if tick.skipped and ((s.skips >= fewest_skips and is_long) or has_holes):
        s.level = FIRING
    return float(s.shortfall)


class Skipped(FeedDetector):
    name = "skipped"
    skips = SILENCE
    state = _STATE
    update = _update
    limit = 15  # separate skips, as a single hole is an outage and over
    fires = "thin after at least {} gaps in seq that lose a quarter of the ticks"
    recovery = "The numbers in seq follow on again"

    def word(self, s: Any, tick: Any) -> Finding:
        sent = s.ticks + s.missing
        headline = f"Only {s.ticks:,} of the last {sent:,.0f} numbers in seq have come, where nearly all do as a rule"
        seconds = (float(tick["time"]) - float(s.began_time)) / SECOND
        seen, usual = (float(s.ticks / seconds), float(sent / seconds)) if seconds else (None, None)
        return Finding("thin", headline, resembles=("thin",), seen=seen, usual=usual)

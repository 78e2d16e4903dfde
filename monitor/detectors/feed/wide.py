"""`wide`: the spread is many times what is usual for the symbol at that time of day.

Healthy spreads reach 26 times the usual one for a hundred quotes on end. So the evidence is a cumulative sum, to which
a quote of 20 times adds nothing, one of 40 times or more adds 1, and an ordinary one takes 1 away.
"""

from typing import Any

from monitor.detectors.detector import FIRING, QUIET
from monitor.detectors.feed.base import FeedDetector, has_taken_time, state_with
from monitor.detectors.feed.one_sided import has_a_side_stuck
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import SET_ASIDE
from monitor.ticks.returns import MAY_BE_CLOSED

_WIDE, _STILL_WIDE = 20.0, 5.0  # usual spreads, before an alert and during one
_QUOTES_TO_END = 30.0

_STATE = state_with(evidence="f8", quotes="i8", spreads="f8", usual="f8")


@step
def _update(s: Any, tick: Any, limit: float) -> float:
    if tick.spread <= 0 or tick.price <= 0 or not tick.usual_spread or has_a_side_stuck(tick):
        return float(s.evidence)
    if not s.evidence:
        s.began_index, s.began_time, s.quotes, s.spreads = tick.index, tick.time, 0, 0.0
    spread = tick.spread / tick.price
    s.quotes += 1
    s.spreads += spread
    s.usual = tick.usual_spread if s.level == QUIET else s.usual  # so that a fault that lasts is never learnt
    times_wide = spread / s.usual / (_WIDE if s.level == QUIET else _STILL_WIDE)
    s.evidence = min(max(s.evidence + min(times_wide, 2.0) - 1, 0.0), limit if s.level == QUIET else _QUOTES_TO_END)
    if not s.evidence:
        s.level = QUIET
    elif s.evidence >= limit and has_taken_time(s.began_time, tick):
        s.level = FIRING
    return float(s.evidence)


class Wide(FeedDetector):
    name = "wide"
    skips = SET_ASIDE | MAY_BE_CLOSED
    state = _STATE
    update = _update
    limit = 70
    fires = "wide after at least {} quotes of over 20 times the usual spread"
    recovery = "The spread has narrowed again"

    def word(self, s: Any, tick: Any) -> Finding:
        seen, usual = 1e4 * float(s.spreads / s.quotes), 1e4 * float(s.usual)
        headline = f"The spread has been {seen:,.4g} bp over {s.quotes:,} quotes, against {usual:,.3g} bp as a rule"
        return Finding("wide", headline, resembles=("one_sided",), seen=seen, usual=usual)

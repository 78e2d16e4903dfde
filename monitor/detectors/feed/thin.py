"""`thin`: ticks come, but under an eighth as many as on a quiet day at that time.

The *shortfall* is a cumulative sum: an eighth of the ticks that were expected, less those that came. A spell lasts for
as long as that stays above zero. A smaller loss cannot be told from a quiet day by the rate. A lull comes on slowly and
a fault at once, so a spell must last three times as long unless it is also far below the rate just before it.
"""

from typing import Any

from monitor.detectors.detector import FIRING, QUIET
from monitor.detectors.feed.base import FeedDetector, state_with
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import LATE
from monitor.ticks.returns import MAY_BE_THE_BELL, SILENCE

_THIN, _STILL_THIN = 0.125, 0.3  # of the usual ticks, before an alert and during one
_SUDDEN, _TIMES_AS_LONG = 0.12, 3  # of the recent rate
_RECENT = 900.0  # seconds
_FEWEST_EXPECTED = 80.0
_LONGEST_GAP = 270.0  # seconds that any one gap counts for, as a single long one is a silence
_TICKS_TO_END = 30.0

_STATE = state_with(
    shortfall="f8",
    recent_rate="f8",  # as of the last tick before any spell
    seconds="f8",  # these are of the spell
    ticks="i8",
    expected="f8",
    began_at_bell="i8",
)


@step
def _update(s: Any, tick: Any, limit: float) -> float:
    seconds = min(tick.gap, _LONGEST_GAP)
    # During an episode, neither a closed market nor a habit that has fallen is a recovery.
    expected = seconds * max(tick.usual_rate, _STILL_THIN * s.expected / s.seconds if s.level == FIRING else 0.0)
    s.shortfall += expected * (_THIN if s.level == QUIET else _STILL_THIN) - 1
    if s.shortfall <= 0 or (s.level == QUIET and not tick.usual_rate):
        s.recent_rate += (s.ticks + 1 - s.recent_rate * min(s.seconds + tick.gap, _RECENT)) / _RECENT
        s.level, s.shortfall, s.seconds, s.ticks, s.expected = QUIET, 0.0, 0.0, 0, 0.0
        s.began_index, s.began_time, s.began_at_bell = tick.index, tick.time, tick.flags & MAY_BE_THE_BELL
        return 0.0
    if s.level == QUIET:
        s.seconds, s.ticks, s.expected = s.seconds + seconds, s.ticks + 1, s.expected + expected
    is_sudden = s.ticks < _SUDDEN * s.recent_rate * s.seconds
    if (
        s.seconds >= limit * (1 if is_sudden else _TIMES_AS_LONG)
        and s.expected >= _FEWEST_EXPECTED
        and not s.began_at_bell
    ):
        s.level = FIRING
    if s.level == FIRING:
        s.shortfall = min(s.shortfall, _TICKS_TO_END)
    return float(s.shortfall)


class Thin(FeedDetector):
    name = "thin"
    skips = LATE | SILENCE
    state = _STATE
    update = _update
    limit = 600
    fires = "thin after {} s at under an eighth of the usual rate"
    recovery = "Ticks are coming at their usual rate again"

    def word(self, s: Any, tick: Any) -> Finding:
        seen, usual = float(s.ticks / s.seconds), float(s.expected / s.seconds)
        headline = (
            f"Only {s.ticks:,} ticks have come where {s.expected:,.0f} are usual at this time: "
            f"{seen:.2g} a second, against {usual:,.3g}"
        )
        return Finding("thin", headline, resembles=("thin",), seen=seen, usual=usual)

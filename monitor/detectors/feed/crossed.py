"""`crossed`: the bid is at or above the ask, quote after quote.

The streak is the number of such quotes in a row. Feeds that merge several dealers have runs of dozens as a habit.
"""

from typing import Any

from monitor.detectors.detector import FIRING
from monitor.detectors.feed import streaks
from monitor.detectors.feed.base import has_taken_time
from monitor.detectors.feed.one_sided import has_a_side_stuck
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import IS_MID, LATE
from monitor.ticks.returns import MAY_BE_CLOSED, SILENCE

_NEVER_A_HABIT = 3  # times the floor, of quotes that are not merely locked
# The latest spread that was not positive, as a share of the price, and the run of those that were negative.
_STATE = streaks.state_with(spread="f8", crossed="i8")


@step
def _update(s: Any, tick: Any, rarity: streaks.Rarity) -> float:
    if tick.flags & IS_MID:
        streaks.count_tick(s, tick)
        if not tick.spread <= 0:
            streaks.end(s, rarity)
        elif not has_a_side_stuck(tick):
            s.spread = tick.spread / abs(tick.price) if tick.price else 0.0
            streaks.grow(s, tick, s.streak + 1, rarity)
        s.crossed = s.crossed + 1 if tick.spread < 0 and not has_a_side_stuck(tick) else 0
        if s.crossed >= _NEVER_A_HABIT * rarity.floor and has_taken_time(s.began_time, tick):
            s.level, s.short_streaks = FIRING, 0
    return float(s.streak)


class Crossed(streaks.StreakDetector):
    name = "crossed"
    skips = LATE | SILENCE | MAY_BE_CLOSED
    state = _STATE
    update = _update
    rarity = streaks.Rarity(times_record=2.2, breaks=20)
    limit = 100
    fires = "crossed after at least {} quotes"
    recovery = "The bid is below the ask again"

    def word(self, s: Any, tick: Any) -> Finding:
        seen, usual = 1e4 * float(s.spread), 1e4 * float(tick["usual_spread"])
        habit = "" if s.is_normal else f", against at most {max(s.record, s.earlier_record):,.0f} as a rule"
        headline = f"The bid has been at or above the ask for {s.streak:,.0f} quotes in a row{habit}"
        headline += f": the spread is {seen:.3g} bp" + f", and usually {usual:.3g} bp" * (usual > 0)
        return Finding("crossed", headline, resembles=("one_sided",), seen=seen, usual=usual)

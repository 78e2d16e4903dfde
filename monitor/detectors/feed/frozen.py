"""`frozen`: ticks keep coming, but the price does not move.

The streak is the number of ticks at one price. A freeze that begins at the same time of day as two recent ones is a
habit, as when a feed goes on after the close: it opens no episode unless it lasts much longer than those did.
"""

from typing import Any

import numpy as np

from monitor.detectors.detector import FIRING, HOLDING, QUIET, DetectorInput, Signal
from monitor.detectors.feed import streaks
from monitor.detectors.feed.streaks import Rarity, StreakDetector, break_streak, count_tick, grow_streak, has_passed
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import IS_RETURN
from monitor.ticks.times import DAY, NO_TIME, SECOND

_REMEMBERED = 8  # freezes: a few days of them, where there is one at the open, one at lunch and one at the close
_REMEMBERED_FOR = 10 * DAY
_SAME_TIME = 300 * SECOND

_STATE = np.dtype(
    [
        *streaks.FIELDS,
        ("is_habit", "i8"),  # of the present freeze
        ("freezes", "i8"),
        ("freeze_times", "i8", (_REMEMBERED,)),  # rings of when the latest began, and of their lengths
        ("freeze_ticks", "f8", (_REMEMBERED,)),
    ]
)


@step
def _daily_habit(s: Any) -> float:
    """The longest of the recent freezes that began at this one's time of day, or 0 unless there are two."""
    matches, longest = 0, 0.0
    for i in range(min(s.freezes, _REMEMBERED)):
        then = s.freeze_times[i]
        is_recent = has_passed(then, s.began_time, DAY // 2) and not has_passed(then, s.began_time, _REMEMBERED_FOR)
        if is_recent and (s.began_time - then + _SAME_TIME) % DAY <= 2 * _SAME_TIME:
            matches += 1
            longest = max(longest, s.freeze_ticks[i])
    return longest if matches >= 2 else 0.0


@step
def _update(s: Any, tick: Any, rarity: Rarity) -> float:
    count_tick(s, tick)
    if tick.change:
        was_on = s.level != QUIET
        break_streak(s, rarity)
        if was_on and s.level == QUIET:
            s.is_habit = 0
            if s.began_time != NO_TIME:
                s.freeze_times[s.freezes % _REMEMBERED] = s.began_time
                s.freeze_ticks[s.freezes % _REMEMBERED] = s.ticks - s.began_tick
                s.freezes += 1
    elif s.moves:  # a price that has never moved has no habits
        may_be_habit = s.level == QUIET or s.is_habit
        grow_streak(s, tick, s.streak + 1, rarity)
        if s.level == FIRING and may_be_habit:
            s.is_habit = s.ticks - s.began_tick <= rarity.times_record * _daily_habit(s)
            if s.is_habit:
                s.level = HOLDING
    return float(s.streak)


class Frozen(StreakDetector):
    name = "frozen"
    state = _STATE
    update = _update
    rarity = Rarity(floor=60, times_record=3, breaks=4)
    unit = "ticks"
    recovery = "The price is moving again"

    def explain(self, signal: Signal, scene: DetectorInput) -> Finding:
        s, tick = signal.state, scene.ticks[signal.row]
        what = (
            "The returns have been 0" if tick["flags"] & IS_RETURN else f"The price has stood at {tick['price']:.10g}"
        )
        usual = max(s.record, s.earlier_record)
        headline = f"{what} for {s.streak:,.0f} ticks in a row, against at most {usual:,.0f} as a rule"
        note = "A halt, a peg, or a closed market with no hours set looks the same"
        return Finding("frozen", headline, streaks.start_of(signal), note=note)

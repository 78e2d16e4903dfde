"""`crossed`: the bid is at or above the ask, quote after quote.

The streak is the number of such quotes in a row. Feeds that merge several dealers have runs of dozens as a habit.
"""

from typing import Any

import numpy as np

from monitor.detectors.detector import DetectorInput, Signal
from monitor.detectors.feed import streaks
from monitor.detectors.feed.base import start_of
from monitor.detectors.feed.one_sided import has_a_side_stuck
from monitor.detectors.feed.streaks import Rarity, StreakDetector, break_streak, count_tick, grow_streak
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import IS_MID, LATE
from monitor.ticks.returns import MAY_BE_CLOSED, SILENCE


@step
def _update(s: Any, tick: Any, rarity: Rarity) -> float:
    if tick.flags & IS_MID:
        count_tick(s, tick)
        if not tick.spread <= 0:
            break_streak(s, rarity)
        elif not has_a_side_stuck(tick):
            s.spread = tick.spread / abs(tick.price) if tick.price else 0.0
            grow_streak(s, tick, s.streak + 1, rarity)
    return float(s.streak)


class Crossed(StreakDetector):
    name = "crossed"
    skips = LATE | SILENCE | MAY_BE_CLOSED
    state = np.dtype([*streaks.FIELDS, ("spread", "f8")])  # the latest that was crossed, as a share of the price
    update = _update
    rarity = Rarity(times_record=2.2, breaks=20)
    limit = 100
    fires = "crossed after at least {} quotes"
    recovery = "The bid is below the ask again"

    def explain(self, signal: Signal, scene: DetectorInput) -> Finding:
        s, tick = signal.state, scene.ticks[signal.row]
        seen, usual = 1e4 * float(s.spread), 1e4 * float(tick["usual_spread"])
        headline = (
            f"The bid has been at or above the ask for {s.streak:,.0f} quotes in a row, against at most "
            f"{max(s.record, s.earlier_record):,.0f} as a rule: the spread is {seen:.3g} bp, and usually {usual:.3g} bp"
        )
        return Finding("crossed", headline, start_of(signal), resembles=("one_sided",), seen=seen, usual=usual)

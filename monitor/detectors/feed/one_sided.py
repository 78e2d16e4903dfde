"""`one_sided`: one side of the quote stands, or is empty, while the other moves.

The streak is the number of moves in a row of one side alone. A side that flickers makes long ones, so a streak counts
only once that side has ranged over half a usual spread, and half as far as a random walk of its steps would.
"""

import math
from typing import Any

from monitor.detectors.feed import streaks
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import IS_MID, LATE
from monitor.ticks.returns import MAY_BE_CLOSED, SILENCE
from monitor.ticks.times import SECOND

_SUSPECT = 5  # moves of one side alone
_STEPS, _OF_THE_ROOT = 5.0, 0.8  # a random walk of n steps ranges over about 1.6 √n, and flicker over a few

_STATE = streaks.state_with(lone_moves="i8", narrowest="f8", widest="f8", spread="f8", path="f8")


@step
def has_a_side_stuck(tick: Any) -> bool:
    """Tell whether an odd spread is better put down to a side that stands, which is this detector's to report."""
    return bool(abs(tick.lone_moves) >= _SUSPECT)


@step
def _update(s: Any, tick: Any, rarity: streaks.Rarity) -> float:
    if not tick.flags & IS_MID:
        return float(s.streak)
    streaks.count_tick(s, tick)
    if abs(tick.lone_moves) <= 1 and (tick.change or tick.lone_moves != s.lone_moves):
        streaks.end(s, rarity)
        s.narrowest, s.widest, s.path = tick.spread, tick.spread, 0.0
    elif tick.lone_moves != s.lone_moves:
        s.narrowest, s.widest = min(s.narrowest, tick.spread), max(s.widest, tick.spread)
        s.path += abs(tick.spread - s.spread)
        steps = max(_STEPS, _OF_THE_ROOT * math.sqrt(abs(tick.lone_moves)))
        least = max(tick.usual_spread * abs(tick.price) / 2, steps * s.path / (abs(tick.lone_moves) - 1))
        has_ranged = math.isnan(s.path) or s.widest - s.narrowest >= least
        streaks.grow(s, tick, abs(tick.lone_moves) if has_ranged else 1, rarity)
    s.lone_moves, s.spread = tick.lone_moves, tick.spread
    return float(s.streak)


class OneSided(streaks.StreakDetector):
    name = "one_sided"
    skips = LATE | SILENCE | MAY_BE_CLOSED
    state = _STATE
    update = _update
    rarity = streaks.Rarity(times_record=2.2, breaks=4)
    limit = 40
    fires = "one_sided after at least {} moves of one side"
    recovery = "Both sides are moving again"

    def word(self, s: Any, tick: Any) -> Finding:
        standing, moving = ("ask", "bid") if s.lone_moves > 0 else ("bid", "ask")
        what = "been empty" if math.isnan(tick["spread"]) else "stood"
        usual = float(max(s.record, s.earlier_record, 1))
        headline = f"The {standing} has {what} through {s.streak:,.0f} moves of the {moving}"
        headline += f", against at most {usual:,.0f} as a rule"
        seconds = (float(tick["time"]) - float(s.began_time)) / SECOND
        return Finding("one_sided", headline, seen=seconds, usual=seconds * usual / float(s.streak))

"""`repeated`: each price is sent several times, or the feed is sampled and held.

The price can then move only on every kth tick. The streak is the number of moves in a row whose distances in ticks have
a common divisor. At most about half of a market's distances are even, so each such move halves the chance.
"""

import math
from typing import Any

from monitor.detectors.feed import streaks
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step

_STATE = streaks.state_with(last_move="i8", divisor="i8")


@step
def _update(s: Any, tick: Any, rarity: streaks.Rarity) -> float:
    streaks.count_tick(s, tick)
    streaks.accept_if_lasting(s, tick)
    if tick.change:
        distance = s.ticks - s.last_move
        s.last_move = s.ticks
        s.divisor = math.gcd(s.divisor, distance) if s.divisor > 1 and distance > 1 else 1
        if s.divisor == 1:
            streaks.end(s, rarity)
            s.divisor = distance
        if s.divisor > 1:
            streaks.grow(s, tick, s.streak + 1, rarity)
    return float(s.streak)


class Repeated(streaks.StreakDetector):
    name = "repeated"
    state = _STATE
    update = _update
    rarity = streaks.Rarity(times_record=2.2, breaks=8, travel=0.5)
    limit = 26
    fires = "repeated after at least {} moves"
    recovery = "Prices are no longer repeated"

    def word(self, s: Any, tick: Any) -> Finding:
        headline = (
            f"Each price comes {s.divisor} times, or a multiple of that: "
            f"so it was with all of the last {s.streak:,.0f} prices, over {streaks.ticks_in(s):,} ticks"
        )
        note = "Ticks may be sent more than once, or the feed may be throttled"
        return Finding("repeated", headline, note=note, resembles=("interpolated", "replayed"))

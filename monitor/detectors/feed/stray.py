"""`stray`: prices that belong elsewhere are mixed in with the symbol's own.

A *spike* is a jump from which the price soon comes straight back. It is stray if it is many usual moves high, and also
well above the symbol's highest ordinary spike, since bad prints are normal on some tapes. The streak is the number of
stray spikes with no long pause between them. Heights are relative to the price, so a change of units changes none.
"""

import math
from typing import Any

from monitor.detectors.detector import QUIET
from monitor.detectors.feed import streaks
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import IS_RETURN

_JUMP = 8.0  # usual moves: the lowest spike that is noted at all
_STRAY = 25.0  # and the lowest that can be stray
_ABOVE_ORDINARY = 3.0
_BACK_WITHIN = 0.15  # of the jump. A market that overshoots and recovers seldom comes back so exactly
LONGEST_SPIKE = 20  # ticks, after which the price has simply moved
_FIRST_MOVES = 20  # none of which is taken for a jump
_FIRST_TICKS = 1500  # in which every spike is taken for ordinary
_STEP_EVERY = 5000  # ticks. After those, the lowest stray rises by at most a half in so many
_MOVE_MEMORY = 200
_ORDINARY_FADING = 1e-5  # at each tick, so that the highest ordinary spike is about that of the last 100,000
# The streak breaks after this many of its own mean pauses, within these bounds in ticks.
_PAUSES, _SHORTEST_PAUSE, _LONGEST_PAUSE = 10, 200, 1000

_STATE = streaks.state_with(
    anchor="f8",  # the last price that was not part of a spike
    away_for="i8",
    away_price="f8",  # the first of the spike
    jump="f8",
    usual_move="f8",
    ordinary_spike="f8",
    most_learnt="f8",  # that the ordinary spike may rise to in this step
    last_step="i8",
    last_stray="i8",  # its tick
    highest_stray="f8",  # of the streak
)


@step
def _distance(tick: Any, anchor: float) -> float:
    change = abs(tick.price - anchor)
    if tick.flags & IS_RETURN or not change:
        return float(change)
    return float(change / max(abs(tick.price), abs(anchor)))


@step
def _learn_move(s: Any, tick: Any) -> None:
    if tick.change:
        size = _distance(tick, tick.price - tick.change)
        size = min(size, _JUMP * s.usual_move) if s.usual_move else size
        s.usual_move += (size - s.usual_move) / min(s.moves, _MOVE_MEMORY)


@step
def _spike_ended(s: Any, tick: Any) -> bool:
    """Follow the price, and give whether this tick has come back from a spike. Its two jumps are no usual moves."""
    distance = _distance(tick, s.anchor) if s.ticks > 1 else 0.0
    if not s.away_for and distance > _JUMP * s.usual_move and s.moves > _FIRST_MOVES:
        s.away_for, s.away_price, s.jump = 1, tick.price, distance
        return False
    is_back = s.away_for > 0 and distance < _BACK_WITHIN * s.jump
    has_jumped_back = is_back and _distance(tick, tick.price - tick.change) > s.jump / 2
    if not has_jumped_back:
        _learn_move(s, tick)
    if s.away_for and not is_back and s.away_for < LONGEST_SPIKE:
        s.away_for += 1
    else:
        s.away_for, s.anchor = 0, tick.price
    return bool(has_jumped_back)


@step
def _lowest_stray(s: Any) -> float:
    return float(max(_STRAY * s.usual_move, _ABOVE_ORDINARY * s.ordinary_spike))


@step
def _learn_spike(s: Any, height: float) -> None:
    """Raise the ordinary spike, by steps, so that no wild print or run of low strays hides all that follow."""
    if s.ticks <= _FIRST_TICKS:
        s.most_learnt = _lowest_stray(s)
    elif s.ticks - s.last_step >= _STEP_EVERY:
        s.most_learnt, s.last_step = _lowest_stray(s) / 2, s.ticks
    s.ordinary_spike = max(s.ordinary_spike, min(height, s.most_learnt))


@step
def _end_streak_after_a_pause(s: Any, rarity: streaks.Rarity) -> None:
    """End a streak that has paused. Spikes that were too few to fire, or only just high, are taken for ordinary."""
    mean_pause = (s.last_stray - s.began_tick) / s.streak if s.level != QUIET else math.inf
    if s.ticks - s.last_stray > min(max(_PAUSES * mean_pause, _SHORTEST_PAUSE), _LONGEST_PAUSE):
        if s.level == QUIET:
            s.ordinary_spike = max(s.ordinary_spike, min(s.highest_stray, _lowest_stray(s)))
        elif s.highest_stray < _ABOVE_ORDINARY * _lowest_stray(s):
            _learn_spike(s, s.highest_stray)
        s.highest_stray = 0.0
        streaks.end(s, rarity)


@step
def _update(s: Any, tick: Any, rarity: streaks.Rarity) -> float:
    streaks.count_tick(s, tick)
    s.ordinary_spike *= 1 - _ORDINARY_FADING
    if s.streak:
        _end_streak_after_a_pause(s, rarity)
    if _spike_ended(s, tick):
        if s.jump > _lowest_stray(s) and s.ticks > _FIRST_TICKS:
            s.last_stray = s.ticks
            s.highest_stray = max(s.highest_stray, s.jump)
            streaks.grow(s, tick, s.streak + 1, rarity)
        elif s.level == QUIET:
            _learn_spike(s, s.jump)
    return float(s.streak)


class Stray(streaks.StreakDetector):
    name = "stray"
    state = _STATE
    update = _update
    rarity = streaks.Rarity(times_record=2.2, breaks=0)
    limit = 4.5
    fires = "stray after at least {} spikes"
    recovery = "No more stray prices have come"

    def word(self, s: Any, tick: Any) -> Finding:
        latest = (
            f"by {s.jump:.3g}" if tick["flags"] & IS_RETURN else f"to {s.away_price:.10g} from {tick['price']:.10g}"
        )
        headline = (
            f"The price has jumped away and straight back {s.streak:,.0f} times in {streaks.ticks_in(s):,} ticks, "
            f"most lately {latest}, which is {s.jump / s.usual_move:,.0f} usual moves"
        )
        return Finding("stray", headline, note="Another instrument's ticks may be mixed in")

"""`rescaled`: the price is suddenly a multiple of itself, as after a change of units or an unadjusted split.

The *offset* is the sum of the logarithms of the latest jumps that are far beyond the symbol's usual move. When it has
held for a few ticks, and is a round ratio or more than any market moves, the *scale* has changed, and it fires. Any
other jump is a crash or a gap, and so is one that has faded, or that leaves a price of a few ticks.
The episode ends when the scale is undone, changes again, or has lasted.
"""

import math
from typing import Any

import numpy as np

from monitor.detectors.detector import FIRING, QUIET, Signal
from monitor.detectors.feed.base import FeedDetector, has_passed, state_with
from monitor.detectors.findings import ANOTHER_FAULT, Ending, Finding
from monitor.jit.compiled import step
from monitor.ticks import IS_RETURN
from monitor.ticks.returns import AFTER_NIGHT
from monitor.ticks.times import DAY

_SMALLEST_JUMP = math.log(1.25)
_JUMP_IN_USUAL_MOVES = 12.0  # so a penny stock may double from one tick to the next
_WARM_UP = 30  # moves
_MOVE_MEMORY = 200
_HOLDS_FOR = 25  # ticks, which is longer than the spikes that `stray` looks for
_UNITS_HOLD_FOR = 3  # for a power of ten, which no market makes
_FEWEST_TICKS = 50  # price ticks, in the new price
_STUB = 0.2  # of the price: the middle of a quote with such a spread is no price
_MOVES_IN_A_NIGHT = 100  # at most, as a measure of how far a price may gap
_RATIOS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20])  # of common splits
_BEYOND_ANY_RISE, _BEYOND_ANY_FALL = math.log(5), math.log(20)
# The market moves too while the scale does: by a few usual moves, and more if a night has passed.
_SLACK_IN_USUAL_MOVES, _LEAST_SLACK, _NIGHT_SLACK, _MOST_SLACK = 4.0, 0.005, 0.02, 0.08
# Markets do fall by a third. So 3-for-2 is believed only of a symbol calm enough for the ratio to be nearly exact.
_SLACK_UNDER_TWO, _CALM = 0.04, 0.105
_UNDONE = 0.25  # of the scale may be left, since the market can gap at the same time
_LASTING_TICKS, _LASTING_TIME = 10_000, 60 * DAY

_STATE = state_with(
    price="f8",
    time="i8",
    moves="i8",
    usual_move="f8",
    session_moves="i8",
    smallest_change="f8",  # since the last jump, or else the last before it
    has_changed="i8",  # since that jump
    offset="f8",
    scale="f8",  # its logarithm, or 0 if it is the usual one
    step="f8",  # the offset that last changed it
    slack="f8",  # by how much the offset may be off a round ratio
    held_for="i8",  # ticks since the last jump
    lasted="i8",  # and since the alert
    price_before="f8",
    price_after="f8",
)


@step
def _round_ratio(offset: float, slack: float) -> float:
    """Give the power of ten or the common split that is within `slack` of the offset, of either sign; or else 0."""
    size, is_calm, slack = abs(offset), slack < _CALM, min(slack, _MOST_SLACK)
    power = 10.0 ** round(size / math.log(10))
    if power > 1 and abs(size - math.log(power)) <= slack:
        return float(power)
    nearest = _RATIOS[0]
    for ratio in _RATIOS:
        if abs(size - math.log(ratio)) < abs(size - math.log(nearest)):
            nearest = ratio
    if nearest < 2:
        slack = min(slack, _SLACK_UNDER_TWO) if is_calm else 0.0
    return float(nearest) if abs(size - math.log(nearest)) <= slack else 0.0


@step
def _take_move(s: Any, tick: Any) -> None:
    change = abs(tick.price - s.price)
    size = change / min(tick.price, s.price)  # which is the logarithm's size, for all but jumps
    largest_usual = _JUMP_IN_USUAL_MOVES * s.usual_move
    if s.moves >= _WARM_UP and size > _SMALLEST_JUMP:
        jump = math.log(tick.price / s.price)
        night = math.sqrt(min(max(s.session_moves, 1), _MOVES_IN_A_NIGHT)) if tick.flags & AFTER_NIGHT else 1.0
        if abs(jump) > max(_SMALLEST_JUMP, night * largest_usual):
            if not s.offset:
                s.began_index, s.began_time = tick.index, tick.time
                s.price_before = s.price
            s.price_after = tick.price
            s.offset += jump
            s.held_for = s.has_changed = 0
            slack = _NIGHT_SLACK if tick.flags & AFTER_NIGHT else _LEAST_SLACK
            s.slack = slack + _SLACK_IN_USUAL_MOVES * s.usual_move
            return
    s.moves += 1
    s.session_moves += 1
    s.smallest_change, s.has_changed = min(s.smallest_change, change) if s.offset and s.has_changed else change, 1
    s.usual_move += ((min(size, largest_usual) if s.usual_move else size) - s.usual_move) / min(s.moves, _MOVE_MEMORY)


@step
def _is_a_scale(s: Any) -> bool:
    if abs(math.log(s.price / s.price_before) - s.offset) > abs(s.offset) / 2:  # it has faded
        return False
    if s.price < _FEWEST_TICKS * s.smallest_change and _round_ratio(s.offset, s.slack) < 100:
        return False
    if not -_BEYOND_ANY_FALL < s.offset < _BEYOND_ANY_RISE:
        return True
    is_one_step = abs(math.log(s.price_after / s.price_before) - s.offset) <= _MOST_SLACK  # and not a wild month
    return bool(is_one_step and _round_ratio(s.offset, s.slack) > 0)


@step
def _undoes_the_scale(s: Any) -> bool:
    return bool(s.scale and abs(s.scale + s.offset) < max(_SMALLEST_JUMP, _UNDONE * abs(s.scale)))


@step
def _is_a_change_of_units(s: Any) -> bool:
    ratio = _round_ratio(s.offset, s.slack)
    return bool((ratio == 10 or ratio >= 100) and (_undoes_the_scale(s) or _is_a_scale(s)))


@step
def _settle_offset(s: Any) -> None:
    """Make the offset part of the scale, or drop it. A new scale ends any episode, and fires at the next tick."""
    if _undoes_the_scale(s):
        s.level, s.scale = QUIET, 0.0
    elif _is_a_scale(s):
        s.level, s.lasted = QUIET, 0
        s.scale += s.offset
        s.step = s.offset
    s.offset = 0.0


@step
def _update(s: Any, tick: Any, settings: float) -> float:
    if tick.flags & IS_RETURN or tick.price <= 0 or tick.spread > _STUB * tick.price:
        return 0.0
    if s.scale:
        s.level = FIRING
        s.lasted += 1
        if s.lasted >= _LASTING_TICKS or (s.lasted >= _HOLDS_FOR and has_passed(s.began_time, s.time, _LASTING_TIME)):
            s.level, s.scale, s.lasted = QUIET, 0.0, _LASTING_TICKS
    if s.price and tick.change and tick.price != s.price:
        _take_move(s, tick)
    if tick.flags & AFTER_NIGHT:
        s.session_moves = 0
    s.price, s.time = tick.price, tick.time
    s.held_for += 1
    if s.offset and (s.held_for == _HOLDS_FOR or (s.held_for >= _UNITS_HOLD_FOR and _is_a_change_of_units(s))):
        _settle_offset(s)
    return float(s.scale)


class Rescaled(FeedDetector):
    name = "rescaled"
    state = _STATE
    update = _update
    fires = "rescaled after 25 ticks, or 3 for a power of ten"

    def word(self, s: Any, tick: Any) -> Finding:
        ratio = _round_ratio(float(s.step), float(s.slack))
        times = f"{ratio or math.exp(abs(s.step)):,.{3 if not ratio else 10}g}"
        headline = (
            f"The price has been {'multiplied' if s.step > 0 else 'divided'} by {'' if ratio else 'about '}{times}: "
            f"it went from {s.price_before:.10g} to {s.price_after:.10g}, and has stayed there for {s.held_for} ticks"
        )
        note = "Its units may have changed"
        if 0 < ratio <= _RATIOS[-1]:
            new, old = (3, 2) if ratio == 1.5 else (round(ratio), 1)
            split = f"{new}-for-{old} split" if s.step < 0 else f"{old}-for-{new} reverse split"
            note = f"A {split} that has not been adjusted for would do this" + ", and so would a change of units" * (
                ratio == 10
            )
        return Finding("rescaled", headline, note=note)

    def conclude(self, signal: Signal) -> Ending:
        if signal.state.scale:
            return ANOTHER_FAULT
        if signal.state.lasted >= _LASTING_TICKS:
            return Ending("new_normal", "The new scale has lasted, and is now taken for normal")
        return Ending("faded", "The price is back at its old scale, so it was a change of units and no split")

"""`interpolated`: the prices lie on straight lines between a few real ones.

A *bend* is a tick at which the price turns round, or at which its change differs from the last by more than rounding
could make it. A market's bends often come right after each other. On lines through every kth price they are at least
k / 2 ticks apart, whether or not the lines are rounded to a grid.

So for each of a few spacings there is a run of bends that are all at least that far apart. Each bend adds −log p to it,
where p is the share of the symbol's bends that usually are. The streak is the largest of these log-likelihood ratios.
A line that is not rounded tells more: it takes three or more equal steps that are smaller than any the market makes.
"""

import math
from typing import Any

import numpy as np

from monitor.detectors.detector import QUIET
from monitor.detectors.feed import streaks
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import IS_RETURN

_SPACINGS = np.array([2, 3, 4, 6, 8, 14])
_MEMORY = 5000  # bends
_RAREST = 0.02  # the least that p is taken to be, so that a few bends are never enough
# Rounding is taken to be of a small move's size: this quantile of the moves. On a coarse grid that is one price tick.
_SMALL = 0.1
_SMALL_STEP = 0.02  # by how much its estimate moves at a time
_UNDER_THE_GRID = 0.6  # small moves
_EQUAL = 1e-3  # as a share of a step, which allows for prices that are written with few digits
_EQUAL_STEP = -math.log(_RAREST)  # what each such step adds
_ROUNDING = 1.5  # small moves: more than one price tick, and less than two

_STATE = streaks.state_with(
    change="f8",  # the latest
    direction="f8",  # of the line since the last bend: -1, 1, or 0 while it has not moved
    equal_steps="i8",  # in a row, after the first
    small_move="f8",  # as a share of the price, so that a change of units does not upset it
    last_bend="i8",
    bends="i8",
    shares=("f8", len(_SPACINGS)),
    ratios=("f8", len(_SPACINGS)),
    run_bends=("i8", len(_SPACINGS)),  # how many bends each run has, and the tick at which it began
    run_began=("i8", len(_SPACINGS)),
)


@step
def _is_bend(s: Any, change: float, small_move: float) -> bool:
    is_bend = change * s.direction < 0 or abs(change - s.change) > _ROUNDING * small_move
    if change or is_bend:
        s.direction = np.sign(change)
    s.change = change
    return bool(is_bend)


@step
def _learn_small_move(s: Any, size: float) -> None:
    """Update the size of a small move: a running quantile, which takes long strides at first."""
    stride = max(_SMALL_STEP, 1 / (1 + s.moves / 20))
    if not s.small_move:
        s.small_move = size
    elif size < s.small_move:
        s.small_move = max(s.small_move / (1 + stride * (1 - _SMALL)), size)
    else:
        s.small_move = min(s.small_move * (1 + stride * _SMALL), size)


@step
def _weigh_bend(s: Any, spacing: int) -> float:
    """Add a bend to each run that it is far enough apart for, end the others, and give the largest ratio."""
    largest = 0.0
    for i in range(len(_SPACINGS)):
        if spacing >= _SPACINGS[i]:
            s.ratios[i] -= math.log(max(s.shares[i], _RAREST))
            s.run_bends[i] += 1
        else:
            s.ratios[i], s.run_bends[i], s.run_began[i] = 0.0, 0, s.ticks
        largest = max(largest, s.ratios[i])
    return largest


@step
def _learn_spacing(s: Any, spacing: int) -> None:
    s.bends += 1
    rate = 1 / min(s.bends, _MEMORY)
    for i in range(len(_SPACINGS)):
        s.shares[i] += rate * ((spacing >= _SPACINGS[i]) - s.shares[i])


@step
def _update(s: Any, tick: Any, rarity: streaks.Rarity) -> float:
    streaks.count_tick(s, tick)
    size, scale = abs(tick.change), 1.0 if tick.flags & IS_RETURN or tick.price <= 0 else tick.price
    s.equal_steps = s.equal_steps + 1 if abs(tick.change - s.change) < _EQUAL * size else 0
    if s.equal_steps >= 2 and size < _UNDER_THE_GRID * s.small_move * scale:
        for i in range(len(_SPACINGS)):
            s.ratios[i] += _EQUAL_STEP
        streaks.grow(s, tick, max(s.streak, s.ratios[0]), rarity)
    if _is_bend(s, tick.change, s.small_move * scale):
        spacing = s.ticks - s.last_bend
        s.last_bend = s.ticks
        if s.level == QUIET:
            _learn_spacing(s, spacing)
        ratio = _weigh_bend(s, spacing)
        if spacing < _SPACINGS[0]:
            streaks.end(s, rarity)
        elif ratio > s.streak:
            streaks.grow(s, tick, ratio, rarity)
    if size and s.level == QUIET:
        _learn_small_move(s, size / scale)
    return float(s.streak)


class Interpolated(streaks.StreakDetector):
    name = "interpolated"
    state = _STATE
    update = _update
    rarity = streaks.Rarity(times_record=2.2, breaks=8, travel=0.5)
    limit = 36
    fires = "interpolated after at least {} nats of evidence"
    recovery = "The prices no longer lie on straight lines"

    def word(self, s: Any, tick: Any) -> Finding:
        best = int(s.ratios.argmax())
        ticks, bends = s.ticks - s.run_began[best], s.run_bends[best]
        headline = (
            f"The prices lie on straight lines: their {bends:,} bends in {ticks:,} ticks were all {_SPACINGS[best]} "
            f"or more ticks apart, as only {s.shares[best]:.0%} of bends usually are"
        )
        note = "Missing prices may have been filled in"
        return Finding("interpolated", headline, note=note, resembles=("repeated", "replayed"))

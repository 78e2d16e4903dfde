"""Infers the tick size from recent price changes, so that it follows splits and changes of rule."""

import numpy as np

from monitor.core.arrays import Floats
from monitor.jit.compiled import step

REMEMBERED = 64
_FEWEST = 4
_REVIEW_EVERY = 32
_SLACK = 0.02  # of a tick: prices that went through single precision are a little off the grid


@step
def _fits(changes: Floats, count: int, tick: float) -> bool:
    """Whether nine in ten changes are whole numbers of ticks. The rest may be trades inside the spread."""
    misses = 0
    for i in range(count):
        steps = changes[i] / tick
        misses += not ((steps > 0.5) & (steps < 1e6) & (abs(steps - np.rint(steps)) <= _SLACK))  # with no branches
        if misses > count // 10:
            return False
    return True


@step
def infer_tick(changes: Floats, seen: int, tick: float) -> float:
    """The largest step that fits the ring of nonzero `changes`, or 0 if they lie on no grid."""
    if seen < _FEWEST or (seen > _REVIEW_EVERY and seen % _REVIEW_EVERY):
        return tick
    count = min(seen, REMEMBERED)
    best = tick if tick > 0 and _fits(changes, count, tick) else 0.0
    for i in range(count):
        if changes[i] > 1.5 * best and _fits(changes, count, changes[i]):
            best = changes[i]
    return best

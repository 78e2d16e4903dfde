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
    """Tell whether nine in ten changes are whole numbers of ticks. The rest may be trades inside the spread."""
    misses, per_tick = 0, 1 / tick
    for i in range(count):
        steps = changes[i] * per_tick
        misses += not ((steps > 0.5) & (steps < 1e6) & (abs(steps - np.rint(steps)) <= _SLACK))  # with no branches
        if misses > count // 10:
            return False
    return True


@step
def infer_tick(changes: Floats, seen: int, tick: float) -> float:
    """Find the largest step that fits the ring of nonzero `changes`, or give 0 if they lie on no grid."""
    if seen < _FEWEST or (seen > _REVIEW_EVERY and seen % _REVIEW_EVERY):
        return tick
    count = min(seen, REMEMBERED)
    best = tick if tick > 0 and _fits(changes, count, tick) else 0.0
    too_large = np.inf  # a step that over a tenth of the changes fall short of, as they must of any larger one
    for size in changes[:count]:
        if (1.5 * best < size) & (size < too_large):
            shorter = 0
            for i in range(count):
                shorter += changes[i] < size * (1 - 2 * _SLACK)
            if shorter > count // 10:
                too_large = size
            elif _fits(changes, count, size):
                best = size
    return float(best)

"""How strong an effect is, and when it began, given that an alert has just picked it out.

The stretch that looks strongest overstates the effect, and so does the moment at which a detector fires. A posterior
over both the strength and the start does not: it weighs every start, and a stopping rule leaves it unchanged.
"""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats

_STRENGTHS = np.r_[np.arange(0.01, 0.3, 0.005), np.arange(0.3, 0.995, 0.01)]
_BLOCK = 10
# Before the evidence, a weak effect is somewhat likelier than a strong one, down to those too weak ever to be found.
_PRIOR = np.gradient(_STRENGTHS) * _STRENGTHS**-0.75 * np.minimum(_STRENGTHS / 0.035, 1) ** 4
# An effect may be older than the returns at hand. The weaker it is the longer it takes to be found, and so the more
# starts there are that it could have had unseen.
_UNSEEN_STARTS = np.minimum(8 / _STRENGTHS**2, 4000)
_CLEAR_START = 0.8


class Estimate(NamedTuple):
    median: float
    low: float  # of a 90% interval
    high: float
    shrinkage: float  # the median over the plain estimate from the same stretch
    length: int
    has_start: bool


def estimate(cue: Floats, outcome: Floats) -> Estimate:
    """Estimate the positive correlation between two standardised series, and its start, before which it is 0."""
    x, y = cue[::-1], outcome[::-1]
    ends = np.r_[np.arange(_BLOCK, len(x), _BLOCK), len(x)]
    xy, xx, yy = (np.cumsum(each)[ends - 1] for each in (x * y, x * x, y * y))
    # Each stretch is scaled by itself, or a fall in volatility would pass for a closer fit.
    r, plain = _STRENGTHS[:, None], xy / np.sqrt(np.maximum(xx * yy, 1e-18))
    logs = -ends / 2 * (np.log1p(-r * r) + (1 - 2 * r * plain + r * r) / (1 - r * r) - 1)
    # Where volatility clusters, products vary more than the normal likelihood assumes, and so tell less.
    slope = xy[-1] / (xx[-1] or 1)
    errors = np.square(y - slope * x)
    logs /= max(1.0, float(np.mean(x * x * errors) / (np.mean(x * x) * np.mean(errors) or 1)))
    weights = np.exp(logs - logs.max()) * _PRIOR[:, None] * _BLOCK
    weights[:, -1] *= 1 + _UNSEEN_STARTS / _BLOCK

    by_start, by_strength = (np.cumsum(weights.sum(axis=axis)) / weights.sum() for axis in (0, 1))
    low, median, high = np.interp([0.05, 0.5, 0.95], by_strength, _STRENGTHS + np.gradient(_STRENGTHS) / 2).tolist()
    has_start = len(ends) > 1 and by_start[int(0.95 * (len(ends) - 1)) - 1] >= _CLEAR_START
    place = int(np.searchsorted(by_start, 0.5)) if has_start else -1
    shrinkage = min(median / plain[place], 1.0) if plain[place] > 0 else 1.0
    return Estimate(median, low, high, float(shrinkage), int(ends[place]), bool(has_start))

"""Estimates autocorrelations and variance ratios, which can be compared between symbols, with 95% intervals.

An autocorrelation, and a variance ratio less 1, are both weighted sums of autocorrelations:

    θ = Σₜ x[t]·Σⱼ w[j]·x[t + j] / Σₜ x[t]²

Its variance comes from leaving out one block of returns at a time (Künsch, "The Jackknife and the Bootstrap for
General Stationary Observations"). That assumes neither a steady volatility nor that θ is 0, as a test's variance does.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.jit.compiled import kernel
from monitor.stats.samples import Centred

EFFECT_FIELDS = ("effect", "effect_low", "effect_high")

_FEWEST_BLOCKS = 5
# With 3, a normal's kurtosis, the degrees of freedom are Satterthwaite's. Intervals are then too wide where most
# returns are zero, since a block that raises the estimate raises its variance. benchmarks/sizes.py checks this.
_USUAL_KURTOSIS = 5
_LOG_T = (0.0259421, -0.1427382, 0.2836657, -0.1647088, -0.1955885, 0.1437648, 0.7085033, 1.2103234, 0.6729265)


class Effects(NamedTuple):
    """For each sample."""

    estimates: Floats
    lows: Floats
    highs: Floats


@kernel
def t_quantile(degrees: float) -> float:
    """Give the 97.5% point of Student's t, from 1 degree of freedom up, to six digits and far quicker than scipy."""
    log = 0.0
    for coefficient in _LOG_T:
        log = log / degrees + coefficient
    return math.exp(log)


@kernel(nogil=True, fastmath=True)
def _leave_blocks_out(x: Floats, weights: Floats, blocks: int, kept_share: float) -> Floats:
    n, out, products, squares = x.shape[1], np.empty((3, len(x))), np.empty(blocks), np.empty(blocks)
    for row in range(len(x)):
        ahead = np.zeros(n)
        for lag in range(1, len(weights) + 1):
            later, weight = x[row, lag:], weights[lag - 1]
            for t in range(len(later)):
                ahead[t] += weight * later[t]
        all_products = all_squares = variance = fourth = 0.0
        for block in range(blocks):
            first, last = block * n // blocks, (block + 1) * n // blocks
            own, own_ahead, product, square = x[row, first:last], ahead[first:last], 0.0, 0.0
            for t in range(len(own)):
                product, square = product + own[t] * own_ahead[t], square + own[t] * own[t]
            products[block], squares[block] = product, square
            all_products, all_squares = all_products + product, all_squares + square
        for block in range(blocks):
            move = ((all_products - products[block]) / (all_squares - squares[block]) - all_products / all_squares) ** 2
            variance, fourth = variance + move, fourth + move * move
        # Where a few turbulent blocks make most of the variance, it is itself uncertain.
        out[2, row] = degrees = np.minimum(np.maximum(_USUAL_KURTOSIS * variance**2 / fourth, 1), blocks - 1)
        out[0, row], out[1, row] = all_products / all_squares, t_quantile(degrees) * np.sqrt(variance) / kept_share
    return out


def _jackknife(series: Centred, weights: Floats) -> Floats:
    """Estimate θ for each row, half the width of its interval, and its degrees of freedom. `weights` begin at lag 1."""
    n, lags, days = series.x.shape[1], len(weights), series.days
    blocks, lost_to_the_mean = max(n // math.ceil(n ** (1 / 3) + lags), _FEWEST_BLOCKS), (lags + 1) / n
    return _leave_blocks_out(days.apart(series.x, lags), weights * days.scales(lags)[1:], blocks, 1 - lost_to_the_mean)


@np.errstate(all="ignore")
def autocorrelations(series: Centred) -> Effects:
    """Estimate each row's autocorrelation at lag 1."""
    estimates, reach, _ = _jackknife(series, np.ones(1))
    estimates = estimates.clip(-1, 1)  # which scaling up for pooled days can pass
    return Effects(estimates, np.fmax(estimates - reach, -1), np.fmin(estimates + reach, 1))


@np.errstate(all="ignore")
def excess_ratios(series: Centred, k: int, ratios: Floats) -> Effects:
    """Put intervals round the rows' variance `ratios` less 1. A ratio is skewed, so they are even in logs."""
    excess, reach, _ = _jackknife(series, 2 * (1 - np.arange(1, k) / k))
    # θ leaves out debiasing, and the lesser weight of the ends. Where moves are rare, those are most of the error.
    factor = np.exp(np.hypot(reach, 2 * (ratios - 1 - excess)) / (1 + excess))
    # A ratio lies between 0 and k, which is all that can be said of one that a single block decides.
    return Effects(ratios - 1, np.fmax(ratios / factor, 0) - 1, np.fmax(np.fmin(ratios * factor, k), ratios) - 1)


@np.errstate(all="ignore")
def welch_factor(sides: Sequence[Centred]) -> float:
    """Give the factor that narrows two joined intervals, since a difference has more degrees of freedom."""
    _, reach, degrees = np.hstack([_jackknife(side, np.ones(1)) for side in sides])
    variances = (reach / list(map(t_quantile, degrees))) ** 2
    joined = t_quantile(variances.sum() ** 2 / (variances**2 / degrees).sum()) * np.sqrt(variances.sum())
    return float(np.fmin(joined / np.hypot(*reach), 1))


def yule_walker(products: Floats, lags: int) -> Floats:
    """Solve for the coefficients of an autoregression, from each row of lag products."""
    places = np.arange(lags)
    return np.linalg.solve(products[:, np.abs(places[:, None] - places)], products[:, 1 : lags + 1, None])[..., 0]

"""The arithmetic that the variance ratio tests share."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import batch_step, step
from monitor.stats.base import MAX_LAG
from monitor.stats.effects import Effects, excess_ratios
from monitor.stats.samples import Centred

Horizon = Annotated[int, Meta(ge=2, le=MAX_LAG)]
Horizons = Annotated[tuple[Horizon, ...], Meta(min_length=1, max_length=50)]

_SIGNIFICANT = 1.96
_USUAL_REST = 8  # times √(k / n): more than ordinary returns add to z in a short sample


@step
def iid_deviation(k: int, n: int) -> float:
    """√φ(k) of the review's equation (3)."""
    return math.sqrt(2 * (2 * k - 1) * (k - 1) / (3 * k * n))


@step
def _z(x: Floats, products: Floats, square_products: Floats, k: int, robust: bool, debiased: bool) -> float:
    # Padded with zeros, the squared sums of k neighbours follow from the autocovariances. The sums that
    # hang over either end are then taken out again.
    n, short = len(x), products[0]
    long, head, tail, variance = k * short, 0.0, 0.0, 0.0
    for lag in range(1, k):
        head, tail = head + x[lag - 1], tail + x[n - lag]
        long += 2 * (k - lag) * products[lag] - head * head - tail * tail
        if robust:
            variance += (2 * (k - lag) / k) ** 2 * square_products[lag]
    ratio = long / (k * short) * ((n - 1) / ((n - k + 1) * (1 - k / n)) if debiased else 1)
    return float((ratio - 1) / (math.sqrt(variance) / short if robust else iid_deviation(k, n)))


@batch_step
def _each_z(x: Floats, products: Floats, squares: Floats, ks: Ints, robust: bool, debiased: bool, out: Floats) -> None:
    for i in range(len(ks)):
        for row in range(len(x)):
            out[i, row] = _z(x[row], products[row], squares[row], ks[i], robust, debiased)


def ratio_z(series: Centred, horizons: Sequence[int], *, robust: bool = False, debiased: bool = False) -> Floats:
    """The standardised ratio of the variance of k-return sums to k times that of one: M1, or with `robust` M2.

    It has a row for each horizon k, and a column for each sample.
    """
    lags, out = max(horizons) - 1, np.empty((len(horizons), len(series.x)))
    products = series.products(lags), series.products(lags, of_squares=robust)
    _each_z(series.x, *products, np.array(horizons), robust, debiased, out)
    return out


def is_artefact(series: Centred, horizons: Sequence[int], z: Floats, *, debiased: bool) -> NDArray[np.bool_]:
    """For each sample, whether the largest of its `z` is significant, but mostly not from its autocorrelations.

    The rest is debiasing, and the lesser weight of the first and last returns. The limit leaves out both. They decide
    when a jump comes at either end, or when moves are so rare that none are neighbours and M2's variance is all but 0.
    """
    n, products, found = series.x.shape[1], series.products(max(horizons) - 1), []
    for k, plain, own in zip(horizons, ratio_z(series, horizons, debiased=debiased), np.abs(z), strict=True):
        excess = plain * iid_deviation(k, n)
        correlated = products[:, 1:k] @ (2 * (1 - np.arange(1, k) / k)) / products[:, 0]
        rest = own * np.abs(1 - correlated / excess)
        found.append((own > _SIGNIFICANT) & (rest > np.maximum(own / 2, _USUAL_REST * math.sqrt(k / n))))
    return np.take_along_axis(np.array(found), np.abs(z).argmax(axis=0)[None], 0).ravel()


def ratio_effects(series: Centred, k: int, *, debiased: bool) -> Effects:
    (z,) = ratio_z(series, [k], debiased=debiased)
    return excess_ratios(series.x, k, 1 + z * iid_deviation(k, series.x.shape[1]))


def describe_ratio(z: float, k: int) -> str:
    kind, amount = ("momentum", "more") if z > 0 else ("reversal", "less")
    return f"{kind} over {k} returns, whose sum varies {amount} than a random walk's would"

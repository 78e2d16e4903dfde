"""The arithmetic that the variance ratio tests share."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import step
from monitor.stats.base import MAX_LAG
from monitor.stats.effects import Effects, excess_ratios
from monitor.stats.samples import Centred

Horizon = Annotated[int, Meta(ge=2, le=MAX_LAG)]
Horizons = Annotated[tuple[Horizon, ...], Meta(min_length=1, max_length=50)]

_SIGNIFICANT = 1.96
_USUAL_REST = 8  # times √(k / n): more than ordinary returns add to z in a short sample


def iid_deviation(k: int, n: int) -> float:
    """Give the standard deviation of a ratio of IID returns: √φ(k) of the review's equation (3)."""
    return math.sqrt(2 * (2 * k - 1) * (k - 1) / (3 * k * n))


@step(nogil=True)
def _excesses(x: Floats, products: Floats, ks: Ints, debiased: bool, out: Floats) -> None:
    # Padded with zeros, the squared sums of k neighbours follow from the autocovariances. The sums that
    # hang over either end are then taken out again.
    n = x.shape[1]
    for i, k in enumerate(ks):
        for row in range(len(x)):
            long, head, tail = k * products[row, 0], 0.0, 0.0
            for lag in range(1, k):
                head, tail = head + x[row, lag - 1], tail + x[row, n - lag]
                long += 2 * (k - lag) * products[row, lag] - head * head - tail * tail
            out[i, row] = long / (k * products[row, 0]) * ((n - 1) / ((n - k + 1) * (1 - k / n)) if debiased else 1) - 1


def excesses(series: Centred, horizons: Sequence[int], *, debiased: bool) -> Floats:
    """Divide the variance of sums of k returns by k times that of one, less 1: a row for each k, a column a sample."""
    out = np.empty((len(horizons), len(series.x)))
    _excesses(series.x, series.products(max(horizons) - 1), np.array(horizons), debiased, out)
    return out


@lru_cache(maxsize=64)
def _weights(horizons: tuple[int, ...]) -> Floats:
    """Give the weight in each ratio of the autocorrelation at each lag from 1."""
    return 2 * np.maximum(1 - np.arange(1, max(horizons)) / np.array(horizons)[:, None], 0)


def ratio_z(series: Centred, horizons: tuple[int, ...], *, robust: bool = False, debiased: bool = False) -> Floats:
    """Divide the `excesses` by their standard deviations, which gives M1, or with `robust` M2."""
    lags = max(horizons) - 1
    if robust:
        variances = series.products(lags, of_squares=True)[:, 1 : lags + 1] / series.products(lags)[:, :1] ** 2
    else:
        variances = series.days.scales(lags)[None, 1:] / series.x.shape[1]
    deviations = np.sqrt((_weights(horizons)[:, None] ** 2 * variances).sum(axis=2))
    return np.asarray(excesses(series, horizons, debiased=debiased) / deviations)


def is_artefact(
    series: Centred, horizons: tuple[int, ...], slack: float, *, robust: bool, debiased: bool
) -> NDArray[np.bool_]:
    """Tell, for each sample, whether its largest z may be significant only through what the limit leaves out.

    That is skew and kurtosis, debiasing, and the lesser weight of the first and last returns. The last two decide
    when a jump comes at either end, or when moves are so rare that none are neighbours.
    """
    z, products = (
        np.abs(ratio_z(series, horizons, robust=robust, debiased=debiased)),
        series.products(max(horizons) - 1),
    )
    correlated = _weights(horizons) @ products[:, 1 : max(horizons)].T / products[:, 0]
    rest = z * np.abs(1 - correlated / excesses(series, horizons, debiased=debiased))
    usual = _USUAL_REST * np.sqrt(np.array(horizons)[:, None] / series.x.shape[1])
    found = np.take_along_axis((z > _SIGNIFICANT) & (rest > np.maximum(z / 2, usual)), z.argmax(axis=0)[None], 0)[0]
    plain = np.square(ratio_z(series, horizons, debiased=debiased)).max(axis=0)
    return np.asarray(found | series.is_chance_possible(plain, slack, robust=robust))


def ratio_effects(series: Centred, k: int, *, debiased: bool) -> Effects:
    return excess_ratios(series, k, 1 + excesses(series, [k], debiased=debiased)[0])


def describe_ratio(z: float, k: int) -> str:
    kind, amount = ("momentum", "more") if z > 0 else ("reversal", "less")
    return f"{kind} over {k} returns, whose sum varies {amount} than a random walk's would"

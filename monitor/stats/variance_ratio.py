"""What the variance ratio tests share."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import step
from monitor.stats.base import MAX_LAG, SHORTEST, ScoredTest
from monitor.stats.effects import Effects, excess_ratios
from monitor.stats.samples import Centred, Samples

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
    return np.asarray(2 * np.maximum(1 - np.arange(1, max(horizons)) / np.array(horizons)[:, None], 0))


def ratio_z(series: Centred, horizons: tuple[int, ...], *, robust: bool = False, debiased: bool = False) -> Floats:
    """Divide the `excesses` by their standard deviations, which gives M1, or with `robust` M2."""
    lags = max(horizons) - 1
    if robust:
        variances = series.products(lags, of_squares=True)[:, 1 : lags + 1] / series.products(lags)[:, :1] ** 2
    else:
        variances = series.days.scales(lags)[None, 1:] / series.x.shape[1]
    deviations = np.sqrt((_weights(horizons)[:, None] ** 2 * variances).sum(axis=2))
    return np.asarray(excesses(series, horizons, debiased=debiased) / deviations)


def describe_ratios(z: Floats, horizons: Sequence[int]) -> str:
    """Put the strongest of one sample's ratios into words."""
    k = horizons[strongest := int(np.abs(z).argmax())]
    kind, amount = ("momentum", "more") if z[strongest] > 0 else ("reversal", "less")
    return f"{kind} over {k} returns, whose sum varies {amount} than a random walk's would"


class RatioTest(ScoredTest, frozen=True, cache_hash=True):
    """A test of the variance ratios at one or more horizons. `robust` gives M2 in place of M1."""

    limit_allows_pooling = True

    if TYPE_CHECKING:  # each subclass declares the fields
        k: int | tuple[int, ...] = 2
        robust: bool = True
        debiased: bool = True

    @property
    def horizons(self) -> tuple[int, ...]:
        return (self.k,) if isinstance(self.k, int) else self.k

    @property
    def ignores_volatility(self) -> bool:
        return self.robust

    @property
    def span(self) -> int:
        return max(self.horizons)

    @property
    def minimum(self) -> int:
        return max(SHORTEST, 2 * self.span)

    @property
    def effect_name(self) -> str:
        return f"VR({self.span}) - 1"

    def z(self, samples: Samples) -> Floats:
        return ratio_z(samples.centred(self.scores), self.horizons, robust=self.robust, debiased=self.debiased)

    def effects(self, samples: Samples) -> Effects:
        """Estimate the ratio at the longest horizon. The strongest would be picked for being large."""
        series = samples.centred(self.scores)
        return excess_ratios(series, self.span, 1 + excesses(series, [self.span], debiased=self.debiased)[0])

    def escapes_limit(self, statistics: Floats, samples: Samples, slack: float) -> NDArray[np.bool_]:
        """Flag heavy tails, and a z that comes from debiasing or from the lesser weight of the sample's ends.

        Those two decide when a jump comes at either end, or when moves are so rare that none are neighbours.
        """
        series, horizons, z = samples.centred(self.scores), self.horizons, np.abs(self.z(samples))
        products = series.products(self.span - 1)
        correlated = _weights(horizons) @ products[:, 1 : self.span].T / products[:, 0]
        rest = z * np.abs(1 - correlated / excesses(series, horizons, debiased=self.debiased))
        is_rest = (z > _SIGNIFICANT) & (
            rest > np.maximum(z / 2, _USUAL_REST * np.sqrt(np.c_[list(horizons)] / samples.n))
        )
        plain = np.square(ratio_z(series, horizons, debiased=self.debiased)).max(axis=0)
        is_chance = series.is_chance_possible(plain, slack, robust=self.robust)
        return np.asarray(is_rest[z.argmax(axis=0), np.arange(len(samples))] | is_chance)

    def finding(self, sample: Samples) -> str:
        return describe_ratios(self.z(sample)[:, 0], self.horizons)

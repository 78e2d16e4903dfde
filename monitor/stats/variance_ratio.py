"""Computes variance ratios and their z statistics, for the tests that are built on them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats import tails
from monitor.stats.base import MAX_LAG, SHORTEST, ScoredTest, Test
from monitor.stats.effects import Effects, excess_ratios
from monitor.stats.samples import Centred, Samples

Horizon = Annotated[int, Meta(ge=2, le=MAX_LAG)]
Horizons = Annotated[tuple[Horizon, ...], Meta(min_length=1, max_length=50)]

_SIGNIFICANT = 1.96
_USUAL_REST = 8  # times √(k / n): more than ordinary returns add to z in a short sample


@kernel(nogil=True)
def _ratios(x: Floats, products: Floats, squares: Floats, scales: Floats, ks: Ints, debiased: bool) -> Floats:
    # Padded with zeros, the squared sums of k neighbours follow from the autocovariances. The sums that
    # hang over either end are then taken out again.
    n, out = x.shape[1], np.empty((4, len(ks), len(x)))
    for i, k in enumerate(ks):
        for row in range(len(x)):
            total, correlated, ends, head, tail, plain, robust = products[row, 0], 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
            for lag in range(1, k):
                weight, head, tail = 2 * (k - lag) / k, head + x[row, lag - 1], tail + x[row, n - lag]
                correlated, ends = correlated + weight * products[row, lag], ends + head * head + tail * tail
                plain, robust = plain + weight**2 * scales[lag], robust + weight**2 * squares[row, lag]
            bias = (n - k + 1) * (1 - k / n) / (n - 1) if debiased else 1.0
            out[0, i, row] = excess = (total + correlated - ends / k) / (total * bias) - 1
            out[1, i, row], out[2, i, row] = excess / np.sqrt(plain / n), excess * total / np.sqrt(robust)
            out[3, i, row] = correlated / total
    return out


class Ratios(NamedTuple):
    """Each has a row for each horizon k, and a column for each sample."""

    excesses: Floats  # the variance of sums of k returns over k times that of one, less 1
    plain: Floats  # that over its standard deviation under IID, which is M1
    z: Floats  # M2 where that was asked for, and otherwise M1
    correlated: Floats  # the part of the excess that is a sum of autocorrelations


def variance_ratios(series: Centred, ks: Sequence[int], *, robust: bool = False, debiased: bool = False) -> Ratios:
    lags = max(ks) - 1
    products, squares = series.products(lags), series.products(lags, of_squares=robust)
    found = _ratios(series.x, products, squares, series.days.scales(lags), np.array(ks), debiased)
    return Ratios(found[0], found[1], found[1 + robust], found[3])


class HorizonTest(Test, frozen=True, cache_hash=True):
    """A test of the ratio at one horizon `k`, or with a list of them, of the largest absolute statistic."""

    if TYPE_CHECKING:  # each subclass declares the field
        k: int | tuple[int, ...] = 2

    def z(self, samples: Samples) -> Floats:
        """Standardise each sample's ratio, in a row for each horizon."""
        raise NotImplementedError

    @property
    def horizons(self) -> tuple[int, ...]:
        return (self.k,) if isinstance(self.k, int) else self.k

    @property
    def looks_for(self) -> str:
        return f"momentum or reversal over {'' if isinstance(self.k, int) else 'up to '}{max(self.horizons)} returns"

    @property
    def span(self) -> int | None:
        return max(self.horizons)

    @property
    def minimum(self) -> int:
        return max(SHORTEST, 2 * max(self.horizons))

    def statistics(self, samples: Samples) -> Floats:
        z = self.z(samples)
        return np.asarray(z[0] if isinstance(self.k, int) else np.maximum.reduce(np.abs(z)))

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        """Use the normal, or the maximum modulus bound, which is conservative because the ratios are correlated."""
        pvalues = tails.two_sided_normal(statistics)
        return pvalues if isinstance(self.k, int) else tails.any_of(pvalues, len(set(self.k)))

    def finding(self, sample: Samples) -> str | None:
        z = self.z(sample)[:, 0]
        k = self.horizons[strongest := int(np.abs(z).argmax())]
        kind, amount = ("momentum", "more") if z[strongest] > 0 else ("reversal", "less")
        return f"{kind} over {k} returns, whose sum varies {amount} than a random walk's would"


class RatioTest(HorizonTest, ScoredTest, frozen=True, cache_hash=True):
    """A test of the variance ratios of returns or their scores. `robust` gives M2 in place of M1."""

    limit_allows_pooling = True

    if TYPE_CHECKING:
        robust: bool = True
        debiased: bool = True

    @property
    def ignores_volatility(self) -> bool:
        return self.robust

    @property
    def effect_name(self) -> str:
        return f"VR({self.span}) - 1"

    def ratios(self, samples: Samples) -> Ratios:
        return variance_ratios(samples.centred(self.scores), self.horizons, robust=self.robust, debiased=self.debiased)

    def z(self, samples: Samples) -> Floats:
        return self.ratios(samples).z

    def effects(self, samples: Samples) -> Effects:
        """Estimate the ratio at the longest horizon. The strongest would be picked for being large."""
        k = max(self.horizons)
        return excess_ratios(samples.centred(self.scores), k, 1 + self.ratios(samples).excesses[self.horizons.index(k)])

    def escapes_limit(self, statistics: Floats, samples: Samples, slack: float) -> NDArray[np.bool_]:
        """Flag heavy tails, and a z that comes from debiasing or from the lesser weight of the sample's ends.

        Those two decide when a jump comes at either end, or when moves are so rare that none are neighbours.
        """
        excesses, plain, z, correlated = self.ratios(samples)
        z, usual = np.abs(z), _USUAL_REST * np.sqrt(np.c_[list(self.horizons)] / samples.n)
        is_rest = (z > _SIGNIFICANT) & (z * np.abs(1 - correlated / excesses) > np.maximum(z / 2, usual))
        is_chance = samples.centred(self.scores).is_chance_possible((plain**2).max(axis=0), slack, robust=self.robust)
        return np.asarray(is_rest[z.argmax(axis=0), np.arange(len(samples))] | is_chance)

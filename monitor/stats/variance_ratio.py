"""What the variance ratio tests share."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats.base import MAX_LAG, SHORTEST, ScoredTest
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

    def ratios(self, samples: Samples) -> Ratios:
        return variance_ratios(samples.centred(self.scores), self.horizons, robust=self.robust, debiased=self.debiased)

    def effects(self, samples: Samples) -> Effects:
        """Estimate the ratio at the longest horizon. The strongest would be picked for being large."""
        ratios = 1 + self.ratios(samples).excesses[self.horizons.index(self.span)]
        return excess_ratios(samples.centred(self.scores), self.span, ratios)

    def escapes_limit(self, statistics: Floats, samples: Samples, slack: float) -> NDArray[np.bool_]:
        """Flag heavy tails, and a z that comes from debiasing or from the lesser weight of the sample's ends.

        Those two decide when a jump comes at either end, or when moves are so rare that none are neighbours.
        """
        excesses, plain, z, correlated = self.ratios(samples)
        z, usual = np.abs(z), _USUAL_REST * np.sqrt(np.c_[list(self.horizons)] / samples.n)
        is_rest = (z > _SIGNIFICANT) & (z * np.abs(1 - correlated / excesses) > np.maximum(z / 2, usual))
        is_chance = samples.centred(self.scores).is_chance_possible((plain**2).max(axis=0), slack, robust=self.robust)
        return np.asarray(is_rest[z.argmax(axis=0), np.arange(len(samples))] | is_chance)

    def finding(self, sample: Samples) -> str:
        return describe_ratios(self.ratios(sample).z[:, 0], self.horizons)

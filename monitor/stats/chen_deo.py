"""Chen and Deo's joint test of power-transformed variance ratios."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.base import SHORTEST, WildTest
from monitor.stats.samples import Samples
from monitor.stats.variance_ratio import Horizons


class _Weights(NamedTuple):
    """Each has a row for each horizon."""

    of_frequencies: Floats  # Fejér's kernel, scaled to give the ratio
    of_lags: Floats
    of_variance: Floats
    powers: Floats  # β, which takes the skew out of the ratio


@lru_cache(maxsize=4)
def _weights(horizons: tuple[int, ...], n: int) -> _Weights:
    k = np.unique(horizons)[:, None]
    angles = math.pi * np.arange(1, (n - 1) // 2 + 1) / n
    fejer, unbias = (np.sin(k * angles) / np.sin(angles)) ** 2 / k, n / (n - k)
    return _Weights(
        2 * unbias * fejer / n**2,
        2 * unbias * np.maximum(1 - np.arange(1, k.max() + 1) / k, 0),
        (n / (n - 1) - k * unbias)[:, 0],
        1 - 2 / 3 * fejer.sum(axis=1) * (fejer**3).sum(axis=1) / (fejer**2).sum(axis=1) ** 2,
    )


class ChenDeo(WildTest, frozen=True, cache_hash=True):
    """QP, a Wald statistic of the ratios at the horizons `k`, with a covariance that allows for changing volatility."""

    name = "chen_deo"

    k: Horizons = (2, 5, 10)

    @property
    def looks_for(self) -> str:
        return f"momentum or reversal over up to {max(self.k)} returns"

    @property
    def minimum(self) -> int:
        return max(SHORTEST, 2 * max(self.k))

    def statistics(self, samples: Samples) -> Floats:
        n, longest, series = samples.n, max(self.k), samples.centred("raw")
        weights, lags = _weights(self.k, n), np.arange(1, longest + 1)
        variance = series.products(0)[:, :1] / (n - 1)
        spectrum = np.fft.rfft(series.x)[:, 1 : (n + 1) // 2]
        ratios = np.einsum("df,kf->dk", spectrum.real**2 + spectrum.imag**2, weights.of_frequencies) / variance
        fourth = series.products(longest, of_squares=True)[:, 1 : longest + 1] / (variance**2 * (n - lags - 4))
        spread = ((n - lags) * fourth + lags) / n**2
        crossed = np.einsum("dj,kj->dk", 2 * spread / n, weights.of_lags)[:, :, None] * weights.of_variance
        covariance = np.einsum("dkj,lj->dkl", spread[:, None] * weights.of_lags, weights.of_lags)
        covariance += crossed + crossed.mT + 2 / n**2 * np.outer(weights.of_variance, weights.of_variance)
        power = weights.powers
        departures = ratios**power - 1 - power * (power - 1) * covariance.diagonal(axis1=1, axis2=2) / 2
        covariance *= np.outer(power, power)
        wald = (departures * np.linalg.solve(covariance, departures[:, :, None])[:, :, 0]).sum(axis=1)
        return np.where(wald >= 0, wald, np.nan)  # the estimated covariance need not be positive definite

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.chi_square(statistics, len(set(self.k)))

    def cost(self, n: int) -> float:
        count, longest = len(self.k), max(self.k)
        return 3 + n * (0.002 * math.log2(n) + 0.0005 * count + 0.0001 * longest) + 0.001 * count**2 * longest

"""Escanciano and Lobato's automatic portmanteau test."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.base import MAX_LAG, WildTest
from monitor.stats.samples import Samples

_STRONG = 2.4  # times log n: past this at any lag, Akaike's penalty replaces Schwarz's


class AutoPortmanteau(WildTest, frozen=True, cache_hash=True):
    """Box and Pierce's Q with robust variances, over as many of the first `h` lags as the data call for."""

    name = "auto_portmanteau"
    effect_name = "autocorrelation"
    limit_allows_pooling = True

    h: Annotated[int, Meta(ge=1, le=MAX_LAG)] = 10

    @property
    def looks_for(self) -> str:
        return f"autocorrelation up to lag {self.h}, whatever the volatility"

    @property
    def span(self) -> int:
        return self.h + 1

    def _terms(self, samples: Samples) -> Floats:
        """Give each lag's squared t-ratio."""
        series, n, lags = samples.centred("raw"), samples.n, slice(1, self.h + 1)
        products, variances = series.products(self.h)[:, lags], series.products(self.h, of_squares=True)[:, lags]
        # Where every product at a lag is zero, that lag says nothing.
        return products**2 * (1 - np.arange(1, self.h + 1) / n) / np.where(variances == 0, np.inf, variances)

    def statistics(self, samples: Samples) -> Floats:
        terms, schwarz = self._terms(samples), math.log(samples.n)
        penalty = np.where(terms.max(axis=1, keepdims=True) <= _STRONG * schwarz, schwarz, 2)
        sums = terms.cumsum(axis=1)
        return np.asarray(sums[np.arange(len(sums)), (sums - penalty * np.arange(self.h)).argmax(axis=1)])

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        """Use χ²(1), since under the null the choice settles on one lag."""
        return tails.two_sided_normal(np.sqrt(statistics))

    def cost(self, n: int) -> float:
        return 2 + n * (0.003 + 0.0002 * self.h)

    def finding(self, sample: Samples) -> str:
        lag = 1 + int(self._terms(sample)[0].argmax())
        products = sample.centred("raw").products(self.h)[0]
        kind = "momentum" if products[lag] > 0 else "reversal"
        return f"{kind}: returns have autocorrelation {products[lag] / products[0]:+.2g} at lag {lag}"

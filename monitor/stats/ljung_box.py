"""Ljung and Box's portmanteau test."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta

from monitor.arrays import Floats
from monitor.compiled import long_kernel
from monitor.stats import tails
from monitor.stats.base import MAX_LAG, SHORTEST, ScoredTest, Scores
from monitor.stats.sample import Sample, centre, lag_products

_ROUNDING = 1e-18  # a centred series has about this variance, at most, if only rounding varies in it


@long_kernel
def _q(products: Floats, n: int) -> float:
    if products[0] <= _ROUNDING * n:
        return math.nan
    total = 0.0
    for lag in range(1, len(products)):
        total += (products[lag] / products[0]) ** 2 / (n - lag)
    return n * (n + 2) * total


@long_kernel
def _products_of_squares(x: Floats, lags: int) -> Floats:
    squares = np.empty(len(x))
    for t in range(len(x)):
        squares[t] = x[t] * x[t]
    return lag_products(centre(squares), lags)


class LjungBox(ScoredTest, frozen=True, cache_hash=True):
    """The first `h` autocorrelations of the returns, or of their squares."""

    name = "ljung_box"

    h: Annotated[int, Meta(ge=1, le=MAX_LAG)] = 5
    squared: bool = False
    scores: Scores = "raw"

    @property
    def looks_for(self) -> str:
        return "volatility that clusters" if self.squared else f"autocorrelation up to lag {self.h}"

    @property
    def minimum(self) -> int:
        return max(SHORTEST, 2 * self.h)

    def _products(self, sample: Sample) -> Floats:
        if self.squared:
            return _products_of_squares(sample.scores(self.scores), self.h)
        return sample.centred(self.scores).products(self.h)[: self.h + 1]

    def statistic(self, sample: Sample) -> float:
        return _q(self._products(sample), sample.n)

    def evidence(self, statistic: float, sample: Sample) -> float:
        # In finite samples Q has a heavier tail than an exponential; its square root does not.
        return math.sqrt(statistic)

    def asymptotic(self, statistic: float, n: int) -> float:
        return tails.chi_square(statistic, self.h)

    def cost(self, n: int) -> float:
        return 7 + n * (0.003 + 0.0001 * self.h)

    def finding(self, sample: Sample) -> str:
        products = self._products(sample)
        lag = 1 + int(abs(products[1:]).argmax())
        correlation = products[lag] / products[0]
        if self.squared:
            kind = "volatility clusters" if correlation > 0 else "large and small moves alternate"
            return f"{kind}: squared returns have autocorrelation {correlation:+.2f} at lag {lag}"
        return f"the largest autocorrelation is {correlation:+.2f}, at lag {lag}"

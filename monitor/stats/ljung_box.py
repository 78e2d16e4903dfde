"""Ljung and Box's portmanteau test."""

from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from monitor.core.arrays import Floats
from monitor.jit.compiled import kernel
from monitor.stats import tails
from monitor.stats.base import MAX_LAG, ScoredTest, Scores
from monitor.stats.samples import Centred, Samples, normal_quantiles

_ROUNDING = 1e-18  # a centred series has about this variance, at most, if only rounding varies in it


@kernel
def _q(products: Floats, scales: Floats, n: int) -> Floats:
    out = np.zeros(len(products))
    for row in range(len(products)):
        squares = products[row, 0] if products[row, 0] > _ROUNDING * n else np.nan
        for lag in range(1, len(scales)):
            out[row] += n * (n + 2.0) * (products[row, lag] / squares) ** 2 / ((n - lag) * scales[lag])
    return out


@kernel(nogil=True, fastmath=True)
def _centre_products(x: Floats, products: Floats, mean: float) -> Floats:
    """Turn the lag products of each row's squares, which have this mean, into those of the squares less that."""
    out, n = products.copy(), x.shape[1]
    for row in range(len(x)):
        ends = 0.0
        for lag in range(min(products.shape[1], n)):
            out[row, lag] += mean * (ends - (n + lag) * mean)
            ends += x[row, lag] ** 2 + x[row, n - 1 - lag] ** 2
    return out


class LjungBox(ScoredTest, frozen=True, cache_hash=True):
    """The first `h` autocorrelations of the returns, or of their squares."""

    name = "ljung_box"
    limit_allows_pooling = True

    h: Annotated[int, Meta(ge=1, le=MAX_LAG)] = 5
    squared: bool = False
    scores: Scores = "raw"

    @property
    def looks_for(self) -> str:
        return "volatility that clusters" if self.squared else f"autocorrelation up to lag {self.h}"

    @property
    def span(self) -> int:
        return self.h + 1

    def _series(self, samples: Samples) -> Centred:
        return samples.centred(self.scores, squared=self.squared)

    def statistics(self, samples: Samples) -> Floats:
        if self.squared and self.scores == "normal" and not samples.is_pooled:  # robust ratios share these products
            series, scores = samples.centred("normal"), normal_quantiles(samples.n)
            mean = float(scores @ scores) / samples.n
            products = _centre_products(series.x, series.products(self.h, of_squares=True), mean)
        else:
            products = self._series(samples).products(self.h)
        return _q(products, samples.days.scales(self.h), samples.n)

    def evidence(self, statistics: Floats, samples: Samples) -> Floats:
        # In finite samples Q has a heavier tail than an exponential; its square root does not.
        return np.sqrt(statistics)

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.chi_square(statistics, self.h)

    def escapes_limit(self, statistics: Floats, samples: Samples, slack: float) -> NDArray[np.bool_]:
        return self._series(samples).is_chance_possible(statistics, slack, self.h)

    def cost(self, n: int) -> float:
        return 7 + n * (0.003 + 0.0001 * self.h)

    @property
    def effect_name(self) -> str | None:
        # Squares have tails too heavy for an interval.
        return None if self.squared else "autocorrelation"

    def finding(self, sample: Samples) -> str:
        products = self._series(sample).products(self.h)[0]
        correlations = products[1 : self.h + 1] / products[0]
        lag = 1 + int(np.abs(correlations).argmax())
        correlation = correlations[lag - 1]
        if self.squared:
            kind = "volatility clusters" if correlation > 0 else "large and small moves alternate"
            return f"{kind}: squared returns have autocorrelation {correlation:+.2f} at lag {lag}"
        return f"the largest autocorrelation is {correlation:+.2f}, at lag {lag}"

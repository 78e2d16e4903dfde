"""Fluctuation tests of recursive estimates: Ploberger, Krämer and Kontrus's RE, and Kuan and Hornik's range, RR."""

from typing import Literal

import numpy as np

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.breaks.regression import Lags, Regression, RegressionBreak


class Fluctuation(RegressionBreak, frozen=True, cache_hash=True):
    """How far the coefficients fitted to the first t returns stray from those fitted to all."""

    name = "fluctuation"

    kind: Literal["max", "range"] = "max"
    lags: Lags = 0

    def measure(self, regression: Regression, residuals: Floats) -> Floats:
        k, n = regression.k, regression.n
        # The statistic is defined through the symmetric root of X′X, which is a rotation of our triangular one.
        left, _, right = np.linalg.svd(regression.triangle)
        paths = np.einsum("ji,djt->dit", left @ right, regression.drifts(residuals)[:, :, k - 1 :])
        paths *= np.arange(k, n + 1) / n
        return np.asarray((np.abs(paths).max(axis=2) if self.kind == "max" else np.ptp(paths, axis=2)).max(axis=1))

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        tail = tails.bridge_maximum(statistics) if self.kind == "max" else tails.bridge_range(statistics)[1]
        return tails.any_of(tail, self.lags + 1)

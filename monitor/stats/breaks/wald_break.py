"""Andrews's Sup-Wald test, and Andrews and Ploberger's Avg and Exp."""

from typing import Literal

import numpy as np

from monitor.core.arrays import Floats
from monitor.stats.breaks.regression import Lags, Regression, RegressionBreak

_LIMIT_STEPS = 1000
_ROUNDING = 1e-13


class WaldBreak(RegressionBreak, frozen=True, cache_hash=True):
    """Chow's statistic at each split in the middle 70% of the sample, summed up in one of three ways."""

    name = "wald_break"
    margin_share = 0.15

    kind: Literal["sup", "avg", "exp"] = "sup"
    lags: Lags = 0

    def measure(self, regression: Regression, residuals: Floats) -> Floats:
        k, n = regression.k, regression.n
        explained = regression.split_gains(residuals, self.margin(regression)) / (n - k)
        # A split that explains everything, as a clean step does, is the strongest evidence and not 1 / 0.
        return self.summarise((n - 2 * k) * explained / np.maximum(1 - explained, _ROUNDING))

    def summarise(self, walds: Floats) -> Floats:
        if self.kind == "avg":
            return np.asarray(walds.mean(axis=1))
        peak = walds.max(axis=1)
        if self.kind == "sup":
            return np.asarray(peak)
        return np.asarray(peak / 2 + np.log(np.exp((walds - peak[:, None]) / 2).mean(axis=1)))

    def limit_draws(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw |B(t)|² / t(1 − t), with a Brownian bridge for each coefficient."""
        margin = int(self.margin_share * _LIMIT_STEPS)
        steps = np.arange(margin, _LIMIT_STEPS - margin + 1)
        squares = np.zeros((count, len(steps)))
        for _ in range(self.lags + 1):
            shocks = rng.standard_normal((count, _LIMIT_STEPS))
            squares += (shocks - shocks.mean(axis=1, keepdims=True)).cumsum(axis=1)[:, steps - 1] ** 2
        return self.summarise(squares / (steps * (1 - steps / _LIMIT_STEPS)))

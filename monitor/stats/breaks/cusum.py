"""CUSUM tests: Ploberger and Krämer's of OLS residuals, and Brown, Durbin and Evans's of recursive ones."""

import math
from typing import Literal

import numpy as np

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.breaks.regression import Lags, Regression, RegressionBreak


def recursive_residuals(regression: Regression, residuals: Floats) -> Floats:
    """Give the error of each row's forecast from the rows before it, scaled so that all have one variance."""
    k = regression.k
    regressors, earlier = regression.basis[:, k:], slice(k - 1, -1)
    errors = residuals[:, k:] - np.einsum("dit,it->dt", regression.drifts(residuals)[:, :, earlier], regressors)
    leverage = np.einsum("it,ijt,jt->t", regressors, regression.inverses[:, :, earlier], regressors)
    return np.asarray(errors / np.sqrt(1 + leverage))


class Cusum(RegressionBreak, frozen=True, cache_hash=True):
    """How far the running sum of the residuals strays."""

    name = "cusum"
    looks_for = "a change in the mean return"  # a change of slope leaves the residuals' mean where it was

    kind: Literal["ols", "recursive"] = "ols"
    lags: Lags = 0

    def measure(self, regression: Regression, residuals: Floats) -> Floats:
        if self.kind == "ols":
            return np.asarray(np.abs(residuals.cumsum(axis=1)).max(axis=1) / math.sqrt(regression.n))
        errors = recursive_residuals(regression, residuals)
        count = errors.shape[1]
        boundary = math.sqrt(count) * (1 + 2 * np.arange(1, count + 1) / count)
        return np.asarray((np.abs(errors.cumsum(axis=1)) / boundary).max(axis=1) / errors.std(axis=1, ddof=1))

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.bridge_maximum(statistics) if self.kind == "ols" else tails.motion_crossing(statistics)

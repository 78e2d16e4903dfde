"""Fits a model to a whole sample and gives its standardised residuals, which the QS and GR papers test.

The model is ARMA(1,1)-GARCH(1,1), fitted by Gaussian quasi-maximum likelihood (Francq and Zakoïan, "Maximum
Likelihood Estimation of Pure GARCH and ARMA-GARCH Processes"):

    e[t] = (x[t] − mean) − ar·(x[t − 1] − mean) − ma·e[t − 1]
    h[t] = omega + alpha·e[t − 1]² + beta·h[t − 1]

The mean and the variance are fitted together. Fitted first and alone, the mean is decided by the turbulent spells, and
its error leaves autocorrelation in the standardised residuals, where every spell counts alike.
"""

import math
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.inference.outliers import clip_jumps
from monitor.jit.compiled import kernel
from monitor.stats.samples import ascending, normal_quantiles

FEWEST = 100
MODEL = "ARMA(1,1)-GARCH(1,1) with a constant, by quasi-maximum likelihood"

_START_UP = 0.94 ** np.arange(75)  # the weights of the first returns in the variance that starts the recursion
# What is searched: mean, ar, ma, log omega, alpha + beta, and alpha's share of that. The returns have unit variance.
_BOUNDS = [(-5, 5), (-0.999, 0.999), (-0.999, 0.999), (-16, 2), (0, 0.9999), (0, 1)]
# Where ar and ma nearly cancel the likelihood has a long ridge, so the search starts from the best of several places.
_SLOW_MEANS = [(0.9, -0.85), (0.9, -0.95), (-0.9, 0.85), (-0.9, 0.95)]
_VARIANCES = [(0.5, 0.3), (0.9, 0.1), (0.99, 0.07)]  # alpha + beta, and alpha's share
_STEP = 1.5e-8  # the square root of a double's precision
_NEAR = 0.1  # of the least volatility: about as much as a fitted mean moves by chance


class Fit(NamedTuple):
    residuals: Floats  # standardised
    volatilities: Floats  # by which they were divided
    ar: float
    ma: float
    alpha: float
    beta: float
    converged: bool

    def __str__(self) -> str:
        words = f"ar {self.ar:.3f}, ma {self.ma:.3f}, alpha {self.alpha:.3f}, beta {self.beta:.3f}"
        return words if self.converged else f"{words} (the fit did not converge)"


@kernel(nogil=True, fastmath=True)
def _misfit(parameters: Floats, x: Floats, residuals: Floats, volatilities: Floats) -> float:
    """Fill in the last two arrays, and give the mean of log h + e² / h, which the best fit makes least."""
    mean, ar, ma, log_omega, persistence, share = parameters
    omega, alpha, beta = math.exp(log_omega), persistence * share, persistence * (1 - share)
    previous = error = 0.0
    for t in range(len(x)):
        error = residuals[t] = x[t] - mean - ar * previous - ma * error
        previous = x[t] - mean
    variance = omega + persistence * (_START_UP * residuals[: len(_START_UP)] ** 2).sum() / _START_UP.sum()
    total = 0.0
    for t in range(len(x)):
        error, volatilities[t] = residuals[t], math.sqrt(variance)
        residuals[t] = error / volatilities[t]
        total += math.log(variance) + residuals[t] ** 2
        variance = omega + alpha * error * error + beta * variance
    return total / len(x)


@kernel(nogil=True, fastmath=True)
def _slopes(parameters: Floats, x: Floats, residuals: Floats, volatilities: Floats) -> Floats:
    """Differentiate the misfit numerically, which would take scipy several times as long."""
    here, slopes = _misfit(parameters, x, residuals, volatilities), np.zeros(len(parameters))
    for i in range(len(parameters)):
        moved = parameters.copy()
        moved[i] += _STEP
        slopes[i] = (_misfit(moved, x, residuals, volatilities) - here) / _STEP
    return slopes


def fit_arma_garch(returns: Floats) -> Fit:
    """Fit at least `FEWEST` returns that vary.

    A jump would decide the fit, and leak into every residual after it, so the model sees it cut down to a usual move.
    """
    from scipy.optimize import minimize

    calm = clip_jumps(returns)
    x = (calm - calm.mean()) / calm.std()
    residuals, volatilities = np.empty(len(x)), np.empty(len(x))
    arrays = x, residuals, volatilities
    correlation = float(x[1:] @ x[:-1]) / len(x)
    starts = [
        np.array([0, ar, ma, math.log(1 - persistence), persistence, share])
        for ar, ma in [(0, 0), (correlation, 0), (0, correlation), *_SLOW_MEANS]
        for persistence, share in _VARIANCES
    ]
    start = min(starts, key=lambda each: _misfit(each, *arrays))
    found = minimize(_misfit, start, arrays, "SLSQP", _slopes, bounds=_BOUNDS, options={"ftol": 1e-9, "maxiter": 300})
    _misfit(found.x, *arrays)
    _, ar, ma, _, persistence, share = found.x.tolist()
    alpha, beta = persistence * share, persistence * (1 - share)
    volatilities *= calm.std()
    return Fit(residuals + (returns - calm) / volatilities, volatilities, ar, ma, alpha, beta, bool(found.success))


def untied_residuals(fit: Fit, returns: Floats, keys: Floats) -> tuple[Floats, Floats]:
    """Give the residuals and the keys that rank them, from the returns and their own keys.

    The residuals of tied returns differ only by what the model predicted, so their order would follow the past. Each
    therefore keeps its spread over a price tick. Returns that are still crowded together, as zeros are, are spread as
    widely as the normal scores of their ranks. Where the distribution is smooth, that adds next to nothing. The
    residual of a zero takes the sign of its key, for the same reason.
    """
    order = ascending(keys[None])[0]
    ranked, scores, reach = keys[order], normal_quantiles(len(keys)), _NEAR * fit.volatilities.min()
    first, last = np.searchsorted(ranked, ranked - reach), np.searchsorted(ranked, ranked + reach, "right")
    sums, spread = np.r_[0, scores.cumsum()], np.empty(len(keys))
    spread[order] = scores - (sums[last] - sums[first]) / (last - first)
    untied = fit.residuals + (keys - returns) / fit.volatilities + spread
    return np.where(returns == 0, np.copysign(fit.residuals, untied), fit.residuals), untied

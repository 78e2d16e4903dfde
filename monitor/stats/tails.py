"""Upper tails of the limiting distributions, accurate however small they are."""

import math

import numpy as np

from monitor.core.arrays import Floats
from monitor.jit.compiled import kernel


@kernel
def two_sided_normal(z: Floats) -> Floats:
    return np.array([math.erfc(abs(each) / math.sqrt(2)) for each in z])


# These two are in scipy.special, whose import takes a sixth of the time of a whole `effmon test`.
@kernel
def chi_square(x: Floats, degrees: int) -> Floats:
    """Give the upper tail, which for whole degrees of freedom is a finite sum of Poisson terms."""
    out = two_sided_normal(np.sqrt(x)) * (degrees % 2)
    for row in range(len(x)):
        half = max(x[row] / 2, 1e-300)
        for twice in range(degrees % 2, degrees - 1, 2):
            out[row] += math.exp(twice / 2 * math.log(half) - half - math.lgamma(twice / 2 + 1))
    return out


def log_factorials(n: int) -> Floats:
    return np.append(0, np.log(np.arange(1, n + 1)).cumsum())


@kernel
def any_of(chances: Floats, count: int) -> Floats:
    """Give the chance that any of `count` independent events happens."""
    return np.array([-math.expm1(count * math.log1p(-chance)) for chance in chances])


_TERMS = np.arange(1.0, 9)  # each series below is used only where it has converged by then


def bridge_maximum(x: Floats) -> Floats:
    """Give P(max |B| > x) for a Brownian bridge, which is Kolmogorov's distribution."""
    from scipy.special import kolmogorov

    return np.asarray(kolmogorov(x))


def bridge_range(x: Floats) -> tuple[Floats, Floats]:
    """Give the lower and upper tails of the range of a Brownian bridge, which is Kuiper's distribution."""
    squares = (np.maximum(x, 0.01)[:, None] * _TERMS) ** 2
    above = 2 * ((4 * squares - 1) * np.exp(-2 * squares)).sum(axis=1)
    duals = (math.pi * _TERMS**2) ** 2 / squares
    below = math.sqrt(2 * math.pi) * (duals * np.exp(-duals / 2)).sum(axis=1) / np.maximum(x, 0.01)
    return np.where(x < 1, below, 1 - above), np.where(x < 1, 1 - below, above)


def motion_crossing(x: Floats) -> Floats:
    """Give P(|W(t)| > x·(1 + 2t) at some t ≤ 1) for a Brownian motion, as R's strucchange approximates it."""
    thrice, once, five_times = (two_sided_normal(multiple * x) for multiple in (3, 1, 5))
    series = thrice + np.exp(-4 * x**2) * (2 - once - five_times) - np.exp(-16 * x**2) * once
    return np.where(x < 0.3, 1 - 0.1465 * x, series)


_STEP = 0.05
_NODES = np.arange(_STEP / 2, 12, _STEP)
_PATH = 1j * np.sinh(_NODES) + 0.5 * (np.cosh(_NODES) - 1)
_PATH_SLOPE = 1j * np.cosh(_NODES) + 0.5 * np.sinh(_NODES)


def weighted_chi_square(x: Floats, weights: Floats, degrees: Floats) -> Floats:
    """Give P(Σ weights[j]·χ²(degrees[j]) > x), with independent terms.

    The moment generating function is inverted along a hyperbola through the saddlepoint. Nothing
    cancels on that path, so the relative error stays small far into the tail, unlike Imhof's integral.
    """
    x = np.maximum(x, 1e-30)[:, None]
    upper = x >= weights @ degrees
    low, high = np.where(upper, 0, -(degrees.sum() / 2 + 1) / x), upper * 0.5 / weights.max()
    for _ in range(31):  # by bisection
        saddle = (low + high) / 2
        shares = weights / (1 - 2 * weights * saddle)
        is_low = (degrees * shares).sum(axis=1, keepdims=True) < x + 1 / saddle
        low, high = np.where(is_low, saddle, low), np.where(is_low, high, saddle)
    width = ((2 * degrees * shares**2).sum(axis=1, keepdims=True) + saddle**-2) ** -0.5
    t = saddle + width * _PATH
    exponent = -t * x - sum(own / 2 * np.log(1 - 2 * weight * t) for weight, own in zip(weights, degrees, strict=True))
    return np.asarray((np.exp(exponent) / t * _PATH_SLOPE * width).imag.sum(axis=1) * _STEP / math.pi + ~upper[:, 0])

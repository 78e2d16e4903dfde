"""The arithmetic that the variance ratio tests share."""

import math
from collections.abc import Sequence

from monitor.arrays import Floats
from monitor.compiled import long_kernel
from monitor.stats.sample import Sample, lag_products


@long_kernel
def variance_ratio(x: Floats, k: int) -> float:
    """The squares of all sums of k neighbours, over k times the squares of x. Nothing is centred here."""
    moving = long = short = 0.0
    for t in range(k - 1):
        moving += x[t]
        short += x[t] * x[t]
    newest = x[k - 1 :]
    for t in range(len(newest)):
        total = moving + newest[t]
        long += total * total
        short += newest[t] * newest[t]
        moving += newest[t] - x[t]
    return long / (k * short)


def iid_deviation(k: int, n: int) -> float:
    """√φ(k) of the review's equation (3)."""
    return math.sqrt(2 * (2 * k - 1) * (k - 1) / (3 * k * n))


@long_kernel
def _robust_deviation(square_products: Floats, total: float, k: int) -> float:
    variance = 0.0
    for lag in range(1, k):
        variance += (2 * (k - lag) / k) ** 2 * square_products[lag]
    return math.sqrt(variance) / total


def lo_mackinlay_z(sample: Sample, ks: Sequence[int], robust: bool, debiased: bool, scores: str) -> list[float]:
    """M1(k), or with `robust` M2(k), for each k."""
    x, squares = sample.centred(scores)
    n = sample.n
    if robust:
        products, total = lag_products(squares, max(ks) - 1), lag_products(x, 0)[0]
        deviations = [_robust_deviation(products, total, k) for k in ks]
    else:
        deviations = [iid_deviation(k, n) for k in ks]
    out = []
    for k, deviation in zip(ks, deviations, strict=True):
        ratio = variance_ratio(x, k) * ((n - 1) / ((n - k + 1) * (1 - k / n)) if debiased else 1)
        out.append((ratio - 1) / deviation if deviation > 0 else math.nan)
    return out


def describe_ratio(z: float, k: int) -> str:
    kind, amount = ("momentum", "more") if z > 0 else ("reversal", "less")
    return f"{kind} over {k} returns, whose sum varies {amount} than a random walk's would"

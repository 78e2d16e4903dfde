"""The arithmetic that the variance ratio tests share."""

import math
from collections.abc import Sequence

from monitor.arrays import Floats
from monitor.compiled import long_kernel
from monitor.stats.sample import Sample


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


@long_kernel
def iid_deviation(k: int, n: int) -> float:
    """√φ(k) of the review's equation (3)."""
    return math.sqrt(2 * (2 * k - 1) * (k - 1) / (3 * k * n))


@long_kernel
def _z(x: Floats, products: Floats, square_products: Floats, k: int, robust: bool, debiased: bool) -> float:
    # Padded with zeros, the squared sums of k neighbours follow from the autocovariances. The sums that
    # hang over either end are then taken out again.
    n, long, head, tail, variance = len(x), k * products[0], 0.0, 0.0, 0.0
    for lag in range(1, k):
        head, tail = head + x[lag - 1], tail + x[n - lag]
        long += 2 * (k - lag) * products[lag] - head * head - tail * tail
        if robust:
            variance += (2 * (k - lag) / k) ** 2 * square_products[lag]
    ratio = long / (k * products[0]) * ((n - 1) / ((n - k + 1) * (1 - k / n)) if debiased else 1)
    return float((ratio - 1) / (math.sqrt(variance) / products[0] if robust else iid_deviation(k, n)))


def lo_mackinlay_z(sample: Sample, ks: Sequence[int], robust: bool, debiased: bool, scores: str) -> list[float]:
    """M1(k), or with `robust` M2(k), for each k."""
    centred, lags = sample.centred(scores), max(ks) - 1
    products = centred.products(lags)
    square_products = centred.square_products(lags) if robust else products
    return [_z(centred.x, products, square_products, k, robust, debiased) for k in ks]


def describe_ratio(z: float, k: int) -> str:
    kind, amount = ("momentum", "more") if z > 0 else ("reversal", "less")
    return f"{kind} over {k} returns, whose sum varies {amount} than a random walk's would"

"""How far counts are from uniform."""

import math

from monitor.arrays import Ints
from monitor.compiled import long_kernel


@long_kernel
def power_divergence(counts: Ints, power: float) -> float:
    """The Cressie-Read statistic: Kullback-Leibler (2K·D) at power 0, and Pearson's at 1."""
    total = 0
    for cell in range(len(counts)):
        total += counts[cell]
    expected = total / len(counts)
    out = 0.0
    for cell in range(len(counts)):
        if counts[cell]:
            surprise = math.log(counts[cell] / expected)
            out += counts[cell] * (math.expm1(power * surprise) / power if power else surprise)
    return max(2 * out / (power + 1), 0.0)

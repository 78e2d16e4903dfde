"""How far counts are from uniform."""

import math

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel


@kernel(nogil=True, fastmath=True)
def power_divergence(counts: Ints, power: float) -> Floats:
    """Compute each row's Cressie-Read statistic: Kullback-Leibler (2K·D) at power 0, and Pearson's at 1."""
    out = np.zeros(len(counts))
    for row in range(len(counts)):
        words, total = 0, 0.0
        for count in counts[row]:
            words += count
        for count in counts[row]:
            if count:
                surprise = math.log(count / (words / counts.shape[1]))
                total += count * (math.expm1(power * surprise) / power if power else surprise)
        out[row] = max(2 * total / (power + 1), 0.0)
    return out

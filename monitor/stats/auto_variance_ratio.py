"""Choi's automatic variance ratio test, with Kim's wild bootstrap."""

import math

import numpy as np

from monitor.core.arrays import Floats
from monitor.jit.compiled import kernel
from monitor.stats import tails
from monitor.stats.base import WildTest
from monitor.stats.samples import Samples


@kernel(nogil=True, fastmath=True)
def _z(x: Floats, products: Floats) -> Floats:
    out, n = np.zeros(len(x)), x.shape[1]
    for row in range(len(x)):
        # Andrews's bandwidth, from an AR(1) fit that leaves out the last return, as R's vrtest does.
        across = squares = 0.0
        for t in range(n - 2):
            across += x[row, t] * x[row, t + 1]
            squares += x[row, t] * x[row, t]
        if across == 0:  # the bandwidth is 0, and the statistic tends to 0 with it
            continue
        slope = across / squares
        bandwidth = 1.3221 * (4 * slope**2 * n / (1 - slope) ** 4) ** 0.2
        step = 6 * math.pi / (5 * bandwidth)
        turn, phase, total = complex(math.cos(step), math.sin(step)), complex(1, 0), 0.0
        for lag in range(1, n):
            phase *= turn
            inverse = 1 / (step * lag)
            total += products[row, lag] * (phase.imag * inverse - phase.real) * inverse * inverse
        out[row] = math.sqrt(n / (2 * bandwidth)) * 6 * total / products[row, 0]
    return out


class AutoVarianceRatio(WildTest, frozen=True, cache_hash=True):
    """A variance ratio with quadratic spectral weights, whose horizon the data choose.

    The returns are demeaned first, or drift alone would reject.
    """

    name = "auto_variance_ratio"
    looks_for = "momentum or reversal over a horizon that the data choose"

    def statistics(self, samples: Samples) -> Floats:
        from scipy import fft

        x, size = samples.centred("raw").x, fft.next_fast_len(2 * samples.n, real=True)
        spectrum = fft.rfft(x, size)
        return _z(x, fft.irfft(spectrum.real**2 + spectrum.imag**2, size))

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.two_sided_normal(statistics)

    def cost(self, n: int) -> float:
        return 2 + 0.003 * n * math.log2(n)

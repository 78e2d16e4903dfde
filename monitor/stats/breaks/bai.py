"""Bai, "Testing for Parameter Constancy in Linear Regressions: an Empirical Distribution Function Approach"."""

import math

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats.base import Test
from monitor.stats.samples import Samples

_FIRST_LOOKS = 16


@kernel(nogil=True, fastmath=True)
def _widest_gaps(order: Ints) -> tuple[Ints, Ints]:
    """Find each row's largest |n·Nₜ(z) − t·z| over splits t and ranks z, and the t at which it is reached.

    One step in t moves it by less than n, so a split that falls far short of the best rules out its neighbours.
    A coarse pass first finds a good best.
    """
    rows, n = order.shape
    widest, splits = np.zeros(rows, np.int64), np.zeros(rows, np.int64)
    for row in range(rows):
        for stride in (n // _FIRST_LOOKS + 1, 1):
            t = stride
            while t < n:
                gap = here = 0
                for rank in range(n):
                    gap += n * (order[row, rank] < t) - t
                    here = max(here, abs(gap))
                if here > widest[row]:
                    widest[row], splits[row] = here, t
                t += max(stride, 1 + (widest[row] - here) // n)
    return widest, splits


class Bai(Test, frozen=True, cache_hash=True):
    """M, the largest weighted Kolmogorov-Smirnov distance between the returns before a split and those after it."""

    name = "bai"
    looks_for = "a change in the distribution of returns"
    maximum = 100_000
    tail_is_checked = False
    span = 1

    def statistics(self, samples: Samples) -> Floats:
        return _widest_gaps(samples.order)[0] / (samples.n * math.sqrt(samples.n))

    def cost(self, n: int) -> float:
        return 4 + 0.005 * n * math.sqrt(n)

    def likeliest_break(self, sample: Samples) -> int:
        return int(_widest_gaps(sample.order)[1][0])

    def finding(self, sample: Samples) -> str:
        return f"the last {sample.n - self.likeliest_break(sample):,} returns are distributed unlike those before"

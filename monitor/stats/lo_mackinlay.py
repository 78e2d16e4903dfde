"""Lo and MacKinlay's variance ratio tests, M1 and M2."""

from monitor.stats.base import Scores
from monitor.stats.variance_ratio import Horizon, RatioTest


class LoMacKinlay(RatioTest, frozen=True, cache_hash=True):
    """Whether sums of `k` returns have k times the variance of one. `robust` gives M2."""

    name = "lo_mackinlay"

    k: Horizon = 2
    robust: bool = True
    debiased: bool = True
    scores: Scores = "raw"

    def cost(self, n: int) -> float:
        return 8 + n * (0.004 + 0.0001 * self.k * self.robust)

"""Lo and MacKinlay's variance ratio tests, M1 and M2."""

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.base import Scores
from monitor.stats.samples import Samples
from monitor.stats.variance_ratio import Horizon, RatioTest


class LoMacKinlay(RatioTest, frozen=True, cache_hash=True):
    """Whether sums of `k` returns have k times the variance of one. `robust` gives M2."""

    name = "lo_mackinlay"

    k: Horizon = 2
    robust: bool = True
    debiased: bool = True
    scores: Scores = "raw"

    @property
    def looks_for(self) -> str:
        return f"momentum or reversal over {self.k} returns"

    def statistics(self, samples: Samples) -> Floats:
        return self.ratios(samples).z[0]

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.two_sided_normal(statistics)

    def cost(self, n: int) -> float:
        return 8 + n * (0.004 + 0.0001 * self.k * self.robust)

"""Chow and Denning's joint variance ratio test."""

from monitor.stats.base import Scores
from monitor.stats.variance_ratio import Horizons, RatioTest


class ChowDenning(RatioTest, frozen=True, cache_hash=True):
    """The largest |M1|, or with `robust` the largest |M2|, over the horizons `k`."""

    name = "chow_denning"

    k: Horizons = (2, 5, 10)
    robust: bool = True
    debiased: bool = True
    scores: Scores = "raw"

    def cost(self, n: int) -> float:
        return 10 + n * (0.003 + 0.001 * len(self.k) + 0.0001 * max(self.k) * self.robust)

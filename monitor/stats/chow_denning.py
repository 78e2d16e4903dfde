"""Chow and Denning's joint variance ratio test."""

import numpy as np

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.base import Scores
from monitor.stats.samples import Samples
from monitor.stats.variance_ratio import Horizons, RatioTest


class ChowDenning(RatioTest, frozen=True, cache_hash=True):
    """The largest |M1|, or with `robust` the largest |M2|, over the horizons `k`."""

    name = "chow_denning"

    k: Horizons = (2, 5, 10)
    robust: bool = True
    debiased: bool = True
    scores: Scores = "raw"

    @property
    def looks_for(self) -> str:
        return f"momentum or reversal over up to {max(self.k)} returns"

    def statistics(self, samples: Samples) -> Floats:
        return np.asarray(np.maximum.reduce(np.abs(self.ratios(samples).z)))

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        """Use the studentized maximum modulus bound, which is conservative because the ratios are correlated."""
        return tails.any_of(tails.two_sided_normal(statistics), len(set(self.k)))

    def cost(self, n: int) -> float:
        return 10 + n * (0.003 + 0.001 * len(self.k) + 0.0001 * max(self.k) * self.robust)

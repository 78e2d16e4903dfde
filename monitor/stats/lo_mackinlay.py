"""Lo and MacKinlay's variance ratio tests, M1 and M2."""

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.base import SHORTEST, ScoredTest, Scores
from monitor.stats.effects import Effects
from monitor.stats.samples import Samples
from monitor.stats.variance_ratio import Horizon, describe_ratio, is_artefact, ratio_effects, ratio_z


class LoMacKinlay(ScoredTest, frozen=True, cache_hash=True):
    """Whether sums of `k` returns have k times the variance of one. `robust` gives M2."""

    name = "lo_mackinlay"
    limit_allows_pooling = True

    k: Horizon = 2
    robust: bool = True
    debiased: bool = True
    scores: Scores = "raw"

    @property
    def looks_for(self) -> str:
        return f"momentum or reversal over {self.k} returns"

    @property
    def ignores_volatility(self) -> bool:
        return self.robust

    @property
    def span(self) -> int:
        return self.k

    @property
    def minimum(self) -> int:
        return max(SHORTEST, 2 * self.k)

    def statistics(self, samples: Samples) -> Floats:
        return ratio_z(samples.centred(self.scores), (self.k,), robust=self.robust, debiased=self.debiased).ravel()

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.two_sided_normal(statistics)

    def escapes_limit(self, statistics: Floats, samples: Samples, slack: float) -> NDArray[np.bool_]:
        return is_artefact(samples.centred(self.scores), (self.k,), slack, robust=self.robust, debiased=self.debiased)

    def cost(self, n: int) -> float:
        return 8 + n * (0.004 + 0.0001 * self.k * self.robust)

    @property
    def effect_name(self) -> str:
        return f"VR({self.k}) - 1"

    def effects(self, samples: Samples) -> Effects:
        return ratio_effects(samples.centred(self.scores), self.k, debiased=self.debiased)

    def finding(self, sample: Samples) -> str:
        return describe_ratio(self.statistics(sample)[0], self.k)

"""Chow and Denning's joint variance ratio test."""

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.base import SHORTEST, ScoredTest, Scores
from monitor.stats.effects import Effects
from monitor.stats.samples import Samples
from monitor.stats.variance_ratio import Horizons, describe_ratio, is_artefact, ratio_effects, ratio_z


class ChowDenning(ScoredTest, frozen=True, cache_hash=True):
    """The largest |M1|, or with `robust` the largest |M2|, over the horizons `k`."""

    name = "chow_denning"
    limit_allows_pooling = True

    k: Horizons = (2, 5, 10)
    robust: bool = True
    debiased: bool = True
    scores: Scores = "raw"

    @property
    def looks_for(self) -> str:
        return f"momentum or reversal over up to {max(self.k)} returns"

    @property
    def ignores_volatility(self) -> bool:
        return self.robust

    @property
    def span(self) -> int:
        return max(self.k)

    @property
    def minimum(self) -> int:
        return max(SHORTEST, 2 * max(self.k))

    def _each(self, samples: Samples) -> Floats:
        return ratio_z(samples.centred(self.scores), self.k, robust=self.robust, debiased=self.debiased)

    def statistics(self, samples: Samples) -> Floats:
        return np.asarray(np.maximum.reduce(np.abs(self._each(samples))))

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        """The studentized maximum modulus bound, which is conservative because the ratios are correlated."""
        return tails.any_of(tails.two_sided_normal(statistics), len(set(self.k)))

    def escapes_limit(self, statistics: Floats, samples: Samples, slack: float) -> NDArray[np.bool_]:
        return is_artefact(samples.centred(self.scores), self.k, slack, robust=self.robust, debiased=self.debiased)

    def cost(self, n: int) -> float:
        return 10 + n * (0.003 + 0.001 * len(self.k) + 0.0001 * max(self.k) * self.robust)

    @property
    def effect_name(self) -> str:
        return f"VR({max(self.k)}) - 1"

    def effects(self, samples: Samples) -> Effects:
        """At the longest horizon. The strongest would differ between symbols, and be picked for being large."""
        return ratio_effects(samples.centred(self.scores), max(self.k), debiased=self.debiased)

    def finding(self, sample: Samples) -> str:
        each = self._each(sample)[:, 0]
        strongest = int(np.abs(each).argmax())
        return describe_ratio(each[strongest], self.k[strongest])

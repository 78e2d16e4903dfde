"""Chow and Denning's joint variance ratio test."""

import math
from typing import Annotated

from msgspec import Meta

from monitor.stats import tails
from monitor.stats.base import MAX_LAG, SHORTEST, ScoredTest, Scores
from monitor.stats.sample import Sample
from monitor.stats.variance_ratio import describe_ratio, lo_mackinlay_z


class ChowDenning(ScoredTest, frozen=True, cache_hash=True):
    """The largest |M1|, or with `robust` the largest |M2|, over the horizons `k`."""

    name = "chow_denning"

    k: Annotated[tuple[Annotated[int, Meta(ge=2, le=MAX_LAG)], ...], Meta(min_length=1, max_length=50)] = (2, 5, 10)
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
    def minimum(self) -> int:
        return max(SHORTEST, 2 * max(self.k))

    def _each(self, sample: Sample) -> list[float]:
        return lo_mackinlay_z(sample, self.k, self.robust, self.debiased, self.scores)

    def statistic(self, sample: Sample) -> float:
        each = self._each(sample)
        return math.nan if math.isnan(sum(each)) else max(map(abs, each))

    def asymptotic(self, statistic: float, n: int) -> float:
        """The studentized maximum modulus bound, which is conservative because the ratios are correlated."""
        single = tails.two_sided_normal(statistic)
        return -math.expm1(len(set(self.k)) * math.log1p(-single)) if single < 1 else 1.0

    def cost(self, n: int) -> float:
        return 10 + n * (0.003 + 0.001 * len(self.k) + 0.0001 * max(self.k) * self.robust)

    def finding(self, sample: Sample) -> str:
        return describe_ratio(*max(zip(self._each(sample), self.k, strict=True), key=lambda pair: abs(pair[0])))

"""Durbin and Watson's d, on the returns as they are, without centring."""

import math

from monitor.stats import tails
from monitor.stats.base import ScoredTest, Scores
from monitor.stats.sample import Sample, lag_products


class DurbinWatson(ScoredTest, frozen=True, cache_hash=True):
    name = "durbin_watson"

    scores: Scores = "raw"

    @property
    def looks_for(self) -> str:
        return "autocorrelation at lag 1"

    def statistic(self, sample: Sample) -> float:
        x = sample.scores(self.scores)
        squares, neighbours = lag_products(x, 1)
        return float(2 - (2 * neighbours + x[0] ** 2 + x[-1] ** 2) / squares) if squares else math.nan

    def evidence(self, statistic: float, sample: Sample) -> float:
        # Over permutations d averages less than 2 when the returns have a mean.
        x = sample.scores(self.scores)
        return abs(statistic - 2 * float(1 - x.sum() ** 2 / (sample.n * lag_products(x, 0)[0])))

    def asymptotic(self, statistic: float, n: int) -> float:
        return tails.two_sided_normal((statistic - 2) * math.sqrt(n) / 2)

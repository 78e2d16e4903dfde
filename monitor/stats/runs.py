"""Wald and Wolfowitz's runs above and below the median."""

import math
from functools import lru_cache

from monitor.stats import tails
from monitor.stats.base import Test
from monitor.stats.sample import Sample
from monitor.stats.tallies.word_counts import WordCounts


@lru_cache(maxsize=64)
def _pairs_about_median(n: int) -> WordCounts:
    return WordCounts((n // 2,), 2)  # the median itself counts as above


class Runs(Test, frozen=True, cache_hash=True):
    name = "runs"

    @property
    def looks_for(self) -> str:
        return "too few or too many changes of direction"

    @property
    def ignores_volatility(self) -> bool:
        return True

    def tally(self, n: int) -> WordCounts:
        return _pairs_about_median(n)

    def _runs(self, sample: Sample) -> tuple[int, float]:
        """Observed and expected."""
        n = sample.n
        _, rises, falls, _ = sample.counts(self.tally(n)).tolist()
        return 1 + rises + falls, 1 + 2 * (n // 2) * (n - n // 2) / n

    def statistic(self, sample: Sample) -> float:
        runs, mean = self._runs(sample)
        return (runs - mean) / math.sqrt((mean - 1) * (mean - 2) / (sample.n - 1))

    def asymptotic(self, statistic: float, n: int) -> float:
        return tails.two_sided_normal(statistic)

    def finding(self, sample: Sample) -> str:
        runs, mean = self._runs(sample)
        return f"there are {runs} runs above and below the median, against {mean:.0f} expected"

"""Wald and Wolfowitz's runs above and below the median."""

import math
from functools import lru_cache

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats import tails
from monitor.stats.base import Test
from monitor.stats.samples import Samples
from monitor.stats.tallies.word_counts import WordCounts


@lru_cache(maxsize=64)
def _pairs_about_median(n: int) -> WordCounts:
    return WordCounts((n // 2,), 2)  # the median itself counts as above


@kernel
def _count_runs(pairs: Ints) -> Floats:
    runs = np.empty(len(pairs))
    for row in range(len(pairs)):
        runs[row] = 1 + pairs[row, 1] + pairs[row, 2]  # each rise and each fall starts one
    return runs


def _expected(n: int) -> float:
    return 1 + 2 * (n // 2) * (n - n // 2) / n


def _z(runs: Floats, n: int) -> Floats:
    mean = _expected(n)
    return (runs - mean) / math.sqrt((mean - 1) * (mean - 2) / (n - 1))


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

    def _runs(self, samples: Samples) -> Floats:
        return _count_runs(samples.counts(self.tally(samples.n)))

    def statistics(self, samples: Samples) -> Floats:
        return _z(self._runs(samples), samples.n)

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.two_sided_normal(statistics)

    def chances(self, n: int) -> tuple[Floats, Floats]:
        """Every value of |z|, with its probability. Runs above and runs below alternate, so differ by at most one."""
        from scipy.special import gammaln

        def log_ways(returns: int, runs: Ints) -> Floats:
            return np.asarray(gammaln(returns) - gammaln(runs) - gammaln(returns - runs + 1))

        runs = np.arange(2, n + 1)
        fewer, more, below, above = runs // 2, runs - runs // 2, n // 2, n - n // 2
        logs = np.logaddexp(
            log_ways(below, fewer) + log_ways(above, more), log_ways(below, more) + log_ways(above, fewer)
        )
        chances = np.exp(logs - logs.max())
        return np.abs(_z(runs.astype(float), n)), chances / chances.sum()

    def finding(self, sample: Samples) -> str:
        runs, mean = self._runs(sample), _expected(sample.n)
        return f"there are {runs[0]:.0f} runs above and below the median, against {mean:.0f} expected"

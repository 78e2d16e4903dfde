"""Wald and Wolfowitz's runs above and below the median."""

import math

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats import tails
from monitor.stats.base import Test
from monitor.stats.samples import Samples


@kernel(nogil=True, fastmath=True)
def _count_runs(ranks: Ints, days: Ints, scale: float, mean: float, sd: float) -> Floats:
    """Count each row's runs, less `mean` and over `sd`. Each crossing of the median within a day adds `scale`."""
    out, middle = np.empty(len(ranks)), np.int32(ranks.shape[1] // 2)  # the median itself counts as above
    for row in range(len(ranks)):
        earlier, later, next_days, changes = ranks[row], ranks[row, 1:], days[1:], np.int32(0)
        for t in range(len(later)):
            crosses = ((earlier[t] < middle) != (later[t] < middle)) & (days[t] == next_days[t])
            changes = np.int32(changes + crosses)
        out[row] = (1 + changes * scale - mean) / sd
    return out


def _moments(n: int) -> tuple[float, float]:
    mean = 1 + 2 * (n // 2) * (n - n // 2) / n
    return mean, math.sqrt((mean - 1) * (mean - 2) / (n - 1))


class Runs(Test, frozen=True, cache_hash=True):
    name = "runs"
    looks_for = "too few or too many changes of direction"
    ignores_volatility = True
    span = 2

    def statistics(self, samples: Samples) -> Floats:
        return _count_runs(samples.ranks, samples.days.numbers, samples.days.scales(1).item(1), *_moments(samples.n))

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.two_sided_normal(statistics)

    def chances(self, n: int) -> tuple[Floats, Floats]:
        """List every value of |z| with its probability. Runs above and below alternate, so differ by at most one."""
        factorials = np.append(tails.log_factorials(n), np.inf)  # at -1, for more runs than there are returns

        def log_ways(returns: int, runs: Ints) -> Floats:
            return np.asarray(factorials[returns - 1] - factorials[runs - 1] - factorials[returns - runs])

        runs = np.arange(2, n + 1)
        fewer, more, below, above = runs // 2, runs - runs // 2, n // 2, n - n // 2
        logs = np.logaddexp(
            log_ways(below, fewer) + log_ways(above, more), log_ways(below, more) + log_ways(above, fewer)
        )
        chances = np.exp(logs - logs.max())
        mean, sd = _moments(n)
        return np.abs(runs - mean) / sd, chances / chances.sum()

    def finding(self, sample: Samples) -> str:
        mean, sd = _moments(sample.n)
        runs = mean + sd * self.statistics(sample)
        return f"there are {runs[0]:.0f} runs above and below the median, against {mean:.0f} expected"

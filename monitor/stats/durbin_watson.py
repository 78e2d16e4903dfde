"""Durbin and Watson's d, on the returns as they are, without centring."""

import math

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.base import ScoredTest, Scores
from monitor.stats.samples import Centred, Samples, lag_products

_MOST_SHIFT, _CERTAIN_Z = 0.2, 3  # standard errors


class DurbinWatson(ScoredTest, frozen=True, cache_hash=True):
    name = "durbin_watson"
    looks_for = "autocorrelation at lag 1"
    span = 2
    effect_name = "autocorrelation"

    scores: Scores = "raw"

    def statistics(self, samples: Samples) -> Floats:
        x = samples.scores(self.scores)
        squares, neighbours = Centred(x, samples.days).products(1)[:, :2].T
        return np.asarray(2 - (2 * neighbours + x[:, 0] ** 2 + x[:, -1] ** 2) / squares)

    def evidence(self, statistics: Floats, samples: Samples) -> Floats:
        # Over permutations d averages less than 2 when the returns have a mean.
        x = samples.scores(self.scores)
        return np.asarray(np.abs(statistics - 2 * (1 - x.sum(axis=1) ** 2 / (samples.n * lag_products(x, 0)[:, 0]))))

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.two_sided_normal((statistics - 2) * math.sqrt(n) / 2)

    def escapes_limit(self, statistics: Floats, samples: Samples, slack: float) -> NDArray[np.bool_]:
        """Flag heavy tails, and a d that comes from the mean, which the limit takes to be 0."""
        z, centred_z = np.array([statistics - 2, self.evidence(statistics, samples)]) * math.sqrt(samples.n) / 2
        is_from_mean = (centred_z < np.abs(z) - _MOST_SHIFT * slack) & (centred_z < _CERTAIN_Z)
        return np.asarray(is_from_mean | samples.centred(self.scores).is_chance_possible(z * z, slack))

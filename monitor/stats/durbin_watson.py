"""Durbin and Watson's d, on the returns as they are, without centring."""

import math

import numpy as np

from monitor.core.arrays import Floats
from monitor.stats import tails
from monitor.stats.base import ScoredTest, Scores
from monitor.stats.effects import Effects, autocorrelations
from monitor.stats.samples import Samples, lag_products


class DurbinWatson(ScoredTest, frozen=True, cache_hash=True):
    name = "durbin_watson"

    scores: Scores = "raw"

    @property
    def looks_for(self) -> str:
        return "autocorrelation at lag 1"

    def statistics(self, samples: Samples) -> Floats:
        x = samples.scores(self.scores)
        squares, neighbours = lag_products(x, 1).T
        return np.asarray(2 - (2 * neighbours + x[:, 0] ** 2 + x[:, -1] ** 2) / squares)

    def evidence(self, statistics: Floats, samples: Samples) -> Floats:
        # Over permutations d averages less than 2 when the returns have a mean.
        x = samples.scores(self.scores)
        return np.asarray(np.abs(statistics - 2 * (1 - x.sum(axis=1) ** 2 / (samples.n * lag_products(x, 0)[:, 0]))))

    @property
    def effect_name(self) -> str:
        return "autocorrelation"

    def effects(self, samples: Samples) -> Effects:
        return autocorrelations(samples.centred(self.scores).x)

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.two_sided_normal((statistics - 2) * math.sqrt(n) / 2)

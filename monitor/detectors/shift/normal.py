"""Learns a symbol's normal, the mean and covariance of its features, and measures Mahalanobis's distance from it.

With LLᵀ the covariance, the distance of x from a point m is the length of L⁻¹(x − m). Features are in units of their sd
under IID, from their mean under IID. `s` is any record with the fields `learnt`, `normal` and `covariance`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.detectors.shift.features import COUNT
from monitor.jit.compiled import step

# Added to each variance. Without it, a feature that has hardly varied, as the share of zeros may not, would make any
# change in it look huge.
FLOOR = 0.5
WARM_UP = 40  # windows, which is about four that do not overlap
_MEMORY = 1000  # windows: two days at a tick a second, so that the normal has seen every hour of a day
_MOST_LEARNT = 9.0  # a window further than this from the normal is learnt as if it were this far


class Metric(NamedTuple):
    """Scratch arrays for distances, which `factorise` must fill first."""

    lower: Floats  # L
    solved: Floats


def new_metric() -> Metric:
    return Metric(np.zeros((COUNT, COUNT)), np.zeros(COUNT))


@step
def factorise(s: Any, metric: Metric) -> None:
    """Computes Cholesky's factor of the covariance, with the floor added."""
    lower = metric.lower
    for i in range(COUNT):
        for j in range(i + 1):
            total = s.covariance[i, j] + (FLOOR if i == j else 0.0)
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(total) if i == j else total / lower[j, j]


@step
def distance(metric: Metric, x: Floats, origin: Floats) -> float:
    lower, solved = metric
    total = 0.0
    for i in range(COUNT):
        left = x[i] - origin[i]
        for k in range(i):
            left -= lower[i, k] * solved[k]
        solved[i] = left / lower[i, i]
        total += solved[i] ** 2
    return math.sqrt(total)


@step
def learn(s: Any, x: Floats, metric: Metric) -> None:
    """Adds a window to the normal by Welford's update, forgetting exponentially after `_MEMORY` windows."""
    share = 1.0
    if s.learnt >= WARM_UP:
        share = min(1.0, _MOST_LEARNT / (distance(metric, x, s.normal) + 1e-9))
    s.learnt += 1
    rate = 1 / min(s.learnt, _MEMORY)
    departure = metric.solved
    for i in range(COUNT):
        departure[i] = share * (x[i] - s.normal[i])
        s.normal[i] += rate * departure[i]
    for i in range(COUNT):
        for j in range(COUNT):
            s.covariance[i, j] = (1 - rate) * (s.covariance[i, j] + rate * departure[i] * departure[j])

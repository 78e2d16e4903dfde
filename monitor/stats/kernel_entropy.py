"""Kernel tests of whether the density of neighbouring returns is the product of its margins.

These are reconstructions of the tests of Robinson, of Skaug and Tjøstheim, and of Hong and White, whose tuning is not
public. They run on ranks, so the exact null makes them valid whatever that tuning was.
"""

import math
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats.base import Test
from monitor.stats.samples import Samples, arrange


class _Smoother(NamedTuple):
    """At each rank, a quartic kernel of one bandwidth less a wider one, which cancels its bias near either end."""

    bandwidth: float  # in ranks
    near: Floats  # the weight of the first kernel
    far: Floats  # the weight of the second
    stretch: Floats  # how many times wider the second is


@lru_cache(maxsize=16)
def _smoother(n: int) -> _Smoother:
    def mass(r: Floats) -> Floats:
        return (r + 1) ** 3 * (3 * r**2 - 9 * r + 8) / 16

    def bias(r: Floats) -> Floats:
        return 5 * (r**2 - 1) ** 3 / (32 * mass(r))

    points = (np.arange(n) + 0.5) / n
    bandwidth = float(points.std(ddof=1)) * n ** (-1 / 6)
    room = np.minimum(np.minimum(points, 1 - points) / bandwidth, 1)
    stretch, edge = 2 - room, room < 1 - 1e-6
    share = np.zeros(n)
    share[edge] = bias(room[edge]) / (stretch * bias(room / stretch) - bias(room))[edge]
    height = 15 / 16 / bandwidth
    near, far = height * (1 + share) / mass(room), height * share / (stretch * mass(room / stretch))
    return _Smoother(bandwidth * n, near, far, stretch)


@kernel(nogil=True, fastmath=True)
def _weight(distance: float, near: float, far: float, shrink: float) -> float:
    square = distance * distance
    return near * max(1 - square, 0.0) ** 2 - far * max(1 - square * shrink, 0.0) ** 2


@kernel(nogil=True, fastmath=True)
def _pair_densities(order: Ints, bandwidth: float, near: Floats, far: Floats, stretch: Floats) -> Floats:
    """Estimate, for each row and time t ≥ 1, the density of the other pairs at the ranks of (t, t − 1)."""
    rows, n = order.shape
    out, ranks, earlier = np.empty((rows, n - 1)), np.empty(n, np.int32), np.empty(n)
    places, shrink, absent = np.arange(n) / bandwidth, 1 / stretch**2, 1e9
    for row in range(rows):
        for rank in range(n):
            ranks[order[row, rank]] = rank
        earlier[ranks[0]] = absent
        for t in range(1, n):
            earlier[ranks[t]] = places[ranks[t - 1]]
        for t in range(1, n):
            a, b, total = ranks[t], ranks[t - 1], 0.0
            reach = int(bandwidth * stretch[a])
            band = slice(max(a - reach, 0), a + reach + 1)
            firsts, seconds, here, before = places[band], earlier[band], places[a], places[b]
            first, second = (near[a], far[a], shrink[a]), (near[b], far[b], shrink[b])
            earlier[a] = absent
            for other in range(len(firsts)):
                total += _weight(firsts[other] - here, *first) * _weight(seconds[other] - before, *second)
            earlier[a] = before
            out[row, t - 1] = total / (n - 2)
    return out


@lru_cache(maxsize=16)
def _marginal_densities(n: int) -> Floats:
    """Estimate at each rank the density of the other ranks, which is the same in every sample."""
    bandwidth, near, far, stretch = _smoother(n)
    out = np.empty(n)
    for rank in range(n):
        reach = int(bandwidth * stretch[rank])
        squares = (np.arange(max(-reach, -rank), min(reach + 1, n - rank)) / bandwidth) ** 2
        kernels = (np.square(np.maximum(1 - squares / width**2, 0)).sum() - 1 for width in (1, stretch[rank]))
        out[rank] = near[rank] * next(kernels) - far[rank] * next(kernels)
    return out / (n - 1)


class KernelEntropy(Test, frozen=True, cache_hash=True):
    """With f the joint density and g the marginal one, a mean over pairs of neighbours.

    It is of log(f / g·g′) for Hong and White, f − g·g′ for Skaug and Tjøstheim, and (1 ± ½)·log(f / g′²) for Robinson.
    """

    name = "kernel_entropy"
    looks_for = "any dependence of a return on the one before"
    maximum = 50_000
    tail_is_checked = False

    kind: Literal["hong_white", "skaug_tjostheim", "robinson"] = "hong_white"

    def statistics(self, samples: Samples) -> Floats:
        n = samples.n
        joint, margins = _pair_densities(samples.order, *_smoother(n)), arrange(_marginal_densities(n), samples.order)
        independent = margins[:, :-1] * (margins[:, :-1] if self.kind == "robinson" else margins[:, 1:])
        if self.kind == "skaug_tjostheim":
            return np.asarray((joint - independent).mean(axis=1))
        # Near the ends a corrected kernel can give a density that is not positive, and then the pair counts as 0.
        logs = np.log(np.where(joint > 0, joint / independent, 1))
        if self.kind == "robinson":
            logs *= np.where(np.arange(2, n + 1) % 2, 0.5, 1.5)
        return np.asarray(logs.mean(axis=1))

    def evidence(self, statistics: Floats, samples: Samples) -> Floats:
        return statistics

    def cost(self, n: int) -> float:
        return 4 + 0.04 * n + 0.0003 * math.pow(n, 11 / 6)

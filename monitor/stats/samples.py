"""Samples of one length, a row each, with the work that tests share done at most once.

Every statistic takes many samples at a time, because a call from Python costs as much as a small window does.
"""

from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import long_kernel, step
from monitor.stats.tallies.base import RankCounter

_NOISE = 1e-9
_USUAL_LAGS = 9
_CELLS_AT_ONCE = 50_000  # with the arrays made from them, about what a core's cache holds
_STRETCH = 16_384  # of a long sample, which stays in that cache while every lag is taken


def rows_at_once(n: int, tallies: Sequence[RankCounter] = ()) -> int:
    return max(1, _CELLS_AT_ONCE // max([n, *(tally.cells(n) for tally in tallies)]))


@long_kernel
def arrange(scores: Floats, order: Ints) -> Floats:
    """In each row, give the smallest return the first of `scores`, and so on."""
    out = np.empty(order.shape)
    for row in range(len(order)):
        for rank in range(order.shape[1]):
            out[row, np.uint32(order[row, rank])] = scores[rank]
    return out


@long_kernel
def lag_products(x: Floats, lags: int) -> Floats:
    """For each row, Σ x[t]·x[t − k] for k = 0..lags."""
    out = np.zeros((len(x), lags + 1))
    for row in range(len(x)):
        for first in range(0, x.shape[1], _STRETCH):
            for k in range(lags + 1):
                earlier, later = x[row, first:], x[row, first + k : first + k + _STRETCH]
                total = 0.0
                for t in range(len(later)):
                    total += later[t] * earlier[t]
                out[row, k] += total
    return out


@long_kernel
def centre(x: Floats) -> Floats:
    """Each row less its mean, rescaled so that fourth powers neither overflow nor underflow."""
    out, n = np.empty(x.shape), x.shape[1]
    for row in range(len(x)):
        total = size = 0.0
        for t in range(n):
            total += x[row, t]
            size += abs(x[row, t])
        mean, scale = total / n, n / size
        for t in range(n):
            out[row, t] = (x[row, t] - mean) * scale
    return out


@step
def differs(value: float, first: float) -> bool:
    """By more than rounding. A sample is constant if none of its values differs from its first."""
    return abs(value - first) > _NOISE * abs(first)


@long_kernel
def _vary(x: Floats) -> NDArray[np.bool_]:
    out = np.zeros(len(x), np.bool_)
    for row in range(len(x)):
        for t in range(1, x.shape[1]):
            if differs(x[row, t], x[row, 0]):
                out[row] = True
                break
    return out


@long_kernel
def _tie(keys: Floats, order: Ints) -> bool:
    for row in range(len(order)):
        for rank in range(1, order.shape[1]):
            if not keys[row, np.uint32(order[row, rank - 1])] < keys[row, np.uint32(order[row, rank])]:
                return True
    return False


def ascending(keys: Floats) -> Ints:
    """Each row's positions, from its smallest key to its largest. Equal keys stay in time order."""
    order = keys.argsort().astype(np.int32)
    # A stable sort takes several times as long, and differs only if keys tie.
    return keys.argsort(kind="stable").astype(np.int32) if _tie(keys, order) else order


def is_sparse(returns: Floats) -> bool:
    """Whether so many are zero that chance would put fewer than ten pairs of the others side by side."""
    return int(np.count_nonzero(returns)) ** 2 < 10 * len(returns)


@lru_cache(maxsize=16)
def normal_quantiles(n: int) -> Floats:
    """The van der Waerden scores of ranks 1..n."""
    return np.array(list(map(NormalDist().inv_cdf, (np.arange(1, n + 1) / (n + 1)).tolist())))


class Centred:
    """Centred series, with the lag products of them and of their squares. Those may run past the lags asked for."""

    def __init__(self, x: Floats) -> None:
        self.x = x
        self._products: dict[bool, Floats] = {}

    def products(self, lags: int, *, of_squares: bool = False) -> Floats:
        if of_squares not in self._products or self._products[of_squares].shape[1] <= lags:
            self._products[of_squares] = lag_products(self.x * self.x if of_squares else self.x, max(lags, _USUAL_LAGS))
        return self._products[of_squares]


class Samples:
    """`values` in time order, ranked by `keys`. `starts` has the number of returns before each row's first."""

    def __init__(
        self,
        values: Floats,
        keys: Floats,
        starts: Sequence[int] | Ints,
        order: Ints | None = None,
        counts: dict[RankCounter, Ints] | None = None,
    ) -> None:
        self.values = values
        self.keys = keys
        self.starts = starts
        self.n: int = values.shape[1]
        self._order = order
        self._counts = {} if counts is None else counts
        self._scores: Floats | None = None
        self._centred: dict[str, Centred] = {}
        self._vary: list[bool] | None = None

    @classmethod
    def one(cls, values: Floats, keys: Floats | None = None, start: int = 0) -> "Samples":
        return cls(values[None], (values if keys is None else keys)[None], [start])

    def row(self, row: int) -> "Samples":
        return Samples.one(self.values[row], self.keys[row], self.starts[row])

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def vary(self) -> list[bool]:
        if self._vary is None:
            self._vary = list(_vary(self.values).tolist())
        return self._vary

    @property
    def order(self) -> Ints:
        """Positions, from the smallest return to the largest."""
        if self._order is None:
            self._order = ascending(self.keys)
        return self._order

    def scores(self, kind: str) -> Floats:
        """The returns themselves ("raw"), or the normal scores of their ranks ("normal")."""
        if kind == "raw":
            return self.values
        if self._scores is None:
            self._scores = arrange(normal_quantiles(self.n), self.order)
        return self._scores

    def centred(self, kind: str) -> Centred:
        if kind not in self._centred:
            self._centred[kind] = Centred(centre(self.values) if kind == "raw" else self.scores(kind))
        return self._centred[kind]

    def counts(self, tally: RankCounter) -> Ints:
        """The tally's counts: those that a rolling window has kept up, or else counted now."""
        if tally not in self._counts:
            self._counts[tally] = tally.count(tally.levels(self.order), np.asarray(self.starts))
        return self._counts[tally]

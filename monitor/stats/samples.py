"""Samples of one length, a row each, with the work that tests share done at most once.

Every statistic takes many samples at a time, because a call from Python costs as much as a small window does.
"""

from collections.abc import Sequence
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats.days import Days, one_day

Starts = Sequence[int] | Ints

NOISE = 1e-9  # of its first value. A sample is constant if no other differs from that by more
_USUAL_LAGS = 9
_MOST_SKEW, _MOST_KURTOSIS = 0.15, 0.5  # with either, a test at 5% rejects about 6%
_CERTAIN = 0.01
_CELLS_AT_ONCE = 50_000  # with the arrays made from them, about what a core's cache holds
_STRETCH = 16_384  # of a long sample, which stays in that cache while every lag is taken


def rows_at_once(n: int) -> int:
    return max(1, _CELLS_AT_ONCE // max(n, 1))


@kernel(nogil=True, fastmath=True)
def arrange(scores: NDArray[Any], order: Ints) -> NDArray[Any]:
    """Give the smallest return of each row the first of `scores`, the next the second, and so on."""
    out = np.empty(order.shape, scores.dtype)
    for row in range(len(order)):
        for rank in range(order.shape[1]):
            out[row, np.uint32(order[row, rank])] = scores[rank]
    return out


@kernel(nogil=True, fastmath=True)
def lag_products(x: Floats, lags: int) -> Floats:
    """Sum x[t]·x[t − k] over each row, for k = 0..lags."""
    out = np.zeros((len(x), lags + 1))
    for row in range(len(x)):
        for first in range(0, x.shape[1], _STRETCH):
            for k in range(0, lags + 1, 4):  # four lags in a pass, since loading the returns costs most
                earlier, later = x[row, first : first + _STRETCH], x[row, first + k :]
                second, third, fourth = later[1:], later[2:], later[3:]
                shared = min(len(earlier), len(fourth))
                a = b = c = d = 0.0
                for t in range(shared):
                    own = earlier[t]
                    a, b, c, d = a + own * later[t], b + own * second[t], c + own * third[t], d + own * fourth[t]
                for ahead, total in enumerate((a, b, c, d)):
                    if k + ahead <= lags:
                        out[row, k + ahead] += total
                        for t in range(shared, min(len(earlier), len(later) - ahead)):
                            out[row, k + ahead] += earlier[t] * later[t + ahead]
    return out


@kernel(nogil=True, fastmath=True)
def centre(x: Floats) -> Floats:
    """Subtract each row's mean, and rescale it so that fourth powers neither overflow nor underflow."""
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


@kernel(nogil=True, fastmath=True)
def _tie(keys: Floats, order: Ints) -> bool:
    for row in range(len(order)):
        for rank in range(1, order.shape[1]):
            if not keys[row, np.uint32(order[row, rank - 1])] < keys[row, np.uint32(order[row, rank])]:
                return True
    return False


@kernel(nogil=True)
def _vary(values: Floats) -> NDArray[np.bool_]:
    out = np.zeros(len(values), np.bool_)
    for row in range(len(values)):
        for value in values[row]:
            if abs(value - values[row, 0]) > NOISE * abs(values[row, 0]):
                out[row] = True
                break
    return out


def ascending(keys: Floats) -> Ints:
    """Sort each row's positions from its smallest key to its largest. Equal keys stay in time order."""
    order = keys.argsort().astype(np.int32)
    # A stable sort takes several times as long, and differs only if keys tie.
    return keys.argsort(kind="stable").astype(np.int32) if _tie(keys, order) else order


@lru_cache(maxsize=16)
def normal_quantiles(n: int) -> Floats:
    """Give the van der Waerden scores of ranks 1..n."""
    return np.array(list(map(NormalDist().inv_cdf, (np.arange(1, n + 1) / (n + 1)).tolist())))


@kernel(nogil=True, fastmath=True)
def _shapes(x: Floats) -> Floats:
    """Give the skewness and the excess kurtosis of a sum of lag products, if each centred row were shuffled."""
    out, n = np.empty((2, len(x))), x.shape[1]
    for row in range(len(x)):
        second = third = fourth = sixth = eighth = 0.0
        for t in range(n):
            square = x[row, t] * x[row, t]
            second, third, fourth = second + square, third + square * x[row, t], fourth + square * square
            sixth, eighth = sixth + square * square * square, eighth + (square * square) ** 2
        out[0, row] = n**0.5 * (third * third - sixth) / second**3
        out[1, row] = n * (fourth * fourth - eighth) / second**4
    return out


class Centred:
    """Centred series, a row each, with the lag products of them and of their squares."""

    def __init__(self, x: Floats, days: Days | None = None) -> None:
        self.x, self.days = x, days or one_day(x.shape[1])
        self._products: dict[bool, Floats] = {}

    def products(self, lags: int, *, of_squares: bool = False) -> Floats:
        """Sum the products at each lag from 0 to at least `lags`, scaled up for the pairs lost between days."""
        if of_squares not in self._products or self._products[of_squares].shape[1] <= lags:
            x, lags = self.x * self.x if of_squares else self.x, max(lags, _USUAL_LAGS)
            found = lag_products(self.days.apart(x, lags), lags)
            # The products of squares estimate a variance, which a scale enters twice.
            scaled = found if self.days.count == 1 else found * self.days.scales(lags) ** (1 + of_squares)
            self._products[of_squares] = scaled
        return self._products[of_squares]

    def is_chance_possible(
        self, squares: Floats, slack: float, lags: int = 1, *, robust: bool = False
    ) -> NDArray[np.bool_]:
        """Tell, for each row, whether a few large returns that met by chance could give its sum of `lags` squared z.

        The limit needs each z to have little kurtosis, or if `robust` little skew. Cantelli's inequality does not.
        """
        skewness, kurtosis = _shapes(self.x)
        variance = lags * (2 + kurtosis)
        is_far = (skewness / _MOST_SKEW if robust else kurtosis / _MOST_KURTOSIS) > slack
        return np.asarray(is_far & (variance > _CERTAIN * (variance + np.maximum(squares - lags, 0) ** 2)))


class Samples:
    """`values` in time order, ranked by `keys`. `starts` has the number of returns before each row's first."""

    def __init__(
        self, values: Floats, keys: Floats, starts: Starts, order: Ints | None = None, days: Days | None = None
    ) -> None:
        self.values, self.keys, self.starts = values, keys, starts
        self.n: int = values.shape[1]
        self.days = days or one_day(self.n)
        self.is_pooled = self.days.count > 1
        # These are not `cached_property`, which in Python 3.11 has one lock for all threads.
        self._order = order
        self._ranks: Ints | None = None
        self._scores: Floats | None = None
        self._centred: dict[tuple[str, bool], Centred] = {}
        self.known_to_vary: list[bool] | None = None  # which whoever gives keys for values must set

    @classmethod
    def one(cls, values: Floats, keys: Floats | None = None, start: int = 0, days: Days | None = None) -> "Samples":
        return cls(values[None], (values if keys is None else keys)[None], [start], days=days)

    def row(self, row: int) -> "Samples":
        return self if len(self) == 1 else Samples.one(self.values[row], self.keys[row], self.starts[row], self.days)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def vary(self) -> list[bool]:
        if self.known_to_vary is None:
            self.known_to_vary = _vary(self.values).tolist()
        return self.known_to_vary

    @property
    def order(self) -> Ints:
        """Each row's positions, from that of its smallest return to that of its largest."""
        if self._order is None:
            self._order = ascending(self.keys)
        return self._order

    @property
    def ranks(self) -> Ints:
        """Each return's rank in its row, counted from 0."""
        if self._ranks is None:
            self._ranks = arrange(self.days.positions, self.order)
        return self._ranks

    def scores(self, kind: str) -> Floats:
        """Give the returns themselves ("raw"), or the normal scores of their ranks ("normal")."""
        if kind == "raw":
            return self.values
        if self._scores is None:
            self._scores = arrange(normal_quantiles(self.n), self.order)
        return self._scores

    def centred(self, kind: str, *, squared: bool = False) -> Centred:
        """Give those scores, or their squares, less each row's mean."""
        if (kind, squared) not in self._centred:
            x = np.square(self.scores(kind)) if squared else self.scores(kind)
            self._centred[kind, squared] = Centred(centre(x) if squared or kind == "raw" else x, self.days)
        return self._centred[kind, squared]

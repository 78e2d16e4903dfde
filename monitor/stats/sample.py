"""A run of returns, with the work that tests share done at most once."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from monitor.arrays import Floats, Ints
from monitor.compiled import kernel, long_kernel
from monitor.stats.tallies.base import Tally

_NOISE = 1e-9
_USUAL_LAGS = 9
_NO_PRODUCTS = np.empty(0)


@long_kernel
def arrange(ascending: Floats, order: Ints) -> Floats:
    """Give the smallest return the first of `ascending`, and so on."""
    out = np.empty(len(order))
    for rank in range(len(order)):
        out[np.uint32(order[rank])] = ascending[rank]
    return out


@long_kernel
def lag_products(x: Floats, lags: int) -> Floats:
    """Σ x[t]·x[t − k] for k = 0..lags."""
    out = np.empty(lags + 1)
    for k in range(lags + 1):
        later = x[k:]
        total = 0.0
        for t in range(len(later)):
            total += later[t] * x[t]
        out[k] = total
    return out


@long_kernel
def _square_products(x: Floats, lags: int) -> Floats:
    squares = np.empty(len(x))
    for t in range(len(x)):
        squares[t] = x[t] * x[t]
    return lag_products(squares, lags)


@long_kernel
def centre(x: Floats) -> Floats:
    """x less its mean, rescaled so that fourth powers neither overflow nor underflow."""
    total = size = 0.0
    for t in range(len(x)):
        total += x[t]
        size += abs(x[t])
    mean, scale = total / len(x), len(x) / size
    out = np.empty(len(x))
    for t in range(len(x)):
        out[t] = (x[t] - mean) * scale
    return out


@kernel
def _varies(x: Floats) -> bool:
    for t in range(1, len(x)):  # noqa: SIM110 (numba has no generator expressions)
        if abs(x[t] - x[0]) > _NOISE * abs(x[0]):
            return True
    return False


@lru_cache(maxsize=16)
def normal_quantiles(n: int) -> Floats:
    """The van der Waerden scores of ranks 1..n."""
    return np.array(list(map(NormalDist().inv_cdf, (np.arange(1, n + 1) / (n + 1)).tolist())))


class Centred:
    """A centred series, with the lag products of it and of its squares. They may run past the lags asked for."""

    __slots__ = ("_products", "_square_products", "x")

    def __init__(self, x: Floats) -> None:
        self.x = x
        self._products = self._square_products = _NO_PRODUCTS

    def products(self, lags: int) -> Floats:
        if len(self._products) <= lags:
            self._products = lag_products(self.x, max(lags, _USUAL_LAGS))
        return self._products

    def square_products(self, lags: int) -> Floats:
        if len(self._square_products) <= lags:
            self._square_products = _square_products(self.x, max(lags, _USUAL_LAGS))
        return self._square_products


class Sample:
    """`values` in time order, ranked by `keys`. `start` is the number of returns before the first."""

    __slots__ = ("_centred", "_order", "_scores", "_tallies", "_varies", "keys", "n", "start", "values")

    def __init__(
        self,
        values: Floats,
        keys: Floats | None = None,
        start: int = 0,
        order: Ints | None = None,
        tallies: dict[Tally, Ints] | None = None,
    ) -> None:
        self.values = values
        self.keys = values if keys is None else keys
        self.start = start
        self.n = len(values)
        self._order = order
        self._tallies = {} if tallies is None else tallies
        self._scores: Floats | None = None
        self._centred: dict[str, Centred] = {}
        self._varies: bool | None = None

    @property
    def varies(self) -> bool:
        if self._varies is None:
            self._varies = _varies(self.values)
        return self._varies

    @property
    def order(self) -> Ints:
        """Positions, from the smallest return to the largest."""
        if self._order is None:
            self._order = np.argsort(self.keys, kind="stable").astype(np.int32)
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

    def counts(self, tally: Tally) -> Ints:
        """The tally's counts: those that a rolling window has kept up, or else counted now."""
        counts = self._tallies.get(tally)
        if counts is None:
            counts = self._tallies[tally] = tally.count(tally.levels(self.order), self.start)
        return counts

"""A run of returns, with the work that tests share done at most once."""

from functools import lru_cache

import numpy as np

from monitor.arrays import Floats, Ints
from monitor.compiled import long_kernel
from monitor.stats.tallies.base import Tally

_NOISE = 1e-9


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


@long_kernel
def _varies(x: Floats) -> bool:
    for t in range(1, len(x)):  # noqa: SIM110 (numba has no generator expressions)
        if abs(x[t] - x[0]) > _NOISE * abs(x[0]):
            return True
    return False


@lru_cache(maxsize=16)
def normal_quantiles(n: int) -> Floats:
    """The van der Waerden scores of ranks 1..n."""
    from scipy.special import ndtri

    return np.asarray(ndtri(np.arange(1, n + 1) / (n + 1)))


class Sample:
    """`values` in time order, ranked by `keys`. `start` is the number of returns before the first."""

    __slots__ = ("_centred", "_order", "_scores", "_tallies", "keys", "n", "start", "values")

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
        self._centred: dict[str, tuple[Floats, Floats]] = {}

    @property
    def varies(self) -> bool:
        return _varies(self.values)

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

    def centred(self, kind: str) -> tuple[Floats, Floats]:
        """The scores less their mean, and the squares of those."""
        if kind not in self._centred:
            x = centre(self.scores(kind))
            self._centred[kind] = x, x * x
        return self._centred[kind]

    def counts(self, tally: Tally) -> Ints:
        """The tally's counts: those that a rolling window has kept up, or else counted now."""
        counts = self._tallies.get(tally)
        if counts is None:
            counts = self._tallies[tally] = tally.count(tally.levels(self.order), self.start)
        return counts

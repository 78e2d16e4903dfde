"""Wright's variance ratios of ranks (R1, R2) and of signs (S1, S2)."""

import math
from functools import lru_cache
from typing import Literal

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats.base import SETTLED, Basis
from monitor.stats.samples import Centred, Samples
from monitor.stats.variance_ratio import Horizon, Horizons, HorizonTest, variance_ratios

# S2 looks for the drift within a confidence interval for the median, which misses this often.
_DRIFT_RISK = 0.01


@lru_cache(maxsize=16)
def _fewest_below_median(n: int) -> int:
    from scipy.special import bdtr

    return int(np.searchsorted(bdtr(np.arange(n // 2 + 1), n, 0.5), _DRIFT_RISK / 2, side="right"))


@kernel(nogil=True, fastmath=True)
def _least_z(order: Ints, k: int, fewest: int) -> float:
    """Find the least |S1| as the drift rises through its interval, flipping one sign at a time."""
    n, signs = len(order), np.ones(len(order) + 1, np.int64)
    for rank in range(fewest):
        signs[1 + order[rank]] = -1
    totals = signs.cumsum()
    sums = totals[k:] - totals[:-k]
    squares = (sums * sums).sum()
    nearest = abs(squares - n * k)
    for rank in range(fewest, n - fewest):
        for first in range(max(order[rank] - k + 1, 0), min(order[rank], n - k) + 1):
            squares += 4 - 4 * sums[first]
            sums[first] -= 2
        nearest = min(nearest, abs(squares - n * k))
    return float(nearest / (n * k) / math.sqrt(2 * (2 * k - 1) * (k - 1) / (3 * k * n)))


class Wright(HorizonTest, frozen=True, cache_hash=True):
    """Ratios of ranks or signs. `ties="paper"` uses mid-ranks and counts a zero as negative, as R's vrtest does."""

    name = "wright"

    kind: Literal["r1", "r2", "s1", "s2"] = "r1"
    k: Horizon | Horizons = 2
    ties: Literal["random", "paper"] = "random"

    def __post_init__(self) -> None:
        if self.kind == "s2" and self.ties == "paper":
            raise ValueError('ties="paper" is defined for r1, r2 and s1 only')

    @property
    def tail_is_checked(self) -> bool:
        return isinstance(self.k, int)

    @property
    def looks_for(self) -> str:
        what = "ranks" if self.kind[0] == "r" else "signs"
        return super().looks_for.replace("over", f"in {what} over") + ", or drift" * (self.kind == "s1")

    @property
    def basis(self) -> Basis:
        if self.kind == "s1":
            return "signs"
        return "values" if self.ties == "paper" else "ranks"

    @property
    def ignores_volatility(self) -> bool:
        return self.kind[0] == "s"

    @property
    def span(self) -> int | None:
        return None if self.kind == "s2" else max(self.horizons)

    def _scores(self, samples: Samples) -> Centred:
        """Give the ranks or signs, centred on what the null expects and not on their mean."""
        n, values = samples.n, samples.values
        if self.kind == "s1":
            rising = values > 0 if self.ties == "paper" else np.where(values == 0, samples.keys, values) > 0
            return Centred(rising * 2.0 - 1, samples.days)
        if self.ties == "random":
            if self.kind == "r2":
                return samples.centred("normal")
            return Centred(samples.ranks - (n - 1) / 2, samples.days)
        from scipy.special import ndtri
        from scipy.stats import rankdata

        ranks = rankdata(values, axis=1)
        return Centred(ndtri(ranks / (n + 1)) if self.kind == "r2" else ranks - (n + 1) / 2, samples.days)

    def z(self, samples: Samples) -> Floats:
        if self.kind != "s2":
            return variance_ratios(self._scores(samples), self.horizons).z
        fewest = _fewest_below_median(samples.n)
        return np.array([[_least_z(order, k, fewest) for order in samples.order] for k in self.horizons])

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return super().asymptotic(statistics, n) + (_DRIFT_RISK if self.kind == "s2" else 0)

    @property
    def settled_size(self) -> int | None:
        # Sums of signs move in steps, which fall differently at each n.
        return max(SETTLED, 100 * max(self.horizons)) if self.kind[0] == "r" else None

    def cost(self, n: int) -> float:
        return 8 + n * (0.05 if self.basis == "values" else 0.006) + 0.003 * sum(self.horizons) * math.sqrt(n)

    def finding(self, sample: Samples) -> str | None:
        return None if self.kind == "s2" else super().finding(sample)

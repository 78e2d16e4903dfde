"""Long memory: the Hurst exponent by rescaled range or detrended fluctuation analysis, and Lo's modified range."""

import math
from functools import lru_cache
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta

from monitor.core.arrays import Floats
from monitor.jit.compiled import kernel
from monitor.stats import tails
from monitor.stats.base import MAX_LAG, SHORTEST, WildTest
from monitor.stats.samples import Samples

_SIZES = (10, 20, 25, 50, 100, 125, *(250 * 2**doubling for doubling in range(24)))
_FEWEST_BLOCKS = 4
_USUAL_Q = 10
_ROUNDING = 1e-20  # a centred block has about this variance, at most, if only rounding varies in it
_MIDDLE_RANGE = 1.227  # on a log scale, half way between the 2.5% and 97.5% points of Lo's V


@kernel(nogil=True, fastmath=True)
def _rescaled_ranges(x: Floats, size: int) -> Floats:
    """Average the R/S of each row's whole blocks, leaving out those that do not vary."""
    out = np.empty(len(x))
    for row in range(len(x)):
        total, count = 0.0, 0
        for start in range(0, x.shape[1] - size + 1, size):
            block = x[row, start : start + size]
            mean, level, low, high, squares = block.sum() / size, 0.0, 0.0, 0.0, 0.0
            for t in range(size):
                level += block[t] - mean
                squares += (block[t] - mean) ** 2
                low, high = min(low, level), max(high, level)
            if squares > _ROUNDING * size:
                total, count = total + (high - low) / math.sqrt(squares / (size - 1)), count + 1
        out[row] = total / count
    return out


@kernel(nogil=True, fastmath=True)
def _fluctuations(x: Floats, size: int) -> Floats:
    """Give the root mean square of each row's running sum about a line fitted to each whole block."""
    out, blocks = np.empty(len(x)), x.shape[1] // size
    for row in range(len(x)):
        left = 0.0
        for start in range(0, blocks * size, size):
            block = x[row, start : start + size]
            # Taking out a line at the outset changes no residual, and keeps the sums below from cancelling.
            mean, level, total, tilt, squares = block.sum() / size, 0.0, 0.0, 0.0, 0.0
            for t in range(size):
                level += block[t] - mean
                total, tilt, squares = total + level, tilt + level * (t - (size - 1) / 2), squares + level * level
            left += squares - total**2 / size - 12 * tilt**2 / (size * (size * size - 1.0))
        out[row] = math.sqrt(left / (blocks * size))
    return out


@lru_cache(maxsize=256)
def _expected_range(size: int) -> float:
    """Give Anis and Lloyd's mean R/S of normal noise, with Peters's factor and his form for large blocks."""
    gammas = math.exp(math.lgamma((size - 1) / 2) - math.lgamma(size / 2)) / math.sqrt(math.pi)
    steps = np.arange(1, size)
    front = gammas if size <= 340 else math.sqrt(2 / (math.pi * size))
    return float((size - 0.5) / size * front * np.sqrt((size - steps) / steps).sum())


def _log_slopes(sizes: list[int], values: Floats) -> Floats:
    logs = np.log(sizes) - np.log(sizes).mean()
    return np.asarray((np.log(values) * logs).sum(axis=-1) / (logs @ logs))


class Hurst(WildTest, frozen=True, cache_hash=True):
    """H is the slope, in logs, of a block's range or fluctuation against its size. A random walk has ½.

    `corrected` takes out the bias of R/S in short blocks. Lo's V allows for autocorrelation up to lag `q`.
    """

    name = "hurst"
    looks_for = "long memory: trends that persist or revert"

    kind: Literal["rs", "dfa", "lo"] = "rs"
    sizes: Annotated[tuple[Annotated[int, Meta(ge=4, le=10**9)], ...], Meta(max_length=50)] = ()
    corrected: bool = True
    q: Annotated[int, Meta(ge=0, le=MAX_LAG)] = _USUAL_Q

    def __post_init__(self) -> None:
        if len(set(self.sizes)) == 1:
            raise ValueError("sizes needs at least two different block sizes")
        if self.sizes and self.kind == "lo":
            raise ValueError('sizes is for kind="rs" and kind="dfa" only')
        if not self.corrected and self.kind != "rs":
            raise ValueError('corrected is for kind="rs" only')
        if self.q != _USUAL_Q and self.kind != "lo":
            raise ValueError('q is for kind="lo" only')

    @property
    def minimum(self) -> int:
        if self.kind == "lo":
            return max(SHORTEST, 4 * self.q)
        return max(SHORTEST, *self.sizes) if self.sizes else _FEWEST_BLOCKS * _SIZES[2]

    @property
    def has_limit(self) -> bool:
        return self.kind == "lo"

    def _sizes(self, n: int) -> list[int]:
        return sorted(set(self.sizes)) or [size for size in _SIZES if _FEWEST_BLOCKS * size <= n]

    def _bias(self, n: int) -> float:
        sizes = self._sizes(n)
        return float(_log_slopes(sizes, np.array([_expected_range(size) for size in sizes]))) - 0.5

    def statistics(self, samples: Samples) -> Floats:
        series = samples.centred("raw")
        if self.kind == "lo":
            bartlett = np.r_[1, 2 * (1 - np.arange(1, self.q + 1) / (self.q + 1))]
            variance = (series.products(self.q)[:, : self.q + 1] * bartlett).sum(axis=1)
            return np.asarray(np.ptp(series.x.cumsum(axis=1), axis=1) / np.sqrt(variance))
        sizes, measure = self._sizes(samples.n), _rescaled_ranges if self.kind == "rs" else _fluctuations
        slopes = _log_slopes(sizes, np.column_stack([measure(series.x, size) for size in sizes]))
        return np.asarray(slopes - self._bias(samples.n) if self.kind == "rs" and self.corrected else slopes)

    def evidence(self, statistics: Floats, samples: Samples) -> Floats:
        if self.kind == "lo":
            return np.asarray(np.abs(np.log(statistics / _MIDDLE_RANGE)))
        return np.asarray(np.abs(statistics - 0.5 - (0 if self.corrected else self._bias(samples.n))))

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return np.asarray(2 * np.minimum(*tails.bridge_range(statistics)))

    def cost(self, n: int) -> float:
        return 2 + n * (0.006 + 0.0001 * self.q if self.kind == "lo" else 0.003 * (1 + len(self._sizes(n))))

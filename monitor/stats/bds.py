"""The BDS test of Broock, Dechert, Scheinkman and LeBaron, in memory that grows with n and not n²."""

import math
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel, popcount
from monitor.stats import tails
from monitor.stats.base import SHORTEST, ScoredTest, Scores
from monitor.stats.samples import Samples

_TWO_VALUES = 1.2  # a kurtosis below which returns all but take only two
_WORDS = 16  # a stripe of columns is this many 64-bit words wide


@kernel(nogil=True, fastmath=True)
def _neighbours(x: Floats, order: Ints, eps: float) -> tuple[Ints, Ints]:
    """Find, for each time, the range of ranks [low, high) whose values lie within eps of it."""
    n = len(x)
    ascending, lowest, ending = np.empty(n), np.empty(n, np.int32), np.zeros(n, np.int32)
    for rank in range(n):
        ascending[rank] = x[np.uint32(order[rank])]
    # Which of the two ranks moves on is a toss-up, so a branch here would cost more than all the rest.
    rank = first = 0
    while rank < n:
        too_far = (first < rank) & (ascending[np.uint32(rank)] - ascending[np.uint32(first)] >= eps)
        lowest[np.uint32(rank)] = first
        first, rank = first + too_far, rank + 1 - too_far
    # Closeness is mutual, so a rank's neighbours end where those of higher ranks no longer reach down to it.
    for rank in range(n):
        ending[np.uint32(lowest[rank])] += 1
    low, high, last = np.empty(n, np.int32), np.empty(n, np.int32), 0
    for rank in range(n):
        last += ending[rank]
        low[np.uint32(order[rank])], high[np.uint32(order[rank])] = lowest[rank], last
    return low, high


@kernel(nogil=True, fastmath=True)
def _close_histories(order: Ints, low: Ints, high: Ints, m: int) -> int:
    """Count the ordered pairs (s, t), s = t included, that stay within eps for m steps.

    Row r of `prefix` is the set of times whose rank is below r, so that the neighbours of a time are
    the difference of two rows. Times are dealt across the words, which makes "one step later" the
    next word rather than a shift.
    """
    n, width = len(order), _WORDS + m - 1
    prefix = np.zeros((n + 1, width), np.uint64)
    close = np.empty(_WORDS, np.uint64)
    pairs = 0
    for stripe in range(0, n, 64 * _WORDS):
        for rank in range(n):
            source, row = prefix[rank], prefix[rank + 1]
            for word in range(width):
                row[word] = source[word]
            column = order[rank] - stripe
            if 0 <= column < 63 * _WORDS + width:
                bit, word = column // _WORDS, column % _WORDS
                while word < width and bit >= 0:
                    if bit < 64:
                        row[word] |= np.uint64(1) << np.uint64(bit)
                    bit, word = bit - 1, word + _WORDS
        for t in range(n - m + 1):
            for word in range(_WORDS):
                close[word] = ~np.uint64(0)
            for step in range(m):
                upper, lower = prefix[high[t + step], step:], prefix[low[t + step], step:]
                for word in range(_WORDS):
                    close[word] &= upper[word] ^ lower[word]
            for word in range(_WORDS):
                pairs += popcount(close[word])
    return pairs


@kernel(nogil=True, fastmath=True)
def _z(x: Floats, low: Ints, high: Ints, pairs: int, eps: float, m: int) -> float:
    n, histories = len(x), len(x) - m + 1
    close = squares = early = 0.0
    for t in range(n):
        close += high[t] - low[t]
        squares += float(high[t] - low[t]) ** 2
    # The one-step integral in the numerator leaves out the first m − 1 returns (Kanzler's convention).
    for t in range(m - 1):
        early += 2 * (high[t] - low[t])
        for s in range(m - 1):
            early -= abs(x[t] - x[s]) < eps
    c = (close - n) / (n * (n - 1.0))
    k = (squares - 3 * close + 2 * n) / (n * (n - 1.0) * (n - 2.0))
    variance = k**m + (m - 1) ** 2 * c ** (2 * m) - m**2 * k * c ** (2 * m - 2)
    for j in range(1, m):
        variance += 2 * k ** (m - j) * c ** (2 * j)
    if variance <= 1e-14 * k**m:
        return math.nan
    possible = histories * (histories - 1.0)
    effect = (pairs - histories) / possible - ((close - early - histories) / possible) ** m
    return float(math.sqrt(histories) * effect / (2 * math.sqrt(variance)))


class Bds(ScoredTest, frozen=True, cache_hash=True):
    """Whether histories of `m` returns stay within `eps` standard deviations more often than chance."""

    name = "bds"
    looks_for = "similar histories with similar futures (nonlinear dependence)"
    maximum = 200_000
    limit_from = 2000

    m: Annotated[int, Meta(ge=2, le=16)] = 3
    eps: Annotated[float, Meta(ge=0.01, le=10)] = 1.5
    scores: Scores = "raw"

    @property
    def minimum(self) -> int:
        return max(SHORTEST, 5 * self.m)

    def statistics(self, samples: Samples) -> Floats:
        x = samples.scores(self.scores)
        # The window's order is that of the dithered keys, which on a price grid is not that of the raw values.
        order = samples.order if self.scores == "normal" else np.argsort(x).astype(np.int32)
        out = np.empty(len(x))
        for row, eps in enumerate((self.eps * x.std(axis=1, ddof=1)).tolist()):
            low, high = _neighbours(x[row], order[row], eps)
            out[row] = _z(x[row], low, high, _close_histories(order[row], low, high, self.m), eps, self.m)
        return out

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.two_sided_normal(statistics)

    def escapes_limit(self, statistics: Floats, samples: Samples, slack: float) -> NDArray[np.bool_]:
        """Flag heavy tails, and returns that take two values equally often, for which the limit has no variance."""
        series = samples.centred(self.scores)
        kurtosis = series.products(0, of_squares=True)[:, 0] * samples.n / series.products(0)[:, 0] ** 2
        return np.asarray((kurtosis < _TWO_VALUES) | series.is_chance_possible(statistics**2, slack))

    def cost(self, n: int) -> float:
        return 20 + 0.02 * n + 1e-5 * n * n * self.m

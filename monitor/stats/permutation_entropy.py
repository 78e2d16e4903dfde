"""Matilla-García and Marín's permutation entropy test, G(m)."""

import math
from functools import lru_cache
from itertools import permutations
from typing import Annotated

import numpy as np
from msgspec import Meta

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats import tails
from monitor.stats.base import MAX_CELLS, SETTLED, SHORTEST, Test
from monitor.stats.divergence import power_divergence
from monitor.stats.samples import Samples

_HIGHEST_ORDER = 9
_HIGHEST_ORDER_WITH_A_LIMIT = 6


@kernel(nogil=True, fastmath=True)
def _pattern_counts(ranks: Ints, m: int, patterns: int, firsts: Ints) -> Ints:
    """Count each row's orderings, numbered by their Lehmer codes."""
    n, counts = ranks.shape[1], np.zeros((len(ranks), patterns), np.int32)
    for row in range(len(ranks)):
        codes, place = np.zeros(n - m + 1, np.int32), 1
        for i in range(m - 2, -1, -1):
            for j in range(i + 1, m):
                earlier, later = ranks[row, i:], ranks[row, j:]
                for t in range(len(codes)):
                    codes[t] += place * (later[t] < earlier[t])
            place *= m - i
        for i in range(len(firsts)):
            counts[row, np.uint32(codes[firsts[i]])] += 1
    return counts


@lru_cache
def _limit_weights(m: int) -> tuple[Floats, Floats]:
    """Give the weights and degrees of G's weighted χ² limit: the eigenvalues of the patterns' covariance."""
    from scipy.special import comb

    patterns = np.array(list(permutations(range(m))))
    count = len(patterns)
    covariance = np.eye(count) - (2 * m - 1) / count
    for lag in range(1, m):
        tail, head = patterns[:, lag:], patterns[:, :-lag]
        agree = (tail.argsort()[:, None] == head.argsort()[None]).all(axis=2)
        # Between each two shared values, the two patterns' own values interleave freely.
        first, second = (np.diff(np.sort(shared), prepend=-1, append=m) - 1 for shared in (tail, head))
        ways = comb(first[:, None] + second[None], first[:, None]).prod(axis=2)
        joint = agree * ways * count / math.factorial(m + lag)
        covariance += joint + joint.T
    weights, degrees = np.unique(np.linalg.eigvalsh(covariance).round(9), return_counts=True)
    return weights[weights > 0], degrees[weights > 0].astype(float)


class PermutationEntropy(Test, frozen=True, cache_hash=True):
    """Whether all orderings of `m` consecutive returns are equally common."""

    name = "permutation_entropy"

    m: Annotated[int, Meta(ge=2)] = 4

    def __post_init__(self) -> None:
        if self.m > _HIGHEST_ORDER:
            raise ValueError(
                f"{self.m}! patterns is past the limit of {MAX_CELLS:,}; m can be at most {_HIGHEST_ORDER}"
            )

    @property
    def looks_for(self) -> str:
        return f"orderings of {self.m} returns that recur"

    @property
    def span(self) -> int:
        return self.m

    @property
    def minimum(self) -> int:
        return max(SHORTEST, math.factorial(self.m))

    def statistics(self, samples: Samples) -> Floats:
        counts = _pattern_counts(samples.ranks, self.m, math.factorial(self.m), samples.days.firsts(self.m))
        return power_divergence(counts, 0.0)

    def asymptotic(self, statistics: Floats, n: int) -> Floats | None:
        if self.m > _HIGHEST_ORDER_WITH_A_LIMIT:
            return None
        return tails.weighted_chi_square(statistics, *_limit_weights(self.m))

    @property
    def settled_size(self) -> int:
        # As for quantile symbols, it takes longer the more cells there are.
        return max(SETTLED, int(math.factorial(self.m) ** 1.5))

    def cost(self, n: int) -> float:
        return 4 + 0.001 * n * self.m + 0.005 * math.factorial(self.m)

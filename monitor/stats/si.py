"""Extreme counts. Strandberg and Iglewicz, "A Review of Test for Randomness in Time Series Data"."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import Meta

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel
from monitor.stats import tails
from monitor.stats.base import SHORTEST, Test
from monitor.stats.samples import Samples

_MOST_EXTREMES_TO_ENUMERATE = 2000


@lru_cache(maxsize=64)
def _each_side(tail: float, n: int) -> int:
    """Count the ranks strictly beyond a linearly interpolated percentile."""
    return math.ceil((n - 1) * Fraction(str(tail)))


@kernel(nogil=True, fastmath=True)
def _count_blocks(order: Ints, each_side: int, block: int, firsts: Ints, starts: Ints) -> Ints:
    """Count each row's blocks with 0, 1, 2, ... extremes. They begin at multiples of `block` in the return index."""
    n, counts = order.shape[1], np.zeros((len(order), block + 1), np.int32)
    owners, held = np.full(n, len(firsts), np.int32), np.empty(len(firsts), np.uint8)
    for i in range(len(firsts)):
        for t in range(firsts[i], firsts[i] + block):
            owners[np.uint32(t)] = i
    for row in range(len(order)):
        shift = -starts[row] % block
        counts[row, 0] = whole = len(firsts) - (firsts[-1] + shift + block > n)
        held[:] = 0
        for extreme in range(-each_side, each_side):
            place = order[row, extreme] - shift
            own = owners[place]
            if place >= 0 and own < whole:
                counts[row, held[own]] -= 1
                held[own] += 1
                counts[row, held[own]] += 1
    return counts


def _binomial(trials: int, chance: float) -> Floats:
    return np.array([math.comb(trials, k) * chance**k * (1 - chance) ** (trials - k) for k in range(trials + 1)])


@kernel
def _z(counts: Ints, share: float, correction: float) -> Floats:
    """Compute equation (8) from the blocks with 0, 1, 2, ... extremes. As printed, the correction moves Z from zero."""
    out = np.empty(len(counts))
    for row in range(len(counts)):
        blocks = float(counts[row, 1:].sum()) or math.nan
        excess = counts[row, 1] / blocks - share
        excess += (correction if excess >= 0 else -correction) / blocks
        out[row] = excess / math.sqrt(share * (1 - share) / blocks)
    return out


class ExtremeCounts(Test, frozen=True, cache_hash=True):
    """Of the blocks that hold any return from either `tail`, the share that hold just one."""

    name = "si"
    looks_for = "extreme returns that bunch together"

    block: Annotated[int, Meta(ge=2, le=100)] = 5
    tail: Annotated[float, Meta(ge=0.0001, le=0.25)] = 0.025
    correction: Annotated[float, Meta(ge=-1, le=1)] = 0.5

    @property
    def span(self) -> int:
        return self.block

    @property
    def minimum(self) -> int:
        return max(SHORTEST, int(1 / self.tail) + 2, 4 * self.block)

    def trim(self, samples: Samples) -> Samples:
        """Drop the first calendar week, which has no Monday return, since the paper counts complete weeks only."""
        if not (skip := -samples.starts[0] % self.block):
            return samples
        return Samples(samples.values[:, skip:].copy(), samples.keys[:, skip:].copy(), np.add(samples.starts, skip))

    def block_counts(self, samples: Samples) -> Ints:
        firsts, starts = samples.days.firsts(self.block, self.block), np.asarray(samples.starts, np.int64)
        return _count_blocks(samples.order, _each_side(self.tail, samples.n), self.block, firsts, starts)

    @property
    def _single_share(self) -> float:
        """D = P(W = 1 | W > 0)."""
        ordinary = 1 - 2 * self.tail
        return self.block * 2 * self.tail * ordinary ** (self.block - 1) / (1 - ordinary**self.block)

    def statistics(self, samples: Samples) -> Floats:
        return _z(self.block_counts(samples), self._single_share, self.correction)

    def asymptotic(self, statistics: Floats, n: int) -> Floats:
        return tails.two_sided_normal(statistics)

    def _blocks(self, n: int, start: int) -> int:
        return (n - -start % self.block) // self.block

    @property
    def settled_size(self) -> int:
        # Z moves in steps, one for each crowded block, which are fine enough once there are 1,000 of those.
        return math.ceil(1000 / (2 * self.tail * (1 - self._single_share)))

    def phases(self, n: int) -> tuple[int, ...]:
        blocks = [self._blocks(n, start) for start in range(self.block)]
        return tuple(blocks.index(count) for count in blocks)

    def counted_null(self, n: int, start: int) -> tuple[Floats, Floats] | None:
        """Make each return extreme independently, then condition on how many extremes there are."""
        extremes = 2 * _each_side(self.tail, n)
        if extremes > _MOST_EXTREMES_TO_ENUMERATE:
            return None
        blocks = self._blocks(n, start)
        in_block = _binomial(self.block, extremes / n)
        crowded_chance = in_block[2:].sum()
        in_crowded = np.r_[0, 0, in_block[2:] / crowded_chance]
        # The chance that the crowded blocks and the returns outside any block hold k extremes.
        elsewhere = np.r_[_binomial(n - blocks * self.block, extremes / n), np.zeros(extremes)]
        values, chances, factorials = [], [], tails.log_factorials(blocks)
        for crowded in range(min(extremes // 2, blocks) + 1):
            singles = np.arange(0 if crowded else 1, min(extremes - 2 * crowded, blocks - crowded) + 1)
            empty = blocks - crowded - singles
            ways = factorials[blocks] - factorials[empty] - factorials[singles] - factorials[crowded]
            logs = empty * math.log(in_block[0]) + singles * math.log(in_block[1])
            chances.append(np.exp(ways + logs + crowded * math.log(crowded_chance)) * elsewhere[extremes - singles])
            counts = np.column_stack(np.broadcast_arrays(empty, singles, crowded)).astype(np.int32)
            values.append(np.abs(_z(counts, self._single_share, self.correction)))
            elsewhere = np.convolve(elsewhere, in_crowded)[: extremes + 1]
        chance = np.concatenate(chances)
        return np.concatenate(values), chance / chance.sum()

    def finding(self, sample: Samples) -> str:
        counts = self.block_counts(sample)[0]
        crowded, expected = counts[2:].sum(), counts[1:].sum() * (1 - self._single_share)
        return (
            f"extremes are {'bunching' if crowded > expected else 'too evenly spread'}: {crowded} blocks of "
            f"{self.block} returns hold two or more, against {expected:.1f} expected"
        )

"""Generalized runs. Cho and White, "Generalized Runs Tests for the IID Hypothesis"."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import popcount, step
from monitor.stats.base import SETTLED, SHORTEST, Basis, Test
from monitor.stats.days import Days
from monitor.stats.gr_limit import limit_surfaces
from monitor.stats.samples import Samples

_STEP = 0.01
_NEGLIGIBLE = 1e-13
_EVEN, _ODD = range(2)
_TERMS = 32  # lengths of run that count while |s| ≤ 0.5
_POINTS = np.arange(1, 57, dtype=np.float32) / 100  # of s, in whole vectors
_BITS = np.uint32(1) << np.arange(32, dtype=np.uint32)


class _Equation(NamedTuple):
    """G(s) = Σ (runs of length k, less their expected number)·s^k. Its even and odd parts give G(−s) as well."""

    powers: Floats  # s^k, at the fixed s or else at each positive one
    pgfs: Floats  # the lengths' generating function there, by p and then by its even and odd parts
    chances: Floats  # by p, of the first lengths
    sums: Floats  # of those lengths' powers, by the sign of s and then over the first 1, 2, ... points. It may be empty
    mirror: bool  # whether G(−s) counts
    sup: bool


class _Room(NamedTuple):
    lists: Ints
    parts: Floats
    excess: Floats  # of runs of each of the first lengths
    rough: Floats  # the same in single precision


@step(inline=True, fastmath=True)
def _add_points(norm: float, lengths: Ints, longest: int, runs: int, equation: _Equation, p: int, room: _Room) -> float:
    """Add |G| of equation (6), times √n, at one p and every s to the norm."""
    powers, even, odd = equation.powers, room.parts[_EVEN], room.parts[_ODD]
    for j in range(len(even)):
        even[j], odd[j] = -runs * equation.pgfs[p, _EVEN, j], -runs * equation.pgfs[p, _ODD, j]
    for k in range(1, min(longest + 1, len(powers) - 3), 4):  # loading and storing the sums costs most
        a, b, c, d = lengths[k], lengths[k + 1], lengths[k + 2], lengths[k + 3]
        for j in range(len(even) if a | b | c | d else 0):
            odd[j] += a * powers[k, j] + c * powers[k + 2, j]
            even[j] += b * powers[k + 1, j] + d * powers[k + 3, j]
    if equation.sup:  # a loop for each, since one that chose as it went would not be vectorised
        for j in range(len(even)):
            norm = max(norm, max(abs(even[j] + odd[j]), abs(even[j] - odd[j]) * equation.mirror))
    else:
        for j in range(len(even)):
            norm += abs(even[j] + odd[j]) + abs(even[j] - odd[j]) * equation.mirror
    return norm


@step(inline=True, fastmath=True)
def _signs(excess: Floats, first: int, count: int, terms: int) -> tuple[int, int]:
    """Give a bit for each of `count` points from `first`, set where G(s) / s is negative; and the same for −s."""
    here = opposite = np.uint32(0)
    for j in range(count):
        s = _POINTS[first + j]
        even, odd = excess[terms - 2], excess[terms - 1]
        for k in range(terms - 4, -1, -2):
            even, odd = even * (s * s) + excess[k], odd * (s * s) + excess[k + 1]
        here = np.uint32(here | _BITS[j] * (even < -odd * s))
        opposite = np.uint32(opposite | _BITS[j] * (even < odd * s))
    return int(np.int64(here) << first), int(np.int64(opposite) << first)


@step(inline=True, fastmath=True)
def _sum_between_roots(lengths: Ints, runs: int, equation: _Equation, p: int, room: _Room) -> float:
    """Sum |G| over s, from the sum of G over each stretch in which it keeps its sign.

    Signs need few terms and single precision, since G is all but 0 wherever they could be wrong.
    """
    excess, sums, total = room.excess, equation.sums, 0.0
    for k in range(len(excess)):
        room.rough[k] = excess[k] = lengths[k + 1] - runs * equation.chances[p, k]
    near, far, last = _signs(room.rough, 0, 24, 8), _signs(room.rough, 24, 32, 16), 1 << sums.shape[1] - 1
    for side in range(2):
        signs, before = near[side] | far[side], 0.0
        ends = (signs ^ signs >> 1) & last - 1 | last
        while ends:
            end, so_far = popcount((ends & -ends) - 1), 0.0
            for k in range(len(excess)):
                so_far += excess[k] * sums[side, end, k]
            total, before, ends = total + abs(so_far - before), so_far, ends & ends - 1
    return total


@step(nogil=True, fastmath=True)
def _lines(ranks: Ints, depths: Ints, below: int, equation: _Equation, room: _Room, norms: Floats) -> None:
    """Take the norm at one p, for which a single pass finds the runs."""
    ends, lengths = room.lists[0], room.lists[1]
    for sample, own in enumerate(ranks):
        runs, previous = 0, -1
        for t in range(len(own)):  # a branch here would often be mispredicted
            ends[np.uint64(runs)] = t
            runs += own[t] < below
        lengths[:] = 0
        for end in ends[:runs]:
            lengths[np.uint32(min(end - previous, depths[np.uint32(end)] + 1))] += 1
            previous = end
        norms[sample] = _add_points(0.0, lengths, len(own), runs, equation, 0, room)


@step(nogil=True, fastmath=True)
def _surfaces(places: Ints, below: Ints, equation: _Equation, room: _Room, norms: Floats) -> None:
    """Walk p downwards. Each return that stops being below p joins two runs into one.

    The returns are a linked list, with a sentinel at each end of a day. `places` has theirs in it, in rank order.
    `below` has a row for each sample, or one for all.
    """
    before, after, lengths, is_return = room.lists[0], room.lists[1], room.lists[2], room.lists[3]
    for place in places[0]:
        is_return[place + 1] = 1
    for sample in range(len(places)):
        for t in range(len(lengths)):
            before[t], after[t], lengths[t] = t - 1, t + 1, 0
        lengths[1] = runs = places.shape[1]
        longest, norm, own, fewest = np.int64(1), 0.0, places[sample], below[sample % len(below)]
        for p in range(len(equation.pgfs) - 1, -1, -1):
            for rank in range(runs - 1, fewest[p] - 1, -1):
                time = np.uint32(own[np.uint32(rank)] + 1)
                left, right = np.uint32(before[time]), np.uint32(after[time])
                lengths[np.uint32(time - left)] -= 1
                if is_return[right]:
                    lengths[np.uint32(right - time)] -= 1
                    lengths[np.uint32(right - left)] += 1
                    longest = max(longest, np.int64(right - left))
                after[left], before[right] = right, left
            runs = fewest[p]
            if len(equation.sums):
                norm += _sum_between_roots(lengths, runs, equation, p, room)
            else:
                norm = _add_points(norm, lengths, int(longest), runs, equation, p, room)
        norms[sample] = norm


@lru_cache(maxsize=16)
def _equation(test: "GeneralizedRuns", days: Days | None) -> _Equation:
    """Tabulate all that does not depend on the returns. In a pooled sample, runs are cut short at each day's start."""
    p, s = np.array(test.levels, float)[:, None], test.points if test.s else test.points[test.points > 0]
    lengths = np.arange(max(math.ceil(math.log(_NEGLIGIBLE) / math.log(np.abs(s).max())), _TERMS) + 4)
    powers = np.pad(s, (0, -len(s) % 8)) ** lengths[:, None]  # zeros add nothing to a norm, and fill whole vectors
    chances = p * (1 - p) ** lengths[:-1]  # from length 1
    if days:
        pairs = days.pairs(lengths[-1])
        chances *= (pairs[1:] - np.diff(pairs) / p) / pairs[0]
    pgfs = np.stack((chances[:, 1::2] @ powers[2::2], chances[:, ::2] @ powers[1::2]), axis=1)
    sides = (test.norm == "l1" and not test.s and test.s_max <= 0.5) * 2
    sums = (np.array([s, -s])[:sides, :, None] ** lengths[1 : _TERMS + 1]).cumsum(axis=1)
    return _Equation(powers, pgfs, chances[:, :_TERMS].copy(), sums, not test.s, test.norm == "sup")


@lru_cache(maxsize=64)
def _ranks_below(test: "GeneralizedRuns", n: int) -> Ints:
    return np.array([[math.floor(p * n) if test.inclusive else math.ceil(p * n) - 1 for p in test.levels]])


def _below_known(values: Floats, levels: list[Fraction]) -> tuple[Ints, Ints]:
    """Sort each row, and count its values below each p."""
    order, ps = np.argsort(values).astype(np.int32), np.array(levels, float)
    return order, np.array([np.searchsorted(row[by], ps) for row, by in zip(values, order, strict=True)])


class GeneralizedRuns(Test, frozen=True, cache_hash=True):
    """A norm of G(p, s) over whichever of `p` and `s` is not fixed.

    With `cdf="known"` the input is taken to be probability integral transforms, F(y) in [0, 1].
    `inclusive` counts rank / n = p as below p. The paper's text does not, but its simulations did.
    """

    name = "gr"
    span = 2

    norm: Literal["l1", "sup"] = "l1"
    p: Annotated[float, Meta(gt=0, lt=1)] | None = None
    s: Annotated[float, Meta(ge=-0.99, le=0.99)] | None = None
    s_max: Annotated[float, Meta(ge=0.01, le=0.99)] = 0.5
    cdf: Literal["empirical", "known"] = "empirical"
    inclusive: bool = False

    def __post_init__(self) -> None:
        if self.s == 0:
            raise ValueError("s cannot be 0, where the statistic is always 0")

    @property
    def looks_for(self) -> str:
        if self.cdf == "known":
            return "forecast probabilities that are not independent and uniform"
        return "returns below a percentile that bunch or alternate"

    @property
    def basis(self) -> Basis:
        return "uniform" if self.cdf == "known" else "ranks"

    @property
    def minimum(self) -> int:
        return SHORTEST if self.p is None else max(SHORTEST, math.ceil(3 / min(self.p, 1 - self.p) - 1e-9))

    def refusals(self, samples: Samples) -> list[str | None]:
        reasons = super().refusals(samples)
        if self.cdf == "known":
            for row in np.flatnonzero((np.abs(samples.values - 0.5) > 0.5).any(axis=1)):
                reasons[row] = reasons[row] or 'cdf="known" needs values in [0, 1]'
        return reasons

    @property
    def levels(self) -> list[Fraction]:
        """The values of p. G is 0 at p = 1, so they stop at 0.99."""
        return [Fraction(str(self.p))] if self.p else [Fraction(i, 100) for i in range(1, 100)]

    @property
    def points(self) -> Floats:
        """The values of s."""
        steps = int(self.s_max / _STEP + 1e-9)
        return np.array([self.s]) if self.s else np.arange(-steps, steps + 1) / 100

    @property
    def _area(self) -> float:
        return _STEP ** ((self.p is None) + (self.s is None)) if self.norm == "l1" else 1

    def statistics(self, samples: Samples) -> Floats:
        days, norms, below = samples.days, np.empty(len(samples)), _ranks_below(self, samples.n)
        equation = _equation(self, days if samples.is_pooled else None)
        lists, parts = np.zeros((4, samples.n + days.count + _TERMS), np.int32), np.empty(equation.pgfs.shape[1:])
        room = _Room(lists, parts, np.empty(_TERMS), np.empty(_TERMS, np.float32))
        if self.p and self.cdf == "empirical":
            _lines(samples.ranks, days.depths, int(below[0, 0]), equation, room, norms)
        else:
            is_known = self.cdf == "known"
            order, below = _below_known(samples.values, self.levels) if is_known else (samples.order, below)
            _surfaces(order + days.numbers[order] if samples.is_pooled else order, below, equation, room, norms)
        return norms * (self._area / math.sqrt(samples.n))

    def limit_draws(self, rng: np.random.Generator, count: int) -> Floats:
        total, peak = np.zeros(count), np.zeros(count)
        for surface in limit_surfaces(np.array(self.levels, float), self.points, self.cdf == "known", rng, count):
            size = np.abs(surface)
            total += size.sum(axis=1)
            peak = np.maximum(peak, size.max(axis=1))
        return total * self._area if self.norm == "l1" else peak

    @property
    def settled_size(self) -> int | None:
        # At a fixed p the statistic is nearly a count of short runs, whose steps fall differently at each n.
        return SETTLED if self.p is None else None

    def cost(self, n: int) -> float:
        if self.p is not None:
            return 10 + 0.01 * n
        return 8 + 0.006 * n + (0 if self.s is not None else 40 * self.s_max)

    def finding(self, sample: Samples) -> str:
        best = (0.0, 0.0, 0, 0.0)
        for p in [self.p] if self.p else (0.1, 0.3, 0.5, 0.7, 0.9):
            count = max(round(min(p, 1 - p) * sample.n), 2)
            times = np.sort(sample.order[0, :count] if p <= 0.5 else sample.order[0, -count:])
            pairs, expected = int(np.sum(np.diff(times) == 1)), count * (count - 1) / sample.n
            best = max(best, (abs(pairs - expected) / math.sqrt(expected) / max(p, 1 - p), p, pairs, expected))
        _, p, pairs, expected = best
        return (
            f"returns in the {'lowest' if p <= 0.5 else 'highest'} {min(p, 1 - p):.0%} "
            f"follow one another {pairs} times against {expected:.0f} expected"
        )

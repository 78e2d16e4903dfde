"""Generalized runs. Cho and White, "Generalized Runs Tests for the IID Hypothesis"."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import step
from monitor.stats.base import SETTLED, SHORTEST, Basis, Test
from monitor.stats.days import Days
from monitor.stats.gr_limit import limit_surfaces
from monitor.stats.samples import Samples

_STEP = 0.01
_NEGLIGIBLE = 1e-13
_EVEN, _ODD = range(2)
_SHORT = 16  # nearly all runs are at most this long


class _Equation(NamedTuple):
    """G is worked out as its even and odd parts in s, which give G(−s) as well."""

    powers: Floats  # s^length, at the fixed s or else at each positive one
    pgfs: Floats  # the geometric generating function there, by p and then by its even and odd parts
    mirror: bool  # whether G(−s) counts
    sup: bool


@step(inline=True, fastmath=True)
def _add_long_runs(lengths: Ints, longest: int, powers: Floats, even: Floats, odd: Floats) -> None:
    """Sum s^length over the long runs. Loading and storing the sums costs most, so a pass takes four lengths."""
    for j in range(len(even)):
        even[j] = odd[j] = 0.0
    for k in range(_SHORT + 1, min(longest + 1, len(powers) - 3), 4):
        a, b, c, d = lengths[k], lengths[k + 1], lengths[k + 2], lengths[k + 3]
        if a | b | c | d:
            for j in range(len(even)):
                odd[j] += a * powers[k, j] + c * powers[k + 2, j]
                even[j] += b * powers[k + 1, j] + d * powers[k + 3, j]


@step(inline=True, fastmath=True)
def _sizes(lengths: Ints, runs: int, equation: _Equation, p: int, work: Floats, j: int) -> tuple[float, float]:
    """Give |G(s)| and |G(−s)| at one s. Horner's rule adds the short runs to the long ones in `work`."""
    s = equation.powers[1, j]
    short_even = short_odd = 0.0
    for k in range(_SHORT, 0, -2):
        short_even = short_even * (s * s) + lengths[k]
        short_odd = short_odd * (s * s) + lengths[k - 1]
    even = work[_EVEN, j] + short_even * (s * s) - runs * equation.pgfs[p, _EVEN, j]
    odd = work[_ODD, j] + short_odd * s - runs * equation.pgfs[p, _ODD, j]
    return abs(even + odd), abs(even - odd) * equation.mirror


@step(inline=True, fastmath=True)
def _add_row(norm: float, lengths: Ints, longest: int, runs: int, equation: _Equation, p: int, work: Floats) -> float:
    """Add |G| of equation (6), times √n, at one p and every s to the norm."""
    _add_long_runs(lengths, longest, equation.powers, work[_EVEN], work[_ODD])
    if equation.sup:  # a loop for each, since one that chose as it went would not be vectorised
        for j in range(work.shape[1]):
            norm = max(norm, max(_sizes(lengths, runs, equation, p, work, j)))
    else:
        for j in range(work.shape[1]):
            here, opposite = _sizes(lengths, runs, equation, p, work, j)
            norm += here + opposite
    return norm


@step(nogil=True, fastmath=True)
def _lines(
    ranks: Ints, depths: Ints, below: int, equation: _Equation, lists: Ints, work: Floats, norms: Floats
) -> None:
    """Take the norm at one p, for which a single pass finds the runs."""
    ends, lengths = lists[0], lists[1]
    for sample, own in enumerate(ranks):
        runs, previous = 0, -1
        for t in range(len(own)):  # a branch here would often be mispredicted
            ends[np.uint64(runs)] = t
            runs += own[t] < below
        lengths[:] = 0
        for end in ends[:runs]:
            lengths[np.uint32(min(end - previous, depths[np.uint32(end)] + 1))] += 1
            previous = end
        norms[sample] = _add_row(0.0, lengths, len(own), runs, equation, 0, work)


@step(nogil=True, fastmath=True)
def _surfaces(
    places: Ints, is_return: Ints, below: Ints, equation: _Equation, lists: Ints, work: Floats, norms: Floats
) -> None:
    """Walk p downwards. Each return that stops being below p joins two runs into one.

    The returns are a linked list, with a sentinel at each end of a day. `places` has theirs in it, in rank order.
    `below` has a row for each sample, or one for all.
    """
    before, after, lengths = lists[0], lists[1], lists[2]
    for sample in range(len(places)):
        for t in range(len(lengths)):
            before[t], after[t], lengths[t] = t - 1, t + 1, 0
        lengths[1] = runs = places.shape[1]
        longest, norm, own, fewest = 1, 0.0, places[sample], below[sample % len(below)]
        for p in range(len(equation.pgfs) - 1, -1, -1):
            for rank in range(runs - 1, fewest[p] - 1, -1):
                time = np.uint32(own[np.uint32(rank)] + 1)
                left, right = np.uint32(before[time]), np.uint32(after[time])
                lengths[np.uint32(time - left)] -= 1
                if is_return[right]:
                    lengths[np.uint32(right - time)] -= 1
                    lengths[np.uint32(right - left)] += 1
                    longest = max(longest, int(right) - int(left))
                after[left], before[right] = right, left
            runs = fewest[p]
            norm = _add_row(norm, lengths, longest, runs, equation, p, work)
        norms[sample] = norm


class _Grid(NamedTuple):
    p: Floats
    s: Floats
    below: Ints  # for each p, the number of ranks that are below it
    powers: Floats
    pgfs: Floats
    area: float


@lru_cache(maxsize=64)
def _grid(p: float | None, s: float | None, s_max: float, inclusive: bool, n: int) -> _Grid:
    # G is 0 at p = 1, so the grid stops at 0.99.
    levels = [Fraction(str(p))] if p is not None else [Fraction(i, 100) for i in range(1, 100)]
    steps = int(s_max / _STEP + 1e-9)
    ss = np.array([s]) if s is not None else np.arange(-steps, steps + 1) / 100
    ps = np.array([float(level) for level in levels])
    longest = min(n, math.ceil(math.log(_NEGLIGIBLE) / math.log(np.abs(ss).max())))
    taken = ss if s is not None else ss[ss > 0]
    # Zeros add nothing to either norm, and a multiple of eight columns fills whole vectors.
    padded = np.pad(taken, (0, -len(taken) % 8))
    here, opposite = (side * ps[:, None] / (1 - side * (1 - ps[:, None])) for side in (padded, -padded))
    return _Grid(
        ps,
        ss,
        np.array([math.floor(level * n) if inclusive else math.ceil(level * n) - 1 for level in levels]),
        padded ** np.arange(longest + 4)[:, None],
        np.stack((here + opposite, here - opposite), axis=1) / 2,
        _STEP ** ((p is None) + (s is None)),
    )


@lru_cache(maxsize=4)
def _pooled_pgfs(test: "GeneralizedRuns", days: Days) -> Floats:
    """Give the generating function of the lengths of runs that are cut short at the start of each day."""
    grid = test.grid(len(days.numbers))
    pairs, p = days.pairs(len(grid.powers) - 1), grid.p[:, None]
    chances = (pairs[1:] * p - np.diff(pairs)) * (1 - p) ** np.arange(len(pairs) - 1) / pairs[0]  # from length 1
    return np.stack((chances[:, 1::2] @ grid.powers[2::2], chances[:, ::2] @ grid.powers[1::2]), axis=1)


def _below_known(values: Floats, ps: Floats) -> tuple[Ints, Ints]:
    """Sort each row, and count its values below each p."""
    order = np.argsort(values).astype(np.int32)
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

    def grid(self, n: int) -> _Grid:
        return _grid(self.p, self.s, self.s_max, self.inclusive, n)

    def statistics(self, samples: Samples) -> Floats:
        grid, sup, days = self.grid(samples.n), self.norm == "sup", samples.days
        pgfs = _pooled_pgfs(self, days) if samples.is_pooled else grid.pgfs
        lists = np.empty((3, samples.n + days.count + 4), np.int32)  # with room to read lengths four at a time
        equation, norms = _Equation(grid.powers, pgfs, self.s is None, sup), np.empty(len(samples))
        room = equation, lists, np.empty((2, grid.powers.shape[1])), norms
        if self.p is not None and self.cdf == "empirical":
            _lines(samples.ranks, days.depths, int(grid.below[0]), *room)
        else:
            known = self.cdf == "known"
            order, below = _below_known(samples.values, grid.p) if known else (samples.order, grid.below[None])
            places, is_return = (
                order + days.numbers[order] if samples.is_pooled else order,
                np.zeros(lists.shape[1], np.int8),
            )
            is_return[1 + places[0]] = 1
            _surfaces(places, is_return, below, *room)
        return norms * (1 if sup else grid.area) / math.sqrt(samples.n)

    def limit_draws(self, rng: np.random.Generator, count: int) -> Floats:
        grid = self.grid(SHORTEST)
        total, peak = np.zeros(count), np.zeros(count)
        for surface in limit_surfaces(grid.p, grid.s, self.cdf == "known", rng, count):
            size = np.abs(surface)
            total += size.sum(axis=1)
            peak = np.maximum(peak, size.max(axis=1))
        return total * grid.area if self.norm == "l1" else peak

    @property
    def settled_size(self) -> int | None:
        """At a fixed p the statistic is nearly a count of short runs, whose steps fall differently at each n."""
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

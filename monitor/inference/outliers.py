"""Finds the few returns that would decide a test of the whole sample, as those of a bad print do.

A jump is a return far larger than the moves around it. A crash is none, since it comes among large moves. Jumps are
outliers if the price comes straight back from them, or if one outweighs all the other returns together.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.jit.compiled import kernel, step

_NOISE = 1e-10  # of all the returns' sizes together, below which one is a zero but for rounding
_NEIGHBOURS = 20  # moves on each side, which leaves out zero returns
_LARGE = 5  # times the mean move. Nothing smaller can weigh much, so its neighbours are not looked at
# Times the size that four in five of its neighbours stay within. For normal returns these are 6σ, 9σ and 13σ.
_SMALL_JUMP, _JUMP, _EDGE_JUMP = 4.5, 7, 10
# Times that size and the cube root of n. Under one sample of t(3) in a thousand has such a return.
_LONE_JUMP = 11
_WEIGHTY = 1.5  # standard errors of an autocorrelation, by which spikes must move it
_MOST_JUMPS = 6  # and one in fifty returns. Of more, some would come back by chance
_FEWEST_RECURRING = 6  # jumps, which is three spikes
_SOON = 3  # moves, within which a price must come back
_EDGE = 2  # moves at each end, where a jump may be one half of a spike
_MOST_NAMED = 3


@step(inline=True, fastmath=True)
def _is_usual(around: Floats, size: float) -> bool:
    """Tell whether four in five of these moves stay within the size."""
    larger = 0
    for i in range(len(around)):
        larger += around[i] > size
    return larger <= len(around) // 5


@kernel(nogil=True, fastmath=True)
def _jumps(x: Floats, times: float) -> tuple[Ints, Ints, Floats, int]:
    """Find each jump's position, its number among the moves and the usual size around it; and count the moves."""
    total, count, found, tried = 0.0, 0, 0, math.inf
    sizes, usual = np.empty(len(x)), np.empty(len(x))
    places, moves = np.empty(len(x), np.int64), np.empty(len(x), np.int64)
    for t in range(len(x)):
        total += abs(x[t])
    for t in range(len(x)):
        sizes[np.uint64(count)], places[np.uint64(count)] = abs(x[t]), t
        count += abs(x[t]) > _NOISE * min(total, 1.0)
    least = _LARGE * total / count
    while least < tried:  # each jump that is found lowers the mean, which can reveal smaller ones
        for move in range(count):
            if least < sizes[move] <= tried:
                around = sizes[max(move - _NEIGHBOURS, 0) : min(move + _NEIGHBOURS + 1, count)]
                if _is_usual(around, sizes[move] / times):
                    usual[move], moves[found], found, total = sizes[move], move, found + 1, total - sizes[move]
                    for size in around:
                        usual[move] = min(usual[move], size) if _is_usual(around, size) else usual[move]
        least, tried = _LARGE * total / count, least
    moves = np.sort(moves[:found])
    return places[moves], moves, usual[moves], count


@kernel(nogil=True, fastmath=True)
def _spikes(jumps: Floats, moves: Ints, usual: Floats, count: int, left: float) -> NDArray[np.bool_]:
    """Flag the jumps that the price comes back from, to within the share `left`, and large ones at either end."""
    is_spike, first = np.zeros(len(jumps), np.bool_), 0
    for last in range(1, len(jumps) + 1):
        if last == len(jumps) or moves[last] - moves[last - 1] > _SOON:
            own, is_edge = jumps[first:last], moves[first] < _EDGE or moves[last - 1] >= count - _EDGE
            largest = np.abs(own).max()
            is_spike[first:last] = abs(own.sum()) <= left * largest or (is_edge and largest > _EDGE_JUMP * usual[first])
            first = last
    return is_spike


@kernel(nogil=True, fastmath=True)
def find_outliers(samples: Floats) -> NDArray[np.bool_]:
    """Flag the outliers in each row of returns."""
    out, n = np.zeros(samples.shape, np.bool_), samples.shape[1]
    for row, x in enumerate(samples):
        places, moves, usual, count = _jumps(x, _SMALL_JUMP)
        jumps = x[places]
        # Heavy tails make small jumps too, but never so that most of them come back.
        is_spike = _spikes(jumps, moves, usual, count, 0.4)
        if is_spike.sum() < max(_FEWEST_RECURRING, len(jumps) / 2):
            large = np.abs(jumps) > _JUMP * usual
            places, moves, usual, jumps = places[large], moves[large], usual[large], jumps[large]
            if not 0 < len(jumps) <= _MOST_JUMPS + n // 50:
                continue
            is_spike = _spikes(jumps, moves, usual, count, 0.2)
        others, rest = x.copy(), 0.0
        others[places] = 0
        for t in range(n):
            rest += others[t] * others[t]
        are_weighty = (jumps * jumps * is_spike).sum() / 2 * math.sqrt(n) > _WEIGHTY * rest
        for i, jump in enumerate(jumps):
            is_lone = jump * jump > rest and abs(jump) > _LONE_JUMP * count ** (1 / 3) * usual[i]
            out[row, places[i]] = is_lone or (are_weighty and is_spike[i])
    return out


def clip_jumps(x: Floats) -> Floats:
    """Cut each jump down to the usual size of the moves around it."""
    places, _, usual, _ = _jumps(x, float(_JUMP))
    clipped = x.copy()
    clipped[places] = np.copysign(usual, x[places])
    return clipped


def describe_aside(is_aside: NDArray[np.bool_], place: Callable[[int], str], why: str = "as outliers") -> str:
    """Say how many returns were set aside, and where the first few are."""
    places = np.flatnonzero(is_aside).tolist()
    listed = ", ".join(map(place, places[:_MOST_NAMED])) + ", ..." * (len(places) > _MOST_NAMED)
    return f"set aside {len(places):,} of {len(is_aside):,} returns {why}, at {listed}"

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

_NOISE = 1e-10  # of the largest return, below which one is a zero but for rounding
_NEIGHBOURS = 20  # moves on each side, which leaves out zero returns
_LARGE = 5  # times the mean move. Nothing smaller can weigh much, so its neighbours are not looked at
# Times the size that four in five of its neighbours stay within. For normal returns these are 9σ and 19σ.
_JUMP, _LONE_JUMP = 7, 15
_MOST_JUMPS = 6  # and one in fifty returns. More are not a few prints, but how the series behaves
_SOON = 5  # moves, within which a price must come back
_EDGE = 2  # moves at each end, where a jump may be one half of a spike
_MOST_NAMED = 3


@step(nogil=True, fastmath=True)
def _usual_size(sizes: Floats, move: int) -> float:
    """Find the size that four in five of a move's neighbours stay within, or give its own if that is less."""
    around = sizes[max(move - _NEIGHBOURS, 0) : move + _NEIGHBOURS + 1]
    usual = sizes[move]
    for size in around:
        larger = 0
        for i in range(len(around)):
            larger += around[i] > size
        usual = min(usual, size) if larger <= len(around) // 5 else usual
    return float(usual)


@kernel(nogil=True, fastmath=True)
def _jumps(x: Floats) -> tuple[Ints, Ints, Floats, int]:
    """Find each jump's position, its number among the moves and the usual size around it; and count the moves."""
    total = largest = 0.0
    for t in range(len(x)):
        total, largest = total + abs(x[t]), max(largest, abs(x[t]))
    places = np.flatnonzero(np.abs(x) > _NOISE * min(largest, 1.0))
    count = len(places)
    sizes, usual, found = np.abs(x[places]), np.zeros(len(places)), True
    while found:  # each jump that is found lowers the mean, which can reveal smaller ones
        found = False
        for move in range(len(places)):
            if sizes[move] * count > _LARGE * total and not usual[move]:
                usual[move] = _usual_size(sizes, move)
                if sizes[move] > _JUMP * usual[move]:
                    total, found = total - sizes[move], True
    moves = np.flatnonzero((usual > 0) & (sizes > _JUMP * usual))
    return places[moves], moves, usual[moves], count


@kernel(nogil=True, fastmath=True)
def find_outliers(samples: Floats) -> NDArray[np.bool_]:
    """Flag the outliers in each row of returns."""
    out = np.zeros(samples.shape, np.bool_)
    for row, x in enumerate(samples):
        places, moves, usual, count = _jumps(x)
        if not 0 < len(places) <= _MOST_JUMPS + len(x) // 50:
            continue
        others = x.copy()
        others[places] = 0
        rest, spikes, first = (others * others).sum(), 0.0, 0
        for last in range(1, len(places) + 1):
            if last == len(places) or moves[last] - moves[last - 1] > _SOON:
                own = x[places[first:last]]
                if abs(own.sum()) <= np.abs(own).max() / 2 or moves[first] < _EDGE or moves[last - 1] >= count - _EDGE:
                    out[row][places[first:last]], spikes = True, spikes + (own * own).sum()
                first = last
        # Spikes stay in unless they move an autocorrelation by half its standard error.
        out[row] &= spikes * math.sqrt(len(x)) > rest
        for jump, place in enumerate(places):
            out[row, place] |= x[place] ** 2 > rest and abs(x[place]) > _LONE_JUMP * usual[jump]
    return out


def clip_jumps(x: Floats) -> Floats:
    """Cut each jump down to the usual size of the moves around it."""
    places, _, usual, _ = _jumps(x)
    clipped = x.copy()
    clipped[places] = np.copysign(usual, x[places])
    return clipped


def describe_aside(is_aside: NDArray[np.bool_], place: Callable[[int], str], why: str = "as outliers") -> str:
    """Say how many returns were set aside, and where the first few are."""
    places = np.flatnonzero(is_aside).tolist()
    listed = ", ".join(map(place, places[:_MOST_NAMED])) + ", ..." * (len(places) > _MOST_NAMED)
    return f"set aside {len(places):,} of {len(is_aside):,} returns {why}, at {listed}"

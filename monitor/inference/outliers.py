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
from monitor.ticks.times import DAY, NO_TIME

_NOISE = 1e-10  # of the largest return, below which one is a zero but for rounding
_NEIGHBOURS = 20  # moves on each side, which leaves out zero returns
_LARGE = 5  # times the mean move. Nothing smaller can weigh much, so its neighbours are not looked at
# Times the size that four in five of its neighbours stay within. For normal returns these are 9σ and 19σ.
_JUMP, _LONE_JUMP = 7, 15
_MOST_JUMPS = 6  # and one in fifty returns. More are not a few prints, but how the series behaves
_SOON = 5  # moves, within which a price must come back
_EDGE = 2  # moves at each end, where a jump may be one half of a spike
_MOST_NAMED = 3

_SLOTS = 288  # of five minutes, in a day
_SLOT = DAY // _SLOTS
_FOUR_HOURS = 48  # slots: the least that a market with hours is taken to be open for, and closed for
_FEWEST_WHEN_BUSY = 4  # moves in a busy slot, without which thin ones cannot be told from chance
_THIN = 0.1  # of a busy slot's moves
_FEW = 0.25  # of all the moves
_WEIGHTY = 0.02  # of the returns, or of their variance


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


def find_off_hours(values: Floats, times: Ints, move_times: Ints) -> NDArray[np.bool_]:
    """Flag the returns that start or end at a time of day with few moves, if they are enough to weigh on a test.

    A time's moves are those of its second busiest day in the week, which follows daylight saving, and not one odd day.
    """
    none = np.zeros(len(values), np.bool_)
    if not len(values) or not len(move_times) or (first := min(move_times.min(), times.min())) == NO_TIME:
        return none
    sunday = first - (first + 4 * DAY) % (7 * DAY)
    slots = move_times // _SLOT - sunday // _SLOT
    if np.count_nonzero(slots[_FEWEST_WHEN_BUSY - 1 :] == slots[: 1 - _FEWEST_WHEN_BUSY]) < _FOUR_HOURS:
        return none  # such as daily data, whose slots would be far more than its ticks
    counts = np.bincount(slots)
    counts = np.pad(counts, (0, -len(counts) % (7 * _SLOTS) + 7 * _SLOTS)).reshape(-1, 7, _SLOTS)
    ranked = np.sort(counts, axis=1)
    usual = np.where(counts.any(axis=2).sum(axis=1)[:, None, None] > 2, ranked[:, -2:-1], ranked[:, -1:])
    busy = np.sort(usual)[..., -_FOUR_HOURS, None]
    # A currency's quiet night is no close.
    closes = np.count_nonzero(counts.sum(axis=1, keepdims=True) == 0, axis=2, keepdims=True) >= _FOUR_HOURS
    is_thin = np.broadcast_to((usual < _THIN * busy) & (busy >= _FEWEST_WHEN_BUSY) & closes, counts.shape)
    if counts[is_thin].sum() > _FEW * len(move_times):
        return none
    flags = is_thin.take(times // _SLOT - sunday // _SLOT, mode="clip")
    flags[1:] |= flags[:-1] & (np.diff(times) <= DAY // 24)  # each starts where the last ended, but for a night
    return flags if flags.mean() > _WEIGHTY or values[flags] @ values[flags] > _WEIGHTY * (values @ values) else none


def describe_aside(is_aside: NDArray[np.bool_], place: Callable[[int], str], why: str = "as outliers") -> str:
    """Say how many returns were set aside, and where the first few are."""
    places = np.flatnonzero(is_aside).tolist()
    listed = ", ".join(map(place, places[:_MOST_NAMED])) + ", ..." * (len(places) > _MOST_NAMED)
    return f"set aside {len(places):,} of {len(is_aside):,} returns {why}, at {listed}"

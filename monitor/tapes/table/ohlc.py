"""Recognises an open, high, low and close by how they behave."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Records
from monitor.tapes.table.sample import Sample

_JUDGED_COLUMNS = 24
_MIXED_COLUMNS = 8
_FEWEST_TO_REVERSE = 10
_SOUND_SHARE = 0.95  # real files have the odd bar whose close is outside its range
_LONGEST_WICK = 3.0  # in typical moves of the close; series that merely lie above one another are further apart
_FEWEST_CROSSINGS = 0.15
_LEAST_RENEWAL = 0.8  # a gap's mean change over its mean deviation: 1.4 in bars, and 2.5 / sqrt(rows) between prices


class Candles(NamedTuple):
    columns: Sequence[int]
    low: int
    high: int
    close: int
    is_flat: bool  # the four are mostly equal
    is_sure: bool  # that the close is not the open


def find_bars(sample: Sample, numeric: list[int], direction: int, *, anywhere: bool = False) -> list[Candles]:
    """Finds each four columns that make bars, side by side or `anywhere`. `direction` is time's, or 0 if unknown."""
    if anywhere and len(numeric) > _JUDGED_COLUMNS:  # among so many, some four will fit by chance
        return []
    numeric = numeric[:_JUDGED_COLUMNS]
    values = np.array([sample.numbers(column) for column in numeric])
    runs = [tuple(range(start, start + 4)) for start in range(len(numeric) - 3)]
    mixed = list(combinations(range(min(len(numeric), _MIXED_COLUMNS)), 4)) if anywhere else []
    found: list[Candles] = []
    for is_usual, places in [*((True, run) for run in runs), *((False, four) for four in runs + mixed)]:
        columns, four = [numeric[place] for place in places], values[list(places)]
        four = four[:, (four > 0).all(axis=0)]
        if (
            four.shape[1] < 2
            or (values[list(places)] < 0).mean() > 0.1
            or any(set(columns) & set(bars.columns) for bars in found)
        ):
            continue
        high, low = (1, 2) if is_usual else (int(four.mean(axis=1).argmax()), int(four.mean(axis=1).argmin()))
        if high == low or (close := _close(four, high, low, direction)) is None:
            continue
        if not anywhere or _starts_afresh(*np.delete(four, [high, low], axis=0)):
            is_sure = is_usual or (direction != 0 and four.shape[1] >= _FEWEST_TO_REVERSE)
            is_flat = bool(np.median(np.ptp(four, axis=0)) == 0)
            found.append(Candles(columns, columns[low], columns[high], columns[close], is_flat, is_sure))
    return found


def bar_faults(is_signed: Records, low: Floats, high: Floats, *ends: Floats) -> dict[str, Records]:
    """Marks the bars that have each fault, gravest first. `ends` are the closes and any opens."""
    has_range = (high != 0) | (low != 0)  # two zeros stand for none
    noise = 1e-6 * np.abs(ends[0])  # the last digit of a float
    faults = {
        "the bar's low is zero or less": (low <= 0) & ~is_signed,
        "the bar's high is below its low": high < low - noise,
    }
    for name, end in zip(("close", "open"), ends, strict=False):
        faults[f"the {name} lies outside its bar's high and low"] = (end > high + noise) | (end < low - noise)
    return {fault: mask & has_range for fault, mask in faults.items()}


def _starts_afresh(opens: Floats, closes: Floats) -> bool:
    """Whether the gap between the two is new in each row. That between separate prices lasts, and only drifts."""
    gaps = np.log(closes / opens)
    return len(gaps) < 20 or bool(np.abs(np.diff(gaps)).mean() >= _LEAST_RENEWAL * np.abs(gaps - gaps.mean()).mean())


def _close(four: Floats, high: int, low: int, direction: int) -> int | None:
    first, second = (place for place in range(4) if place not in (high, low))
    above = four[high] - np.maximum(four[first], four[second])
    below = np.minimum(four[first], four[second]) - four[low]
    if np.mean((above >= 0) & (below >= 0)) < _SOUND_SHARE:
        return None
    if max(np.median(above), np.median(below)) > _LONGEST_WICK * np.abs(np.diff(four[second])).mean():
        return None
    # The levels of a book and the points of a curve are in order too, but seldom change places.
    crossings = min(np.mean(four[first] > four[second]), np.mean(four[first] < four[second]))
    if (high, low) != (1, 2) and crossings < _FEWEST_CROSSINGS:
        return None
    # A bar opens where the one before it closed, which shows up the few files that put the close first.
    one, other = four[[first, second], :: direction or 1]
    is_reversed = np.abs(other[1:] - one[:-1]).mean() < np.abs(one[1:] - other[:-1]).mean() / 2
    return first if direction and len(one) >= _FEWEST_TO_REVERSE and is_reversed else second

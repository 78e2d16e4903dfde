"""Finds times that can be read, but are wrong: one with a digit too many, or with its year mistyped."""

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.ticks.times import DAY, NO_TIME

_YEAR = 370 * DAY  # a little over, so that yearly data take no long steps
_YEARS_AT_AN_END = 10  # a first or last row is not out of order, and a market may have been shut for years


def are_strays(times: Ints, codes: Ints) -> NDArray[np.bool_]:
    """Marks the rows that are years from the rows of their symbol on both sides, and from all its other times."""
    strays = np.zeros(len(times), bool)
    if not len(times) or int(times.max()) - int(times.min()) <= _YEAR:
        return strays
    rows = np.flatnonzero(times != NO_TIME)
    if (np.abs(np.diff(times[rows] / _YEAR)) > 1).any():
        rows = rows[np.argsort(codes[rows], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1):
            strays[own] = _are_far_out(times[own] / _YEAR)
    return strays


def _are_far_out(years: Floats) -> NDArray[np.bool_] | bool:
    is_long_step = np.abs(np.diff(years)) > 1
    is_alone = np.append(True, is_long_step) & np.append(is_long_step, True)
    others = years[~is_alone]
    if len(others) < 4 or not 0 < is_alone.sum() <= max(len(years) / 50, 3):
        return False
    margins = np.ones(len(years))
    margins[[0, -1]] = _YEARS_AT_AN_END
    return np.asarray((years < others.min() - margins) | (years > others.max() + margins))

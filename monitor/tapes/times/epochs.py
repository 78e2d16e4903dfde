"""Reads times that are counted: from 1970, from a spreadsheet's first day, or from midnight."""

import numpy as np
import polars as pl

from monitor.core.arrays import Floats
from monitor.core.errors import InputError
from monitor.tapes.numbers import as_text
from monitor.ticks.times import EARLIEST, LATEST, SECOND, epoch_unit

# Taken for an epoch, a day's count in any unit ends by 1972, and a clock written HHMMSSmmm by 1977.
_SUSPECT_SECONDS = 2.4e8
_SMALL_COUNT = 20_000


def parse_epoch(cells: pl.Series, unit: int | None, origin: int = 0) -> pl.Series:
    """Reads counts of `unit` nanoseconds from `origin`. With no unit, each number's size tells its own."""
    cells = cells if cells.dtype.is_integer() or cells.dtype == pl.Float64 else as_text(cells)
    integers = cells.cast(pl.Int64, strict=False)
    if len(cells) and not origin and not integers.has_nulls() and cells.dtype != pl.Float64:  # the usual case
        low, high = (int(end) for end in (integers.to_numpy().min(), integers.to_numpy().max()))
        common = unit or epoch_unit(high)
        if low > 0 and high * common <= LATEST and (unit or epoch_unit(low) == common):
            return integers * common
    if (numbers := cells.cast(pl.Float64, strict=False)).null_count() > cells.null_count():
        cells = cells.str.strip_chars().str.replace(",", ".", literal=True)
        integers, numbers = cells.cast(pl.Int64, strict=False), cells.cast(pl.Float64, strict=False)
    number = numbers.to_numpy()
    # The unit is found row by row, because exchanges have changed it in the middle of a series.
    scale = unit or np.array([SECOND, 10**6, 10**3, 1])[np.searchsorted([9e9, 9e12, 9e15], np.abs(number), "right")]
    whole = integers.fill_null(numbers.cast(pl.Int64, strict=False)).fill_null(0).to_numpy()
    # As for live messages, a fraction is kept to the microsecond; a spreadsheet's, to the millisecond.
    grain = 10**6 if origin else 10**3
    fraction = np.rint((number - np.trunc(number)) * scale / grain).astype(np.int64) * grain
    is_time = ((number - origin) * scale >= EARLIEST) & ((number - origin) * scale <= LATEST)
    if unit is None:  # among large numbers, these stand for "none"
        is_time &= (number != 0) & (number != -1)
    return pl.Series((whole - origin) * scale + fraction).scatter(np.flatnonzero(~is_time), None)


def without_extremes(numbers: Floats) -> Floats:
    """Leaves out the odd bad time, so that it does not decide how the others are read."""
    usual = np.median(np.abs(numbers))
    is_extreme = (np.abs(numbers) > 3 * usual) | (np.abs(numbers) < usual / 3)
    return numbers[~is_extreme] if len(numbers) >= 5 and is_extreme.sum() <= max(len(numbers) / 20, 1) else numbers


def check_not_in_1970(numbers: Floats) -> None:
    """Stops at numbers that would pass for the 1970s, unless they count steps from the start, or whole days."""
    numbers = np.unique(numbers[(numbers >= 0) & (numbers < 1e19)])
    if not len(numbers) or numbers[-1] < _SMALL_COUNT:
        return
    seconds = numbers * (epoch_unit(numbers[-1]) / SECOND)
    steps = np.diff(seconds)
    are_days = len(steps) and steps.min() > 80_000 and np.mean(steps % 86_400 == 0) > 0.8
    are_steps = len(steps) and seconds[0] <= max(np.median(steps), 1) <= 3600
    if seconds[-1] < _SUSPECT_SECONDS and not (are_days or are_steps):
        raise InputError(
            f"the time {numbers[0]:.15g} would fall in {1970 + int(seconds[0] / 31_557_600)}; pass --time-unit s, ms, "
            "us or ns if it counts from midnight or from 1970, and otherwise write it as a date or a clock time"
        )

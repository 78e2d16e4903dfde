"""Finds the bars that are missing from a series of regular bars."""

from typing import NamedTuple

import numpy as np
import polars as pl

from monitor.config.series import Series
from monitor.core.arrays import Floats, Ints, Records
from monitor.ticks.market import NIGHT, THURSDAY
from monitor.ticks.times import DAY, NO_TIME, SECOND

_FEWEST_BARS = 20
_RARE = 0.005  # of the bars. More holes than this are a habit: holidays, or minutes without a trade
_FEW = 5  # holes, which are no habit however short the tape is
_NEAR = 500  # bars on each side of a hole
_LONGEST_HOLIDAY = 4  # trading days, unless the tape often has longer ones
_PROBES = 48  # of each gap, at which it is asked whether the market usually trades


class Hole(NamedTuple):
    began: int  # the time of the bar before it
    end: int  # and of the bar after it
    bars: int  # 0 for a weekend or a holiday


def missing_bars(times: Ints, series: Series) -> list[Hole]:
    """Lists the holes in one symbol's times, if they are regular. With no calendar, closures are learnt from them."""
    market, steps = series.market(), np.diff(unique := np.unique(times))
    width = int(np.sort(steps)[len(steps) // 3]) if len(steps) >= max(_FEWEST_BARS, 0.98 * len(times) - 1) else 0
    if width < SECOND:
        return []
    is_intraday = width < 0.9 * DAY
    if np.mean(steps == width if is_intraday else np.abs(steps - width) < 0.15 * width) < 0.5:
        return []
    gaps = np.flatnonzero(steps > 1.5 * width)
    counts, is_within = np.rint(steps[gaps] / width).astype(np.int64) - 1, np.ones(len(gaps), bool)
    is_fault = np.zeros(len(gaps), bool)
    if len(gaps) and width < 2 * DAY:
        zoned = pl.Series(unique).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(market.zone_name or "UTC")
        walls = zoned.dt.replace_time_zone(None).cast(pl.Int64).to_numpy()
        walls = walls if is_intraday else (walls - walls[0] % DAY + DAY // 2) // DAY * DAY
        weekdays, dates = _weekdays_traded(np.unique(walls // DAY)), len(np.unique(walls // DAY))
        days = _days_missed(walls[gaps] // DAY, walls[gaps + 1] // DAY, weekdays, series)
        is_within, shares = _are_within_trading(walls, gaps, width, weekdays)
        is_within &= is_intraday
        if is_intraday and market.can_close:
            # A bar may be stamped with its start or its end.
            ends = zip(unique[gaps] / SECOND, unique[gaps + 1] / SECOND, strict=True)
            shift = width / SECOND
            lost = [min(market.open_seconds(a + shift, b), market.open_seconds(a, b - shift)) / shift for a, b in ends]
            is_within = np.array(lost) >= (0.99 if series.calendar else 0.8 * counts)
            counts = np.rint(lost).astype(np.int64)
        else:
            counts = np.where(is_within, np.ceil(counts * shares).astype(np.int64), days * round(len(walls) / dates))
        allowed = np.inf if series.calendar else _RARE * dates
        is_fault = _beyond_habit(days * ~is_within, allowed, _LONGEST_HOLIDAY)
    lengths, rare = counts * is_within, _RARE * (10 if series.calendar else 1)
    for hole in np.flatnonzero(_beyond_habit(lengths, max(_FEW, rare * len(steps)), 0)):
        # A tape that omits quiet bars omits more in its quiet hours, so a hole must stand out among its neighbours too.
        near = np.sort(lengths[slice(*np.searchsorted(gaps, [gaps[hole] - _NEAR, gaps[hole] + _NEAR]))])
        is_fault[hole] = np.count_nonzero(near) <= max(_FEW, 4 * rare * _NEAR) or lengths[hole] > 5 * near[-_FEW]
    counts, is_listed = counts * is_fault, is_fault | (steps[gaps] > 0.9 * DAY)
    return list(map(Hole, *(own[is_listed].tolist() for own in (unique[gaps], unique[gaps + 1], counts))))


def _beyond_habit(lengths: Ints, allowed: float, longest: int) -> Records:
    """Marks every hole if there are no more than `allowed`, and otherwise those far longer than most."""
    if len(holes := lengths[lengths > 0]) <= allowed:
        return lengths > 0
    return np.asarray(lengths > max(3 * np.quantile(np.append(holes, [1] * 10), 0.9, method="lower"), longest))


def _weekdays_traded(days: Ints) -> Records:
    """Marks the weekdays, from Monday, on which there are bars in most weeks."""
    counts = np.bincount((days + THURSDAY) % 7, minlength=7)
    return np.asarray(2 * counts > counts.max())


def _days_missed(before: Ints, after: Ints, weekdays: Records, series: Series) -> Ints:
    """Counts the trading days that lie wholly between each two dates."""
    if series.calendar:
        dates = series.market().schedule(np.append(before, after) * DAY).dates
        traded = dates["day"][dates["closes"] != NO_TIME]
        return np.asarray(np.searchsorted(traded, after) - np.searchsorted(traded, before, "right")).clip(0)
    return np.busday_count((before + 1).astype("M8[D]"), after.astype("M8[D]"), weekdays).clip(0)


def _are_within_trading(walls: Ints, gaps: Ints, width: int, weekdays: Records) -> tuple[Records, Floats]:
    """Marks the gaps that are no closure, and gives the share of each for which most other days have bars."""
    starts, lengths, days = walls[gaps], walls[gaps + 1] - walls[gaps], len(np.unique(walls // DAY))
    seen = np.bincount(walls % DAY // width, minlength=DAY // width + 1)
    probes = starts[:, None] + width * (1 + (lengths[:, None] // width - 1) * np.arange(_PROBES) // _PROBES)
    is_usual = (2 * seen[probes % DAY // width] >= days - 1) & weekdays[(probes // DAY + THURSDAY) % 7]
    _, kinds, recurrences = np.unique([starts % DAY, lengths], axis=1, return_inverse=True, return_counts=True)
    # Markets that trade round the clock on weekdays still shut for Christmas and the New Year.
    dates = np.datetime_as_string((starts + lengths // 2).astype("M8[ns]"), "D")
    is_feast = np.isin([date[5:] for date in dates], ("12-24", "12-25", "12-26", "12-31", "01-01")) & (lengths > NIGHT)
    is_routine = (recurrences[kinds] >= max(3, days / 10)) | (is_feast & ~weekdays.all())
    # A holiday ends at the open. The weeks on both sides must have opened earlier, since clocks may change in one.
    traded = [np.isin(walls[gaps + 1] - width + week * DAY, walls) for week in (-7, 7)]
    is_late = (lengths > NIGHT) & traded[0] & traded[1]
    return np.asarray(((is_usual.mean(axis=1) > 0.8) | is_late) & ~is_routine), is_usual.mean(axis=1)

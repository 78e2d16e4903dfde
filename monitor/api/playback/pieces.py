"""Cuts tapes up by symbol, size of bar and period, as `effmon test` and `evaluate_many` both test them."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, repeat
from typing import Any, Literal

import numpy as np
import polars as pl
from msgspec.structs import replace

from monitor.config.series import Series
from monitor.core.arrays import Ints
from monitor.core.errors import ConfigError, InputError
from monitor.inference.off_hours import find_off_hours
from monitor.inference.panel import AFTER, BEFORE, WEEKDAYS, Piece
from monitor.series.samples import WholeSeries, whole_series
from monitor.tapes import Tapes
from monitor.ticks.drops import DropStats
from monitor.ticks.market import THURSDAY
from monitor.ticks.times import DAY, NO_TIME, parse_duration, to_nanoseconds
from monitor.ticks.zones import time_zone

log = logging.getLogger(__name__)

Period = Literal["year", "quarter", "month", "week", "day", "weekday", "hour"]

_HOUR = DAY // 24
_POOLED = ("weekday", "hour")
# The returns of a symbol with no usable price.
_NOTHING = WholeSeries(np.empty(0), np.empty(0), np.empty(0, np.int64), np.empty(0, np.int64), 0)
# How each period of the calendar is written. Weeks are ISO's, which begin on Monday.
_FORMATS = {"year": "%Y", "quarter": "%YQ%q", "month": "%Y-%m", "week": "%G-W%V", "day": "%F"}


def cut_pieces(
    tapes: Tapes, bars: Sequence[str], by: Period | None, split: str | None, warn: Callable[[str], None], zone: str = ""
) -> list[Piece]:
    """Make each symbol's returns at each size of bar, or at its own. `zone` is for those whose settings name none."""
    if by and split:
        raise ConfigError("periods can be by the calendar or split at a time, not both")
    if any(series.transform == "mmpc" for series in tapes.series):
        from monitor.engine.plan import MMPC_CAUTION  # slow to import

        warn(MMPC_CAUTION)
    losses, pieces = DropStats(), {symbol: list[Piece]() for symbol in (*tapes.symbols, *tapes.empty_symbols)}
    for bar in bars or [""]:
        settings = [replace(series, bar=bar) for series in tapes.series] if bar else tapes.series
        losses.dropped.clear()
        found = whole_series(tapes.symbols, tapes.batches(), settings, losses)
        losses.dropped += Counter(duplicate=tapes.overlapping)
        if losses.dropped:
            counts = ", ".join(f"{count:,} {reason}" for reason, count in losses.dropped.items())
            log.info("ticks that made no return%s: %s", f" in bars of {bar}" if bar else "", counts)
        for symbol, series in zip(pieces, chain(settings, repeat(Series())), strict=False):
            own = found.get(symbol, _NOTHING)
            whole = _whole_piece({"symbol": symbol, "bar": bar} if bar else {"symbol": symbol}, own, series, zone)
            pieces[symbol] += _periods(whole, by, split, series) if by or split else [whole]
    for sentence in losses.take_notices().values():
        warn(sentence)
    every = [piece for own in pieces.values() for piece in own]
    if by in _POOLED and all(piece.days is None or np.diff(piece.days).all() for piece in every):
        warn(
            f"no lag reaches from one day to the next, so pooling by {by} needs intraday data: several returns in each"
        )
    return every


def _whole_piece(place: dict[str, str | None], own: WholeSeries, series: Series, zone: str) -> Piece:
    market, bar = series.market(), parse_duration(series.bar)
    if market.can_close or bar > _HOUR:
        is_off_hours = np.zeros(len(own.values), np.bool_)
    else:
        is_off_hours = find_off_hours(own.values, own.times - 1 if bar else own.times, own.move_times)
    zone, overlaps = market.zone_name or zone, series.transform == "mmpc"
    return Piece(place, own.values, own.keys, own.times, is_off_hours, zone, own.block_offset, overlaps)


def _periods(whole: Piece, by: Period | None, split: str | None, series: Series) -> Iterator[Piece]:
    """Cut a piece into periods, by when each return ends. A bar that ends on the hour is of the hour before."""
    if not len(whole.times):
        yield whole._replace(place=whole.place | {"period": None})
        return
    if NO_TIME in whole.times:
        raise InputError(f"{whole.place['symbol']} has no times, so it cannot be cut into periods")
    ends = whole.times - bool(parse_duration(series.bar))
    are_dates = not (whole.times % DAY).any()  # with no zone of their own; or the ends of daily bars, cut in UTC
    zone = "UTC" if are_dates or not whole.zone else whole.zone
    days, hours = (ends // DAY, ends * 0) if are_dates else _days_and_hours(ends, zone, series)
    names: Sequence[str]
    codes: Any
    if by is None:
        names, codes = (BEFORE, AFTER), ends >= _split_time(str(split), zone)
    elif by == "weekday":
        names, codes = WEEKDAYS, (days + THURSDAY) % 7
    elif by == "hour":
        names, codes = [f"{hour:02}" for hour in range(24)], hours
    else:
        dates, places = np.unique(days, return_inverse=True)
        written = pl.Series(dates).cast(pl.Date).dt.to_string(_FORMATS[by])
        names, codes = written.unique().sort().to_list(), written.rank("dense").to_numpy()[places] - 1
    order = np.argsort(codes, kind="stable")
    for name, rows in zip(names, np.split(order, np.bincount(codes, minlength=len(names)).cumsum()), strict=False):
        if len(rows) or split:
            is_pooled = by in _POOLED
            yield whole._replace(
                place=whole.place | {"period": name},
                **{field: getattr(whole, field)[rows] for field in ("values", "keys", "times", "is_off_hours")},
                start=whole.start + int(rows[0]) if series.complete_weeks and len(rows) and not is_pooled else 0,
                days=np.r_[0, (np.diff(rows) > 1) | (np.diff(days[rows]) != 0)].cumsum() if is_pooled else None,
            )


def _days_and_hours(times: Ints, zone: str, series: Series) -> tuple[Ints, Ints]:
    """Give each time's trading day, numbered from 1970, and its hour on the local clock."""
    market, days = series.market(), None
    if market.can_close and len(spans := market.schedule(times).spans):
        latest = spans[(np.searchsorted(spans["opens"], times, "right") - 1).clip(0)]
        times = times - (times == latest["closes"])  # a tick at the bell belongs to the hour before
        days = np.where((latest["opens"] <= times) & (times < latest["closes"]), latest["day"], NO_TIME)
    stamps = pl.Series(times).cast(pl.Datetime("ns", "UTC")).dt.convert_time_zone(zone)
    local = stamps.dt.replace_time_zone(None).dt.epoch("ns").to_numpy()
    return local // DAY if days is None else np.where(days == NO_TIME, local // DAY, days), local % DAY // _HOUR


def _split_time(text: str, zone: str) -> int:
    try:
        return to_nanoseconds(re.sub(r"^\d{4}$", r"\g<0>-01-01", text), zone=time_zone(zone))
    except ValueError:
        raise ConfigError(f"split must be a date or time such as 2024-01-31T09:30:00, not {text!r}") from None

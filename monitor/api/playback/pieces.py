"""Tapes cut up by symbol, size of bar and period, as `effmon test` and `evaluate_many` both test them."""

import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl
from msgspec.structs import replace

from monitor.api.playback.settings import Period
from monitor.config.series import Series
from monitor.core.errors import InputError
from monitor.engine.plan import MMPC_CAUTION
from monitor.inference.panel import Piece
from monitor.series.samples import WholeSeries, whole_series
from monitor.tapes import Tapes
from monitor.ticks.drops import DropStats
from monitor.ticks.times import DAY, NO_TIME, parse_duration

log = logging.getLogger(__name__)

# How long each period is, and how it is written. Weeks are ISO's, which begin on Monday.
_PERIODS = {
    "year": ("1y", "%Y"),
    "quarter": ("1q", "%YQ%q"),
    "month": ("1mo", "%Y-%m"),
    "week": ("1w", "%G-W%V"),
    "day": ("1d", "%F"),
}


def empty_pieces(tapes: Tapes, bars: Sequence[str], by: Period | None) -> list[Piece]:
    """For the symbols that the tapes name, but of which they have no usable price."""
    named = dict.fromkeys(symbol for tape in tapes.tapes for symbol in tape.rejects.symbols)
    places: list[dict[str, str | None]] = [{"bar": bar} for bar in bars] or [{}]
    return [
        Piece({"symbol": symbol} | place | ({"period": None} if by else {}), np.empty(0), np.empty(0), np.empty(0, int))
        for symbol in named
        if symbol not in tapes.symbols
        for place in places
    ]


def cut_pieces(
    tapes: Tapes, bars: Sequence[str], by: Period | None, warn: Callable[[str], None], zone: str = ""
) -> list[Piece]:
    """With no `bars`, each symbol has those of its settings. `zone` is for symbols whose settings name none."""
    if any(series.transform == "mmpc" for series in tapes.series):
        warn(MMPC_CAUTION)
    losses, pieces = DropStats(), {symbol: list[Piece]() for symbol in tapes.symbols}
    for bar in bars or [""]:
        settings = [replace(series, bar=bar) for series in tapes.series] if bar else tapes.series
        losses.dropped.clear()
        found = whole_series(tapes.symbols, tapes.batches(), settings, losses)
        losses.dropped += Counter(duplicate=tapes.overlapping)
        if losses.dropped:
            counts = ", ".join(f"{count:,} {reason}" for reason, count in losses.dropped.items())
            log.info("ticks that made no return%s: %s", f" in bars of {bar}" if bar else "", counts)
        for (symbol, own), series in zip(found.items(), settings, strict=True):
            whole = _whole_piece({"symbol": symbol, "bar": bar} if bar else {"symbol": symbol}, own, series, zone)
            pieces[symbol] += _periods(whole, by, series) if by else [whole]
    for sentence in losses.take_notices().values():
        warn(sentence)
    return [piece for own in pieces.values() for piece in own]


def _whole_piece(place: dict[str, str | None], own: WholeSeries, series: Series, zone: str) -> Piece:
    zone = series.market().zone_name or zone
    return Piece(place, own.values, own.keys, own.times, zone, own.block_offset, series.transform == "mmpc")


def _periods(whole: Piece, by: Period, series: Series) -> Iterator[Piece]:
    """A return belongs to the period in which it ends. A bar that ends at midnight belongs to the day before."""
    if not len(whole.times):
        yield whole._replace(place=whole.place | {"period": None})
        return
    if NO_TIME in whole.times:
        raise InputError(f"{whole.place['symbol']} has no times, so it cannot be tested by {by}")
    length, spelling = _PERIODS[by]
    ends = pl.Series(whole.times - bool(parse_duration(series.bar))).cast(pl.Datetime("ns", "UTC"))
    are_dates = not (whole.times % DAY).any()  # with no zone of their own; or the ends of daily bars, cut in UTC
    zone = "UTC" if are_dates or not whole.zone else whole.zone
    runs = ends.dt.convert_time_zone(zone).dt.date().dt.truncate(length).rle().struct.unnest()
    for period, (first, last) in zip(
        runs["value"].dt.to_string(spelling), pairwise([0, *runs["len"].cum_sum()]), strict=True
    ):
        yield whole._replace(
            place=whole.place | {"period": period},
            values=whole.values[first:last],
            keys=whole.keys[first:last],
            times=whole.times[first:last],
            start=whole.start + first if series.complete_weeks else 0,
        )

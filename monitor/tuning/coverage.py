"""Counts the ticks and trading days on the tapes, so that counts of pages can be given as rates a day."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from monitor.config.series import Series
from monitor.core.arrays import Ints, Records
from monitor.store.episodes import Episode
from monitor.tapes import Tapes
from monitor.ticks.market import Market
from monitor.ticks.times import DAY, NO_TIME, SECOND, parse_duration

_HOUR = 3600 * SECOND
_DAYS_LOOKED_AT = 28


class TapeExtent(NamedTuple):
    zone: str
    symbol_days: dict[int, float]  # by date, as days since 1970. A part of a day counts as that part
    days: float  # of the symbol that has most
    ticks: Ints  # by symbol, in market hours
    spans: dict[str, tuple[int, int]]  # each symbol's first and last time

    def dates_of(self, times: Sequence[int]) -> Counter[int]:
        return Counter(pl.select(_local(pl.lit(pl.Series(times, dtype=pl.Int64)), self.zone) // DAY).to_series())

    def covers(self, episode: Episode) -> bool:
        """Say whether the tapes have the episode's symbol at the time when it fired."""
        first, last = self.spans.get(episode.symbol, (0, -1))
        return episode.start is not None and first <= episode.start <= last


def _local(times: pl.Expr, zone: str) -> pl.Expr:
    """Turn nanoseconds in UTC into those by a zone's clock."""
    instants = times.cast(pl.Datetime("ns", "UTC"))
    return instants.dt.convert_time_zone(zone).dt.replace_time_zone(None).cast(pl.Int64) if zone else times


def _markets(tapes: Tapes) -> tuple[list[Market], Ints]:
    """List the markets, and each symbol's place among them."""
    markets = list(dict.fromkeys(series.market() for series in tapes.series))
    return markets, np.array([markets.index(series.market()) for series in tapes.series])


def open_ticks(tapes: Tapes) -> Iterator[tuple[Records, NDArray[np.bool_]]]:
    """Yield each batch of ticks, with whether each came while its market was open."""
    markets, places = _markets(tapes)
    for _, rows in tapes.batches():
        is_open = np.ones(len(rows), bool)
        for place, market in (each for each in enumerate(markets) if each[1].can_close):
            times = rows["time"][own := (places[rows["symbol"]] == place) & (rows["time"] != NO_TIME)]
            spans = market.schedule(times).spans
            opened, closed = (np.searchsorted(spans[edge], times, "right") for edge in ("opens", "closes"))
            is_open[own] = opened > closed
        yield rows, is_open


def survey(tapes: Tapes, zone: str) -> TapeExtent:
    """Read the tapes through, and measure what they cover, by the dates of a zone."""
    (markets, places), counts, hours = _markets(tapes), np.zeros(len(tapes.symbols), np.int64), []
    for rows, is_open in open_ticks(tapes):
        codes, times = rows["symbol"][is_open], rows["time"][is_open]
        counts += np.bincount(codes, minlength=len(counts))
        frame = pl.DataFrame({"symbol": codes, "time": times}).filter(pl.col("time") != NO_TIME)
        by_hour = frame.group_by("symbol", hour=_local(pl.col("time"), zone) // _HOUR)
        hours.append(by_hour.agg(first=pl.min("time"), last=pl.max("time")))
    if (seen := pl.concat(hours)).is_empty():
        return TapeExtent(zone, {}, 0.0, counts, {})
    seen = seen.with_columns(market=places[seen["symbol"]], date=pl.col("hour") // 24)
    parts = pl.concat(_parts_of_days(own, markets[place]) for (place,), own in seen.group_by("market"))
    symbol_days = dict(parts.group_by("date").agg(pl.sum("part")).sort("date").iter_rows())
    ends = seen.group_by("symbol").agg(pl.min("first"), pl.max("last")).iter_rows()
    spans = {tapes.symbols[code]: (first, last) for code, first, last in ends}
    return TapeExtent(zone, symbol_days, max(parts.group_by("symbol").agg(pl.sum("part"))["part"]), counts, spans)


def _parts_of_days(seen: pl.DataFrame, market: Market) -> pl.DataFrame:
    """Give each symbol and date its share of a day, which has ticks in as many hours as the usual one.

    Tapes of under a day are measured by the market's own.
    """
    dates = seen.group_by("date").agg(pl.min("first"), pl.max("last"), pl.col("hour").n_unique())
    first, last, hours = (dates[name].to_numpy() for name in ("first", "last", "hour"))
    if last.max() - first.min() < DAY:
        parts = (last - first) / (_day_length(market, int(first.min())) or DAY)
    else:
        parts = hours / np.quantile(hours, 0.5, method="higher")
    dates = dates.with_columns(part=np.minimum(parts, 1))
    return seen.select("symbol", "date").unique().join(dates.select("date", "part"), "date")


def _day_length(market: Market, time: int) -> int:
    """Measure the usual trading day in the weeks up to that time. Both are in nanoseconds."""
    if not market.can_close:
        return DAY
    spans = market.schedule(np.array([time - _DAYS_LOOKED_AT * DAY, time])).spans
    spans = spans[np.isin(spans["day"], time // DAY - np.arange(_DAYS_LOOKED_AT))]
    _, days = np.unique(spans["day"], return_inverse=True)
    return int(np.median(np.bincount(days, spans["closes"] - spans["opens"]))) if len(spans) else 0


def returns_a_day(series: Series, rate: float, time: int) -> float:
    """Give the most returns that a symbol with `rate` ticks a second makes in a trading day."""
    length, bar = _day_length(series.market(), time), parse_duration(series.bar)
    bars = math.inf if not bar else math.ceil(length / bar) if bar <= DAY else DAY / bar
    return min(rate * length / SECOND, bars)

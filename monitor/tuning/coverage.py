"""How many trading days the tapes cover, and at what hours their prices move."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from monitor.core.arrays import Ints, Records
from monitor.tapes import Tapes
from monitor.ticks.market import THURSDAY, Market
from monitor.ticks.times import DAY, NO_TIME, SECOND
from monitor.tuning.open_hours import day_length, in_session

_HOUR = 3600 * SECOND
_SLOT_MINUTES = 5
_SLOT = _SLOT_MINUTES * 60 * SECOND
_SLOTS_A_DAY = DAY // _SLOT
_WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_BUSY_SHARE = 0.1  # of a usual slot's moves. Lunchtimes and nights of open markets have more; stray prints have less
_SHORTEST_NIGHT = 60 // _SLOT_MINUTES


def _local(times: pl.Expr, zone: str) -> pl.Expr:
    """Nanoseconds by the zone's clock."""
    instants = times.cast(pl.Datetime("ns", "UTC"))
    return instants.dt.convert_time_zone(zone or "UTC").dt.replace_time_zone(None).cast(pl.Int64)


class Coverage(NamedTuple):
    zone: str
    symbol_days: dict[int, float]  # by date, as days since 1970. A part of a day counts as that part
    days: float  # of the symbol that has most
    hours: str  # within which prices move, as `[series] hours` would have it. Empty if they do so at all hours

    def dates_of(self, times: list[int]) -> Counter[int]:
        return Counter(pl.select(_local(pl.lit(pl.Series(times, dtype=pl.Int64)), self.zone) // DAY).to_series())


def _markets(tapes: Tapes) -> tuple[list[Market], Ints]:
    """And each symbol's place among them."""
    markets = list(dict.fromkeys(series.market() for series in tapes.series))
    return markets, np.array([markets.index(series.market()) for series in tapes.series])


def open_ticks(tapes: Tapes) -> Iterator[Records]:
    """Without those that came while their market was closed."""
    markets, places = _markets(tapes)
    for _, rows in tapes.batches():
        is_open = np.ones(len(rows), bool)
        for place, market in enumerate(markets):
            own = (places[rows["symbol"]] == place) & (rows["time"] != NO_TIME)
            is_open[own] = in_session(rows["time"][own], market)
        yield rows if is_open.all() else rows[is_open]


def survey(tapes: Tapes, zone: str) -> Coverage:
    markets, places = _markets(tapes)
    spans, moves = [], []
    for rows in open_ticks(tapes):
        columns = {name: rows[name] for name in ("symbol", "time", "value")} | {"market": places[rows["symbol"]]}
        frame = pl.DataFrame(columns).filter(pl.col("time") != NO_TIME).with_columns(_local(pl.col("time"), zone))
        by_date = frame.group_by("market", "symbol", date=pl.col("time") // DAY)
        spans.append(by_date.agg(first=pl.min("time"), last=pl.max("time"), hours=(pl.col("time") // _HOUR).unique()))
        moved = frame.filter(pl.col("value").diff().over("symbol") != 0)
        moves.append(moved.group_by(slot=pl.col("time") // _SLOT).len())
    if (dates := pl.concat(spans)).is_empty():
        return Coverage(zone, {}, 0.0, "")
    parts = pl.concat(_parts_of_days(own, markets[place]) for (place,), own in dates.group_by("market"))
    symbol_days = dict(parts.group_by("date").agg(pl.sum("part")).sort("date").iter_rows())
    days = max(parts.group_by("symbol").agg(pl.sum("part"))["part"])
    return Coverage(zone, symbol_days, days, _busy_hours(pl.concat(moves)) if days >= 2 else "")


def _parts_of_days(spans: pl.DataFrame, market: Market) -> pl.DataFrame:
    """A whole day has ticks in as many hours as the usual one. Tapes of under a day are measured by the market's."""
    dates = spans.group_by("date").agg(pl.min("first"), pl.max("last"), pl.col("hours").explode().n_unique())
    first, last, hours = (dates[name].to_numpy() for name in ("first", "last", "hours"))
    if last.max() - first.min() < DAY:
        parts = (last - first) / (day_length(market, int(first.min())) or DAY)
    else:
        parts = hours / np.quantile(hours, 0.5, method="higher")
    dates = dates.with_columns(part=np.minimum(parts, 1))
    return spans.select("symbol", "date").unique().join(dates.select("date", "part"), "date")


def _busy_hours(moves: pl.DataFrame) -> str:
    slots, counts = moves["slot"].to_numpy(), moves["len"].to_numpy()
    by_time = np.bincount(slots % _SLOTS_A_DAY, counts, _SLOTS_A_DAY)
    # The slot in which a typical move falls, so that many slots with a few stray prints do not lower the bar.
    ordered = np.sort(by_time)
    usual = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)]
    busy = np.flatnonzero(by_time > _BUSY_SHARE * usual)
    if len(busy) < _SHORTEST_NIGHT or (gaps := np.diff(busy, append=busy[0] + _SLOTS_A_DAY)).max() <= _SHORTEST_NIGHT:
        return ""
    closes, opens = busy[gaps.argmax()] + 1, busy[(gaps.argmax() + 1) % len(busy)]
    by_weekday = np.bincount(((slots - opens) // _SLOTS_A_DAY + THURSDAY) % 7, counts, 7)
    weekend = by_weekday[5:] > _BUSY_SHARE * by_weekday.max()
    first, last = _WEEKDAYS[6 if weekend[1] and not weekend[0] else 0], _WEEKDAYS[4 + weekend[0] + weekend.all()]
    return "{}-{} {:02}:{:02}-{:02}:{:02}".format(
        first, last, *divmod(opens * _SLOT_MINUTES, 60), *divmod(closes * _SLOT_MINUTES, 60)
    )

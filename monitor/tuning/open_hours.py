"""What a market's hours mean for rates a day."""

import math

import numpy as np
from numpy.typing import NDArray

from monitor.config.series import Series
from monitor.core.arrays import Ints
from monitor.ticks.market import Market
from monitor.ticks.times import DAY, SECOND, parse_duration

_DAYS_LOOKED_AT = 28


def in_session(times: Ints, market: Market) -> NDArray[np.bool_]:
    if not market.can_close or not len(spans := market.schedule(times).spans):
        return np.full(len(times), not market.can_close)
    latest = np.searchsorted(spans["opens"], times, side="right") - 1
    return np.asarray((latest >= 0) & (times < spans["closes"][latest]))


def day_length(market: Market, time: int) -> int:
    """Of the usual trading day in the weeks up to that time. Both are in nanoseconds."""
    if not market.can_close:
        return DAY
    spans = market.schedule(np.array([time - _DAYS_LOOKED_AT * DAY, time])).spans
    spans = spans[np.isin(spans["day"], time // DAY - np.arange(_DAYS_LOOKED_AT))]
    _, days = np.unique(spans["day"], return_inverse=True)
    return int(np.median(np.bincount(days, spans["closes"] - spans["opens"]))) if len(spans) else 0


def returns_a_day(series: Series, rate: float, time: int) -> float:
    """At most, on a trading day, for a symbol with `rate` ticks a second."""
    length, bar = day_length(series.market(), time), parse_duration(series.bar)
    bars = math.inf if not bar else math.ceil(length / bar) if bar <= DAY else DAY / bar
    return min(rate * length / SECOND, bars)

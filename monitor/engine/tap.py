"""The ticks behind the returns, taken off just after the gate, so that bars and filters hide nothing from a detector.

Ticks and returns are lined up by their `cause`: a return comes after every tick of the same or an earlier cause.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Records
from monitor.detectors.pace import PACE, UNSET, is_at_session_edge, keep_pace
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.series import ReturnSeries
from monitor.series.returns import price_change
from monitor.series.trading_days import NO_DAY, day_in_hours
from monitor.ticks import END, IS_MID, IS_RETURN
from monitor.ticks.market import SPAN
from monitor.ticks.returns import AT_SESSION_EDGE, FAULTY, SEEN_TICK
from monitor.ticks.times import NO_TIME

_LAST_TICK = np.dtype([("has_price", "i8"), ("price", "f8")])
_FAULTS = np.dtype([("last_fault", "i8"), ("spoilt_returns", "i8")])
# A faulty price spoils the return to it, and the return from it.
_RETURNS_SPOILT = 2
_NO_HOURS = np.zeros(0, SPAN)


class _Tables(NamedTuple):
    paces: Records
    last_ticks: Records
    numbering: Records


class _Tapping(NamedTuple):
    wants_ticks: bool
    all_returns: bool
    has_hours: bool


@step
def _is_before(a: Any, b: Any) -> bool:
    return bool(a.symbol < b.symbol or (a.symbol == b.symbol and a.cause < b.cause))


@step
def _stamp(item: Any, pace: Any, settings: _Tapping) -> None:
    item.received = pace.received
    item.tick_gap = pace.gap
    item.usual_tick_gap = pace.usual_gap
    if not settings.has_hours and is_at_session_edge(pace):
        item.flags |= AT_SESSION_EDGE


@step
def _copy_tick(last: Any, tick: Any, seen: Any, settings: _Tapping) -> None:
    seen.time, seen.cause, seen.symbol, seen.flags = tick.time, tick.cause, tick.symbol, tick.flags
    if settings.all_returns or tick.flags & IS_RETURN:
        seen.flags |= IS_RETURN
        seen.change = tick.value
        seen.price = last.price + tick.value
    else:
        seen.change = price_change(tick.value, last.price) if last.has_price else 0.0
        seen.price = tick.value
    seen.spread = tick.ask - tick.bid if tick.flags & IS_MID else 0.0
    last.has_price, last.price = 1, seen.price


@step(nogil=True)
def _line_up(
    tables: _Tables, ticks: Records, returns: Records, spans: Records, out: Records, settings: _Tapping
) -> int:
    """Stamp the returns with the pace, and copy to `out` the ticks that detectors are to see. Gives their number."""
    count = stamped = later = 0
    for tick in ticks:
        while stamped < len(returns) and _is_before(returns[stamped], tick):
            _stamp(returns[stamped], tables.paces[returns[stamped].symbol], settings)
            stamped += 1
        if tick.flags & END:
            continue
        pace = tables.paces[tick.symbol]
        follows_night, pace.received = keep_pace(pace, tick.time), tick.received
        # A daily close may be stamped outside the hours. It is told by the silence before it.
        if not settings.wants_ticks or (
            settings.has_hours and not follows_night and day_in_hours(spans, tick.time) == NO_DAY
        ):
            continue
        seen = out[count]
        count += 1
        _copy_tick(tables.last_ticks[tick.symbol], tick, seen, settings)
        _stamp(seen, pace, settings)
        while later < len(returns) and not _is_before(tick, returns[later]):
            later += 1
        if later < len(returns) and returns[later].symbol == tick.symbol:
            seen.index = returns[later].index - 1
        else:
            seen.index = tables.numbering[tick.symbol].count
    for row in range(stamped, len(returns)):
        _stamp(returns[row], tables.paces[returns[row].symbol], settings)
    return count


@step
def _mark_faults(states: Records, ticks: Records, returns: Records) -> None:
    taken = 0
    for row in range(len(returns) + 1):
        while taken < len(ticks) and (row == len(returns) or not _is_before(returns[row], ticks[taken])):
            if ticks[taken].flags & FAULTY:
                states[ticks[taken].symbol].spoilt_returns = _RETURNS_SPOILT
            taken += 1
        if row < len(returns):
            new = returns[row]
            s = states[new.symbol]
            if s.spoilt_returns:
                s.spoilt_returns -= 1
                s.last_fault = new.index
                new.flags |= FAULTY
            new.last_fault = s.last_fault


class TickFeatures:
    def __init__(self, stores: Stores, series: ReturnSeries, *, wants_ticks: bool) -> None:
        self._paces = stores.add("pace", Table(PACE, **UNSET), lasting=True)
        self._last_ticks = stores.add("last ticks seen", Table(_LAST_TICK), lasting=True)
        self._faults = stores.add("faults", Table(_FAULTS))
        self._series, has_hours = series, series.settings.market().can_close
        self._settings = _Tapping(wants_ticks, series.settings.input == "returns", has_hours)
        self.needs_hours = wants_ticks and has_hours

    def bind(self, ticks: Records, returns: Records, out: Records, spans: Records = _NO_HOURS) -> "partial[int]":
        tables = _Tables(self._paces.rows, self._last_ticks.rows, self._series.numbering.rows)
        return partial(_line_up, tables, ticks, returns, spans, out, self._settings)

    def push(self, ticks: Records, returns: Records) -> Records:
        """`ticks` have passed the gate and made `returns`. Gives them as detectors see them, if any detector does."""
        out = np.empty(len(ticks) if self._settings.wants_ticks else 0, SEEN_TICK)
        spans = _NO_HOURS
        if self.needs_hours:
            times = ticks["time"][(ticks["time"] != NO_TIME) & (ticks["flags"] & END == 0)]
            spans = self._series.settings.market().schedule(times).spans
        return out[: self.bind(ticks, returns, out, spans)()]

    def bind_faults(self, seen: Records, returns: Records) -> "partial[None]":
        """A call that passes the flag FAULTY on from ticks to returns."""
        return partial(_mark_faults, self._faults.rows, seen, returns)

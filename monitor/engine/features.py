"""The ticks as detectors see them: taken just after the gate, so that bars and filters hide nothing, and measured.

Ticks and returns are lined up by their `cause`: a return comes after every tick of the same or an earlier cause.
A silence becomes a row among the ticks.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.engine.activity import ACTIVITY, UNSET, learn
from monitor.engine.activity.silence import SHORTEST_SILENCE, open_since, passed_deadline, write_silence
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.series import ReturnSeries
from monitor.series.returns import price_change
from monitor.series.trading_days import NO_DAY, day_in_hours
from monitor.ticks import CLOCK, END, IS_MID, IS_RETURN, LATE, REPEAT, REQUEUED, SET_ASIDE, SKIPS_SEQ, tick_rows
from monitor.ticks.market import NIGHT, SPAN
from monitor.ticks.returns import AT_SESSION_EDGE, FAULTY, SEEN_TICK
from monitor.ticks.times import NO_TIME, SECOND

_LAST_TICK = np.dtype(
    [
        ("has_price", "i8"),
        ("price", "f8"),
        ("bid", "f8"),
        ("ask", "f8"),
        ("lone_moves", "i8"),
        ("flags", "i8"),
        ("time", "i8"),
        ("received", "i8"),
    ]
)
_FAULTS = np.dtype([("last_fault", "i8"), ("spoilt_returns", "i8")])
# A faulty price spoils the return to it, and the return from it.
_RETURNS_SPOILT = 2
_NO_HOURS = np.zeros(0, SPAN)
_FOR_EVER = 2**61
_MOST_SKIPPED = 2**30


class _Tables(NamedTuple):
    activities: Records
    last_ticks: Records
    numbering: Records


class _Settings(NamedTuple):
    all_returns: bool
    has_hours: bool


@step
def _is_before(a: Any, b: Any) -> bool:
    return bool(a.symbol < b.symbol or (a.symbol == b.symbol and a.cause < b.cause))


@step
def _stamp_rate(item: Any, s: Any) -> None:
    item.tick_gap, item.usual_tick_gap = s.gap, s.usual_gap


@step(inline=True)
def _stamp_return(new: Any, tables: _Tables) -> None:
    _stamp_rate(new, tables.activities[new.symbol])
    new.received = tables.last_ticks[new.symbol].received
    new.flags |= tables.last_ticks[new.symbol].flags & AT_SESSION_EDGE


@step
def _measure_price(last: Any, tick: Any, seen: Any, all_returns: bool) -> None:
    seen.price, seen.change, seen.spread = last.price, 0.0, 0.0
    if tick.flags & LATE:
        return
    if tick.flags & IS_MID:
        bid, ask = tick.bid if math.isfinite(tick.bid) else 0.0, tick.ask if math.isfinite(tick.ask) else 0.0
        if bid != last.bid or ask != last.ask:
            side = int(bid != last.bid) - int(ask != last.ask)
            last.lone_moves = last.lone_moves + side if side * last.lone_moves > 0 else side
        seen.spread = ask - bid if min(bid, ask) > 0 or not tick.flags & SET_ASIDE else math.nan
        last.bid, last.ask = bid, ask
    if tick.flags & SET_ASIDE:
        return
    if all_returns or tick.flags & IS_RETURN:
        seen.flags |= IS_RETURN
        seen.change, seen.price = tick.value, last.price + tick.value
    else:
        seen.change, seen.price = price_change(tick.value, last.price) if last.has_price else 0.0, tick.value
    last.has_price, last.price = 1, seen.price


@step(inline=True)
def _measure(s: Any, last: Any, tick: Any, seen: Any, spans: Records, settings: _Settings) -> None:
    """Fill in all of `seen` but its index, and learn from it."""
    seen.time, seen.received, seen.cause = tick.time, tick.received, tick.cause
    seen.symbol, seen.flags, seen.gap = tick.symbol, tick.flags, 0.0
    _measure_price(last, tick, seen, settings.all_returns)
    seen.skipped = min(max(tick.seq - s.seq - 1, 0), _MOST_SKIPPED) if tick.flags & SKIPS_SEQ else 0
    s.seq = max(s.seq, tick.seq) if tick.time <= s.time else tick.seq
    seen.lone_moves, seen.usual_rate, seen.usual_spread = last.lone_moves, 0.0, 0.0
    if not tick.flags & LATE:
        gap = open_since(s, tick.time, spans, settings.has_hours)
        # Downtime in which no tick was lost must change nothing.
        if not max(SHORTEST_SILENCE, 3 * s.gap) < gap < 2 * s.excused / SECOND:
            s.excused = 0
        seen.gap = s.gap if s.excused else gap
        learn(s, seen, settings.has_hours)
        last.flags = seen.flags
    if not tick.flags & REPEAT:
        s.received, s.excused, s.is_silent = tick.received, 0, 0
    _stamp_rate(seen, s)


@step(nogil=True)
def _line_up(
    tables: _Tables, ticks: Records, returns: Records, spans: Records, out: Records, settings: _Settings
) -> int:
    """Stamp the returns with the tick rate, and write to `out` what detectors are to see. Gives how many rows."""
    count = stamped = later = 0
    for tick in ticks:
        while stamped < len(returns) and _is_before(returns[stamped], tick):
            _stamp_return(returns[stamped], tables)
            stamped += 1
        if tick.flags & REQUEUED:
            continue
        s, last = tables.activities[tick.symbol], tables.last_ticks[tick.symbol]
        deadline = passed_deadline(s, last, tick, spans, settings.has_hours)
        if deadline != NO_TIME:
            write_silence(s, last, tick, deadline, out[count])
            out[count].gap = open_since(s, deadline, spans, settings.has_hours)
            count += 1
        if tick.flags & (END | CLOCK):
            continue
        # A daily close may be stamped outside the hours. It is told by the night before it.
        is_daily = tick.time == NO_TIME or tick.time - NIGHT >= last.time
        last.time, last.received = max(last.time, tick.time) if tick.flags & LATE else tick.time, tick.received
        if settings.has_hours and not is_daily and day_in_hours(spans, tick.time) == NO_DAY:
            continue
        _measure(s, last, tick, out[count], spans, settings)
        while later < len(returns) and not _is_before(tick, returns[later]):
            later += 1
        if later < len(returns) and returns[later].symbol == tick.symbol:
            s.index = returns[later].index - 1
        else:
            s.index = tables.numbering[tick.symbol].count
        out[count].index = s.index
        count += 1
    for row in range(stamped, len(returns)):
        _stamp_return(returns[row], tables)
    return count


@step
def _keep_overdue(tables: _Tables, marks: Records, spans: Records, has_hours: bool) -> int:
    """Move to the front the CLOCK marks whose symbols have passed a deadline, and give their number."""
    count = 0
    for mark in marks:
        if (
            passed_deadline(tables.activities[mark.symbol], tables.last_ticks[mark.symbol], mark, spans, has_hours)
            != NO_TIME
        ):
            marks[count].symbol = mark.symbol
            count += 1
    return count


@step(nogil=True)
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
    """Measures one group's ticks for its detectors, and keeps each symbol's activity."""

    def __init__(self, stores: Stores, series: ReturnSeries) -> None:
        # A symbol is excused until its first tick, which older checkpoints have no arrival for.
        self._activities = stores.add("pace", Table(ACTIVITY, excused=_FOR_EVER, **UNSET), lasting=True)
        self._last_ticks = stores.add(
            "last ticks seen", Table(_LAST_TICK, time=NO_TIME, received=NO_TIME), lasting=True
        )
        self._faults = stores.add("faults", Table(_FAULTS))
        self._series, self._market = series, series.settings.market()
        self.needs_hours = self._market.can_close
        self._settings = _Settings(series.settings.input == "returns", self.needs_hours)

    def _tables(self) -> _Tables:
        return _Tables(self._activities.rows, self._last_ticks.rows, self._series.numbering.rows)

    def _spans(self, ticks: Records) -> Records:
        """Give the market's hours around these ticks, and around the latest that their symbols have had."""
        if not self.needs_hours:
            return _NO_HOURS
        times = np.append(ticks["time"], self._activities.rows["time"][ticks["symbol"]])
        return self._market.schedule(times[times != NO_TIME]).spans

    def bind(self, ticks: Records, returns: Records, out: Records, spans: Records = _NO_HOURS) -> "partial[int]":
        """Make the call that measures the ticks. `out` needs two rows for each, as a silence may come before it."""
        return partial(_line_up, self._tables(), ticks, returns, spans, out, self._settings)

    def push(self, ticks: Records, returns: Records) -> Records:
        """Measure ticks that have passed the gate and made `returns`, and give them as detectors see them."""
        out = np.empty(2 * len(ticks), SEEN_TICK)
        return out[: self.bind(ticks, returns, out, self._spans(ticks))()]

    def overdue(self, now: int) -> Records:
        """Make a CLOCK mark for each symbol whose silence has passed its deadline, and has not been told yet."""
        s, soonest = self._activities.rows, now - round(SHORTEST_SILENCE * SECOND)
        heard = np.where(s["received"] == NO_TIME, s["time"], s["received"])
        slots = np.flatnonzero((heard != NO_TIME) & (heard + s["excused"] < soonest) & (s["is_silent"] == 0))
        marks = tick_rows(len(slots))
        marks["symbol"], marks["flags"], marks["cause"] = slots, CLOCK | SET_ASIDE, np.arange(len(slots))
        marks["time"], marks["received"] = NO_TIME, now
        return marks[: _keep_overdue(self._tables(), marks, self._spans(marks), self.needs_hours)]

    def latest(self) -> tuple[int, int]:
        """Give the latest time that any symbol's ticks have carried, and the latest at which any has arrived."""
        rows = self._last_ticks.rows
        return int(rows["time"].max(initial=NO_TIME)), int(rows["received"].max(initial=NO_TIME))

    def excuse(self, slots: Ints, length: int = _FOR_EVER) -> None:
        """Leave so many nanoseconds out of these symbols' present silences, or else all that is still to come."""
        s = self._activities.rows
        s["excused"][slots] = np.minimum(s["excused"][slots] + length, _FOR_EVER)

    def usual_gaps(self, slots: Ints) -> Floats:
        """Give the usual seconds between each symbol's ticks, or 0 where that is not known."""
        return self._activities.rows["usual_gap"][slots]

    def bind_faults(self, seen: Records, returns: Records) -> "partial[None]":
        """Make the call that passes the flag FAULTY on from ticks to returns."""
        return partial(_mark_faults, self._faults.rows, seen, returns)

"""From prices to returns.

With P the price and P' the one before, the transforms are log P − log P', P / P' − 1, P − P', and mmpc, which is P over
the mean of the prices from 2q to q + 1 steps before it, less 1.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from monitor.config.series import LEARNT, Series
from monitor.core.arrays import Records
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.series.bars import OPENING
from monitor.series.drop_counts import note
from monitor.series.numbering import number
from monitor.series.pauses import PAUSE_FIELDS, is_pause
from monitor.series.price_grid import REMEMBERED, infer_tick
from monitor.ticks import AFTER_OUTAGE, END, IS_MID, IS_RETURN, REPEAT, REQUEUED, SET_ASIDE, SKIPS_SEQ
from monitor.ticks.drops import Drop
from monitor.ticks.returns import RAW_TRADE, RETURN
from monitor.ticks.times import parse_duration

_TRANSFORMS = ("log", "pct", "diff", "mmpc")
_LOG, _PCT, _DIFF, _MMPC = range(4)
_Q = 10  # mmpc's q
_NOISE = 1e-14  # two mids that are equal on paper can differ in their last bits
_KEPT_FLAGS = ~(REPEAT | SKIPS_SEQ | REQUEUED)
_AUTO = -1.0  # for a tick size: infer it

_STATE = np.dtype(
    [
        ("count", "i8"),  # of prices
        ("time", "i8"),
        ("total", "f8"),  # of the values, where they are returns already
        ("moves", "i8"),
        ("log", "f8"),  # of the latest price, or 0 if that has not been worked out
        ("tick", "f8"),  # the inferred tick size
        *PAUSE_FIELDS,
        ("prices", "f8", 2 * _Q),  # a ring of the latest
        ("changes", "f8", REMEMBERED),  # and one of the sizes of the latest moves
    ]
)


class _Conversion(NamedTuple):
    transform: int
    prices_before_first: int
    all_returns: bool  # every tick's value is a return already
    tick_size: float
    max_gap: int
    drop_unchanged: bool
    has_bars: bool
    has_filter: bool


@step
def price_change(price: float, previous: float) -> float:
    return price - previous if abs(price - previous) > _NOISE * abs(price) else 0.0


@step
def _remember(s: Any, price: float, change: float, tick_size: float) -> float:
    """Add a price to the symbol's rings, and give the size of its price tick."""
    s.prices[s.count % (2 * _Q)] = price
    s.count += 1
    if tick_size != _AUTO:
        return tick_size
    if change and s.count > 1:
        s.changes[s.moves % REMEMBERED] = abs(change)
        s.moves += 1
        s.tick = infer_tick(s.changes, s.moves, s.tick)
    return float(s.tick)


@step
def _mean_of_older_prices(s: Any) -> float:
    mean = 0.0
    for j in range(_Q):
        mean += s.prices[(s.count + j) % (2 * _Q)] / _Q
    return mean


@step
def _transformed(s: Any, price: float, base: float, change: float, transform: int) -> float:
    if transform == _DIFF:
        return change
    if transform == _MMPC:
        return price / base - 1 if abs(price - base) > _NOISE * price else 0.0
    if transform == _LOG and change:  # as R and numpy users compute it, down to the last bit
        before, s.log = s.log or math.log(base), math.log(price)
        return float(s.log - before)
    s.log = 0.0
    return change / base


@step
def _from_return(s: Any, tick: Any, new: Any, settings: _Conversion, counts: Records) -> bool:
    """Pass on a tick that is a return already, and tell whether it was kept."""
    if settings.drop_unchanged and tick.value == 0:
        note(counts, Drop.UNCHANGED, tick, 1)
        return False
    s.total += tick.value
    new.flags |= IS_RETURN
    new.value = new.change = tick.value
    new.price = s.total
    new.key = new.half_spread = 0.0
    new.notional = 1.0
    return True


@step
def _from_price(s: Any, tick: Any, new: Any, settings: _Conversion, counts: Records) -> bool:
    """Make a return from a price, if it can. Its `key` is left as the width of a price tick, in the return's units."""
    price = tick.value
    previous = s.prices[(s.count - 1) % (2 * _Q)]
    change = price_change(price, previous)
    if settings.max_gap == LEARNT:
        follows_pause = s.count > 0 and is_pause(s, tick)
    else:
        follows_pause = 0 < settings.max_gap < abs(float(tick.time) - float(s.time))
    if tick.flags & OPENING and not follows_pause:
        return False
    if settings.drop_unchanged and s.count and not change:
        note(counts, Drop.UNCHANGED, tick, 1)
        return False
    base = _mean_of_older_prices(s) if settings.transform == _MMPC else previous
    tick_size = _remember(s, price, change, settings.tick_size)
    if s.count <= settings.prices_before_first:
        return False
    if follows_pause or tick.flags & AFTER_OUTAGE:
        note(counts, Drop.GAP, tick, 1)
        s.log = 0.0
        return False

    is_mid = tick.flags & IS_MID
    if not is_mid and not settings.has_bars:
        new.flags |= RAW_TRADE
    new.value = _transformed(s, price, base, change, settings.transform)
    new.price = price
    half_spread = (max(tick.ask - tick.bid, 0.0) if is_mid and tick.ask else tick_size) / 2
    if settings.transform == _DIFF:  # the price may be zero or less, so amounts stay in its own units
        new.key = tick_size
        new.change = change
        new.half_spread = half_spread
        new.notional = abs(price)
    else:
        new.key = tick_size / base
        new.change = change / previous
        new.half_spread = half_spread / price
        new.notional = 1.0
    return True


@step(nogil=True)
def _convert(
    states: Records, numbering: Records, ticks: Records, out: Records, counts: Records, settings: _Conversion
) -> int:
    made = 0
    for tick in ticks:
        if tick.flags & (END | SET_ASIDE):
            continue
        s, new = states[tick.symbol], out[made]
        new.time, new.symbol, new.cause, new.flags = tick.time, tick.symbol, tick.cause, tick.flags & _KEPT_FLAGS
        new.received = tick.received
        new.tick_gap = new.usual_tick_gap = new.last_fault = 0  # the engine fills these in
        if settings.all_returns or tick.flags & IS_RETURN:
            is_made = _from_return(s, tick, new, settings, counts)
        else:
            is_made = _from_price(s, tick, new, settings, counts)
        s.time = tick.time
        if is_made:
            if not settings.has_filter:
                number(numbering[tick.symbol], new, new.key)
            made += 1
    return made


def prices_before_first_return(series: Series) -> int:
    return 2 * _Q if series.transform == "mmpc" else 1


class Returns:
    def __init__(self, stores: Stores, series: Series) -> None:
        self._states = stores.add("returns", Table(_STATE))
        self._settings = _Conversion(
            transform=_TRANSFORMS.index(series.transform),
            prices_before_first=prices_before_first_return(series),
            all_returns=series.input == "returns",
            tick_size=_AUTO if series.tick_size == "auto" else float(series.tick_size),
            max_gap=series.longest_gap,
            drop_unchanged=series.drop_unchanged,
            has_bars=bool(parse_duration(series.bar)),
            has_filter=series.filter != "none",
        )

    def bind(self, ticks: Records, out: Records, numbering: Records, counts: Records) -> "partial[int]":
        return partial(_convert, self._states.rows, numbering, ticks, out, counts, self._settings)

    def push(self, ticks: Records, numbering: Records, counts: Records) -> Records:
        """Make the ticks' returns. Those that a filter will change have no index yet, and tick widths for keys."""
        out = np.empty(len(ticks), RETURN)
        return out[: self.bind(ticks, out, numbering, counts)()]

"""Spoils a stretch of a real tape with a fault of a feed, for `effmon tune` and the benchmarks."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from monitor.core.arrays import Floats, Records
from monitor.series.price_grid import REMEMBERED, infer_tick
from monitor.ticks import IS_MID, IS_RETURN, NO_SEQ
from monitor.ticks.times import NO_TIME, SECOND

LENGTH = 2000  # of a fault, in ticks
SPACING = 20_000  # from one's start to the next's, by when a symbol's habits are its own again
_PAST = 5000  # ticks before a fault that it may draw on
_HALF_AN_HOUR = 1800 * SECOND  # the least that a fault of delivery lasts, as it is found by the clock


def _frozen(past: Floats, prices: Floats, size: float, rng: Generator) -> Floats:
    return np.full(len(prices), past[-1])


def _replayed(past: Floats, prices: Floats, period: float, rng: Generator) -> Floats:
    return np.resize(past[-int(period) :], len(prices))


def _repeated(past: Floats, prices: Floats, times: float, rng: Generator) -> Floats:
    return np.repeat(prices, int(times))[: len(prices)]


def _interpolated(past: Floats, prices: Floats, every: float, rng: Generator) -> Floats:
    ticks = np.arange(len(prices))
    return np.interp(ticks, ticks[:: int(every)], prices[:: int(every)])


def _stray(past: Floats, prices: Floats, share: float, rng: Generator) -> Floats:
    """Mix in prices from another stretch, at another level."""
    others = rng.choice([0.5, 1.1, 1.5, 3]) * np.resize(past, len(prices))
    return np.where(rng.random(len(prices)) < share, others, prices)


def _rescaled(past: Floats, prices: Floats, factor: float, rng: Generator) -> Floats:
    return factor * prices


def _smoothed(past: Floats, prices: Floats, weight: float, rng: Generator) -> Floats:
    """Give `weight` times the last output, plus the rest of the true price."""
    smoothed = prices.tolist()
    for i in range(1, len(smoothed)):
        smoothed[i] += weight * (smoothed[i - 1] - smoothed[i])
    return np.array(smoothed)


def _two_venues(past: Floats, prices: Floats, share: float, rng: Generator) -> Floats:
    """Mix in a second venue that is three standard deviations of a change higher, and at least a price tick."""
    changes = np.diff(past, prepend=past[0])
    offset = max(3 * float(np.clip(changes, *np.quantile(changes, [0.01, 0.99])).std()), _grid(past))
    return np.where(rng.random(len(prices)) < share, prices + offset, prices)


def _throttled(past: Floats, prices: Floats, every: float, rng: Generator) -> Floats:
    return np.repeat(prices[:: int(every)], int(every))[: len(prices)]


def _delayed(ticks: Records, seconds: float, rng: Generator) -> Records:
    ticks["received"] += round(seconds * SECOND) * (ticks["received"] != NO_TIME)
    return ticks


def _thinned(ticks: Records, share: float, rng: Generator) -> Records:
    return ticks.compress(rng.random(len(ticks)) >= share)


def _skipped(ticks: Records, share: float, rng: Generator) -> Records:
    return ticks.compress((rng.random(len(ticks)) >= share) | (ticks["seq"] == NO_SEQ))


def _with_spreads(quotes: Records, spreads: Floats) -> Records:
    mids = (quotes["bid"] + quotes["ask"]) / 2
    quotes["bid"], quotes["ask"] = mids - spreads / 2, mids + spreads / 2
    return quotes


def _wide(quotes: Records, times: float, rng: Generator) -> Records:
    return _with_spreads(quotes, times * (quotes["ask"] - quotes["bid"]))


def _crossed(quotes: Records, share: float, rng: Generator) -> Records:
    return _with_spreads(quotes, -share * np.abs(quotes["bid"]))


def _one_sided(quotes: Records, is_ask: float, rng: Generator) -> Records:
    side = "ask" if is_ask else "bid"
    quotes[side] = quotes[side][0]
    return quotes


class Fault(NamedTuple):
    family: str  # the one that is meant to find it
    spoils: Literal["prices", "quotes", "delivery"]
    # For prices, it takes the past, the true prices, a size and chance. Otherwise it takes ticks, a size and chance.
    make: Callable[..., Any]
    sizes: tuple[float, ...]


FAULTS = {
    "frozen": Fault("feed", "prices", _frozen, (0,)),
    "replayed": Fault("feed", "prices", _replayed, (50, 200, 1000, 3000)),
    "repeated": Fault("feed", "prices", _repeated, (2, 3, 5)),
    "interpolated": Fault("feed", "prices", _interpolated, (5, 10, 20)),
    "stray": Fault("feed", "prices", _stray, (0.01, 0.02, 0.1, 0.5)),
    "rescaled": Fault("feed", "prices", _rescaled, (100, 0.01, 10, 0.5)),
    "delayed": Fault("feed", "delivery", _delayed, (30, 900)),
    "silent": Fault("feed", "delivery", _thinned, (1,)),
    "thin": Fault("feed", "delivery", _thinned, (0.97,)),
    "skipped": Fault("feed", "delivery", _skipped, (0.5,)),
    "wide": Fault("feed", "quotes", _wide, (50,)),
    "crossed": Fault("feed", "quotes", _crossed, (3e-4, 0)),
    "one_sided": Fault("feed", "quotes", _one_sided, (0, 1)),
    "smoothed": Fault("shift", "prices", _smoothed, (0.5,)),
    "two venues": Fault("shift", "prices", _two_venues, (0.5,)),
    "throttled": Fault("shift", "prices", _throttled, (5,)),
}


def _grid(prices: Floats) -> float:
    """Infer the price tick, or give 0 if there is none."""
    changes = np.abs(np.diff(prices))
    changes = np.sort(changes[changes > 1e-12 * np.abs(prices[1:])])
    if len(changes) > REMEMBERED:
        changes = changes[np.linspace(len(changes) // 50, len(changes) // 2, REMEMBERED).astype(int)]
    return infer_tick(changes, len(changes) if len(changes) == REMEMBERED else min(len(changes), 32), 0.0)


def plant(
    rows: Records,
    fault: str,
    start: int,
    length: int,
    rng: Generator,
    *,
    size: float | None = None,
    on_grid: bool = True,
) -> Records:
    """Copy one symbol's ticks, with the fault in them from row `start`, which is at least 1.

    Its size is one of the usual ones unless it is given. Ticks that lack what it would spoil come back as they were.
    """
    _, spoils, make, sizes = FAULTS[fault]
    rows, end, size = rows.copy(), start + length, float(rng.choice(sizes)) if size is None else size
    if spoils == "prices":
        return _plant_in_prices(rows, fault, start, length, rng, size, on_grid)
    if rows["time"][start] == NO_TIME if spoils == "delivery" else not (rows["flags"][start:end] & IS_MID).all():
        return rows
    if spoils == "delivery":
        end = max(end, int(np.searchsorted(rows["time"], rows["time"][start] + _HALF_AN_HOUR)))
    rows = np.concatenate([rows[:start], make(rows[start:end], size, rng), rows[end:]])
    if fault == "delayed":  # no tick overtakes a late one
        rows["received"][start:] = np.maximum.accumulate(rows["received"][start:])
    return rows


def _plant_in_prices(
    rows: Records, fault: str, start: int, length: int, rng: Generator, size: float, on_grid: bool
) -> Records:
    """Spoil the prices in place. Quotes keep their spreads, and returns are spoilt through their running product."""
    own = rows[max(start - _PAST, 0) : start + length]
    split, is_quote = min(start, _PAST), own["flags"] & IS_MID != 0
    true = np.where(is_quote, (own["bid"] + own["ask"]) / 2, own["value"])
    if are_returns := bool((own["flags"] & IS_RETURN).all()):
        true = np.exp(np.nancumsum(true))
    if len(usable := np.flatnonzero(np.isfinite(true))) < 2:
        return rows
    true = true[usable[np.maximum(np.searchsorted(usable, np.arange(len(true)), "right") - 1, 0)]]

    prices = FAULTS[fault].make(true[:split], true[split:], size, rng)
    scale = size if fault == "rescaled" else 1.0
    if on_grid and (grid := scale * _grid(true[:split])):
        prices = np.round(prices / grid) * grid
    spoilt, half_spreads = own[split:], scale * (own["ask"] - own["bid"])[split:] / 2
    spoilt["value"] = np.diff(np.log(prices), prepend=np.log(true[split - 1])) if are_returns else prices
    spoilt["bid"] = np.where(is_quote[split:], prices - half_spreads, spoilt["bid"])
    spoilt["ask"] = np.where(is_quote[split:], prices + half_spreads, spoilt["ask"])
    return rows

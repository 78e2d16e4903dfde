"""Faults of a feed, to plant in a real tape and see which are found. `effmon tune` and the benchmarks share them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from monitor.core.arrays import Floats, Records
from monitor.core.families import FamilyName
from monitor.series.price_grid import REMEMBERED, infer_tick
from monitor.ticks import IS_MID, IS_RETURN

LENGTH = 2000  # of a fault, in ticks
SPACING = 20_000  # from one's start to the next's, by when a symbol's habits are its own again
_PAST = 5000  # ticks before a fault that it may draw on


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
    """From another stretch, at another level."""
    others = rng.choice([0.5, 1.1, 1.5, 3]) * np.resize(past, len(prices))
    return np.where(rng.random(len(prices)) < share, others, prices)


def _rescaled(past: Floats, prices: Floats, factor: float, rng: Generator) -> Floats:
    return factor * prices


def _smoothed(past: Floats, prices: Floats, weight: float, rng: Generator) -> Floats:
    """`weight` times the last output, plus the rest of the true price."""
    smoothed = prices.tolist()
    for i in range(1, len(smoothed)):
        smoothed[i] += weight * (smoothed[i - 1] - smoothed[i])
    return np.array(smoothed)


def _two_venues(past: Floats, prices: Floats, share: float, rng: Generator) -> Floats:
    """The second is three standard deviations of a change higher, and at least a price tick."""
    changes = np.diff(past, prepend=past[0])
    offset = max(3 * float(np.clip(changes, *np.quantile(changes, [0.01, 0.99])).std()), _grid(past))
    return np.where(rng.random(len(prices)) < share, prices + offset, prices)


def _throttled(past: Floats, prices: Floats, every: float, rng: Generator) -> Floats:
    return np.repeat(prices[:: int(every)], int(every))[: len(prices)]


class Fault(NamedTuple):
    family: FamilyName  # the one that is meant to find it
    make: Callable[[Floats, Floats, float, Generator], Floats]  # of the past, the true prices, a size and chance
    sizes: tuple[float, ...]


FAULTS = {
    "frozen": Fault("feed", _frozen, (0,)),
    "replayed": Fault("feed", _replayed, (50, 200, 1000, 3000)),
    "repeated": Fault("feed", _repeated, (2, 3, 5)),
    "interpolated": Fault("feed", _interpolated, (5, 10, 20)),
    "stray": Fault("feed", _stray, (0.01, 0.02, 0.1, 0.5)),
    "rescaled": Fault("feed", _rescaled, (100, 0.01, 10, 0.5)),
    "smoothed": Fault("shift", _smoothed, (0.5,)),
    "two venues": Fault("shift", _two_venues, (0.5,)),
    "throttled": Fault("shift", _throttled, (5,)),
}


def _grid(prices: Floats) -> float:
    """The price tick, or 0 if there is none."""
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
    """A copy of one symbol's ticks with the fault in them from row `start`, which is at least 1.

    Its size is one of the usual ones unless it is given. Quotes keep their spreads. If the ticks are returns, the fault
    is planted in their running product.
    """
    rows = rows.copy()
    own = rows[max(start - _PAST, 0) : start + length]
    split, is_quote = min(start, _PAST), own["flags"] & IS_MID != 0
    true = np.where(is_quote, (own["bid"] + own["ask"]) / 2, own["value"])
    if are_returns := bool((own["flags"] & IS_RETURN).all()):
        true = np.exp(np.nancumsum(true))
    if len(usable := np.flatnonzero(np.isfinite(true))) < 2:
        return rows
    true = true[usable[np.maximum(np.searchsorted(usable, np.arange(len(true)), "right") - 1, 0)]]

    size = float(rng.choice(FAULTS[fault].sizes)) if size is None else size
    prices = FAULTS[fault].make(true[:split], true[split:], size, rng)
    scale = size if fault == "rescaled" else 1.0
    if on_grid and (grid := scale * _grid(true[:split])):
        prices = np.round(prices / grid) * grid
    spoilt, half_spreads = own[split:], scale * (own["ask"] - own["bid"])[split:] / 2
    spoilt["value"] = np.diff(np.log(prices), prepend=np.log(true[split - 1])) if are_returns else prices
    spoilt["bid"] = np.where(is_quote[split:], prices - half_spreads, spoilt["bid"])
    spoilt["ask"] = np.where(is_quote[split:], prices + half_spreads, spoilt["ask"])
    return rows

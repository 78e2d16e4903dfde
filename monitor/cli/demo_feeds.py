"""Makes the demo's feeds: one real market, and simulated ones that each show what an alert does or does not mean."""

from collections.abc import Callable, Iterator
from importlib.resources import files
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from monitor.core.arrays import Floats, Records
from monitor.stats.processes import autoregress, garch
from monitor.ticks import IS_MID, tick_rows
from monitor.ticks.times import SECOND, to_nanoseconds

STEP_SECONDS = 0.2  # between a feed's batches

# Each feed's first batch is a head start: a full window of the real one, and enough of the others to learn a baseline.
_REAL_HEAD_START, _REAL_STEP = 1060, 4
_HEAD_START, _STEP = 6000, 20
_CYCLE = 12_000
_EVENT = slice(_HEAD_START + 200, _HEAD_START + 3200)  # of each cycle
_SMOOTHED = slice(_HEAD_START - 2500, _EVENT.stop)  # sooner, as a shift takes half a minute to confirm
# The vendors tick once a step. Their head start of ten minutes ends just after the second has fallen 20 s behind.
_VENDOR_CYCLE, _VENDOR_HEAD_START, _BEHIND, _LAG = 4000, 3000, slice(2930, 3700), 100
_SD = 2.5e-5  # of a return: a quarter of the fee, so that a pattern alone does not pay


def _noise(rng: Generator) -> Floats:
    return _SD * rng.standard_normal(_CYCLE)


def _clustered(rng: Generator) -> Floats:
    return _SD * garch(rng.standard_normal(_CYCLE), 0.08, 0.91, 0.0)


def _momentum(rng: Generator) -> Floats:
    return autoregress(_noise(rng), 0.3, 0, _CYCLE)


def _smoothed(rng: Generator) -> Floats:
    """Makes the returns of an exponential average of a random walk, which are autoregressive."""
    returns = _noise(rng)
    returns[_SMOOTHED] *= 0.5
    return autoregress(returns, 0.5, _SMOOTHED.start, _SMOOTHED.stop)


def _traded_at_quotes(rows: Records, rng: Generator) -> None:
    """Moves each price to the cent below or the cent above, at random."""
    rows["value"] = (np.floor(100 * rows["value"]) + rng.integers(0, 2, _CYCLE)) / 100


def _quoted(rows: Records, rng: Generator) -> None:
    """Adds a spread that costs more than any rule can earn, until it narrows."""
    half = rows["value"] * 30e-4
    half[_EVENT] /= 120
    rows["flags"], rows["bid"], rows["ask"] = IS_MID, rows["value"] - half, rows["value"] + half


def _frozen(rows: Records, rng: Generator) -> None:
    rows["value"][_EVENT] = rows["value"][_EVENT.start]


class _Market(NamedTuple):
    story: str
    returns: Callable[[Generator], Floats]  # for one cycle
    observe: Callable[[Records, Generator], None] | None = None  # turns true prices into what a feed would carry


_MARKETS = {
    "SIM-IID": _Market("pure noise", _noise),
    "SIM-GARCH": _Market("clustered volatility: dependence is on", _clustered),
    "SIM-PREDICTABLE": _Market("momentum, too slight to pay the fee: direction is on", _momentum),
    "SIM-BOUNCE": _Market("efficient trades, in cents at bid or ask: nobody is paged", _noise, _traded_at_quotes),
    "SIM-SMOOTHED": _Market("a feed that has begun to smooth its prices: shift fires", _smoothed),
    "SIM-TRADABLE": _Market(
        "momentum, and a spread that soon narrows: tradable fires", lambda rng: 80 * _momentum(rng), _quoted
    ),
    "SIM-FROZEN": _Market("a price that soon sticks, though ticks go on: feed fires", _noise, _frozen),
}
STORIES = {
    "WTI": "daily crude oil (US Energy Information Administration)",
    **{symbol: market.story for symbol, market in _MARKETS.items()},
    "alpha:SIM": "one vendor's feed of an instrument",
    "beta:SIM": "another's, which falls 20 s behind with fresh stamps: peer fires",
}


def _crude_oil() -> Iterator[Records]:
    lines = [line.split(",") for line in (files("monitor") / "data/wti.csv").read_text().split()[1:]]
    rows = tick_rows(len(lines))
    rows["time"], rows["value"] = ([to_nanoseconds(day) for day, _ in lines], [float(price) for _, price in lines])
    yield from np.split(rows, range(_REAL_HEAD_START, len(rows), _REAL_STEP))


def _simulated(market: _Market, rng: Generator, now: int) -> Iterator[Records]:
    price, gap = 100.0, int(STEP_SECONDS * SECOND) // _STEP
    for cycle in count():
        prices, rows = price * np.exp(np.cumsum(market.returns(rng))), tick_rows(_CYCLE)
        rows["time"] = gap * (now // gap - _HEAD_START + cycle * _CYCLE + np.arange(_CYCLE))
        rows["value"], price = prices, prices[-1]
        if market.observe:
            market.observe(rows, rng)
        yield from np.split(rows, range(_STEP if cycle else _HEAD_START, _CYCLE, _STEP))


def _vendor(lag: int, seed: int, now: int) -> Iterator[Records]:
    """Yields one vendor's view of a random walk that all vendors share."""
    price, gap = 100.0, int(STEP_SECONDS * SECOND)
    market, own = np.random.default_rng([seed, 99]), np.random.default_rng([seed, 100 + lag])
    for cycle in count():
        steps, rows = np.arange(_VENDOR_CYCLE), tick_rows(_VENDOR_CYCLE)
        rows["time"] = gap * (now // gap - _VENDOR_HEAD_START + cycle * _VENDOR_CYCLE + steps)
        prices = price * np.exp(np.cumsum(market.normal(0, _SD, _VENDOR_CYCLE)))
        steps[_BEHIND] -= lag
        rows["value"], price = prices[steps] * (1 + own.normal(0, _SD / 10, _VENDOR_CYCLE)), prices[-1]
        # The first tick goes alone, since a feed is sampled only from when a peer has ticked.
        yield from np.split(rows, [1, *range(2 if cycle else _VENDOR_HEAD_START, _VENDOR_CYCLE)])


def start(now: int, seed: int = 0) -> dict[str, Iterator[Records]]:
    """Makes each symbol's batches. The simulated head starts end `now`, in nanoseconds."""
    markets = {
        symbol: _simulated(market, np.random.default_rng([seed, number]), now)
        for number, (symbol, market) in enumerate(_MARKETS.items())
    }
    return {"WTI": _crude_oil(), **markets, "alpha:SIM": _vendor(0, seed, now), "beta:SIM": _vendor(_LAG, seed, now)}

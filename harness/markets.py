"""Simulated markets with spreads, rounding and bad prints."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from harness.streams import BUDGET, alerts_in, gjr, skewed, unit_t
from monitor.config import load_config
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.stats.processes import autoregress, garch
from monitor.ticks import IS_MID, Ticks, tick_rows
from monitor.ticks.times import SECOND

SD = 1e-4  # of a simulated return, so that one sd is one basis point
CHANGE = 3000  # returns before a market is judged


class Market(NamedTuple):
    prices: np.ndarray
    half_spreads: np.ndarray | None = None  # None for trades

    def ticks(self, symbol="X"):
        rows = tick_rows(len(self.prices))
        rows["time"], rows["value"] = np.arange(len(rows)) * SECOND, self.prices
        if self.half_spreads is not None:
            rows["flags"] = IS_MID
            rows["bid"], rows["ask"] = self.prices - self.half_spreads, self.prices + self.half_spreads
        return Ticks([symbol], rows)


def walk(returns):
    return 100 * np.cumprod(1 + SD * returns)


def rounded(rng, n, step):
    """A martingale whose steps have an sd of `step` cents, seen to the nearest cent."""
    return Market(np.round(100 + 0.01 * step * rng.standard_normal(n).cumsum(), 2))


def trades_at_quotes(rng, n):
    bids = np.floor(10_000 + 0.3 * rng.standard_normal(n).cumsum())
    return Market((bids + rng.integers(0, 2, n)) / 100)


def bad_prints(rng, n, every):
    errors = (rng.random(n) < 1 / every) * rng.choice([-20, 20], n)
    return Market(walk(rng.standard_normal(n)) * (1 + SD * errors))


def bounce(rng, n, size):
    return Market(walk(rng.standard_normal(n)) * (1 + SD * size * rng.choice([-1, 1], n)))


# No rule earns anything from these, beyond their drift.
EFFICIENT = {
    "normal": lambda rng, n: Market(walk(rng.standard_normal(n))),
    "t(3)": lambda rng, n: Market(walk(unit_t(rng, 3, n))),
    "GARCH(0.08, 0.91), t(5)": lambda rng, n: Market(walk(garch(unit_t(rng, 5, n), 0.08, 0.91, 0.0))),
    "GJR, skewed": lambda rng, n: Market(walk(gjr(skewed(rng, n)))),
    "GJR, drift of 0.05 sd": lambda rng, n: Market(walk(gjr(rng.standard_normal(n)) + 0.05)),
    **{f"rounded, steps of {step} ticks": lambda rng, n, s=step: rounded(rng, n, s) for step in (0.1, 0.3, 1, 4)},
    **{f"bounce of {size} sd": lambda rng, n, s=size: bounce(rng, n, s) for size in (0.3, 2)},
    "trades at bid and ask": trades_at_quotes,
    **{f"bad prints, 1 in {every}": lambda rng, n, e=every: bad_prints(rng, n, e) for every in (50, 500)},
}
PERMANENT_MOMENTUM = {"AR(0.2) throughout": lambda rng, n: Market(walk(autoregress(rng.standard_normal(n), 0.2, 0, n)))}


def _trends(rng, n):
    return rng.standard_normal(n) + 0.25 * lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], rng.standard_normal(n))


# Returns, and the one-way cost in sd.
PROFITABLE = {
    "AR(0.3), cost 0.1 sd": (lambda rng, n: autoregress(rng.standard_normal(n), 0.3, 0, n), 0.1),
    "slow trends, cost 0.5 sd": (_trends, 0.5),
    "a price that reverts, cost 0.5 sd": (lambda rng, n: lfilter([1, -1], [1, -0.9], rng.standard_normal(n)), 0.5),
}


@cache
def plan(*families, fee="1bp", budget=BUDGET):
    """These families do not read the configured windows, so one that costs little will do."""
    window = {"size": 1000, "hop": 1000, "tests": ["runs"]}
    return make_plan(
        load_config({"windows": [window], "alerts": {"families": families, "fee": fee, "false_alarm_every": budget}})
    )


def alerts_of(market, *families, symbol="X", **settings):
    return alerts_in(Engine(plan(*families, **settings)).run(market.ticks(symbol)))


def profitable_delays(name, quoted, runs=200):
    (make, cost), rng, delays = PROFITABLE[name], np.random.default_rng(2), []
    for _ in range(runs):
        prices = walk(np.r_[rng.standard_normal(CHANGE), make(rng, 12_000)])
        market = Market(prices, cost * SD * prices if quoted else None)
        alerts = alerts_of(market, "tradable", fee=0 if quoted else f"{cost}bp")
        if (first := alerts[0].index if alerts else np.inf) > CHANGE:
            delays.append(first - CHANGE)
    return delays

"""Streams with no predictable direction, and a way to push one through the engine."""

from functools import cache

import numpy as np
from numba import njit
from scipy.signal import lfilter

from monitor.config import load_config
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.stats.processes import autoregress, garch
from monitor.ticks import IS_RETURN, Ticks, tick_rows
from monitor.ticks.times import SECOND

BUDGET = 100_000
CHANGE = 2000  # returns of noise before a planted effect


def unit_t(rng, degrees, n):
    return rng.standard_t(degrees, n) * np.sqrt((degrees - 2) / degrees)


def gjr(shocks):
    return garch(shocks, 0.02, 0.90, 0.14)


def skewed(rng, n):
    """Unit variance, and a skew of -1."""
    return (4 - rng.gamma(4, size=n)) / 2


def walk(cents):
    return np.round(np.abs(1400 + np.cumsum(cents)) / 100 + 0.01, 2)


# The two walks are prices; all the others are returns.
IID = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "skewed (centred exponential)": lambda rng, n: rng.exponential(size=n) - 1,
    "normal with a drift of 0.5 sd": lambda rng, n: rng.standard_normal(n) + 0.5,
    "80% zeros": lambda rng, n: rng.standard_normal(n) * (rng.random(n) < 0.2),
    "walk in cents, normal steps": lambda rng, n: walk(np.rint(rng.standard_normal(n))),
    "walk in cents, steps of -1, 0, 1": lambda rng, n: walk(rng.integers(-1, 2, n)),
}
CHANGING_VOLATILITY = {
    "GARCH(0.08, 0.91), t(5)": lambda rng, n: garch(unit_t(rng, 5, n), 0.08, 0.91, 0.0),
    "asymmetric GARCH (GJR)": lambda rng, n: gjr(rng.standard_normal(n)),
    "stochastic volatility": lambda rng, n: (
        np.exp(lfilter([0.1], [1, -0.98], rng.standard_normal(n))) * rng.standard_normal(n)
    ),
    "intraday cycle": lambda rng, n: (1 + 3 * (2 * (np.arange(n) % 390) / 390 - 1) ** 2) * rng.standard_normal(n),
    "GJR with a drift of 0.05 sd": lambda rng, n: gjr(rng.standard_normal(n)) + 0.05,
    "GJR with noise of skew -1": lambda rng, n: gjr(skewed(rng, n)),
    "GJR with noise of skew +2": lambda rng, n: gjr(rng.exponential(size=n) - 1),
}
STREAMS = IID | CHANGING_VOLATILITY


@njit
def _sign_pattern(x, coins, first, lags, share):
    for t in range(first, len(x)):
        sign = 1.0
        for lag in lags:
            sign *= np.sign(x[t - lag])
        x[t] = abs(x[t]) * (sign if coins[t] < share else -sign)
    return x


@njit
def _mean_of_past(x, first, kind, lag):
    for t in range(first, len(x)):
        a, b, c = x[t - lag], x[t - 2], x[t - 3]
        x[t] += (
            0.2 * a,
            0.35 * (abs(a) - 0.82),
            0.25 * np.tanh(a) * np.tanh(b) / 0.39,
            0.35 * np.sign(b) * (abs(a) - 0.82),
            0.65 * (a < 0 and b > 0 and c > 0),
        )[kind]
    return x


def _signs(*lags):
    return lambda rng, n, first: _sign_pattern(rng.standard_normal(n), rng.random(n), first, lags, 0.62)


def _mean(kind, lag=1):
    return lambda rng, n, first: _mean_of_past(rng.standard_normal(n), first, kind, lag)


# Noise until return number `first`, and then predictable.
PATTERNS = {
    "the sign is the product of the last two, 62% of the time": _signs(1, 2),
    "the same, of the last three": _signs(1, 2, 3),
    "the same, of those at lags 1 and 4": _signs(1, 4),
    "a mean of 0.35·(size of the last return − 0.82)": _mean(1),
    "the same, of the return at lag 3": _mean(1, 3),
    "the same, times the sign at lag 2": _mean(3),
    "a mean in the product of the last two returns, of sd 0.25": _mean(2),
    "a mean of 0.65 after up-up-down only": _mean(4),
    "autocorrelation 0.2 at lag 10 only": _mean(0, 10),
    "autocorrelation 0.2 at lag 20 only": _mean(0, 20),
}


def as_ticks(values, *, prices=False, symbol="X"):
    rows = tick_rows(len(values))
    rows["time"], rows["value"], rows["flags"] = np.arange(len(values)) * SECOND, values, 0 if prices else IS_RETURN
    return Ticks([symbol], rows)


def alerts_in(outcome):
    return [each.event for each in outcome.episode_events if each.event.type == "alert"]


def alerts_of(plan, values, **options):
    return alerts_in(Engine(plan).run(as_ticks(values, **options)))


@cache
def plan(budget=BUDGET):
    return make_plan(load_config({"alerts": {"false_alarm_every": budget, "families": ["direction", "dependence"]}}))


@cache
def direction_plan(budget=BUDGET):
    """Only the default tests that feed `direction`, which gives the same alerts sooner."""
    tests = [label for label, judge in plan().groups[0].windows[0].tests.items() if judge.family == "direction"]
    alerts = {"false_alarm_every": budget, "families": ["direction"]}
    return make_plan(load_config({"windows": [{"tests": tests}], "alerts": alerts}))


def first_alerts(make, runs, length):
    """The first alert of each run, or None. Runs with a false alarm before the change are left out."""
    rng = np.random.default_rng(5)
    firsts = (next(iter(alerts_of(direction_plan(), make(rng, CHANGE + length, CHANGE))), None) for _ in range(runs))
    return [alert for alert in firsts if not alert or alert.index > CHANGE]


def effects_of(phi, runs):
    def make(rng, n, first):
        return autoregress(rng.standard_normal(n), phi, first, n)

    return [alert for alert in first_alerts(make, runs, int(60 / phi**2) + 1000) if alert and alert.lag == 1]

"""False alarms, delays and episodes on simulated markets. Rewrites the tables in docs/evidence.md.

python -m benchmarks.alerts [rates] [delays] [patterns] [effects] [episodes] [profitable] [efficient]
"""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from numba import njit
from river import drift
from scipy import stats

from benchmarks.markdown import publish, table
from harness import markets
from harness.streams import (
    BUDGET,
    CHANGE,
    CHANGING_VOLATILITY,
    IID,
    PATTERNS,
    STREAMS,
    alerts_of,
    direction_plan,
    effects_of,
    first_alerts,
    plan,
    unit_t,
)
from monitor.stats.processes import autoregress, garch

RETURNS = {10_000: 4_000_000, 100_000: 20_000_000}
SEGMENT = 100_000  # a walk from $14 wanders by about $3 in this many steps
MARKET_RETURNS, MARKET_SEGMENT = {10_000: 1_000_000, 100_000: 4_000_000}, 200_000
DEPENDENCE_SEGMENTS = 20
WARM_UP = 1000
PHIS = (0.1, 0.2, -0.2, 0.3, -0.3)
DELAY_RUNS = 400
EPISODE_RUNS = 200


def rate_interval(count, scale):
    """With its 95% confidence interval."""
    low, high = stats.chi2.ppf([0.025, 0.975], [2 * count or 1e-9, 2 * count + 2]) / 2
    return f"{count * scale:.2f} ({low * scale:.2f}–{high * scale:.2f})"


def median_delay(delays):
    """With its 95% confidence interval."""
    delays = sorted(delays)
    low, high = stats.binom.interval(0.95, len(delays), 0.5)
    shown = (np.median(delays), *np.take(delays, [int(low), int(high)], mode="clip"))
    return "{} ({}–{})".format(*(f"{delay:,.0f}" if np.isfinite(delay) else "never" for delay in shown))


def count_episodes(job):
    name, budget = job
    rng, counts = np.random.default_rng([1, list(STREAMS).index(name), budget]), Counter()
    for segment in range(RETURNS[budget] // SEGMENT):
        values = STREAMS[name](rng, SEGMENT + WARM_UP)
        # Under changing volatility `dependence` just stays on, so a few segments are enough for it.
        both = name in IID or segment < DEPENDENCE_SEGMENTS
        alerts = alerts_of(
            (plan if both else direction_plan)(budget), values, prices=name.startswith("walk"), symbol=f"S{segment}"
        )
        counts.update(alert.family for alert in alerts if alert.state == "firing")
    return counts


def ratio(count, budget):
    return rate_interval(count, budget / RETURNS[budget])


def rates(pool):
    jobs = [(name, budget) for budget in reversed(RETURNS) for name in STREAMS]
    counts = dict(zip(jobs, pool.map(count_episodes, jobs), strict=True))
    columns = [(family, budget) for family in ("direction", "dependence") for budget in RETURNS]
    headings = ["stream", *(f"{family}, 1 in {budget:,}" for family, budget in columns)]
    rows = [[name, *(ratio(counts[name, budget][family], budget) for family, budget in columns)] for name in IID]
    publish("evidence.md", "iid", table(headings, rows))
    rows = [
        [
            name,
            *(ratio(counts[name, budget]["direction"], budget) for budget in RETURNS),
            f"{counts[name, BUDGET]['dependence'] / DEPENDENCE_SEGMENTS:.2f}",
        ]
        for name in CHANGING_VOLATILITY
    ]
    publish("evidence.md", "volatility", table([*headings[:3], f"dependence episodes in {SEGMENT:,} returns"], rows))


@njit
def cusum_alarms(x, phi, threshold):
    """Page's CUSUM of the true log-likelihood ratio."""
    alarms, level = [], 0.0
    for t in range(1, len(x)):
        level = max(0.0, level + phi * x[t] * x[t - 1] - (phi * x[t - 1]) ** 2 / 2)
        if level > threshold:
            alarms.append(t + 1)
            level = 0.0
    return alarms


def river_alarms(detector, x):
    for index, product in enumerate((x[1:] * x[:-1]).tolist(), 2):
        detector.update(product)
        if detector.drift_detected:
            yield index


# Each takes the returns, the true phi and a strictness, and gives the returns at which it alarms.
RIVALS = {
    "CUSUM told φ and the variance": (cusum_alarms, (3.0, 12.0), 20_000_000),
    "ADWIN on lagged products": (lambda x, _, s: river_alarms(drift.ADWIN(delta=10**-s), x), (0.0, 8.0), 5_000_000),
    "Page-Hinkley on lagged products": (
        lambda x, _, s: river_alarms(drift.PageHinkley(delta=0.1, threshold=s), x),
        (20.0, 80.0),
        5_000_000,
    ),
}


def delays_after_change(alarms_of, phi):
    rng, delays = np.random.default_rng(2), []
    for _ in range(DELAY_RUNS):
        n = CHANGE + (8000 if abs(phi) < 0.15 else 3000)
        first = next(iter(alarms_of(autoregress(rng.standard_normal(n), phi, CHANGE, n))), np.inf)
        if first > CHANGE:  # a run with a false alarm before the change has no delay
            delays.append(first - CHANGE)
    return median_delay(delays)


def delay_row(name):
    if name == "effmon":

        def own(x):
            return [alert.index for alert in alerts_of(direction_plan(), x)]

        return [name, *(delays_after_change(own, phi) for phi in PHIS)]
    alarms, bracket, length = RIVALS[name]
    noise = np.random.default_rng(3).standard_normal(length)

    @cache
    def tuned(phi):
        low, high = bracket
        for _ in range(8):
            middle = (low + high) / 2
            low, high = (middle, high) if len(list(alarms(noise, phi, middle))) > length / BUDGET else (low, middle)
        return high

    def cell(phi):
        strictness = tuned(abs(phi) if alarms is cusum_alarms else 0.0)
        return delays_after_change(lambda x: alarms(x, phi, strictness), phi)

    return [name, *map(cell, PHIS)]


def delays(pool):
    rows = list(pool.map(delay_row, ["effmon", *RIVALS]))
    publish("evidence.md", "delays", table(["detector", *(f"φ = {phi:+}" for phi in PHIS)], rows))


def pattern_row(name):
    alerts = first_alerts(PATTERNS[name], EPISODE_RUNS, 4000)
    found = [alert for alert in alerts if alert]
    delays = [alert.index - CHANGE if alert else np.inf for alert in alerts]
    example = found[0].message.split(". ")[0].removeprefix("Returns follow a pattern: ").removeprefix("Returns show ")
    return [name, f"{len(found) / len(alerts):.0%}", median_delay(delays), example.split(" (")[0]]


def patterns(pool):
    rows = list(pool.map(pattern_row, PATTERNS))
    publish(
        "evidence.md",
        "patterns",
        table(["pattern", "found within 4,000", "median delay", "the first run's alert"], rows),
    )


def effect_row(phi):
    alerts = effects_of(phi, DELAY_RUNS)
    covered = np.mean([alert.effect_low <= phi <= alert.effect_high for alert in alerts])
    dated = np.mean(["began near" in alert.message for alert in alerts])
    return [phi, f"{np.median([alert.effect for alert in alerts]):.3f}", f"{covered:.0%}", f"{dated:.0%}"]


def effects(pool):
    rows = list(pool.map(effect_row, (0.07, 0.1, 0.2, 0.3)))
    headings = ["true autocorrelation", "median `effect`", "the 90% interval covers it", "a change point is named"]
    publish("evidence.md", "effects", table(headings, rows))


def episode_row(job):
    family, phi = job
    rng, (start, end, n) = np.random.default_rng(4), (3000, 13_000, 21_000)
    single, waits, errors = 0, [], []
    for _ in range(EPISODE_RUNS):
        x = autoregress(rng.standard_normal(n), phi, start, end)
        if not phi:
            x[start:end] = garch(unit_t(rng, 5, end - start), 0.08, 0.91, 0.0)
        alerts = [alert for alert in alerts_of(plan(), x) if alert.family == family]
        closed = {alert.episode: alert.index for alert in alerts if alert.state == "resolved"}
        # An episode belongs to the regime if it is open while any of the regime is in the window.
        during = [
            a for a in alerts if a.state == "firing" and a.index <= end + WARM_UP and closed.get(a.episode, n) > start
        ]
        single += len(during) == 1
        if during:
            waits.append(closed.get(during[-1].episode, np.inf) - end)
            errors.append(abs(during[0].began_index - start))
    interval = stats.binomtest(single, EPISODE_RUNS).proportion_ci()
    return [
        f"AR(1), φ = {phi:+}" if phi else "GARCH(0.08, 0.91), t(5)",
        family,
        f"{single / EPISODE_RUNS:.1%} ({interval.low:.0%}–{interval.high:.0%})",
        f"{np.isfinite(waits).mean():.1%}",
        f"{np.median(waits):,.0f}",
        f"{np.median(errors):,.0f}",
    ]


def episodes(pool):
    jobs = [*(("direction", phi) for phi in (0.1, 0.2, -0.3)), ("dependence", 0.2), ("dependence", 0.0)]
    headings = [
        "regime",
        "family",
        "exactly one episode",
        "resolved within 8,000",
        "median returns to resolve",
        "median error of the start",
    ]
    publish("evidence.md", "episodes", table(headings, list(pool.map(episode_row, jobs))))


def efficient_row(name):
    streams, cells, faults = markets.EFFICIENT | markets.PERMANENT_MOMENTUM, {}, 0
    for budget, returns in MARKET_RETURNS.items():
        rng, families = np.random.default_rng([1, list(streams).index(name), budget]), []
        for segment in range(returns // MARKET_SEGMENT):
            market = streams[name](rng, MARKET_SEGMENT + markets.CHANGE)
            alerts = markets.alerts_of(market, "shift", "tradable", "feed", symbol=f"S{segment}", fee=0, budget=budget)
            families += [alert.family for alert in alerts if alert.state == "firing" and alert.index > markets.CHANGE]
        for family in ("shift", "tradable"):
            cells[family, budget] = rate_interval(families.count(family), budget / returns)
        faults += families.count("feed")
    if name in markets.PERMANENT_MOMENTUM:
        cells |= {("tradable", budget): "-" for budget in MARKET_RETURNS}
    return [name, *(cells[key] for key in sorted(cells)), faults]


def efficient(pool):
    headings = [f"`{family}`, 1 in {budget:,}" for family in ("shift", "tradable") for budget in MARKET_RETURNS]
    rows = list(pool.map(efficient_row, markets.EFFICIENT | markets.PERMANENT_MOMENTUM))
    publish("evidence.md", "efficient", table(["market", *headings, "`feed` alerts in all"], rows))


def profitable_row(name):
    return [name, *(median_delay(markets.profitable_delays(name, quoted)) for quoted in (False, True))]


def profitable(pool):
    rows = list(pool.map(profitable_row, markets.PROFITABLE))
    publish(
        "evidence.md",
        "profitable",
        table(["market", "trades, and the cost is a fee", "quotes, and it is the spread"], rows),
    )


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for part in (episodes, delays, patterns, effects, rates, profitable, efficient):
            if part.__name__ in sys.argv or len(sys.argv) == 1:
                part(workers)

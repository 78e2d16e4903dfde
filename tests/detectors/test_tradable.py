"""`tradable` tells the truth: its figures follow from the prices and from the rules as the docs define them."""

import math
import re
from itertools import pairwise

import numpy as np
import pytest

from harness import markets
from harness.streams import alerts_in
from monitor.config import load_config
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.stats.processes import autoregress


def positions_by_the_docs(prices, rule, has_quotes):
    """The position after each move, by the number of its tick."""
    kind, horizon, entry = re.fullmatch(r"(\w+)\(horizon=(\d+),entry=(\d)\)", rule).groups()
    fade, positions, variance, average, position = 1 - 1 / int(horizon), {}, 0, 0, 0
    for count, tick in enumerate(np.flatnonzero(np.diff(prices)) + 1, 1):
        move = prices[tick] / prices[tick - 1] - 1
        if count > 128:
            z = np.clip(move / math.sqrt(variance), -3, 3)
            before, average = average, fade * average + math.sqrt(1 - fade**2) * z
            signal = average if kind == "momentum" else -average if has_quotes else -before
            position = np.sign(signal) if abs(signal) > int(entry) else position * (position * signal > 0)
        variance += max(1 / 64, 1 / count) * (min(move**2, 400 * variance or math.inf) - variance)
        positions[tick] = position
    return positions


def gains_before_fees(prices, half_spreads, positions, first, last, close):
    ticks = [tick for tick in positions if first <= tick <= last]
    turns = [ticks[0], *(tick for before, tick in pairwise(ticks) if positions[tick] != positions[before])]
    return [
        1e4
        * (positions[a] * math.log(prices[b] / prices[a]) - half_spreads[a] / prices[a] - half_spreads[b] / prices[b])
        for a, b in pairwise(turns + ticks[-1:] * close)
        if positions[a]
    ]


@pytest.mark.parametrize("has_quotes", [False, True])
@pytest.mark.parametrize("name", markets.PROFITABLE)
def test_an_alerts_figures_can_be_reproduced_from_the_prices(name, has_quotes):
    rng, fee = np.random.default_rng(0), 0.1
    returns = np.r_[rng.standard_normal(2000), markets.PROFITABLE[name][0](rng, 9000), rng.standard_normal(6000)]
    prices = markets.walk(returns).round(3)  # some are unchanged
    half_spreads = rng.choice([0.0005, 0.001], len(prices)) if has_quotes else np.full(len(prices), 0.0005)
    config = {"series": {"tick_size": 0.001}, "alerts": {"families": ["tradable"], "fee": f"{fee}bp"}}
    engine = Engine(make_plan(load_config(config | {"windows": [{"size": 1000, "hop": 1000, "tests": ["runs"]}]})))
    alerts = alerts_in(engine.run(markets.Market(prices, half_spreads if has_quotes else None).ticks()))

    assert alerts[0].trades >= 30
    assert alerts[0].edge_bp > 0
    assert alerts[0].index < alerts[1].confirmed_index < alerts[1].index
    for opened, closed in zip(alerts[::2], alerts[1::2], strict=True):
        positions = positions_by_the_docs(prices, opened.rule, has_quotes)
        for alert, first in ((opened, opened.began_index), (closed, opened.index)):
            gains = gains_before_fees(prices, half_spreads, positions, first, alert.index, close=alert is closed)
            assert alert.trades == len(gains)
            assert alert.edge_bp == pytest.approx(np.mean(gains) - 2 * fee, rel=1e-3)
            assert alert.break_even_bp == pytest.approx(np.mean(gains) / 2, rel=1e-3)


def count_alerts(prices, **series):
    config = {"series": series, "alerts": {"families": ["tradable"], "fee": 0, "false_alarm_every": 10_000}}
    engine = Engine(make_plan(load_config(config | {"windows": [{"size": 1000, "hop": 1000, "tests": ["runs"]}]})))
    return sum(each.state == "firing" for each in alerts_in(engine.run(markets.Market(prices).ticks())))


def test_it_never_trades_at_a_price_that_was_held_back():
    """A jump that the guard lets go is one that did not come straight back, so following it would pay."""
    rng = np.random.default_rng(1)
    returns, at = rng.standard_normal(100_000), np.arange(300, 99_000, 100)
    returns[at], returns[at + 1] = 25 * rng.choice([-1, 1], (2, len(at)))
    assert count_alerts(markets.walk(returns), drop_bad_prints=True) <= 10


@pytest.mark.parametrize("scale", [0, 1e-4])
def test_a_still_or_flat_stretch_does_not_bend_the_drift(scale):
    returns = np.random.default_rng(2).normal(0.05, 1, 20_000)
    returns[10_000:10_900] = scale * (returns[10_000:10_900] - 0.05)
    engine = Engine(markets.plan("tradable"))
    engine.run(markets.Market(markets.walk(returns)).ticks())
    (state,) = engine.groups[0].detectors[0].states.rows
    assert state["drift_sum"] / state["drift_weight"] / markets.SD == pytest.approx(0.05, abs=0.025)


def test_a_still_price_raises_nothing():
    for seed in range(20):
        prices = markets.rounded(np.random.default_rng(seed), 3000, 2).prices
        assert count_alerts(np.r_[prices, np.full(900, prices[-1])]) == count_alerts(prices)


def test_one_long_trend_is_too_few_trades():
    returns = np.random.default_rng(3).standard_normal(3300)
    returns[3000:] += 3
    assert count_alerts(markets.walk(returns)) == 0


def test_luck_is_seldom_confirmed():
    market = markets.EFFICIENT["normal"](np.random.default_rng(4), 400_000)
    ended = [alert for alert in markets.alerts_of(market, "tradable", fee=0, budget=1000) if alert.state == "resolved"]
    assert len(ended) > 30
    assert np.mean([alert.confirmed_index is not None for alert in ended]) < 0.25


def test_an_edge_that_ends_at_the_alert_is_not_confirmed():
    noise = np.random.default_rng(5).standard_normal(8000)
    opened, closed = markets.alerts_of(
        markets.Market(markets.walk(autoregress(noise, 0.5, 2000, 4000))), "tradable", fee=0
    )
    assert (opened.confirmed_index, closed.confirmed_index > opened.index) == (None, True)
    assert closed.index < 5500
    brief = autoregress(noise, 0.5, 2000, opened.index + 1)
    assert [
        each.confirmed_index for each in markets.alerts_of(markets.Market(markets.walk(brief)), "tradable", fee=0)
    ] == [None] * 2

"""`shift` and `tradable` on simulated markets, and what they say."""

import re

import numpy as np
import pytest
from scipy import stats

import monitor
from harness import markets
from harness.feeds import messages, prices, write_csv
from harness.streams import alerts_in
from monitor.detectors.shift.features import FEATURES, SIZE, ZEROS, features
from monitor.engine import Engine
from monitor.engine.view import Symbols
from monitor.stats.processes import autoregress
from monitor.stats.samples import Samples
from monitor.ticks.times import NO_TIME, SECOND, format_time
from monitor.tuning.faults import plant


def readings(engine):
    return {each.gauge.metric: each.values[0] for each in Symbols(engine.groups[0]).readings}


def momentum(n, start, end, phi=0.4, seed=0):
    return markets.Market(markets.walk(autoregress(np.random.default_rng(seed).standard_normal(n), phi, start, end)))


@pytest.mark.parametrize("name", markets.EFFICIENT | markets.PERMANENT_MOMENTUM)
@pytest.mark.slow
def test_efficient_markets_keep_to_the_budget(name):
    market = (markets.EFFICIENT | markets.PERMANENT_MOMENTUM)[name](np.random.default_rng(0), 200_000)
    alerts = markets.alerts_of(market, "shift", "tradable", fee=0, budget=10_000)
    for family in ("shift", "tradable") if name in markets.EFFICIENT else ("shift",):
        assert sum((alert.family, alert.state) == (family, "firing") for alert in alerts) <= stats.poisson.ppf(
            0.999, 20
        )


def test_the_features_have_their_stated_law_under_iid():
    x = np.random.default_rng(1).standard_t(3, (2000, SIZE))
    seen = np.delete(features(Samples(x, x, [0] * len(x))), ZEROS, axis=1)
    stated = np.delete([(each.iid_mean, each.iid_sd) for each in FEATURES], ZEROS, axis=0)
    assert (seen.mean(axis=0) - stated[:, 0]) / stated[:, 1] == pytest.approx(0, abs=0.25)
    assert seen.std(axis=0) == pytest.approx(stated[:, 1], rel=0.1)


@pytest.mark.parametrize(
    ("fault", "finding"), [("smoothed", "momentum"), ("two venues", "reversal"), ("throttled", "rhythm zeros")]
)
def test_shift_finds_each_repeat_of_a_fault_and_names_it(fault, finding):
    rng = np.random.default_rng(2)
    rows, starts = markets.rounded(rng, 65_000, 1).ticks().rows, (20_000, 40_000, 60_000)
    for start in starts:
        rows = plant(rows, fault, start, 2000, rng)
    alerts = markets.alerts_of(markets.Market(rows["value"]), "shift")
    assert [alert.reason for alert in alerts] == [None, "faded"] * 3
    assert (
        np.median(np.abs([alert.began_index for alert in alerts[::2]] - np.array(starts))) <= 300
    )  # 1 in 4 is further
    for start, alert in zip(starts, alerts[::2], strict=True):
        assert 0 < alert.index - start <= 700
        assert (alert.finding in finding, " went from " in alert.message) == (True, True)


def test_a_change_that_lasts_becomes_the_new_normal_and_going_back_is_no_news():
    opened, closed = markets.alerts_of(momentum(40_000, 10_000, 25_000), "shift")
    assert (opened.finding, opened.lag, closed.reason) == ("momentum", 1, "new_normal")
    assert 10_000 < opened.index < closed.index < 20_000
    assert closed.effect == pytest.approx(0.4, abs=0.04)


def test_one_change_does_not_hide_another_that_follows_it():
    x = autoregress(
        autoregress(np.random.default_rng(5).standard_normal(15_000), -0.5, 10_000, 11_500), 0.5, 11_500, 13_000
    )
    alerts = markets.alerts_of(markets.Market(markets.walk(x)), "shift")
    assert [alert.finding for alert in alerts] == ["reversal", "reversal", "momentum", "momentum"]
    assert 11_500 < alerts[1].index < alerts[2].index < 12_500


def test_only_a_change_that_goes_on_after_the_alert_is_confirmed():
    opened, closed = markets.alerts_of(momentum(9000, 4000, 6000, 0.6), "shift")
    assert (opened.confirmed_index, closed.confirmed_index) == (None, opened.index + SIZE)
    assert closed.confirmed_time == format_time(closed.confirmed_index * SECOND)
    brief = markets.alerts_of(momentum(9000, 4000, opened.index + 100, 0.6), "shift")
    assert [(alert.index >= opened.index, alert.confirmed_index) for alert in brief] == [(True, None)] * 2


@pytest.mark.parametrize(("gap", "words"), [(2.5, "fallen to 4"), (0.1, "risen to")])
def test_an_alert_says_when_the_tick_rate_has_changed_and_blames_nothing_else(gap, words):
    ticks = momentum(24_000, 20_000, 21_500, 0.6).ticks()
    ticks.rows["time"] = SECOND * np.where(np.arange(24_000) < 19_800, 1, gap).cumsum()
    opened, closed = alerts_in(Engine(markets.plan("shift")).run(ticks))
    assert (opened.tick_rate, opened.usual_tick_rate) == pytest.approx((1 / gap, 1), rel=0.3)
    assert (f"The tick rate has {words}" in opened.message, "smoothed" in opened.message) == (True, False)
    assert (closed.confirmed_index is None) == (gap == 0.1)  # a burst bears nothing out


def test_without_times_there_is_no_tick_rate():
    ticks = momentum(6000, 4000, 6000).ticks()
    ticks.rows["time"] = NO_TIME
    (opened,) = alerts_in(Engine(markets.plan("shift")).run(ticks))
    assert (opened.tick_rate, opened.usual_tick_rate, opened.began_time) == (None, None, None)


@pytest.mark.parametrize(
    ("before", "after", "finding", "words"),
    [
        (-0.7, -0.3, "less_reversal", "It bounces less than usual"),
        (0.7, 0.3, "less_momentum", "It has less momentum than usual"),
        (-0.3, 0.5, "momentum", "It has more momentum than usual"),
        (0.0, -0.5, "reversal", "It bounces more than usual"),
    ],
)
def test_the_words_fit_the_numbers(before, after, finding, words):
    assert FEATURES[0].change(before, after)[:2] == (finding, words)
    x = autoregress(
        autoregress(np.random.default_rng(6).standard_normal(14_000), before, 0, 12_000), after, 12_000, 14_000
    )
    opened = markets.alerts_of(markets.Market(markets.walk(x)), "shift")[0]
    if opened.lag:
        quoted = map(float, re.search(r"went from (\S+) to (\S+)\. ", opened.message).groups())
        assert FEATURES[0].change(*quoted).finding == opened.finding
    assert opened.began_time == format_time(opened.began_index * SECOND)


def test_a_few_moves_make_no_rhythm():
    rng = np.random.default_rng(7)
    steps = rng.choice([-0.01, 0.01], 12_000) * (rng.random(12_000) < 0.12)
    steps[10_000:11_000] = 0
    steps[[10_600, 10_604, 10_608]] = 0.01, -0.01, 0.01
    alerts = markets.alerts_of(markets.Market((100 + steps.cumsum()).round(2)), "shift")
    assert {alert.finding for alert in alerts} <= {"zeros"}


def test_becoming_more_random_is_no_shift():
    assert sum(len(markets.alerts_of(momentum(20_000, 0, 10_000, 0.3, seed), "shift")) > 0 for seed in range(20)) <= 4


def test_shift_exports_its_warm_up_and_its_distance():
    engine, ticks = Engine(markets.plan("shift")), momentum(9000, 8000, 9000).ticks()
    seen = []
    for part in np.split(ticks.rows, [2000, 8000]):
        engine.process(ticks._replace(rows=part))
        seen.append(readings(engine))
    assert [each["effmon_shift_warming_up"] for each in seen] == [1, 0, 0]
    assert np.isnan(seen[0]["effmon_shift_distance"])
    assert seen[1]["effmon_shift_distance"] < 1 < seen[2]["effmon_shift_distance"]


@pytest.mark.parametrize(("name", "longest"), list(zip(markets.PROFITABLE, (650, 2500, 4000), strict=True)))
def test_tradable_finds_what_pays(name, longest):
    """A slow trend turns every 50 to 80 returns, so its 30 trades take that much longer."""
    delays = np.array(markets.profitable_delays(name, quoted=False, runs=40))
    assert stats.binomtest(int(np.sum(delays <= longest)), len(delays), alternative="less").pvalue > 0.05


def test_a_spread_or_a_fee_takes_the_profit_away():
    market = momentum(20_000, 0, 20_000, 0.3)
    assert markets.alerts_of(market, "tradable", fee=0)[0].finding == "momentum"
    assert markets.alerts_of(market, "tradable", fee="1bp") == []
    assert markets.alerts_of(market._replace(half_spreads=markets.SD * market.prices), "tradable", fee=0) == []


def test_the_gauge_has_what_the_rule_earned_after_its_alert():
    engine = Engine(markets.plan("tradable", fee=0))
    _, closed = alerts_in(engine.run(momentum(9000, 3000, 5000).ticks()))
    assert readings(engine)["effmon_tradable_earned_bp"] == pytest.approx(closed.edge_bp * closed.trades, rel=1e-3)


def test_the_river_detector_offers_both_but_any_means_the_two_that_it_always_did():
    x, fired = 1e-4 * autoregress(np.random.default_rng(4).standard_normal(7000), 0.5, 6000, 7000), {}
    for family in ("shift", "tradable", "any"):
        detector, fired[family] = monitor.InefficiencyDetector(family, fee=0), set()
        for value in x.tolist():
            detector.update(value)
            fired[family] |= {detector.alert.family} if detector.drift_detected else set()
    assert fired == {"shift": {"shift"}, "tradable": {"tradable"}, "any": {"direction", "dependence"}}


def test_programs_get_every_family_unless_they_ask_for_fewer(tmp_path, cli):
    tape = write_csv(tmp_path / "tape.csv", messages(prices(7000, phi=0.6, during=(6000, 7000))))

    def families(*flags):
        return {
            event["family"] for event in cli("replay", tape, "--format", "jsonl", *flags).lines if "family" in event
        }

    assert families() == {"direction", "dependence", "shift", "tradable"}
    assert families("--families", "shift,tradable") == {"shift", "tradable"}


@pytest.mark.parametrize("seed", range(4))
def test_a_fault_that_ends_is_one_episode_that_fades(seed):
    alerts = markets.alerts_of(momentum(9000, 4000, 6000, 0.6, seed), "shift")
    assert [(alert.state, alert.reason) for alert in alerts] == [("firing", None), ("resolved", "faded")]


def test_momentum_that_costs_far_more_than_it_pays_is_not_tradable():
    market = momentum(500_000, 0, 500_000, 0.5)
    assert sum(alert.state == "firing" for alert in markets.alerts_of(market, "tradable", fee="4bp")) <= 5

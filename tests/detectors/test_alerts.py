"""`direction` and `dependence`: their false alarms and delays, and what their alerts say."""

import re
from collections import Counter

import numpy as np
import pytest
from scipy import stats

from harness import streams
from harness.feeds import ALL_FOUR, SMALL, new_engine, prices, reopened
from harness.streams import IID, PATTERNS, STREAMS, alerts_in, alerts_of, as_ticks
from monitor.config import Config
from monitor.detectors.dependence import calibration
from monitor.detectors.dependence.window_tests import family_windows
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.engine.view import Symbols
from monitor.inference.simulate import uniforms
from monitor.stats.processes import autoregress, garch
from monitor.stats.spec import parse_spec
from monitor.ticks.times import SECOND, format_time


def openings(alerts, family):
    return [alert for alert in alerts if (alert.family, alert.state) == (family, "firing")]


@pytest.mark.parametrize("name", STREAMS)
@pytest.mark.slow
def test_false_alarms_keep_to_the_budget(name):
    rng, counts, expected = np.random.default_rng(0), Counter(), 50
    for _ in range(5):
        alerts = alerts_of(streams.plan(5000), STREAMS[name](rng, 51_000), prices=name.startswith("walk"))
        counts.update(alert.family for alert in alerts if alert.state == "firing")
    for family in ("direction", "dependence") if name in IID else ("direction",):
        assert stats.poisson.ppf(0.001, 0.3 * expected) < counts[family] <= stats.poisson.ppf(0.999, expected)
    assert counts["dependence"]


@pytest.mark.slow
def test_a_configuration_of_ones_own_is_calibrated_too():
    plan = new_engine().plan
    assert all("calibrated on" in family.thresholds[-1] for family in plan.groups[0].families)
    alerts = alerts_of(plan, np.random.default_rng(1).standard_normal(400_000))
    for family in ("direction", "dependence"):
        assert 0.3 <= len(openings(alerts, family)) / 200 <= 1.25


def test_calibration_counts_the_episodes_that_the_engine_raises():
    plan, noise = new_engine().plan, uniforms(100_000, 1, 0)
    windows = family_windows(plan.groups[0].windows, "dependence")
    rule = calibration.calibrate(windows, 2000)
    minima = calibration.stretch_minima(*calibration.smallest_pvalues(windows, noise), rule.hold, rule.quiet)
    assert len(openings(alerts_of(plan, noise), "dependence")) == np.sum(minima <= rule.fire) > 20


def test_the_default_calibration_is_shipped_and_a_budget_beyond_it_gets_the_bound(monkeypatch):
    monkeypatch.setattr(calibration, "simulate", None)
    windows = family_windows(make_plan(Config()).groups[0].windows, "dependence")
    assert calibration.calibrate(windows, 100_000).fire > 50 / 4 / 100_000
    assert calibration.calibrate(windows, 1e8).fire == pytest.approx(50 / 4 / 1e8)
    assert "bound" in calibration.method(windows, 1e8)


@pytest.mark.parametrize(
    ("text", "family"),
    [
        *((text, "direction") for text in ("runs", "qs(3,2)", 'chow_denning(scores="normal")', 'wright("s2")')),
        *(
            (text, "dependence")
            for text in ("qs(3,3)", "gr", "si", 'lo_mackinlay(robust=False,scores="normal")', "wright")
        ),
        *((text, None) for text in ("bds", "chow_denning", 'wright("s1")')),
    ],
)
def test_only_tests_that_ignore_volatility_feed_direction(text, family):
    assert parse_spec(text).test.family == family


@pytest.mark.slow
def test_bets_are_fair_under_wild_volatility_and_under_skew():
    rng = np.random.default_rng(2)
    for x in (
        rng.standard_normal(400_000) * np.repeat(rng.lognormal(0, 2, 4000), 100),
        rng.lognormal(size=400_000) - 1.65,
    ):
        plan = new_engine(windows=[{"size": 200, "hop": 10_000, "tests": ["ljung_box"]}]).plan
        assert len(openings(alerts_of(plan, x), "direction")) <= stats.poisson.ppf(0.999, len(x) / 2000)


@pytest.mark.parametrize(("phi", "longest"), [(0.2, 500), (-0.3, 260)])
@pytest.mark.slow
def test_a_regime_is_found_soon_explained_and_one_episode(phi, longest):
    rng, delays, errors, single = np.random.default_rng(3), [], [], 0
    for _ in range(40):
        alerts = alerts_of(streams.plan(), autoregress(rng.standard_normal(11_000), phi, 1500, 6000))
        own = [alert for alert in alerts if alert.family == "direction"]
        words = f"{'momentum' if phi > 0 else 'reversal'} at lag 1"
        single += (
            [alert.state for alert in own] == ["firing", "resolved"] and own[1].index > 6000 and words in own[0].message
        )
        delays.append(own[0].index - 1500)
        errors.append(abs(own[0].began_index - 1500))
    assert np.median(delays) <= longest
    assert np.median(errors) < 100
    assert single >= 34  # a false alarm falls in the quiet parts of one run in twenty


@pytest.mark.parametrize("name", PATTERNS)
@pytest.mark.slow
def test_patterns_that_are_not_linear_or_not_near_are_found_soon(name):
    alerts = streams.first_alerts(PATTERNS[name], 15, 2500)
    assert np.median([alert.index - streams.CHANGE if alert else np.inf for alert in alerts]) <= 900


def test_a_pattern_is_spelled_rightly_and_measured_again():
    """Up follows two like moves 62% of the time, and down follows two unlike ones."""
    make, rng, shares, later = next(iter(PATTERNS.values())), np.random.default_rng(6), [], []
    for _ in range(20):
        x = np.r_[make(rng, 12_000, 2000), rng.standard_normal(3000)]
        opened, closed, *_ = (alert for alert in alerts_of(streams.direction_plan(), x) if alert.index > 2000)
        if found := re.search(r"after (up|down)-(up|down), (up|down) follows (\d+)% of the time", opened.message):
            assert (found[3] == "up", opened.finding, opened.effect) == (found[1] == found[2], "pattern", None)
            shares.append(int(found[4]))
            later.append(int(re.search(r"followed \S+ (\d+)% of the time", closed.message)[1]))
    assert len(shares) >= 15
    assert (np.median(shares), np.median(later)) == pytest.approx((62, 62), abs=3)


@pytest.mark.parametrize("phi", [0.07, 0.3])
@pytest.mark.slow
def test_the_effect_allows_for_having_been_selected(phi):
    alerts = streams.effects_of(phi, 50)
    assert np.median([alert.effect for alert in alerts]) == pytest.approx(phi, rel=0.3)
    assert np.mean([alert.effect_low <= phi <= alert.effect_high for alert in alerts]) >= 0.8


def test_a_resolved_event_has_the_effect_as_measured_after_the_alert():
    x = autoregress(np.random.default_rng(7).standard_normal(14_000), 0.3, 2000, 9000)
    opened, closed = alerts_of(streams.direction_plan(), x)
    after = x[opened.index - 1 : closed.index]
    assert closed.effect == pytest.approx(np.corrcoef(after[1:], after[:-1])[0, 1], abs=0.01)
    assert (closed.finding, closed.lag, closed.reason, closed.effect_low) == ("momentum", 1, "faded", None)


def test_a_start_is_named_only_where_there_is_a_change_point():
    noise = np.random.default_rng(8).standard_normal(3000)
    always, later = (alerts_of(streams.direction_plan(), autoregress(noise, 0.3, at, 3000))[0] for at in (0, 2000))
    assert "No change point was found since return 1 " in always.message
    assert (f"It began near return {later.began_index:,}" in later.message, always.began_index) == (True, 1)
    assert later.began_time == format_time((later.began_index - 1) * SECOND)


def test_explanations_name_the_lag_or_the_clustering_in_three_short_sentences():
    x = np.random.default_rng(4).standard_normal(4000)
    third = x.copy()
    third[1503:] += 0.4 * x[1500:-3]
    echo = openings(alerts_of(streams.plan(), third), "direction")[0]
    assert (echo.finding, echo.lag, "momentum at lag 3" in echo.message) == ("momentum", 3, True)
    clustered, *_ = alerts_of(streams.plan(), garch(x, 0.3, 0.69, 0.0))
    assert (clustered.family, clustered.finding, clustered.effect) == ("dependence", "clustering", None)
    assert clustered.message.startswith("Volatility clusters")
    assert "si" in clustered.tests
    for alert in alerts_of(new_engine(ALL_FOUR).plan, autoregress(garch(x, 0.1, 0.85, 0.0), -0.5, 3000, 3500)):
        assert len(alert.message.split(". ")) <= 3
        assert len(alert.message) < 300


def test_an_episode_ends_when_the_price_is_pegged():
    x = np.r_[autoregress(np.random.default_rng(9).standard_normal(4000), 0.5, 3000, 4000), np.zeros(1000)]
    alerts = [alert for alert in alerts_of(new_engine(ALL_FOUR).plan, x) if alert.index > 3000]
    last = {alert.family: alert for alert in alerts}
    assert {(alert.state, alert.reason) for alert in last.values()} == {("resolved", "constant")}
    assert len(last) == 4


@pytest.mark.parametrize(
    ("change", "reasons"),
    [
        ({"windows": [{"size": 200, "hop": 20, "tests": ["runs"]}]}, {"dependence": "unwatched"}),
        ({"alerts": {"enabled": False}}, {"direction": "unwatched", "dependence": "unwatched"}),
        ({"series": {"filter": "ewma"}}, {"direction": "redefined", "dependence": "redefined"}),
    ],
)
def test_an_episode_that_the_configuration_ends_says_so(change, reasons):
    ticks, engine = as_ticks(autoregress(np.random.default_rng(10).standard_normal(700), 0.6, 0, 700)), new_engine()
    opened = {alert.family: alert.episode for alert in alerts_in(engine.run(ticks._replace(rows=ticks.rows[:600])))}
    ended = alerts_in(reopened(engine, new_engine(**change)).run(ticks._replace(rows=ticks.rows[600:])))
    assert {alert.family: alert.reason for alert in ended} == reasons
    assert all(alert.episode == opened[alert.family] and "faded" not in alert.message for alert in ended)


def test_bounce_is_mentioned_for_raw_trades_only():
    def message(series, phi):
        alerts = alerts_of(new_engine(series=series).plan, prices(1000, phi=phi), prices=True)
        return openings(alerts, "direction")[0].message

    assert "bid-ask bounce" in message({}, -0.5)
    assert "bounce" not in message({}, 0.5) + message({"bar": "1s"}, -0.5)


def test_nothing_fires_while_warming_up_or_constant():
    engine = Engine(streams.plan())
    assert engine.process(as_ticks(np.sin(np.arange(999) / 5))) == []
    assert Symbols(engine.groups[0]).states == ["warming_up"]
    engine = new_engine(alerts={"false_alarm_every": 1000})
    assert {event.to_dict().get("status") for event in engine.process(as_ticks(np.full(20_000, 0.5)))} == {"constant"}
    assert Symbols(engine.groups[0]).states == ["constant"]


def test_direction_needs_no_window_tests():
    plan = new_engine(windows=[SMALL["windows"][0] | {"tests": ["ljung_box"]}]).plan
    alerts = alerts_of(plan, autoregress(np.random.default_rng(5).standard_normal(6000), 0.5, 0, 1000))
    assert [(alert.state, alert.tests) for alert in alerts[:2]] == [
        ("firing", ("betting",)),
        ("resolved", ("betting",)),
    ]
    assert alerts[0].episode == alerts[1].episode
    assert alerts[0].id != alerts[1].id


def test_direction_fires_through_the_1960s_and_70s_of_the_sp500(shared, cli):
    events = cli("replay", shared / "tapes/sp500_yahoo_1950_2017.csv", "--format", "jsonl").lines
    opened, closed, *_ = (event for event in events if event.get("family") == "direction")
    assert opened["time"] < "1960" < "1980" < closed["time"] < "2000"
    assert "momentum at lag 1" in opened["message"]


def test_the_pegged_lev_resolves(shared, cli):
    events = cli("replay", shared / "tapes/ecb_eurofxref_hist.csv", "--symbol", "BGN", "--format", "jsonl").lines
    alerts = [event for event in events if event["type"] == "alert"]
    last = {event["family"]: event["state"] for event in alerts}
    assert last == {"direction": "resolved", "dependence": "resolved", "feed": "firing"}
    assert sum((event["family"], event["state"]) == ("feed", "firing") for event in alerts) <= 2  # in twenty years


@pytest.mark.parametrize("scale", [0.3, 3])
def test_a_change_of_volatility_at_the_onset_does_not_pass_for_a_stronger_effect(scale):
    effects = []
    for seed in range(15):
        x = autoregress(np.random.default_rng(seed).standard_normal(4000), 0.4, 2000, 4000)
        x[2000:] *= scale
        effects += [alert.effect for alert in openings(alerts_of(streams.direction_plan(), x), "direction")[:1]]
    assert np.median([effect for effect in effects if effect]) == pytest.approx(0.4, rel=0.3)


@pytest.mark.slow
def test_skew_under_changing_volatility_does_not_make_the_window_tests_fire():
    values = STREAMS["GJR with noise of skew +2"](np.random.default_rng(0), 1_000_000)
    opened = openings(alerts_of(streams.direction_plan(), values), "direction")
    assert sum(alert.tests != ("betting",) for alert in opened) <= 3  # their share of the budget is 1.5

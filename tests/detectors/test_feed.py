"""Quick versions of benchmarks/pages.py, and what `feed` says."""

from functools import cache
from importlib.resources import files

import numpy as np
import pytest

import monitor
from harness import markets, desk
from monitor.engine import Engine
from monitor.ticks import Ticks, tick_rows
from monitor.ticks.times import DAY, SECOND, format_time
from monitor.tuning.faults import FAULTS, plant
from tests.detectors.twins import walk
from tests.feeds import START, new_engine, reopened

FINDINGS = [name for name, fault in FAULTS.items() if fault.family == "feed"]
WINDOWS = [{"size": 1000, "hop": 1000, "tests": ["runs"]}]


def rows_of(prices, times=None):
    rows = tick_rows(len(prices))
    rows["value"], rows["time"] = prices, SECOND * (START + np.arange(len(prices))) if times is None else times
    return rows


@cache
def plan_for(*families, **series):
    return new_engine(windows=WINDOWS, alerts={"families": families or ["feed"], "fee": 0}, series=series).plan


def alerts_of(rows, *families, **series):
    """Each with the tick that caused it."""
    outcome = Engine(plan_for(*families, **series)).run(Ticks(["X"], rows))
    return [(each.cause, each.alert) for each in sorted(outcome.alerts, key=lambda each: each[:2])]


def story(rows, *families, **series):
    return [(alert.finding, alert.reason or "firing") for _, alert in alerts_of(rows, *families, **series)]


def healthy(n=12_000, seed=0):
    return rows_of(walk(np.random.default_rng(seed), n))


def planted(fault, size=None, rows=None, start=6000, length=2000, **options):
    rows = healthy() if rows is None else rows
    return plant(rows, fault, start, length, np.random.default_rng(0), size=size, **options)


@pytest.mark.parametrize("on_grid", [True, False])
@pytest.mark.parametrize(("fault", "size"), [(name, size) for name in FINDINGS for size in FAULTS[name].sizes])
def test_a_fault_is_one_confirmed_episode_that_lasts_as_long_as_it_does(fault, size, on_grid):
    (fired, opened), (ended, closed) = alerts_of(planted(fault, size, on_grid=on_grid))
    assert (opened.finding, opened.tests, closed.reason) == (fault, (fault,), "faded")
    assert 6000 < fired < (6100 if fault in ("frozen", "replayed", "rescaled") else 7000)
    assert 8000 <= ended < (9100 if fault == "stray" else 8200)
    assert opened.began_index == pytest.approx(6000, abs=300 if fault == "stray" else 60)
    assert opened.began_time == format_time(SECOND * (START + opened.began_index))
    assert opened.confirmed_index == closed.confirmed_index == opened.index
    assert opened.confirmed_time == opened.time


@pytest.mark.parametrize(
    ("fault", "size", "words"),
    [
        ("frozen", 0, f"The price has stood at {healthy()['value'][5999]:g} for 6"),
        ("replayed", 200, "repeat, in order, those of 200 ticks earlier"),
        ("repeated", 3, "Each price comes 3 times"),
        ("interpolated", 10, "The prices lie on straight lines"),
        ("stray", 0.1, "jumped away and straight back 5 times"),
        ("rescaled", 100, "multiplied by 100: it went from"),
        ("rescaled", 0.25, "A 4-for-1 split that has not been adjusted for"),
        ("rescaled", 7.3, "multiplied by about 7.3"),
    ],
)
def test_it_says_what_it_saw(fault, size, words):
    assert words in alerts_of(planted(fault, size))[0][1].message


@pytest.mark.parametrize(
    "series", [{"bar": "1m"}, {"drop_unchanged": True}, {"drop_bad_prints": True}, {"filter": "ewma"}]
)
@pytest.mark.parametrize("fault", FINDINGS)
def test_bars_and_filters_hide_nothing(fault, series):
    rows = planted(fault)
    plain, sampled = (
        [(tick, alert.finding, alert.time) for tick, alert in alerts_of(rows, **own)] for own in ({}, series)
    )
    assert sampled == plain != []


@pytest.mark.parametrize(
    "series", [{}, {"bar": "3s", "drop_unchanged": True}, {"reorder": "5s", "drop_bad_prints": True}]
)
@pytest.mark.slow
def test_all_five_families_are_independent_of_batching_and_restarts(series):
    rows = healthy(16_000)
    for number, fault in enumerate(["smoothed", *FINDINGS]):
        rows = planted(fault, rows=rows, start=5000 + 1400 * number, length=1500)
    plan = plan_for("feed", "shift", "tradable", "direction", "dependence", **series)
    whole, engine, events = Engine(plan).process(Ticks(["X"], rows)), Engine(plan), []
    for part in np.split(rows, np.unique(np.random.default_rng(1).integers(len(rows), size=40))):
        events += engine.process(Ticks(["X"], part))
        engine = reopened(engine)
    assert events == whole
    assert len({event.finding for event in whole if getattr(event, "family", "") == "feed"}) >= 5


@pytest.mark.parametrize("fault", FINDINGS)
def test_a_fault_pages_once_and_teaches_the_others_nothing(fault):
    rows = planted(fault, rows=healthy(20_000))
    last = {alert.episode: alert for _, alert in alerts_of(rows, "feed", "shift", "tradable")}
    assert [alert.family for alert in last.values() if alert.confirmed_index] == ["feed"]
    assert all(alert.began_index < 7000 for alert in last.values())

    engine = Engine(plan_for("feed", "shift", "tradable"))
    engine.process(Ticks(["X"], rows[:7100]))
    states = {each.name: each.states.rows for each in engine.groups[0].detectors}
    drift, normal = states["paper rules"]["drift_sum"].copy(), states["baseline"]["normal"].copy()
    engine.process(Ticks(["X"], rows[7100:8000]))
    assert (drift == states["paper rules"]["drift_sum"]).all()
    assert (normal == states["baseline"]["normal"]).all()


def test_one_fault_does_not_hide_another_and_is_told_again_after_it():
    rows = planted("frozen", rows=planted("rescaled", 100, length=4000), start=7000, length=500)
    assert story(rows) == [
        ("rescaled", "firing"),
        ("rescaled", "superseded"),
        ("frozen", "firing"),
        ("frozen", "faded"),
        ("rescaled", "firing"),
        ("rescaled", "faded"),
    ]
    assert len({alert.episode for _, alert in alerts_of(rows)}) == 3
    rows = planted("rescaled", 100, planted("frozen", length=1000), start=7000)
    assert [finding for finding, reason in story(rows) if reason == "firing"] == ["frozen", "rescaled"]


def test_faults_that_begin_together_are_both_told():
    rows = planted("frozen", rows=planted("rescaled", 100, length=4000), start=6010)
    assert [finding for finding, reason in story(rows) if reason == "firing"] == ["rescaled", "frozen", "rescaled"]


def test_a_scale_that_changes_again_is_told_again_and_a_crash_does_not_hide_its_repair():
    rows = planted("rescaled", 10, planted("rescaled", 100, length=3000), start=7000)
    rows["value"][8000:] *= 0.7
    assert [reason for _, reason in story(rows)] == ["firing", "superseded", "firing", "faded"]


def test_a_fault_of_many_short_streaks_becomes_normal_once():
    prices = walk(np.random.default_rng(0), 4200, sd=0.3)
    rows = rows_of(np.r_[prices[:3000], prices[3000:].repeat(100)])
    assert sum(reason == "firing" for _, reason in story(rows)) <= 3  # frozen, and repeated while that is on
    assert (story(rows)[-1][1], alerts_of(rows)[-1][0] < 60_000) == ("new_normal", True)


def test_a_confirmed_shift_waits_out_a_fault():
    rows = planted("frozen", rows=planted("smoothed", 0.7, length=4000, on_grid=False), start=8000, length=200)
    assert [alert.reason for _, alert in alerts_of(rows, "feed", "shift") if alert.family == "shift"] == [None, "faded"]


def test_a_fault_does_not_become_a_habit_by_coming_again():
    rows = healthy(40_000)
    for start in range(5000, 40_000, 5000):
        rows = planted("frozen", rows=rows, start=start, length=300)
    delays = [tick % 5000 for tick, alert in alerts_of(rows) if alert.state == "firing"]
    assert len(delays) == 7
    assert max(delays) < 70


def test_a_frozen_price_stays_firing_until_it_has_lasted_very_long():
    rows = rows_of(np.r_[walk(np.random.default_rng(0), 3000), np.full(120_000, 100.0)])
    (_, opened), (ended, closed) = alerts_of(rows)
    assert (opened.finding, closed.reason) == ("frozen", "new_normal")
    assert ended == pytest.approx(53_000, abs=2)


def test_a_symbols_own_habits_are_no_fault():
    rng = np.random.default_rng(3)
    prices = walk(rng, 30_000)
    bad_prints = prices * (1 + 0.01 * (rng.random(len(prices)) < 0.01))
    for own in (prices.repeat(2), prices[:3000].repeat(rng.geometric(0.02, 3000)), bad_prints):
        assert story(rows_of(own)) == []


@pytest.mark.parametrize("name", markets.EFFICIENT | markets.PERMANENT_MOMENTUM)
def test_efficient_markets_have_no_faults(name):
    market = (markets.EFFICIENT | markets.PERMANENT_MOMENTUM)[name](np.random.default_rng(0), 100_000)
    assert story(market.ticks().rows) == []


@pytest.mark.parametrize("factor", [0.8, 0.7, 0.6, 0.42, 1.3, 1.75])
def test_a_crash_or_a_gap_is_not_rescaled(factor):
    rows = healthy()
    rows["value"][6000:] *= factor
    rows["time"][6000:] += DAY
    assert story(rows) == []


def test_the_day_that_crude_oil_fell_by_a_third_is_no_split():
    assert monitor.scan(str(files("monitor") / "data/wti.csv"), families="feed", tests="runs").episodes.is_empty()


def test_a_split_becomes_the_new_normal():
    assert story(planted("rescaled", 0.5, healthy(20_000), length=14_000)) == [
        ("rescaled", "firing"),
        ("rescaled", "new_normal"),
    ]


def sessions(days=6):
    """From 09:00 UTC, a tick each second. The price stops at 11:00, and the ticks ten minutes later."""
    prices = walk(np.random.default_rng(4), 7200 * days).reshape(days, -1)
    times = DAY * (20_000 + np.arange(days))[:, None] + SECOND * (9 * 3600 + np.arange(7800))
    return rows_of(np.column_stack([prices, prices[:, -1:].repeat(600, axis=1)]).ravel(), times.ravel())


def test_a_feed_that_goes_on_after_the_close_hints_at_hours_and_becomes_a_habit():
    opened = [alert for _, alert in alerts_of(sessions()) if alert.state == "firing"]
    assert [alert.time[11:16] for alert in opened] == ["11:01", "11:01"]
    assert "edge of a session, and no hours are set" in opened[1].message
    assert story(sessions(), hours="09:00-11:00") == []


def test_a_freeze_in_hours_is_still_found_beside_the_daily_one():
    rows = planted("frozen", rows=sessions(), start=7800 * 5 + 3700, length=300)
    for series in ({}, {"hours": "09:00-11:00"}):
        assert alerts_of(rows, **series)[-2][1].time[11:16] == "10:02"


def test_returns_can_be_frozen_too():
    returns = np.random.default_rng(5).normal(0, 1e-3, 4000)
    returns[3000:3200] = 0
    (_, opened), _ = alerts_of(rows_of(returns), input="returns")
    assert opened.message.startswith("The returns have been 0 for")


def test_programs_that_did_not_ask_for_feed_see_none_of_it():
    rows = planted("frozen")
    events = monitor.Monitor().update_many("X", None, rows["value"])
    assert {event.family for event in events if event.type == "alert"} <= {"direction", "dependence"}
    assert "feed" in monitor.scan(rows["value"]).episodes["family"]


def test_a_real_tape_is_quiet_and_its_faults_page(shared):
    assert pages.quiet_counts("IBM trades")["pages"] == 0
    assert pages.quiet_counts("SPY trades")["feed"] == 0  # its bad prints are its normal
    for fault in FINDINGS:
        assert pages.share(pages.plantings("IBM trades", fault, on_grid=True, families=("feed",))) >= 0.8

"""The faults that `feed` finds in prices, and what it says of them."""

from functools import cache
from importlib.resources import files

import numpy as np
import polars as pl
import pytest

import monitor
from harness import desk, markets
from harness.feeds import START, new_engine, reopened
from monitor.engine import Engine
from monitor.ticks import Ticks
from monitor.ticks.times import DAY, SECOND, format_time
from monitor.tuning.faults import FAULTS, plant
from tests.detectors.twins import quotes_of, rows_of, walk

FINDINGS = [name for name, fault in FAULTS.items() if (fault.family, fault.spoils) == ("feed", "prices")]
WINDOWS = [{"size": 1000, "hop": 1000, "tests": ["runs"]}]


@cache
def plan_for(*families, **series):
    return new_engine(windows=WINDOWS, alerts={"families": families or ["feed"], "fee": 0}, series=series).plan


def alerts_of(rows, *families, **series):
    """Each with the tick that caused it."""
    outcome = Engine(plan_for(*families, **series)).run(Ticks(["X"], rows))
    events = sorted(outcome.episode_events, key=lambda each: each[:2])
    return [(each.cause, each.event) for each in events if each.event.type == "alert"]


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


@pytest.mark.parametrize(("fault", "size"), [("frozen", 0), ("replayed", 200), ("interpolated", 10)])
def test_a_fault_that_lasts_is_still_a_fault(fault, size):
    assert story(planted(fault, size, healthy(130_000), length=124_000)) == [(fault, "firing")]


def test_a_price_that_is_frozen_from_its_first_tick_is_told_once_it_has_outlasted_a_night():
    rows = rows_of(np.r_[np.full(40_000, 100.0), walk(np.random.default_rng(0), 3000)], 5 * SECOND * np.arange(43_000))
    rows["time"] += 20_004 * DAY  # a Tuesday
    assert story(rows) == [("frozen", "firing"), ("frozen", "faded")]
    assert alerts_of(rows)[0][0] == 20 * 720
    assert story(rows[: 17 * 720]) == []


def test_a_peg_does_not_page_day_after_day():
    rng, days = np.random.default_rng(0), []
    for day in range(21):
        burst = (1 + 1e-4 * rng.integers(-2, 3, 30)) if day % 2 else np.ones(30)
        days.append(np.insert(np.ones(2850), rng.integers(2850), burst))
    rows = rows_of(np.concatenate(days), 20_004 * DAY + 30 * SECOND * np.arange(21 * 2880))
    assert sum(reason == "firing" for _, reason in story(rows)) <= 2


@pytest.mark.parametrize(("level", "findings"), [(110, []), (80, []), (107.34, ["frozen"])])
def test_a_price_that_is_locked_at_its_daily_limit_is_the_market(level, findings):
    first, second = walk(np.random.default_rng(0), 5400), walk(np.random.default_rng(1), 3000)
    prices = np.r_[first - first[-1] + 100, second + np.linspace(0, level - second[-1], 3000), np.full(1000, level)]
    rows = rows_of(prices.round(2))
    rows["time"] += 1000 * SECOND  # so that the first day ends on the half hour
    rows["time"][5400:] += DAY - 5400 * SECOND
    assert [finding for finding, _ in story(rows)] == findings


@pytest.mark.parametrize(
    "flicker", [[0, 1], [0, 1, 2, 3, 4, 3, 2, 1], [0, 0, 0, 2, 2, 2], [0, 2, 1, 3, 0, 1, 3] * 9 + [2]]
)
def test_flicker_is_a_fault_only_if_it_is_large_beside_the_spread(flicker):
    mids = walk(np.random.default_rng(0), 8000)
    mids[5000:7000] = mids[4999] + 0.01 * np.resize(flicker, 2000)
    assert story(quotes_of(mids, spread=0.3)) == []
    assert len(flicker) == 2 or story(quotes_of(mids, spread=0.02))


def test_a_sweep_of_the_book_is_over_too_soon_to_be_a_fault():
    rows = planted("interpolated", 20, on_grid=False, length=700)
    assert story(rows)
    rows["time"][6000:] -= SECOND * np.minimum(np.arange(6000), 700)
    assert story(rows) == []


@pytest.mark.parametrize("length", [5, 20, 30])
def test_a_short_change_of_units_is_told_as_such(length):
    (_, opened), (_, closed) = alerts_of(planted("rescaled", 100, length=length))
    assert ("multiplied by 100" in opened.message, "a change of units and no split" in closed.message) == (True, True)


def test_a_ratio_means_nothing_where_the_price_is_a_few_ticks_or_the_bid_a_stub():
    cents = np.random.default_rng(0).integers(-1, 2, 4000) * (np.arange(4000) % 20 == 0)
    option = rows_of(np.repeat([0.30, 0.15], 2000) + 0.01 * cents)
    option["time"][2000:] += DAY
    stub = quotes_of(walk(np.random.default_rng(0), 4000))
    stub["bid"][3000:3030] = 0.01
    assert "rescaled" not in dict(story(option) + story(stub))


def daily(prices):
    return rows_of(prices, DAY * np.arange(len(prices)))


def test_a_spike_that_fades_is_no_change_of_scale_and_a_three_for_two_split_is_one():
    logs = np.random.default_rng(0).normal(0, 0.012, 600)
    spikes = np.zeros(600)
    spikes[300:345] = np.tile(np.linspace(np.log(2.5), 0, 15), 3)
    assert story(daily(np.exp(logs + spikes))) == []
    for factor, findings in ((2 / 3, ["rescaled"] * 2), (3 / 4, [])):
        closes = 90 * np.exp(1.6 * logs.cumsum()) * np.where(np.arange(600) < 400, 1, factor)
        assert [finding for finding, _ in story(daily(closes))] == findings


def test_no_event_depends_on_a_symbols_name():
    prices = walk(np.random.default_rng(0), 3000, sd=0.004)
    one, other = (monitor.scan(pl.DataFrame({name: prices})).results.drop("symbol") for name in ("BTC", "BTCUSDT"))
    assert one.equals(other)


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
    assert "rescaled" not in dict(story(rows))


def test_the_day_that_crude_oil_fell_by_a_third_is_no_split():
    assert monitor.scan(str(files("monitor") / "data/wti.csv"), families="feed", tests="runs").episodes.is_empty()


def test_a_split_becomes_the_new_normal():
    assert story(planted("rescaled", 0.5, healthy(20_000), length=14_000)) == [
        ("rescaled", "firing"),
        ("rescaled", "new_normal"),
    ]


def test_returns_can_be_frozen_too():
    returns = np.random.default_rng(5).normal(0, 1e-3, 4000)
    returns[3000:3200] = 0
    (_, opened), _ = alerts_of(rows_of(returns), input="returns")
    assert opened.message.startswith("The returns have been 0 for")


def test_a_family_that_is_turned_back_on_judges_the_present():
    rows = healthy()
    rows["value"] *= np.interp(np.arange(len(rows)), [3000, 9000], [1, 2])
    engine = Engine(plan_for("feed"))
    engine.process(Ticks(["X"], rows[:3000]))
    engine = reopened(engine, Engine(plan_for("dependence")))
    engine.process(Ticks(["X"], rows[3000:9000]))
    events = reopened(engine, Engine(plan_for("feed"))).process(Ticks(["X"], rows[9000:]))
    assert [event for event in events if getattr(event, "family", "") == "feed"] == []


def test_a_real_tape_is_quiet_and_its_faults_page(shared):
    assert desk.clean_counts("IBM trades") == {"days": 3}
    assert desk.episodes_of(*desk.symbols_of("SPY trades"), ("feed",)) == []  # its bad prints are its normal
    for fault in FINDINGS:
        assert np.mean([each.finding == fault for each in desk.planted_in_prices("IBM trades", fault, True)]) >= 0.8

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from monitor import evaluate
from monitor.config.series import Series
from monitor.jit.tables import Stores
from monitor.series import ReturnSeries, end_marks
from monitor.series.drop_counts import report_drops
from monitor.stats.keys import sort_keys
from monitor.stats.processes import autoregress, garch
from monitor.ticks import IS_RETURN, RETAINED, STAMPED, tick_rows
from monitor.ticks.drops import DropStats
from monitor.ticks.times import DAY, SECOND

YEAR = 365 * 86_400


def run(prices, times=None, seqs=-1, flags=0, finish=True, **settings):
    """Returns, their keys and times in seconds, and the losses."""
    rows = tick_rows(len(prices))
    rows["value"], rows["seq"], rows["flags"] = prices, seqs, flags
    rows["time"] = np.rint(np.array(range(len(prices)) if times is None else times) * 1000).astype(int) * (
        SECOND // 1000
    )
    stores, losses, slots = Stores(), DropStats(), np.arange(1)
    series = ReturnSeries(stores, Series(**settings))
    stores.reserve(1)
    new = series.push(np.concatenate([rows, end_marks(slots[:finish])]))
    report_drops(series.drop_counts, ["X"], losses)
    return new["value"], new["key"], (new["time"] / SECOND).tolist(), losses


def kept(times, **options):
    """Which ticks get through, by position, and why the others do not."""
    values, _, _, losses = run(np.arange(len(times)), times, input="returns", **options)
    return values.astype(int).tolist(), dict(losses.dropped)


def test_transforms_match_pandas():
    p = pd.Series(100 + np.random.default_rng(0).standard_normal(60).cumsum())
    expected = {
        "log": np.log(p).diff(),
        "pct": p.pct_change(),
        "diff": p.diff(),
        "mmpc": p / p.rolling(10).mean().shift(11) - 1,
    }
    for transform, returns in expected.items():
        np.testing.assert_allclose(run(p, transform=transform)[0], returns.dropna(), rtol=1e-9)


def test_bad_prices_are_counted_and_bridged():
    values, _, _, losses = run([100, np.nan, np.inf, 0, -5, 1e300, 1e-300, 110])
    assert values == pytest.approx([np.log(1.1)])
    assert losses.dropped == Counter(not_finite=2, non_positive=2, out_of_range=2)
    assert run([1, 0, -5], transform="diff")[0].tolist() == [-1, -5]


def test_late_ticks_are_dropped_and_trades_at_one_time_are_kept():
    assert kept([1, 2, 2, 2, 1.5, 3]) == ([0, 1, 2, 3, 5], {"late": 1})


def test_seq_finds_repeats_gaps_and_restarts():
    values, _, _, losses = run([1, 2, 3, 2, 3, 4, 5, 6], [1, 2, 3, 2, 3, 3, 4, 5], [1, 2, 3, 2, 3, 4, 1, 2], IS_RETURN)
    assert (values.tolist(), losses.dropped) == ([1, 2, 3, 4, 5, 6], {"duplicate": 2})
    assert run(np.ones(6), seqs=[1, 2, 3, 4, 8, 9])[3].never_arrived == 3
    assert run(np.ones(6), [1, 2, 3, 4, 3, 5], seqs=[1, 2, 3, 4, 5, 6])[3].never_arrived == 0
    assert run(np.ones(6), seqs=[10, 20, 21, 35, 50, 70])[3].never_arrived == 0
    assert kept([1, 2, 3, 4], seqs=[1, 2, 1, 3], flags=STAMPED) == ([0, 1, 3], {"duplicate": 1})


def test_a_retained_tick_counts_only_for_a_new_symbol():
    assert kept([1, 2, 3], flags=[RETAINED, 0, RETAINED]) == ([0, 1], {"retained": 1})


def test_reordering_is_bounded_by_its_allowance():
    assert kept([1, 3, 2, 4, 9, 6, 8], reorder="2s") == ([0, 2, 1, 3, 6, 4], {"late": 1})
    assert kept([1, 3, 2, 4], reorder="2s", finish=False)[0] == [0, 2]
    values, _, _, losses = run([2, 1, 2, 3], [1, 1, 1, 5], [2, 1, 2, 3], IS_RETURN, reorder="1s")
    assert (values.tolist(), losses.dropped) == ([1, 2, 3], {"duplicate": 1})


@pytest.mark.parametrize("ahead", [3600, 86_400, 70 * YEAR])
@pytest.mark.parametrize("reorder", [0, 2])
def test_one_far_future_time_costs_one_tick(ahead, reorder):
    assert kept([1, 2, 3, ahead, 4, 5, 6], reorder=reorder) == ([0, 1, 2, 4, 5, 6], {"future": 1})


@pytest.mark.parametrize("start", [[70 * YEAR], [1, 86_400], [1, 2, 3, 800], [1, 2, 3, YEAR, YEAR + 1, YEAR + 2]])
def test_a_leap_that_got_through_is_undone(start):
    through, dropped = kept([*start, *range(4, 20)])
    assert dropped == {"late": 2}
    assert through[-14:] == list(range(len(start) + 2, len(start) + 16))


def test_a_clock_that_was_wrong_for_long_is_undone_too():
    assert kept([1, 2, 3, *range(3604, 3754), *range(154, 1000)])[1] == {"late": 99}
    assert kept([1, 2, 3, *range(60_000, 60_020), 4, 5, 6, 60_020])[1] == {"late": 3}


def test_real_pauses_lose_nothing():
    times = [1, 2, 3, 60_000, 60_001, 3 * YEAR, 9 * YEAR, 9 * YEAR, 30 * YEAR]
    assert kept(times) == (list(range(9)), {})


def test_old_ticks_sent_again_do_not_turn_the_clock_back():
    times = [1, 2, 3, 60_000, 60_001, 60_002]
    assert kept([*times, 1, 2, 3, 3, 3, 60_003])[1] == {"late": 5}


def test_bars_match_pandas_and_skip_empty_ones():
    rng = np.random.default_rng(1)
    times, prices = rng.exponential(4, 300).cumsum().round(3), 100 + rng.standard_normal(300)
    bars = pd.Series(prices, pd.to_datetime(times, unit="s").round("ms")).resample("5s", label="right").last().dropna()
    values, _, ends, _ = run(prices, times, bar="5s", transform="diff")
    np.testing.assert_allclose(values, bars.diff().dropna())
    assert ends == [end.timestamp() for end in bars.index[1:]]
    assert run([1, 2, 4, 8], [0, 1, 5, 6], flags=IS_RETURN, bar="5s")[0].tolist() == [3, 12]


def test_gaps_and_unchanged_prices_can_be_left_out():
    values, _, _, losses = run(
        [1, 2, 2, 10, 13], [0, 60, 120, 181, 182], transform="diff", max_gap="1m", drop_unchanged=True
    )
    assert (values.tolist(), losses.dropped) == ([1, 3], Counter(gap=1, unchanged=1))


@pytest.mark.parametrize("bar", [0, "1d"])
def test_only_complete_weeks_are_kept(bar):
    days = pd.bdate_range("2024-01-03", "2024-01-30").drop(pd.Timestamp("2024-01-15"))
    values, _, _, losses = run(
        days.day, days.as_unit("ns").asi8 // DAY * 86_400, input="returns", complete_weeks=True, bar=bar
    )
    assert values.tolist() == [8, 9, 10, 11, 12, 22, 23, 24, 25, 26]
    assert losses.dropped == Counter(incomplete_week=len(days) - 10)


def test_returns_equal_but_for_rounding_are_ties():
    cents = np.diff(np.arange(100, 3100) / 100)
    assert len(set(cents)) > 1
    np.testing.assert_array_equal(
        sort_keys(cents, np.zeros(len(cents)), 1, 0), sort_keys(cents.round(2), np.zeros(len(cents)), 1, 0)
    )
    assert evaluate(cents, "runs").status == "constant"
    assert run([(1.1 + 1.3) / 2, (1.15 + 1.25) / 2 + 2e-16])[0].tolist() == [0]


@pytest.mark.parametrize("tick", [0.01, 0.25, 1 / 32, 100.0, 0.01 / 3.7])
def test_the_tick_size_is_inferred_and_survives_odd_trades(tick):
    prices = tick * (5000 + np.random.default_rng(2).integers(-3, 4, 2000).cumsum())
    prices[500::100] += 0.37 * tick
    values, keys, _, _ = run(prices, transform="diff")
    spread = np.abs(keys - values)[100:][values[100:] != 0] / tick
    assert spread.max() <= 0.5
    assert spread.mean() == pytest.approx(0.25, abs=0.02)


def test_continuous_prices_are_not_dithered():
    values, keys, _, _ = run(100 + np.random.default_rng(3).standard_normal(5000).cumsum() / 10)
    np.testing.assert_allclose(keys, values, rtol=1e-7)


@pytest.mark.parametrize("kind", ["ewma", "arma", "arma-ewma"])
def test_filters_use_only_the_past_and_remove_what_they_model(kind):
    shocks = np.random.default_rng(4).standard_normal(8000)
    x = 1e-4 * autoregress(
        garch(shocks, 0.06, 0.93, 0.0) if "ewma" in kind else shocks, 0.4 * ("arma" in kind), 0, 8000
    )
    residuals = run(x, input="returns", filter=kind)[0]
    np.testing.assert_array_equal(run(x[:500], input="returns", filter=kind)[0], residuals[:480])
    for spec in ["ljung_box(squared=True)"] * ("ewma" in kind) + ["ljung_box"] * ("arma" in kind):
        assert evaluate(x[-4000:], spec, "asymptotic").pvalue < 1e-10
        assert evaluate(residuals[-4000:], spec, "asymptotic").pvalue > 0.001


@pytest.mark.parametrize("kind", ["arma", "arma-ewma"])
def test_a_filter_does_not_rank_a_majority_of_zeros_by_the_past(kind):
    rng = np.random.default_rng(5)
    prices = (49 + (rng.choice([-0.01, -0.005, 0.005, 0.01], 3000) * (rng.random(3000) < 0.03)).cumsum()).round(3)
    values, keys, _, _ = run(prices, filter=kind)
    assert np.mean(values == 0) > 0.95
    assert evaluate(keys, "qs").pvalue > 0.001

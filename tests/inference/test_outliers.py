"""A few prints cannot decide a verdict, and what a market really did is not set aside."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import monitor
from monitor.inference.outliers import find_outliers
from monitor.stats.processes import autoregress, garch

N = 3000
NOISE = np.random.default_rng(0).standard_normal(N)


def spoiled(x, prints):
    """The returns of a price of which some prints are off by so much."""
    prices = np.r_[0, x].cumsum()
    prices[list(prints)] += list(prints.values())
    return np.diff(prices)


@pytest.mark.parametrize(
    ("prints", "aside"),
    [
        ({N: -4600}, [N - 1]),
        ({0: 25}, [0]),
        ({1500: 15}, [1499, 1500]),
        ({1500: 40, 1501: 40, 1502: 40}, [1499, 1502]),
        ({1500: 90, 1501: -60}, [1499, 1500, 1501]),
        ({700: 4600, 1500: 20}, [699, 700, 1499, 1500]),
        (dict.fromkeys(range(2000, N + 1), -700), [1999]),
        (dict.fromkeys(range(2000, N + 1), -20), []),
    ],
    ids=["last", "first", "small", "three alike", "two unlike", "one hides another", "a split", "news"],
)
def test_which_returns_are_set_aside(prints, aside):
    assert np.flatnonzero(find_outliers(spoiled(NOISE, prints)[None])).tolist() == aside


def test_heavy_tails_turbulence_and_rare_ticks_are_no_outliers():
    rng = np.random.default_rng(1)
    turbulent = np.array([garch(rng.standard_t(6, N) / 1.5**0.5, 0.1, 0.89, 0.0) for _ in range(200)])
    bouncing = np.diff(rng.random((200, N)) < 0.01).astype(float)
    for x in (rng.standard_t(4, (200, N)), turbulent, bouncing, bouncing + 1e-16 * turbulent[:, 1:]):
        assert find_outliers(x).any(axis=1).mean() <= 0.02


@pytest.mark.parametrize("n", [200, 1000, 5000])
def test_heavy_tailed_samples_are_hardly_ever_touched(n):
    rng = np.random.default_rng(n)
    t3, t4 = rng.standard_t(3, (4000, n)), rng.standard_t(4, (1000, n))
    for x in (t3, t4, np.array([garch(each / 2**0.5, 0.1, 0.88, 0.0) for each in t4])):
        assert find_outliers(x).any(axis=1).mean() <= 0.005


@pytest.mark.parametrize("prints", [{100: 20}, {0: 20}, {500: -20}])
def test_a_print_that_is_20_deviations_off_is_set_aside(prints):
    samples = np.array([spoiled(x, prints) for x in np.random.default_rng(3).standard_normal((300, 500))])
    assert find_outliers(samples).any(axis=1).mean() >= 0.97


@pytest.mark.parametrize(("count", "size"), [(6, 8), (10, 9), (25, 4600), (100, 50)])
def test_recurring_prints_make_no_reversal(count, size):
    prints = dict.fromkeys(np.linspace(50, 1950, count).astype(int), size)
    samples = np.array([spoiled(x, prints) for x in np.random.default_rng(4).standard_normal((100, 2000))])
    kept = [x[~is_aside] for x, is_aside in zip(samples, find_outliers(samples), strict=True)]
    assert np.median([x[1:] @ x[:-1] / (x @ x) for x in kept]) > -1 / 2000**0.5


@pytest.mark.parametrize("phi", [0, 0.2])
def test_a_bad_print_neither_makes_an_effect_nor_hides_one(phi):
    x = autoregress(NOISE, phi, 0, N)
    with pytest.warns(UserWarning, match="set aside 2 of 3,000 returns as outliers, at position 999, position 1000"):
        found = monitor.evaluate(spoiled(x, {1000: 500}), "ljung_box", "asymptotic")
    assert (found.n, found.set_aside, found.pvalue < 0.01) == (N - 2, 2, phi > 0)
    assert found.effect == pytest.approx(monitor.evaluate(x, "ljung_box", "asymptotic").effect, abs=0.003)
    assert monitor.evaluate(spoiled(x, {1000: 500}), "ljung_box", "asymptotic", keep_outliers=True).effect < -0.49


@pytest.mark.filterwarnings("ignore:.*set aside")
def test_a_break_is_placed_among_all_the_returns():
    x = spoiled(NOISE + 3 * (np.arange(N) >= 2000), {500: 900})
    found = monitor.evaluate_many(x / 1000, "cusum", "asymptotic", input="returns")
    assert monitor.evaluate(x, "cusum", "asymptotic").break_index == found["break_index"][0] == 2000


def test_the_command_line_says_what_it_set_aside(cli, tmp_path):
    prices = 100 * np.exp(NOISE.cumsum() / 1000) / np.r_[np.ones(N - 1), 100]
    pd.DataFrame({"price": prices}, pd.date_range("2024-01-01", periods=N, freq="D", name="date")).to_csv(
        tmp_path / "x.csv"
    )
    result = cli("test", tmp_path / "x.csv", "--null=asymptotic")
    assert "It set aside 1 of 2,999 returns as outliers, at 2032-03-18." in result.out
    assert "Is direction predictable? No evidence" in result.out
    assert "--keep-outliers" in result.err
    assert "set aside" in cli("test", tmp_path / "x.csv", "--format", "table", "--test", "ljung_box").out
    assert cli("test", tmp_path / "x.csv", "--test", "runs", "--json", "--keep-outliers").json[0]["set_aside"] == 0


@pytest.mark.filterwarnings("ignore:.*set aside")
@pytest.mark.parametrize("bar", [0, "5m"])
def test_a_few_prints_outside_the_busy_hours_decide_nothing(bar):
    rng, days = np.random.default_rng(2), pd.bdate_range("2024-03-04", periods=10, tz="America/New_York")
    seconds = np.r_[np.arange(0, 23_400, 10), np.arange(23_400, 36_000, 300)]  # daylight saving starts half way
    times = (days + pd.Timedelta("9h30m")).repeat(len(seconds)) + pd.to_timedelta(np.tile(seconds, 10), "s")
    noise = rng.normal(0, 2e-3, len(times)) * np.tile(seconds >= 23_400, 10)
    prices = pd.Series(100 * np.exp(rng.normal(0, 1e-4, len(times)).cumsum() + noise), times.tz_convert("UTC"))
    with pytest.warns(UserWarning, match="outside the busy hours"):
        found = monitor.evaluate_many(prices, "ljung_box", bar=bar).iloc[0]
    assert found.effect_low < 0 < found.effect_high
    assert 400 <= found.set_aside <= 440
    assert monitor.evaluate_many(prices, "ljung_box", bar=bar, keep_outliers=True).effect[0] < -0.3
    assert monitor.evaluate_many(prices, "ljung_box", bar=bar, by="hour").set_index("period").effect["22"] < -0.3


def test_ibm_is_not_predictable_from_its_prints_after_the_close(shared):
    with pytest.warns(UserWarning, match="outside the busy hours"):
        found = monitor.evaluate_many(shared / "intraday/ibm_trades.parquet", bar="5m")
    assert found["verdict_direction"][0] == "no"
    assert abs(found.filter(pl.col("test") == "ljung_box(h=5)")["effect"][0]) < 0.1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*set aside")
def test_the_indian_stocks_rank_alike_with_and_without_their_hours(shared):
    hours = {"hours": "Mon-Fri 09:15-15:30", "timezone": "Asia/Kolkata"}
    tape = shared / "desk/nse_20_symbols.parquet"
    ranks = [
        monitor.evaluate_many(tape, "lo_mackinlay(k=5)", bar="5m", **each)["effect"].rank() for each in ({}, hours)
    ]
    assert np.corrcoef(ranks)[0, 1] >= 0.9

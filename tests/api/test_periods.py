"""When, and by how much: pooled hours and weekdays, a split, rolling effects and their figure."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import monitor
from harness.intervals import differences, split_samples
from monitor.inference.nulls import IN_A_WINDOW
from monitor.inference.whole_sample import BATTERY, evaluate_samples
from monitor.stats import TESTS
from monitor.stats.days import Days
from monitor.stats.processes import autoregress
from monitor.stats.samples import Samples
from monitor.stats.spec import parse_spec

ZONE = "America/New_York"
POOLING = [
    *(name for name in TESTS if name not in ("qs", "bai", "cusum", "fluctuation") and parse_spec(name).test.span),
    *("qs(2,3)", "qs(2,3,overlap=False)", "gr(p=0.3)", "lo_mackinlay(k=3,robust=False)", 'wright("s1")'),
    "cusum(lags=1)",
]


def trading_days(returns):
    """From a row for each day, of returns that end each minute from 09:00."""
    days, minutes = pd.bdate_range("2024-01-01", periods=len(returns), tz=ZONE), np.arange(returns.shape[1])
    times = days.repeat(len(minutes)) + pd.to_timedelta(np.tile(540 + minutes, len(days)), "min")
    return pd.Series(returns.ravel() / 1000, times, name="return")


def test_the_hour_with_the_effect_shows_it_and_the_others_do_not():
    noise = np.random.default_rng(0).standard_normal((100, 180))
    returns = trading_days(np.array([autoregress(day, 0.2, 0, 60) for day in noise]))
    found = monitor.evaluate_many(returns, "ljung_box", by="hour")
    assert (found.period.tolist(), found.n.tolist()) == (["09", "10", "11"], [6000] * 3)
    assert ((found.effect_low < [0.2, 0, 0]) & (found.effect_high > [0.2, 0, 0])).all()
    assert found.pvalue[0] < 1e-20


def test_the_usual_tests_and_the_verdict_pool_weekdays():
    noise = np.random.default_rng(1).standard_normal((25, 100))
    noise[2::5] = [autoregress(day, 0.5, 0, 100) for day in noise[2::5]]
    found = monitor.evaluate_many(trading_days(noise), by="weekday")
    assert set(found.status) == {"ok"}
    first = found[:: len(BATTERY)]
    assert first.period.tolist() == ["Mon", "Tue", "Wed", "Thu", "Fri"]
    assert (first.verdict_direction == "yes").tolist() == [False, False, True, False, False]


def test_what_cannot_keep_within_days_gets_a_status():
    returns = trading_days(np.random.default_rng(2).standard_normal((200, 4)))
    statuses = monitor.evaluate_many(returns, ["ljung_box(h=3)", "ljung_box(h=4)", "hurst"], by="hour").status
    assert statuses.str[:20].tolist() == ["ok", "too short: needs 5 r", "undefined: it cannot"]


@pytest.mark.parametrize("by", ["hour", "weekday"])
def test_pooling_daily_data_says_that_it_needs_intraday_data(by):
    with pytest.warns(UserWarning, match=f"pooling by {by} needs intraday data"):
        monitor.evaluate_many(trading_days(np.random.default_rng(2).standard_normal((200, 1))), "ljung_box", by=by)


@pytest.mark.parametrize("text", [text for text in POOLING if not text.startswith(("wald", "cusum"))])
def test_nothing_reaches_from_one_day_to_the_next(text):
    """So the order of the days cannot matter. Ratios weigh the sample's two ends less, so those stay."""
    rng, test = np.random.default_rng(3), parse_spec(text).test
    days = [rng.standard_normal(length) for length in rng.integers(12, 40, 12)]
    found = []
    for order in (days, [days[0], *days[-2:0:-1], days[-1]]):
        sample = Samples.one(np.concatenate(order), days=Days(list(map(len, order))))
        found.append([test.statistics(sample)[0], *(test.effects(sample).estimates if test.effect_name else ())])
    assert found[0] == pytest.approx(found[1], rel=1e-9)


@pytest.mark.parametrize("text", POOLING)
def test_pooled_tests_keep_their_size_though_each_day_starts_as_the_last_ended(text):
    x = np.random.default_rng(4).standard_normal((200, 20, 15))
    x[:, 1:, 0] = x[:, :-1, -1]
    x = x.reshape(200, -1)
    effort = IN_A_WINDOW._replace(most_draws=39, enough_shuffles=3, enough_reflections=3)
    found = evaluate_samples(Samples(x, x, [0] * len(x), days=Days([15] * 20)), parse_spec(text), "quick", effort)
    assert np.mean([each.evaluation.pvalue <= 0.05 for each in found]) <= 0.05 + 3.3 * np.sqrt(0.05 * 0.95 / len(x))


def test_pooled_runs_are_measured_against_runs_that_days_cut_short():
    x, days = np.random.default_rng(5).standard_normal((50, 6000)), Days([6] * 1000)
    whole, pooled = (parse_spec("gr").test.statistics(Samples(x, x, [0] * 50, days=each)) for each in (None, days))
    assert pooled.mean() == pytest.approx(whole.mean(), rel=0.3)


def test_days_and_weeks_are_trading_days():
    times = pd.date_range("2024-01-07 17:05", "2024-01-12 17:00", freq="5min", tz=ZONE)
    returns = pd.Series(np.random.default_rng(6).normal(0, 1e-4, len(times)), times, name="return")
    found = {
        by: monitor.evaluate_many(returns, "ljung_box", by=by, timezone=ZONE, hours="Sun 17:00-Fri 17:00")
        for by in ("week", "day", "weekday")
    }
    assert (found["week"].period.tolist(), found["week"].n.tolist()) == (["2024-W02"], [len(times)])
    assert found["day"].period.tolist() == [f"2024-01-{day:02}" for day in range(8, 13)]
    assert found["weekday"].n.tolist() == found["day"].n.tolist() == [287, 288, 288, 288, 289]


@pytest.mark.slow
def test_the_difference_keeps_its_size_and_finds_a_change(request):
    request.addfinalizer(split_samples.cache_clear)
    for text in ("ljung_box", "lo_mackinlay(k=2)", "chow_denning"):
        assert 0.03 <= np.mean(differences(text, 0, 1500) <= 0.05) <= 0.07, text
    assert np.mean(differences("ljung_box", 0.15, 500) <= 0.05) >= 0.8


def test_a_split_gives_each_side_and_their_difference(cli, tmp_path):
    x = autoregress(np.random.default_rng(8).standard_normal(2000), 0.3, 1200, 2000) / 1000
    returns = pd.Series(x, pd.date_range("2024-01-01", periods=2000, freq="min", tz=ZONE, name="time"), name="return")
    found = monitor.evaluate_many(returns, ["ljung_box", "runs"], split="2024-01-01 20:00")
    before, after, change = found[::2].itertuples()
    assert [(each.period, each.n) for each in (before, after, change)] == [
        ("before", 1200),
        ("after", 800),
        ("difference", 2000),
    ]
    assert change.effect_low < change.effect == after.effect - before.effect < change.effect_high
    assert change.pvalue < 1e-6
    assert "no effect to compare" in found.status.iloc[-1]
    assert monitor.evaluate_many(returns, ["ljung_box", "runs"], split=returns.index[1200]).equals(found)
    returns.to_csv(tape := tmp_path / "x.csv")
    out = cli("test", tape, "--split", "2024-01-02T01:00Z", "--null=asymptotic", "--plot", tmp_path / "x.png").out
    assert out.index("before") < out.index("after") < out.index("difference") < out.index("<0.001")
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")
    for wrong in ({"split": "soon"}, {"split": "2024", "by": "day"}):
        with pytest.raises(monitor.ConfigError, match="split"):
            monitor.evaluate_many(returns, "runs", **wrong)


@pytest.mark.filterwarnings("ignore:set aside")
def test_rolling_effects_equal_those_of_the_same_window_alone():
    x = autoregress(np.random.default_rng(9).standard_normal(700), 0.2, 0, 700) / 1000
    x[[400, 401]] += 0.5, -0.5
    tests = ["ljung_box", "lo_mackinlay(k=5)", 'chow_denning(scores="normal")', "runs"]
    found = monitor.scan(x, input="returns", window=200, hop=100, tests=tests, null="asymptotic", no_alerts=True)
    assert found.results["effect"].count() > 15
    for row in found.results.filter(status="ok").iter_rows(named=True):
        alone = monitor.evaluate(x[row["index"] - 200 : row["index"]], row["test"], "asymptotic").to_dict()
        fields = "effect", "effect_low", "effect_high"
        assert [row[name] for name in fields] == pytest.approx([alone[name] for name in fields])
    titles = [axes.get_title("left") for axes in found.plot("series").axes]
    assert "VR(5) - 1 of the last 200 returns, with its 95% interval" in titles


@pytest.mark.parametrize("symbols", [1, 3, 12])
@pytest.mark.parametrize(("settings", "ticks"), [({"bars": ["10m", "2m"]}, ["2m", "10m"]), ({}, None)])
def test_the_figure_draws_every_effect_with_its_interval(symbols, settings, ticks):
    walks = np.exp(np.random.default_rng(10).normal(0, 1e-3, (600, symbols)).cumsum(axis=0))
    prices = pd.DataFrame(walks, pd.date_range("2024-01-01", periods=600, freq="min")).add_prefix("_$^$")
    table = monitor.evaluate_many(prices, ["ljung_box", "runs"], "asymptotic", **settings)
    (axes,) = (figure := monitor.plot_effects(table)).axes
    figure.canvas.draw()
    ends = np.concatenate([bars.get_segments() for bars in axes.collections])[..., int(bool(ticks))]
    assert np.sort(ends, axis=0) == pytest.approx(np.sort(table[["effect_low", "effect_high"]].dropna(), axis=0))
    assert not ticks or [label.get_text() for label in axes.get_xticklabels()] == ticks
    pyplot.close(figure)
    with pytest.raises(monitor.InputError, match="no effects"):
        monitor.plot_effects(table[table.test == "runs"])

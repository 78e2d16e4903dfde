import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch.unitroot import VarianceRatio
from statsmodels.stats.multitest import multipletests
from statsmodels.tsa.stattools import acf

import monitor
from monitor.inference.whole_sample import BATTERY
from monitor.stats.processes import autoregress, garch

N = 600
MINUTES = pd.date_range("2023-12-31 20:00", periods=N + 1, freq="min")
NOISE = np.random.default_rng(0).standard_normal((3, N))
RETURNS = {"UP": autoregress(NOISE[0], 0.4, 0, N), "DOWN": autoregress(NOISE[1], -0.3, 0, N), "FAIR": NOISE[2]}
PRICES = pd.DataFrame({name: 100 * np.exp(np.r_[0, x].cumsum() / 1000) for name, x in RETURNS.items()}, MINUTES)


def test_effects_agree_with_arch_and_statsmodels():
    found = monitor.evaluate_many(PRICES, ["lo_mackinlay(k=5)", "ljung_box", "chow_denning(k=[7,2])", "runs"])
    assert list(found.symbol) == [name for name in RETURNS for _ in range(4)]
    for name, own in found.groupby("symbol"):
        ratio, longest = (VarianceRatio(np.log(PRICES[name]), k) for k in (5, 7))
        assert own.iloc[0][["statistic", "pvalue"]].tolist() == pytest.approx([ratio.stat, ratio.pvalue], abs=1e-8)
        expected = [ratio.vr - 1, acf(RETURNS[name])[1], longest.vr - 1, np.nan]
        assert own.effect.tolist() == pytest.approx(expected, nan_ok=True)
        assert own.holm_pvalue.tolist() == pytest.approx(multipletests(own.pvalue, method="holm")[1])


def test_the_usual_tests_come_with_the_verdict():
    frame = PRICES.assign(WILD=np.exp(np.r_[0, garch(NOISE[2], 0.3, 0.65, 0.0)].cumsum() / 1000))
    found = monitor.evaluate_many(frame)
    assert len(found) == 4 * len(BATTERY)
    verdicts = (found.groupby("symbol").first().filter(like="verdict") == "yes").T.to_dict("list")
    assert verdicts == {"UP": [1, 0, 0], "DOWN": [1, 0, 0], "FAIR": [0, 0, 0], "WILD": [0, 1, 0]}


@pytest.mark.parametrize("null", ["exact", "quick", "asymptotic"])
def test_it_equals_the_command_line_and_each_symbol_alone(cli, tmp_path, null):
    PRICES[:200].rename_axis("time").to_csv(tape := tmp_path / "wide.csv")
    tests, bars = ["durbin_watson", "runs"], ["0", "5m"]
    found = monitor.evaluate_many(tape, tests, null, bars)
    printed = cli("test", tape, "--null", null, "--bars", "0,5m", "--format", "csv", *(f"--test={t}" for t in tests))
    assert pl.read_csv(printed.out.encode(), schema=found.schema).equals(found)
    assert monitor.evaluate_many(tape, tests, null, bars, symbol="DOWN").equals(found.filter(symbol="DOWN"))


def test_each_bar_is_as_if_it_were_the_only_one():
    found = monitor.evaluate_many(PRICES, "ljung_box", bars=["2m", pd.Timedelta("10min")])
    assert found.bar.tolist() == ["2m", "10m"] * 3
    for bar, own in found.groupby("bar"):
        alone = monitor.evaluate_many(PRICES, "ljung_box", bar=bar)
        pd.testing.assert_frame_equal(own.drop(columns="bar").reset_index(drop=True), alone)


@pytest.mark.parametrize(
    ("by", "periods"),
    [
        ("year", ["2023", "2024"]),
        ("quarter", ["2023Q4", "2024Q1"]),
        ("month", ["2023-12", "2024-01"]),
        ("week", ["2023-W52", "2024-W01"]),
        ("day", ["2023-12-31", "2024-01-01"]),
    ],
)
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_periods_follow_the_frames_clock(by, periods, zone):
    found = monitor.evaluate_many(PRICES.UP.tz_localize(zone), "ljung_box", by=by)
    assert (found.period.tolist(), found.n.tolist()) == (periods, [239, 361])
    assert found.effect.tolist() == pytest.approx([acf(x)[1] for x in np.split(RETURNS["UP"], [239])])


@pytest.mark.parametrize("zone", ["+09:00", "dateutil/Asia/Tokyo"])
def test_periods_of_a_zone_with_no_name_need_one_to_be_given(zone):
    prices = PRICES.UP.tz_localize(zone)
    with pytest.warns(UserWarning, match="cut in UTC; give timezone"):
        assert monitor.evaluate_many(prices, "runs", by="day").n.tolist() == [N]
    assert monitor.evaluate_many(prices, "runs", by="day", timezone="Asia/Tokyo").n.tolist() == [239, 361]


def test_a_bar_that_ends_at_midnight_belongs_to_the_day_before():
    assert monitor.evaluate_many(PRICES.UP, "runs", by="day", bars="5m").n.tolist() == [47, 73]


@pytest.mark.parametrize("more", [{}, {"residuals": "arma-garch"}, {"by": "year"}, {"bars": ["1m"]}], ids=str)
@pytest.mark.filterwarnings("ignore:.*dropped as missing")
def test_a_poor_symbol_gets_a_status_and_stops_no_other(more):
    frame = PRICES.assign(STILL=5.0, FEW=PRICES.UP[-8:], ONE=PRICES.UP[:1], NONE=np.nan)
    found = monitor.evaluate_many(frame, null="asymptotic", **more)
    statuses = found.assign(status=found.status.str.partition(":")[0]).groupby("symbol").status.agg(set).to_dict()
    poor = {"STILL": {"constant"}} | {name: {"too short"} for name in ("FEW", "ONE", "NONE")}
    assert statuses == {name: {"ok"} for name in RETURNS} | poor
    assert (found.pvalue.isna() == found.symbol.isin(poor)).all()
    assert set(found[found.symbol.isin(poor)].verdict_direction) == {"unknown"}


def test_the_answer_joins_to_the_callers_own_kind_of_frame():
    x = NOISE[0] + 30 * (np.arange(N) >= 200)
    frame = pl.DataFrame({"time": MINUTES[1:].to_numpy(), "permno": 10107, "return": x / 1000})
    found = monitor.evaluate_many(frame, ["cusum", "runs"], "asymptotic")
    assert found.select("symbol", "break_index", "break_time").rows() == [
        (10107, 200, MINUTES[201]),
        (10107, None, None),
    ]
    found = monitor.evaluate_many(pd.Series(x / 1000, name="return"), ["cusum", "runs"], "asymptotic")
    assert found.break_index.tolist() == [200, pd.NA]


def test_groups_have_their_own_settings():
    config = {"groups": [{"name": "slow", "symbols": ["D*"], "series": {"bar": "10m"}}]}
    assert monitor.evaluate_many(PRICES, "runs", config=config).n.tolist() == [600, 60, 600]


@pytest.mark.parametrize(
    ("settings", "error", "words"),
    [
        ({"null": "best"}, monitor.ConfigError, "^null must be one of"),
        ({"by": "decade"}, monitor.ConfigError, "^by must be one of"),
        ({"residuals": "garch"}, monitor.ConfigError, "^residuals must be one of"),
        ({"bars": ["1m", "soon"]}, monitor.ConfigError, "^bars: 'soon' is not a duration"),
        ({"bars": ["1m", "60s"]}, monitor.ConfigError, "same size twice"),
        ({"bars": ["1m"], "bar": "5m"}, monitor.ConfigError, "not both"),
        ({"window": 500}, monitor.ConfigError, "evaluate_many has no setting 'window'"),
        ({"tests": "rnus"}, monitor.ConfigError, "unknown test"),
        ({"by": "year"}, monitor.InputError, "no times"),
        ({"bars": ["0", "1m"]}, monitor.InputError, "no times"),
    ],
)
def test_errors_name_the_keyword(settings, error, words):
    with pytest.raises(error, match=words):
        monitor.evaluate_many(PRICES.to_numpy(), **settings)


def test_a_symbol_with_no_price_stops_no_break_test():
    found = monitor.evaluate_many(PRICES, "cusum")
    with pytest.warns(UserWarning, match="missing"):
        beside = monitor.evaluate_many(PRICES.assign(NONE=np.nan), "cusum")
    assert beside.break_time[:3].tolist() == found.break_time.tolist()
    assert (beside.symbol[3], beside.status[3][:9], beside.break_time[3]) == ("NONE", "too short", pd.NaT)


@pytest.mark.parametrize("null", ["quick", "exact"])
def test_returns_that_differ_only_by_rounding_get_no_verdict(null):
    found = monitor.evaluate_many(pd.Series(100 * 1.01 ** np.arange(301), name="G"), null=null)
    assert set(found.filter(like="verdict_").to_numpy().ravel()) == {"unknown"}


def sparse_walks(share, count=100, n=2000):
    rng = np.random.default_rng(1)
    return (49 + (0.01 * rng.choice([-1, 1], (n, count)) * (rng.random((n, count)) < share)).cumsum(axis=0)).round(2)


@pytest.mark.parametrize("share", [0.005, 0.02])
def test_prices_that_seldom_move_get_true_verdicts_and_intervals(share):
    found = monitor.evaluate_many(sparse_walks(share)).filter(pl.col("test").str.starts_with("chow"))
    # Of 100, a true 5% exceeds 11 one time in 230.
    assert max((found[f"verdict_{question}"] == "yes").sum() for question in ("direction", "clustering")) <= 11
    ratios = monitor.evaluate_many(sparse_walks(share), "lo_mackinlay(k=2)")
    assert ((ratios["effect_low"] > 0) | (ratios["effect_high"] < 0)).sum() <= 11


@pytest.mark.parametrize("test", ["lo_mackinlay(k=5)", "chow_denning"])
def test_a_ratio_that_lone_moves_decide_gets_no_asymptotic_pvalue(test):
    lone_ticks, first_jumps = np.diff(np.repeat([0, 1, 2, 3, 2, 1], 100)), np.r_[200, NOISE[2]]
    for x in (lone_ticks, first_jumps):
        assert "lone moves" in monitor.evaluate(x, test, "asymptotic", keep_outliers=True).status
        assert monitor.evaluate(x, test, "wild", keep_outliers=True).status == "ok"
    assert monitor.evaluate(RETURNS["UP"], test, "asymptotic").pvalue < 1e-6


def test_no_model_is_fitted_to_prices_that_seldom_move():
    found = monitor.evaluate_many(sparse_walks(0.02, 1), "runs", residuals="arma-garch")
    assert "too few moves" in found["status"][0]


@pytest.mark.parametrize(
    ("zone", "hour", "settings"),
    [("UTC", 0, {"timezone": "America/New_York", "hours": "Mon-Fri 09:30-16:00"}), ("Asia/Tokyo", 15, {"bar": "1d"})],
)
def test_a_daily_close_belongs_to_its_own_date(zone, hour, settings):
    dates = pd.bdate_range("2024-01-01", periods=15)
    closes = pd.Series(100.0 + np.arange(15) % 4, (dates + pd.Timedelta(hours=hour)).tz_localize(zone), name="X")
    assert list(monitor.evaluate_many(closes, "runs", by="day", **settings).period) == list(dates[1:].strftime("%F"))


@pytest.mark.filterwarnings("ignore:.*missing")
def test_a_symbol_with_no_price_has_its_rows_in_json_unless_others_were_asked_for(cli, tmp_path):
    PRICES.assign(NONE=np.nan).stack().rename_axis(["time", "symbol"]).rename("price").to_csv(
        tape := tmp_path / "x.csv"
    )
    assert {row["symbol"] for row in cli("test", tape, "--test", "runs", "--json").json} == {*RETURNS, "NONE"}
    assert monitor.evaluate_many(tape, "runs", symbol="UP")["symbol"].to_list() == ["UP"]

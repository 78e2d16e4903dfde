import csv
import io
import json
import subprocess
import sys
from datetime import date, timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest

import monitor
from harness.feeds import prices

N = 901
QUICK = {"window": 200, "hop": 20, "tests": ["qs(m=3,d=3)", "runs"], "false_alarm_every": 2000}
FLAGS = ["--window", 200, "--hop", 20, "--test", "qs(m=3,d=3)", "--test", "runs", "--false-alarm-every", 2000]
RUNS = {"window": 50, "hop": 50, "tests": "runs", "no_alerts": True}
A, B = prices(N, 1, 0.6, (200, 450)), prices(N, 2)
MINUTES = pd.date_range("2024-03-09 20:00", periods=N, freq="min")


def wide(index=MINUTES):
    return pd.DataFrame({"AAA": A, "BBB": B}, index=index)


def test_results_and_episodes_equal_the_command_lines(cli, tmp_path):
    frame = wide(MINUTES.tz_localize("Asia/Tokyo").rename("time"))
    frame.to_csv(tmp_path / "wide.csv")
    found = monitor.scan(frame, **QUICK)
    events = cli(
        "replay", tmp_path / "wide.csv", *FLAGS, "--format=jsonl", "--families=direction,dependence,shift,tradable,feed"
    ).lines
    results = pd.DataFrame([event for event in events if event["type"] == "result"]).drop(columns="type")
    results["time"] = pd.to_datetime(results["time"]).astype(frame.index.dtype)
    pd.testing.assert_frame_equal(found.results[results.columns], results, check_exact=True)

    alerts = {event["id"]: event for event in events if event["type"] == "alert"}
    assert [f"{episode}-firing" for episode in found.episodes.episode] == [key for key in alerts if "firing" in key]
    assert found.episodes.end.notna().any()
    for row in found.episodes.itertuples():
        fired, ended = alerts[f"{row.episode}-firing"], alerts.get(f"{row.episode}-resolved")
        assert (row.symbol, row.family, row.message) == (fired["symbol"], fired["family"], fired["message"])
        assert (row.start, row.began) == (pd.Timestamp(fired["time"]), pd.Timestamp(fired["began_time"]))
        assert (row.end, row.reason) == (pd.Timestamp(ended["time"]), ended["reason"]) if ended else pd.isna(row.end)

    table = cli("replay", tmp_path / "wide.csv", *FLAGS, "--format", "csv").out
    table = pd.read_csv(io.StringIO(table))
    table["time"] = pd.to_datetime(table["time"]).astype(frame.index.dtype)
    pd.testing.assert_frame_equal(table, results, rtol=1e-12, atol=0)
    assert monitor.scan(tmp_path / "wide.csv", **QUICK).results["pvalue"].to_list() == list(results.pvalue)


DAYS = pd.date_range("2020-01-01", periods=N)
INDEXES = {
    "zoneless": MINUTES,
    "seconds": MINUTES.as_unit("s"),
    "nanoseconds": MINUTES.as_unit("ns") + pd.Timedelta(7),
    "across a change of clocks": MINUTES.tz_localize("UTC").tz_convert("America/New_York"),
    "fixed offset": MINUTES.tz_localize(timezone(timedelta(hours=5, minutes=30))),
    "midnights in Tokyo": DAYS.tz_localize("Asia/Tokyo"),
    "dates": pd.Index(DAYS.date),
    "periods": DAYS.to_period("D"),
    "text": DAYS.strftime("%Y-%m-%d"),
    "epochs": pd.Index(1_700_000_000_000 + 500 * np.arange(N)),
    "plain": pd.RangeIndex(N),
    "numbered": pd.Index(7 + 3 * np.arange(N), name="id"),
    "lettered": pd.Index([f"row {i}" for i in range(N)]),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
@pytest.mark.slow
def test_times_are_the_frames_own(index):
    found = monitor.scan(wide(index), **QUICK)
    assert set(found.results.symbol) == {"AAA", "BBB"}
    assert found.results.time.dtype == index.dtype
    assert list(found.results.time) == list(index[found.results["index"]])
    assert list(found.episodes.start) == list(index[found.episodes.start_index])
    ended = found.episodes.dropna(subset="end")
    assert list(ended.end) == list(index[ended.end_index.to_numpy(int)]) != []
    assert wide(index).join(found.results.set_index("time"), how="inner").shape[0] == len(found.results)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("settings", [{}, {"timezone": "Europe/Paris"}])
def test_bars_end_on_the_frames_clock(zone, settings):
    frame = wide(MINUTES.tz_localize(zone).as_unit("ms"))
    ours = pl.DataFrame({"time": MINUTES.as_unit("ms").to_numpy(), "AAA": A})
    ours = ours.with_columns(pl.col("time").dt.replace_time_zone(zone))
    found = monitor.scan(frame, bar=pd.Timedelta("5min"), **RUNS, **settings).results
    assert found.time.dtype == frame.index.dtype
    assert found.time[0] == frame.index[255]
    assert monitor.scan(ours, bar="5m", **RUNS, **settings).results["time"].equals(ours["time"][255::250])


def shapes():
    frame = wide()
    long = frame.stack().rename_axis(["date", "ticker"]).rename("close")
    quotes = {"bid": frame - 0.01, "ask": frame + 0.01}
    table = pl.DataFrame({"time": MINUTES.to_numpy(), "AAA": A, "BBB": B})
    return {
        "long": long.reset_index(),
        "long, by index": long.to_frame(),
        "symbols in the index": long.reset_index("date").rename_axis(None),
        "times twice": frame.rename_axis("time").assign(time=MINUTES),
        "stacked": frame.stack(),
        "categories": long.reset_index().astype({"ticker": "category", "close": "Float64"}),
        "fields over symbols": pd.concat({"Close": frame, "Volume": frame * 0 + 5}, axis=1),
        "symbols over quotes": pd.concat(quotes, axis=1).swaplevel(axis=1),
        "newest first": frame[::-1],
        "objects": frame.astype(object),
        "polars": table,
        "lazy": table.lazy(),
        "polars, long": table.unpivot(index="time", variable_name="symbol").cast({"symbol": pl.Categorical}),
        "array": frame.to_numpy(),
        "mapping": {"AAA": A, "BBB": list(B)},
    }


@pytest.mark.parametrize("shape", shapes())
def test_every_shape_gives_the_same_statistics(shape):
    data = shapes()[shape]
    found = monitor.scan(data, tick_size=0, **RUNS).results  # ties on a grid are broken by the symbol's name
    assert isinstance(found, pd.DataFrame if isinstance(data, pd.DataFrame | pd.Series) else pl.DataFrame)
    expected = [monitor.evaluate(np.diff(np.log(x))[i : i + 50], "runs") for x in (A, B) for i in range(0, 900, 50)]
    ordered = sorted(zip(found["symbol"], found["index"], found["statistic"], strict=True))
    assert [statistic for *_, statistic in ordered] == pytest.approx([each.statistic for each in expected])


def test_a_series_is_one_symbol_of_prices_or_returns():
    expected = monitor.scan(A, **RUNS).results
    assert expected["time"].to_list() == list(range(50, N, 50))
    returns = np.diff(np.log(A))
    for data, name, settings in [
        (pd.Series(A, MINUTES, name="LOW"), "LOW", {}),
        (pl.Series("V", A), "V", {}),
        (pd.Series(returns, name="returns"), "returns", {}),
        (list(returns), "X", {"input": "returns", "symbol": "X"}),
    ]:
        found = monitor.scan(data, **RUNS, **settings).results
        assert (set(found["symbol"]), list(found["statistic"])) == ({name}, list(expected["statistic"]))


def test_no_symbol_is_lost_for_looking_like_a_field():
    frame = wide().assign(V=A, LOW=B)
    assert set(monitor.scan(frame, **RUNS).results.symbol) == set(frame)
    with pytest.warns(UserWarning, match="not taken for symbols: volume;"):
        monitor.scan(wide().assign(volume=A), **RUNS)


def test_gaps_are_told_and_do_not_shift_the_labels():
    frame = wide(pd.RangeIndex(N))
    frame.loc[:9, "BBB"] = np.nan
    with pytest.warns(UserWarning, match="10 dropped as missing"):
        found = monitor.scan(frame, **RUNS)
    assert found.dropped == {"missing": 10}
    assert found.results.groupby("symbol").time.first().to_dict() == {"AAA": 50, "BBB": 60}


def test_numbered_symbols_and_dates_join_in_polars():
    days = pl.date_range(date(2020, 1, 1), date(2020, 1, 1) + timedelta(N - 1), eager=True)
    frame = pl.DataFrame({"date": days, "permno": 10107, "close": A})
    found = monitor.scan(frame, **RUNS).results
    assert found.join(frame, left_on=["symbol", "time"], right_on=["permno", "date"])[
        "close"
    ].sort().to_list() == sorted(A[50::50])


def test_too_little_data_gives_empty_tables_of_the_usual_types():
    with pytest.warns(UserWarning, match=r"AAA has 1 return, .*so has 1 more symbol\)"):
        found = monitor.scan(wide()[:2], **RUNS)
    assert found.results.dtypes.equals(monitor.scan(wide(), **RUNS).results.dtypes)
    assert (len(found.results), len(found.episodes), found.episodes.start.dtype) == (0, 0, MINUTES.dtype)


def test_each_group_is_read_in_its_own_way(cli, tmp_path):
    frame = wide(MINUTES.rename("time")).assign(BBB=B - B.mean())
    frame.iloc[3, 0] = np.nan
    own = {"transform": "diff", "timezone": "Asia/Tokyo"}
    config = {"groups": [{"name": "spreads", "symbols": ["B*"], "series": own}]}
    with pytest.warns(UserWarning, match="1 dropped as missing"):
        found = monitor.scan(frame, config, **RUNS)
    spread = found.results.query("symbol == 'BBB'").reset_index(drop=True)
    pd.testing.assert_frame_equal(spread, monitor.scan(frame.BBB, **own, **RUNS).results)
    assert found.dropped == {"missing": 1}

    frame.to_csv(tmp_path / "wide.csv")
    (tmp_path / "c.toml").write_text(
        '[[groups]]\nname="s"\nsymbols=["B*"]\nseries={transform="diff",timezone="Asia/Tokyo"}'
    )
    table = cli(
        "replay", tmp_path / "wide.csv", "-c", tmp_path / "c.toml", "--window=50", "--test=runs", "--format=csv"
    )
    firsts = {row["symbol"]: row["time"] for row in reversed(list(csv.DictReader(io.StringIO(table.out))))}
    assert firsts == {"AAA": "2024-03-09T20:51:00Z", "BBB": "2024-03-09T11:50:00Z"}
    with pytest.raises(monitor.InputError, match="zero or less"):
        monitor.scan(frame.assign(CCC=-A).drop(columns="AAA"), config, **RUNS)


@pytest.mark.parametrize(
    ("data", "settings", "error", "words"),
    [
        (wide(), {"window": 5}, monitor.ConfigError, "^window: "),
        (wide(), {"fee": 1}, monitor.ConfigError, "^fee must be"),
        (wide(), {"tests": "rnus"}, monitor.ConfigError, "^tests: unknown test"),
        (wide(), {"windw": 100}, monitor.ConfigError, "did you mean 'window'"),
        (wide(), {"time_unit": "h"}, monitor.ConfigError, "^time_unit: must be one of"),
        (wide(), {"start": "soon"}, monitor.ConfigError, "^start must be a date"),
        (wide(), {"price_column": "CCC"}, monitor.InputError, "price_column: there is no column 'CCC'"),
        (wide().diff(), {}, monitor.InputError, 'pass input="returns", and otherwise transform="diff"'),
        (wide().set_axis(["A", "A"], axis=1), {}, monitor.InputError, "two columns are called 'A'"),
        (A, {"bar": "1m"}, monitor.InputError, "it has no times"),
        (pd.DataFrame(), {}, monitor.InputError, "empty"),
        ([], {}, monitor.InputError, "empty"),
        (None, {}, monitor.InputError, "NoneType"),
        (np.ones((3, 3, 3)), {}, monitor.InputError, "shape"),
        ({"A": [1.0], "B": [1.0, 2.0]}, {}, monitor.InputError, "cannot make a table"),
        ("absent.csv", {}, monitor.InputError, "absent.csv: No such file"),
    ],
)
def test_errors_name_the_keyword_or_column(data, settings, error, words):
    with pytest.raises(error, match=words):
        monitor.scan(data, **RUNS | settings)


def test_the_report_keeps_a_name_as_text(tmp_path):
    found = monitor.scan(pd.Series(A, name='"><script>x'), **RUNS)
    found.report(tmp_path / "report.html")
    assert "<script>x" not in (tmp_path / "report.html").read_text("utf-8")
    assert repr(found) == "<Scan: 901 ticks, 18 results, 0 episodes>"


@pytest.mark.server  # a process of its own
def test_polars_alone_is_enough():
    program = f"""
import sys
sys.modules.update(pandas=None, pyarrow=None)
import monitor, polars as pl
frame = pl.DataFrame({{"AAA": {A.tolist()}}}).with_columns(time=pl.from_epoch(pl.int_range({N}) + 1_700_000_000))
print(monitor.scan(frame, **{RUNS}).results.join(frame, on="time").sort("time")["AAA"].to_list())
"""
    assert json.loads(subprocess.check_output([sys.executable, "-c", program])) == list(A[50::50])

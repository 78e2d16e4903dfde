import json

import numpy as np
import pandas as pd
import pytest

from monitor.config.series import Series
from monitor.tapes.bars import missing_bars
from monitor.tapes.hindsight import freezes, pauses

SESSIONS = pd.bdate_range("2024-02-26", periods=30).drop(pd.Timestamp("2024-03-29"))  # Good Friday


def minutes(days, *spans, zone="America/New_York"):
    stamps = [
        pd.date_range(f"{day:%F} {opens}", f"{day:%F} {closes}", freq="5min") for day in days for opens, closes in spans
    ]
    return stamps[0].append(stamps[1:]).tz_localize(zone).as_unit("ns").asi8


US = minutes(SESSIONS, ("09:30", "15:55"))
ALL_DAY = pd.date_range("2023-12-04", "2024-01-20", freq="1h", unit="ns")
YEARS = pd.bdate_range("2020-01-01", periods=1000).as_unit("ns").asi8
CALENDARS = {
    "through a holiday and a change of clocks": (US, {}),
    "by a calendar": (US, {"calendar": "XNYS"}),
    "stamped with their ends": (US + 300 * 10**9, {"calendar": "XNYS"}),
    "by hours": (US, {"timezone": "America/New_York", "hours": "09:30-16:00"}),
    "a half day": (np.delete(US, slice(820, 858)), {}),
    "lunch": (minutes(SESSIONS, ("09:00", "11:25"), ("12:30", "14:55"), zone="Asia/Tokyo"), {}),
    "two days": (US[:156], {}),
    "currencies at Christmas": (
        ALL_DAY[(ALL_DAY.day_of_week < 5) & ~ALL_DAY.strftime("%m%d").isin(["1225", "0101"])].asi8,
        {},
    ),
    "round the clock": (ALL_DAY.asi8, {}),
    "days with holidays": (np.delete(YEARS, slice(7, None, 25)), {}),
    "months": (pd.date_range("2000-01-31", periods=200, freq="ME", unit="ns").asi8, {}),
}


@pytest.mark.parametrize("name", CALENDARS)
def test_closures_are_no_holes_and_a_hole_is_found(name):
    times, settings = CALENDARS[name]
    assert not any(hole.bars for hole in missing_bars(times, Series(**settings)))
    for length in [6] if "days with" in name else [1, 6]:
        holes = missing_bars(np.delete(times, slice(110, 110 + length)), Series(**settings))
        assert [hole for hole in holes if hole.bars] == [(times[109], times[110 + length], length)]


def test_whole_days_are_missed_by_a_calendar_or_when_they_are_many():
    def lost(days, **settings):
        return [
            hole.bars
            for hole in missing_bars(np.delete(US, slice(78, 78 + 78 * days)), Series(**settings))
            if hole.bars
        ]

    (overnight,) = (hole for hole in missing_bars(np.delete(US, slice(520, 650)), Series()) if hole.bars)
    assert overnight[:2] == (US[519], US[650])
    assert (lost(1), lost(5), lost(1, calendar="XNYS")) == ([], [390], [78])


def test_a_tape_that_omits_quiet_bars_has_a_hole_only_far_beyond_its_habit():
    rng = np.random.default_rng(0)
    steps = np.concatenate([rng.geometric(0.3, 1000), rng.geometric(0.95, 20_000)])
    steps[[500, 9000]] = 300, 60
    assert [hole.bars for hole in missing_bars(steps.cumsum() * 10**9, Series())] == [299, 59]


def test_irregular_ticks_have_no_missing_bars():
    assert missing_bars(np.random.default_rng(0).geometric(0.3, 3000).cumsum() * 10**9, Series()) == []


@pytest.mark.slow
def test_a_sound_tape_passes_and_each_fault_is_listed_with_its_times(cli, tmp_path):
    close = (100 * np.exp(np.random.default_rng(0).normal(0, 1e-3, 3000).cumsum())).round(3)
    times = pd.date_range("2024-01-02", periods=3000, freq="1min", tz="UTC")
    bars = pd.DataFrame(
        {"time": times, "high": close + 0.1, "low": close - 0.1, "close": close, "adj close": close / 2}
    )
    bars.to_csv(path := tmp_path / "X.csv", index=False)
    with path.open("a") as file:
        file.write("Source: a vendor\n")
    assert (cli("check", path).status, cli("check", path, "--json").json) == (0, [])

    bars.loc[2000:2400, bars.columns[1:]] = bars.iloc[2000, 1:].tolist()
    bars.loc[100, "high"] = close[100] - 0.05
    bars.drop([500, 501]).to_csv(path, index=False)
    outcome, stamps = cli("check", path, "--json"), times.strftime("%FT%TZ")
    assert outcome.status == cli("check", path).status == 3
    outside, hole, frozen = (
        (row["symbol"], row["finding"], row["began"], row["end"]) for row in json.loads(outcome.out)
    )
    assert (outside, hole) == (("X", "outside_bar", *stamps[[100, 100]]), ("X", "missing_bars", *stamps[[499, 502]]))
    assert frozen[1] == "frozen" and stamps[1999] <= frozen[2] <= stamps[2001] and frozen[3] > stamps[2400]
    assert cli("check", path, "--start", stamps[600], "--end", stamps[1900]).status == 0


def test_swapped_sides_and_unreadable_rows_are_faults(cli, tmp_path):
    rows = [f"{1_700_000_000 + i * 1.5},{100.01 + i % 7 / 100},{100 + i % 7 / 100}" for i in range(30)]
    (path := tmp_path / "X.csv").write_text("\n".join(["time,bid,ask", *rows, "1700000099,dear,100"]))
    assert {row["finding"] for row in json.loads(cli("check", path, "--json").out)} == {"crossed", "bad_value"}


def test_a_freeze_in_a_tape_too_short_for_the_engine_is_a_fault(cli, tmp_path):
    close = (100 + np.random.default_rng(0).normal(0, 1, 120).cumsum()).round(1)
    days = pd.bdate_range("2024-01-02", periods=120)
    pd.DataFrame({"date": days, "close": close}).to_csv(path := tmp_path / "X.csv", index=False)
    assert cli("check", path).status == 0
    close[40:70] = close[40]
    pd.DataFrame({"date": days, "close": close}).to_csv(path, index=False)
    (row,) = json.loads(cli("check", path, "--json").out)
    assert [row[key] for key in ("finding", "began", "end")] == ["frozen", *days[[40, 69]].strftime("%FT%TZ")]


def test_the_fills_of_one_order_and_a_price_that_seldom_moves_are_no_freeze():
    prices = np.arange(300.0).repeat(np.where(np.arange(300) == 99, 80, 1))
    assert len(list(freezes(np.arange(len(prices)), prices))) == 1
    assert not list(freezes(prices.astype(int), prices))
    assert not list(freezes(np.arange(3 * len(prices)), prices.repeat(3)))


def test_a_hole_in_raw_ticks_is_a_pause_but_a_break_in_trading_is_not():
    def found(days, start, end):
        clocks = np.sort(np.random.default_rng(0).uniform(9, 16, (3, 20_000)))
        kept = [24 * day + own[(own < start) | (own > end) | (day not in days)] for day, own in enumerate(clocks)]
        spans = [each[1:3] for each in pauses((np.concatenate(kept) * 3600e9).astype(np.int64))]
        return (np.array(spans) / 3600e9).round(2).tolist()

    assert found([1], 11.1, 11.2) == [[35.1, 35.2]]
    assert found([], 11.1, 11.2) == found([0, 1, 2], 11.1, 11.2) == found([1], 11.5, 12.5) == []


def test_scattered_holes_a_spike_and_an_empty_symbol_are_faults_by_a_calendar(cli, tmp_path):
    close = (100 * np.exp(np.random.default_rng(0).normal(0, 1e-3, 1170).cumsum())).round(3)
    close[555] *= 100
    close[710:790] = close[710]
    bars = pd.DataFrame({"time": US[:1170], "symbol": "A", "close": close}).drop(range(100, 700, 60))
    pd.concat([bars, bars.assign(symbol="B", close=np.nan)]).to_csv(path := tmp_path / "X.csv", index=False)
    found = [row["finding"] for row in json.loads(cli("check", path, "--json", "--calendar", "XNYS").out)]
    assert sorted(found) == ["frozen", "missing", *["missing_bars"] * 10, "stray"]


@pytest.mark.parametrize("header", [True, False])
def test_each_way_in_which_a_bar_contradicts_itself_is_a_fault(cli, tmp_path, header):
    close = (100 + np.random.default_rng(0).normal(0, 0.1, 201).cumsum()).round(3)
    bars = pd.DataFrame({"time": US[:200], "open": close[:-1], "high": 0.0, "low": 0.0, "close": close[1:]})
    bars["high"], bars["low"] = np.maximum(close[:-1], close[1:]) + 0.02, np.minimum(close[:-1], close[1:]) - 0.02
    bars.loc[20, ["open", "high", "low"]] = 0  # a bar of which only the close is known
    bars.loc[[50, 60], "open"], bars.loc[70, "low"], bars.loc[80, "high"] = (150, 50), 0, 0
    bars.to_csv(path := tmp_path / "X.csv", index=False, header=header)
    found = json.loads(cli("check", path, "--json").out)
    assert [(row["finding"], pd.Timestamp(row["began"]).value) for row in found] == [
        ("outside_bar", time) for time in US[50:90:10]
    ]
    assert ["open" in row["message"] for row in found] == [True, True, False, False]
    assert len(json.loads(cli("check", path, "--json", "--transform", "diff").out)) == 3

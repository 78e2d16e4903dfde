import numpy as np
import pandas as pd
import pytest

from monitor.config.series import Series
from monitor.series import definition, redefined
from tests.series.streams import SLOTS, Stream, through, ticks

NEW_YORK = "America/New_York"
STOCKS = {"timezone": NEW_YORK, "hours": "Mon-Fri 09:30-16:00"}
CURRENCIES = {"timezone": NEW_YORK, "hours": "Sun 17:00-Fri 17:00"}
DAYS = pd.bdate_range("2024-02-26", "2024-03-22")  # the clocks change in the middle


def numbered(times):
    return ticks(times.as_unit("ns").asi8, np.arange(len(times)))


def local(returns, zone=NEW_YORK):
    return pd.to_datetime(returns["time"], utc=True).tz_convert(zone)


def stamped(clock, zone=NEW_YORK, days=DAYS):
    return (days + pd.Timedelta(clock)).tz_localize(zone)


def around_the_clock(step):
    return pd.date_range("2024-03-04", "2024-03-19", freq=step, tz=NEW_YORK)


def in_hours(times):
    series = pd.Series(np.arange(len(times)), times).between_time("09:30", "16:00")
    return series[series.index.day_of_week < 5]


def test_ticks_outside_the_hours_are_dropped():
    times = around_the_clock("10min")
    returns, dropped, _ = through(numbered(times), input="returns", **STOCKS)
    assert returns["value"].tolist() == in_hours(times).tolist()
    assert dropped == {"closed": len(times) - len(returns)}


@pytest.mark.parametrize("step", ["10min", "7min"])
def test_a_daily_bar_ends_at_the_bell_and_goes_on_with_the_first_tick_that_shows_it(step):
    times = around_the_clock(step)
    returns = through(numbered(times), finish=False, transform="diff", bar="1d", **STOCKS).returns
    kept = in_hours(times)
    closes = kept.groupby(kept.index.normalize()).last()[1:]
    assert returns["price"].tolist() == closes.tolist()
    assert local(returns).tolist() == (closes.index + pd.Timedelta("16h")).tolist()
    assert returns["cause"].tolist() == times.searchsorted(local(returns)).tolist()


@pytest.mark.parametrize("bar", [0, "1d"])
@pytest.mark.parametrize("market", [STOCKS, CURRENCIES, {"calendar": "XNYS"}, {"timezone": NEW_YORK}], ids=str)
@pytest.mark.parametrize(
    "stamp", [("0h", NEW_YORK), ("0h", "UTC"), ("16h",), ("16h 5s",), ("17h",), ("15h 59min",)], ids=str
)
def test_a_daily_close_is_kept_and_judged_when_it_arrives(stamp, market, bar):
    rows = numbered(stamped(*stamp))
    returns, dropped, _ = through(rows, finish=False, transform="diff", bar=bar, **market)
    assert (returns["price"].tolist(), dropped) == (list(range(1, 20)), {})
    assert returns["cause"].tolist() == list(range(1, 20))
    if bar:
        assert (local(returns) - pd.Timedelta(1)).date.tolist() == DAYS[1:].date.tolist()
    assert len(through(rows, input="returns", complete_weeks=True, bar=bar, **market).returns) == 20


@pytest.mark.parametrize("zone", ["Europe/Paris", "Pacific/Auckland", "America/Los_Angeles"])
def test_weeks_go_by_local_dates(zone):
    rows = numbered(stamped("0h", zone, DAYS.delete(7)))
    returns, dropped, _ = through(rows, input="returns", complete_weeks=True, timezone=zone)
    assert (returns["value"].tolist(), dropped) == ([*range(5), *range(9, 19)], {"incomplete_week": 4})


def test_a_week_may_run_from_sunday_to_thursday():
    rows = numbered(stamped("0h", "Asia/Riyadh", DAYS - pd.Timedelta("1D")))
    market = {"timezone": "Asia/Riyadh", "hours": "Sun-Thu 10:00-15:00"}
    assert len(through(rows, input="returns", complete_weeks=True, **market).returns) == 20


@pytest.mark.parametrize("minute", [0, 30])
def test_currencies_give_five_bars_a_week_that_end_at_five_in_new_york(minute):
    times = pd.date_range(f"2024-03-03 17:{minute:02}", "2024-03-22 16:59", freq="h", tz=NEW_YORK)
    days = (times.tz_localize(None) + pd.Timedelta("7h")).normalize()
    times, days = times[days.day_of_week < 5], days[days.day_of_week < 5]
    returns, dropped, _ = through(numbered(times), input="returns", bar="1d", complete_weeks=True, **CURRENCIES)
    assert (returns["value"].tolist(), dropped) == (pd.Series(range(len(days))).groupby(days).sum().tolist(), {})
    assert local(returns).tolist() == stamped("17h", days=DAYS[5:]).tolist()


def test_a_zone_alone_cuts_days_at_its_midnight():
    times = around_the_clock("h")
    returns = through(numbered(times), input="returns", bar="1d", timezone=NEW_YORK).returns
    days = pd.Series(range(len(times)), times).resample("D", label="right").sum()
    assert (returns["value"].tolist(), local(returns).tolist()) == (days.tolist(), days.index.tolist())


def test_bars_of_several_days_end_with_their_last_trading_day():
    returns = through(numbered(stamped("0h")), finish=False, transform="diff", bar="7d", **STOCKS).returns
    assert local(returns).strftime("%a %d %H").tolist() == ["Wed 06 16", "Wed 13 16", "Wed 20 16"]


def test_a_calendar_drops_a_holiday_and_ends_a_half_day_early():
    rows = numbered(stamped("16h", days=pd.bdate_range("2024-11-26", "2024-12-02")))
    returns, dropped, _ = through(rows, input="returns", bar="1d", calendar="XNYS")
    assert (local(returns).strftime("%d %H").tolist(), dropped) == (["26 16", "27 16", "29 13", "02 16"], {"closed": 1})


@pytest.mark.parametrize(("resumes", "gaps"), [(5, 0), (6, 1)])
def test_an_outage_costs_a_daily_return_only_if_a_trading_day_is_missed(resumes, gaps):
    rows, stream = numbered(stamped("16h")), Stream(transform="diff", bar="1d", **STOCKS)
    stream.push(rows[:5])
    stream.series.gate.interrupt(SLOTS)
    stream.push(rows[resumes:])
    assert stream.losses.dropped["gap"] == gaps


def minutes_in(spans, zone, days=DAYS):
    """With both ends of each span."""
    parts = [pd.date_range(f"{day:%F} {a}", f"{day:%F} {b}", freq="min", tz=zone) for day in days for a, b in spans]
    return parts[0].append(parts[1:])


def bar_sizes(times, **settings):
    """How many ticks each bar holds, by its end."""
    returns, dropped, _ = through(ticks(times.as_unit("ns").asi8, 1), input="returns", **settings)
    assert not dropped
    return pd.Series(returns["value"], local(returns, settings.get("timezone", "UTC")))


@pytest.mark.parametrize("bars_from", ["utc", "open"])
def test_a_tick_at_any_bell_belongs_to_the_bar_before_it(bars_from):
    market = {"timezone": "Asia/Shanghai", "hours": "Mon-Fri 09:30-11:30, 13:00-15:00"}
    times = minutes_in([("09:30", "11:30"), ("13:00", "15:00")], market["timezone"], DAYS[:3])
    sizes = bar_sizes(times.repeat(2), bar="30m", bars_from=bars_from, **market)
    assert sizes.tolist() == [60, 60, 60, 62] * 6
    assert set(sizes.index[3::4].strftime("%H:%M")) == {"11:30", "15:00"}


@pytest.mark.parametrize(
    ("market", "span", "bar", "day"),
    [
        (
            {"timezone": "Asia/Kolkata", "hours": "Mon-Fri 09:15-15:30"},
            ("09:15", "15:30"),
            "4h",
            {"13:15": 240, "15:30": 136},
        ),
        (STOCKS, ("09:30", "16:00"), "3h", {"12:30": 180, "15:30": 180, "16:00": 31}),
        ({"timezone": NEW_YORK, "calendar": "XNYS"}, ("09:30", "16:00"), "195m", {"12:45": 195, "16:00": 196}),
        ({"timezone": NEW_YORK}, ("00:00", "23:59"), "10h", {"10:00": 600, "20:00": 600, "00:00": 240}),
        ({}, ("00:00", "23:59"), "13h", {"13:00": 780, "00:00": 660}),
    ],
)
def test_bars_from_the_open_are_the_same_each_day_whatever_the_clocks_do(market, span, bar, day):
    times = minutes_in([span], market.get("timezone", "UTC"), DAYS[8:12])
    sizes = bar_sizes(times, bar=bar, bars_from="open", **market)
    assert list(zip(sizes.index.strftime("%H:%M"), sizes, strict=True)) == list(day.items()) * 4


def test_bars_count_from_the_open_unless_the_utc_grid_is_asked_for():
    times = minutes_in([("09:30", "15:59")], NEW_YORK)
    right = pd.Series(1, times.tz_convert("UTC")).resample("4h", label="right").sum()
    assert bar_sizes(times, bar="4h", bars_from="utc", **STOCKS).to_dict() == right[right > 0].to_dict()
    assert set(bar_sizes(times, bar="4h", **STOCKS).index.strftime("%H:%M")) == {"13:30", "16:00"}


@pytest.mark.parametrize("night", ["21:00-23:00", "21:00-02:30", "16:30-06:00", "18:00-06:00"])
def test_a_night_session_belongs_to_the_next_trading_day(night):
    market = {"timezone": "Asia/Shanghai", "hours": f"Mon-Fri 09:00-15:00, {night}"}
    # From Thursday, whose day bar has only its day session, to Monday, which has Friday's night.
    clocks = ["10h", "22h"] + ["26h"] * (night != "21:00-23:00")
    times = pd.DatetimeIndex(
        [stamped(clock, market["timezone"], DAYS[[day]])[0] for day in (3, 4, 5) for clock in clocks]
    )
    sizes = bar_sizes(times.append(times + pd.Timedelta("1min")).sort_values(), bar="1d", **market)
    assert sizes.index.strftime("%a %H").tolist() == ["Thu 15", "Fri 15", "Mon 15", "Tue 15"]
    assert (sizes / 2).tolist() == [1, len(clocks), len(clocks), len(clocks) - 1]


def test_a_night_session_waits_for_the_end_of_a_holiday():
    market = {"timezone": "Asia/Tokyo", "calendar": "XTKS", "hours": "Mon-Fri 08:45-15:45, 17:00-06:00"}
    times = pd.DatetimeIndex(["2024-02-09 10:00", "2024-02-09 10:01", "2024-02-09 22:00", "2024-02-13 10:00"])
    sizes = bar_sizes(times.tz_localize("Asia/Tokyo"), bar="1d", **market)  # the 12th was a holiday
    assert dict(zip(sizes.index.day, sizes, strict=True)) == {9: 2, 13: 2}


def test_stored_windows_outlive_the_change_of_defaults():
    released = definition(Series(bar="1h")) | {"bars_from": "utc"}
    assert redefined(released, Series(bar="1h", **STOCKS)) == []
    assert redefined(released, Series(bar="2h")) == ["bar"]


def test_stored_windows_outlive_the_new_settings():
    assert definition(Series(drop_bad_prints=True, **STOCKS)) == definition(Series())

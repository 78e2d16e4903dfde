"""Closes, holidays and other pauses that are no fault, and the silences that are."""

import numpy as np
import pandas as pd
import pytest

from harness.feeds import reopened
from harness.streams import alerts_in
from monitor.engine import Engine
from monitor.ticks import Ticks
from monitor.ticks.times import SECOND, to_nanoseconds
from monitor.tuning.faults import plant
from tests.detectors.test_feed import alerts_of, plan_for, planted, story
from tests.detectors.twins import quotes_of, rows_of, walk

NEW_YORK = "America/New_York"
STOCKS = [("09:30", "16:00")]
HOURS = {"timezone": NEW_YORK, "hours": "Mon-Fri 09:30-16:00"}


def at(day, clock):
    return (pd.Timestamp(day) + pd.Timedelta(f"{clock}:00")).tz_localize(NEW_YORK).value


def market(first, last, spans=STOCKS, gap=4.0, *, but=None, outside=None):
    """Ticks at random in these hours of each weekday. `but` has other hours for some dates.

    `outside` is the gap between ticks at all other times, and whether their price moves.
    """
    rng, days = np.random.default_rng(0), pd.bdate_range(first, last).strftime("%F")
    edges = np.array([at(day, clock) for day in days for span in (but or {}).get(day, spans) for clock in span])

    def at_random(gap):
        times = edges[0] + (SECOND * rng.exponential(gap, int(1.2 * (edges[-1] - edges[0]) / SECOND / gap))).cumsum()
        times = times[times < edges[-1]]
        return times.astype(int), np.searchsorted(edges, times, "right") % 2 == 1

    times, is_open = at_random(gap)
    times, moves = times[is_open], np.ones(is_open.sum(), bool)
    if outside:
        more, is_open = at_random(outside[0])
        times, moves = np.r_[times, more[~is_open]], np.r_[moves, np.full((~is_open).sum(), outside[1])]
    order = np.argsort(times)
    prices = walk(rng, len(times), sd=0.02)[np.maximum(moves[order].cumsum() - 1, 0)]
    return rows_of(prices, times[order])


def without(rows, start, end):
    return rows[(rows["time"] < start) | (rows["time"] >= end)]


CALENDARS = {
    "a holiday": ("2024-06-10", "2024-06-21", {"2024-06-19": []}),
    "a long weekend": ("2024-05-20", "2024-05-31", {"2024-05-27": []}),
    "a half day": ("2024-06-24", "2024-07-09", {"2024-07-03": [("09:30", "13:00")], "2024-07-04": []}),
    "the clocks going forward": ("2024-03-04", "2024-03-20", {}),
    "the clocks going back": ("2024-10-28", "2024-11-13", {}),
}


@pytest.mark.parametrize("outside", [None, (400, True), (4, False)], ids=["nothing", "a trickle", "the last price"])
@pytest.mark.parametrize("name", CALENDARS)
def test_a_market_that_keeps_its_calendar_never_pages(name, outside):
    first, last, but = CALENDARS[name]
    assert story(market(first, last, but=but, outside=outside)) == []


def test_two_holidays_in_a_row_are_no_silence():
    assert story(market("2024-03-19", "2024-04-05", gap=8, but={"2024-03-29": [], "2024-04-01": []})) == []


def test_lunch_is_learnt_and_hides_no_silence_beside_it():
    rows = market("2024-06-03", "2024-06-14", [("09:00", "11:30"), ("12:30", "15:00")])
    assert story(rows) == []
    rows = without(rows, at("2024-06-06", "12:50"), at("2024-06-06", "13:20"))
    assert story(rows) == [("silent", "firing"), ("silent", "faded")]


def test_a_currencys_first_weekend_is_no_silence_and_a_coins_is():
    fridays = dict.fromkeys(["2024-06-07", "2024-06-14"], (("00:00", "16:52"),))
    assert story(market("2024-06-03", "2024-06-18", [("00:00", "24:00")], gap=10, but=fridays)) == []
    times = np.arange(at("2024-06-05", "00:00"), at("2024-06-10", "00:00"), 5 * SECOND)
    coin = rows_of(walk(np.random.default_rng(0), len(times)), times)
    assert story(without(coin, at("2024-06-08", "10:07"), at("2024-06-08", "11:00")))[0] == ("silent", "firing")


@pytest.mark.parametrize("series", [{}, HOURS], ids=["no hours", "hours"])
def test_a_silence_at_the_same_time_each_day_does_not_soon_become_a_habit(series):
    rows, days = market("2024-06-03", "2024-06-14"), pd.bdate_range("2024-06-05", "2024-06-14")
    for day in days:
        rows = without(rows, at(day, "11:00"), at(day, "11:30"))
    opened = [alert for _, alert in alerts_of(rows, **series) if alert.state == "firing"]
    assert [alert.finding for alert in opened] == ["silent"] * len(days)
    assert all(
        0 < to_nanoseconds(a.time) - at(day, "11:00") < 600 * SECOND for a, day in zip(opened, days, strict=True)
    )


def test_a_silence_from_noon_on_an_ordinary_day_is_no_half_day():
    rows = without(market("2024-06-03", "2024-06-07"), at("2024-06-06", "13:00"), at("2024-06-06", "14:00"))
    assert story(rows) == [("silent", "firing"), ("silent", "faded")]


def test_a_first_day_has_its_silences_unless_they_begin_at_a_bell():
    rows = market("2024-06-03", "2024-06-03", gap=0.5)
    assert story(without(rows, at("2024-06-03", "09:41"), at("2024-06-03", "10:20")))[0] == ("silent", "firing")
    from_a_bell = without(rows, at("2024-06-03", "11:30"), at("2024-06-03", "12:30"))
    assert (story(from_a_bell), story(from_a_bell, **HOURS)[0]) == ([], ("silent", "firing"))


def test_a_feed_that_does_not_come_back_in_the_morning_is_told_at_once_with_hours_and_in_days_without():
    rows = without(market("2024-06-03", "2024-06-14"), at("2024-06-05", "17:00"), at("2024-06-13", "09:00"))
    with_hours, without_hours = (to_nanoseconds(alerts_of(rows, **own)[0][1].time) for own in (HOURS, {}))
    assert at("2024-06-06", "09:30") < with_hours < at("2024-06-06", "09:40")
    assert at("2024-06-10", "09:30") < without_hours < at("2024-06-10", "11:31")


def test_a_feed_that_misses_a_third_open_is_told_within_the_week():
    rows = without(market("2024-06-03", "2024-06-14"), at("2024-06-10", "17:00"), at("2024-06-14", "09:00"))
    assert at("2024-06-13", "09:30") < to_nanoseconds(alerts_of(rows)[0][1].time) < at("2024-06-13", "11:31")


@pytest.mark.parametrize("outside", [None, (400, True)], ids=["nothing", "a trickle"])
@pytest.mark.parametrize(
    ("first", "last", "eve"),
    [
        ("2023-05-03", "2023-05-05", "16:00"),
        ("2024-02-12", "2024-02-19", "12:30"),
        ("2024-10-01", "2024-10-07", "16:00"),
    ],
    ids=["Golden Week", "the lunar New Year, after a half day", "National Day"],
)
def test_long_holidays_are_known_in_east_asia_alone(first, last, eve, outside):
    day = pd.offsets.BDay()
    but = dict.fromkeys(pd.bdate_range(first, last).strftime("%F"), ())
    but[f"{pd.Timestamp(first) - day:%F}"] = [("09:30", eve)]
    rows = market(pd.Timestamp(first) - 6 * day, pd.Timestamp(last) + 3 * day, gap=8, but=but, outside=outside)
    assert story(rows) or outside
    rows["time"] -= 13 * 3600 * SECOND
    assert story(rows) == []


def test_a_calendar_knows_its_holidays():
    rows = market("2024-06-17", "2024-06-21", but={"2024-06-19": []})
    assert (story(rows, calendar="XNYS"), story(rows, **HOURS)[0]) == ([], ("silent", "firing"))


def test_a_freeze_in_the_session_is_found_beside_the_nightly_one():
    rows = market("2024-06-03", "2024-06-07", outside=(4, False))
    rows = planted("frozen", rows=rows, start=np.searchsorted(rows["time"], at("2024-06-06", "11:10")), length=300)
    assert story(rows) == [("frozen", "firing"), ("frozen", "faded")]


def test_a_price_that_never_moves_again_after_a_close_is_told_on_the_second_day():
    rows = market("2024-06-03", "2024-06-14", outside=(4, False))
    start = np.searchsorted(rows["time"], at("2024-06-10", "17:00"))
    rows["value"][start:] = rows["value"][start]
    ((_, opened),) = alerts_of(rows)
    assert opened.time.startswith("2024-06-12")


@pytest.mark.parametrize(("ticks", "day"), [(0, "04"), (10, "04"), (150, "03")])
def test_a_price_that_freezes_before_it_has_habits_is_told(ticks, day):
    rows = market("2024-06-03", "2024-06-07")
    rows["value"][ticks:] = rows["value"][ticks]
    assert [(alert.finding, alert.time[8:10]) for _, alert in alerts_of(rows)] == [("frozen", day)]


@pytest.mark.parametrize(("fault", "size"), [("wide", 50), ("thin", 0.97), ("crossed", 3e-4), ("one_sided", 0)])
def test_a_fault_that_lasts_for_weeks_does_not_fade(fault, size):
    rows = market("2024-06-03", "2024-06-28", gap=2)
    rows, start = quotes_of(rows["value"], rows["time"]), np.searchsorted(rows["time"], at("2024-06-05", "11:10"))
    rows = plant(rows, fault, start, len(rows), np.random.default_rng(0), size=size)
    assert (fault, "faded") not in story(rows)
    assert (fault, "firing") in story(rows)


def test_a_market_that_is_first_seen_on_a_friday_closes_in_peace_on_monday():
    assert story(market("2024-06-07", "2024-06-12", gap=1)) == []


def test_hourly_bars_are_quiet_at_christmas_and_a_freeze_is_told_before_it_is_learnt():
    days = pd.bdate_range("2024-07-01", "2025-01-31").drop(["2024-12-25", "2025-01-01"]).as_unit("ns").asi8
    times = (days[:, None] + 3600 * SECOND * np.arange(24)).ravel()
    rows = planted("frozen", rows=rows_of(walk(np.random.default_rng(0), len(times)), times), start=1680, length=500)
    assert story(rows) == [("frozen", "firing"), ("frozen", "faded")]


def live(rows, downtime=(0, 0), **series):
    """Takes the ticks as they arrive, with the clock, and restarts whenever that is due."""
    engine, alerts = Engine(plan_for("feed", **series), live=True), []
    for now in range(rows["received"][0], rows["received"][-1] + 60 * SECOND, 10 * SECOND):
        if downtime[0] <= now < downtime[1]:
            continue
        if now - 10 * SECOND < downtime[1] <= now:
            engine.skip(downtime[1] - downtime[0])
        due, rows = np.split(rows, [np.searchsorted(rows["received"], now, "right")])
        alerts += [(now, each) for each in alerts_in(engine.run(Ticks(["X"], due), now))]
        if engine.is_due(now):
            alerts += [(now, each) for each in alerts_in(engine.advance(now))]
            engine = reopened(engine)
    return alerts


def arriving(start="10:07", end="10:25"):
    rows = market("2024-06-03", "2024-06-03", [("09:30", "10:40")], gap=0.5)
    rows["received"] = rows["time"] + SECOND // 10
    return without(rows, at("2024-06-03", start), at("2024-06-03", end))


@pytest.mark.parametrize("series", [{}, HOURS, {"reorder": "3s"}, {"bar": "1m"}], ids=str)
def test_the_clock_lets_a_silence_out_on_time_and_it_says_what_a_replay_does(series):
    rows = arriving()
    (sent, opened), (_, closed) = live(rows, **series)
    assert [opened, closed] == [alert for _, alert in alerts_of(rows, **series)]
    assert 0 < sent - to_nanoseconds(opened.time) <= 11 * SECOND
    rows["received"] = -(2**63)
    assert [opened, closed] == [alert for _, alert in alerts_of(rows, **series)]


def test_effmons_own_downtime_is_no_silence_and_a_short_one_changes_nothing():
    assert live(arriving(), (at("2024-06-03", "10:08"), at("2024-06-03", "10:25"))) == []
    brief = (at("2024-06-03", "10:08"), at("2024-06-03", "10:09"))
    assert [alert for _, alert in live(arriving(), brief)] == [alert for _, alert in live(arriving())]


def test_the_end_of_a_tape_shows_which_symbols_have_fallen_silent():
    whole, cut = arriving("09:00", "09:00"), arriving("10:07", "11:00")
    cut["symbol"] = 1
    engine = Engine(plan_for("feed"))
    assert alerts_in(engine.run(Ticks(["A", "B"], np.sort(np.r_[whole, cut], order="time")))) == []
    assert [(alert.symbol, alert.finding) for alert in alerts_in(engine.end())] == [("B", "silent")]


def test_a_symbol_that_was_stored_with_no_arrival_is_not_silent_by_its_own_clock():
    engine = Engine(plan_for("feed"), live=True)
    engine.process(Ticks(["X"], arriving("10:07", "11:00")))
    (block,) = engine.save()
    block["stores"]["pace"] = block["stores"]["pace"][["time", "gaps", "gap", "usual_gap"]]
    upgraded, later = Engine(plan_for("feed"), live=True), at("2024-06-03", "10:30")
    upgraded.restore([block])
    assert (engine.is_due(later), upgraded.is_due(later)) == (True, False)

"""Which pauses a return may span when `max_gap` is left at "auto"."""

import numpy as np
import pandas as pd
import pytest

from harness.feeds import new_engine, reopened
from monitor.engine import Engine
from monitor.ticks import Ticks
from monitor.ticks.times import SECOND
from tests.series.streams import through, ticks

DAYS = pd.bdate_range("2024-03-04", periods=30).as_unit("ns").asi8
HOUR = 3600 * SECOND


def gaps_in(times, **settings):
    return through(ticks(times, 100 + np.sin(np.arange(len(times)))), **settings).dropped["gap"]


def sessions(opens, closes, every):
    return (DAYS[:, None] + np.arange(opens * HOUR, closes * HOUR, every * SECOND).astype(int)).ravel()


@pytest.mark.parametrize("every", [20, 300, 3600, 7200])
@pytest.mark.parametrize("settings", [{}, {"hours": "Mon-Fri 09:00-17:00"}, {"bar": "2h"}], ids=str)
def test_no_intraday_return_spans_a_night(every, settings):
    assert gaps_in(sessions(9, 17, every), **settings) == 29


@pytest.mark.parametrize("settings", [{}, {"hours": "Mon-Fri 09:00-17:00"}], ids=str)
def test_the_first_bar_of_a_session_is_measured_from_its_first_price(settings):
    times = sessions(9, 17, 600)
    prices = 100 + np.sin(np.arange(len(times)))
    found = through(ticks(times, prices), bar="1h", **settings).returns
    days = np.log(prices).reshape(30, 48)
    np.testing.assert_allclose(found["value"][7:].reshape(29, 8), np.diff(days[1:, [0, *range(5, 48, 6)]]))
    # With nights kept, and where a bar has one price, there is no such return.
    kept = through(ticks(times, prices), bar="1h", max_gap=0, **settings).returns
    np.testing.assert_allclose(kept["value"], np.diff(days[:, 5::6].ravel()))
    assert len(through(ticks(times, prices), bar="10m", **settings).returns) == 30 * 47


def test_a_closed_market_counts_however_short_the_break_and_a_new_day_of_an_open_one_does_not():
    always = sessions(0, 24, 60)[: 5 * 1440]
    assert gaps_in(always, hours="00:00-12:00, 12:03-24:00") == 5
    assert gaps_in(always, hours="08:00-08:00") == 0


@pytest.mark.parametrize("settings", [{}, {"hours": "Mon-Fri 09:00-17:00"}, {"bar": "1d"}], ids=str)
def test_daily_data_keep_their_weekends_and_holidays(settings):
    assert gaps_in(np.delete(DAYS, range(10, 22)) + 16 * HOUR, **settings) == 0
    assert gaps_in(sessions(9, 17, 600), **settings | {"bar": "1d"}) == 0


def test_ticks_that_come_at_random_lose_next_to_nothing():
    for mean in (0.1, 60, 3600):
        assert gaps_in((SECOND * np.random.default_rng(0).exponential(mean, 5000)).cumsum().astype(int)) < 0.005 * 5000


def test_a_feed_that_becomes_daily_is_soon_taken_for_it():
    assert gaps_in(np.r_[DAYS[0] + SECOND * np.arange(500), DAYS[1:]]) == 2


def test_a_limit_that_is_given_still_holds():
    assert [gaps_in(sessions(9, 17, 300), max_gap=limit) for limit in (0, "1d", "1h")] == [0, 5, 29]


@pytest.mark.parametrize(("before", "held"), [({"hours": "09:30-16:00"}, 0), ({"drop_bad_prints": True}, 100)])
def test_a_tick_that_a_stage_holds_is_used_when_that_stage_is_turned_off(before, held):
    prices = 100 + 0.01 * np.sin(np.arange(110)) + 5 * (np.arange(110) >= 100)
    rows, engine = ticks(DAYS[0] + 17 * HOUR + SECOND * np.arange(110), prices), new_engine(series=before)
    engine.process(Ticks(["X"], rows[: held + 1]))
    engine = reopened(reopened(engine, new_engine()), Engine(new_engine().plan))
    engine.process(Ticks(["X"], rows[held + 1 :]))
    assert engine.returns == 109


@pytest.mark.parametrize("zones", [("America/New_York", "Asia/Tokyo"), ("Asia/Tokyo", "America/New_York")])
@pytest.mark.parametrize("bar", ["1d", "4h"])
def test_bars_stay_in_order_when_the_time_zone_changes(zones, bar):
    rows = ticks(DAYS[0] + HOUR * np.arange(240), 100 + np.sin(np.arange(240)))
    for cut in range(100, 124):
        engine, times = None, []
        for zone, part in zip(zones, np.split(rows, [cut]), strict=True):
            new = new_engine(series={"bar": bar, "timezone": zone}, alerts={"enabled": False})
            engine = reopened(engine, new) if engine else new
            engine.groups[0].keeps_returns = True
            times += [time for _, returns in engine.run(Ticks(["X"], part)).returns for time in returns["time"]]
        assert (np.diff(times) > 0).all()

import doctest
import pickle
from datetime import UTC, date, datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from river import checks
from river.drift import DriftRetrainingClassifier
from river.naive_bayes import GaussianNB
from statsmodels.stats.multitest import multipletests

import monitor
from harness.feeds import ALL_FOUR, SMALL, as_ticks, messages, new_engine, prices, replayed, untidy_feed
from monitor.api import drift, many, sample, stream
from monitor.inference.whole_sample import holm

X = np.random.default_rng(0).standard_normal(100)


def test_every_public_name_exists():
    assert all(getattr(monitor, name) for name in monitor.__all__)
    assert set(monitor.__all__) <= set(dir(monitor))


@pytest.mark.parametrize("module", [drift, many, sample, stream])
def test_docstring_examples(module):
    outcome = doctest.testmod(module)
    assert outcome.attempted
    assert not outcome.failed


@pytest.mark.parametrize(
    "make", [list, tuple, iter, pd.Series, pl.Series, pd.DataFrame, lambda x: np.repeat(x, 2)[::2]]
)
def test_evaluate_takes_any_array_like(make):
    assert monitor.evaluate(make(X), "runs") == monitor.evaluate(X, "runs")


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        ([1, 2, np.nan], "position 2"),
        ([np.inf], "finite"),
        ([None], "finite"),
        (np.ones((9, 9)), "one series"),
        (["a"], "numbers"),
        (3, "numbers"),
    ],
)
def test_evaluate_names_bad_input(returns, cause):
    with pytest.raises(monitor.InputError, match=cause):
        monitor.evaluate(returns, "runs")


def test_prices_passed_as_returns_draw_a_warning():
    with pytest.warns(UserWarning, match="look like prices"):
        monitor.evaluate(prices(500), "runs", "asymptotic")


def test_monitor_gives_the_engines_events_one_tick_at_a_time():
    feed, watcher = messages(prices(700, phi=0.5)), monitor.Monitor(SMALL)
    events = [event for tick in feed for event in watcher.update("X", tick["time"], tick["price"])]
    assert [
        event.to_dict() | ({"tests": list(event.tests)} if event.type == "alert" else {}) for event in events
    ] == replayed(feed)
    assert watcher.update("X", 2e9 / 2, 1.0) + watcher.update("X", feed[-1]["time"], np.nan) == []
    assert watcher.dropped == {"late": 1, "not_finite": 1}


@pytest.mark.parametrize(
    "time",
    [
        *(
            1704153600,
            1704153600.0,
            1704153600000,
            np.int64(1704153600000000000),
            "2024-01-02",
            "2024-01-02T01:00:00+01:00",
        ),
        *(
            date(2024, 1, 2),
            datetime(2024, 1, 2),
            datetime(2024, 1, 2, tzinfo=UTC),
            pd.Timestamp("2024-01-02"),
            np.datetime64("2024-01-02", "ns"),
        ),
    ],
)
def test_monitor_takes_any_kind_of_time(time):
    watcher = monitor.Monitor({"windows": [{"size": 20, "tests": ["runs"]}], "alerts": {"enabled": False}})
    (result,) = (event for price in prices(21) for event in watcher.update("X", time, price))
    assert result.time == "2024-01-02T00:00:00Z"


@pytest.mark.parametrize(
    "tick", [("", 1, 1.0), (None, 1, 1.0), ("X", "soon", 1.0), ("X", np.nan, 1.0), ("X", 1, "dear")]
)
def test_monitor_refuses_what_is_no_tick(tick):
    with pytest.raises(monitor.InputError):
        monitor.Monitor(SMALL).update(*tick)


def test_a_price_beside_a_quote_is_refused():
    with pytest.raises(monitor.InputError, match="either a price, or bid and ask"):
        monitor.Monitor(SMALL).update("X", 1, 100.0, bid=99.0, ask=102.0)


@pytest.mark.parametrize("scale", [1, 10**3, 10**6, 10**9])
def test_a_column_of_epoch_numbers_is_read_as_each_would_be(scale):
    (result,), _ = singly_and_together(RUNS, (1_704_153_600 + np.arange(51)) * scale, prices(51))
    assert result.time == "2024-01-02T00:00:50Z"


def test_the_drift_detector_passes_rivers_checks_and_survives_pickling():
    checks.check_estimator(monitor.InefficiencyDetector())
    detector = monitor.InefficiencyDetector(window=200, hop=20, tests=("runs",), false_alarm_every=2000)
    for x in X:
        detector.update(x)
    flags = [[], []]
    for own, seen in zip([detector, pickle.loads(pickle.dumps(detector))], flags, strict=True):
        for x in np.sin(np.arange(300) / 3):
            own.update(x)
            seen.append(own.drift_detected)
    assert flags[0] == flags[1]
    assert sum(flags[0]) == 1


def test_holm_matches_statsmodels():
    pvalues = np.random.default_rng(1).random(40).round(2) ** 3
    np.testing.assert_allclose(holm(list(pvalues)), multipletests(pvalues, method="holm")[1])


@pytest.mark.parametrize("series", [{}, {"bar": "2s"}, {"reorder": "3s"}, {"forget_after": "1h"}], ids=str)
@pytest.mark.slow
def test_single_ticks_batches_and_the_engine_agree_on_an_untidy_feed(series):
    feed, config = untidy_feed(), ALL_FOUR | {"series": series, "groups": [{"name": "b", "symbols": ["B"]}]}
    engine, single, batched = new_engine(config), monitor.Monitor(config), monitor.Monitor(config)
    expected = engine.process(as_ticks(feed)) + engine.finish()
    events = [e for tick in feed for e in single.update(tick["symbol"], tick["time"], tick["price"], seq=tick["seq"])]
    assert events + single.finish() == expected
    frame = pd.DataFrame(feed)
    times = pd.to_datetime(frame["time"], unit="s")
    assert batched.update_many(frame["symbol"], times, frame["price"], seq=frame["seq"]) + batched.finish() == expected
    assert single.dropped == batched.dropped == engine.losses.dropped != {}


def test_quotes_and_zones_mean_the_same_singly_and_in_a_batch():
    config = SMALL | {"series": {"timezone": "America/New_York"}}
    mids, times = (
        prices(201),
        pl.datetime_range(datetime(2024, 1, 2, 9), datetime(2024, 1, 2, 12, 20), "1m", eager=True),
    )
    single = monitor.Monitor(config)
    expected = [
        e for time, mid in zip(times, mids, strict=True) for e in single.update(" X", time, bid=mid - 1, ask=mid + 1)
    ]
    assert (expected[0].symbol, expected[0].time) == ("X", "2024-01-02T17:20:00Z")
    for given in (times, times.dt.replace_time_zone("America/New_York"), times.to_list()):
        assert monitor.Monitor(config).update_many("X", given, bid=mids - 1, ask=mids + 1) == expected


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ((["A", ""], [1, 2], [1, 2]), "row 1 of symbols"),
        (("A", [1, "soon"], [1, 2]), "row 1 of times"),
        (("A", np.array(["NaT"], "M8[s]"), [1]), "row 0 of times"),
        (("A", [1, 2], [1, "dear"]), "row 1 of prices has 'dear'"),
        (("A", [1, 2], [1]), "times has 2, prices has 1"),
        (("A", [1, 2], [[1, 2], [3, 4]]), "one column"),
        (("A", [1, 2]), "either prices, or bid and ask"),
    ],
)
def test_a_bad_batch_names_the_column_and_row(columns, cause):
    with pytest.raises(monitor.InputError, match=cause):
        monitor.Monitor(SMALL).update_many(*columns)


def test_the_detector_warns_before_it_signals_and_so_retrains_a_classifier():
    rng, warned, drifts = np.random.default_rng(0), [], []
    detector = monitor.InefficiencyDetector()
    model = DriftRetrainingClassifier(GaussianNB(), detector)
    for t, (x, noise) in enumerate(rng.standard_normal((2000, 2)).tolist()):
        model.learn_one({"x": x}, (x + noise / 2 > 0) ^ (t >= 1500))
        warned += [t] * detector.warning_detected
        drifts += [t] * detector.drift_detected
    assert 1500 < drifts[0] < 1700
    assert drifts[0] - 1 in warned
    assert drifts[0] not in warned
    assert model.predict_one({"x": 1.0}) is False


RUNS = {"windows": [{"size": 50, "hop": 10, "tests": ["runs"]}], "alerts": {"enabled": False}}
IN_NEW_YORK = RUNS | {"series": {"timezone": "America/New_York"}}


def singly_and_together(config, times, values):
    single, batched = monitor.Monitor(config), monitor.Monitor(config)
    events = [event for tick in zip(times, values, strict=True) for event in single.update("X", *tick)]
    assert (batched.update_many("X", times, values), batched.dropped) == (events, single.dropped)
    return events, single.dropped


@pytest.mark.parametrize("kind", [pd.DatetimeIndex, np.asarray, lambda times: list(times.astype(str))])
def test_monitor_follows_local_times_through_the_hour_that_occurs_twice(kind):
    times = pd.date_range("2024-11-03 00:00", periods=301, freq="min", tz="America/New_York")
    expected = singly_and_together(IN_NEW_YORK, times, prices(301))
    assert singly_and_together(IN_NEW_YORK, kind(times.tz_localize(None)), prices(301)) == expected
    assert (len(expected[0]), expected[1]) == (26, {})


@pytest.mark.parametrize("config", [RUNS, IN_NEW_YORK])
def test_a_column_with_a_zone_keeps_its_times_even_in_1970(config):
    times = pl.Series(np.arange(51) * 1000).cast(pl.Datetime("ms", "Asia/Tokyo"))
    (result,), _ = singly_and_together(config, times, prices(51))
    assert result.time == "1970-01-01T00:00:50Z"


@pytest.mark.filterwarnings("ignore:.*converting a masked element to nan")
def test_masked_prices_are_dropped():
    masked = np.ma.masked_array(prices(101), np.arange(101) // 10 == 3)
    assert singly_and_together(RUNS, range(101), masked)[1] == {"not_finite": 10}


def test_a_symbol_is_forgotten_where_no_test_uses_ranks():
    engine = new_engine({"windows": [{"tests": ["durbin_watson"]}]})
    engine.process(as_ticks(messages(prices(5))))
    engine.forget(["X"])
    assert engine.symbols == {}


def test_the_clock_shows_a_silence_and_the_status_follows():
    watcher, times = monitor.Monitor(), 1_700_000_000 + np.arange(3001)
    watcher.update_many("X", times[:-1], prices(3000), received=[None, *(times[1:-1] + 0.1)])
    assert watcher.advance(times[-1]) == [] and watcher.status("X").trusted
    assert [each.finding for each in watcher.advance(times[-1] + 3600)] == ["silent"] * 2  # fired and confirmed
    assert (watcher.status("X").trusted, watcher.status("X").reasons) == (False, ["silent"])
    for second in range(3601, 3700):
        watcher.update("X", int(times[-1]) + second, 100 + second % 7 / 100, received=times[-1] + second + 0.1)
    assert "silent" not in watcher.status("X").reasons


@pytest.mark.slow
@pytest.mark.parametrize("family", ["any", "shift", "tradable"])
def test_noise_is_seldom_under_a_warning(family):
    detector, warned = monitor.InefficiencyDetector(family, fee=0), 0
    for x in np.random.default_rng(0).normal(0, 1e-3, 30_000).tolist():
        detector.update(x)
        warned += detector.warning_detected
    assert warned < 0.05 * 30_000

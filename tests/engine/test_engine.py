import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import monitor
from harness.feeds import ALL_FOUR, SMALL, as_ticks, interleaved, messages, new_engine, prices, reopened, untidy_feed
from monitor.core.families import ALL_FAMILIES
from monitor.detectors.direction.betting import Betting
from monitor.engine.charts import ChartSettings
from monitor.engine.view import Symbols
from monitor.stats.runs import Runs
from monitor.ticks import Ticks
from monitor.windows.history import History

TWO_WINDOWS = ALL_FOUR | {"windows": [*SMALL["windows"], {"size": 61, "hop": 7, "tests": ["si", "ljung_box", "bds"]}]}
SERIES = [
    {},
    {"bar": "2s", "max_gap": "1m"},
    {"reorder": "3s", "drop_unchanged": True},
    {"filter": "arma-ewma"},
    {"transform": "mmpc"},
    {"drop_bad_prints": True, "hours": "22:15-22:20, 22:22-23:00", "bar": "1s"},
]


@pytest.mark.parametrize("series", SERIES, ids=str)
@settings(max_examples=6)
@given(st.lists(st.integers(0, 3600), max_size=12), st.booleans())
@pytest.mark.slow
def test_neither_batching_nor_saving_and_restoring_changes_anything(series, cuts, restore):
    feed, whole = untidy_feed(), new_engine(TWO_WINDOWS, series=series)
    expected = whole.process(as_ticks(feed)) + whole.finish()
    assert any(event.type == "alert" for event in expected)
    engine, events, edges = new_engine(TWO_WINDOWS, series=series), [], sorted({0, *cuts, *range(900, 930), len(feed)})
    for start, end in zip(edges, edges[1:], strict=False):  # noqa: RUF007
        events += engine.process(as_ticks(feed[start:end]))
        if restore:
            engine = reopened(engine)
    assert events + engine.finish() == expected
    assert engine.losses.dropped == whole.losses.dropped
    assert "failed" not in whole.losses.dropped


@pytest.mark.parametrize("series", [SERIES[0], SERIES[1], SERIES[2], SERIES[-1]], ids=str)
def test_a_batch_that_is_taken_in_parts_by_several_threads_gives_the_same(series, monkeypatch):
    frozen = prices(1800, seed=3)
    frozen[900:1400] = frozen[899]
    feed = untidy_feed() + messages(frozen, "FROZEN")

    def run():
        alerts = TWO_WINDOWS["alerts"] | {"families": list(ALL_FAMILIES)}
        engine = new_engine(TWO_WINDOWS, series=series, alerts=alerts, charts=ChartSettings())
        return engine.process(as_ticks(feed)) + engine.finish(), engine.losses.dropped

    events, dropped = run()
    assert any(event.type == "alert" for event in events)
    assert "failed" not in dropped
    monkeypatch.setattr("monitor.engine.group._PART", 97)
    monkeypatch.setattr("monitor.core.threads.usable_cores", lambda: 4)
    assert run() == (events, dropped)


def test_windows_are_evaluated_at_their_size_and_every_hop_in_the_order_named():
    results = [
        event for event in new_engine(TWO_WINDOWS).process(as_ticks(messages(prices(301)))) if event.type == "result"
    ]
    for size, hop, labels in [(200, 20, SMALL["windows"][0]["tests"]), (61, 7, ["si", "ljung_box", "bds"])]:
        own = [(result.index, result.test) for result in results if result.window == size]
        assert own == [(index, label) for index in range(size, 301, hop) for label in labels]
    assert {(r.test, r.null) for r in results if r.window == 61} == {
        ("si", "exact"),
        ("ljung_box", "asymptotic"),
        ("bds", "asymptotic"),
    }


@pytest.mark.parametrize(("hop", "null"), [(20, "exact"), (1700, "asymptotic")])
def test_a_window_gives_what_evaluate_gives(hop, null):
    p = 100 * np.exp(np.random.default_rng(1).standard_normal(2001).cumsum() / 100)
    engine = new_engine(windows=[SMALL["windows"][0] | {"hop": hop, "null": null}], alerts={"enabled": False})
    results = engine.process(as_ticks(messages(p)))
    assert len(results) == 4 * (1800 // hop + 1)
    for result in results[::7]:
        whole = monitor.evaluate(np.diff(np.log(p))[result.index - 200 : result.index], result.test, null)
        assert (result.statistic, result.pvalue, result.inefficiency) == (
            whole.statistic,
            whole.pvalue,
            whole.inefficiency,
        )


def test_a_changed_configuration_keeps_what_still_applies():
    feed, old = messages(prices(1500)), new_engine()
    old.process(as_ticks(feed[:1000]))
    other = {"windows": [{"size": 700, "hop": 30, "tests": ["runs", "gr(s=0.1)"]}], "alerts": {"enabled": False}}
    engine = new_engine(other)
    reopened(old, engine)
    (latest,) = Symbols(engine.groups[0]).latest[0]
    assert latest["index"] == 999  # it is judged at once, from the kept returns
    assert latest["pvalues"][0] == monitor.evaluate(np.diff(np.log(prices(1000)))[-700:], "runs").pvalue
    results = [event for event in engine.process(as_ticks(feed[1000:])) if event.type == "result"]
    assert results == [e for e in new_engine(other).process(as_ticks(feed)) if e.index > 999]

    engine = new_engine(series={"transform": "diff"})
    reopened(old, engine)
    assert next(event for event in engine.process(as_ticks(feed[990:])) if event.type == "result").index == 1200
    assert engine.losses.dropped == {"duplicate": 10}
    assert "[series] transform now defines" in "".join(engine.losses.take_notices().values())
    assert engine.losses.resets == {"redefined": 1}


def test_symbols_past_the_limit_are_counted():
    engine = new_engine(series={"max_symbols": 2})
    engine.process(as_ticks(interleaved("CBA", 5)))
    assert (list(engine.symbols), engine.losses.dropped) == (["C", "B"], {"too_many_symbols": 5})


def test_a_failing_test_is_reported_and_stops_nothing_else(monkeypatch):
    engine = new_engine()
    monkeypatch.setattr(Runs, "statistics", lambda *_: 1 / 0)
    results = engine.process(as_ticks(interleaved("AB", 201, phi=0)))
    assert [result.status[:6] for result in results] == ["ok", "ok", "ok", "failed"] * 2
    assert (engine.failures, Symbols(engine.groups[0]).states) == ({"runs": 2}, ["failing", "failing"])
    assert "the test runs on A failed: ZeroDivisionError" in engine.losses.take_notices()["failure: runs"]


def test_an_alert_that_cannot_be_explained_still_fires(monkeypatch):
    engine = new_engine()
    monkeypatch.setattr(Betting, "explain", lambda *_: 1 / 0)
    events = engine.process(as_ticks(messages(prices(900, phi=0.5, during=(400, 900)))))
    assert "unknown" in [event.finding for event in events if event.type == "alert" and event.family == "direction"]
    assert "ZeroDivisionError" in engine.losses.take_notices()["failure: explanation"]


def test_a_batch_that_fails_restarts_its_own_symbols_and_no_others(monkeypatch):
    engine, feed = new_engine(), messages(prices(900, phi=0.6), "A")
    opened = [e.episode for e in engine.process(as_ticks(feed[:400] + messages(prices(300), "B"))) if e.type == "alert"]
    with monkeypatch.context() as patch:
        patch.setattr(History, "extend", lambda *_: 1 / 0)
        assert engine.process(as_ticks(feed[400:410])) == []
    assert (engine.losses.dropped, Symbols(engine.groups[0]).states) == ({"failed": 10}, ["warming_up", "ok"])
    events = engine.process(as_ticks(feed[410:]))
    assert [(event.episode, event.reason) for event in events[:2]] == [(episode, "failed") for episode in opened[:2]]
    assert events[2].index == 620


def test_a_snapshot_is_of_one_moment_though_the_engine_goes_on(monkeypatch):
    monkeypatch.setattr("monitor.engine.snapshot._BLOCK_BYTES", 1)
    feed, engine, heir = interleaved("ABCDE", 900), new_engine(ALL_FOUR), new_engine(ALL_FOUR)
    engine.process(as_ticks(feed[:2000]))
    snapshot = engine.snapshot()
    blocks = [next(snapshot)]
    expected = engine.process(as_ticks(feed[2000:2003]))
    assert [block["names"] for block in snapshot.copied] == [["B"], ["C"]]
    expected += engine.process(as_ticks(feed[2003:] + messages([1, 2], "NEW")))
    heir.restore([*blocks, *snapshot])
    assert (heir.process(as_ticks(feed[2000:])), sorted(heir.symbols)) == (expected, list("ABCDE"))


def test_no_return_spans_an_outage_unless_seq_shows_that_nothing_was_lost():
    engine = new_engine()
    feeds = [
        messages(prices(20), "NUMBERED"),
        messages(prices(20), "BARE", numbered=False),
        messages(prices(20), "HOLED"),
    ]
    engine.process(as_ticks([tick for feed in feeds for tick in feed[:10]]))
    engine.interrupt()
    engine = reopened(engine)
    engine.process(as_ticks([*feeds[0][10:], *feeds[1][10:], *feeds[2][12:]]))
    assert (Symbols(engine.groups[0]).returns.tolist(), engine.losses.dropped) == ([19, 18, 16], {"gap": 2})


def test_a_restart_between_a_windows_filling_and_its_first_test_changes_nothing():
    """After returns are defined anew, a window fills off its schedule."""
    rows = as_ticks(messages(prices(900, phi=0.9))).rows

    def run(restart_at):
        engine = new_engine(series={"transform": "pct"})
        engine.process(Ticks(["X"], rows[:308]))
        engine = reopened(engine, new_engine())
        events = engine.process(Ticks(["X"], rows[308:restart_at]))
        return events + reopened(engine).process(Ticks(["X"], rows[restart_at:]))

    assert run(512) == run(400)


@pytest.mark.parametrize("seed", range(4))
def test_a_price_that_has_stopped_is_not_said_to_have_momentum(seed):
    levels = np.round(6e4 * np.exp(np.random.default_rng(seed).normal(0, 1e-4, 3000).cumsum()), 2)
    levels[2500:] = levels[2500]
    events = monitor.Monitor({"alerts": {"families": ["dependence"]}}).update_many("X", None, levels)
    assert [event.finding for event in events if event.type == "alert"] in (["pattern"], ["clustering"])

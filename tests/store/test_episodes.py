import pickle
import sqlite3
import time

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from harness.feeds import as_ticks, messages, new_engine, prices
from monitor.config import load_config
from monitor.core.errors import InputError
from monitor.core.events import Alert, Confirmation
from monitor.engine.charts import ChartSettings
from monitor.store.episodes import Episode, EpisodeStore, stored
from monitor.store.episodes.filters import parse_filters
from monitor.store.recorder import Recorder
from monitor.ticks.times import SECOND, format_time


def events(name, began, start, end=None, symbol="A", family="shift", finding="momentum", confirmed=True):
    """An episode's events, with a return each second since 1970."""
    at, sure = (lambda second: (format_time(second * SECOND), second)), {}
    rest = {"episode": name, "began_index": began, "began_time": at(began)[0], "finding": finding, "tests": ()}
    told = [Alert(symbol, *at(start), family, "firing", message="Found.", id=f"{name}-firing", effect=0.5, **rest)]
    if confirmed:
        told.append(Confirmation(symbol, *at(start + 1), family, finding, name, f"{name}-confirmed"))
        sure = {"confirmed_index": start + 1, "confirmed_time": at(start + 1)[0]}
    if end:
        ending = {"message": "Over.", "id": f"{name}-resolved", "effect": 0.25, "reason": "faded"}
        told.append(Alert(symbol, *at(end), family, "resolved", **ending, **sure, **rest))
    return told


def tell(store, *episodes):
    store.add([Episode.of(event) for own in episodes for event in own])
    return store


def names(episodes):
    return "".join(each.episode for each in episodes)


@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(st.lists(st.sampled_from(["event", "write", "checkpoint", "kill"]), max_size=10))
def test_the_record_does_not_depend_on_writes_or_kills(tmp_path_factory, steps):
    path, told = tmp_path_factory.mktemp("state") / "episodes.db", events("a", 10, 20, 50)
    parts = [Episode.of(each, (each.index + 7) * SECOND) for each in told]
    store, at, checkpoint = EpisodeStore(path), 0, 0
    for step in steps:
        if step == "event":
            store.add(parts[at : (at := at + 1)])
        elif step == "kill":
            store, at = EpisodeStore(path), checkpoint
        else:
            store.write()
            checkpoint = at if step == "checkpoint" else checkpoint
    store.add(parts[at:])
    (found,) = store.find()
    assert [time // SECOND for time in (found.began, found.start, found.confirmed_time, found.end)] == [10, 20, 28, 50]
    assert (found.message, found.effect, found.end_message, found.effect_after) == ("Found.", 0.5, "Over.", 0.25)
    assert found.seconds == 40 and store.just_ended() in ([], [found])


@pytest.mark.parametrize("most_sorted", [0, 100])
def test_queries_go_by_overlap_and_give_the_newest_first(monkeypatch, most_sorted):
    monkeypatch.setattr("monitor.store.episodes._MOST_SORTED", most_sorted)
    store = tell(
        EpisodeStore(),
        events("a", 10, 20, 30),
        events("b", 5, 25, symbol="'; --"),
        events("c", 40, 50, 60, family="direction", confirmed=False),
        events("d", 45, 50, 55),
    )
    for filters, expected in [
        ({}, "dcba"),
        ({"since": 30 * SECOND}, "dcba"),
        ({"since": 56 * SECOND}, "cb"),
        ({"until": 9 * SECOND}, "b"),
        ({"symbol": "'; --"}, "b"),
        ({"family": ["direction", "feed"]}, "c"),
        ({"confirmed": True, "is_open": False}, "da"),
        ({"after": "d", "limit": 2}, "cb"),
    ]:
        assert names(store.find(**filters)) == expected
    with pytest.raises(InputError, match="after must be an episode"):
        store.find(after="gone")
    assert store.count(since=31 * SECOND) == {("shift", "momentum", True): 2, ("direction", "momentum", False): 1}
    assert pickle.loads(pickle.dumps(store)).find() == store.find()


def test_another_process_sees_an_episode_at_once_and_its_mark_outlasts_later_events(tmp_path):
    config, told = load_config({"state": {"dir": str(tmp_path)}}), events("a", 10, 20, 30)
    assert stored(config).find() == [] and not list(tmp_path.iterdir())
    daemon, deadline = tell(stored(config), told[:2]), time.monotonic() + 30
    while not stored(config).find() and time.monotonic() < deadline:
        time.sleep(0.05)
    stored(config).mark("a", "real", "a halt")
    stored(config).mark("a", "false", None)
    (found,) = tell(daemon, told).find(marked=True)
    assert (found.mark, found.note, found.seconds) == ("false", "a halt", 20)
    with pytest.raises(InputError, match="no episode 'b'"):
        daemon.mark("b", "real", None)


def test_the_bound_takes_the_unconfirmed_then_the_unmarked_and_never_the_open():
    store = tell(EpisodeStore(), events("o", 1, 2), events("m", 1, 3, 9), events("c", 1, 4, 9), events("d", 1, 5, 9))
    tell(store, events("u", 1, 6, 9, confirmed=False)).mark("m", "real", None)
    for most, expected in [(5, "udcmo"), (4, "dcmo"), (3, "dmo"), (2, "mo"), (1, "o")]:
        store.write(most)
        assert names(store.find()) == expected


@pytest.mark.parametrize(("own", "still_open"), [(None, "k"), ({"A"}, "kb")])
def test_an_episode_that_no_engine_holds_is_ended_until_its_true_end_is_told(tmp_path, own, still_open):
    tell(EpisodeStore(tmp_path / "db"), events("a", 1, 2), events("b", 1, 3, symbol="B")).write()
    (store := EpisodeStore(tmp_path / "db")).hold(events("k", 1, 4)[:1], own)
    assert (names(store.find(is_open=True)), store.get("a").reason) == (still_open, "lost")
    store.hold([], own)
    assert store.get("k").reason == "lost"
    store.hold(events("k", 1, 4)[:1], own)
    assert store.get("k").is_open
    assert tell(store, events("a", 1, 2, 9)[2:]).get("a").seconds == 8


def test_episodes_wait_for_a_failing_disk(tmp_path, caplog):
    store = tell(EpisodeStore(tmp_path / "state/db"), events("a", 1, 2, 9))
    store.write()
    assert store.failing and "wait in memory" in caplog.text and names(store.just_ended()) == "a"
    (tmp_path / "state").mkdir()
    assert names(store.find()) == "a" and not store.failing


def test_a_damaged_page_costs_its_own_episodes(tmp_path, caplog):
    tell(EpisodeStore(file := tmp_path / "db"), *(events(f"e{n}", n, n + 1, n + 5) for n in range(1, 501))).write()
    data = bytearray(file.read_bytes())
    page = data.rindex(b"\xa4e250") // 4096 * 4096
    data[page : page + 16] = b"\xff" * 16
    file.write_bytes(data)
    assert 470 < len(EpisodeStore(file).find()) < 500 and "is damaged" in caplog.text
    with sqlite3.connect(file) as db:
        assert db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    db.close()


def test_filters_are_read_as_people_write_them():
    given = {"since": "2d", "until": "1970-01-01T02:00:00 01:00", "family": "feed,shift", "symbol": ""}
    expected = {"since": 86_400 * SECOND, "until": 3600 * SECOND, "family": ["feed", "shift"]}
    assert parse_filters(given, 3 * 86_400 * SECOND) == expected
    for wrong in ({"since": "last night"}, {"limit": "0"}, {"family": "fed"}, {"symbl": "X"}, {"until": "1e400"}):
        with pytest.raises(InputError, match=next(iter(wrong))):
            parse_filters(wrong)


def test_the_alerts_that_a_released_checkpoint_held_become_history_and_do_not_page_again():
    engine, recorder = new_engine(charts=ChartSettings()), Recorder()
    engine.process(as_ticks(messages(prices(3))))
    engine.groups[0].charts.alerts.by_slot[0] = events("a", 1, 2, 9)[::2]
    recorder.watch([engine])
    assert (recorder.episodes.get("a").seconds, recorder.episodes.just_ended()) == (8, [])

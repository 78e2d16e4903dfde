"""Groups of symbols, warming them from history, and forgetting them."""

import numpy as np
import pytest

from harness import servers
from harness.feeds import (
    ALL_FOUR,
    SMALL,
    START,
    as_ticks,
    interleaved,
    messages,
    new_engine,
    prices,
    reopened,
    write_csv,
)
from monitor.config import load_config
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.engine.view import Symbols
from monitor.runtime.history import read_history
from monitor.ticks.times import SECOND

YEAR = 365 * 86_400
COINS = {"series": {"bar": "2s"}, "windows": [{"size": 100}], "alerts": {"families": ["direction"]}}
GROUPS = [
    {"name": "coins", "symbols": ["BTC*", "ETH?"], **COINS},
    {"name": "quiet", "symbols": ["B*"], "alerts": {"enabled": False}},
]


def in_batches(engine, feed, size):
    return [
        event for first in range(0, len(feed), size) for event in engine.process(as_ticks(feed[first : first + size]))
    ]


def test_each_symbol_gets_what_its_groups_settings_alone_would_give():
    feed, engine = interleaved(["BTC-USD", "BAC", "ETH1", "ETH10"], 1500), new_engine(groups=GROUPS)
    events = in_batches(engine, feed[:3000], 700)
    engine = reopened(engine)
    events += engine.process(as_ticks(feed[3000:]))
    assert events == new_engine(groups=GROUPS).process(as_ticks(feed))
    coins = {
        "series": COINS["series"],
        "windows": [SMALL["windows"][0] | {"size": 100}],
        "alerts": SMALL["alerts"] | COINS["alerts"],
    }
    for symbol, alone in [("BTC-USD", coins), ("ETH1", coins), ("BAC", {"alerts": {"enabled": False}}), ("ETH10", {})]:
        expected = new_engine(**alone).process(as_ticks([tick for tick in feed if tick["symbol"] == symbol]))
        assert [event for event in events if event.symbol == symbol] == expected != []


def test_a_symbol_keeps_its_returns_when_it_moves_to_another_group():
    feed, old = interleaved(["BAC", "IBM"], 900), new_engine()
    old.process(as_ticks(feed[:1000]))
    moved = reopened(old, new_engine(groups=GROUPS)).process(as_ticks(feed[1000:]))
    stayed = old.process(as_ticks(feed[1000:]))
    assert [e for e in moved if e.type == "result"] == [e for e in stayed if e.type == "result"]


def test_check_config_shows_groups_and_history(tmp_path, cli):
    write_csv(tmp_path / "past.csv", messages(prices(5), "BAC"))
    (tmp_path / "c.toml").write_text(
        '[state]\nhistory = ["*.csv"]\n[[groups]]\nname = "coins"\nsymbols = ["BTC*"]\n[groups.series]\nbar = "1s"'
    )
    out = cli("check-config", "-c", tmp_path / "c.toml", "--symbol", "BTC-USD").out
    assert all(words in out for words in ("bar = 1s", "BTC-USD is in the group coins", "BAC is in the group default"))


@pytest.mark.parametrize(
    ("sections", "cause"),
    [
        ({"groups": [{"name": "a", "symbols": ["BTC["]}]}, "is not a pattern"),
        ({"groups": [{"name": "a", "symbols": ["A"]}] * 2}, "the name 'a' is taken"),
        ({"groups": [{"name": "a", "symbols": ["A"], "series": {"barr": 1}}]}, "in the group 'a': unknown key"),
        ({"groups": [{"name": "a", "symbols": ["A"], "alerts": {"fee": "cheap"}}]}, "have a unit"),
        ({"groups": [{"name": "a", "symbols": ["A"], "series": {"timezone": "Mars"}}]}, "Mars"),
        ({"state": {"history": ["absent/*.csv"]}}, "no file matches"),
        ({"state": {"history": ["c.toml"]}}, "state.history: "),
    ],
)
def test_a_bad_group_or_history_is_one_line(tmp_path, cli, sections, cause):
    (tmp_path / "c.toml").write_text(servers.toml(sections))
    status, _, error = cli("check-config", "-c", tmp_path / "c.toml")
    assert (status, cause in error, error.count("\n")) == (2, True, 1)


@pytest.mark.parametrize("restarted", [False, True])
@pytest.mark.parametrize("first_live", [3000, 2990, 2900])
def test_history_leaves_only_what_a_replay_of_it_would(tmp_path, restarted, first_live):
    feed = messages(prices(6000, phi=0.5, during=(2000, 3500)), numbered=False)
    feed[50]["price"] = -1
    config = load_config(ALL_FOUR | {"state": {"history": [str(write_csv(tmp_path / "past.csv", feed[:3000]))]}})
    engine = Engine(make_plan(config), live=True)
    engine.warm("X", read_history(config)["X"], START * SECOND)
    if restarted:
        engine = reopened(engine)
    assert Symbols(engine.groups[0]).states == ["ok"]
    live = [tick | {"seq": 900_000_000 + i} for i, tick in enumerate(feed[first_live:])]
    events = engine.process(as_ticks(live[:5]), START * SECOND)
    totals = Symbols(engine.groups[0]).episodes
    events += reopened(engine).process(as_ticks(live[5:]), START * SECOND)

    replay = new_engine(ALL_FOUR)
    past = {event.episode: event for event in replay.process(as_ticks(feed[:first_live])) if event.type == "alert"}
    still_open = [alert for alert in past.values() if alert.state == "firing"]
    assert len(still_open) >= 2
    announced = [event for event in events if event.type == "confirmation" and event.index < first_live]
    assert {each.episode for each in announced} <= {alert.episode for alert in still_open}
    events = [event for event in events if event not in announced]
    assert events == still_open + replay.process(as_ticks(feed[first_live:]))
    assert (engine.losses.dropped, engine.losses.never_arrived, np.sum(list(totals.values()))) == ({}, 0, 0)


def test_a_silent_symbol_is_forgotten_by_its_arrivals_and_makes_room():
    engine = new_engine(live=True, series={"forget_after": "1h", "max_symbols": 2})
    old, kept = messages(prices(600, phi=0.6), "OLD"), messages(prices(3), "KEPT")
    opened = [event for event in engine.process(as_ticks(old + kept[:1]), START * SECOND) if event.type == "alert"]
    engine = reopened(engine)
    assert engine.process(as_ticks(old[-1:] + kept[1:2]), (START + 3000) * SECOND) == []  # a repeat is no sign of life
    assert (engine.silent_at((START + 3500) * SECOND), engine.silent_at((START + 4000) * SECOND)) == ([], ["OLD"])
    ended = engine.forget(["OLD"]).events() + engine.process(
        as_ticks(messages(prices(201), "NEW")), (START + 4000) * SECOND
    )
    assert [(event.episode, event.reason) for event in ended[:2]] == [(alert.episode, "forgotten") for alert in opened]
    assert ended[2:] == new_engine().process(as_ticks(messages(prices(201), "NEW")))
    assert sorted(reopened(engine).symbols) == ["KEPT", "NEW"]


def test_a_replay_forgets_by_the_tapes_times_however_it_is_batched():
    feed = interleaved("AB", 600, phi=0.6)[:480] + messages(prices(900), "B", first=240)
    feed[600] = feed[600] | {"time": 4e9}
    engines = [new_engine(series={"forget_after": "5m"}) for _ in range(3)]
    whole, *others = (in_batches(engine, feed, size) for engine, size in zip(engines, (9999, 1, 37), strict=True))
    assert others == [whole, whole]
    assert {event.symbol for event in whole if event.type == "alert" and event.reason == "forgotten"} == {"A"}
    assert (list(engines[0].symbols), engines[0].returns) == (["B"], 239 + 1138)


@pytest.mark.parametrize("leaps", [False, True])
def test_ticks_that_still_wait_when_their_symbol_is_forgotten_are_used(leaps):
    feed, engine = messages(prices(100)), new_engine(series={"reorder": "30s"})
    feed[-1]["time"] += YEAR * leaps
    engine.process(as_ticks(feed))
    engine.forget(["X"])
    assert engine.losses.dropped == ({"gap": 1} if leaps else {})
    assert 1 + engine.returns + leaps == len(feed)


def warmed(feed):
    engine = new_engine(live=True, series={"max_gap": 0})
    engine.warm("X", as_ticks(feed[:1000]).rows, START)
    return engine


def test_a_symbol_that_is_only_in_the_history_is_forgotten_in_silence():
    engine = new_engine(live=True, series={"forget_after": "1h"})
    engine.warm("X", as_ticks(messages(prices(600, phi=0.6))).rows, START * SECOND)
    assert engine.groups[0].episodes.open
    engine = reopened(engine)
    assert not engine.is_due((START + 3500) * SECOND)
    assert engine.advance((START + 4000) * SECOND).events() == []
    assert (engine.warmed, engine.locate("X"), engine.losses.resets) == ({}, None, {"forgotten": 1})


@pytest.mark.parametrize("size", [1, 9])
def test_history_gives_way_to_live_symbols(size):
    engine = new_engine(live=True, series={"max_symbols": 3})
    for name in "ABC":
        engine.warm(name, as_ticks(messages(prices(50))).rows, START * SECOND)
    in_batches(engine, [tick for name in "AXYZ" for tick in messages(prices(2), name, first=50)], size)
    assert (sorted(engine.symbols), engine.warmed, engine.returns) == (["A", "X", "Y"], {}, 51 + 1 + 1)
    assert (engine.losses.dropped, engine.losses.resets) == ({"too_many_symbols": 2}, {"history": 2})


@pytest.mark.parametrize(("count", "seconds_behind"), [(1, 20 * YEAR), (150, 20 * YEAR), (1, 600), (99, 600)])
def test_a_wrong_clock_at_the_first_ticks_cuts_no_history(count, seconds_behind):
    feed = messages(prices(1500), numbered=False)
    live = [tick | {"time": tick["time"] - seconds_behind * (i < count)} for i, tick in enumerate(feed[1000:])]
    whole, cut, events = warmed(feed), warmed(feed), []
    for first in range(0, len(live), 45):
        events += cut.process(as_ticks(live[first : first + 45]))
        cut = reopened(cut)
    assert events == whole.process(as_ticks(live))
    assert (whole.losses.resets, whole.returns) == ({}, 1499 - min(count, 99))


def test_a_feed_that_overlaps_with_other_prices_counts_once_it_has_gone_on():
    feed = messages(prices(1500), numbered=False)
    live, engine = [tick | {"price": tick["price"] + 0.01} for tick in feed[600:]], warmed(feed)
    results = [event for event in in_batches(engine, live, 30) if event.type == "result"]
    expected = new_engine().process(as_ticks(feed[:600] + live))
    assert results == [event for event in expected if event.type == "result" and event.index >= 600]
    assert engine.losses.resets == {"history": 1}
    assert any("last 400 ticks" in sentence for sentence in engine.losses.take_notices().values())


@pytest.mark.parametrize("years", [1, -1])
@pytest.mark.parametrize("burst", [3, 50])
def test_a_wrong_clock_makes_no_symbol_be_forgotten(years, burst):
    """Y and Z share the wrong clock. SLOW ticks every 200 s, and GONE stops."""
    right = {name: messages(prices(1500), name) for name in ("X", "Y", "Z", "SLOW", "GONE")}
    feed = right["GONE"][:2]
    for first in range(0, 1500, 50):
        feed += right["X"][first : first + 50] + right["SLOW"][first : first + (first % 200 == 0)]
        for name in "YZ":
            feed += [tick | {"time": tick["time"] + years * YEAR} for tick in right[name][first : first + burst]]
    for size in (len(feed), 7):
        engine = new_engine(series={"forget_after": "10m"})
        in_batches(engine, feed, size)
        assert (sorted(engine.symbols), engine.returns) == (["SLOW", "X", "Y", "Z"], len(feed) - 5)


@pytest.mark.parametrize("series", [{}, {"drop_bad_prints": True}, {"bar": "2s"}, {"reorder": "3s"}], ids=str)
@pytest.mark.parametrize("fault", [{"time": 4e9}, {"price": 900.0}], ids=str)
def test_a_tick_that_is_held_back_stays_its_symbols_in_another_slot(series, fault):
    feed, old = interleaved("AB", 260), new_engine(series=series)
    feed[399] = feed[399] | fault
    old.process(as_ticks(feed[:400]))
    moved = new_engine(series=series, groups=[{"name": "own", "symbols": ["B"]}])
    moved.restore(old.save())
    assert moved.process(as_ticks(feed[400:])) == old.process(as_ticks(feed[400:]))
    assert (moved.losses.dropped, moved.losses.take_notices()) == (old.losses.dropped, old.losses.take_notices())

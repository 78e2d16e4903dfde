"""The family `peer`, and findings that peers show too. Feeds tick each second, and prices are in basis points."""

import pickle

import numpy as np
import pytest

import monitor
from harness.feeds import SMALL, START, new_engine, reopened
from monitor.stats.processes import autoregress
from monitor.ticks import IS_MID, Ticks, tick_rows
from monitor.ticks.times import SECOND
from tests.detectors.twins.peer import twin

N, AT, END = 2400, 1200, 1700
PEER = {"families": ["peer"]}
PAGING = {"families": ["peer", "feed", "shift"]}


def walk(seed=0, n=N):
    return np.random.default_rng(seed).standard_normal(n).cumsum()


def quoted(path, seed):
    return path + 0.2 * np.random.default_rng([seed, 1]).standard_normal(len(path))


def spoilt(path, fault, size=None):
    path = path.copy()
    if fault == "behind":
        path[AT:END] = path[AT - (size or 30) : END - (size or 30)]
    else:
        path[AT:END] = path[AT - 1] if fault == "stalled" else path[AT:END] + (size or 50)
    return path


def feeds(fault=None, size=None, venues="ab", seed=0):
    """The fault is in the last venue's."""
    found = {f"{venue}:X": quoted(walk(seed), i) for i, venue in enumerate(venues)}
    return found | {name: spoilt(found[name], fault, size) for name in list(found)[-1:] if fault}


def ticks_of(paths, seconds=1):
    rows = tick_rows(sum(map(len, paths.values())))
    rows["time"] = (START + seconds * np.concatenate([np.arange(len(own)) for own in paths.values()])) * SECOND
    rows["value"] = 100 * np.exp(np.concatenate(list(paths.values())) / 1e4)
    rows["symbol"] = np.repeat(np.arange(len(paths)), list(map(len, paths.values())))
    return Ticks(list(paths), rows[np.argsort(rows["time"], kind="stable")])


def alerts_in(events):
    return [event for event in events if event.type == "alert"]


def alerts(paths, seconds=1, **sections):
    engine = new_engine(**{"alerts": PEER} | sections)
    found = alerts_in(engine.process(ticks_of(paths, seconds)))
    assert not engine.losses.take_notices()
    return found


def story(found):
    return [(each.symbol, each.finding, each.reason) for each in found]


@pytest.mark.parametrize("venues", ["ab", "abc", "abcdefgh"])
@pytest.mark.parametrize(("fault", "seen", "usual"), [("behind", 30, 0), ("diverged", 50, 0), ("stalled", 60, 1)])
def test_a_fault_pages_once_on_the_right_feed(fault, seen, usual, venues):
    found, guilty = alerts(feeds(fault, venues=venues)), f"{venues[-1]}:X"
    assert story(found) == [(guilty, fault, None), (guilty, fault, "faded")]
    fired, resolved = found
    assert (fired.seen, fired.usual) == (pytest.approx(seen, abs=2), pytest.approx(usual, abs=0.1))
    assert fired.peer in fired.message
    assert fired.peer != guilty
    assert AT - 5 <= fired.began_index < fired.confirmed_index <= AT + 90
    assert END < resolved.index < END + 90


@pytest.mark.parametrize("fault", ["behind", "diverged", "stalled"])
def test_the_kernel_does_what_its_twin_does(fault):
    paths = feeds(fault)
    paths["b:X"] = np.roll(paths["b:X"], 2).round(1)
    paths["b:X"][:2] = 0
    ticks, engine, states = ticks_of(paths), new_engine(alerts=PEER), []
    engine.process(ticks._replace(rows=ticks.rows[:2]))
    for row in range(2, 2 * (END + 100), 40):
        engine.process(ticks._replace(rows=ticks.rows[row : row + 40]))
        pair = max(engine.peers.feeds.rows[2]["pairs"], key=lambda each: each["id"])
        on = {
            name for name, own in zip(("stalled", "behind", "diverged"), pair["evidence"], strict=True) if own["is_on"]
        }
        states.append((pair["done"] - 1, (bool(pair["is_linked"]), on, pair["lag"], pytest.approx(pair["deviation"]))))
    peer, feed = ((range(N), 100 * np.exp(own / 1e4)) for own in paths.values())
    expected = list(twin((feed[0][1:], feed[1][1:]), (peer[0][1:], peer[1][1:])))
    assert [expected[sample - 1] for sample, _ in states] == [state for _, state in states]
    assert {name for _, on, *_ in expected for name in on} == {fault}


@pytest.mark.parametrize("seed", range(4))
def test_a_lag_of_minutes_is_found(seed):
    found = [each for each in alerts(feeds("behind", 251, seed=seed)) if each.finding == "behind"]
    assert [(each.symbol, each.seen) for each in found] == [("b:X", pytest.approx(251, abs=2))] * 2


def test_a_lag_is_found_on_thin_venues_by_when_they_move():
    """Each venue trades once in ten seconds, mostly when the other does, at a price that says little."""
    rng, paths = np.random.default_rng(0), {f"{venue}:X": quoted(walk(n=12_000) / 4, i) for i, venue in enumerate("ab")}
    ticks = ticks_of({name: path + rng.normal(0, 0.7, len(path)) for name, path in paths.items()})
    rows = ticks.rows[np.repeat(rng.random(12_000) < 0.1, 2) & (rng.random(24_000) < 0.9)]
    rows["time"] += 30 * SECOND * ((rows["symbol"] == 1) & (rows["time"] > (START + 11_600) * SECOND))
    late = ticks._replace(rows=rows[np.argsort(rows["time"], kind="stable")])
    (fired,) = alerts_in(new_engine(alerts=PEER).process(late))
    assert (fired.symbol, fired.finding, fired.seen) == ("b:X", "behind", 30)


def test_an_unsteady_lag_is_found():
    paths, lags = feeds(), np.random.default_rng(0).integers(27, 34, END - AT)
    paths["b:X"][AT:END] = paths["b:X"][np.maximum.accumulate(np.arange(AT, END) - lags)]
    assert story(alerts(paths)) == [("b:X", "behind", None), ("b:X", "behind", "faded")]


@pytest.mark.parametrize("fault", ["diverged", "stalled"])
def test_noisy_feeds_are_judged_in_a_flat_market(fault):
    paths = {f"{venue}:X": walk() / 20 + 15 * quoted(np.zeros(N), i) for i, venue in enumerate("ab")}
    found = alerts(paths | {"b:X": spoilt(paths["b:X"], fault)})
    assert story(found) == [("b:X", fault, None), ("b:X", fault, "faded")]


def test_noisy_feeds_are_found_by_their_levels():
    paths = {name: path + 5 * quoted(np.zeros(N), i + 7) for i, (name, path) in enumerate(feeds("behind").items())}
    assert story(alerts(paths)) == [("b:X", "behind", None), ("b:X", "behind", "faded")]


@pytest.mark.parametrize("share", [0.3, 0.6])
def test_healthy_feeds_that_tick_at_random_raise_nothing_in_a_day(share):
    ticks = ticks_of({"a:X": quoted(walk(n=86_400), 0), "b:X": quoted(walk(n=86_400), 1)})
    rows = ticks.rows[np.random.default_rng(0).random(len(ticks.rows)) < share]
    assert alerts_in(new_engine(alerts=PEER).process(ticks._replace(rows=rows))) == []


def test_bars_are_compared_in_their_own_unit():
    fired = alerts(feeds("behind", 1), seconds=60)[0]
    assert (fired.symbol, fired.finding, fired.seen) == ("b:X", "behind", 60)


def test_a_steady_lag_and_gap_are_habits_and_a_change_of_them_is_not():
    paths = {"a:X": quoted(walk()[15:], 0), "b:X": quoted(walk()[:-15], 1) + 40}
    assert alerts(paths) == []
    fired = alerts(paths | {"b:X": spoilt(paths["b:X"], "behind")})[0]
    assert (fired.symbol, fired.seen, fired.usual) == ("b:X", 45, 15)


def test_namesakes_are_never_judged():
    paths = {f"{venue}:X{i}": walk(10 * i + j) for i in range(20) for j, venue in enumerate("ab")}
    paths |= {name: spoilt(paths[name], ("stalled", "diverged")[i % 2]) for i, name in enumerate(list(paths)[::2])}
    assert alerts(paths) == []


def test_prices_that_are_only_correlated_are_not_judged():
    paths = {f"a:X{i}": walk(i) for i in range(40)} | {f"b:X{i}": walk(i) + walk(100 + i) for i in range(40)}
    assert alerts(paths) == []


def test_a_slow_drift_pages_once_and_blames_neither_of_two_feeds():
    paths = feeds()
    paths["b:X"] += np.clip(np.arange(N) - AT, 0, 200) / 4
    (fired,) = alerts(paths)
    assert (fired.finding, "cannot tell" in fired.message) == ("diverged", True)
    (fired,) = alerts(paths | {"c:X": quoted(walk(), 2)})
    assert (fired.symbol, "Most of its peers" in fired.message) == ("b:X", True)


def test_a_stall_on_the_half_hour_of_the_first_day_is_no_close():
    at = -START % 1800 + 8 * 3600
    paths = {"a:X": quoted(walk(n=at + 200), 0), "b:X": quoted(walk(n=at + 200), 1)}
    paths["b:X"][at:] = paths["b:X"][at]
    assert story(alerts(paths)) == [("b:X", "stalled", None)]


def test_a_gap_that_lasts_becomes_the_habit_and_a_stall_never_does():
    a, b = (quoted(walk(n=54_000), seed) for seed in (0, 1))
    is_later = np.arange(len(a)) >= AT
    assert [each.reason for each in alerts({"a:X": a, "b:X": b + 50 * is_later})] == [None, "new_normal"]
    assert story(alerts({"a:X": a, "b:X": np.where(is_later, b[AT], b)})) == [("b:X", "stalled", None)]


def test_a_failure_in_the_comparison_costs_one_batch(monkeypatch):
    ticks, engine = ticks_of(feeds("diverged")), new_engine(alerts=PEER)
    first, lost, rest = (ticks._replace(rows=own) for own in np.split(ticks.rows, [1000, 1010]))
    engine.process(first)
    with monkeypatch.context() as patch:
        patch.setattr("monitor.engine.peers.take_ticks", None)
        engine.process(lost)
    assert story(alerts_in(engine.process(rest))) == [("b:X", "diverged", None), ("b:X", "diverged", "faded")]
    assert (engine.losses.dropped, engine.losses.resets) == ({"failed": 10}, {"failed": 2})


def test_a_peer_too_noisy_to_see_a_fault_does_not_speak_for_the_feed():
    paths = feeds("diverged", 4, venues="abcd")
    paths |= {name: paths[name] + 25 * quoted(np.zeros(N), 7 + i) for i, name in enumerate(["a:X", "b:X"])}
    assert story(alerts(paths)) == [("d:X", "diverged", None), ("d:X", "diverged", "faded")]


@pytest.mark.parametrize(("fault", "ticks"), [("diverged", 3), ("stalled", 5)])
def test_a_thin_feed_pages_at_the_tick_that_shows_its_fault(fault, ticks):
    fired = alerts({name: path[::20] for name, path in thin_feeds(fault).items()}, seconds=20)[0]
    assert (fired.symbol, fired.finding) == ("b:X", fault)
    assert fired.index < 8000 // 20 + ticks


def thin_feeds(fault):
    paths = {f"{venue}:X": quoted(walk(n=9000) / 4, i) for i, venue in enumerate("ab")}
    paths["b:X"][8000:] = paths["b:X"][7980] if fault == "stalled" else paths["b:X"][8000:] + 50
    return paths


def test_stub_quotes_do_not_hide_a_gap():
    """For a third of the time one feed's ask is 4% away, which puts its middle 2% out."""
    ticks = ticks_of(feeds("diverged"))
    rows, second = ticks.rows, ticks.rows["time"] // SECOND - START
    rows["flags"], rows["bid"], rows["ask"] = IS_MID, rows["value"] - 0.005, rows["value"] + 0.005
    rows["ask"] += 4 * ((rows["symbol"] == 1) & (second > 300) & (second % 6 < 2))
    rows["value"] = (rows["bid"] + rows["ask"]) / 2
    found = alerts_in(new_engine(alerts=PEER).process(ticks))
    assert story(found) == [("b:X", "diverged", None), ("b:X", "diverged", "faded")]


def test_bad_prints_in_both_feeds_are_no_lag():
    ticks = ticks_of({f"{venue}:X": quoted(walk(n=20_000) / 10, i) / 5 for i, venue in enumerate("ab")})
    rows = ticks.rows[np.random.default_rng(0).random(40_000) < 0.3]
    for code in (0, 1):  # the first tick of each minute
        own = np.flatnonzero(rows["symbol"] == code)[1000:]
        rows["value"][own[np.diff(rows["time"][own] // (60 * SECOND), prepend=0) > 0]] *= 1.1
    assert alerts_in(new_engine(alerts=PEER).process(ticks._replace(rows=rows))) == []


def test_a_peer_too_slow_to_have_found_a_shift_still_shows_it():
    rows = ticks_of({"a:X": _smoothed(walk(n=5600)), "b:X": _smoothed(walk(n=5600))}).rows
    is_early = (rows["symbol"] == 0) & (rows["time"] < (START + 3200) * SECOND)
    ticks = Ticks(["a:X", "b:X"], rows[~is_early | (rows["time"] // SECOND % 4 == 0)])
    assert ("b:X", "momentum", "market") in story(alerts_in(new_engine(alerts=PAGING).process(ticks)))


def test_a_peer_that_has_stopped_does_not_speak_for_a_feed():
    paths = feeds("diverged", venues="abc")
    fired = alerts(paths | {"a:X": paths["a:X"][: AT - 5]})[0]
    assert (fired.symbol, fired.index < AT + 60) == ("c:X", True)


@pytest.mark.parametrize(("finding", "spread", "every"), [("wide", 60, 1), ("thin", 1, 30), ("silent", 1, 10_000)])
def test_wide_and_thin_are_the_market_if_a_peer_shows_them_and_a_silence_never_is(finding, spread, every):
    seconds, start = np.arange(0, 100_000, 2), 95_000
    whole = ticks_of({f"{venue}:X": quoted(walk(n=len(seconds)), i) for i, venue in enumerate("ab")}, seconds=2)
    for codes in ([0, 1], [1]):
        rows = whole.rows.copy()
        second = rows["time"] // SECOND - START
        is_changed = np.isin(rows["symbol"], codes) & (start < second) & (second < start + 2400)
        half = np.where(is_changed, spread, 1) / 100
        rows["flags"], rows["bid"], rows["ask"] = IS_MID, rows["value"] - half, rows["value"] + half
        ticks = whole._replace(rows=rows[~is_changed | (second // 2 % every == 0)])
        found = alerts_in(new_engine(alerts={"families": ["peer", "feed"]}).process(ticks))
        reason = "market" if len(codes) > 1 and finding != "silent" else "faded"
        assert {each for each in story(found) if each[2]} == {(ticks.symbols[code], finding, reason) for code in codes}


def test_a_silent_peer_accuses_nobody():
    ticks = ticks_of(feeds())
    is_lost = (ticks.rows["symbol"] == 0) & (abs(ticks.rows["time"] // SECOND - START - 1500) < 300)
    assert alerts_in(new_engine(alerts=PEER).process(ticks._replace(rows=ticks.rows[~is_lost]))) == []


def test_a_feed_that_arrives_in_late_bursts_with_true_stamps_is_not_behind():
    ticks = ticks_of(feeds())
    arrival = ticks.rows["time"] // SECOND
    arrival = np.where((ticks.rows["symbol"] == 1) & (arrival > START + AT), arrival // 200 * 200 + 200, arrival)
    late = ticks._replace(rows=ticks.rows[np.argsort(arrival, kind="stable")])
    assert alerts_in(new_engine(alerts=PEER).process(late)) == []


@pytest.mark.parametrize("fault", ["behind", "diverged", "stalled"])
def test_a_feed_that_arrives_minutes_late_with_true_stamps_is_still_judged(fault):
    ticks = ticks_of(feeds(fault))
    arrival = ticks.rows["time"] + 300 * SECOND * (ticks.rows["symbol"] == 1)
    late = ticks._replace(rows=ticks.rows[np.argsort(arrival, kind="stable")])
    assert story(alerts_in(new_engine(alerts=PEER).process(late))) == [("b:X", fault, None), ("b:X", fault, "faded")]


@pytest.mark.parametrize(
    ("names", "listed", "are_peers"),
    [
        (("a:EUR/USD", "b:eurusd"), (), True),
        (("EUR-USD", "b:EURUSD"), (), True),
        (("EUR-USD", "EURUSD"), (), False),
        (("XBT", "b:BTC"), ("XBT", "b:BTC"), True),
        (("a:X", "b:Y"), (), False),
    ],
)
def test_who_has_peers(names, listed, are_peers):
    engine = new_engine(alerts=PEER, instruments=[{"name": "it", "symbols": listed}] if listed else [])
    found = alerts_in(engine.process(ticks_of(dict(zip(names, feeds("diverged").values(), strict=True)))))
    assert (bool(found), engine.peers.is_in_use) == (are_peers, are_peers)


def eventful():
    """Faults in three instruments, a change that is the market, a symbol with no peer, and a peer that comes late."""
    steps = autoregress(np.random.default_rng(5).standard_normal(5000), 0.6, 3200, 4600)
    paths = {f"{venue}:M": quoted(steps.cumsum(), i) for i, venue in enumerate("ab")} | {"LONE": walk(9)}
    for seed, fault in enumerate(("behind", "diverged", "stalled")):
        own = feeds(fault, venues="cdefab"[seed * 2 :], seed=seed)
        paths |= {f"{name}{seed}": path for name, path in own.items()}
    ticks = ticks_of(paths)
    is_early = (ticks.rows["symbol"] == ticks.symbols.index("a:X2")) & (ticks.rows["time"] < (START + 150) * SECOND)
    return ticks._replace(rows=ticks.rows[~is_early])


def test_neither_batches_checkpoints_groups_nor_single_ticks_change_any_event():
    ticks, groups = eventful(), [{"name": "vendor b", "symbols": ["b:*"]}]
    whole = new_engine(alerts=PAGING).process(ticks)
    assert {"behind", "diverged", "stalled", "frozen"} <= {each.finding for each in alerts_in(whole)}
    assert "market" in {each.reason for each in alerts_in(whole)}

    engine, events, rng = new_engine(alerts=PAGING), [], np.random.default_rng(0)
    for turn, rows in enumerate(np.split(ticks.rows, np.unique([1, 2, 5, *rng.integers(len(ticks.rows), size=40)]))):
        events += engine.process(ticks._replace(rows=rows))
        engine = reopened(engine, new_engine(alerts=PAGING, groups=groups * (turn % 2)))
    assert events == whole

    one, events = monitor.Monitor(SMALL | {"alerts": PAGING, "groups": groups}), []
    for row, (time, price, symbol) in enumerate(ticks.rows[["time", "value", "symbol"]].tolist()):
        events += one.update(ticks.symbols[symbol], time // SECOND, price)
        one = pickle.loads(pickle.dumps(one)) if row == 19_000 else one
    assert events == whole


def test_a_feed_whose_own_alerts_are_off_is_still_a_peer():
    groups = [{"name": "reference", "symbols": ["a:*"], "alerts": {"enabled": False}}]
    assert story(alerts(feeds("behind"), groups=groups)) == story(alerts(feeds("behind"))) != []


def test_an_episode_ends_with_its_last_peer_and_fires_again_when_its_family_returns():
    ticks, engine = ticks_of(feeds("diverged")), new_engine(alerts=PEER)
    first, second, third, rest = (ticks._replace(rows=own) for own in np.split(ticks.rows, [2800, 2820, 2840]))
    events = engine.process(first)
    events += (engine := reopened(engine, new_engine(alerts={"enabled": False}))).process(second)
    events += (engine := reopened(engine, new_engine(alerts=PEER))).process(third)
    events += engine.forget(["a:X"]).events() + engine.process(rest._replace(rows=rest.rows[1::2]))
    assert [each.reason for each in alerts_in(events)] == [None, "unwatched", None, "unwatched"]


def test_peers_that_were_warmed_are_compared_once_they_are_live():
    ticks, engine = ticks_of(feeds("behind")), new_engine(alerts=PEER, live=True)
    for code, name in enumerate(ticks.symbols):
        engine.warm(name, ticks.rows[code:400:2], START * SECOND)
    found = alerts_in(engine.process(ticks._replace(rows=ticks.rows[400:]), START * SECOND))
    assert story(found) == [("b:X", "behind", None), ("b:X", "behind", "faded")]


def _frozen(path):
    path[3200:3600] = path[3199]
    return path


def _halved(path):
    return path + 1e4 * np.log(0.5) * (np.arange(len(path)) >= 3200)


def _spiked(path):
    path[3200:3600:20] += 900
    return path


def _smoothed(path):
    return autoregress(np.diff(path, prepend=0), 0.6, 3200, 4600).cumsum()


@pytest.mark.parametrize(
    ("finding", "change"), [("frozen", _frozen), ("rescaled", _halved), ("stray", _spiked), ("momentum", _smoothed)]
)
def test_what_a_peer_shows_too_is_recorded_and_does_not_page(finding, change):
    a, b = (quoted(walk(n=5600), seed) for seed in (0, 1))
    both = alerts({"a:X": change(a.copy()), "b:X": change(b.copy())}, alerts=PAGING)
    assert {("a:X", finding, "market"), ("b:X", finding, "market")} <= set(story(both))
    assert not any(each.confirmed_index for each in both)

    unrelated = change(quoted(walk(1, 5600), 0))
    for peer in (a, unrelated):
        found = alerts({"a:X": peer, "b:X": change(b.copy())}, alerts=PAGING)
        assert any(each.confirmed_index for each in found if (each.symbol, each.finding) == ("b:X", finding))
        assert "market" not in {each.reason for each in found}

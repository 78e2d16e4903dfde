"""Several sources in one daemon, and trust on the broker."""

import json
import signal
import time

import pytest

from harness.feeds import SMALL, messages, new_engine, prices, replayed, write_csv
from harness.servers import free_port, wait_for
from monitor import ConfigError
from monitor.config import load_config, outline
from monitor.runtime import inbox
from monitor.runtime.clock import Clock
from monitor.runtime.settings import Settings, check_whole, deciding_events, reloaded, with_earlier
from monitor.sources.feed import Message
from tests.detectors.test_peer import feeds, ticks_of
from tests.faults import QUICK, Exchange, FaultyKafka, ThreadDaemon
from tests.forked import ForkedDaemon

PEERS = SMALL | {"alerts": SMALL["alerts"] | {"families": ["direction", "peer"]}}


def two_vendors():
    """b:X is 30 s behind a:X from 1,200 s to 1,700 s."""
    names, rows = ticks_of(feeds("behind"))
    return [
        {"symbol": names[code], "time": at // 10**9, "price": price, "seq": i // 2}
        for i, (code, at, price) in enumerate(rows[["symbol", "time", "value"]].tolist())
    ]


def with_sources(daemon, **sources):
    del daemon.sections["source"]
    daemon.configure(sources=[{"name": name} | table for name, table in sources.items()])
    return daemon


@pytest.mark.server
def test_a_broker_and_a_websocket_equal_a_replay_through_kills_a_reload_and_an_outage(tmp_path, mosquitto):
    feed, arrived = two_vendors(), []

    def send(start, end, venues="ab"):
        """Forty seconds of each in turn, so that the order of arrival is known."""
        for first in range(start, end, 40):
            for venue in venues:
                own = [tick for tick in feed[2 * first : 2 * first + 80] if tick["symbol"][0] == venue]
                if venue == "a":
                    client.publish("ticks/X", json.dumps([tick | {"symbol": "X"} for tick in own]), 1)
                else:
                    exchange.send([[{"s": "X", "t": t["time"], "p": t["price"], "seq": t["seq"]} for t in own]])
                arrived.extend(own)
                daemon.until(lambda: daemon.metric("effmon_ticks_total") == len(arrived), pause=0.005)

    def reasons():
        return {each["symbol"]: each["reasons"] for each in json.loads(daemon.get("/symbols")[1])}

    def is_connected(source, value=1):
        daemon.until(lambda: daemon.metric("effmon_source_connected", source=source) == value)

    with Exchange() as exchange:
        socket = {"kind": "websocket", "url": exchange.url, "fields": {"symbol": "s", "time": "t", "price": "p"}}
        daemon, client = ForkedDaemon(tmp_path, mosquitto.url, **PEERS), mosquitto.client()
        with with_sources(daemon, a={"url": mosquitto.url}, b=socket):
            is_connected("b")
            send(0, 1240)
            daemon.configure(metrics={"stale_after": "1h"})
            daemon.process.send_signal(signal.SIGHUP)
            send(1240, 1400)
            daemon.until(lambda: "reloaded the configuration" in daemon.log)
            daemon.stop(signal.SIGKILL)  # in the middle of the episode
            daemon.start()
            is_connected("b")
            send(1400, 2000)
            exchange.status = 503
            exchange.hang_up()
            is_connected("b", 0)
            send(2000, 2040, "a")
            assert daemon.get("/readyz")[0] == 200
            daemon.until(lambda: reasons() == {"a:X": [], "b:X": ["disconnected"]})
            exchange.status = None
            is_connected("b")
            send(2000, 2040, "b")
            send(2040, 2120)
            gaps = [each for each in daemon.samples("effmon_source_gaps_total") if each.value]
            assert {(each.labels["source"], each.labels["reason"]) for each in gaps} == {
                ("b", "restart"),
                ("b", "outage"),
            }
            assert daemon.metric("effmon_ticks_total", source="a") == 2120
            assert daemon.stop() == 0
    client.loop_stop()
    assert daemon.events() == replayed(arrived, PEERS)
    assert next((e["symbol"], e["finding"]) for e in daemon.events() if e.get("family") == "peer") == ("b:X", "behind")


@pytest.mark.server
def test_a_source_that_refuses_holds_up_no_other_and_a_gap_is_its_own(tmp_path, mosquitto):
    feed = messages(prices(100), numbered=False)
    with Exchange() as exchange:
        exchange.status, daemon = 401, ThreadDaemon(tmp_path, mosquitto.url, **SMALL)
        away = {"url": f"mqtt://127.0.0.1:{free_port()}"}
        with with_sources(daemon, a={"url": mosquitto.url}, b={"kind": "websocket", "url": exchange.url}, c=away):
            daemon.ready().until(lambda: "HTTP 401" in daemon.log)
            mosquitto.publish([feed[:50]])
            daemon.has_returns(49)
            daemon.stop()
            daemon.start().until(lambda: daemon.metric("effmon_source_gaps_total", source="b"))
            mosquitto.publish([feed[50:]])
            daemon.has_returns(99)


@pytest.mark.server
def test_peers_go_through_a_takeover_and_are_reported_if_they_lie_apart(tmp_path, monkeypatch, cli):
    monkeypatch.setattr("monitor.runtime.kafka.worker.KafkaWorker.save_now", lambda *_: None)  # as at a kill
    kafka, feed = FaultyKafka(ticks=8), two_vendors()
    with ThreadDaemon(tmp_path, kafka.url, **PEERS, source={"state_topic": "state", "kafka": QUICK}) as worker:
        for start, end in [(0, 2800), (2800, len(feed))]:
            assert cli("publish", write_csv(tmp_path / "t.csv", feed[start:end]), "--url", kafka.url).status == 0
            worker.has_returns(end - 2)
            worker.stop()
            worker.start()
        for number, name in enumerate(["a:Y", "b:y"]):
            kafka.send(messages(prices(3), name), partition=number)
        worker.until(lambda: "on two partitions, ticks/0 and ticks/1, so they are not compared" in worker.log)
    assert worker.events() == replayed(feed, PEERS)
    assert any(event.get("finding") == "behind" for event in worker.events())


def test_a_flood_fills_only_its_own_share_of_the_inbox():
    box = inbox.Inbox(Clock())
    box.put("loud", [Message("t", b"1", 0, 0)] * inbox.MOST_MESSAGES, None)
    box.put("quiet", [Message("t", b"2", 0, 0)], None)
    assert (box.has_room("loud"), box.has_room("quiet")) == (False, True)
    assert [(batch.source, len(batch.messages)) for batch in box.take(0).batches] == [("loud", 5000), ("quiet", 1)]
    assert box.has_room("loud")


@pytest.mark.parametrize(
    ("steps", "skipped"),
    [
        ([(1, 1, True)] * 100, []),
        ([(1, 1, True), (86_401, 1, True), (1, 1, True)], [86_400]),  # the machine's clock is set, or it slept
        ([(-3599, 1, True)], [-3600]),
        ([(60, 60, True)], [60]),  # the process stood still
        ([(1, 1, False)] * 30 + [(1, 1, True)], [30]),  # a source was held back
    ],
)
def test_the_clock_skips_what_is_no_fault_of_the_feed(monkeypatch, steps, skipped):
    now = {"time_ns": 10**18, "monotonic_ns": 0}
    for name in now:
        monkeypatch.setattr(time, name, lambda name=name: now[name])
    clock, found = Clock(), []
    for wall, steady, listening in steps:
        now.update(time_ns=now["time_ns"] + wall * 10**9, monotonic_ns=now["monotonic_ns"] + steady * 10**9)
        found.append(clock.read(listening=listening)[1] // 10**9)
    assert list(filter(None, found)) == skipped
    assert Clock(last_listened=now["time_ns"] - 10**12).read(listening=True) == (now["time_ns"], 10**12)


def test_a_reload_changes_each_sources_mapping_and_nothing_else_of_it():
    def config(**b):
        return load_config({"sources": [{"name": "a"}, {"name": "b", "kind": "websocket", "url": "ws://[::1]/k"} | b]})

    new, held_back = reloaded(config(), config(fields={"price": "p"}, subscribe=["more"]))
    assert (new, held_back) == (config(fields={"price": "p"}), ["sources.b.subscribe"])
    assert reloaded(config(), config(name="c")) == (config(), ["sources"])
    assert [each.fields for each in with_earlier(config(), deciding_events(new)).sources] == [
        s.fields for s in new.sources
    ]


@pytest.mark.server
def test_a_late_subscriber_learns_of_a_freeze_its_end_and_the_daemons_death(tmp_path, mosquitto):
    def subscribe():
        heard = {}
        clients.append(mosquitto.listen(["status/+"], lambda m: heard.update({m.topic: json.loads(m.payload or "{}")})))
        return heard

    values, clients, topic = prices(3000), [], "status/EUR%2FUSD"
    values[1500:2000] = values[1500]
    sections = SMALL | {"alerts": {"families": ["feed"]}, "output": {"status_topic": "status/{symbol}"}}
    with ForkedDaemon(tmp_path, mosquitto.url, **sections) as daemon:
        daemon.ready()
        mosquitto.publish([messages(values[:2000], "EUR/USD")])
        early = subscribe()
        daemon.until(lambda: "frozen" in early.get(topic, {}).get("reasons", ()))
        heard = subscribe()
        wait_for(lambda: len(heard) == 2)
        own = heard[topic]["daemon"]
        assert heard[topic]["trusted"] is False
        wait_for(lambda: heard[own]["state"] == "ready")
        mosquitto.publish([messages(values, "EUR/USD")[2000:]])
        daemon.until(lambda: heard[topic]["trusted"])
        daemon.stop(signal.SIGKILL)
        wait_for(lambda: heard[own]["state"] == "dead" and not heard[own]["trusted"])

        daemon.configure(state={"dir": "afresh"})
        daemon.start().until(lambda: heard[own]["state"] == "ready")
        assert heard[topic] == {}  # the old answer is withdrawn before the daemon vouches for anything
        assert daemon.stop() == 0
        wait_for(lambda: heard[own]["state"] == "stopped")
    for client in clients:
        client.loop_stop()


def test_a_file_that_is_cut_before_a_source_is_refused(tmp_path):
    def settings(names):
        (tmp_path / "config.toml").write_text("".join(f'[[sources]]\nname = "{name}"\n' for name in names))
        return Settings(load_config(tmp_path / "config.toml"), engine.plan, outline=outline(tmp_path / "config.toml"))

    engine = new_engine()
    whole = settings("ab")
    with pytest.raises(ConfigError, match="would stop reading b"):
        check_whole(settings("a"), whole.outline, whole.config, lambda: engine)

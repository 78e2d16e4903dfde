"""What MQTT allows a broker to do, done by a real one."""

import json
import threading
import time
import tracemalloc

import paho.mqtt.client as paho
import pytest

from harness import servers
from harness.feeds import SMALL, interleaved, messages, prices, replayed
from harness.relay import Relay
from harness.servers import wait_for
from monitor.runtime.outputs import Outputs
from monitor.store import checkpoint_files
from monitor.store.journal import Journal
from tests.faults import ThreadDaemon

pytestmark = pytest.mark.server


def gaps(daemon):
    return {each.labels["reason"]: each.value for each in daemon.samples("effmon_source_gaps_total") if each.value}


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_the_embedded_broker_forwards_all_that_a_departing_publisher_sent(tmp_path, qos):
    url = f"mqtt://127.0.0.1:{servers.free_port()}"
    with ThreadDaemon(tmp_path, url, **SMALL, source={"embedded": True}) as daemon:
        daemon.ready()
        servers.Broker(tmp_path, None, int(url.rpartition(":")[2])).publish(messages(prices(200)), qos=qos)
        daemon.has_returns(199)


def test_a_session_made_beforehand_at_qos_2_is_worked_off(tmp_path):
    feed = messages(prices(120))
    with servers.mosquitto(tmp_path / "broker", "max_inflight_messages 20") as broker:
        earlier = paho.Client(paho.CallbackAPIVersion.VERSION2, "mine", clean_session=False)
        earlier.on_subscribe = lambda *_: earlier.disconnect()
        earlier.connect("127.0.0.1", broker.port)
        earlier.subscribe("ticks/#", 2)
        earlier.loop_forever()
        for at in range(0, 100, 20):  # the limit applies to a publisher too
            broker.publish(feed[at : at + 20], qos=2)
        with ThreadDaemon(tmp_path, broker.url, **SMALL, source={"client_id": "mine"}) as daemon:
            daemon.ready()
            broker.publish(feed[100:])
            daemon.has_returns(119)
            assert (daemon.metric("effmon_ticks_total"), gaps(daemon), daemon.log.count("subscribed")) == (120, {}, 1)


def test_a_forgotten_session_and_qos_0_are_reported(tmp_path):
    feed = messages(prices(100), numbered=False)
    with (
        servers.mosquitto(tmp_path / "broker", "persistence false") as broker,
        ThreadDaemon(tmp_path, broker.url, **SMALL) as daemon,
    ):
        daemon.ready()
        broker.publish(feed[:30])
        daemon.has_returns(29)
        daemon.stop()
        assert gaps(daemon.start().ready()) == {}
        daemon.stop()
        broker.stop()
        broker.start().publish(feed[30:60])
        daemon.start().ready()
        broker.publish(feed[60:], qos=0)
        daemon.until(lambda: daemon.metric("effmon_ticks_total") == 70)
        assert gaps(daemon) == {"session_lost": 1}
        assert "no longer has the session" in daemon.log
        daemon.stop()
        daemon.start().ready().until(lambda: gaps(daemon) == {"session_lost": 1, "outage": 1})
        assert daemon.metric("effmon_returns_total") == 68  # none spans the lost ticks
        broker.publish(messages(prices(3), first=200, numbered=False))
        daemon.until(lambda: daemon.metric("effmon_ticks_total") == 73)
        assert daemon.metric("effmon_returns_total") == 70  # nor the time away at QoS 0


def test_a_denied_alert_holds_up_neither_ticks_nor_other_alerts(tmp_path, mosquitto):
    feed, heard = interleaved("AB", 1000), []
    alerts = [event for event in replayed(feed) if event["type"] == "alert"]
    listener = mosquitto.listen(["alerts/#", "allowed/#"], lambda message: heard.append(json.loads(message.payload)))
    with (
        Relay(mosquitto.port, deny=b"alerts/A") as relay,
        ThreadDaemon(tmp_path, relay.url, **SMALL, output={"topic": "alerts/{symbol}"}) as daemon,
    ):
        daemon.ready()
        mosquitto.publish([feed[at : at + 100] for at in range(0, len(feed), 100)])
        daemon.has_returns(len(feed) - 2)
        daemon.until(lambda: relay.denied and heard == [alert for alert in alerts if alert["symbol"] == "B"])
        daemon.until(lambda: daemon.metric("effmon_alerts_unsent") == len(alerts) - len(heard) > 0)
        assert (daemon.log.count("subscribed to"), daemon.get("/readyz")[0]) == (1, 200)
        daemon.until(lambda: "cannot publish alerts to alerts/A" in daemon.log)

        daemon.stop()
        denied = relay.denied
        daemon.configure(output={"topic": ""})
        assert daemon.start().ready().metric("effmon_alerts_unsent") == 0
        daemon.stop()
        daemon.configure(output={"topic": "allowed/{symbol}"})
        daemon.start().until(lambda: len(heard) >= len(alerts))
    listener.loop_stop()
    assert (sorted(heard, key=alerts.index), relay.denied) == (alerts, denied)


def test_totals_are_absent_rather_than_zero_while_the_state_is_read(tmp_path, broker, monkeypatch):
    with ThreadDaemon(tmp_path, broker.url, **SMALL, metrics={"public_url": "https://desk.example/effmon/"}) as daemon:
        daemon.ready()
        assert daemon.metric("effmon_page_info", url="https://desk.example/effmon") == 1
        broker.publish([messages(prices(50))])
        daemon.has_returns(49)
        daemon.stop()
        go_on, load = threading.Event(), checkpoint_files.load_latest
        monkeypatch.setattr(checkpoint_files, "load_latest", lambda folder: go_on.wait() and load(folder))
        early = daemon.start().get("/metrics")[1]
        go_on.set()
        assert "effmon_ready 0" in early
        assert [line for line in early.splitlines() if line.startswith("effmon_") and "_total" in line] == []
        assert wait_for(lambda: daemon.samples("effmon_ticks_total"))[0].value == 50


@pytest.mark.parametrize(("part", "stage"), [(Journal, "append"), (Outputs, "write")])
def test_the_watchdog_fails_health_only_while_ticks_wait_in_vain(tmp_path, broker, monkeypatch, part, stage):
    go_on, work = threading.Event(), getattr(part, stage)
    with ThreadDaemon(tmp_path, broker.url, **SMALL, metrics={"stuck_after": "100ms"}) as daemon:
        daemon.ready()
        time.sleep(0.4)  # with nothing to do
        daemon.until(lambda: daemon.get("/healthz") == (200, "ok\n"))
        monkeypatch.setattr(part, stage, lambda *arguments: go_on.wait(servers.PATIENCE) and work(*arguments))
        broker.publish([messages(prices(300))])
        daemon.until(lambda: daemon.get("/healthz")[0] == 503)
        assert (daemon.get("/readyz")[0], daemon.metric("effmon_stuck")) == (503, 1)
        go_on.set()
        daemon.until(lambda: daemon.get("/healthz")[0] == 200)
        daemon.has_returns(299)


def test_a_burst_leaves_memory_bounded_and_is_worked_off(tmp_path, monkeypatch):
    feed, go_on, append = messages(prices(1000)), threading.Event(), Journal.append
    # With room for every message to be unacknowledged, only the daemon can hold the flood back.
    with (
        servers.mosquitto(tmp_path / "broker", "max_inflight_messages 10000") as broker,
        ThreadDaemon(tmp_path, broker.url, **SMALL) as daemon,
    ):
        daemon.ready().stop()
        broker.publish(json.dumps(tick).encode().ljust(100_000) for tick in feed)  # 100 MB
        monkeypatch.setattr(Journal, "append", lambda *arguments: go_on.wait(servers.PATIENCE) and append(*arguments))
        tracemalloc.start()
        try:
            daemon.start()
            time.sleep(1)  # in which all of it could be read
            go_on.set()
            daemon.has_returns(len(feed) - 1)
            assert tracemalloc.get_traced_memory()[1] < 40e6
        finally:
            tracemalloc.stop()


def test_shapes_are_chosen_by_topic_and_keep_the_order_of_the_ticks(tmp_path, broker):
    feed, client = interleaved("ABC", 260), broker.client()
    shapes = [
        {"topics": ["ticks/a/#"], "fields": {"price": "p", "time": "t"}},
        {"topics": ["ticks/+/B"], "fields": {"symbol": "0", "time": "1", "price": "2"}, "filter": {"3": "trade"}},
    ]
    forms = {
        "A": lambda tick: ("ticks/a/x", {"symbol": "A", "t": tick["time"], "p": tick["price"]}),
        "B": lambda tick: ("ticks/b/B", ["B", tick["time"], tick["price"], "trade"]),
        "C": lambda tick: ("ticks/c", tick),
    }
    with ThreadDaemon(tmp_path, broker.url, **SMALL, source={"topics": ["ticks/#"], "shapes": shapes}) as daemon:
        daemon.ready()
        client.publish("ticks/b/B", json.dumps(["B", 1, 1, "status"]), 1)
        for topic, message in (forms[tick["symbol"]](tick) for tick in feed):
            client.publish(topic, json.dumps(message), 1)
        daemon.has_returns(len(feed) - 3)
        assert (
            daemon.metric("effmon_ticks_dropped_total")
            == daemon.metric("effmon_ticks_dropped_total", reason="filtered")
            == 1
        )
    client.loop_stop()
    assert daemon.events() == replayed(feed) != []


def test_a_silent_symbol_is_forgotten_though_nothing_else_arrives(tmp_path, broker):
    with ThreadDaemon(tmp_path, broker.url, **SMALL, series={"forget_after": "500ms"}) as daemon:
        daemon.ready()
        broker.publish([messages(prices(300, 1, 0.8))])
        daemon.until(lambda: daemon.events() and daemon.metric("effmon_returns_total") is None)
    states = [event["state"] for event in daemon.events() if event["type"] == "alert"]
    assert states.count("firing") == states.count("resolved") > 0

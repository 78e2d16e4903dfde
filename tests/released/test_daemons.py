import base64
import json
import re
import shlex
from pathlib import Path

import pytest
from confluent_kafka import Consumer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from harness import servers
from tests.faults import FaultyKafka
from tests.released.inputs import ALERTING, START, episode
from tests.released.promise import FAMILIES, RECORDED, assert_keeps, assert_keeps_events, recorded

pytestmark = pytest.mark.server

SNAPSHOTS = Path(__file__).parent.parent / "store/released/kafka/format-1.json"
UNSTEADY = re.compile(r"process_|effmon_last_(received|checkpoint)")


def series(text):
    return {
        (
            family.type,
            sample.name,
            *sorted(pair for pair in sample.labels.items() if pair[0] not in ("version", "use", "instrument")),
        ): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def assert_keeps_metrics(daemon, name):
    now, then = series(daemon.get("/metrics")[1]), series((RECORDED / name).read_text())
    assert then.keys() - now.keys() == set()
    drawn = ("effmon_statistic", "effmon_pvalue", "effmon_qvalue", "effmon_inefficiency_index")  # on a grid
    then = {key: value for key, value in then.items() if key[1] not in drawn or ("symbol", "episode") not in key}
    steady = {key: then[key] for key in then if not UNSTEADY.match(key[1]) and ("family", "direction") not in key}
    assert {key: now[key] for key in steady} == pytest.approx(steady, rel=1e-8, abs=0)
    assert {sample.labels["family"] for sample in daemon.samples("effmon_alerts_total")} == FAMILIES
    assert set(daemon.samples("effmon_build_info")[0].labels) >= {"version"}


def listen(broker, topic):
    sent, subscribed, listener = [], [], broker.client()
    listener.on_message = lambda _client, _data, message: sent.append([message.topic, json.loads(message.payload)])
    listener.on_subscribe = lambda *_: subscribed.append(True)
    listener.subscribe(topic, 1)
    servers.wait_for(lambda: subscribed)
    return sent, listener


def test_a_daemon_on_mqtt(tmp_path, broker):
    fields = {"ticks": "data", "symbol": "s", "time": "T", "price": "p.0", "seq": "n"}
    ticks = [{"T": 1000 * (START + i), "p": [str(price)], "n": i} for i, price in enumerate(episode())]
    feed = [{"type": "match", "s": "episode", "data": ticks[i : i + 100]} for i in range(0, len(ticks), 100)]
    others = [b"junk", {"type": "ping"}, feed[0], feed[0] | {"s": "one too many"}]
    sections = {
        "source": {"topics": ["feed/#"], "client_id": "pinned", "fields": fields, "filter": {"type": "match"}},
        "series": {"max_symbols": 1},
        "state": {"dir": "kept", "checkpoint_every": "1s", "fsync": True},
        "output": {"events": "events.jsonl", "results": True, "rotate_mb": 10, "topic": "alerts/{symbol}"},
    }
    sent, listener = listen(broker, "alerts/#")
    with servers.Daemon(tmp_path / "daemon", broker.url, **ALERTING, **sections) as daemon:
        daemon.ready()
        broker.publish([feed[0], *others, *feed[1:]], "feed/all")
        daemon.has_returns(len(ticks) - 1)
        assert [daemon.get(route)[0] for route in ("/", "/healthz", "/readyz", "/metrics")] == [200] * 4
        assert_keeps_metrics(daemon, "mqtt.prom")
        servers.wait_for(lambda: sum(alert["state"] == "resolved" for _, alert in sent) >= 2)
        assert daemon.stop() == 0
    alerts = [["alerts/episode", event] for event in daemon.events() if event["type"] == "alert"]
    servers.wait_for(lambda: len(sent) >= len(alerts))
    listener.loop_stop()
    assert_keeps_events(daemon.events(), recorded("outputs")["replay episode.csv -c alerting.toml --format jsonl"][:-1])
    assert sent == alerts
    assert any((tmp_path / "daemon/kept").iterdir())


def test_publish_sends_the_released_messages(files, broker, cli):
    sent, listener = listen(broker, "feed/#")
    command = f"publish slashes.csv --day-first --symbol A/B --url {broker.url} --topic feed --batch 2"
    assert cli(*shlex.split(command)).status == 0
    servers.wait_for(lambda: len(sent) >= 3)
    assert_keeps(sent, recorded("published"))
    assert cli(*shlex.split(command), "--speed", "1e9").status == 0
    listener.loop_stop()


def test_a_worker_resumes_from_the_releases_snapshots(tmp_path):
    kafka, kept = FaultyKafka(**{"ticks": 4, "effmon-state": 4}), json.loads(SNAPSHOTS.read_text())
    for record in kept["state_topic"]:
        value = record["value"] and base64.b64decode(record["value"])
        kafka.producer.produce("effmon-state", value, record["key"], record["partition"])
    # Blanks stand in for the ticks that the snapshots cover, so that nothing can be computed again.
    for partition, offset in kept["committed"]:
        for _ in range(offset):
            kafka.producer.produce("ticks", b"", partition=partition)
    kafka.producer.flush()
    group = Consumer({"bootstrap.servers": kafka.address, "group.id": "effmon"})
    group.commit(offsets=[TopicPartition("ticks", *place) for place in kept["committed"]], asynchronous=False)
    group.close()

    kept["config"]["alerts"]["families"] = sorted(FAMILIES)
    with servers.Daemon(tmp_path, kafka.url, **kept["config"], metrics={"stale_after": 0}) as worker:
        worker.until(lambda: worker.metric("effmon_returns_total") == kept["returns"])
        assert worker.metric("effmon_alert_firing") == len(kept["open"])
        for ticks in kept["rest"]:
            kafka.producer.produce("ticks", json.dumps(ticks), ticks[0]["symbol"])
        kafka.producer.flush()
        worker.has_returns(kept["returns"] + sum(map(len, kept["rest"])))
        worker.until(lambda: [sample.value for sample in worker.samples("effmon_kafka_lag_messages")] == [0] * 4)
        assert_keeps_metrics(worker, "kafka.prom")
        assert worker.stop() == 0

    events = sorted(worker.events(), key=lambda event: event["symbol"])
    assert_keeps_events(events, kept["events"])
    for opened in kept["open"]:
        ending = next(e for e in events if (e["symbol"], e.get("family")) == (opened["symbol"], opened["family"]))
        assert (ending["id"], ending["began_index"]) == (f"{opened['episode']}-resolved", opened["began_index"])


def test_the_demo_takes_a_duration_and_an_address(tmp_path):
    address = f"127.0.0.1:{servers.free_port()}"
    finished = servers.effmon("demo", "--duration", 0, "--listen", address, cwd=tmp_path)
    assert (finished.returncode, f"http://{address}/metrics" in finished.stdout) == (0, True), finished.stderr

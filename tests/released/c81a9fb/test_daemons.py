import base64
import json
from pathlib import Path

import pytest
from confluent_kafka import Consumer, TopicPartition

from harness import servers
from tests.faults import Exchange, FaultyKafka, ThreadDaemon
from tests.released.c81a9fb.inputs import ALL_FOUR, four_episodes
from tests.released.c81a9fb.promise import metric_shapes, recorded
from tests.released.inputs import START, table
from tests.released.promise import assert_keeps

pytestmark = pytest.mark.server

SNAPSHOTS = Path(__file__).parents[2] / "store/released/kafka/format-2.json"


def exported(folder):
    """By a daemon on a WebSocket, which was warmed from history and is in the middle of its episodes."""
    ticks = list(enumerate(four_episodes()[:4300], START))
    (folder / "A.csv").write_text(table("time,price", ticks[:3000]))
    with Exchange() as exchange:
        sections = {"source": {"subscribe": ["go"]}, "state": {"history": ["A.csv"]}}
        with ThreadDaemon(folder, exchange.url, **ALL_FOUR, **sections) as daemon:
            daemon.ready().has_returns(2999)
            daemon.until(lambda: exchange.heard == ["go"])
            exchange.send([[{"symbol": "A", "time": time, "price": price} for time, price in ticks[3000:]]])
            daemon.has_returns(4299)
            return metric_shapes(daemon)


def test_a_daemon_exports_the_released_metrics(tmp_path):
    now, then = exported(tmp_path), recorded("metrics")
    for name, (kind, labels) in then.items():
        assert (now[name][0], set(now[name][1]) >= set(labels)) == (kind, True), name


def test_a_worker_resumes_from_the_releases_snapshots(tmp_path):
    kafka, kept = FaultyKafka(), json.loads(SNAPSHOTS.read_text())
    for record in kept["state_topic"]:
        kafka.producer.produce("state", record["value"] and base64.b64decode(record["value"]), record["key"], 0)
    # Blanks stand in for the ticks that the snapshot covers, so that nothing can be computed again.
    for _ in range(kept["committed"]):
        kafka.producer.produce("ticks", b"", partition=0)
    kafka.producer.flush()
    group = Consumer({"bootstrap.servers": kafka.address, "group.id": "effmon"})
    group.commit(offsets=[TopicPartition("ticks", 0, kept["committed"])], asynchronous=False)
    group.close()

    with ThreadDaemon(tmp_path, kafka.url, **kept["config"]) as worker:
        worker.until(lambda: worker.metric("effmon_returns_total") == kept["returns"])
        firing = [each.labels for each in worker.samples("effmon_alert_firing") if each.value]
        assert sorted((each["symbol"], each["family"]) for each in firing) == sorted(
            (alert["symbol"], alert["family"]) for alert in kept["open"]
        )
        assert worker.metric("effmon_shift_warming_up") == 0
        for ticks in kept["rest"]:
            kafka.producer.produce("ticks", json.dumps(ticks), ticks[0]["symbol"], 0)
        kafka.producer.flush(servers.PATIENCE)
        worker.has_returns(kept["returns"] + sum(map(len, kept["rest"])))

    events = worker.events()
    assert_keeps([event for event in events if event["type"] == "result"][::10], kept["every_tenth_result"])
    assert {f"{alert['episode']}-resolved" for alert in kept["open"]} <= {event.get("id") for event in events}

"""What workers of earlier releases wrote to their state topic, taken over from a real one."""

import base64
import json

import pytest
from confluent_kafka import Consumer, TopicPartition

from harness.servers import PATIENCE, ROOT
from tests.faults import ThreadDaemon


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3"])
def test_a_worker_takes_over_a_releases_snapshots(tmp_path, kafka, name):
    kept = json.loads((ROOT / f"tests/store/released/kafka/{name}.json").read_text())
    committed = dict(kept["committed"]) if name == "format-1" else {0: kept["committed"]}
    source = kafka.source(topic=(topic := kafka.new_topic()))
    source["state_topic"] = kafka.new_topic(1, cleanup_policy="compact")
    for record in kept["state_topic"]:
        key = json.dumps([source["group"], topic, *json.loads(record["key"])[2:]])
        kafka.producer.produce(source["state_topic"], record["value"] and base64.b64decode(record["value"]), key, 0)
    for partition, count in committed.items():
        for _ in range(count):  # blanks, so that nothing can be computed again
            kafka.producer.produce(topic, b"", partition=partition)
    assert kafka.producer.flush(PATIENCE) == 0
    group = Consumer({"bootstrap.servers": kafka.servers, "group.id": source["group"]})
    group.commit(offsets=[TopicPartition(topic, *place) for place in committed.items()], asynchronous=False)
    group.close()

    with ThreadDaemon(
        tmp_path, kafka.url, **kept["config"] | {"source": source, "metrics": {"stale_after": 0}}
    ) as worker:
        worker.ready().has_returns(kept["returns"])
        firing = [each.labels for each in worker.samples("effmon_alert_firing") if each.value]
        assert sorted((each["symbol"], each["family"]) for each in firing) == sorted(
            (alert["symbol"], alert["family"]) for alert in kept["open"]
        )
        assert (worker.metric("effmon_ticks_total"), worker.metric("effmon_ticks_dropped_total")) == (0, 0)

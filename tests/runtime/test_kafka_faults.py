"""librdkafka's mock cluster, with its faults switched on."""

import json
from itertools import product
from types import SimpleNamespace

import pytest
from confluent_kafka import Consumer

from harness.feeds import SMALL, messages, prices, replayed
from harness.servers import wait_for
from monitor import EffmonError
from monitor.config.source import Source
from monitor.runtime.kafka import snapshots
from monitor.sources.kafka import reach, topics
from monitor.sources.kafka.clients import Clients
from monitor.sources.kafka.partition import Partition
from monitor.store.checkpoints import pack
from tests.faults import QUICK, FaultyKafka, ThreadDaemon

pytestmark = pytest.mark.server

PRODUCE = 0
TOPIC_AUTHORIZATION_FAILED, OUT_OF_ORDER_SEQUENCE_NUMBER = 29, 45
FEED = messages(prices(1500, 1, 0.6, (300, 700)))


def worker(folder, kafka, client=None, source=None, **sections):
    source = {"state_topic": "state", "kafka": QUICK | (client or {})} | (source or {})
    return ThreadDaemon(folder, kafka.url, **SMALL, source=source, **sections)


def alert_ids(kafka):
    return {json.loads(message.value())["id"] for message in kafka.read("alerts")}


def raised(feed):
    return {event["id"] for event in replayed(feed) if event["type"] == "alert"}


def test_retention_is_reported_and_lag_counts_only_what_exists(tmp_path):
    kafka, feed = FaultyKafka(), messages(prices(400), numbered=False)
    kafka.send(feed[:100])
    with worker(tmp_path, kafka, {"auto.offset.reset": "latest"}) as daemon:
        daemon.ready().until(lambda: daemon.metric("effmon_kafka_lag_messages") is not None)
        assert daemon.metric("effmon_kafka_lag_messages") == 0
        kafka.send(feed[100:200])
        daemon.has_returns(99)
        daemon.stop()
        kafka.send(feed[200:350])
        kafka.send(feed[350:])
        kafka.expire("ticks", 0, 350)
        daemon.start().until(lambda: daemon.metric("effmon_ticks_total") == 50)
        assert daemon.metric("effmon_source_gaps_total", reason="retention") == 1
        assert "retention removed up to 150 messages of ticks/0" in daemon.log
        assert "Offset out of range" in daemon.log  # librdkafka's own warning
        daemon.has_returns(99 + 49)
    kafka.expire("ticks", 0, 400)
    with worker(tmp_path / "new", kafka, source={"group": "new"}) as daemon:
        daemon.ready().until(lambda: daemon.metric("effmon_kafka_lag_messages") == 0)
        assert daemon.metric("effmon_source_gaps_total") == 0


def test_a_fatal_producer_error_costs_no_alert(tmp_path):
    kafka = FaultyKafka()
    with worker(tmp_path, kafka, output={"topic": "alerts"}) as daemon:
        daemon.until(lambda: kafka.read("state"))  # its first write is of its settings
        kafka.fail_next(PRODUCE, 0, OUT_OF_ORDER_SEQUENCE_NUMBER)  # the ticks get through, and then the alerts fail
        kafka.producer.produce("ticks", json.dumps(FEED), "X", 0)
        daemon.has_returns(1499)
        daemon.until(lambda: "cannot publish alerts" in daemon.log)
        daemon.until(lambda: daemon.metric("effmon_alerts_unsent") == 0)
    assert alert_ids(kafka) == raised(FEED) != set()


def test_denied_alerts_hold_up_no_tick_and_pass_to_the_next_owner(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.runtime.kafka.worker._HAND_OVER_SECONDS", 0.1)
    kafka = FaultyKafka()
    kafka.mock("topic_set_error", "alerts", TOPIC_AUTHORIZATION_FAILED)
    kafka.send(FEED[:1000])
    with worker(tmp_path, kafka, output={"topic": "alerts"}) as daemon:
        daemon.until(lambda: "cannot publish alerts to alerts" in daemon.log)
        kafka.send(FEED[1000:])
        daemon.has_returns(1499)
        daemon.until(lambda: daemon.metric("effmon_alerts_unsent") >= len(raised(FEED)))
        assert daemon.metric("effmon_alerts_unsent") == len(raised(FEED))
        assert "lacks a permission" in daemon.log
        daemon.stop()
        kafka.mock("topic_set_error", "alerts", 0)
        daemon.start().ready().until(lambda: daemon.metric("effmon_alerts_unsent") == 0)
    assert (alert_ids(kafka), daemon.events()) == (raised(FEED), replayed(FEED))


def test_a_state_partition_that_is_down_blocks_no_other(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.runtime.kafka.worker._FIRST_PATIENCE_SECONDS", 0.3)
    monkeypatch.setattr("monitor.runtime.kafka.worker._LAST_SAVE_SECONDS", 0.3)
    kafka, feeds = FaultyKafka(2, ticks=2, state=2), [messages(prices(300), name) for name in "AB"]

    def send(start, end):
        for number, feed in enumerate(feeds):
            kafka.send(feed[start:end], partition=number)

    # Broker 2 leads only the partition that has the snapshots of ticks/0. The mock can crash on one with no leader.
    for topic, number in product(("ticks", "state"), range(2)):
        kafka.mock("partition_set_leader", topic, number, 1)
    kafka.mock("partition_set_leader", "state", snapshots._home(Partition("ticks", 0), 2), 2)
    kafka.mock("coordinator_set", "group", "effmon", 1)

    # A write to it never gives up, so whatever waited for one would wait for ever.
    with worker(tmp_path, kafka, {"message.timeout.ms": 0}, state={"checkpoint_every": "50ms"}) as daemon:
        daemon.ready()
        kafka.mock("broker_set_down", 2)
        send(0, 100)
        daemon.until(lambda: daemon.metric("effmon_returns_total") == 198)
        send(100, 200)
        daemon.until(lambda: daemon.metric("effmon_returns_total") == 398)
        daemon.stop()
        send(200, 300)
        daemon.start().until(lambda: daemon.metric("effmon_returns_total", symbol="B") == 299)
        assert daemon.get("/readyz") == (503, "restoring ticks/0\n")
        kafka.mock("broker_set_up", 2)
        daemon.ready().has_returns(598)


def test_a_snapshot_is_found_after_the_state_topic_has_grown():
    kafka, places = FaultyKafka(state=3, wider=7), [Partition("ticks", number) for number in range(6)]
    before, after = (
        snapshots.Snapshots(Clients(Source(kind="kafka", url=kafka.url, state_topic=name)))
        for name in ("state", "wider")
    )
    before.load(places, 30)
    for place in places:
        before.save(place, 10, pack({"of": place.number}))
    # The mock cannot add partitions, so the records move to a wider topic, each keeping its partition.
    for record in kafka.read("state"):
        kafka.producer.produce("wider", record.value(), record.key(), record.partition())
    kafka.producer.flush()
    assert after.load(places, 30) == {place: ((10, {"of": place.number}), [], True) for place in places}
    for offset in (20, 30):
        for place in places:
            after.save(place, offset, pack({}))
    latest = {(record.partition(), record.key()): record.value() for record in kafka.read("wider")}
    assert {json.loads(key)[3] for (_, key), value in latest.items() if value is not None} == {20, 30}


def test_a_missing_permission_is_named_as_one():
    kafka = FaultyKafka()
    kafka.mock("topic_set_error", "state", TOPIC_AUTHORIZATION_FAILED)
    with pytest.raises(EffmonError, match=r"state topic state: this login lacks a permission .* Read and Write"):
        topics.Topics(Clients(Source(kind="kafka", url=kafka.url, state_topic="state"))).ensure_state_topic()


@pytest.mark.parametrize(("brokers", "setting", "replicas"), [(1, 0, 1), (2, 0, 2), (5, 0, 3), (5, 4, 4)])
def test_the_state_topic_asks_for_up_to_three_replicas(monkeypatch, brokers, setting, replicas):
    """The mock cluster cannot create a topic on request, so the request is caught on its way."""
    asked = []

    def create_topics(_, topics, **__):
        asked.extend(topics)
        return {"new": SimpleNamespace(result=lambda: None)}

    monkeypatch.setattr("confluent_kafka.admin.AdminClient.create_topics", create_topics)
    source = Source(kind="kafka", url=FaultyKafka(brokers).url, state_topic="new", state_replicas=setting)
    topics.Topics(Clients(source)).ensure_state_topic()
    assert [(topic.replication_factor, topic.config["cleanup.policy"]) for topic in asked] == [(replicas, "compact")]


def test_each_topic_has_its_shape(tmp_path):
    kafka = FaultyKafka(other=1)
    kafka.send(FEED[:50])
    kafka.send([{"symbol": "Y", "time": tick["time"], "last": tick["price"]} for tick in FEED[:30]], "other")
    shapes = [{"topics": ["other"], "fields": {"price": "last"}}, {"topics": ["ticks"]}]
    with worker(tmp_path, kafka, source={"shapes": shapes}) as daemon:
        daemon.has_returns(49 + 29)


def is_down(daemon, words):
    status, reason = daemon.get("/readyz")
    return status == 503 and words in reason and daemon.metric("effmon_source_connected") == 0


@pytest.mark.parametrize(("lost", "words"), [(2, "which leads ticks/0"), (3, "coordinator of the group effmon")])
def test_a_worker_without_its_leader_or_its_group_says_so(tmp_path, monkeypatch, lost, words):
    monkeypatch.setattr(reach, "GRACE_SECONDS", 0.5)
    kafka = FaultyKafka(3)
    kafka.mock("partition_set_leader", "state", 0, 1)
    kafka.mock("partition_set_leader", "ticks", 0, 2)
    kafka.mock("coordinator_set", "group", "effmon", 3)
    with worker(tmp_path, kafka, {"reconnect.backoff.max.ms": 200}) as daemon:
        daemon.ready()
        kafka.mock("broker_set_down", lost)
        daemon.until(lambda: is_down(daemon, words) or (lost == 2 and is_down(daemon, "ticks/0 has no leader")))
        kafka.mock("broker_set_up", lost)
        kafka.send(FEED[:10])
        daemon.ready().has_returns(9)


def test_a_worker_stops_though_the_cluster_has_gone(tmp_path, monkeypatch):
    for name in ("_LAST_SAVE_SECONDS", "_LEAVE_SECONDS"):
        monkeypatch.setattr(f"monitor.runtime.kafka.worker.{name}", 0.3)
    kafka = FaultyKafka()
    kafka.send(FEED[:10])
    with worker(tmp_path, kafka, {"session.timeout.ms": 300_000}) as daemon:  # which librdkafka would wait out
        daemon.has_returns(9)
        kafka.mock("broker_set_down", 1)
    kafka.mock("broker_set_up", 1)
    assert daemon.outcome.result(0) is None


def test_a_worker_that_its_group_does_not_list_is_no_spare(tmp_path, monkeypatch):
    """As Kafka 3.9 answers, which ignores the newer protocol. The mock cannot describe a group."""
    nobody = SimpleNamespace(result=lambda: SimpleNamespace(members=[]))
    monkeypatch.setattr(
        "confluent_kafka.admin.AdminClient.describe_consumer_groups", lambda *_, **__: {"effmon": nobody}
    )
    monkeypatch.setattr("monitor.sources.kafka.group.GroupMember._on_assign", lambda *_: None)
    with worker(tmp_path, FaultyKafka(), source={"kafka": {"group.protocol": "consumer"}}) as daemon:
        daemon.until(lambda: is_down(daemon, "needs Kafka 4"))


def test_a_spare_is_ready_under_the_newer_protocol(tmp_path, monkeypatch):
    monkeypatch.setattr(reach, "_SETTLED_SECONDS", 0.5)
    kafka = FaultyKafka()
    owner = Consumer({"bootstrap.servers": kafka.address, "group.id": "effmon", "group.protocol": "consumer"})
    owner.subscribe(["ticks"])
    wait_for(lambda: owner.poll(0.1) is None and owner.assignment())
    with worker(tmp_path, kafka, source={"kafka": {"group.protocol": "consumer"}}) as daemon:
        assert daemon.ready().metric("effmon_kafka_partitions_owned") == 0
    owner.close()

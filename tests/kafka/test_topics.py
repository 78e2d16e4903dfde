"""What the mock cluster cannot do to a topic: create, compact and widen it, and hold a transaction open."""

import json
import time

from confluent_kafka import Producer, TopicPartition
from confluent_kafka.admin import NewPartitions

from harness.feeds import SMALL, interleaved, messages, prices, replayed
from harness.servers import PATIENCE, wait_for
from monitor import EffmonError
from tests.faults import ThreadDaemon
from tests.runtime.test_kafka import check_snapshots_survive


def test_the_state_topic_is_created_and_outlives_compaction_and_widening(tmp_path, kafka):
    feed, source = interleaved("ABCD", 900), kafka.source()
    source["kafka"]["session.timeout.ms"] = 120_000  # or a busy machine could have ticks computed again
    (topic,), state_topic = source["topics"], source["state_topic"]
    stages = (feed[first : first + 400] for first in range(0, len(feed), 400))

    def run(count):
        """That many stages, each with a snapshot after it."""
        for _ in range(count):
            stage = next(stages)
            for number in range(4):
                kafka.send(stage[number::4], topic, number)
            worker.until(lambda end=stage[-1]["seq"]: worker.metric("effmon_returns_total") == 4 * end)
            worker.until(lambda end=stage[-1]["seq"] + 1: snapshots().count(end) == 4, pause=0.2)

    def snapshots():
        return [json.loads(record.key())[3] for record in kafka.read(state_topic) if record.value() is not None]

    with ThreadDaemon(tmp_path, kafka.url, **SMALL, source=source, state={"checkpoint_every": "300ms"}) as worker:
        worker.ready()
        assert (kafka.config_of(state_topic)["cleanup.policy"], len(kafka.leaders(state_topic))) == ("compact", 12)
        assert "cleanup.policy" not in worker.log and "replication factor" not in worker.log
        kafka.compact_eagerly(state_topic)
        run(6)
        wait_for(lambda: 100 not in snapshots(), "the first snapshots to be compacted away", pause=0.5)
        worker.stop()
        worker.start().ready()
        run(1)
        worker.stop()
        kafka.admin.create_partitions([NewPartitions(state_topic, 17)])[state_topic].result()
        wait_for(lambda: len(kafka.leaders(state_topic)) == 17)
        worker.start().ready()
        run(2)
        assert worker.metric("effmon_ticks_total") == 800  # so nothing was computed again
    assert sorted(map(json.dumps, worker.events())) == sorted(map(json.dumps, replayed(feed)))


def test_snapshots_survive_size_limits_crashes_and_late_writers(kafka):
    check_snapshots_survive(kafka, kafka.source() | {"state_topic": kafka.new_topic()})


def test_more_replicas_than_brokers_is_explained(tmp_path, kafka):
    with ThreadDaemon(tmp_path, kafka.url, **SMALL, source=kafka.source() | {"state_replicas": 4}) as worker:
        error = worker.outcome.exception(PATIENCE)
    assert isinstance(error, EffmonError) and "set [source] state_replicas" in str(error)


def test_a_compacted_tick_topic_is_warned_of_and_its_losses_are_a_gap(tmp_path, kafka):
    topic = kafka.new_topic(1, cleanup_policy="compact")
    source = kafka.source(topic=topic) | {"state_topic": kafka.new_topic(1)}
    feed = iter(messages(prices(5000), numbered=False))
    kafka.send([next(feed) for _ in range(100)], topic)
    with ThreadDaemon(tmp_path, kafka.url, **SMALL, source=source) as worker:
        worker.has_returns(99)
        assert f"the topic {topic} is compacted" in worker.log and "should have cleanup.policy=compact" in worker.log
        assert worker.metric("effmon_source_gaps_total") == 0
        worker.stop()
        kafka.send([next(feed) for _ in range(100)], topic)
        kafka.compact_eagerly(topic)
        wait_for(lambda: kafka.send([next(feed)], topic) or kafka.read(topic)[0].offset() > 190, pause=0.3)
        worker.start().until(lambda: worker.metric("effmon_ticks_dropped_total", reason="gap"))
        assert worker.metric("effmon_source_gaps_total", reason="retention") and "compaction removed" in worker.log


def test_deleted_records_are_a_gap(tmp_path, kafka):
    source, feed = kafka.source(topic=(topic := kafka.new_topic(1))), messages(prices(300), numbered=False)
    kafka.send(feed[:100], topic)
    with ThreadDaemon(tmp_path, kafka.url, **SMALL, source=source) as worker:
        worker.has_returns(99)
        worker.stop()
        kafka.send(feed[100:], topic)
        for deletion in kafka.admin.delete_records([TopicPartition(topic, 0, 250)]).values():
            deletion.result()
        worker.start().until(lambda: worker.metric("effmon_ticks_total") == 50)
        worker.has_returns(99 + 49)
        assert f"retention removed up to 150 messages of {topic}/0" in worker.log


def test_an_open_transaction_is_not_stuck_and_an_aborted_one_is_not_read(tmp_path, kafka):
    source, feed = kafka.source("consumer", topic := kafka.new_topic(1)), messages(prices(600, 1, 0.6, (200, 400)))
    producer = Producer({"bootstrap.servers": kafka.servers, "transactional.id": topic, "log_level": 0})
    producer.init_transactions(PATIENCE)

    def begin(ticks):
        producer.begin_transaction()
        for tick in ticks:
            producer.produce(topic, json.dumps(tick), "X")
        assert producer.flush(PATIENCE) == 0

    def stays_healthy(returns):
        worker.until(lambda: (worker.metric("effmon_returns_total"), lag()) == (returns, 0))
        worker.ready()
        until = time.monotonic() + 6  # longer than stuck_after
        while time.monotonic() < until:
            assert (worker.get("/healthz")[0], worker.metric("effmon_returns_total")) == (200, returns)
            time.sleep(0.25)
        assert lag() == 0

    def lag():
        return worker.metric("effmon_kafka_lag_messages")

    with ThreadDaemon(tmp_path, kafka.url, **SMALL, source=source, metrics={"stuck_after": "4s"}) as worker:
        begin(feed[:300])
        producer.commit_transaction(PATIENCE)
        begin([tick | {"price": 1.0} for tick in feed[300:400]])
        stays_healthy(299)
        producer.abort_transaction(PATIENCE)
        stays_healthy(299)
        begin(feed[300:])
        producer.commit_transaction(PATIENCE)
        worker.has_returns(599)
        assert worker.metric("effmon_source_gaps_total") == 0
    assert worker.events() == replayed(feed)

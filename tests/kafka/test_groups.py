"""Workers that come and go, and brokers that do, under both group protocols."""

import json
import signal
from contextlib import ExitStack

import pytest

from harness.feeds import SMALL, interleaved, messages, prices, replayed
from harness.kafka_cluster import new_name
from harness.servers import Daemon, wait_for
from tests.faults import ThreadDaemon
from tests.runtime.test_kafka_faults import is_down


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_spare_is_ready_and_takes_over(tmp_path, kafka, protocol):
    feed, source = messages(prices(900, 1, 0.6, (300, 700))), kafka.source(protocol, topic := kafka.new_topic(1))
    sections = SMALL | {"source": source, "state": {"checkpoint_every": "200ms"}}
    with Daemon(tmp_path / "first", kafka.url, **sections) as first:
        kafka.send(feed[:450], topic)
        first.has_returns(449)
        with ThreadDaemon(tmp_path / "spare", kafka.url, **sections) as spare:
            spare.ready()
            assert (spare.metric("effmon_kafka_partitions_owned"), spare.metric("effmon_source_connected")) == (0, 1)
            first.stop(signal.SIGKILL)
            kafka.send(feed[450:], topic)
            spare.has_returns(899)
    assert {json.dumps(each) for each in first.events() + spare.events()} == set(map(json.dumps, replayed(feed)))


@pytest.mark.parametrize("protocol", ["classic", "consumer"])
def test_a_worker_whose_topic_does_not_exist_is_no_spare(tmp_path, kafka, protocol):
    with ThreadDaemon(tmp_path, kafka.url, **SMALL, source=kafka.source(protocol, topic := new_name())) as worker:
        worker.until(lambda: is_down(worker, f"there is no topic {topic}"))
        kafka.send(messages(prices(10)), kafka.new_topic(1, name=topic))
        worker.ready().has_returns(9)


def test_a_leader_is_killed_and_then_every_broker_restarts(tmp_path, kafka):
    """Both protocols at once, since brokers are slow to start. A third worker's partition has only the one replica."""
    feed, topic, lone_topic = (
        interleaved("ABC", 900),
        kafka.new_topic(3),
        kafka.new_topic(on=[3], min_insync_replicas=1),
    )
    assert 3 in kafka.leaders(topic).values()
    sources = [kafka.source("classic", topic), kafka.source("consumer", topic), kafka.source(topic=lone_topic)]
    *workers, lone = everyone = [
        Daemon(tmp_path / str(i), kafka.url, **SMALL, source=source, state={"checkpoint_every": "1s"})
        for i, source in enumerate(sources)
    ]

    def stage(first):
        for number in range(3):
            kafka.send(feed[3 * first : 3 * (first + 300)][number::3], topic, number)
        for worker in workers:
            worker.has_returns(3 * (first + 299))
            worker.ready()

    with ExitStack() as stack:
        for worker in everyone:
            stack.enter_context(worker)
        stage(0)
        lone.ready()
        with kafka.without(3):
            stage(300)
            lone.until(lambda: is_down(lone, f"{lone_topic}/0"))
        lone.ready()
        with kafka.without(1, 2, 3):
            wait_for(lambda: all(is_down(worker, "") for worker in everyone))
        stage(600)
        kafka.send(feed[:30:3], lone_topic)
        lone.ready().has_returns(9)
        assert [worker.stop() for worker in everyone] == [0, 0, 0]
    for worker in workers:
        assert set(map(json.dumps, worker.events())) == set(map(json.dumps, replayed(feed)))

"""Real worker processes, against librdkafka's mock cluster unless EFFMON_TEST_KAFKA names a real one."""

import json
import os
import signal
import sys
from collections import Counter
from contextlib import ExitStack

import msgspec
import pytest

from harness.feeds import SMALL, interleaved, messages, prices, replayed, write_csv
from harness.servers import wait_for
from monitor import EffmonError
from monitor.config.source import Source
from monitor.runtime.kafka import snapshots as module
from monitor.sources.kafka.clients import Clients
from monitor.sources.kafka.partition import Partition
from monitor.store.checkpoints import pack
from tests.faults import ThreadDaemon, quick_kafka
from tests.forked import ForkedDaemon

pytestmark = pytest.mark.server

SYMBOLS = [f"S{i}" for i in range(20)]


@pytest.fixture
def kafka():
    return quick_kafka()


def test_workers_come_and_go_and_every_symbol_equals_a_replay(tmp_path, kafka, cli):
    feed, source = interleaved(SYMBOLS, 1200), kafka.source()
    alert_topic = kafka.new_topic()
    sections = SMALL | {"source": source, "state": {"checkpoint_every": "1s"}, "output": {"topic": alert_topic}}
    a, b, c, d = workers = [ForkedDaemon(tmp_path / name, kafka.url, **sections) for name in "abcd"]
    stages = iter(range(0, 1200, 200))

    def publish():
        first = next(stages)
        tape = write_csv(tmp_path / "tape.csv", feed[len(SYMBOLS) * first : len(SYMBOLS) * (first + 200)])
        assert cli("publish", tape, "--url", kafka.url, "--topic", source["topics"][0]).status == 0
        return first + 199

    def settled(returns, *alive):
        """Each has a share of the partitions, and each symbol is exported once, up to date."""

        def check():
            exported = [worker.samples("effmon_returns_total") for worker in alive]
            counts = Counter((sample.labels["symbol"], sample.value) for samples in exported for sample in samples)
            return all(exported) and counts == Counter((symbol, returns) for symbol in SYMBOLS)

        wait_for(check, lambda: "".join(worker.log for worker in alive), pause=0.2)

    def with_snapshots():
        keys = (msgspec.json.decode(each.key(), type=module.Key) for each in kafka.read(source["state_topic"]))
        return {key.partition for key in keys if key.offset and not key.writer.startswith("change")}

    with ExitStack() as stack:
        stack.enter_context(a), stack.enter_context(b)
        settled(publish(), a, b)
        wait_for(lambda: len(with_snapshots()) == 4)
        stack.enter_context(c)
        settled(publish(), a, b, c)
        returns = publish()
        assert b.stop() == 0
        settled(returns, a, c)
        # A worker that stalls past its session, then wakes to find its partitions gone.
        c.process.send_signal(signal.SIGSTOP)
        settled(returns := publish(), a)
        c.process.send_signal(signal.SIGCONT)
        stack.enter_context(d)
        settled(returns, a, c, d)
        assert "lost its place in the group" in c.log
        publish()
        a.stop(signal.SIGKILL)
        settled(publish(), c, d)
        assert c.metric("effmon_kafka_partitions_owned") + d.metric("effmon_kafka_partitions_owned") == 4
        c.until(lambda: c.metric("effmon_kafka_lag_messages") == 0)
        assert (c.stop(), d.stop()) == (0, 0)

    # A kill may repeat the last second's events, but only as exact copies.
    written = {json.dumps(event) for worker in workers for event in worker.events()}
    assert written == set(map(json.dumps, expected := replayed(feed)))
    assert all("with 0 symbols" not in worker.log for worker in (c, d))

    ids = {json.loads(message.value())["id"] for message in kafka.read(alert_topic)}
    assert ids == {event["id"] for event in expected if event["type"] == "alert"}


def test_a_symbol_on_two_partitions_is_reported(tmp_path, kafka, monkeypatch):
    monkeypatch.setattr("monitor.sources.kafka.topics._ADMIN_SECONDS", 1)  # the mock never answers a request to create
    source = kafka.source() | {"state_topic": f"effmon-test-{os.urandom(4).hex()}"}
    for i, message in enumerate(messages(prices(20))):
        kafka.producer.produce(source["topics"][0], json.dumps(message), partition=i % 2)
    kafka.producer.produce(source["topics"][0], b"101.5", key="KEYED", partition=2)
    kafka.producer.flush()
    with ThreadDaemon(tmp_path, kafka.url, **SMALL, source=source) as worker:
        worker.until(lambda: "X is on two partitions" in worker.log)
        worker.until(lambda: "KEYED" in worker.get("/metrics")[1])  # its partition may be read later
        assert worker.metric("effmon_kafka_symbol_partition", symbol="X") == 2
        assert sorted(sample.labels["symbol"] for sample in worker.samples("effmon_returns_total")) == ["KEYED", "X"]
    assert os.environ.get("EFFMON_TEST_KAFKA") or "relying on auto-creation" in worker.log


def snapshots(reader, *places):
    return {place: stored.snapshot for place, stored in reader.load(places, 30).items()}


def test_snapshots_survive_size_limits_crashes_and_late_writers(kafka):
    check_snapshots_survive(kafka, kafka.source())


def check_snapshots_survive(kafka, table):
    source = msgspec.convert(table | {"kind": "kafka", "url": kafka.url}, Source)
    place, other = Partition("ticks", 1), Partition("ticks", 2)
    stalled, current, heir = (module.Snapshots(Clients(source)) for _ in range(3))
    large = {"history": os.urandom(1_200_000)}
    assert snapshots(stalled, place) == {place: None}
    stalled.save(place, 10, pack({"at": 10}))
    assert snapshots(current, place) == {place: (10, {"at": 10})}
    current.save(place, 20, pack({"at": 20}))
    current.save(place, 30, pack(large))
    stalled.save(place, 15, pack({"at": 15}))
    stalled.save(place, 16, pack({"at": 16}))

    def crash_halfway():
        yield b"".join(pack(large))[:1_100_000]
        raise EffmonError("killed")

    with pytest.raises(EffmonError):
        current.save(place, 40, crash_halfway())
    current._sender._producer.flush()

    assert snapshots(heir, place, other) == {place: (30, large), other: None}
    heir.save(place, 50, pack({"at": 50}))
    heir.save(place, 60, pack({"at": 60}))
    # What compaction would leave: the latest value of each key, less the deleted ones.
    latest = {message.key(): message.value() for message in kafka.read(source.state_topic)}
    assert {json.loads(key)[3] for key, value in latest.items() if value is not None} == {50, 60}


def test_without_the_extra_it_says_how_to_install_it(tmp_path, cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "confluent_kafka", None)
    (tmp_path / "config.toml").write_text('[source]\nkind = "kafka"')
    status, _, error = cli("check-config", "-c", tmp_path / "config.toml")
    assert (status, "pip install confluent-kafka" in error) == (2, True)
    (tmp_path / "config.toml").write_text("")
    assert cli("check-config", "-c", tmp_path / "config.toml").status == 0


def test_client_properties_pass_through_and_secrets_do_not_come_back():
    clients = Clients(Source(kind="kafka", kafka={"session": {"timeout": {"ms": 6000}}, "sasl.password": "hunter2"}))
    assert clients.given == {"session.timeout.ms": 6000, "sasl.password": "hunter2"}
    assert clients.explain(ValueError("bad value hunter2")) == "bad value ***"

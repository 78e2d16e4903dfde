"""SASL with TLS, and the ACLs that docs/scaling.md lists."""

import json

import pytest
import trustme
from confluent_kafka import Producer
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
    ScramCredentialInfo,
    ScramMechanism,
    UserScramCredentialUpsertion,
)

from harness.feeds import SMALL, messages, prices, replayed
from harness.kafka_cluster import PASSWORD, new_name
from harness.servers import PATIENCE, wait_for
from monitor import EffmonError
from tests.faults import ThreadDaemon

FEED = messages(prices(800, 1, 0.6, (200, 600)))
DOCUMENTED = {
    "ticks": ["READ", "DESCRIBE_CONFIGS"],
    "group": ["READ"],
    "state": ["READ", "WRITE", "CREATE", "DESCRIBE_CONFIGS"],
    "alerts": ["WRITE"],
}


@pytest.fixture
def worker(tmp_path, kafka, monkeypatch):
    """Makes one with a login of its own, which has the documented rights but for those named, as in "state READ"."""
    monkeypatch.setenv("EFFMON_PASSWORD", PASSWORD)

    def make(*without, **client):
        user, source, alerts = new_name(), kafka.source(topic=kafka.new_topic(1)), kafka.new_topic(1)
        names = {
            "ticks": source["topics"][0],
            "group": source["group"],
            "state": source["state_topic"],
            "alerts": alerts,
        }
        acls = [
            AclBinding(
                ResourceType.GROUP if kind == "group" else ResourceType.TOPIC,
                *(names[kind], ResourcePatternType.LITERAL, f"User:{user}", "*", AclOperation[right]),
                AclPermissionType.ALLOW,
            )
            for kind, rights in DOCUMENTED.items()
            for right in rights
            if f"{kind} {right}" not in without
        ]
        for creation in kafka.admin.create_acls(acls).values():
            creation.result()
        scram = ScramCredentialInfo(ScramMechanism.SCRAM_SHA_256, 4096)
        upsertion = UserScramCredentialUpsertion(user, scram, PASSWORD.encode())
        kafka.admin.alter_user_scram_credentials([upsertion])[user].result()
        secure = {"security.protocol": "SASL_SSL", "sasl.mechanism": "SCRAM-SHA-256", "ssl.ca.location": kafka.ca_file}
        for address in kafka.secure.values():  # a broker that knows the login has the ACLs, which came before it
            login = {"bootstrap.servers": address, "sasl.username": user, "sasl.password": PASSWORD, "log_level": 0}
            Producer(secure | login).list_topics(timeout=PATIENCE)
        source["kafka"] |= secure | {"bootstrap.servers": ",".join(kafka.secure.values())} | client
        kafka.send(FEED, names["ticks"])
        sections = {"source": source | {"username": user}, "output": {"topic": alerts}}
        daemon = ThreadDaemon(tmp_path, kafka.url, **SMALL, **sections, state={"checkpoint_every": "200ms"})
        daemon.names = names
        return daemon

    return make


def failure(daemon):
    with daemon:
        error = daemon.outcome.exception(PATIENCE)
    assert isinstance(error, EffmonError)
    return str(error)


def test_the_documented_rights_are_enough(kafka, worker):
    with worker() as daemon:
        daemon.has_returns(799)
        daemon.stop()
        daemon.start().ready().has_returns(799)
        assert daemon.metric("effmon_ticks_total") == 0
    alerts = {event["id"] for event in replayed(FEED) if event["type"] == "alert"}
    assert {json.loads(record.value())["id"] for record in kafka.read(daemon.names["alerts"])} == alerts != set()
    assert "permission" not in daemon.log and PASSWORD not in daemon.log


def test_create_is_asked_for_only_while_the_state_topic_is_missing(kafka, worker):
    daemon = worker("state CREATE", "state DESCRIBE_CONFIGS", "ticks DESCRIBE_CONFIGS")
    assert "does not exist, and this login lacks a permission, Create on that topic" in failure(daemon)
    kafka.new_topic(1, name=daemon.names["state"], cleanup_policy="compact")
    with daemon:
        daemon.ready().has_returns(799)
    assert "lacks a permission, DescribeConfigs" in daemon.log


@pytest.mark.parametrize(("kind", "words"), [("ticks", "Read on the topic"), ("group", "Read on the group")])
def test_a_worker_that_may_not_read_ends_and_names_the_right(worker, kind, words):
    daemon = worker(f"{kind} READ")
    assert f"{words} {daemon.names[kind]}" in failure(daemon)


def test_a_worker_that_may_not_read_its_state_is_not_ready(worker):
    with worker("state READ") as daemon:
        daemon.until(lambda: f"Read on the topic {daemon.names['state']}" in daemon.log)
        assert daemon.get("/readyz")[0] == 503


def test_a_worker_that_may_not_write_goes_on_and_names_the_rights(worker, monkeypatch):
    monkeypatch.setattr("monitor.runtime.kafka.worker._HAND_OVER_SECONDS", 0.1)
    monkeypatch.setattr("monitor.runtime.kafka.worker._LAST_SAVE_SECONDS", 0.1)
    with worker("state WRITE", "alerts WRITE") as daemon:
        daemon.has_returns(799)
        for kind in ("state", "alerts"):
            wait_for(lambda kind=kind: f"Write on the topic {daemon.names[kind]}" in daemon.log, lambda: daemon.log)
        daemon.until(lambda: daemon.get("/readyz") == (503, "cannot write to storage\n"))


def test_a_wrong_password_ends_the_worker(worker, monkeypatch):
    daemon = worker()
    monkeypatch.setenv("EFFMON_PASSWORD", "swordfish")
    assert "Kafka refused the login" in (error := failure(daemon)) and "swordfish" not in error + daemon.log


def test_a_certificate_that_is_not_trusted_ends_the_worker(worker, tmp_path):
    trustme.CA().cert_pem.write_to_path(tmp_path / "other.pem")
    assert "certificate" in failure(worker(**{"ssl.ca.location": str(tmp_path / "other.pem")}))

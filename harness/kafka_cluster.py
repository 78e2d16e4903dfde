"""Three Apache Kafka brokers on loopback, in KRaft mode, from the jars in the folder that EFFMON_KAFKA_JARS names.

Each has a plain port, where anyone may do anything, and a port with TLS and SASL, where ACLs apply.
"""

import os
import shutil
import signal
import socket
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import trustme
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, AlterConfigOpType, ConfigEntry, ConfigResource, NewTopic
from cryptography.hazmat.primitives import serialization

from harness.servers import PATIENCE, Kafka, Process, free_port, wait_for

PASSWORD = "hunter2"
NODES = (1, 2, 3)
_CLUSTER_ID = "ZWZmbW9uLXRlc3QtMDAwMQ"
_SETTINGS = {
    "process.roles": "broker,controller",
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
    "log.dirs": "data",
    "auto.create.topics.enable": "false",
    "default.replication.factor": 3,
    "min.insync.replicas": 2,
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",
    "sasl.enabled.mechanisms": "SCRAM-SHA-256",
    "listener.name.sasl_ssl.scram-sha-256.sasl.jaas.config": (
        "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    ),
    "ssl.keystore.type": "PEM",
    "ssl.keystore.location": "../server.pem",
    # Small, and quick to act.
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.num.partitions": 1,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    "log.cleaner.backoff.ms": 500,
    "log.index.size.max.bytes": 1 << 20,
    "num.network.threads": 1,
    "num.io.threads": 3,
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 5000,
    "group.initial.rebalance.delay.ms": 0,
    "group.consumer.min.heartbeat.interval.ms": 500,
    "group.consumer.heartbeat.interval.ms": 500,
    "group.consumer.min.session.timeout.ms": 6000,
    "group.consumer.session.timeout.ms": 6000,
}


def _java(*arguments):
    lean = ["-Xmx320m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
    logs = ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-Dorg.slf4j.simpleLogger.showDateTime=true"]
    no_orphan = ["setpriv", "--pdeathsig", "KILL"] if shutil.which("setpriv") else []  # should the tests crash
    return [*no_orphan, "java", *lean, *logs, "-cp", f"{Path(os.environ['EFFMON_KAFKA_JARS']).resolve()}/*", *arguments]


def _free_addresses(count):
    return [f"127.0.0.1:{free_port()}" for _ in range(count)]


class Cluster(Kafka):
    def __init__(self, folder):
        self.folder, ports = Path(folder), iter(_free_addresses(3 * len(NODES)))
        self.plain, self.secure, quorum = ({node: next(ports) for node in NODES} for _ in range(3))
        self.brokers = {node: Process(self.folder / str(node), _java("kafka.Kafka", "settings")) for node in NODES}
        self._write_certificates()
        for node, broker in self.brokers.items():
            listeners = f"PLAINTEXT://{self.plain[node]},SASL_SSL://{self.secure[node]}"
            own = {
                "node.id": node,
                "listeners": f"{listeners},CONTROLLER://{quorum[node]}",
                "advertised.listeners": listeners,
                "controller.quorum.voters": ",".join(f"{each}@{address}" for each, address in quorum.items()),
            }
            (broker.folder / "settings").write_text("".join(f"{k}={v}\n" for k, v in (_SETTINGS | own).items()))
        self.servers = ",".join(self.plain.values())

    def _write_certificates(self):
        authority, self.ca_file = trustme.CA(), str(self.folder / "ca.pem")
        authority.cert_pem.write_to_path(self.ca_file)
        server = authority.issue_cert("127.0.0.1")
        key = serialization.load_pem_private_key(server.private_key_pem.bytes(), None)
        pkcs8 = key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        (self.folder / "server.pem").write_bytes(pkcs8 + server.cert_chain_pems[0].bytes())

    def __enter__(self):
        command = _java("kafka.tools.StorageTool", "format", "-t", _CLUSTER_ID, "-c", "settings")
        with ExitStack() as stack:
            for broker in self.brokers.values():
                formatted = subprocess.run(command, cwd=broker.folder, capture_output=True, text=True, timeout=PATIENCE)
                assert formatted.returncode == 0, formatted.stderr
                stack.enter_context(broker)
            self.admin = AdminClient({"bootstrap.servers": self.servers, "log_level": 0})
            self.wait_until_whole()
            super().__init__(self.plain[1])
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def wait_until_whole(self):
        """Every broker is up, and every replica has caught up."""

        def is_whole():
            assert all(broker.is_running() for broker in self.brokers.values()), self.log
            try:
                cluster = self.admin.list_topics(timeout=2)
            except KafkaException:
                return False
            partitions = [each for topic in cluster.topics.values() for each in topic.partitions.values()]
            return len(cluster.brokers) == len(NODES) and all(len(p.isrs) == len(p.replicas) for p in partitions)

        wait_for(is_whole, lambda: self.log, 2 * PATIENCE, pause=0.3)

    @property
    def log(self):
        return "\n".join(broker.log[-2000:] for broker in self.brokers.values())

    @contextmanager
    def without(self, *nodes, how=signal.SIGKILL):
        for node in nodes:
            self.brokers[node].stop(how)
        try:
            yield
        finally:
            for node in nodes:
                self.brokers[node].start()
            for node in nodes:  # until then, the others may not have noticed that it was away
                host, port = self.plain[node].split(":")
                wait_for(lambda: _is_listening(host, int(port)), lambda: self.log, pause=0.3)  # noqa: B023
            self.wait_until_whole()

    def new_topic(self, partitions=4, on=None, name=None, **config):
        """`on` lists the brokers of its one partition, with the leader first. In `config`, _ stands for a dot."""
        name, layout = name or new_name(), {"replica_assignment": [list(on)]} if on else {}
        config = {key.replace("_", "."): str(value) for key, value in config.items()}
        self.admin.create_topics([NewTopic(name, 1 if on else partitions, config=config, **layout)])[name].result()
        wait_for(lambda: min(self.leaders(name).values(), default=-1) >= 0)
        return name

    def leaders(self, topic):
        partitions = self.admin.list_topics(topic, PATIENCE).topics[topic].partitions
        return {number: each.leader for number, each in partitions.items()}

    def config_of(self, topic):
        (answer,) = self.admin.describe_configs([ConfigResource("topic", topic)]).values()
        return {key: entry.value for key, entry in answer.result().items()}

    def compact_eagerly(self, topic):
        eager = {"segment.ms": "100", "min.cleanable.dirty.ratio": "0.001", "delete.retention.ms": "100"}
        entries = [ConfigEntry(key, value, incremental_operation=AlterConfigOpType.SET) for key, value in eager.items()]
        changes = self.admin.incremental_alter_configs([ConfigResource("topic", topic, incremental_configs=entries)])
        for change in changes.values():
            change.result()

    def source(self, protocol="classic", topic=None, **client):
        """A [source] table with names of its own. The worker is left to create the state topic."""
        topic = topic or self.new_topic()
        session = {"session.timeout.ms": 6000, "heartbeat.interval.ms": 300} if protocol == "classic" else {}
        client = {"bootstrap.servers": self.servers, "group.protocol": protocol} | session | client
        return {"topics": [topic], "group": new_name(), "state_topic": new_name(), "kafka": client}


def new_name():
    return f"effmon-test-{os.urandom(4).hex()}"


def _is_listening(host, port):
    with socket.socket() as probe:
        return probe.connect_ex((host, port)) == 0

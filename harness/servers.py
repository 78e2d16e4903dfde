"""Real servers and daemons on free loopback ports, for the tests and the benchmarks."""

import getpass
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from collections import deque
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path

import msgspec
import paho.mqtt.client as paho
import pytest
from prometheus_client.parser import text_string_to_metric_families

from monitor.config.address import parse_url

ROOT = Path(__file__).parent.parent
EFFMON = [sys.executable, "-m", "monitor"]
PATIENCE = 120  # seconds: enough to compile every kernel on a busy machine

_HTTP = urllib.request.build_opener(urllib.request.ProxyHandler({}))
_PORTS = cycle(range(11_000 + os.getpid() % 41 * 500, 32_768))  # below those that the system hands out
_CLAIMS = deque()


def which(name):
    return shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")


def need(name):
    if path := which(name):
        return path
    return (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def free_port():
    """One that nothing else will be given, even while its server is stopped.

    Other test processes see that it is taken, since this one holds the UDP port of that number.
    """
    for port in islice(_PORTS, 1000):
        _CLAIMS.append(claim := socket.socket(type=socket.SOCK_DGRAM))
        if len(_CLAIMS) > 50:
            _CLAIMS.popleft().close()
        with suppress(OSError), socket.socket() as probe:
            claim.bind(("127.0.0.1", port))
            probe.bind(("127.0.0.1", port))
            return port
        _CLAIMS.pop().close()
    raise OSError("no free ports")


def wait_for(condition, what="a condition", timeout=PATIENCE, pause=0.05):
    deadline = time.monotonic() + timeout
    while not (found := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what() if callable(what) else what}"
        time.sleep(pause)
    return found


def get(url):
    """Status and text; the status is 0 if nothing is listening."""
    try:
        with _HTTP.open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()
    except OSError:
        return 0, ""


def samples(text, name):
    lines = "".join(line + "\n" for line in text.split("\n") if re.match(rf"{name}[ {{]", line))
    return [sample for family in text_string_to_metric_families(lines) for sample in family.samples]


def effmon(*arguments, **options):
    return subprocess.run([*EFFMON, *map(str, arguments)], capture_output=True, text=True, timeout=PATIENCE, **options)


class Process:
    def __init__(self, folder, command):
        self.folder, self.command, self.process = Path(folder), command, None
        self.folder.mkdir(parents=True, exist_ok=True)

    def start(self, **options):
        with (self.folder / "log").open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, cwd=self.folder, **options)
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE)

    def is_running(self):
        return self.process is not None and self.process.poll() is None

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        if self.process:
            self.stop(signal.SIGKILL)


class Broker(Process):
    def __init__(self, folder, command, port):
        super().__init__(folder, command)
        self.port, self.url = port, f"mqtt://127.0.0.1:{port}"

    def start(self):
        super().start()
        wait_for(self._listening, lambda: self.log)
        return self

    def _listening(self):
        assert self.process.poll() is None, self.log
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def client(self):
        client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.max_inflight_messages = 1000
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        return client

    def listen(self, topics, hear):
        """Gives a client that passes each message to `hear`, once the broker has taken its subscription."""
        client, subscribed = self.client(), threading.Event()
        client.on_message, client.on_subscribe = lambda _c, _d, message: hear(message), lambda *_: subscribed.set()
        client.subscribe([(topic, 1) for topic in topics])
        assert subscribed.wait(PATIENCE)
        return client

    def publish(self, messages, topic="ticks/X", qos=1, **options):
        client = self.client()
        for message in messages:
            sent = client.publish(topic, message if isinstance(message, bytes) else json.dumps(message), qos, **options)
        sent.wait_for_publish(PATIENCE)
        client.disconnect()
        client.loop_stop()


def mosquitto(folder, extra=""):
    """With the shipped configuration."""
    folder, port = Path(folder), free_port()
    broker = Broker(folder, [need("mosquitto"), "-c", "mosquitto.conf"], port)
    shipped = (ROOT / "deploy/mosquitto.conf").read_text()
    settings = shipped.replace("listener 1883", f"listener {port} 127.0.0.1").replace("/mosquitto/data", str(folder))
    if "password_file" in extra:
        settings = settings.replace("allow_anonymous true", "")
    (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{settings}\n{extra}\n")
    return broker


def embedded(folder):
    port = free_port()
    program = f"""
import asyncio
from monitor.config.address import Address
from monitor.sources.mqtt.broker import embedded_broker
async def main():
    async with embedded_broker(Address("mqtt", "127.0.0.1", {port})):
        await asyncio.sleep(600)
asyncio.run(main())"""
    return Broker(folder, [sys.executable, "-c", program], port)


def toml(sections):
    def table(heading, keys):
        return heading + "".join(f"\n{json.dumps(key)} = {value(each)}" for key, each in keys.items())

    def value(each):
        if isinstance(each, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {value(inner)}" for key, inner in each.items()) + "}"
        if isinstance(each, list):
            return "[" + ", ".join(map(value, each)) + "]"
        return json.dumps(each, default=str)

    return "\n".join(
        "\n".join(table(f"[[{name}]]", each) for each in keys) if isinstance(keys, list) else table(f"[{name}]", keys)
        for name, keys in sections.items()
    )


class Daemon(Process):
    def __init__(self, folder, url, **sections):
        super().__init__(folder, [*EFFMON, "run", "-c", "config.toml"])
        self.address = f"127.0.0.1:{free_port()}"
        self.config = self.folder / "config.toml"
        self.sections = {"source": {"url": url, "kind": parse_url(url).kind}, "metrics": {"listen": self.address}}
        self.configure(**sections)

    def configure(self, **sections):
        for name, keys in sections.items():
            self.sections[name] = keys if isinstance(keys, list) else self.sections.get(name, {}) | keys
        self.config.write_text(toml(self.sections))

    def get(self, path):
        return get(f"http://{self.address}{path}")

    def until(self, condition, **options):
        def check():
            assert self.process.poll() is None, self.log
            return condition()

        return wait_for(check, lambda: self.log, **options)

    def ready(self):
        self.until(lambda: self.get("/readyz")[0] == 200)
        return self

    def samples(self, name):
        return samples(self.get("/metrics")[1], name)

    def metric(self, name, **labels):
        """The sum of the matching series, or None if there are none."""
        found = [sample.value for sample in self.samples(name) if labels.items() <= sample.labels.items()]
        return sum(found) if found else None

    def has_returns(self, count):
        self.until(lambda: (self.metric("effmon_returns_total") or 0) >= count)
        assert self.metric("effmon_returns_total") == count

    def events(self):
        """A running daemon may be in the middle of a line. One that has stopped must have left none unfinished.

        A Kafka worker whose session has run out, as on a busy machine, is allowed to repeat lines exactly.
        """
        running = self.is_running()
        data = (self.folder / "events.jsonl").read_bytes()
        lines = (data[: data.rfind(b"\n") + 1] if running else data).splitlines()
        may_repeat = (self.folder / "log").exists() and "lost its place in the group" in self.log
        return list(map(msgspec.json.decode, dict.fromkeys(lines) if may_repeat else lines))


class Prometheus(Process):
    """With the shipped rules, scraping every second."""

    def __init__(self, folder, targets):
        self.url = f"http://127.0.0.1:{free_port()}"
        flags = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", f"--web.listen-address={self.url[7:]}"]
        flags.append("--scrape.discovery-reload-interval=100ms")  # or the first scrape waits five seconds
        super().__init__(folder, [need("prometheus"), *flags])
        settings = {
            "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
            "rule_files": [str(ROOT / "deploy/prometheus/rules.yml")],
            "scrape_configs": [{"job_name": "effmon", "static_configs": [{"targets": targets}]}],
        }
        (self.folder / "prometheus.yml").write_text(json.dumps(settings))

    def query(self, expression):
        """None until the server is up."""
        status, text = get(f"{self.url}/api/v1/query?{urllib.parse.urlencode({'query': expression})}")
        if status in (0, 503):
            return None
        assert status == 200, f"{expression}: {text}"
        return json.loads(text)["data"]["result"]


class Kafka:
    """librdkafka's mock cluster, or the real one that EFFMON_TEST_KAFKA names as HOST:PORT."""

    def __init__(self, address=None):
        from confluent_kafka import Producer

        self.address = address or os.environ.get("EFFMON_TEST_KAFKA")
        if not self.address:
            self._host = Producer({"test.mock.num.brokers": 1, "log_level": 0})
            broker = next(iter(self._host.list_topics(timeout=10).brokers.values()))
            self.address = f"{broker.host}:{broker.port}"
        self.url = f"kafka://{self.address}"
        self.producer = Producer(
            {"bootstrap.servers": self.address, "partitioner": "murmur2_random", "enable.idempotence": True}
        )

    def new_topic(self):
        """With four partitions, as the mock makes them."""
        from confluent_kafka.admin import AdminClient, NewTopic

        name = f"effmon-test-{os.urandom(4).hex()}"
        if os.environ.get("EFFMON_TEST_KAFKA"):
            admin = AdminClient({"bootstrap.servers": self.address})
            admin.create_topics([NewTopic(name, 4)])[name].result()
        wait_for(lambda: self.producer.list_topics(name, 10).topics[name].partitions)
        return name

    def send(self, feed, topic="ticks", partition=0):
        for message in feed:
            self.producer.produce(topic, json.dumps(message), message["symbol"], partition)
        assert self.producer.flush(PATIENCE) == 0

    def read(self, topic):
        """Everything that a topic holds."""
        from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

        settings = {"group.id": "reader", "enable.partition.eof": True, "enable.auto.commit": False}
        reader = Consumer(settings | {"bootstrap.servers": self.address, "fetch.wait.max.ms": 10})
        unread, found = set(reader.list_topics(topic, PATIENCE).topics[topic].partitions), []
        reader.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unread])
        while unread:
            if (message := reader.poll(PATIENCE)).error():
                unread.discard(message.partition())
            else:
                found.append(message)
        reader.close()
        return found

    def source(self):
        """A [source] table with topics and a group of its own. Real brokers refuse sessions under 6 s."""
        topic, session = self.new_topic(), 6000 if os.environ.get("EFFMON_TEST_KAFKA") else 2000
        client = {"session.timeout.ms": session, "heartbeat.interval.ms": 100, "fetch.wait.max.ms": 50}
        return {"topics": [topic], "group": topic, "state_topic": self.new_topic(), "kafka": client}

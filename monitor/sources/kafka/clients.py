"""Kafka clients made from the configuration. Nothing imports confluent-kafka until Kafka is asked for."""

import logging
import re
import threading
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from monitor.config import Config
from monitor.config.source import Source
from monitor.core.errors import ConfigError, EffmonError
from monitor.sources.messages.encoder import Outgoing
from monitor.sources.secrets import Secrets

log = logging.getLogger(__name__)

TIMEOUT_SECONDS = 30.0
_MOST_UNCONFIRMED = 10_000
_MOST_UNCONFIRMED_BYTES = 8 << 20


class UnreachableError(EffmonError, OSError):
    """Kafka did not answer. As with a full disk, a daemon waits and tries again."""


def kafka() -> Any:
    try:
        import confluent_kafka
        import confluent_kafka.admin
    except ImportError:
        raise ConfigError("Kafka needs one more library: run pip install confluent-kafka") from None
    return confluent_kafka


def is_denial(error: Any) -> bool:
    return hasattr(error, "name") and "AUTHORIZATION_FAILED" in error.name()


class Clients:
    def __init__(self, source: Source) -> None:
        self.library = kafka()
        self.source = source
        self.given = source.kafka_properties
        if source.username:
            self.given |= {"sasl.username": source.username, "sasl.password": source.password() or ""}
        self.refusal: str | None = None
        self._secrets = Secrets()
        self._secrets.learn(Config(source=source))

    def explain(self, error: object, right: str = "") -> str:
        """Gives an error's text, with no secret in it. `right` is the ACL that the request needed."""
        inner = error.args[0] if isinstance(error, Exception) and error.args else error
        text = str(inner.str() if hasattr(inner, "str") else inner)
        if is_denial(inner):
            text = f"this login lacks a permission{f', {right}' if right else ''} ({text})"
        return self._secrets.without_passwords(text)

    def _on_error(self, error: Any) -> None:
        if error.code() == self.library.KafkaError._AUTHENTICATION:
            self.refusal = f"Kafka refused the login: {self.explain(error)}"
        elif "certificate verify failed" in error.str():
            self.refusal = f"TLS to Kafka failed; check ssl.ca.location and the host name: {self.explain(error)}"
        log.warning("Kafka: %s", self.explain(error))

    def log(self, level: int, template: str, *values: object) -> None:
        """Takes librdkafka's log. Failures to connect also reach `_on_error`, and one table serves every client."""
        text = template % values
        if level >= logging.WARNING and not re.match(r"FAIL|CONFWARN.*will be ignored by this", text):
            log.warning("Kafka: %s", self.explain(text))

    def make(self, kind: Any, defaults: Mapping[str, Any], required: Mapping[str, Any]) -> Any:
        """Makes a client. The user's properties override the `defaults`, but not those that are `required`."""
        base = {"bootstrap.servers": str(self.source.address), "client.id": self.source.client_id or "effmon"}
        reporting = {"error_cb": self._on_error, "logger": self}
        try:
            return kind({**base, **defaults, **self.given, **required, **reporting})
        except (self.library.KafkaException, TypeError, ValueError) as error:
            raise ConfigError(f"[source.kafka]: {self.explain(error)}") from None

    def producer(self) -> Any:
        # Idempotence keeps a partition in order through retries; murmur2 places keys as Java clients do.
        defaults = {
            "enable.idempotence": True,
            "partitioner": "murmur2_random",
            "message.timeout.ms": int(1000 * TIMEOUT_SECONDS),
        }
        return self.make(self.library.Producer, defaults, {})


class Sender:
    """A producer for any number of threads. It is replaced after a failure, since a fatal error is for good."""

    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._lock = threading.Lock()
        self._producer: Any = None

    def send(self, records: Iterable[dict[str, Any]]) -> None:
        """Produces the records and waits until the broker has them all. Raises UnreachableError."""
        clients, failures, confirmed = self._clients, list[object](), list[None]()
        with self._lock:
            if self._producer is None:
                self._producer = clients.producer()
            producer = self._producer

        def confirm(error: Any, _: Any) -> None:
            if error:
                failures.append(error)
            confirmed.append(None)

        def wait(count: int) -> None:
            # Not `flush`, which would also wait for another thread's records on a partition that is down.
            while len(confirmed) < count and not failures:
                producer.poll(0.01)
            confirmed.clear()

        topic = ""
        try:
            count = size = 0
            for record in records:
                topic = record["topic"]
                producer.produce(**record, on_delivery=confirm)
                count, size = count + 1, size + len(record["value"] or b"")
                if count >= _MOST_UNCONFIRMED or size >= _MOST_UNCONFIRMED_BYTES:
                    wait(count)
                    count = size = 0
                if failures:
                    break
            wait(count)
        except (clients.library.KafkaException, BufferError) as error:
            failures.append(error)
        except SystemError as error:  # how confluent-kafka raises a fatal error from among its callbacks
            failures.append(error.__cause__ or error)
        if failures:
            with self._lock:
                if self._producer is producer:
                    self._producer = None
            cause = clients.refusal or f"cannot write to Kafka at {clients.source.address}"
            raise UnreachableError(f"{cause}: {clients.explain(failures[0], f'Write on the topic {topic}')}")


class KafkaPublisher:
    def __init__(self, source: Source, topic: str, key: Callable[[str], str] = str) -> None:
        """`key` gives a symbol's key, which decides its partition."""
        self._sender, self._topic, self._key = Sender(Clients(source)), topic, key

    async def send(self, messages: Iterable[Outgoing]) -> None:
        self._sender.send({"topic": self._topic, "key": self._key(name), "value": value} for name, value in messages)

    async def aclose(self) -> None:
        """Does nothing, since `send` waits for the broker."""

"""`[source]` and `[[sources]]`: where ticks come from."""

import os
import re
from itertools import combinations, zip_longest
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, field

from monitor.config.address import Address, parse_url
from monitor.config.fields import Fields, Filter
from monitor.config.section import Section
from monitor.core.errors import ConfigError

PASSWORD = "{password}"  # stands for the password in a WebSocket's url and messages


def read_password(section: str, file: str, variable: str) -> str | None:
    """Reads what a table's `password_file` or `password_env` names. Gives None if neither is set."""
    if file:
        try:
            return Path(file).read_text("utf-8-sig").rstrip("\r\n")
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", "it is not UTF-8")
            raise ConfigError(f"cannot read the file that {section}.password_file names: {cause}") from None
    if variable and variable not in os.environ:
        raise ConfigError(f"the environment variable that {section}.password_env names is not set")
    return os.environ[variable] if variable else None


def _overlap(first: str, second: str) -> bool:
    for a, b in zip_longest(first.split("/"), second.split("/")):
        if "#" in (a, b):
            return True
        if None in (a, b) or (a != b and "+" not in (a, b)):
            return False
    return True


def covers(pattern: str, other: str) -> bool:
    """Tells whether a topic filter matches a topic, or every topic that another filter does."""
    for wide, narrow in zip_longest(pattern.split("/"), other.split("/")):
        if wide == "#":
            return True
        if narrow in (None, "#") or wide not in ("+", narrow):
            return False
    return True


def check_kafka_topic(topic: str) -> None:
    if not re.fullmatch(r"[\w.-]{1,249}", topic, re.ASCII) or topic in (".", ".."):
        raise ValueError(f"{topic!r} is not a Kafka topic name, which has up to 249 letters, digits, '.', '_' and '-'")


def _flattened(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Joins nested keys with dots, since TOML reads an unquoted session.timeout.ms as nested tables."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= _flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


class Shape(Section, frozen=True):
    """`[[source.shapes]]`: how to read the messages on some of the topics."""

    topics: Annotated[tuple[str, ...], Meta(min_length=1)]
    fields: Fields = field(default_factory=Fields)
    filter: Filter = field(default_factory=dict)


class Source(Section, frozen=True):
    name: str = ""  # only in [[sources]]
    kind: Literal["mqtt", "kafka", "websocket"] = "mqtt"
    url: str = ""
    topics: Annotated[tuple[str, ...], Meta(min_length=1)] = ()
    embedded: bool = False
    client_id: str = ""
    username: str = ""
    password_env: str = ""
    password_file: str = ""
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""
    group: Annotated[str, Meta(min_length=1)] = "effmon"
    state_topic: Annotated[str, Meta(min_length=1)] = "effmon-state"
    state_replicas: Annotated[int, Meta(ge=0, le=32_767)] = 0
    subscribe: tuple[str, ...] = ()
    ping: str = ""
    echo: dict[Annotated[str, Meta(min_length=1)], str] = field(default_factory=dict)
    fields: Fields = field(default_factory=Fields)
    filter: Filter = field(default_factory=dict)
    shapes: Annotated[tuple[Shape, ...], Meta(max_length=100)] = ()
    kafka: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not re.fullmatch(r"(\w[\w.-]{0,39})?", self.name):
            raise ValueError("name takes up to 40 letters, digits, '_', '.' and '-'")
        if self.kind == "websocket" and not self.url:
            raise ValueError('kind = "websocket" needs a url, such as "wss://HOST/PATH"')
        address = self.address
        if address.kind != self.kind:
            raise ValueError(f'a {address.scheme}:// url needs kind = "{address.kind}"')
        if self.embedded and (address.scheme != "mqtt" or not re.fullmatch(r"localhost|::1|127[.\d]+", address.host)):
            raise ValueError("the embedded broker has no logins, so it takes only an mqtt:// url on loopback")
        if (self.ca_file or self.cert_file) and not address.secure:
            raise ValueError("ca_file and cert_file need an mqtts:// or wss:// url")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.password_env or self.password_file) and self.kind == "mqtt" and not self.username:
            raise ValueError("a password needs a username")
        if self.kind == "websocket" and (self.topics or self.shapes):
            raise ValueError("a WebSocket has no topics or shapes; choose its streams with the url or with subscribe")
        if self.kind != "websocket" and (self.subscribe or self.ping or self.echo):
            raise ValueError('subscribe, ping and echo need kind = "websocket"')
        self._check_topics()

    def _check_topics(self) -> None:
        for topic in (*self.subscriptions, *self._shaped_topics):
            self._check_topic(topic)
            if not any(covers(subscription, topic) for subscription in self.subscriptions):
                raise ValueError(f"the topic {topic!r} has a shape, but is not among the topics")
        if self.kind == "kafka":
            check_kafka_topic(self.state_topic)
            if self.state_topic in self.subscriptions:
                raise ValueError("state_topic cannot be one of the topics")
        for first, second in combinations(self.subscriptions, 2):
            if _overlap(first, second):
                raise ValueError(f"the topics {first!r} and {second!r} overlap, so a tick could be delivered twice")

    def _check_topic(self, topic: str) -> None:
        if self.kind == "kafka":
            check_kafka_topic(topic)
        elif topic.startswith("$share/"):
            raise ValueError("a shared subscription splits a symbol's ticks between consumers, which ruins the tests")
        elif not topic or not re.fullmatch(r"((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)", topic):
            raise ValueError(f"{topic!r} is not an MQTT topic filter")

    @property
    def prefix(self) -> str:
        """The text that goes before each of this source's symbols."""
        return self.name and f"{self.name}:"

    def describe(self, server: str) -> str:
        """Names the source's server for the log, without the url's path and query."""
        return f"{server}{f' of {self.name}' if self.name else ''} at {self.address}"

    @property
    def kafka_properties(self) -> dict[str, Any]:
        return _flattened(self.kafka)

    @property
    def address(self) -> Address:
        return parse_url(self.url or f"{self.kind}://127.0.0.1")

    @property
    def _shaped_topics(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(topic for shape in self.shapes for topic in shape.topics))

    @property
    def subscriptions(self) -> tuple[str, ...]:
        usual = {"mqtt": ("ticks/#",), "kafka": ("ticks",), "websocket": ()}[self.kind]
        return self.topics or self._shaped_topics or usual

    def password(self) -> str | None:
        password = read_password("source", self.password_file, self.password_env)
        password = os.environ.get("EFFMON_PASSWORD") if password is None else password
        if password is None and any(PASSWORD in text for text in (self.url, self.ping, *self.subscribe)):
            raise ConfigError(f"{PASSWORD} needs source.password_file, source.password_env or EFFMON_PASSWORD")
        return password

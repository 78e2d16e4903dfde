"""The configuration of a running daemon: what it needs, what a reload can change, and what the journal keeps of it."""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from typing import Any, NamedTuple

import msgspec
from msgspec.structs import replace

from monitor.config import Config, load_config, override
from monitor.config.source import Source, check_kafka_topic
from monitor.core.arrays import Records
from monitor.core.errors import ConfigError
from monitor.engine.plan import Plan
from monitor.sources.kafka.clients import Clients
from monitor.sources.tls import tls_context

_READING = ("fields", "filter", "shapes")
_NEED_A_RESTART = {
    "source": [key for key in Source.__struct_fields__ if key not in _READING],
    "metrics": ["listen", "cert_file", "key_file", "username", "password_env", "password_file"],
    "state": ["dir", "fsync"],
    "output": ["events"],
}


class Settings(NamedTuple):
    config: Config
    plan: Plan
    history: Mapping[str, Records] = {}  # ticks that warm a symbol before its first live one
    looks_cut_short: bool = False  # the file may have been only half written


class ReloadRefusedError(ConfigError):
    """The settings are valid, but the symbols cannot be taken over to them. Nothing has changed."""


class Offer:
    """Settings on their way to the consumer's thread, and its answer."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.answer: Future[None] = Future()
        self.answer.set_running_or_notify_cancel()

    def put_to(self, adopt: Callable[[Settings], None]) -> None:
        try:
            adopt(self.settings)
        except ReloadRefusedError as error:
            self.answer.set_exception(error.with_traceback(None))
        else:
            self.answer.set_result(None)


def check_source(config: Config) -> None:
    """Raises ConfigError for whatever would stop the daemon later and can be known without connecting."""
    source, topic = config.source, config.output.topic
    source.password()
    tls_context(source)
    if topic and source.kind == "websocket":
        raise ConfigError("output.topic needs a broker, and a WebSocket is none; alerts still go to output.events")
    if source.kind == "kafka":
        Clients(source)
        try:
            check_kafka_topic(topic or "none")
        except ValueError as error:
            raise ConfigError(f"output.topic: {error}; on Kafka the symbol is the alert's key") from None
        if topic in (*source.subscriptions, source.state_topic):
            raise ConfigError("output.topic must be a topic of its own")


class Reloaded(NamedTuple):
    config: Config
    held_back: list[str]  # keys that have changed but need a restart, and keep their old values in `config`


def reloaded(old: Config, new: Config) -> Reloaded:
    held_back, sections = [], {}
    for name, keys in _NEED_A_RESTART.items():
        before, after = getattr(old, name), getattr(new, name)
        if name == "source" and before.subscriptions != after.subscriptions:
            keys = [*keys, "shapes"]
        if name == "source" and (before.kind, before.url) != (after.kind, after.url):
            keys = list(Source.__struct_fields__)  # another source's mapping would not fit this one's messages
        kept = {key: getattr(before, key) for key in keys if getattr(before, key) != getattr(after, key)}
        held_back += [f"{name}.{key}" for key in kept]
        sections[name] = replace(after, **kept)
    return Reloaded(replace(new, **sections), held_back)


def deciding_events(config: Config) -> bytes:
    """The settings that decide which events a message makes. There is no secret among them."""
    table: dict[str, Any] = msgspec.to_builtins(override(config))  # as it would be read back, so 1 and 1.0 agree
    source = config.source
    table["source"] = {key: table["source"][key] for key in ("kind", "topics", *_READING) if table["source"][key]}
    table["source"]["url"] = f"{source.address.scheme}://source"
    return msgspec.msgpack.encode({name: table[name] for name in table if name not in ("metrics", "state", "output")})


def changes_the_engine(old: Config, new: Config) -> bool:
    return old.metrics.stale_after != new.metrics.stale_after or deciding_events(old) != deciding_events(new)


def with_earlier(config: Config, settings: bytes) -> Config:
    """`config` with the settings that `deciding_events` gave. Raises ConfigError if they no longer work."""
    try:
        table = msgspec.msgpack.decode(settings)
        if table["alerts"]["families"] is None:  # format 3 logged its default so
            table["alerts"]["families"] = ["direction", "dependence"]
        earlier = load_config(table)
    except msgspec.MsgspecError as error:
        raise ConfigError(str(error)) from None
    return replace(earlier, metrics=config.metrics, state=config.state, output=config.output)

"""The configuration of a running daemon: what it needs, what a reload can change, and what the journal keeps of it."""

import logging
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from typing import Any, NamedTuple, cast

import msgspec
from msgspec.structs import replace

from monitor.config import END_LINE, Config, FileOutline, load_config, override
from monitor.config.source import Source, check_kafka_topic
from monitor.core.arrays import Records
from monitor.core.errors import ConfigError
from monitor.engine import Engine
from monitor.engine.plan import GroupPlan, Plan, make_plan
from monitor.engine.rehearsal import helped_to_compile, precompile
from monitor.series import definition
from monitor.sources.feed import tls_context
from monitor.sources.kafka.clients import Clients

log = logging.getLogger(__name__)

_READING = ("fields", "filter", "shapes")
_FIXED = {  # until a restart
    "metrics": ["listen", "cert_file", "key_file", "username", "password_env", "password_file"],
    "state": ["dir", "fsync"],
    "output": ["events", "status_topic"],
}


class Settings(NamedTuple):
    config: Config
    plan: Plan
    history: Mapping[str, Records] = {}  # ticks that warm a symbol before its first live one
    outline: FileOutline = FileOutline([], END_LINE)  # of the file that they were read from


class ReloadRefusedError(ConfigError):
    """The settings are valid, but the symbols cannot be taken over to them. Nothing has changed."""


Offer = tuple[Settings, Future[None]]  # settings on their way to the worker's thread, and its answer


def prepare(config: Config, *, announce: bool = True) -> Plan:
    """Calibrates and compiles: all the slow work that can be done before the first tick is judged."""
    with helped_to_compile(config):
        plan = make_plan(config)
        for group in plan.groups if announce else ():
            for family in group.families:
                log.info("%s", group.describe(family))
        for group in plan.groups:
            precompile(group)
    return plan


def check_source(config: Config) -> None:
    """Raises ConfigError for whatever would stop the daemon later and can be known without connecting."""
    source, topic, kinds = config.source, config.output.topic, {each.kind for each in config.all_sources}
    for each in config.all_sources:
        each.password()
        tls_context(each)
    if topic and kinds == {"websocket"}:
        raise ConfigError("output.topic needs a broker, and a WebSocket is none; alerts still go to output.events")
    if config.output.status_topic and "mqtt" not in kinds:
        raise ConfigError("output.status_topic needs an MQTT source, on whose broker it is kept; or ask /symbols")
    if source.kind == "kafka":
        Clients(source)
        try:
            check_kafka_topic(topic or "none")
        except ValueError as error:
            raise ConfigError(f"output.topic: {error}; on Kafka the symbol is the alert's key") from None
        if topic in (*source.subscriptions, source.state_topic):
            raise ConfigError("output.topic must be a topic of its own")


def reloaded(old: Config, new: Config) -> tuple[Config, list[str]]:
    """Gives the new configuration with the old values of the keys that need a restart, and those that have changed."""
    held_back = list[str]()

    def held(name: str, before: Any, after: Any, keys: Sequence[str]) -> Any:
        kept = {key: getattr(before, key) for key in keys if getattr(before, key) != getattr(after, key)}
        held_back.extend(f"{name}.{key}" for key in kept)
        return replace(after, **kept)

    def held_source(before: Source) -> Source:
        after = new.for_source(before.name).source
        free = set(_READING) - ({"shapes"} if before.subscriptions != after.subscriptions else set())
        if (before.kind, before.url) != (after.kind, after.url):
            free = set()  # another server's mapping would not fit this one's messages
        name = f"sources.{before.name}" if before.name else "source"
        return cast(Source, held(name, before, after, [key for key in Source.__struct_fields__ if key not in free]))

    sections = {name: held(name, getattr(old, name), getattr(new, name), keys) for name, keys in _FIXED.items()}
    if {source.name for source in old.sources} != {source.name for source in new.sources}:
        return replace(new, source=old.source, sources=old.sources, **sections), ["sources", *held_back]
    sources = tuple(map(held_source, old.all_sources))
    sections |= {"sources": sources} if old.sources else {"source": sources[0]}
    return replace(new, **sections), held_back


def check_whole(settings: Settings, earlier: Sequence[Any], old: Config, engine: Callable[[], Engine]) -> None:
    """Raises ConfigError if the file is only the beginning of the `earlier` one, and something would be lost by it."""
    whole, new, plan = FileOutline(*earlier), settings.outline, settings.plan
    if not new.is_cut_from(whole):
        return
    harms = [f"shorten {new.entries[-1][0]}"] if new.has_cut_number(whole) else []
    for group in engine().groups:
        losing = [_discards(group.plan, each) for each in plan.groups]
        harms += [f"discard returns of {name}" for name in group.names if name and losing[plan.group_of(name)]]
    harms += [f"stop reading {source.name}" for source in old.sources[len(settings.config.sources) :]]
    for before, after in zip(old.all_sources, settings.config.all_sources, strict=False):
        harms += ["change how messages are read" for key in _READING if getattr(before, key) != getattr(after, key)]
    if harms:
        advice = f"if it is whole, end it with the line {END_LINE!r}"
        raise ConfigError(f"the configuration file looks half-written, and would {harms[0]}; {advice}")


def _discards(old: GroupPlan, new: GroupPlan) -> bool:
    return definition(old.settings.series) != definition(new.settings.series) or new.history_length < old.history_length


def deciding_events(config: Config) -> bytes:
    """Encodes the settings that decide which events a message makes. There is no secret among them."""
    table: dict[str, Any] = msgspec.to_builtins(override(config))  # as it would be read back, so 1 and 1.0 agree

    def reading(own: dict[str, Any], source: Source) -> dict[str, Any]:
        kept = {key: own[key] for key in ("name", "kind", "topics", *_READING) if own[key]}
        return kept | {"url": f"{source.address.scheme}://source"}

    table["source"] = {} if config.sources else reading(table["source"], config.source)
    table["sources"] = list(map(reading, table["sources"], config.sources))
    return msgspec.msgpack.encode({name: table[name] for name in table if name not in _FIXED})


def changes_the_engine(old: Config, new: Config) -> bool:
    return old.metrics.stale_after != new.metrics.stale_after or deciding_events(old) != deciding_events(new)


def with_earlier(config: Config, settings: bytes) -> Config:
    """Gives `config` with the settings that `deciding_events` gave. Raises ConfigError if they no longer work."""
    try:
        table = msgspec.msgpack.decode(settings)
        if table["alerts"].get("families") is None:  # the default up to format 3
            table["alerts"]["families"] = ["direction", "dependence"]
        earlier = load_config(table)
    except msgspec.MsgspecError as error:
        raise ConfigError(str(error)) from None
    return replace(earlier, metrics=config.metrics, state=config.state, output=config.output)

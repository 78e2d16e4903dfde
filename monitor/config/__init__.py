"""The configuration: its keys, their defaults, and the checks that need no statistics."""

import glob
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
from msgspec import Meta, field
from msgspec.structs import replace

from monitor.config.alerts import Alerts
from monitor.config.daemon import Metrics, Output, State
from monitor.config.error_messages import explain_invalid
from monitor.config.groups import DEFAULT_GROUP, Group, GroupSettings
from monitor.config.instruments import Instrument, Instruments
from monitor.config.section import Section
from monitor.config.series import Series
from monitor.config.source import Source
from monitor.config.windows import WindowSettings
from monitor.core.encodings import detect_encoding
from monitor.core.errors import ConfigError

S = TypeVar("S", bound=Section)

_LARGEST_FILE = 1 << 20


class Config(Section, frozen=True):
    source: Source = field(default_factory=Source)
    series: Series = field(default_factory=Series)
    windows: Annotated[tuple[WindowSettings, ...], Meta(min_length=1, max_length=16)] = (WindowSettings(),)
    alerts: Alerts = field(default_factory=Alerts)
    metrics: Metrics = field(default_factory=Metrics)
    state: State = field(default_factory=State)
    output: Output = field(default_factory=Output)
    groups: Annotated[tuple[Group, ...], Meta(max_length=64)] = ()
    sources: Annotated[tuple[Source, ...], Meta(max_length=64)] = ()
    instruments: tuple[Instrument, ...] = ()

    def __post_init__(self) -> None:
        names = [source.name for source in self.sources]
        if self.source.name:
            raise ValueError("source: a source with a name is written [[sources]]")
        if self.sources and self.source != Source():
            raise ValueError("write either one [source] or any number of [[sources]], and not both")
        if not all(names) or len({name.casefold() for name in names}) < len(names):
            raise ValueError("sources: each needs a name of its own")
        if any(source.kind == "kafka" for source in self.sources):
            raise ValueError("sources: a Kafka worker reads one [source]; give it a topic for each vendor")
        sessions = [(source.address, source.client_id) for source in self.sources if source.client_id]
        if len(set(sessions)) < len(sessions):
            raise ValueError("sources: two on one broker cannot share a client_id")

    @property
    def all_sources(self) -> tuple[Source, ...]:
        return self.sources or (self.source,)


def group_settings(config: Config) -> list[GroupSettings]:
    """In the order in which they are tried. The last is the top level, and takes any symbol."""
    top = GroupSettings(
        DEFAULT_GROUP, re.compile(""), config.metrics.stale_after, config.series, config.alerts, config.windows
    )
    found: list[GroupSettings] = []
    for group in config.groups:
        if group.name in (DEFAULT_GROUP, *(other.name for other in found)):
            raise ConfigError(f"groups: the name {group.name!r} is taken")
        table = msgspec.to_builtins({"series": top.series, "alerts": top.alerts, "windows": top.windows})
        table["series"] |= group.series
        table["alerts"] |= group.alerts
        table["windows"] = [table["windows"][0] | window for window in group.windows] or table["windows"]
        try:
            own = _convert(table)
        except ConfigError as error:
            raise ConfigError(f"in the group {group.name!r}: {error}") from None
        stale_after = top.stale_after if group.stale_after is None else group.stale_after
        found.append(GroupSettings(group.name, group.matcher(), stale_after, own.series, own.alerts, own.windows))
    return [*found, top]


ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str] | None

_PATH_KEYS = ("password_file", "ca_file", "cert_file", "key_file", "dir", "events")


def load_config(given: ConfigLike = None) -> Config:
    """From a TOML file's path, or a mapping of the same shape. None gives the defaults."""
    if isinstance(given, Config):
        return given
    if given is None or isinstance(given, Mapping):
        return _convert(given or {})
    try:
        config = _convert(_parse(_read_text(Path(given))))
    except ConfigError as error:
        raise ConfigError(f"{given}: {error}") from None
    # Relative paths are relative to the file, so that it means the same from any directory.
    folder = Path(given).parent
    history = tuple(str(Path(glob.escape(str(folder))) / os.path.expanduser(each)) for each in config.state.history)
    return replace(
        config,
        source=_relative_to(folder, config.source),
        sources=tuple(_relative_to(folder, source) for source in config.sources),
        metrics=_relative_to(folder, config.metrics),
        state=replace(_relative_to(folder, config.state), history=history),
        output=_relative_to(folder, config.output),
    )


def _relative_to(folder: Path, section: S) -> S:
    paths = {key: getattr(section, key, "") for key in _PATH_KEYS}
    return replace(section, **{key: str(folder / os.path.expanduser(path)) for key, path in paths.items() if path})


def override(config: Config, **sections: Mapping[str, Any]) -> Config:
    """`config` with some keys changed, in every group too, and checked again. None leaves a key alone."""
    table = msgspec.to_builtins(config)
    for source in (table["source"], *table["sources"]):
        if not source["topics"]:
            del source["topics"]
    for name, changes in sections.items():
        changes = {key: value for key, value in changes.items() if value is not None}
        for place in (table, *(group for group in table["groups"] if name in group)):
            if name != "windows":
                place[name] |= {key: value for key, value in changes.items() if place is table or key in place[name]}
            elif changes:
                place[name] = [window | changes for window in place[name][: 1 if "size" in changes else None]]
    return _convert(table)


def _convert(table: Mapping[str, Any]) -> Config:
    try:
        config = msgspec.convert(table, Config)
    except msgspec.ValidationError as error:
        raise ConfigError(explain_invalid(error, Config)) from None
    group_settings(config)
    Instruments(config.instruments)
    return config


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise ConfigError(error.strerror or str(error)) from None
    if len(data) > _LARGEST_FILE:
        raise ConfigError("a configuration file can be at most 1 MiB")
    try:
        text = data.decode(detect_encoding(data))
    except UnicodeError as error:
        raise ConfigError(f"not valid TOML: {error}") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"not valid TOML: {error}") from None


class FileOutline(NamedTuple):
    """Enough of a file to tell whether a later one is only its beginning, even with other values."""

    keys: list[str]  # in their order
    ends_in_newline: bool

    def is_cut_from(self, whole: "FileOutline") -> bool:
        ends_early = len(self.keys) < len(whole.keys) or (whole.ends_in_newline and not self.ends_in_newline)
        return ends_early and self.keys == whole.keys[: len(self.keys)]


def outline(path: Path | None) -> FileOutline:
    """A file that cannot be loaded has no keys."""
    with suppress(ConfigError):
        if path and path.is_file():  # a pipe can be read only once
            text = _read_text(path)
            return FileOutline(list(_keys(_parse(text), "")), text.endswith("\n"))
    return FileOutline([], True)


def _keys(value: object, name: str) -> Iterator[str]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _keys(inner, f"{name}.{key}")
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        for inner in value:
            yield from _keys(inner, name)
    else:
        yield name

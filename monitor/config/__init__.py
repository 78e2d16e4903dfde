"""The configuration: its keys, their defaults, and the checks that need no statistics."""

import glob
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar

import msgspec
from msgspec import Meta, field
from msgspec.structs import replace

from monitor.config.alerts import Alerts
from monitor.config.daemon import Metrics, Output, State
from monitor.config.error_messages import explain_invalid, parse_toml
from monitor.config.groups import DEFAULT_GROUP, Group, GroupSettings
from monitor.config.instruments import Instrument, Instruments
from monitor.config.section import Section
from monitor.config.series import Series
from monitor.config.source import Source
from monitor.config.windows import WindowSettings
from monitor.core.encodings import detect_encoding
from monitor.core.errors import ConfigError

S = TypeVar("S", bound=Section)

END_LINE = "# end"  # a file that ends with this is known to be whole
_ENTRY = re.compile(r"""^\s*(\[+\s*[\w.-]+\s*\]+|(?:[\w.-]+|"[\w.-]*")(?=\s*=))\s*(?:=\s*(\d[\d_.e]*))?""", re.M)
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

    @property
    def all_sources(self) -> tuple[Source, ...]:
        return self.sources or (self.source,)

    def for_source(self, name: str) -> "Config":
        """Gives this configuration with one of its sources as the only one."""
        return replace(self, source=next(each for each in self.all_sources if each.name == name), sources=())


def group_settings(config: Config) -> list[GroupSettings]:
    """Gives each group's settings, in the order in which they are tried. The last takes any symbol."""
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
    """Loads a TOML file's path, or a mapping of the same shape. None gives the defaults."""
    if isinstance(given, Config):
        return given
    if given is None or isinstance(given, Mapping):
        return _convert(given or {})
    try:
        config = _convert(parse_toml(_read_text(Path(given))))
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
    """Changes some keys, in every group too, and checks the whole again. None leaves a key alone."""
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
    _check_sources(config)
    return config


def _check_sources(config: Config) -> None:
    names = [source.name.casefold() for source in config.sources]
    sessions = [(source.address, source.client_id) for source in config.sources if source.client_id]
    if config.source.name or (config.sources and config.source != Source()):
        raise ConfigError("write either one [source], which has no name, or any number of [[sources]]")
    if not all(names) or len(set(names)) < len(names):
        raise ConfigError("sources: each needs a name of its own")
    if any(source.kind == "kafka" for source in config.sources):
        raise ConfigError("sources: a Kafka worker reads one [source], which can have several topics")
    if len(set(sessions)) < len(sessions):
        raise ConfigError("sources: two on one broker cannot share a client_id")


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


class FileOutline(NamedTuple):
    """Keeps enough of a file to tell whether a later one is only its beginning, and no secret."""

    entries: Sequence[Sequence[str]] = ()  # each heading and key in turn, with its value if that is a number
    ending: str = ""  # a newline, END_LINE, or nothing if it stops in mid-line

    def is_cut_from(self, whole: "FileOutline") -> bool:
        names, all_names = ([name for name, _ in each.entries] for each in (self, whole))
        ends_early = len(names) < len(all_names) or bool(whole.ending and not self.ending)
        return ends_early and names == all_names[: len(names)] and self.ending != END_LINE

    def has_cut_number(self, whole: "FileOutline") -> bool:
        if self.ending or not (self.entries and whole.ending and self.is_cut_from(whole)):
            return False
        (_, last), (_, before) = self.entries[-1], whole.entries[len(self.entries) - 1]
        return last not in ("", before) and before.startswith(last)


def outline(path: Path | None) -> FileOutline:
    """Outlines a configuration file. With none to read, there is nothing that could have been cut."""
    with suppress(ConfigError):
        if path and path.is_file():  # a pipe can be read only once
            text = _read_text(path)
            ending = END_LINE if text.rstrip().endswith(END_LINE) else "\n" * text.endswith("\n")
            return FileOutline(list(map(list, _ENTRY.findall(text))), ending)
    return FileOutline([], END_LINE)

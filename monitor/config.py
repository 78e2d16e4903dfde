"""The configuration: its keys, their defaults, and the checks that need no statistics."""

import os
import re
import tomllib
from collections.abc import Mapping
from itertools import combinations, zip_longest
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta, field

from monitor.encodings import detect_encoding
from monitor.errors import ConfigError
from monitor.times import parse_duration
from monitor.validation import explain_invalid

DEFAULT_TESTS = (
    "qs(m=3,d=3)",
    "gr",
    "si",
    'ljung_box(h=10,squared=True,scores="normal")',
    'chow_denning(k=[2,5,10],robust=True,scores="normal")',
    "runs",
)

_LARGEST_FILE = 1 << 20
_PORTS = {"mqtt": 1883, "mqtts": 8883, "kafka": 9092}

Duration = str | float
Scalar = str | int | float | bool


class Address(NamedTuple):
    scheme: str
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def parse_url(url: str) -> Address:
    """Errors never repeat the URL, in case there is a password in it."""
    if "@" in url:
        raise ConfigError("the url must not hold a user or password; use username with password_env or password_file")
    try:
        parts = urlsplit(url)
        if parts.scheme in _PORTS and parts.hostname:
            return Address(parts.scheme, parts.hostname, parts.port or _PORTS[parts.scheme])
    except ValueError:
        pass
    raise ConfigError("the url must look like mqtt://HOST:PORT, mqtts://HOST:PORT or kafka://HOST:PORT")


def _overlap(first: str, second: str) -> bool:
    for a, b in zip_longest(first.split("/"), second.split("/")):
        if "#" in (a, b):
            return True
        if None in (a, b) or (a != b and "+" not in (a, b)):
            return False
    return True


class _Section(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    def _check_durations(self, *names: str) -> None:
        for name in names:
            try:
                parse_duration(getattr(self, name))
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None


class Fields(_Section, frozen=True):
    """Where a message keeps each part of a tick, as dotted paths."""

    symbol: str = "symbol"
    time: str = "time"
    price: str = "price"
    bid: str = "bid"
    ask: str = "ask"
    return_: str = field(default="return", name="return")
    seq: str = "seq"
    ticks: str = ""
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = "auto"


class Source(_Section, frozen=True):
    kind: Literal["mqtt", "kafka"] = "mqtt"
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
    fields: Fields = field(default_factory=Fields)
    filter: dict[str, Scalar | list[Scalar]] = {}
    kafka: dict[str, Any] = {}

    def __post_init__(self) -> None:
        address = self.address
        if not address.scheme.startswith(self.kind):
            raise ValueError(f'a {address.scheme}:// url needs kind = "{address.scheme.rstrip("s")}"')
        if self.embedded and (address.scheme != "mqtt" or not re.fullmatch(r"localhost|::1|127[.\d]+", address.host)):
            raise ValueError("the embedded broker has no logins, so it takes only an mqtt:// url on loopback")
        if (self.ca_file or self.cert_file) and address.scheme != "mqtts":
            raise ValueError("ca_file and cert_file need an mqtts:// url")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if (self.password_env or self.password_file) and self.kind == "mqtt" and not self.username:
            raise ValueError("a password needs a username")
        for topic in self.subscriptions:
            self._check_topic(topic)
        for first, second in combinations(self.subscriptions, 2):
            if _overlap(first, second):
                raise ValueError(f"the topics {first!r} and {second!r} overlap, so a tick could be delivered twice")

    def _check_topic(self, topic: str) -> None:
        if self.kind == "kafka":
            if not re.fullmatch(r"[\w.-]+", topic, re.ASCII):
                raise ValueError(f"{topic!r} is not a Kafka topic name")
        elif topic.startswith("$share/"):
            raise ValueError("a shared subscription splits a symbol's ticks between consumers, which ruins the tests")
        elif not topic or not re.fullmatch(r"((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)", topic):
            raise ValueError(f"{topic!r} is not an MQTT topic filter")

    @property
    def address(self) -> Address:
        return parse_url(self.url or f"{self.kind}://127.0.0.1")

    @property
    def subscriptions(self) -> tuple[str, ...]:
        return self.topics or (("ticks/#",) if self.kind == "mqtt" else ("ticks",))

    def password(self) -> str | None:
        if self.password_file:
            try:
                return Path(self.password_file).read_text("utf-8-sig").rstrip("\r\n")
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", "it is not UTF-8")
                raise ConfigError(f"cannot read the file that source.password_file names: {cause}") from None
        if self.password_env and self.password_env not in os.environ:
            raise ConfigError("the environment variable that source.password_env names is not set")
        return os.environ.get(self.password_env or "EFFMON_PASSWORD")


class Series(_Section, frozen=True):
    input: Literal["prices", "returns"] = "prices"
    transform: Literal["log", "pct", "diff", "mmpc"] = "log"
    bar: Duration = 0.0
    filter: Literal["none", "ewma", "arma", "arma-ewma"] = "none"
    tick_size: Literal["auto"] | Annotated[float, Meta(ge=0, le=1e30)] = "auto"
    max_gap: Duration = 0.0
    reorder: Duration = 0.0
    drop_unchanged: bool = False
    complete_weeks: bool = False
    max_symbols: Annotated[int, Meta(ge=1, le=1_000_000)] = 10_000

    def __post_init__(self) -> None:
        self._check_durations("bar", "max_gap", "reorder")
        if 0 < parse_duration(self.max_gap) < parse_duration(self.bar):
            raise ValueError("max_gap is shorter than a bar, which would leave no returns")


class Window(_Section, frozen=True):
    size: Annotated[int, Meta(ge=20, le=100_000)] = 1000
    hop: Annotated[int, Meta(ge=1, le=10_000_000)] = 50
    tests: Annotated[tuple[str, ...], Meta(min_length=1, max_length=64)] = DEFAULT_TESTS
    null: Literal["exact", "asymptotic"] = "exact"


class Alerts(_Section, frozen=True):
    enabled: bool = True
    false_alarm_every: Annotated[float, Meta(ge=1000, le=100_000_000)] = 100_000


class Metrics(_Section, frozen=True):
    listen: str = "127.0.0.1:9310"
    stale_after: Duration = "5m"

    def __post_init__(self) -> None:
        self._check_durations("stale_after")
        _ = self.address

    @property
    def address(self) -> Address:
        host, _, port = self.listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f'listen must be HOST:PORT, such as "127.0.0.1:9310", not {self.listen!r}')
        return Address("http", host.strip("[]"), int(port))


class State(_Section, frozen=True):
    dir: Annotated[str, Meta(min_length=1)] = "state"
    checkpoint_every: Duration = "1m"
    fsync: bool = False

    def __post_init__(self) -> None:
        self._check_durations("checkpoint_every")


class Output(_Section, frozen=True):
    events: str = "events.jsonl"
    results: bool = True
    rotate_mb: Annotated[float, Meta(ge=0, le=1e9)] = 1000
    topic: str = ""

    def __post_init__(self) -> None:
        if re.search(r"[+#\0]", self.topic):
            raise ValueError("topic cannot hold the wildcards + and #")


class Config(_Section, frozen=True):
    source: Source = field(default_factory=Source)
    series: Series = field(default_factory=Series)
    windows: Annotated[tuple[Window, ...], Meta(min_length=1, max_length=16)] = (Window(),)
    alerts: Alerts = field(default_factory=Alerts)
    metrics: Metrics = field(default_factory=Metrics)
    state: State = field(default_factory=State)
    output: Output = field(default_factory=Output)


ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str] | None

_PATH_KEYS = {"source": ("password_file", "ca_file", "cert_file", "key_file"), "state": ("dir",), "output": ("events",)}


def load_config(given: ConfigLike = None) -> Config:
    """From a TOML file's path, or a mapping of the same shape. None gives the defaults."""
    if isinstance(given, Config):
        return given
    if given is None or isinstance(given, Mapping):
        return _convert(given or {})
    try:
        config = _convert(_read_toml(Path(given)))
    except ConfigError as error:
        raise ConfigError(f"{given}: {error}") from None
    # Relative paths are relative to the file, so that it means the same from any directory.
    for name, keys in _PATH_KEYS.items():
        section = getattr(config, name)
        paths = {key: getattr(section, key) for key in keys}
        changes = {key: str(Path(given).parent / os.path.expanduser(path)) for key, path in paths.items() if path}
        config = msgspec.structs.replace(config, **{name: msgspec.structs.replace(section, **changes)})
    return config


def override(config: Config, **sections: Mapping[str, Any]) -> Config:
    """`config` with some keys changed, and checked again. None leaves a key alone."""
    table = msgspec.to_builtins(config)
    if not config.source.topics:
        del table["source"]["topics"]
    for name, changes in sections.items():
        changes = {key: value for key, value in changes.items() if value is not None}
        if name != "windows":
            table[name] |= changes
        elif changes:
            table[name] = [window | changes for window in table[name][: 1 if "size" in changes else None]]
    return _convert(table)


def _convert(table: Mapping[str, Any]) -> Config:
    try:
        return msgspec.convert(table, Config)
    except msgspec.ValidationError as error:
        raise ConfigError(explain_invalid(error, Config)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise ConfigError(error.strerror or str(error)) from None
    if len(data) > _LARGEST_FILE:
        raise ConfigError("a configuration file can be at most 1 MiB")
    try:
        text = data.decode(detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")
        return tomllib.loads(text.lstrip("\ufeff").rstrip("\x1a"))
    except (UnicodeError, tomllib.TOMLDecodeError, RecursionError) as error:
        raise ConfigError(f"not valid TOML: {error}") from None

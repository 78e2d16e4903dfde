"""`[metrics]`, `[state]` and `[output]`: what the daemon serves, keeps and writes."""

import re
from typing import Annotated

from msgspec import Meta

from monitor.config.address import Address
from monitor.config.section import Duration, Section
from monitor.config.source import read_password
from monitor.core.errors import ConfigError


class Metrics(Section, frozen=True):
    listen: str = "127.0.0.1:9310"
    stale_after: Duration = "5m"
    stuck_after: Duration = "1m"
    detail_up_to: Annotated[int, Meta(ge=0)] = 1000
    public_url: str = ""
    cert_file: str = ""
    key_file: str = ""
    username: str = ""
    password_env: str = ""
    password_file: str = ""

    def __post_init__(self) -> None:
        self._check_durations("stale_after", "stuck_after")
        if self.public_url and not re.fullmatch(r"https?://[^\s/@?#]+(/[^\s?#]*)?", self.public_url):
            raise ValueError('public_url must look like "https://HOST/PATH", with no login, query or fragment')
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if bool(self.username) != bool(self.password_env or self.password_file):
            raise ValueError("a login needs both username and one of password_env and password_file")
        if ":" in self.username:
            raise ValueError("username cannot hold a colon")
        _ = self.address

    def password(self) -> str | None:
        password = read_password("metrics", self.password_file, self.password_env)
        if password == "":
            raise ConfigError(
                f"the password that metrics.password_{'file' if self.password_file else 'env'} names is empty"
            )
        return password

    @property
    def address(self) -> Address:
        host, _, port = self.listen.rpartition(":")
        if not host or not port.isdecimal() or int(port) > 65535:
            raise ValueError(f'listen must be HOST:PORT, such as "127.0.0.1:9310", not {self.listen!r}')
        return Address("http", host.strip("[]"), int(port))


class State(Section, frozen=True):
    dir: Annotated[str, Meta(min_length=1)] = "state"
    checkpoint_every: Duration = "1m"
    fsync: bool = True
    history: tuple[str, ...] = ()
    evidence_mb: Annotated[float, Meta(ge=0, le=1e9)] = 1000
    max_episodes: Annotated[int, Meta(ge=1)] = 1_000_000

    def __post_init__(self) -> None:
        self._check_durations("checkpoint_every")


class Output(Section, frozen=True):
    events: str = "events.jsonl"
    results: bool = True
    rotate_mb: Annotated[float, Meta(ge=0, le=1e9)] = 1000
    topic: str = ""
    status_topic: str = ""

    def __post_init__(self) -> None:
        if self.status_topic and self.status_topic.split("/").count("{symbol}") != 1:
            raise ValueError('status_topic needs {symbol} as one of its levels, as in "effmon/status/{symbol}"')
        if re.search(r"[+#\0]", self.topic + self.status_topic):
            raise ValueError("a topic cannot hold the wildcards + and #")

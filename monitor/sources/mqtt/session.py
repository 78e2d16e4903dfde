"""What the state directory knows of the broker's session, which goes with the state."""

import re
import secrets
from contextlib import suppress
from pathlib import Path

import msgspec

from monitor.config.source import Source
from monitor.core.checksummed import write_atomically


class _Connection(msgspec.Struct):
    at_most_once: bool = False  # it carried messages at QoS 0, which a broker need not keep for an absent client


class BrokerSession:
    def __init__(self, source: Source, directory: Path) -> None:
        self.client_id = source.client_id or _client_id(directory / "client-id")
        # Only 23 letters and digits are sure to be accepted, and a made-up id has 22.
        self.alerts_client_id = self.client_id + ("-alerts" if source.client_id else "a")
        self.topics = _remember_topics(directory / "topics.json", source.subscriptions)
        self._path = directory / "session.json"
        self._last: _Connection | None = None
        with suppress(FileNotFoundError, msgspec.MsgspecError):
            self._last = msgspec.json.decode(self._path.read_bytes(), type=_Connection)

    def write_again(self) -> None:
        """Into a state directory that has been emptied."""
        write_atomically(self._path.with_name("client-id"), [f"{self.client_id}\n".encode()], durable=True)
        _remember_topics(self._path.with_name("topics.json"), tuple(self.topics))
        if self._last:
            write_atomically(self._path, [msgspec.json.encode(self._last)])

    @property
    def exists(self) -> bool:
        """Whether a broker is known to have taken the subscription."""
        return self._last is not None

    @property
    def at_most_once(self) -> bool:
        return self._last is not None and self._last.at_most_once

    def record(self, *, at_most_once: bool) -> None:
        if (connection := _Connection(at_most_once)) != self._last:
            self._last = connection
            with suppress(OSError):  # the journal reports a full disk
                write_atomically(self._path, [msgspec.json.encode(connection)])


def _client_id(path: Path) -> str:
    if not path.exists() or not re.fullmatch(rb"\w+\s*", path.read_bytes()):
        write_atomically(path, [f"effmon{secrets.token_hex(8)}\n".encode()], durable=True)
    return path.read_text().strip()


def _remember_topics(path: Path, topics: tuple[str, ...]) -> list[str]:
    """Every filter that the session may hold. It outlives a change of configuration."""
    known = []
    with suppress(FileNotFoundError, msgspec.MsgspecError):
        known = msgspec.json.decode(path.read_bytes(), type=list[str])
    if not set(topics) <= set(known):
        known = sorted({*known, *topics})
        write_atomically(path, [msgspec.json.encode(known)])
    return known

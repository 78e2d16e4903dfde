"""What the state directory knows of the broker's session, which goes with the state."""

import re
import secrets
from contextlib import suppress
from pathlib import Path

import msgspec

from monitor.config.source import Source
from monitor.core.checksummed import write_atomically


class BrokerSession:
    def __init__(self, source: Source, folder: Path) -> None:
        self._folder, self._is_made_up = folder, not source.client_id
        kept = self._read("client-id").decode(errors="replace").strip()
        self.client_id = source.client_id or (kept if re.fullmatch(r"\w+", kept) else f"effmon{secrets.token_hex(8)}")
        # Every filter that the session may hold, since it outlives a change of configuration.
        self.topics = sorted(source.subscriptions)
        self.exists = False  # a broker is known to have taken the subscription
        self.at_most_once = False  # it carried messages at QoS 0, which a broker need not keep for an absent client
        with suppress(msgspec.MsgspecError):
            self.topics = sorted({*self.topics, *msgspec.json.decode(self._read("topics.json"), type=list[str])})
        with suppress(msgspec.MsgspecError):
            last = msgspec.json.decode(self._read("session.json"), type=dict[str, bool])
            self.exists, self.at_most_once = True, last.get("at_most_once", False)
        self.write()

    def _read(self, name: str) -> bytes:
        return path.read_bytes() if (path := self._folder / name).exists() else b""

    def write(self) -> None:
        """Writes the files that are missing or out of date."""
        files = {"topics.json": msgspec.json.encode(self.topics)}
        files |= {"client-id": f"{self.client_id}\n".encode()} if self._is_made_up else {}
        files |= {"session.json": msgspec.json.encode({"at_most_once": self.at_most_once})} if self.exists else {}
        for name, content in files.items():
            if self._read(name) != content:
                write_atomically(self._folder / name, [content], durable=True)

    def client_id_for(self, purpose: str) -> str:
        """Names another connection. Only 23 letters and digits are sure to be accepted, and a made-up id has 22."""
        return self.client_id + (purpose[0] if self._is_made_up else f"-{purpose}")

    def record(self, *, at_most_once: bool) -> None:
        self.exists, self.at_most_once = True, at_most_once
        with suppress(OSError):  # the journal reports a full disk
            self.write()

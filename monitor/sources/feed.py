"""What the journal asks of a source: messages, word of any that may have been missed, and a way to hold them back.

A new source is a `Feed`. Kafka is not one, because it keeps the ticks itself and so needs no journal.
"""

import asyncio
import random
import ssl
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple, Protocol

from monitor.config import Config
from monitor.config.source import Source
from monitor.core.errors import ConfigError, EffmonError

if TYPE_CHECKING:
    from monitor.sources.secrets import Secrets

# A message's flags. They are stored in the journal.
REDELIVERED, RETAINED, OVERSIZED, FIRST_OF_CONNECTION, EXACTLY_ONCE = 1, 2, 4, 8, 16

READ_EVERY_SECONDS = 0.01  # a busy feed is gathered for this long, since a batch costs little more than one message


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int  # 0 unless the source will send the message again until it is acknowledged
    flags: int


class Publication(NamedTuple):
    """A message for a broker. Only Kafka has keys."""

    topic: str
    key: str
    payload: bytes


class Gap(NamedTuple):
    """Ticks may have been lost at this point of the feed."""

    reason: str  # a label of effmon_source_gaps_total
    explanation: str
    interrupts: bool = True  # the whole feed was away, so no symbol's next return is to span it


class DisconnectedError(EffmonError):
    """A connection failed or ended, and another may work."""


class RefusedError(DisconnectedError):
    """Trying again will not help until someone changes a setting."""


class Receiver(Protocol):
    secrets: "Secrets"

    @property
    def config(self) -> Config:
        """As last reloaded, with the feed's own `source`."""

    @property
    def is_paused(self) -> bool:
        """Whether the feed must stop reading."""

    async def until_resumed(self) -> None: ...

    def set_subscribed(self, is_subscribed: bool) -> None: ...

    def deliver(self, messages: list[Message], acknowledge: Callable[[], object] | None = None) -> None:
        """Takes messages, and calls `acknowledge` on the event loop once they would survive a power cut."""

    def report(self, gap: Gap) -> None: ...


class Feed(Protocol):
    name: str  # for the log, so with no secret in it
    backoff: "Backoff"  # between one `read` and the next

    async def read(self, receiver: Receiver) -> None:
        """Makes one connection and delivers from it, until it raises DisconnectedError."""


def tls_context(source: Source) -> ssl.SSLContext | None:
    if not source.address.secure:
        return None
    key = "ca_file"
    try:
        context = ssl.create_default_context(cafile=source.ca_file or None)
        if source.cert_file:
            key = "cert_file or key_file (the key must not be encrypted)"
            context.load_cert_chain(source.cert_file, source.key_file or None, password="")
    except OSError as error:
        raise ConfigError(f"cannot load source.{key}: {error.strerror or error}") from None
    return context


class Backoff:
    """Pauses that double from `first` to `longest` seconds, until a connection has lasted for `sound` seconds."""

    def __init__(self, longest: float = 10.0, first: float = 0.2, sound: float = 1.0) -> None:
        self._longest, self._first, self._sound, self._next = longest, first, sound, first

    def reset(self) -> None:
        self._next = self._first

    async def wait(self, connected_at: float | None = None) -> None:
        """Pauses. `connected_at` is by the monotonic clock, if the last attempt got that far."""
        if connected_at is not None and asyncio.get_running_loop().time() - connected_at >= self._sound:
            self.reset()
        pause, self._next = self._next * random.uniform(0.5, 1), min(2 * self._next, self._longest)
        await asyncio.sleep(pause)

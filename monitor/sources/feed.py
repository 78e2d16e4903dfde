"""What the journal asks of a source: messages, word of any that may have been missed, and a way to hold them back.

A new source is a `Feed`. Kafka is not one, because it keeps the ticks itself and so needs no journal.
"""

import asyncio
import random
from collections.abc import Callable
from typing import NamedTuple, Protocol

from monitor.config import Config
from monitor.core.errors import EffmonError

# A message's flags. They are stored in the journal.
REDELIVERED, RETAINED, OVERSIZED, FIRST_OF_CONNECTION, EXACTLY_ONCE = 1, 2, 4, 8, 16

GATHER_SECONDS = 0.01  # a busy feed is handed over this often, since a batch costs little more than one message


class Message(NamedTuple):
    topic: str
    payload: bytes
    packet_id: int  # 0 unless the source will send the message again until it is acknowledged
    flags: int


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
    config: Config  # as last reloaded

    def subscribed(self) -> None: ...

    def unsubscribed(self) -> None:
        """The connection is still open, but no ticks are to be expected from it."""

    def deliver(self, messages: list[Message], acknowledge: Callable[[], None] | None = None) -> None:
        """`acknowledge` is called on the event loop, once the messages would survive a kill."""

    def report(self, gap: Gap) -> None: ...


class Feed(Protocol):
    name: str  # for the log, so with no secret in it
    backoff: "Backoff"  # between one `read` and the next

    async def read(self, receiver: Receiver) -> None:
        """Make one connection and deliver from it, until it raises DisconnectedError."""

    def pause(self) -> None:
        """Deliver what has been read, and read no more."""

    def resume(self) -> None: ...


class Backoff:
    """Pauses that double from `first` to `longest` seconds, until a connection has lasted for `sound` seconds."""

    def __init__(self, longest: float = 10.0, first: float = 0.2, sound: float = 1.0) -> None:
        self._longest, self._first, self._sound = longest, first, sound
        self._next, self._least = first, 0.0

    def reset(self) -> None:
        self._next = self._first

    def hold(self, seconds: float) -> None:
        """Make the next pause longer by this much, as a server has asked."""
        self._least = seconds

    async def wait(self, connected_at: float | None = None) -> None:
        """`connected_at` is by the monotonic clock, if the last attempt got that far."""
        if connected_at is not None and asyncio.get_running_loop().time() - connected_at >= self._sound:
            self.reset()
        pause = self._least + self._next * random.uniform(0.5, 1)
        self._next, self._least = min(2 * self._next, self._longest), 0.0
        await asyncio.sleep(pause)

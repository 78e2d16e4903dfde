"""The records of a log, be it the journal or a Kafka partition: batches of messages, and the changes among them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from monitor.core.arrays import Records
from monitor.sources.feed import Gap
from monitor.store.checkpoints import pack, unpack


class MessageBatch(NamedTuple):
    """Messages that one source delivered together, and what happened just before them."""

    received: int  # in nanoseconds
    messages: Sequence[Any] = ()  # each a Message, or a Kafka record
    gap: Gap | None = None
    source: str = ""
    skipped: int = 0  # nanoseconds in which effmon was not listening, or by which the machine's clock leapt
    forgets: bool = False  # up to format 3 there were no clock records, and any batch let silent symbols go


class Change(NamedTuple):
    """One of: new `settings`, a symbol's history, the time, or time that is `skipped`."""

    position: int  # it comes just before this batch of the journal, or this offset of a Kafka partition
    number: int  # from 1, to order those at one position
    settings: bytes = b""
    symbol: str = ""
    past: Records | None = None  # None if the symbol was live already, so that its history is never to be taken
    clock: int = 0
    forgotten: Sequence[str] = ()  # at that time. A partition's next owner reads the ticks later, and could not tell
    skipped: int = 0
    outline: Sequence[Any] = ()  # of the file that the settings came from
    version: str = ""  # of the effmon that logged those, which tells an upgrade where there is no checkpoint yet

    def encode(self) -> bytes:
        return b"".join(pack(self._asdict()))


def decode_change(data: bytes) -> Change:
    """Reads a change back. Raises DamagedError."""
    return Change(**unpack(data))


class Unsent(NamedTuple):
    """An alert that a broker has yet to confirm."""

    id: str
    symbol: str
    payload: bytes

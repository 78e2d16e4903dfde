"""What a log holds beside its messages: everything else that results depend on."""

from collections.abc import Sequence
from typing import NamedTuple

from monitor.core.arrays import Records
from monitor.store.checkpoints import pack, unpack


class Change(NamedTuple):
    """One of: new `settings`, a symbol's history, or symbols that are `forgotten`."""

    position: int  # it comes just before this batch of the journal, or this offset of a Kafka partition
    number: int  # from 1, to order those at one position
    settings: bytes = b""
    symbol: str = ""
    past: Records | None = None  # None if the symbol was live already, so that its history is never to be taken
    clock: int = 0
    forgotten: Sequence[str] = ()

    def encode(self) -> bytes:
        return b"".join(pack(self._asdict()))


def decode_change(data: bytes) -> Change:
    """Raises DamagedError."""
    return Change(**unpack(data))

"""Snapshots of a Kafka partition's engine, and the changes since, kept in a compacted topic.

A snapshot is cut into pieces, each under a key that no other snapshot uses. So a writer can never spoil
another's work: a half-written snapshot is passed over, and a stalled former owner's is merely old. The
state at an offset is the same whoever computed it, so the complete snapshot with the highest offset wins.
A change is stored like a small snapshot, at its position, and is deleted along with the snapshots before it.
"""

import logging
import secrets
import time
import zlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import msgspec

from monitor.core.checksummed import DamagedError
from monitor.sources.kafka.clients import Clients, Sender, UnreachableError
from monitor.sources.kafka.partition import Partition
from monitor.store.checkpoints import unpack
from monitor.store.records import Change, decode_change

log = logging.getLogger(__name__)

PIECE_BYTES = 500_000  # brokers take 1 MB by default
_KEPT = 2
_CHANGE = "change-"  # begins the writer of a change


class Key(NamedTuple):
    group: str
    topic: str
    partition: int
    offset: int  # the first message that the snapshot does not cover
    writer: str
    pieces: int  # or 0 before the last piece, since they are sent as they are made
    piece: int


class Stored(NamedTuple):
    snapshot: tuple[int, dict[str, Any]] | None  # its offset and state
    changes: list[Change]
    is_whole: bool  # no change is damaged


class _Found:
    """What the state topic holds of one partition."""

    def __init__(self) -> None:
        self.snapshot: tuple[int, dict[str, Any]] | None = None
        self.homes: dict[Key, int] = {}  # where each key is that has not been deleted
        self._pieces: dict[tuple[int, str], dict[int, bytes]] = defaultdict(dict)  # by offset and writer
        self._whole: list[tuple[int, str]] = []
        self._changes: set[tuple[int, str]] = set()

    def add(self, key: Key, home: int, value: bytes | None) -> None:
        name = key.offset, key.writer
        if value is None:
            self.homes.pop(key, None)
            return
        self.homes[key], self._pieces[name][key.piece] = home, value
        if len(self._pieces[name]) != key.pieces:
            return
        if key.writer.startswith(_CHANGE):
            self._changes.add(name)
        elif name not in self._whole:
            self._whole = sorted([*self._whole, name])
            if len(self._whole) > _KEPT:
                del self._pieces[self._whole.pop(0)]

    def find_snapshot(self, partition: Partition) -> bool:
        """Opens the newest snapshot that is sound, and gives whether there is one."""
        while self._whole and not self.snapshot:
            name = self._whole.pop()
            try:
                self.snapshot = name[0], unpack(self._take(name))
            except DamagedError:
                log.error("the snapshot of %s at offset %d is damaged, and was passed over", partition, name[0])
        return bool(self.snapshot)

    def stored(self) -> Stored:
        changes, names = [], sorted(name for name in self._changes if not self.snapshot or name[0] >= self.snapshot[0])
        for name in names:
            with suppress(DamagedError):
                changes.append(decode_change(self._take(name)))
        return Stored(self.snapshot, changes, len(changes) == len(names))

    def _take(self, name: tuple[int, str]) -> bytes:
        return b"".join([piece for _, piece in sorted(self._pieces.pop(name).items())])


def _home(partition: Partition, width: int) -> int:
    return (zlib.crc32(partition.topic.encode()) + partition.number) % width


class Snapshots:
    """Reads and writes the state topic. Every call waits for Kafka. A partition is loaded before it is saved."""

    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._topic, self._group = clients.source.state_topic, clients.source.group
        self._sender = Sender(clients)
        self._width = 0
        self._homes: dict[Partition, dict[Key, int]] = {}
        self._latest: dict[Partition, int] = {}

    def save(self, partition: Partition, offset: int, chunks: Iterable[bytes]) -> None:
        """Writes a snapshot, then deletes those older than the one before it."""
        # Of two at one offset, the later has made more of the changes there.
        homes, writer = self._homes[partition], f"{time.time_ns():x}{secrets.token_hex(3)}"
        self._sender.send(self._records(partition, offset, writer, chunks))
        oldest_kept, self._latest[partition] = min(self._latest[partition], offset), offset
        outdated = {key: home for key, home in homes.copy().items() if key.offset < oldest_kept}
        self._sender.send(self._record(key, home, None) for key, home in outdated.items())
        for key in outdated:
            homes.pop(key, None)

    def record(self, partition: Partition, changes: Iterable[Change]) -> None:
        """Stores changes. To store one again is harmless."""
        parts = (
            self._records(partition, each.position, f"{_CHANGE}{each.number}", [each.encode()]) for each in changes
        )
        self._sender.send(chain.from_iterable(parts))

    def _records(
        self, partition: Partition, offset: int, writer: str, chunks: Iterable[bytes]
    ) -> Iterator[dict[str, Any]]:
        """Cuts the chunks into pieces as they come, and yields a record for each."""
        home, held, number = _home(partition, self._width), bytearray(), 0
        for chunk in chain(chunks, [None]):
            held += chunk or b""
            while len(held) > PIECE_BYTES or (chunk is None and held):
                key = Key(self._group, *partition, offset, writer, (number + 1) * (len(held) <= PIECE_BYTES), number)
                self._homes[partition][key], number = home, number + 1
                yield self._record(key, home, bytes(held[:PIECE_BYTES]))
                del held[:PIECE_BYTES]

    def _record(self, key: Key, home: int, value: bytes | None) -> dict[str, Any]:
        return {"topic": self._topic, "partition": home, "key": msgspec.json.encode(key), "value": value}

    def load(
        self, partitions: Collection[Partition], patience: float, new: Collection[Partition] = ()
    ) -> dict[Partition, Stored]:
        """Gives the best snapshot of each partition, if it has any, and the changes from there on.

        A partition is left out if a part of the state topic that it needs is silent for `patience` seconds. Those that
        are `new` to the group do not wait for the parts where only an earlier owner could have left something.
        """
        library, found = self._clients.library, {partition: _Found() for partition in partitions}
        required = {"group.id": self._group, "enable.auto.commit": False, "enable.partition.eof": True}
        reader = self._clients.make(
            library.Consumer, {"fetch.wait.max.ms": 10}, required | {"auto.offset.reset": "earliest"}
        )
        try:
            topic = reader.list_topics(self._topic, patience).topics[self._topic]
            if not topic.partitions:
                raise library.KafkaException(topic.error or "it has no partitions")
            width = self._width = len(topic.partitions)
            read = self._read(reader, {_home(partition, width) for partition in found}, found, patience)
            found = {partition: own for partition, own in found.items() if _home(partition, width) in read}
            # If the state topic has been given more partitions, a snapshot is where a narrower one had it.
            seeking = {partition: own for partition, own in found.items() if not own.find_snapshot(partition)}
            former = {partition: {_home(partition, fewer) for fewer in range(1, width)} for partition in seeking}
            read |= self._read(reader, set[int]().union(*former.values()) - read, seeking, patience)
            for partition, own in seeking.items():
                own.find_snapshot(partition)
                if not (former[partition] <= read or partition in new):
                    del found[partition]
        except library.KafkaException as error:
            cause = self._clients.explain(error, f"Read on the topic {self._topic}")
            raise UnreachableError(f"cannot read the state topic {self._topic}: {cause}") from None
        finally:
            reader.close()
        for partition, own in found.items():
            self._homes[partition], self._latest[partition] = own.homes, own.snapshot[0] if own.snapshot else 0
        return {partition: own.stored() for partition, own in found.items()}

    def _read(self, reader: Any, homes: set[int], found: dict[Partition, _Found], patience: float) -> set[int]:
        """Reads partitions of the state topic into `found`, and gives those that were read to their end."""
        library, finished, heard = self._clients.library, set[int](), time.monotonic()
        reader.assign([library.TopicPartition(self._topic, home, library.OFFSET_BEGINNING) for home in homes])
        while finished != homes and time.monotonic() < heard + patience:
            if (message := reader.poll(0.1)) is None or message.partition() in finished:
                continue
            heard = time.monotonic()
            if not (error := message.error()):
                try:
                    key = msgspec.json.decode(message.key() or b"", type=Key)
                except msgspec.MsgspecError:
                    continue  # someone else's record
                if key.group == self._group and (partition := Partition(key.topic, key.partition)) in found:
                    found[partition].add(key, message.partition(), message.value())
            elif error.code() == library.KafkaError._PARTITION_EOF:
                finished.add(message.partition())
            else:
                raise library.KafkaException(error)
        return finished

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


class PartitionSnapshot(NamedTuple):
    offset: int
    state: dict[str, Any]


class Stored(NamedTuple):
    snapshot: PartitionSnapshot | None
    changes: list[Change]
    is_whole: bool  # no change is damaged


class _StateRecord(NamedTuple):
    home: int
    key: Key
    value: bytes | None


class _Found:
    """What the state topic holds of one partition."""

    def __init__(self) -> None:
        self.homes: dict[Key, int] = {}  # where each key is that has not been deleted
        self._pieces: dict[tuple[int, str], dict[int, bytes]] = defaultdict(dict)  # by offset and writer
        self._whole: list[tuple[int, str]] = []
        self._changes: set[tuple[int, str]] = set()

    def add(self, record: _StateRecord) -> None:
        key, name = record.key, (record.key.offset, record.key.writer)
        if record.value is None:
            self.homes.pop(key, None)
            return
        self.homes[key], self._pieces[name][key.piece] = record.home, record.value
        if len(self._pieces[name]) != key.pieces:
            return
        if key.writer.startswith(_CHANGE):
            self._changes.add(name)
        elif name not in self._whole:
            self._whole = sorted([*self._whole, name])
            if len(self._whole) > _KEPT:
                del self._pieces[self._whole.pop(0)]

    def best(self, partition: Partition) -> PartitionSnapshot | None:
        for offset, writer in reversed(self._whole):
            try:
                return PartitionSnapshot(offset, unpack(self._take((offset, writer))))
            except DamagedError:
                log.error("the snapshot of %s at offset %d is damaged, and was passed over", partition, offset)
        self._whole = []
        return None

    def stored(self, snapshot: PartitionSnapshot | None) -> Stored:
        changes, names = [], sorted(name for name in self._changes if not snapshot or name[0] >= snapshot.offset)
        for name in names:
            with suppress(DamagedError):
                changes.append(decode_change(self._take(name)))
        return Stored(snapshot, changes, len(changes) == len(names))

    def _take(self, name: tuple[int, str]) -> bytes:
        return b"".join([piece for _, piece in sorted(self._pieces.pop(name).items())])


def _home(partition: Partition, width: int) -> int:
    return (zlib.crc32(partition.topic.encode()) + partition.number) % width


def _cut(chunks: Iterable[bytes]) -> Iterator[bytes]:
    held = bytearray()
    for chunk in chunks:
        held += chunk
        while len(held) > PIECE_BYTES:
            yield bytes(held[:PIECE_BYTES])
            del held[:PIECE_BYTES]
    yield bytes(held)


class Snapshots:
    """Every call waits for Kafka, so it belongs on another thread. A partition is loaded before it is saved."""

    def __init__(self, clients: Clients) -> None:
        self._clients = clients
        self._topic, self._group = clients.source.state_topic, clients.source.group
        self._sender = Sender(clients)
        self._width = 0
        self._homes: dict[Partition, dict[Key, int]] = {}
        self._latest: dict[Partition, int] = {}

    def save(self, partition: Partition, offset: int, chunks: Iterable[bytes]) -> None:
        """Write a snapshot, then delete those older than the one before it."""
        # Of two at one offset, the later has made more of the changes there.
        homes, writer = self._homes[partition], f"{time.time_ns():x}{secrets.token_hex(3)}"
        self._write(self._records(partition, offset, writer, chunks))
        oldest_kept, self._latest[partition] = min(self._latest[partition], offset), offset
        outdated = [_StateRecord(where, key, None) for key, where in homes.copy().items() if key.offset < oldest_kept]
        self._write(outdated)
        for record in outdated:
            homes.pop(record.key, None)

    def record(self, partition: Partition, changes: Iterable[Change]) -> None:
        """To record one again is harmless."""
        self._write(
            record
            for change in changes
            for record in self._records(partition, change.position, f"{_CHANGE}{change.number}", [change.encode()])
        )

    def _records(
        self, partition: Partition, offset: int, writer: str, chunks: Iterable[bytes]
    ) -> Iterator[_StateRecord]:
        home, pieces, number = _home(partition, self._width), _cut(chunks), 0
        piece = next(pieces, None)
        while piece is not None:
            following = next(pieces, None)
            key = Key(self._group, *partition, offset, writer, 0 if following else number + 1, number)
            self._homes[partition][key] = home
            yield _StateRecord(home, key, piece)
            piece, number = following, number + 1

    def _write(self, records: Iterable[_StateRecord]) -> None:
        self._sender.send(
            {"topic": self._topic, "partition": each.home, "key": msgspec.json.encode(each.key), "value": each.value}
            for each in records
        )

    def load(
        self, partitions: Collection[Partition], patience: float, new: Collection[Partition] = ()
    ) -> dict[Partition, Stored]:
        """The best snapshot of each partition, if it has any, and the changes from there on.

        A partition is left out if a part of the state topic that it needs is silent for `patience` seconds. Those that
        are `new` to the group do not wait for the parts where only an earlier owner could have left something.
        """
        library, found = self._clients.library, {partition: _Found() for partition in partitions}
        required = {
            "group.id": self._group,
            "enable.auto.commit": False,
            "enable.partition.eof": True,
            "auto.offset.reset": "earliest",
        }
        reader = self._clients.make(library.Consumer, {"fetch.wait.max.ms": 10}, required)
        try:
            topic = reader.list_topics(self._topic, patience).topics[self._topic]
            if not topic.partitions:
                raise library.KafkaException(topic.error or "it has no partitions")
            width = self._width = len(topic.partitions)
            read = self._read(reader, {_home(partition, width) for partition in found}, found, patience)
            best = {each: found[each].best(each) for each in found if _home(each, width) in read}
            # If the state topic has been given more partitions, a snapshot is where a narrower one had it.
            former = {each: {_home(each, fewer) for fewer in range(1, width)} for each in best if not best[each]}
            if former:
                seeking = {each: found[each] for each in former}
                read |= self._read(reader, set[int]().union(*former.values()) - read, seeking, patience)
            for partition, homes in former.items():
                best[partition] = found[partition].best(partition)
                if not (homes <= read or partition in new):
                    del best[partition]
        except library.KafkaException as error:
            cause = self._clients.explain(error, f"Read on the topic {self._topic}")
            raise UnreachableError(f"cannot read the state topic {self._topic}: {cause}") from None
        finally:
            reader.close()
        for partition, snapshot in best.items():
            self._homes[partition], self._latest[partition] = found[partition].homes, snapshot.offset if snapshot else 0
        return {partition: found[partition].stored(snapshot) for partition, snapshot in best.items()}

    def _read(self, reader: Any, homes: set[int], found: dict[Partition, _Found], patience: float) -> set[int]:
        """Gives the homes that were read to their end."""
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
                    found[partition].add(_StateRecord(message.partition(), key, message.value()))
            elif error.code() == library.KafkaError._PARTITION_EOF:
                finished.add(message.partition())
            else:
                raise library.KafkaException(error)
        return finished

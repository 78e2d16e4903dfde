"""The journal: messages as they arrived, the changes among them, how far events are written, and unsent alerts."""

import logging
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import msgspec

from monitor.core.checksummed import DamagedError, decode_checked, encode_checked
from monitor.sources.feed import Gap, Message
from monitor.store.changes import Change, decode_change
from monitor.store.directory import set_aside

log = logging.getLogger(__name__)

_SCHEMA = """
CREATE TABLE IF NOT EXISTS batches (id INTEGER PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS outbox (id TEXT PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS written (one INTEGER PRIMARY KEY, batch INTEGER, file TEXT, size INTEGER);
CREATE TABLE IF NOT EXISTS settings (one INTEGER PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS changes (position INTEGER NOT NULL, content BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS unjudged (one INTEGER PRIMARY KEY, batch INTEGER NOT NULL);
"""
MOST_UNSENT = 10_000


class JournalBatch(NamedTuple):
    received: int  # in nanoseconds
    messages: Sequence[Message]
    gap: Gap | None = None  # before the messages


class Entry(NamedTuple):
    number: int
    batch: JournalBatch
    size: int


class Written(NamedTuple):
    """The events of every batch up to `batch` were out when the events file had this identity and size."""

    batch: int
    file: str
    size: int


class Unsent(NamedTuple):
    id: str
    symbol: str
    payload: bytes


class Journal:
    def __init__(self, path: Path, fsync: bool) -> None:
        self.was_damaged = False
        self._files, self._fsync = [path, Path(f"{path}-wal"), Path(f"{path}-shm")], fsync
        try:
            with closing(sqlite3.connect(path)) as trial:
                if (verdict := trial.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise sqlite3.DatabaseError(verdict)
        except sqlite3.OperationalError:
            raise
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            self.was_damaged = True
            for part in filter(Path.exists, self._files):
                set_aside(part, error)
        self._open()
        self.is_new = self._db.execute("SELECT 1 FROM written").fetchone() is None  # no engine has followed it

    def _open(self) -> None:
        self._db = sqlite3.connect(self._files[0], check_same_thread=False)
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")  # which spares the shared-memory file
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute(f"PRAGMA synchronous = {'FULL' if self._fsync else 'NORMAL'}")
        self._db.execute("PRAGMA journal_size_limit = 8000000")
        self._db.execute("PRAGMA secure_delete = OFF")
        self._db.executescript(_SCHEMA)
        self._inodes = {path: path.stat().st_ino for path in self._files[:2]}

    @property
    def is_in_place(self) -> bool:
        """SQLite writes on happily to files that have been deleted."""
        try:
            return all(path.stat().st_ino == inode for path, inode in self._inodes.items())
        except OSError:
            return False

    def move_back(self) -> None:
        """Copy the journal to where it was opened, and go on with the copy."""
        path, *others = self._files
        scratch = path.with_name(f".{path.name}.tmp")
        with closing(sqlite3.connect(scratch)) as copy:
            self._db.backup(copy)
        self._db.close()
        for other in others:
            other.unlink(missing_ok=True)
        scratch.replace(path)
        self._open()

    def append(self, number: int, batch: JournalBatch) -> Entry:
        """Once this returns, the batch survives a kill."""
        data = encode_checked(batch if batch.gap else (batch.received, batch.messages))
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO batches VALUES (?, ?)", (number, data))
        return Entry(number, batch, len(data))

    def between(self, after: int, before: int) -> Iterator[Entry]:
        query = "SELECT id, content FROM batches WHERE id > ? AND id < ? ORDER BY id"
        for number, data in self._db.execute(query, (after, before)):
            try:
                received, messages, *gap = decode_checked(data)
            except DamagedError:
                log.error("batch %d of the journal is damaged, and its ticks are lost", number)
            else:
                content = JournalBatch(received, list(map(Message._make, messages)), Gap(*gap[0]) if gap else None)
                yield Entry(number, content, len(data))

    def last_batch(self) -> int:
        return int(self._db.execute("SELECT max(id) FROM batches").fetchone()[0] or 0)

    def record(self, changes: Iterable[Change]) -> None:
        with self._db:
            self._db.executemany("INSERT INTO changes VALUES (?, ?)", ((c.position, c.encode()) for c in changes))

    def changes(self, after: int) -> tuple[list[Change], bool]:
        """Those that come after a batch, and whether they could all be read."""
        changes, whole = [], True
        for (data,) in self._db.execute("SELECT content FROM changes WHERE position > ?", (after,)):
            try:
                changes.append(decode_change(data))
            except DamagedError:
                whole = False
        return changes, whole

    def settings_of_format_2(self) -> bytes:
        """That format kept only those of the batches since its last checkpoint."""
        return bytes((self._db.execute("SELECT content FROM settings").fetchone() or [b""])[0])

    def first_unjudged(self, next_batch: int) -> int:
        """Where a start's settings take over: here, unless earlier runs were stopped before they could judge a tick."""
        with self._db:
            self._db.execute("INSERT OR IGNORE INTO unjudged VALUES (1, ?)", (next_batch,))
        return int(self._db.execute("SELECT batch FROM unjudged").fetchone()[0])

    def judge_all(self) -> None:
        with self._db:
            self._db.execute("DELETE FROM unjudged")

    def prune(self, batch: int) -> None:
        with self._db:
            self._db.execute("DELETE FROM batches WHERE id <= ?", (batch,))
            self._db.execute("DELETE FROM changes WHERE position <= ?", (batch,))

    def written(self) -> Written:
        return Written(*self._db.execute("SELECT batch, file, size FROM written").fetchone() or (0, "", 0))

    def mark(self, written: Written, alerts: Sequence[Unsent] = ()) -> None:
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO written VALUES (1, ?, ?, ?)", written)
            if alerts:
                self._db.executemany("INSERT OR IGNORE INTO outbox VALUES (?, ?, ?)", alerts)
                self._db.execute(
                    "DELETE FROM outbox WHERE rowid <= (SELECT max(rowid) FROM outbox) - ?", (MOST_UNSENT,)
                )

    def unsent(self) -> list[Unsent]:
        """The symbol is read from the alert, since older versions stored a whole topic beside it."""
        rows = self._db.execute("SELECT id, payload FROM outbox ORDER BY rowid")
        return [Unsent(alert_id, msgspec.json.decode(payload)["symbol"], payload) for alert_id, payload in rows]

    def sent(self, alert_ids: Iterable[str]) -> None:
        with self._db:
            self._db.executemany("DELETE FROM outbox WHERE id = ?", zip(alert_ids, strict=True))

    def close(self) -> None:
        self._db.close()

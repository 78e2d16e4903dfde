"""The journal: messages as they arrived, the changes among them, how far events are written, and unsent alerts."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from monitor.core.checksummed import DamagedError, decode_checked, encode_checked
from monitor.sources.feed import Gap, Message
from monitor.store.directory import set_aside
from monitor.store.records import Change, MessageBatch, Unsent, decode_change

_SCHEMA = """
CREATE TABLE IF NOT EXISTS batches (id INTEGER PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS outbox (id TEXT PRIMARY KEY, topic TEXT NOT NULL, payload BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS written (one INTEGER PRIMARY KEY, batch INTEGER, file TEXT, size INTEGER);
CREATE TABLE IF NOT EXISTS settings (one INTEGER PRIMARY KEY, content BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS changes (position INTEGER NOT NULL, content BLOB NOT NULL);
CREATE TABLE IF NOT EXISTS unjudged (one INTEGER PRIMARY KEY, batch INTEGER NOT NULL);
CREATE TABLE IF NOT EXISTS notes (name TEXT PRIMARY KEY, value INTEGER NOT NULL);
"""
MOST_UNSENT = 10_000


class Entry(NamedTuple):
    number: int
    batch: MessageBatch
    size: int


class Written(NamedTuple):
    """Records the last `batch` whose events are out, with the identity and size of the events file then."""

    batch: int
    file: str
    size: int
    change: int  # and those of every change up to this number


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
        self.is_new = not self._value("SELECT 1 FROM written")  # no engine has followed it

    def _open(self) -> None:
        self._db = sqlite3.connect(self._files[0], check_same_thread=False)
        self._db.execute("PRAGMA locking_mode = EXCLUSIVE")  # which spares the shared-memory file
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute("PRAGMA fullfsync = ON")  # without which macOS leaves the data in the disk's cache
        self._db.execute("PRAGMA journal_size_limit = 8000000")
        self._db.execute("PRAGMA secure_delete = OFF")
        self._db.executescript(_SCHEMA)
        self._inodes = {path: path.stat().st_ino for path in self._files[:2]}

    @property
    def is_in_place(self) -> bool:
        """Whether its files are still there. SQLite writes on to files that have been deleted."""
        try:
            return all(path.stat().st_ino == inode for path, inode in self._inodes.items())
        except OSError:
            return False

    def move_back(self) -> None:
        """Copies the journal to where it was opened, and goes on with the copy."""
        path, *others = self._files
        scratch = path.with_name(f".{path.name}.tmp")
        with closing(sqlite3.connect(scratch)) as copy:
            self._db.backup(copy)
        self._db.close()
        for other in others:
            other.unlink(missing_ok=True)
        scratch.replace(path)
        self._open()

    def _transaction(self, *, flushed: bool = False) -> sqlite3.Connection:
        """Gives a context to write in. What is not `flushed` can be worked out again, if a power cut takes it."""
        self._db.execute(f"PRAGMA synchronous = {'FULL' if flushed and self._fsync else 'NORMAL'}")
        return self._db

    def _value(self, query: str) -> Any:
        return (self._db.execute(query).fetchone() or [None])[0]

    def append(self, first: int, batches: Sequence[MessageBatch]) -> list[Entry]:
        """Adds batches, numbered from `first`, with one flush. Once this returns they survive a power cut."""
        rows = list(enumerate(map(encode_checked, batches), first))
        with self._transaction(flushed=True) as db:
            db.executemany("INSERT OR REPLACE INTO batches VALUES (?, ?)", rows)
            if any(batch.skipped for batch in batches):  # the note may now be in the future
                db.execute("DELETE FROM notes WHERE name = 'listening'")
        return [Entry(number, batch, len(data)) for (number, data), batch in zip(rows, batches, strict=True)]

    def between(self, after: int, before: int) -> Iterator[Entry]:
        """Yields the batches between two numbers, leaving out any that are damaged."""
        query = "SELECT id, content FROM batches WHERE id > ? AND id < ? ORDER BY id"
        for number, data in self._db.execute(query, (after, before)):
            with suppress(DamagedError):
                batch = MessageBatch(*(fields := decode_checked(data)))
                messages, gap = list(map(Message._make, batch.messages)), batch.gap and Gap(*batch.gap)
                yield Entry(number, batch._replace(messages=messages, gap=gap, forgets=len(fields) <= 3), len(data))

    def note_listening(self, now: int) -> None:
        with self._transaction() as db:
            db.execute("INSERT OR REPLACE INTO notes VALUES ('listening', ?)", (now,))

    def last_listened(self) -> int:
        """Gives the last time at which an earlier run is known to have been listening, or 0."""
        times = [entry.batch.received for entry in self.between(self.last_batch() - 1, self.last_batch() + 1)]
        return int(max([self._value("SELECT value FROM notes WHERE name = 'listening'") or 0, *times]))

    def last_batch(self) -> int:
        return int(self._value("SELECT max(id) FROM batches") or 0)

    def record(self, changes: Iterable[Change]) -> None:
        with self._transaction(flushed=True):
            self._db.executemany("INSERT INTO changes VALUES (?, ?)", ((c.position, c.encode()) for c in changes))

    def changes(self, after: int) -> tuple[list[Change], bool]:
        """Gives the changes after a batch, and whether they could all be read."""
        changes, whole = [], True
        for (data,) in self._db.execute("SELECT content FROM changes WHERE position > ?", (after,)):
            try:
                changes.append(decode_change(data))
            except DamagedError:
                whole = False
        return changes, whole

    def settings_of_format_2(self) -> bytes:
        """Gives the one set of settings that format 2 kept, for the batches since its last checkpoint."""
        return bytes(self._value("SELECT content FROM settings") or b"")

    def first_unjudged(self, next_batch: int) -> int:
        """Gives where a start's settings take over: here, unless earlier runs stopped before they judged a tick."""
        with self._transaction():
            self._db.execute("INSERT OR IGNORE INTO unjudged VALUES (1, ?)", (next_batch,))
        return int(self._value("SELECT batch FROM unjudged"))

    def judge_all(self) -> None:
        with self._transaction(flushed=True):
            self._db.execute("DELETE FROM unjudged")

    def prune(self, batch: int) -> None:
        with self._transaction():
            self._db.execute("DELETE FROM batches WHERE id <= ?", (batch,))
            self._db.execute("DELETE FROM changes WHERE position <= ?", (batch,))

    def written(self) -> Written:
        batch, file, size = self._db.execute("SELECT batch, file, size FROM written").fetchone() or (0, "", 0)
        return Written(batch, file, size, self._value("SELECT value FROM notes WHERE name = 'change'") or 0)

    def mark(self, written: Written, alerts: Sequence[Unsent] = ()) -> None:
        with self._transaction():
            self._db.execute("INSERT OR REPLACE INTO written VALUES (1, ?, ?, ?)", written[:3])
            self._db.execute("INSERT OR REPLACE INTO notes VALUES ('change', ?)", (written.change,))
            if alerts:
                self._db.executemany("INSERT OR IGNORE INTO outbox VALUES (?, ?, ?)", alerts)
                self._db.execute(
                    "DELETE FROM outbox WHERE rowid <= (SELECT max(rowid) FROM outbox) - ?", (MOST_UNSENT,)
                )

    def unsent(self) -> list[Unsent]:
        """Gives the outbox. Each symbol is read from its alert, since format 1 stored a whole topic beside it."""
        rows = self._db.execute("SELECT id, payload FROM outbox ORDER BY rowid")
        return [Unsent(alert_id, msgspec.json.decode(payload)["symbol"], payload) for alert_id, payload in rows]

    def sent(self, alert_ids: Iterable[str]) -> None:
        with self._transaction():
            self._db.executemany("DELETE FROM outbox WHERE id = ?", zip(alert_ids, strict=True))

    def close(self) -> None:
        self._db.close()

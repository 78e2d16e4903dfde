"""A SQLite file that several processes may share, and that keeps its readable rows when it is damaged."""

import logging
import sqlite3
import threading
import weakref
from collections.abc import Callable
from contextlib import closing, nullcontext
from pathlib import Path
from typing import TypeVar

from monitor.core.errors import EffmonError

T = TypeVar("T")
log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 10.0  # with another process's transaction


class Database:
    """Runs transactions on a file, opened anew for each so that it may be moved or deleted. No path means memory.

    `repair` is SQL that makes the tables agree again after some of their rows have been lost.
    """

    def __init__(self, path: Path | None, schema: str, repair: str = "") -> None:
        self.path, self._schema, self._repair = path, schema, repair
        self._lock, self._memory = threading.Lock(), _open(":memory:")
        weakref.finalize(self, self._memory.close)

    def run(self, action: Callable[[sqlite3.Connection], T], *, writes: bool = False) -> T:
        """Runs `action` as one transaction. Reading makes no file. Raises EffmonError."""
        try:
            with self._lock:
                try:
                    return self._run(action, writes)
                except sqlite3.DatabaseError as error:
                    if not self.path or isinstance(error, sqlite3.OperationalError):  # full, locked or forbidden
                        raise
                    log.error("%s is damaged (%s), so only what can still be read of it is kept", self.path, error)
                    self._salvage(self.path)
                    return self._run(action, writes)
        except (OSError, sqlite3.Error) as error:
            raise EffmonError(f"cannot {'write' if writes else 'read'} {self.path}: {error}") from None

    def _run(self, action: Callable[[sqlite3.Connection], T], writes: bool) -> T:
        file = self.path and (writes or self.path.exists()) and closing(_open(self.path))
        with file or nullcontext(self._memory) as db, db:
            self._prepare(db)
            db.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
            return action(db)

    def _prepare(self, db: sqlite3.Connection) -> None:
        # Without spilling, a file does not grow until the commit, by when its transaction has made room.
        db.executescript("PRAGMA secure_delete = OFF; PRAGMA cache_spill = OFF")
        if not db.execute("PRAGMA user_version").fetchone()[0]:
            db.executescript(f"PRAGMA auto_vacuum = FULL; BEGIN; {self._schema}; PRAGMA user_version = 1; COMMIT")

    def _salvage(self, path: Path) -> None:
        (fresh := path.with_suffix(".salvaged")).unlink(missing_ok=True)
        with closing(_open(path)) as old, closing(_open(fresh)) as new:
            self._prepare(new)
            new.executescript("PRAGMA cache_spill = ON; BEGIN")
            for (table,) in new.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
                _copy_readable(old, new, table)
            new.commit()
            new.executescript(self._repair)
        fresh.replace(path)


def _open(place: Path | str) -> sqlite3.Connection:
    db = sqlite3.connect(place, timeout=_PATIENCE_SECONDS, isolation_level=None, check_same_thread=False)
    db.text_factory = lambda text: text.decode(errors="replace")
    return db


def _copy_readable(old: sqlite3.Connection, new: sqlite3.Connection, table: str) -> None:
    """Copies a table row by row, and steps over damage in ever longer strides."""
    last, stride = 0, 0
    while stride < 2**40:
        try:
            cursor = old.execute(f"SELECT rowid, * FROM {table} WHERE rowid > ? LIMIT 1", (last + stride,))
            row = cursor.fetchone()
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorcode in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_NOMEM):
                raise
            row = (last,)
        if not row:
            return
        if row[0] > last:
            names = [name for name, *_ in cursor.description[1:]]
            new.execute(f"REPLACE INTO {table} ({','.join(names)}) VALUES ({','.join('?' * len(names))})", row[1:])
        last, stride = (row[0], 0) if row[0] > last else (last, stride + 1 + stride // 8)


class Deferred:
    """Runs a write on another thread, once however often it is asked for meanwhile, and never twice at a time."""

    def __init__(self, write: Callable[[], object]) -> None:
        self._write, self._asked, self._busy = write, threading.Lock(), threading.Lock()
        self._closed = threading.Event()

    def after(self, seconds: float) -> None:
        if self._asked.acquire(blocking=False):
            threading.Thread(target=self._run, args=[seconds], daemon=True).start()

    def close(self) -> None:
        """Waits for a write that has begun, and lets no other begin."""
        with self._busy:
            self._closed.set()

    def _run(self, seconds: float) -> None:
        self._closed.wait(seconds)
        with self._busy:
            self._asked.release()
            if not self._closed.is_set():
                self._write()

"""A SQLite file that several processes may share, and that keeps its readable rows when it is damaged."""

import logging
import sqlite3
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
log = logging.getLogger(__name__)

ERRORS = (OSError, sqlite3.Error)
_PATIENCE_SECONDS = 10.0  # with another process's transaction


class Database:
    """Opens the file anew for each transaction, so it may be moved or deleted between them. No path means memory.

    `repair` is SQL that makes the tables agree again after some of their rows have been lost.
    """

    def __init__(self, path: Path | None, schema: str, repair: str = "") -> None:
        self.path, self._schema, self._repair = path, schema, repair
        self._lock = threading.Lock()
        self._memory: sqlite3.Connection | None = None

    def __del__(self) -> None:
        if self._memory:
            self._memory.close()

    def run(self, action: Callable[[sqlite3.Connection], T], *, writes: bool = False) -> T:
        """Runs `action` as one transaction. Reading makes no file. Raises one of ERRORS."""
        with self._lock:
            try:
                return self._run(action, writes)
            except sqlite3.DatabaseError as error:
                if not self.path or isinstance(error, sqlite3.OperationalError):  # full, locked or forbidden
                    raise
                log.error("%s is damaged (%s), so only what can still be read of it is kept", self.path, error)
                self._salvage(self.path)
                return self._run(action, writes)

    def _run(self, action: Callable[[sqlite3.Connection], T], writes: bool) -> T:
        with ExitStack() as stack:
            if self.path and (writes or self.path.exists()):
                db = stack.enter_context(closing(self._connect(self.path)))
            else:
                db = self._memory = self._memory or self._connect(":memory:")
            with db:
                db.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
                return action(db)

    def _connect(self, place: Path | str) -> sqlite3.Connection:
        with ExitStack() as stack:
            db = stack.enter_context(closing(_open(place)))
            # Without spilling, a file does not grow until the commit, by when its transaction has made room.
            db.executescript("PRAGMA secure_delete = OFF; PRAGMA cache_spill = OFF")
            if not db.execute("PRAGMA user_version").fetchone()[0]:
                db.executescript(f"PRAGMA auto_vacuum = FULL; BEGIN; {self._schema}; PRAGMA user_version = 1; COMMIT")
            stack.pop_all()
        return db

    def _salvage(self, path: Path) -> None:
        (fresh := path.with_suffix(".salvaged")).unlink(missing_ok=True)
        with closing(_open(path)) as old, closing(self._connect(fresh)) as new:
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
        self._write, self._is_wanted, self._busy = write, False, threading.Lock()

    def after(self, seconds: float) -> None:
        self._is_wanted = True
        if self._busy.acquire(blocking=False):
            timer = threading.Timer(seconds, self._run, [seconds])
            timer.daemon = True
            timer.start()

    def _run(self, seconds: float) -> None:
        self._is_wanted = False
        try:
            self._write()
        finally:
            self._busy.release()
        if self._is_wanted:
            self.after(seconds)

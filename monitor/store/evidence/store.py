"""Evidence on disk: each symbol's recent ticks, and a copy of each episode's, as compressed chunks in SQLite.

Nothing is remembered between transactions, so Kafka workers can share one file.
"""

import sqlite3
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import msgspec
import numpy as np
import zstandard

from monitor.core.arrays import Records
from monitor.store.evidence.extent import FURTHEST, KEPT_TICK, Extent

# `start` and `stop` count the ticks of a symbol that have ever been stored. An episode with a `count` of NULL is no
# longer kept.
_SCHEMA = """
PRAGMA auto_vacuum = FULL;
CREATE TABLE IF NOT EXISTS symbols (name TEXT PRIMARY KEY, start INTEGER, stop INTEGER, heard REAL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS recent (symbol TEXT, stop INTEGER, ticks BLOB, UNIQUE (symbol, stop));
CREATE TABLE IF NOT EXISTS episodes (id TEXT UNIQUE, extent BLOB, unconfirmed INTEGER, room INTEGER, count INTEGER);
CREATE TABLE IF NOT EXISTS copies (episode TEXT, last INTEGER, ticks BLOB, UNIQUE (episode, last));
"""
_CHUNK_TICKS = 1000  # ticks are let go a chunk at a time
_PATIENCE_SECONDS = 30.0  # with another worker's transaction
_RETIRED_SECONDS = 30 * 86_400  # a symbol that has been silent for this long gives up its share when room is short
_BYTES_FOR_A_NAME = 2000  # of the bound, for each episode whose name is remembered after its ticks have gone
_CUT = 0.1  # the part that goes in one round of making room


class EvidenceStore:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress
        self._decompress = zstandard.ZstdDecompressor().decompress

    def _ticks(self, query: str, key: str) -> Records:
        return np.frombuffer(
            b"".join(self._decompress(chunk) for (chunk,) in self._db.execute(query, (key,))), KEPT_TICK
        )

    def recent(self, symbol: str) -> Records:
        return self._ticks("SELECT ticks FROM recent WHERE symbol = ? ORDER BY stop", symbol)

    def copied(self, episode: str) -> Records:
        return self._ticks("SELECT ticks FROM copies WHERE episode = ? ORDER BY last", episode)

    def extent(self, episode: str) -> Extent | None:
        row = self._db.execute("SELECT extent FROM episodes WHERE id = ?", (episode,)).fetchone()
        return msgspec.msgpack.decode(row[0], type=Extent) if row else None

    def has_let_go(self, episode: str) -> bool:
        return bool(self._db.execute("SELECT 1 FROM episodes WHERE id = ? AND count IS NULL", (episode,)).fetchone())

    def unfinished(self) -> dict[str, Extent]:
        rows = self._db.execute("SELECT id, extent FROM episodes WHERE room > 0 AND count IS NOT NULL")
        return {episode: msgspec.msgpack.decode(extent, type=Extent) for episode, extent in rows}

    def extend_symbols(self, ticks: Iterable[tuple[str, Records]]) -> None:
        stops, now = dict(self._db.execute("SELECT name, stop FROM symbols")), time.time()
        heard = []

        def chunks() -> Iterator[tuple[str, int, bytes]]:
            for symbol, rows in ticks:
                stop = stops.get(symbol, 0)
                for first in range(0, len(rows), _CHUNK_TICKS):
                    chunk = rows[first : first + _CHUNK_TICKS]
                    stop += len(chunk)
                    yield symbol, stop, self._compress(chunk.tobytes())
                heard.append((symbol, stop, now))

        self._db.executemany("INSERT INTO recent VALUES (?, ?, ?)", chunks())
        self._db.executemany(
            "INSERT INTO symbols VALUES (?1, 0, ?2, ?3) ON CONFLICT (name) DO UPDATE SET stop = ?2, heard = ?3", heard
        )

    def extend_episode(self, extent: Extent, rows: Records) -> None:
        if self.has_let_go(extent.episode):
            return
        self._db.execute(
            "INSERT INTO episodes VALUES (?1, ?2, ?3, ?4, ?5) "
            "ON CONFLICT (id) DO UPDATE SET extent = ?2, unconfirmed = ?3, room = ?4, count = count + ?5",
            (extent.episode, msgspec.msgpack.encode(extent), extent.unconfirmed, extent.room, len(rows)),
        )
        if len(rows):
            chunk = self._compress(rows.tobytes())
            self._db.execute("INSERT INTO copies VALUES (?, ?, ?)", (extent.episode, extent.last, chunk))

    def shrink_to(self, size: int) -> None:
        """Symbols and episodes get half each when both want it. A busy symbol never takes a quiet one's share."""
        self._trim_symbols(FURTHEST)
        self._db.execute(
            "DELETE FROM episodes WHERE rowid IN "
            "(SELECT rowid FROM episodes WHERE count IS NULL ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
            (size // _BYTES_FOR_A_NAME,),
        )
        if self._size() > size:
            self._trim_symbols(0, silent_since=time.time() - _RETIRED_SECONDS)
        while self._size() > size:
            recent, most = self._db.execute("SELECT total(stop - start), max(stop - start) FROM symbols").fetchone()
            copied, episodes = self._db.execute("SELECT total(count), count(count) FROM episodes").fetchone()
            if copied > recent:
                self._let_episodes_go(max(int(_CUT * episodes), 1))
            elif recent:
                self._trim_symbols(int((1 - _CUT) * most))
            else:
                return

    def _size(self) -> int:
        pragmas = ("page_count", "freelist_count", "page_size")
        pages, free, page_size = (self._db.execute(f"PRAGMA {name}").fetchone()[0] for name in pragmas)
        return int((pages - free) * page_size)

    def _trim_symbols(self, most: int, silent_since: float = np.inf) -> None:
        """To their latest `most` ticks."""
        query = "SELECT name, stop - ?1 FROM symbols WHERE stop - start > ?1 AND heard < ?2"
        starts = self._db.execute(query, (most, silent_since)).fetchall()
        self._db.executemany("DELETE FROM recent WHERE symbol = ? AND stop <= ?", starts)
        self._db.executemany("UPDATE symbols SET start = ?2 WHERE name = ?1", starts)
        self._db.execute("DELETE FROM symbols WHERE start = stop")

    def _let_episodes_go(self, count: int) -> None:
        """Those that ended unconfirmed go first, and then the oldest."""
        query = "SELECT id FROM episodes WHERE count IS NOT NULL ORDER BY unconfirmed DESC, rowid LIMIT ?"
        going = self._db.execute(query, (count,)).fetchall()
        self._db.executemany("DELETE FROM copies WHERE episode = ?", going)
        self._db.executemany("UPDATE episodes SET count = NULL WHERE id = ?", going)


@contextmanager
def transaction(path: Path, *, writes: bool) -> Iterator[EvidenceStore]:
    """Reading makes no file."""
    place = path if writes or path.exists() else ":memory:"
    with closing(sqlite3.connect(place, timeout=_PATIENCE_SECONDS, isolation_level=None)) as db, db:
        if not db.execute("SELECT 1 FROM sqlite_master WHERE name = 'copies'").fetchone():
            db.executescript(_SCHEMA)
        db.execute("PRAGMA secure_delete = OFF")
        db.execute("BEGIN IMMEDIATE" if writes else "BEGIN")
        yield EvidenceStore(db)

"""Evidence on disk: each symbol's recent ticks, and a copy of each episode's, as compressed chunks in SQLite.

Nothing is remembered between transactions, so Kafka workers can share one file.
"""

import logging
import sqlite3
import sys
import time
from collections.abc import Iterator

import msgspec
import numpy as np

from monitor.core.arrays import Records, joined
from monitor.store.evidence.extent import DAMAGED, FIRST_KEPT_TICK, FURTHEST, KEPT_TICK, NO_TICKS, Extent
from monitor.ticks.times import NO_TIME

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

log = logging.getLogger(__name__)

# `start` and `stop` count the ticks of a symbol or episode that have ever been stored. `streams` has the numbers of the
# latest unbroken run of ticks, in each feed or partition. The last three statements update a file of the first format.
SCHEMA = """
CREATE TABLE IF NOT EXISTS symbols (name TEXT PRIMARY KEY, start INTEGER, stop INTEGER, heard REAL) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS recent (symbol TEXT, stop INTEGER, ticks BLOB, UNIQUE (symbol, stop));
CREATE TABLE IF NOT EXISTS episodes (id TEXT UNIQUE, extent BLOB, unconfirmed INTEGER, room INTEGER, count INTEGER);
CREATE TABLE IF NOT EXISTS copies (episode TEXT, last INTEGER, ticks BLOB, UNIQUE (episode, last));
CREATE TABLE IF NOT EXISTS streams (name TEXT UNIQUE, first INTEGER, stop INTEGER);
ALTER TABLE copies ADD COLUMN stop INTEGER;
DELETE FROM episodes WHERE count IS NULL
"""
_CHUNK_TICKS = 1000  # ticks are let go, or lost to damage, a chunk at a time
REPAIR = f"""
REPLACE INTO symbols SELECT symbol, max(min(stop) - {_CHUNK_TICKS}, 0), max(stop), strftime('%s')
    FROM recent GROUP BY symbol;
DELETE FROM copies WHERE episode NOT IN (SELECT id FROM episodes);
REPLACE INTO streams SELECT name, -2, -2 FROM streams UNION SELECT '', -2, -2
"""
_WIDE = b"\x02"  # begins a chunk of KEPT_TICK. One of FIRST_KEPT_TICK is a bare zstd frame
_ZSTD: dict[int, int] = {zstd.CompressionParameter.compression_level: 1, zstd.CompressionParameter.checksum_flag: 1}
_RETIRED_SECONDS = 30 * 86_400  # a symbol that has been silent for this long gives up its share when room is short
_CUT = 0.05  # the part that goes in one round of making room


class EvidenceStore:
    """Reads and writes the tables, within a transaction."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def _ticks(self, query: str, key: str, reached: int, total: int) -> Records:
        """Joins the chunks between two counts, with a DAMAGED row for any that cannot be read or has gone."""
        parts: list[Records] = []
        for chunk, stop in self._db.execute(query, (key,)):
            rows = _unpack(chunk, key)
            stop = stop or reached + (len(rows) or _CHUNK_TICKS)  # copies of the first format have none
            parts += [_hole_after(parts)] if stop - len(rows) > reached else []
            parts += [rows] if len(rows) else []
            reached = stop
        return joined([*parts, _hole_after(parts)] if reached < total else parts, KEPT_TICK)

    def recent(self, symbol: str) -> Records:
        counts = self._db.execute("SELECT start, stop FROM symbols WHERE name = ?", (symbol,)).fetchone() or (0, 0)
        return self._ticks("SELECT ticks, stop FROM recent WHERE symbol = ? ORDER BY stop", symbol, *counts)

    def copied(self, key: str) -> Records:
        return self._ticks("SELECT ticks, stop FROM copies WHERE episode = ? ORDER BY last", key, 0, self._count(key))

    def _count(self, episode: str) -> int:
        return int(self._db.execute("SELECT total(count) FROM episodes WHERE id = ?", (episode,)).fetchone()[0])

    def streams(self) -> dict[str, tuple[int, int]]:
        return {name: (first, stop) for name, first, stop in self._db.execute("SELECT * FROM streams")}

    def extents(self, episode: str | None = None) -> dict[str, Extent]:
        """Gives the extent of one episode, or else those that have room for more ticks."""
        extents, condition = {}, "?1 IS NULL AND room > 0" if episode is None else "id = ?1"
        for key, extent in self._db.execute(f"SELECT id, extent FROM episodes WHERE {condition}", (episode,)):
            try:
                extents[key] = msgspec.msgpack.decode(extent, type=Extent)
            except (msgspec.DecodeError, ValueError, TypeError) as error:
                log.error("the evidence of the episode %s is damaged (%s)", key, error)
        return extents

    def extend_symbols(self, ticks: dict[str, Records], streams: dict[str, tuple[int, int]]) -> None:
        stops, write = dict(self._db.execute("SELECT name, stop FROM symbols")), self._db.executemany
        write("REPLACE INTO streams VALUES (?, ?, ?)", [(name, *run) for name, run in streams.items()])
        chunks = ((name, *chunk[:2]) for name, rows in ticks.items() for chunk in _pack(rows, stops.get(name, 0)))
        write("INSERT INTO recent VALUES (?, ?, ?)", chunks)
        upsert = "INSERT INTO symbols VALUES (?1, 0, ?2, ?3) ON CONFLICT (name) DO UPDATE SET stop = ?2, heard = ?3"
        write(upsert, [(name, stops.get(name, 0) + len(rows), time.time()) for name, rows in ticks.items()])

    def extend_episode(self, extent: Extent, rows: Records) -> None:
        chunks = ((extent.episode, *chunk) for chunk in _pack(rows, self._count(extent.episode)))
        self._db.executemany("REPLACE INTO copies (episode, stop, ticks, last) VALUES (?, ?, ?, ?)", chunks)
        self._db.execute(
            "INSERT INTO episodes VALUES (?1, ?2, ?3, ?4, ?5) "
            "ON CONFLICT (id) DO UPDATE SET extent = ?2, unconfirmed = ?3, room = ?4, count = count + ?5",
            (extent.episode, msgspec.msgpack.encode(extent), extent.unconfirmed, extent.room, len(rows)),
        )

    def shrink_to(self, size: int) -> None:
        """Deletes ticks until the file fits. Symbols and episodes get half each when both want it.

        A busy symbol never takes a quiet one's share. Episodes that ended unconfirmed go first, and then the oldest.
        """
        self._trim_symbols(FURTHEST)
        if self._size() > size:
            self._trim_symbols(0, silent_since=time.time() - _RETIRED_SECONDS)
        while self._size() > size:
            recent, most = self._db.execute("SELECT total(stop - start), max(stop - start) FROM symbols").fetchone()
            copied, episodes = self._db.execute("SELECT total(count), count(*) FROM episodes").fetchone()
            if copied > recent or (episodes and not recent):
                queue = "SELECT id, sum(count) OVER (ORDER BY unconfirmed DESC, rowid) - count AS ahead FROM episodes"
                going = self._db.execute(f"SELECT id FROM ({queue}) WHERE ahead <= ?", (_CUT * copied,)).fetchall()
                self._db.executemany("DELETE FROM copies WHERE episode = ?", going)
                self._db.executemany("DELETE FROM episodes WHERE id = ?", going)
            elif recent:
                self._trim_symbols(int((1 - _CUT) * most))
            else:
                return

    def _size(self) -> int:
        pragmas = "pragma_page_count, pragma_freelist_count, pragma_page_size"
        return int(self._db.execute(f"SELECT (page_count - freelist_count) * page_size FROM {pragmas}").fetchone()[0])

    def _trim_symbols(self, most: int, silent_since: float = np.inf) -> None:
        """Cuts symbols back to their latest `most` ticks."""
        query = "SELECT name, stop - ?1 FROM symbols WHERE stop - start > ?1 AND heard < ?2"
        starts = self._db.execute(query, (most, silent_since)).fetchall()
        self._db.executemany("DELETE FROM recent WHERE symbol = ? AND stop <= ?", starts)
        self._db.executemany("UPDATE symbols SET start = ?2 WHERE name = ?1", starts)
        self._db.execute("DELETE FROM symbols WHERE start = stop")


def _pack(rows: Records, before: int) -> Iterator[tuple[int, bytes, int]]:
    """Yields each chunk's `stop`, given how many ticks came `before` these; its bytes; and its last tick's number."""
    for first in range(0, len(rows), _CHUNK_TICKS):
        chunk = rows[first : first + _CHUNK_TICKS]
        packed = zstd.compress(chunk.tobytes(), options=_ZSTD)
        yield before + first + len(chunk), _WIDE + packed, int(chunk["number"][-1])


def _unpack(chunk: bytes, owner: str) -> Records:
    """Gives a chunk's ticks, or none if it is damaged."""
    try:
        if chunk[:1] == _WIDE:
            return np.frombuffer(zstd.decompress(chunk[1:]), KEPT_TICK)
        narrow = np.frombuffer(zstd.decompress(chunk), FIRST_KEPT_TICK)
    except (zstd.ZstdError, ValueError, TypeError, MemoryError) as error:
        log.error("some stored ticks of %s are damaged (%s), and are left out", owner, error)
        return NO_TICKS
    rows = np.zeros(len(narrow), KEPT_TICK)
    rows[list(FIRST_KEPT_TICK.names or ())], rows["received"] = narrow, NO_TIME
    return rows


def _hole_after(parts: list[Records]) -> Records:
    """Makes the row that stands for lost ticks, in order with those before it."""
    hole = parts[-1][-1:].copy() if parts else np.zeros(1, KEPT_TICK)
    hole["number"] += bool(parts) and hole["run"][0] != DAMAGED
    hole["run"] = DAMAGED
    return hole

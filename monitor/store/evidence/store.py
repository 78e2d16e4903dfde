"""Evidence on disk: each symbol's recent ticks, and a copy of each episode's, as compressed chunks in SQLite.

Nothing is remembered between transactions, so Kafka workers can share one file.
"""

import logging
import sqlite3
import time
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np
import zstandard

from monitor.core.arrays import Records
from monitor.store.batches import joined
from monitor.store.evidence.extent import DAMAGED, FIRST_KEPT_TICK, FURTHEST, KEPT_TICK, Extent
from monitor.ticks.times import NO_TIME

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
_RETIRED_SECONDS = 30 * 86_400  # a symbol that has been silent for this long gives up its share when room is short
_CUT = 0.05  # the part that goes in one round of making room


class EvidenceStore:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self._compress = zstandard.ZstdCompressor(level=1, write_checksum=True).compress
        self._decompress = zstandard.ZstdDecompressor().decompress

    def _pack(self, rows: Records) -> Iterator[tuple[Records, bytes]]:
        for first in range(0, len(rows), _CHUNK_TICKS):
            chunk = rows[first : first + _CHUNK_TICKS]
            yield chunk, _WIDE + self._compress(chunk.tobytes())

    def _unpack(self, chunk: bytes) -> Records:
        if chunk[:1] == _WIDE:
            return np.frombuffer(self._decompress(chunk[1:]), KEPT_TICK)
        narrow = np.frombuffer(self._decompress(chunk), FIRST_KEPT_TICK)
        rows = np.zeros(len(narrow), KEPT_TICK)
        rows[list(FIRST_KEPT_TICK.names or ())], rows["received"] = narrow, NO_TIME
        return rows

    def _ticks(self, query: str, key: str, expected: int | None = None) -> Records:
        """Joins the chunks of a query, with a DAMAGED row for any that cannot be read or has gone."""
        parts: list[Records] = []
        for chunk, stop in self._db.execute(query, (key,)):
            try:
                rows = self._unpack(chunk)
            except (zstandard.ZstdError, ValueError, TypeError, MemoryError) as error:
                log.error("some stored ticks of %s are damaged (%s), and are left out", key, error)
                parts.append(_hole_after(parts))
                continue
            if stop and expected is not None and stop - len(rows) > expected:
                parts.append(_hole_after(parts))
            parts.append(rows)
            expected = stop
        return joined(parts, KEPT_TICK)

    def recent(self, symbol: str) -> Records:
        return self._ticks("SELECT ticks, stop FROM recent WHERE symbol = ? ORDER BY stop", symbol)

    def copied(self, episode: str) -> Records:
        rows = self._ticks("SELECT ticks, stop FROM copies WHERE episode = ? ORDER BY last", episode, 0)
        is_short = len(rows) < self._count(episode) and not (rows["run"] == DAMAGED).any()
        return joined([rows, _hole_after([rows] if len(rows) else [])], KEPT_TICK) if is_short else rows

    def _count(self, episode: str) -> int:
        return int(self._db.execute("SELECT total(count) FROM episodes WHERE id = ?", (episode,)).fetchone()[0])

    def streams(self) -> dict[str, tuple[int, int]]:
        return {name: (first, stop) for name, first, stop in self._db.execute("SELECT * FROM streams")}

    def _extents(self, condition: str, *values: str) -> dict[str, Extent]:
        extents = {}
        for key, extent in self._db.execute(f"SELECT id, extent FROM episodes WHERE {condition}", values):
            try:
                extents[key] = msgspec.msgpack.decode(extent, type=Extent)
            except (msgspec.DecodeError, ValueError, TypeError) as error:
                log.error("the evidence of the episode %s is damaged (%s)", key, error)
        return extents

    def extent(self, episode: str) -> Extent | None:
        return self._extents("id = ?", episode).get(episode)

    def unfinished(self) -> dict[str, Extent]:
        return self._extents("room > 0")

    def extend_symbols(self, ticks: Iterable[tuple[str, Records]], streams: dict[str, tuple[int, int]]) -> None:
        self._db.executemany("REPLACE INTO streams VALUES (?, ?, ?)", [(name, *run) for name, run in streams.items()])
        stops, now = dict(self._db.execute("SELECT name, stop FROM symbols")), time.time()
        heard = []

        def chunks() -> Iterator[tuple[str, int, bytes]]:
            for symbol, rows in ticks:
                stop = stops.get(symbol, 0)
                for chunk, packed in self._pack(rows):
                    yield symbol, (stop := stop + len(chunk)), packed
                heard.append((symbol, stop, now))

        self._db.executemany("INSERT INTO recent VALUES (?, ?, ?)", chunks())
        self._db.executemany(
            "INSERT INTO symbols VALUES (?1, 0, ?2, ?3) ON CONFLICT (name) DO UPDATE SET stop = ?2, heard = ?3", heard
        )

    def extend_episode(self, extent: Extent, rows: Records) -> None:
        stop = self._count(extent.episode)
        for chunk, packed in self._pack(rows):
            row = extent.episode, int(chunk["number"][-1]), packed, (stop := stop + len(chunk))
            self._db.execute("REPLACE INTO copies VALUES (?, ?, ?, ?)", row)
        self._db.execute(
            "INSERT INTO episodes VALUES (?1, ?2, ?3, ?4, ?5) "
            "ON CONFLICT (id) DO UPDATE SET extent = ?2, unconfirmed = ?3, room = ?4, count = count + ?5",
            (extent.episode, msgspec.msgpack.encode(extent), extent.unconfirmed, extent.room, len(rows)),
        )

    def shrink_to(self, size: int) -> None:
        """Deletes ticks until the file fits. Symbols and episodes get half each when both want it.

        A busy symbol never takes a quiet one's share.
        """
        self._trim_symbols(FURTHEST)
        if self._size() > size:
            self._trim_symbols(0, silent_since=time.time() - _RETIRED_SECONDS)
        while self._size() > size:
            recent, most = self._db.execute("SELECT total(stop - start), max(stop - start) FROM symbols").fetchone()
            copied, episodes = self._db.execute("SELECT total(count), count(*) FROM episodes").fetchone()
            if copied > recent or (episodes and not recent):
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
        """Cuts symbols back to their latest `most` ticks."""
        query = "SELECT name, stop - ?1 FROM symbols WHERE stop - start > ?1 AND heard < ?2"
        starts = self._db.execute(query, (most, silent_since)).fetchall()
        self._db.executemany("DELETE FROM recent WHERE symbol = ? AND stop <= ?", starts)
        self._db.executemany("UPDATE symbols SET start = ?2 WHERE name = ?1", starts)
        self._db.execute("DELETE FROM symbols WHERE start = stop")

    def _let_episodes_go(self, count: int) -> None:
        """Deletes the ticks of some episodes: first those that ended unconfirmed, and then the oldest."""
        query = "SELECT id FROM episodes ORDER BY unconfirmed DESC, rowid LIMIT ?"
        going = self._db.execute(query, (count,)).fetchall()
        self._db.executemany("DELETE FROM copies WHERE episode = ?", going)
        self._db.executemany("DELETE FROM episodes WHERE id = ?", going)


def _hole_after(parts: list[Records]) -> Records:
    """Makes the row that stands for lost ticks, in order with those before it."""
    hole = parts[-1][-1:].copy() if parts else np.zeros(1, KEPT_TICK)
    hole["number"] += bool(parts) and hole["run"][0] != DAMAGED
    hole["run"] = DAMAGED
    return hole

"""When each symbol was ticking, and how late and how complete its ticks were, by day. The scorecard reads it."""

import logging
import sqlite3
import threading
import time
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from monitor.core.errors import EffmonError
from monitor.store.batches import MOST_WAITING, Batch, sorted_by_symbol
from monitor.store.episodes import EpisodeStore
from monitor.ticks import RETAINED, STAMPED
from monitor.ticks.times import DAY, NO_TIME, SECOND

log = logging.getLogger(__name__)

HOUR = 3600 * SECOND
_MOST_DAYS = 4_000_000  # rows: over a year for 10,000 symbols
_ADD = """
INSERT INTO days VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9) ON CONFLICT DO UPDATE SET hours = hours | ?3,
first = min(first, ?4), last = max(last, ?5), ticks = ticks + ?6, timed = timed + ?7, delay = delay + ?8,
missing = missing + ?9
"""


class Day(NamedTuple):
    """One symbol's ticks on one day of UTC, by the times that they carried."""

    day: int
    symbol: str
    hours: int  # a bit for each that had a tick
    first: int
    last: int
    ticks: int
    timed: int  # those whose delay is known
    delay: float  # the sum of theirs, in seconds
    missing: int


def days(store: EpisodeStore, since: int, until: int) -> list[Day]:
    query = "SELECT * FROM days WHERE day BETWEEN ? AND ? AND last >= ? AND first <= ? ORDER BY day"
    return store.run(lambda db: [Day(*row) for row in db.execute(query, (since // DAY, until // DAY, since, until))])


class Coverage:
    """One thread adds, and any may write. A tick that comes again when the log is replayed is counted once."""

    def __init__(self) -> None:
        self.waiting = 0
        self.seconds = 0.0  # of CPU, that the last write took
        self._batches: list[Batch] = []
        self._began = time.time_ns()
        self._adding = threading.Lock()

    def add(self, batch: Batch) -> None:
        with self._adding:
            if self.waiting < 3 * MOST_WAITING:
                self._batches.append(batch)
                self.waiting += len(batch.ticks.rows)

    def write(self, store: EpisodeStore, missing: Counter[str]) -> None:
        """Stores what waits, with each symbol's ticks that have gone `missing` meanwhile. A failure is only logged."""
        with self._adding:
            batches, count, began = self._batches, self.waiting, time.thread_time()
            self._batches, self.waiting = [], 0
        try:
            if batches:
                store.run(lambda db: self._write(db, batches, missing.copy()), writes=True)
        except EffmonError as error:
            log.error("%s; the scorecard will lack %d ticks", error, count)
        self.seconds = time.thread_time() - began

    def _write(self, db: sqlite3.Connection, batches: list[Batch], missing: Counter[str]) -> None:
        counted = {stream: rest for stream, *rest in db.execute("SELECT * FROM counted")}
        streams = {stream: code for code, stream in enumerate({batch.stream for batch in batches})}
        names, rows = sorted_by_symbol(batches, [streams[batch.stream] for batch in batches])
        is_new = rows["time"] != NO_TIME
        for stream, code in streams.items():
            # Numbers alone would not do, since they begin again when a stream's state is lost.
            own, (stop, latest) = rows["seq"] == code, counted.get(stream, (0, NO_TIME))
            is_new &= ~own | (rows["cause"] >= stop) | (rows["received"] > latest)
            if (own := own & is_new).any():
                marks = int(rows["cause"][own].max()) + 1, int(rows["received"][own].max())
                db.execute("REPLACE INTO counted VALUES (?, ?, ?)", (stream, *marks))
        for day, code, *figures in self._days(rows if is_new.all() else rows[is_new]):
            db.execute(_ADD, (day, names[code], *figures, missing.pop(names[code], 0)))
        db.execute("DELETE FROM days WHERE rowid <= (SELECT max(rowid) FROM days) - ?", (_MOST_DAYS,))

    def _days(self, rows: Any) -> list[tuple[Any, ...]]:
        """Sums up each stretch of rows that share a symbol and a day, the last first."""
        times, received = rows["time"].copy(), rows["received"].copy()
        day, hour = np.divmod(times // HOUR, 24)
        starts = np.flatnonzero(np.diff(day, prepend=NO_TIME // DAY) | np.diff(rows["symbol"], prepend=-1))
        delays = (received.astype(float) - times) / SECOND
        # What piled up while effmon was down is not the feed's delay, and nor is a wild time.
        is_backlog = (times < self._began) & (received >= self._began)
        timed = (rows["flags"] & (STAMPED | RETAINED) == 0) & ~is_backlog & (np.abs(delays) < DAY / SECOND)
        columns = (
            *(day[starts], rows["symbol"][starts], np.bitwise_or.reduceat(1 << hour, starts)),
            *(np.minimum.reduceat(times, starts), np.maximum.reduceat(times, starts)),
            *(np.add.reduceat(each, starts) for each in (np.ones(len(rows), int), timed.astype(int), delays * timed)),
        )
        return list(zip(*(column.tolist() for column in columns), strict=True))[::-1]

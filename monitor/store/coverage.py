"""When each symbol was ticking, and how late and how complete its ticks were, by day. The scorecard reads it."""

import logging
import sqlite3
from collections import Counter
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from monitor.core.arrays import Records
from monitor.core.errors import EffmonError
from monitor.store.batches import Unsaved, sorted_by_symbol
from monitor.store.episodes import EpisodeStore
from monitor.ticks import RETAINED, STAMPED
from monitor.ticks.times import DAY, LATEST, NO_TIME, SECOND

if TYPE_CHECKING:  # `effmon scorecard` is quick without it
    from monitor.engine import Engine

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
    """Gives the days with a tick between two times, oldest first."""
    query = "SELECT * FROM days WHERE day BETWEEN ? AND ? AND last >= ? AND first <= ? ORDER BY day"
    return store.run(lambda db: [Day(*row) for row in db.execute(query, (since // DAY, until // DAY, since, until))])


class Coverage:
    """Adds ticks to their days. One that comes again when the log is replayed is counted once."""

    def __init__(self, engines: Sequence["Engine"] = (), started: int = LATEST) -> None:
        self._started, self._first_arrival = started, LATEST  # of a daemon
        self._missing = {each: _missing(each) for each in engines}  # each symbol's count, as far as it has been stored

    def watch(self, engines: Sequence["Engine"]) -> None:
        """Counts the ticks that go missing in these engines from now on."""
        self._missing = {each: self._missing[each] if each in self._missing else _missing(each) for each in engines}

    def write(self, store: EpisodeStore, batches: list[Unsaved]) -> None:
        """Stores the counts of these batches. A failure is only logged."""
        missing = Counter[str]()
        for engine, before in self._missing.items():
            before.update(more := _missing(engine) - before)
            missing += more
        try:
            for stream in {batch.stream for batch in batches}:
                store.run(partial(self._write, stream, batches, missing), writes=True)
        except EffmonError as error:
            log.error("%s; the scorecard will lack some ticks", error)

    def _write(self, stream: str, batches: list[Unsaved], missing: Counter[str], db: sqlite3.Connection) -> None:
        names, rows = sorted_by_symbol([batch for batch in batches if batch.stream == stream])
        # Numbers alone would not do, since they begin again when a stream's state is lost.
        stop, latest = db.execute("SELECT stop, received FROM counted WHERE stream = ?", [stream]).fetchone() or (0, 0)
        is_new = (rows["time"] != NO_TIME) & ((rows["cause"] >= stop) | (rows["received"] > latest))
        if len(rows := rows if is_new.all() else rows[is_new]):
            marks = stream, int(rows["cause"].max()) + 1, int(rows["received"].max())
            db.execute("REPLACE INTO counted VALUES (?, ?, ?)", marks)
            for day, code, *figures in self._days(rows):
                db.execute(_ADD, (day, names[code], *figures, missing.pop(names[code], 0)))
            db.execute("DELETE FROM days WHERE rowid <= (SELECT max(rowid) FROM days) - ?", (_MOST_DAYS,))

    def _days(self, rows: Records) -> list[tuple[Any, ...]]:
        """Sums up each stretch of rows that share a symbol and a day, the last first."""
        times, received = rows["time"].copy(), rows["received"].copy()
        day, hour = np.divmod(times // HOUR, 24)
        starts = np.flatnonzero(np.diff(day, prepend=NO_TIME // DAY) | np.diff(rows["symbol"], prepend=-1))
        delays = (received.astype(float) - times) / SECOND
        # What piled up until effmon was listening is not the feed's delay, and nor is a wild time.
        self._first_arrival = int(received[received >= self._started].min(initial=self._first_arrival))
        is_backlog = (times < self._first_arrival) & (received >= self._started)
        timed = (rows["flags"] & (STAMPED | RETAINED) == 0) & ~is_backlog & (np.abs(delays) < DAY / SECOND)
        columns = (
            *(day[starts], rows["symbol"][starts], np.bitwise_or.reduceat(1 << hour, starts)),
            *(np.minimum.reduceat(times, starts), np.maximum.reduceat(times, starts)),
            *(np.add.reduceat(each, starts) for each in (np.ones(len(rows), int), timed.astype(int), delays * timed)),
        )
        return list(zip(*(column.tolist() for column in columns), strict=True))[::-1]


def _missing(engine: "Engine") -> Counter[str]:
    """Counts each symbol's ticks that its `seq` shows never arrived."""
    counts = Counter[str]()
    with engine.lock:
        for group in engine.groups:
            own = group.series.gate.missing(slots := group.slots)
            counts.update({group.names[slots[place]]: int(own[place]) for place in np.flatnonzero(own)})
    return counts

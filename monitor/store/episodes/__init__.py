"""The history of episodes: in SQLite for a daemon, and in memory for a replay.

The open ones, and those that have just ended, are also held in memory, so that no page waits for a disk.
"""

import json
import logging
import sqlite3
import threading
import time
from collections.abc import Callable, Container, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from monitor.config import Config
from monitor.core.errors import EffmonError, InputError
from monitor.core.events import Alert
from monitor.store.database import Database, Deferred
from monitor.store.episodes.record import Episode
from monitor.ticks.times import NO_TIME

__all__ = ["Episode", "EpisodeStore", "stored"]

T = TypeVar("T")
log = logging.getLogger(__name__)

_OPEN = 2**63 - 1  # as an end
# `by_time` holds every column that a query can name, so that only the records which are wanted are read.
_SCHEMA = """
CREATE TABLE IF NOT EXISTS episodes (
    id TEXT UNIQUE, symbol TEXT, family TEXT, finding TEXT, start INT, began INT, ended INT, confirmed INT, marked INT,
    record BLOB
);
CREATE INDEX IF NOT EXISTS by_time ON episodes (start, id, ended, began, family, finding, confirmed, marked);
CREATE INDEX IF NOT EXISTS by_symbol ON episodes (symbol, start, id);
CREATE INDEX IF NOT EXISTS by_end ON episodes (ended);
CREATE TABLE IF NOT EXISTS days (
    day INT, symbol TEXT, hours INT, first INT, last INT, ticks INT, timed INT, delay REAL, missing INT,
    UNIQUE (day, symbol)
);
CREATE TABLE IF NOT EXISTS counted (stream TEXT UNIQUE, stop INT, received INT)
"""
_FILTERS = {
    "symbol": "symbol = ?",
    "family": "family IN (SELECT value FROM json_each(?))",
    "since": "+ended >= ?",  # the sign keeps SQLite from using `by_end`
    "recent": "likelihood(ended >= ?, 0.0001)",  # and this makes it do so
    "until": "began <= ?",
    "confirmed": "confirmed = ?",
    "marked": "marked = ?",
    "is_open": f"? = (ended = {_OPEN})",
    "after": "(start, id) < (SELECT start, id FROM episodes WHERE id = ?)",
}
_MOST_SORTED = 30_000
_WRITE_AFTER_SECONDS = 0.2
_JUST_ENDED_SECONDS = 120.0
_MOST_UNWRITTEN = 100_000
_DECODE = msgspec.msgpack.Decoder(Episode).decode


class EpisodeStore:
    """Keeps and finds episodes. One thread adds, and any may read. Adding never waits for the disk."""

    def __init__(self, path: Path | None = None, episodes: Iterable[Episode] = ()) -> None:
        self.database, self.failing = Database(path, _SCHEMA), False
        self._open: dict[str, Episode] = {}
        self._just_ended: dict[str, tuple[float, Episode]] = {}  # the confirmed, with when
        self._unwritten = {each.episode: each for each in episodes}
        self._adding, self._writing, self.write_soon = threading.Lock(), threading.Lock(), Deferred(self.write)

    def __reduce__(self) -> tuple[Any, ...]:
        return EpisodeStore, (None, self.find())

    def add(self, parts: Sequence[Episode], *, are_news: bool = True) -> None:
        """Merges each into the record of its episode. Unless they `are_news`, none counts as having just ended."""
        with self._adding:
            for part in parts:
                known = self._open.pop(part.episode, None) or self._unwritten.get(part.episode)
                episode = self._unwritten[part.episode] = known.merged(part) if known else part
                if episode.is_open:
                    self._open[part.episode] = episode
                elif episode.confirmed and are_news:
                    self._just_ended[part.episode] = time.monotonic(), episode
        if self.database.path:
            self.write_soon.after(_WRITE_AFTER_SECONDS)

    def hold(self, alerts: Iterable[Alert], symbols: Container[str] | None) -> None:
        """Makes these the only open episodes of this process. If others share the file, `symbols` are its own."""
        held, known = {alert.episode: Episode.of(alert) for alert in alerts}, list(self._open.values())
        try:
            known += [each for each in self.find(is_open=True) if symbols is None or each.symbol in symbols]
        except EffmonError as error:
            log.error("%s; episodes of an earlier run may seem open", error)
        self.add([each if each.episode in held else each.lost() for each in known], are_news=False)
        self.add(list(held.values()))

    def current(self, alert: Alert) -> Episode:
        """Gives the record of an episode that an engine has open."""
        known = self._open.get(alert.episode)
        return known if known and known.confirmed_index == alert.confirmed_index else Episode.of(alert)

    def just_ended(self) -> list[Episode]:
        """Gives the confirmed episodes that ended in the last two minutes, since one may fall between two scrapes."""
        with self._adding:
            since = time.monotonic() - _JUST_ENDED_SECONDS
            self._just_ended = {name: each for name, each in self._just_ended.items() if each[0] > since}
            return [episode for _, episode in self._just_ended.values()]

    def write(self, most: int | None = None) -> None:
        """Stores what has been added, and then keeps the `most` best episodes. A failure is only logged."""
        with self._writing:
            if not ((unwritten := self._unwritten.copy()) or most):
                return
            try:
                whole = self.database.run(lambda db: _write(db, unwritten.values(), most), writes=True)
                self.failing = False
            except EffmonError as error:
                if (whole := list(unwritten.values())[:-_MOST_UNWRITTEN]) or not self.failing:
                    log.error("%s; %s", error, f"{len(whole):,} are lost" if whole else "episodes wait in memory")
                self.failing = True
            with self._adding:
                for each in whole:
                    if self._unwritten.get(name := each.episode) is unwritten[name]:
                        del self._unwritten[name]
                    if name in self._just_ended and not each.is_open:  # it may have fired before a restart
                        self._just_ended[name] = self._just_ended[name][0], each
        self.just_ended()

    def run(self, action: Callable[[sqlite3.Connection], T], *, writes: bool = False) -> T:
        """Runs a transaction on all that has been added. Raises EffmonError."""
        self.write()
        return self.database.run(action, writes=writes)

    def get(self, episode: str) -> Episode | None:
        return self.run(lambda db: _get(db, episode)) or self._unwritten.get(episode)

    def find(self, *, limit: int | None = None, **filters: Any) -> list[Episode]:
        """Gives episodes, newest first. Each filter that is not None narrows them.

        The filters are `symbol`; `family`, one or a list; `since` and `until`, between which some of the episode must
        lie; `confirmed`, `marked` and `is_open`; and `after`, an episode that comes just before those wanted.
        """
        if (after := filters.get("after")) and not self.get(after):  # or the pages would seem to have ended
            raise InputError(f"after must be an episode that is kept here, not {after!r}")
        order = f"ORDER BY start DESC, id DESC LIMIT {-1 if limit is None else limit:d}"
        return self.run(lambda db: _records(_select(db, "record", filters, order)))

    def count(self, **filters: Any) -> dict[tuple[str, str | None, bool], int]:
        """Counts the episodes that `find` would give, by family, finding and whether they were confirmed."""
        rows = self.run(lambda db: [*_select(db, "family, finding, confirmed, count(*)", filters, "GROUP BY 1, 2, 3")])
        return {(family, finding, bool(confirmed)): count for family, finding, confirmed, count in rows}

    def mark(self, episode: str, mark: str, note: str | None) -> Episode:
        """Records a person's verdict. Without a note, an earlier one stays. Raises InputError if it is unknown."""

        def change(db: sqlite3.Connection) -> Episode:
            if not (known := _get(db, episode)):
                raise InputError(f"there is no episode {episode!r} in {self.database.path}; effmon episodes lists them")
            return _put(db, msgspec.structs.replace(known, mark=mark, note=known.note if note is None else note))

        return self.run(change, writes=True)


def stored(config: Config) -> EpisodeStore:
    """Opens the history of the daemon that has this configuration. It is empty if there is none."""
    return EpisodeStore(Path(config.state.dir) / "episodes.db")


def _select(db: sqlite3.Connection, columns: str, filters: dict[str, Any], rest: str) -> sqlite3.Cursor:
    """Runs a query. If few episodes have ended `since`, it sorts those, and otherwise it goes through all in order."""
    given = {name: value for name, value in filters.items() if value is not None}
    many = f"SELECT 1 FROM episodes WHERE ended >= ? LIMIT 1 OFFSET {_MOST_SORTED}"
    since = _OPEN if given.get("is_open") else given.get("since")
    if since is not None and "symbol" not in given and not db.execute(many, [since]).fetchone():
        given["recent"] = since
    where = " AND ".join(_FILTERS[name] for name in given) or 1
    values = [json.dumps(value) if name == "family" else value for name, value in given.items()]
    return db.execute(f"SELECT {columns} FROM episodes WHERE {where} {rest}", values)


def _records(rows: Iterable[tuple[bytes]]) -> list[Episode]:
    episodes = []
    for (record,) in rows:
        try:
            episodes.append(_DECODE(record))
        except (ValueError, TypeError, msgspec.DecodeError) as error:
            log.error("the record of an episode is damaged (%s), and is left out", error)
    return episodes


def _get(db: sqlite3.Connection, episode: str) -> Episode | None:
    return next(iter(_records(db.execute("SELECT record FROM episodes WHERE id = ?", [episode]))), None)


def _put(db: sqlite3.Connection, episode: Episode) -> Episode:
    times = (episode.start, episode.end, episode.confirmed_time, NO_TIME + (episode.start_index or 0))
    start = next(time for time in times if time is not None)
    began, ended = (start if time is None else time for time in (episode.began, episode.end))
    names = episode.episode, episode.symbol, episode.family, episode.finding
    row = *names, start, began, _OPEN if episode.is_open else ended, episode.confirmed, episode.mark is not None
    db.execute("REPLACE INTO episodes VALUES (?,?,?,?,?,?,?,?,?,?)", (*row, msgspec.msgpack.encode(episode)))
    return episode


def _write(db: sqlite3.Connection, parts: Iterable[Episode], most: int | None) -> list[Episode]:
    """Merges the parts into the table, and gives their whole records."""
    whole = []
    for part in parts:
        merged = known.merged(part) if (known := _get(db, part.episode)) else part
        whole.append(merged if merged == known else _put(db, merged))
    # The oldest go first: of those that nobody confirmed or marked, then of those with no mark, then of all.
    for kind in ("NOT confirmed AND NOT marked", "NOT marked", "1") if most else ():
        if (excess := db.execute("SELECT count(*) FROM episodes").fetchone()[0] - most) <= 0:
            break
        oldest = f"SELECT rowid FROM episodes WHERE {kind} AND +ended < {_OPEN} ORDER BY start LIMIT {excess}"
        db.execute(f"DELETE FROM episodes WHERE rowid IN ({oldest})")
    return whole

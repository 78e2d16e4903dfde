"""Which of a symbol's ticks belong to an episode."""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Records
from monitor.store.episodes import Episode
from monitor.ticks.times import NO_TIME

# `number` is a tick's place in its feed or partition, and a replay after a kill gives it the same one. Ticks of one
# `run` were stored without a break, so wherever that changes, some may be missing.
FIRST_KEPT_TICK = np.dtype(
    [("number", "i8"), ("time", "i8"), ("price", "f8"), ("bid", "f8"), ("ask", "f8"), ("is_return", "?")]
)
KEPT_TICK = np.dtype([*FIRST_KEPT_TICK.descr, ("received", "i8"), ("run", "i8")])
NO_TICKS = np.zeros(0, KEPT_TICK)
NO_NUMBER = -1
DAMAGED = -1  # the `run` of a row that stands for a chunk which cannot be read

TICKS_BEFORE = 1000  # the start, which is an estimate and can be some hundreds of ticks late
TICKS_AFTER = 500  # the end
FURTHEST = 500_000  # ticks either side of the alert


class Moment(NamedTuple):
    """A place among ticks: by number, or if that is NO_NUMBER, by time."""

    number: int
    time: int

    def row(self, rows: Records) -> int:
        """Counts the rows before this moment. Unlike a search, a tick with a wild time moves that by one at most."""
        earlier = rows["time"] < self.time if self.number == NO_NUMBER else rows["number"] < self.number
        return int(np.count_nonzero(earlier))


def moment(time: int | None, number: int = NO_NUMBER) -> Moment:
    return Moment(number, NO_TIME if time is None else time)


class Extent(NamedTuple):
    """Holds an episode's place among its symbol's ticks, and how far they have been taken."""

    episode: str  # with a suffix, for the ticks of its peer
    symbol: str
    began: Moment
    returns_since: int  # from its start to the first event that was seen
    fired: Moment | None = None  # unknown if that was before a takeover
    ended: Moment | None = None
    unconfirmed: bool = False  # it ended so
    last: int = NO_NUMBER  # of the ticks taken
    room: int = 1  # for more of them

    @classmethod
    def of(cls, key: str, symbol: str, episode: Episode) -> "Extent":
        first_event = episode.start_index or episode.end_index or 0
        return cls(key, symbol, moment(episode.began), first_event - (episode.began_index or 0))

    def after(self, episode: Episode, number: int = NO_NUMBER) -> "Extent":
        """Notes the episode's alert or end. `number` is that of the tick which caused it."""
        fired = None if episode.start_index is None else moment(episode.start, number)
        own = self._replace(fired=self.fired or fired)
        if episode.is_open:
            return own
        return own._replace(ended=self.ended or moment(episode.end, number), unconfirmed=not episode.confirmed)

    def _first_event(self, rows: Records) -> int:
        return (self.fired or self.ended or self.began).row(rows)

    def start(self, rows: Records) -> int | None:
        """Gives the row at which it began, unless that is before the first."""
        if self.began.time != NO_TIME:
            return self.began.row(rows) or None
        if len(rows) and rows["time"][0] == NO_TIME and self.returns_since <= self._first_event(rows):
            return self._first_event(rows) - self.returns_since
        return None

    def take(self, rows: Records) -> tuple["Extent", Records]:
        """Picks the episode's part of the symbol's next ticks. The first time, pass all that the symbol has."""
        # Ticks that were stored again after a kill show as numbers that go back.
        lowest_later = np.minimum.accumulate(np.append(rows["number"], np.iinfo(np.int64).max)[::-1])[::-1][1:]
        rows, room = rows[rows["number"] < lowest_later], self.room
        if self.last == NO_NUMBER:
            rows = rows[max((self.start(rows) or 0) - TICKS_BEFORE, self._first_event(rows) - FURTHEST, 0) :]
            room = self._first_event(rows) + FURTHEST
        else:
            rows = rows[rows["number"] > self.last]
        if self.ended and (self.last == NO_NUMBER or self.ended.number > self.last):
            room = min(room, self.ended.row(rows) + 1 + TICKS_AFTER)
        if not len(rows := rows[:room]):
            return self, rows
        return self._replace(last=int(rows["number"][-1]), room=room - len(rows)), rows

"""Which of a symbol's ticks belong to an episode."""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Records
from monitor.core.events import Alert
from monitor.ticks.times import NO_TIME, to_nanoseconds

# `number` is a tick's place in its feed or partition. A replay after a kill gives it the same one.
KEPT_TICK = np.dtype(
    [("number", "i8"), ("time", "i8"), ("price", "f8"), ("bid", "f8"), ("ask", "f8"), ("is_return", "?")]
)
NO_TICKS = np.zeros(0, KEPT_TICK)
NO_NUMBER = -1

TICKS_BEFORE = 1000  # the start, which is an estimate and can be some hundreds of ticks late
TICKS_AFTER = 500  # the end
FURTHEST = 500_000  # ticks either side of the alert


def without_replayed(rows: Records) -> Records:
    """Where the numbers go back, the feed was taken up again from there, and the later ticks stand for the earlier."""
    lowest_from_here = np.minimum.accumulate(rows["number"][::-1])[::-1]
    return rows[rows["number"] < np.append(lowest_from_here[1:], np.iinfo(np.int64).max)]


class Moment(NamedTuple):
    number: int
    time: int

    def row(self, rows: Records) -> int:
        """By counting and not by searching, so that a tick with a wild time moves the answer by one at most."""
        earlier = rows["time"] < self.time if self.number == NO_NUMBER else rows["number"] < self.number
        return int(np.count_nonzero(earlier))


def _moment(time: str | None, number: int = NO_NUMBER) -> Moment:
    return Moment(number, to_nanoseconds(time) if time else NO_TIME)


class Extent(NamedTuple):
    """What is known of an episode's place among its symbol's ticks, and how far they have been taken."""

    episode: str
    symbol: str
    began: Moment
    returns_since: int  # from its start to the first event that was seen
    fired: Moment | None = None  # unknown if that was before a takeover
    ended: Moment | None = None
    unconfirmed: bool = False  # it ended so
    last: int = NO_NUMBER  # of the ticks taken
    room: int = 1  # for more of them

    @classmethod
    def of(cls, alert: Alert) -> "Extent":
        return cls(alert.episode, alert.symbol, _moment(alert.began_time), alert.index - alert.began_index)

    def after(self, alert: Alert, number: int = NO_NUMBER) -> "Extent":
        """`number` is that of the tick which caused the event."""
        moment = _moment(alert.time, number)
        if alert.state == "firing":
            return self._replace(fired=self.fired or moment)
        return self._replace(ended=self.ended or moment, unconfirmed=alert.confirmed_index is None)

    def _first_event(self, rows: Records) -> int:
        moment = self.fired or self.ended
        assert moment
        return moment.row(rows)

    def start(self, rows: Records) -> int | None:
        """The row at which it began, unless that is before the first."""
        if self.began.time != NO_TIME:
            return self.began.row(rows) or None
        if len(rows) and rows["time"][0] == NO_TIME and self.returns_since <= self._first_event(rows):
            return self._first_event(rows) - self.returns_since
        return None

    def take(self, rows: Records) -> tuple["Extent", Records]:
        """The episode's part of the symbol's next ticks. The first time, give all that the symbol has."""
        room = self.room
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

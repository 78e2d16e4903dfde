"""Streaks of something that a market does only by chance, judged against the symbol's own longest.

A detector says when its streak grows and when it breaks. It fires when the streak passes its limit: a multiple of the
symbol's record, and at least a floor. It holds on through a break, and resolves after several short streaks in a row.

The record is that of the last one or two *eras*, each of at least `_ERA` ticks and a day. No one streak raises it by
much, and one that fires does not raise it at all, so that one fault does not hide the next.

A streak must also matter. It must last for some seconds, which a sweep of the book does not, and one of moves must take
the price across a good part of the spread, which flickering quotes do not.
"""

from functools import partial
from typing import Any, ClassVar, NamedTuple

from monitor.detectors.detector import FIRING, HOLDING, QUIET, Setup, Signal
from monitor.detectors.feed import base
from monitor.detectors.feed.base import FeedDetector, has_passed, has_taken_time, strictness
from monitor.detectors.findings import Ending
from monitor.jit.compiled import step
from monitor.ticks.times import DAY, NO_TIME

WARM_UP = 200  # moves, through which every streak is taken for a habit
_YOUTH = 400  # a record of n moves is likely to be beaten, so its limit is 1 + this / n times as high
_ERA = 25_000
_MOST_LEARNT = 0.5  # of the limit, from any one streak
_STILL_ON = 0.5  # of the limit: during an episode, such a streak shows that the fault is still there
_LASTING_TIME = 365 * DAY  # for daily data, which would take decades to have enough ticks
LASTING_TICKS = 50_000

# What `began` is the streak, or during an episode the streak that opened it.
state_with = partial(
    base.state_with,
    began_tick="i8",
    began_move="i8",
    ticks="i8",
    moves="i8",
    streak="f8",
    low="f8",  # of the prices since then
    high="f8",
    short_streaks="i8",  # in a row, during an episode
    longest="f8",  # streak of the episode
    has_lasted="i8",  # the episode has ended by becoming normal
    is_normal="i8",  # the present streak is a habit, however long it gets
    record="f8",
    earlier_record="f8",
    era_tick="i8",  # when this era began
    era_time="i8",
)


class Rarity(NamedTuple):
    times_record: float
    breaks: int  # this many short streaks in a row end an episode
    travel: float = 0.0  # the spreads over which the price must range during a streak
    floor: float = 0.0  # which `configure` sets


@step
def limit(s: Any, rarity: Rarity) -> float:
    return float(
        max(rarity.floor, rarity.times_record * max(s.record, s.earlier_record)) * (1 + _YOUTH / max(s.moves, 1))
    )


@step
def count_tick(s: Any, tick: Any) -> None:
    """Count a tick, before anything else is done with it."""
    s.ticks += 1
    if tick.change:
        s.moves += 1
    if s.ticks == 1:
        s.era_time = tick.time
    if s.ticks - s.era_tick >= _ERA and (tick.time == NO_TIME or abs(float(tick.time) - float(s.era_time)) >= DAY):
        s.earlier_record = s.record
        s.record = s.streak if s.is_normal else 0.0
        s.era_tick, s.era_time = s.ticks, tick.time
    s.low, s.high = min(s.low, tick.price), max(s.high, tick.price)


@step
def accept_if_lasting(s: Any, tick: Any) -> None:
    """End a very long episode in which the price has kept moving, as the feed is only coarser than it was."""
    has_lasted = s.ticks - s.began_tick >= LASTING_TICKS or has_passed(s.began_time, tick.time, _LASTING_TIME)
    if s.level != QUIET and has_lasted and s.moves - s.began_move >= WARM_UP:
        s.level = QUIET
        s.has_lasted = s.is_normal = 1
        s.record = max(s.record, s.longest)


@step
def grow(s: Any, tick: Any, streak: float, rarity: Rarity) -> None:
    if not s.streak and s.level == QUIET:
        s.began_index, s.began_time, s.began_tick, s.began_move = tick.index, tick.time, s.ticks, s.moves
        s.low = s.high = tick.price
    s.streak = streak
    if s.is_normal or s.moves < WARM_UP:
        s.record = max(s.record, streak)
        s.is_normal = streak >= rarity.floor  # so a feed that has always been like this never fires
    elif streak >= rarity.floor * _STILL_ON and streak >= limit(s, rarity) * (1.0 if s.level == QUIET else _STILL_ON):
        is_flicker = s.high - s.low < rarity.travel * tick.spread
        if s.level == QUIET and (is_flicker or not has_taken_time(s.began_time, tick)):
            return
        s.longest = streak if s.level == QUIET else max(s.longest, streak)
        s.level = FIRING
        s.has_lasted = 0
        s.short_streaks = 0


@step
def end(s: Any, rarity: Rarity) -> None:
    if s.streak > s.record and s.level == QUIET:
        s.record = max(s.record, min(s.streak, _MOST_LEARNT * limit(s, rarity)))
    s.streak = 0.0
    s.is_normal = 0
    if s.level != QUIET:
        s.short_streaks += 1
        s.level = HOLDING if s.short_streaks <= rarity.breaks else QUIET


def ticks_in(s: Any) -> int:
    """Count the ticks since the streak began."""
    return int(s.ticks - s.began_tick + 1)


class StreakDetector(FeedDetector):
    """Fires when a streak passes both the floor in `limit` and a multiple of the symbol's record."""

    rarity: ClassVar[Rarity]

    @classmethod
    def configure(cls, setup: Setup) -> Rarity:
        return cls.rarity._replace(
            floor=cls.limit * strictness(setup), times_record=cls.rarity.times_record * strictness(setup)
        )

    def conclude(self, signal: Signal) -> Ending:
        if signal.state.has_lasted:
            return Ending("new_normal", "It has not stopped, but has lasted so long that it is now taken for normal")
        return super().conclude(signal)

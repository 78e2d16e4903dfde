"""`delayed`: ticks arrive long after their own times.

The delay is `received` less `time`. The habit is near its longest over a few seconds, at the best of times, and takes
in any offset between the two clocks. A spell is a run of ticks that are all well beyond it. A backlog, a history and a
tape at speed are old too, but they catch up, and a spell starts again whenever its delay has fallen.
"""

from typing import Any

from monitor.detectors.detector import FIRING, QUIET
from monitor.detectors.feed.base import FeedDetector, spell_seconds, state_with
from monitor.detectors.findings import Finding
from monitor.jit.compiled import step
from monitor.ticks import LATE, STAMPED
from monitor.ticks.returns import SILENCE
from monitor.ticks.times import NO_TIME, SECOND

# All in seconds. A tick is late by the margin and two mean gaps, since a bar may be stamped with its start.
_MARGIN = 5.0
_FEWEST_TICKS = 4
_CATCHING_UP = 0.1  # of a second, each second
# With no habit yet, a steady delay between these is a fault. A longer one is another time zone, or a recording.
_LATE_FROM_THE_START, _ANOTHER_CLOCK = 100.0, 3000.0
_RECORDING = 86_400.0
_BLOCK = 10.0  # the habit is learnt from blocks of ticks that are this long
_RISES_OVER = 6 * 3600.0  # which allows for clocks that drift apart

_STATE = state_with(
    time="i8",
    has_habit="i8",
    usual="f8",
    lowest="f8",  # that the habit may fall to, so that a clock that is fast for a while leaves no mark
    is_late="i8",  # whether the present run is a spell, or a block to learn from
    ticks="i8",  # these are of that run
    first_received="i8",
    first_delay="f8",
    longest="f8",
)


@step
def _is_late(s: Any, delay: float, tick: Any) -> bool:
    margin = _MARGIN + 2 * tick.tick_gap
    if not s.has_habit:
        return bool(_LATE_FROM_THE_START + margin < delay < _ANOTHER_CLOCK)
    # Ticks that are in order and suddenly days old show that this machine's clock is wrong.
    is_this_clock = delay < _RECORDING or tick.flags & LATE != 0
    return bool(delay > s.usual + margin and abs(delay) > margin and s.usual < _RECORDING and is_this_clock)


@step
def _learn(s: Any, seconds: float) -> None:
    if not s.has_habit or abs(s.longest) < _MARGIN < -s.usual:  # a wrong clock may have been put right
        s.has_habit, s.usual, s.lowest = 1, s.longest, min(s.longest, 0.0)
    elif s.longest < s.usual:
        s.usual = max(s.longest, s.lowest)
    elif s.longest < _RECORDING:
        s.usual += (s.longest - s.usual) * min(seconds / _RISES_OVER, 0.1)


@step
def _update(s: Any, tick: Any, spell: float) -> float:
    if tick.received == NO_TIME or tick.time in (NO_TIME, s.time):
        return 0.0
    s.time, delay = tick.time, (float(tick.received) - float(tick.time)) / SECOND
    is_late, seconds = _is_late(s, delay, tick), (float(tick.received) - float(s.first_received)) / SECOND
    is_catching_up = is_late and s.level == QUIET and delay < s.first_delay - max(_CATCHING_UP * seconds, 1.0)
    if is_late != s.is_late or is_catching_up or not s.ticks:
        s.is_late, s.ticks, seconds = is_late, 0, 0.0
        s.first_received, s.first_delay, s.longest = tick.received, delay, delay
        s.began_index, s.began_time = tick.index, tick.time
    s.ticks, s.longest = s.ticks + 1, max(s.longest, delay)
    if s.ticks >= _FEWEST_TICKS:
        if not is_late:
            s.level = QUIET
            if seconds >= _BLOCK:
                _learn(s, seconds)
                s.ticks = 0
        elif seconds >= spell:
            s.level = FIRING
    return delay


class Delayed(FeedDetector):
    name = "delayed"
    skips = SILENCE | STAMPED
    spoils_returns = False
    state = _STATE
    update = _update
    limit = 20
    fires = "delayed after {} s of ticks at least 5 s later than usual"
    recovery = "Ticks are arriving on time again"

    def word(self, s: Any, tick: Any) -> Finding:
        seen, usual = (int(tick["received"]) - int(tick["time"])) / SECOND, float(s.usual)
        habit = f"against {spell_seconds(usual)} as a rule" if s.has_habit else "as they have from the first"
        headline = f"Ticks arrive {spell_seconds(seen)} after their own times, {habit}"
        return Finding("delayed", headline, seen=seen, usual=usual)

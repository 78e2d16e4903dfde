"""How fast a symbol ticks, now and usually, and when in the day its ticks pause. Alerts give both as context."""

from typing import Any

import numpy as np

from monitor.jit.compiled import step
from monitor.ticks.times import DAY, NO_TIME, SECOND

_RECENT_TICKS = 100  # enough to know a rate to about 7%, and well within the returns that an alert takes
_USUAL_TICKS = 20_000
# A gap is a pause, such as a night, if it is longer than both of these. It then counts as only that many mean gaps,
# so that one night hardly moves the rate, while a feed that has really slowed down soon shows it.
_SHORTEST_PAUSE = 1800.0
_PAUSE_IN_MEAN_GAPS = 10
# A pause is a market's night if it is at least this long, and lies between many ticks.
NIGHT = 6 * 3600 * SECOND
_FEWEST_TICKS_IN_A_SESSION = 50
_EDGE = 3600 * SECOND  # pre-opens and closing auctions lie within this of a session's first or last tick

PACE = np.dtype(
    [
        ("time", "i8"),  # of the latest tick
        ("received", "i8"),
        ("gaps", "i8"),
        ("gap", "f8"),  # the mean, in seconds
        ("usual_gap", "f8"),
        ("session_ticks", "i8"),  # since the last night
        ("session_start", "i8"),
        ("last_session_end", "i8"),
    ]
)
UNSET = dict.fromkeys(("time", "received", "session_start", "last_session_end"), NO_TIME)


@step
def keep_pace(s: Any, time: int) -> bool:
    """Take a tick's time. Gives whether it follows a night, or is the first."""
    if time == NO_TIME:
        return True
    before, s.time = s.time, time
    if before == NO_TIME or time < before:
        return True
    gap = (float(time) - float(before)) / SECOND
    follows_night = gap >= NIGHT / SECOND
    if follows_night:
        was_session = s.session_ticks >= _FEWEST_TICKS_IN_A_SESSION
        s.session_start = time if was_session else NO_TIME
        s.last_session_end = before if was_session else NO_TIME
        s.session_ticks = 0
    s.session_ticks += 1

    if gap > _SHORTEST_PAUSE:
        gap = min(gap, _PAUSE_IN_MEAN_GAPS * s.gap + _SHORTEST_PAUSE * (s.gaps == 0) + 1)
    s.gaps += 1
    s.gap += (gap - s.gap) * (1 / min(s.gaps, _RECENT_TICKS))
    s.usual_gap += (gap - s.usual_gap) * (1 / min(s.gaps, _USUAL_TICKS))
    return follows_night


@step
def is_at_session_edge(s: Any) -> bool:
    """Whether the latest tick came soon after a night, or near the time of day at which that night began."""
    if s.session_start == NO_TIME:
        return False
    return bool(s.time - s.session_start < _EDGE or (s.time - s.last_session_end + _EDGE) % DAY < 2 * _EDGE)

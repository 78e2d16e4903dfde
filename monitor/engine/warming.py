"""Finds where a symbol's live feed joins the history that warmed it.

Where the two overlap the feed counts, so the history is cut at the first live tick. That cannot be undone, and the tick
may only have a wrong clock. So a deep cut is made only once the feed has borne it out, and its ticks wait until then.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec.structs import replace

from monitor.core.arrays import Records
from monitor.core.events import EpisodeEvent
from monitor.detectors.episodes import Episodes
from monitor.detectors.wording import confirmation
from monitor.series.clock import TICKS_TO_CHANGE_CLOCKS
from monitor.ticks import IS_RETURN, RETAINED
from monitor.ticks.times import NO_TIME

_SHALLOW_CUT = 10  # ticks of history: an export's last bars, too few to be worth any wait


class Warmed(NamedTuple):
    """A symbol that has had only its history so far."""

    past: Records
    since: int  # by the engine's clock
    waiting: Records  # its live ticks, while they are in doubt


class Join(NamedTuple):
    decided_by: int  # the row of the live ticks
    past: Records  # what is kept of the history


def find_join(past: Records, live: Records, needs_positive: bool) -> Join | None:
    """Decides how much of the history to keep, or gives None while the live ticks leave that in doubt."""
    times, first, first_overlap, overlap = past["time"], None, 0, 0
    for row, tick in enumerate(live[:TICKS_TO_CHANGE_CLOCKS]):
        if tick["time"] == NO_TIME or tick["flags"] & RETAINED:
            return Join(row, past)
        if not _has_value(tick, needs_positive):
            continue
        previous_overlap, overlap = overlap, int(np.count_nonzero(times >= tick["time"]))
        # If the feed leaps over most of what it was to replace, its clock was wrong until now.
        if first is None or previous_overlap - overlap > max(first_overlap / 2, _SHALLOW_CUT):
            first, first_overlap = tick["time"], overlap
        if overlap <= _SHALLOW_CUT or np.isclose(past["value"][times == tick["time"]], tick["value"], 1e-9, 0).any():
            return Join(row, past[times < first])
    if len(live) < TICKS_TO_CHANGE_CLOCKS:
        return None
    # A feed that begins long before the whole history has a clock that was never set.
    believed = first is not None and int(times[0]) - int(first) <= int(times[-1]) - int(times[0])
    return Join(TICKS_TO_CHANGE_CLOCKS - 1, past[times < first] if believed else past)


def _has_value(tick: Any, needs_positive: bool) -> bool:
    return math.isfinite(tick["value"]) and bool(tick["value"] > 0 or not needs_positive or tick["flags"] & IS_RETURN)


def open_as_fired(episodes: Episodes, slot: int) -> Iterator[EpisodeEvent]:
    """Yields the events so far of a symbol's open episodes, just as a replay gives them."""
    faults = {watch.family.name for watch in episodes.watches if watch.family.finds_faults}
    for family, each in episodes.open.get(slot, {}).items():
        yield each.alert if family in faults else replace(each.alert, confirmed_index=None, confirmed_time=None)
        if each.alert.confirmed_index is not None:
            yield confirmation(each.alert)

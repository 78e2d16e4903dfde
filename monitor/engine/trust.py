"""Whether a symbol's price can be trusted now, and if not, why."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from itertools import repeat
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.config.daemon import Metrics
from monitor.core.arrays import Floats, Ints
from monitor.core.events import Alert
from monitor.core.families import FAMILIES
from monitor.engine import Engine
from monitor.engine.group import SymbolGroup
from monitor.engine.outcome import CausedEvent
from monitor.engine.plan import GroupPlan
from monitor.ticks.returns import CONSTANT
from monitor.ticks.times import SECOND, format_time, parse_duration

_GAPS_TO_DISTRUST = 10  # of a symbol's usual gaps between ticks, so that slow bars are not taken for old news


class Trust(msgspec.Struct, frozen=True, gc=False):
    """Says whether a symbol is `trusted`, `since` when, and `as_of` what time. It is true only if it is trusted.

    `reasons` are the findings of its open episodes that page, then any states, such as "silent" or "closed".
    """

    symbol: str
    trusted: bool
    reasons: list[str]
    since: str | None
    as_of: str | None

    def to_dict(self) -> dict[str, Any]:
        """Gives the fields as they are in JSON."""
        return msgspec.structs.asdict(self)

    def __getitem__(self, name: str) -> Any:
        return self.to_dict()[name]

    def __bool__(self) -> bool:
        return self.trusted


def is_stale(plan: GroupPlan, last: Floats, now: float, least: Floats | float = 0.0) -> NDArray[np.bool_]:
    """Tells which of these times, in seconds, are more than `stale_after`, and `least`, of open market ago."""
    limit = np.maximum(parse_duration(plan.settings.stale_after) / SECOND or np.inf, least)
    return np.asarray(plan.settings.series.market().open_seconds(np.maximum(last, 0), now) > limit)


class TrustTracker:
    """Judges symbols, and remembers when the answer for each last changed."""

    def __init__(self) -> None:
        self._changed: dict[str, tuple[bool, str | None]] = {}

    def note(self, events: Iterable[CausedEvent]) -> None:
        """Takes the ends of episodes, so that `since` is exact however seldom anyone asks."""
        for *_, event in events:
            if type(event) is Alert and event.state == "resolved" and _distrusts(event):
                self._changed[event.symbol] = True, event.time

    def of(
        self,
        engine: Engine,
        now: int | None,
        symbol: str | None = None,
        doubts: Callable[[str], list[str]] | None = None,
    ) -> list[Trust]:
        """Judges one symbol, or all. Without `now`, each is judged as of its newest tick.

        `doubts` gives any reasons to distrust a symbol that the engine cannot see.
        """
        with engine.lock:
            if symbol is None:
                places = [(group, group.slots) for group in engine.groups]
            else:
                places = [(found[0], np.array([found[1]]))] if (found := engine.locate(symbol)) else []
            against = {name: own for group, slots in places for name, own in _against(group, slots, now, engine.live)}
            names = [group.names[slot] for group, slots in places for slot in slots.tolist()]
            newest = [time for group, slots in places for time in group.series.gate.newest(slots).tolist()]
        answers, times = [], map(format_time, newest) if now is None else repeat(format_time(now))
        for name, as_of in zip(names, times, strict=False):
            reasons, began = against.get(name) or ([], None)
            reasons += doubts(name) if doubts else ()
            trusted, since = self._changed.get(name, (None, None))
            if began or trusted != (not reasons):
                trusted, since = self._changed[name] = not reasons, began or as_of
            answers.append(Trust(name, not reasons, reasons, since, as_of))
        return answers

    def keep(self, symbols: Collection[str]) -> None:
        """Forgets the symbols that are not among these."""
        if len(self._changed) > 2 * len(symbols):
            for name in set(self._changed).difference(symbols):
                self._changed.pop(name, None)


def _distrusts(alert: Alert) -> bool:
    return alert.confirmed_index is not None and FAMILIES[alert.family].use == "page"


def _against(
    group: SymbolGroup, slots: Ints, now: int | None, live: bool
) -> Iterator[tuple[str, tuple[list[str], str | None]]]:
    """Yields each symbol that the engine distrusts, with its reasons and when the first of its episodes began."""
    states: dict[str, Any] = {}
    if now is not None and len(slots):
        last = group.series.gate.last_usable(slots) / SECOND
        if live:  # the engine excuses effmon's own downtime, but a price is no fresher for that
            last = np.minimum(last, group.received.rows[slots])
        is_set = group.plan.settings.stale_after != Metrics().stale_after
        least = 0.0 if is_set else _GAPS_TO_DISTRUST * group.features.usual_gaps(slots)
        states["silent"] = is_stale(group.plan, last, now / SECOND, least)
        states["closed"] = np.full(len(slots), not group.plan.settings.series.market().is_open(now / SECOND))
    if not any(family.finds_faults for family in group.plan.families):
        states["constant"] = group.states.rows[slots] == CONSTANT
    reasons, began = defaultdict[int, dict[str, None]](dict), defaultdict[int, list[str]](list)
    for slot in group.episodes.open.keys() & slots.tolist():
        for alert in filter(_distrusts, (each.alert for each in group.episodes.open[slot].values())):
            reasons[slot][alert.finding or alert.family] = None
            began[slot] += filter(None, [alert.began_time])
    for state, holds in states.items():
        for slot in slots[holds].tolist():
            reasons[slot][state] = None
    for slot, own in reasons.items():
        yield group.names[slot], (list(own), min(began[slot], default=None))

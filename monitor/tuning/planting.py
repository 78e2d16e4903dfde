"""Plant faults in the user's tapes, and count those that page.

A replay stops at some sites, where a symbol's state is saved. Each fault then gets a copy of that state, and the ticks
that followed with the fault in them, so that no fault needs a replay of its own or hides another.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.core.events import Alert
from monitor.core.families import FAMILIES
from monitor.engine import Engine
from monitor.engine.group import Block
from monitor.engine.plan import Plan
from monitor.tapes import Tapes
from monitor.ticks import Ticks
from monitor.ticks.times import NO_TIME, SECOND
from monitor.tuning.coverage import open_ticks
from monitor.tuning.faults import FAULTS, LENGTH, plant

SITES = 8
WARM_UP = 5000  # ticks before a site, from which a symbol has learnt its habits, and on which a fault may draw
_LEAD_IN = 500  # ticks between a site and its faults, which show a usual delay where the tapes have no arrival times
_MOST_AHEAD = 200_000  # ticks kept after a site
_TIME_AHEAD = 2700 * SECOND  # a fault of delivery lasts half an hour
# Shares of the ticks of a fault and as many after it. They are taken in these parts, so that one that has paged can
# stop. An episode must fire before the last, and may be confirmed in it.
_PARTS = (0, 0.2, 0.4, 0.7, 1)


@dataclass
class _Site:
    code: int  # of its symbol
    place: int  # among that symbol's ticks in market hours
    seen: int = 0  # how many of those have been read
    rows: list[Records] = field(default_factory=list)  # those from WARM_UP before it
    saved: Block | None = None  # a copy of the symbol's state for each fault, under a name that begins with its group
    scale: float = 1.0  # ticks for each return


class _Planted(NamedTuple):
    fault: str
    rows: Records


class Plantings:
    """Plants each fault at several sites on the tapes. `visit` must pass them to an engine before `found` is called."""

    def __init__(self, tapes: Tapes, counts: Ints) -> None:
        """Spread the sites over the later half of each symbol's ticks in market hours, of which it has `counts`."""
        firsts = np.maximum(counts // 2, WARM_UP)
        spans = np.maximum(counts - _LEAD_IN - 2 * LENGTH - firsts, 0)
        places = (np.arange(SITES) + 0.5) / SITES * spans.sum() if spans.any() else np.zeros(0)
        codes = np.searchsorted(spans.cumsum(), places, "right")
        rows = (firsts + spans - spans.cumsum())[codes] + places.astype(int)
        self._tapes, self._sites = tapes, list(map(_Site, codes.tolist(), rows.tolist()))
        self.planted: dict[str, _Planted] = {}  # by the name of its copy
        self._found_at: dict[str, float] = {}  # by that name too, the highest budget

    def visit(self, engine: Engine) -> Iterator[Ticks]:
        """Yield the tapes' ticks. Each batch must have been given to the engine before the next is asked for."""
        for rows, is_open in open_ticks(self._tapes):
            stops = []
            for site in (site for site in self._sites if site.seen < site.place + _MOST_AHEAD):
                own, to_go = np.flatnonzero((rows["symbol"] == site.code) & is_open), site.place - site.seen
                site.rows.append(rows.take(own[max(to_go - WARM_UP, 0) : to_go + _MOST_AHEAD]))
                stops += [(int(own[to_go]), site)] if 0 <= to_go < len(own) else []
                site.seen += len(own)
            done = 0
            for row, site in sorted(stops, key=lambda stop: stop[0]):
                yield Ticks(self._tapes.symbols, rows[done : (done := row)])
                self._save(engine, site)
            yield Ticks(self._tapes.symbols, rows[done:])
        rng = np.random.default_rng(0)
        for site in self._sites:
            self.planted |= _plant_all(site, rng)
            site.rows.clear()

    def _save(self, engine: Engine, site: _Site) -> None:
        """Save the symbol's state at a site, unless it is in an episode, when a fault might not open another."""
        if (found := engine.locate(self._tapes.symbols[site.code])) and found[1] not in found[0].episodes.open:
            group, slot = found
            names = [f"{engine.groups.index(group)}/{site.code} {site.place} {fault}" for fault in FAULTS]
            site.saved = group.save(np.full(len(names), slot)) | {"names": names}
            site.scale = max(site.place / max(int(group.series.counts(slot)), 1), 1.0)

    def found(self, plan: Plan, budget: float) -> dict[str, float | None]:
        """Give the share of each fault that pages under a plan that has this budget, or None if none was planted.

        A family that finds faults only lowers its limits with the budget, so what it found at a higher one stands.
        """
        groups = [
            group._replace(settings=group.settings._replace(matcher=re.compile(f"{number}/")))
            for number, group in enumerate(plan.groups)
        ]
        engine = Engine(plan._replace(groups=groups, max_symbols=SITES * len(FAULTS)))
        waiting = {name: each for name, each in self.planted.items() if self._found_at.get(name, 0) < budget}
        engine.restore(site.saved for site in self._sites if site.saved)
        fired = set[str]()
        for first, last in pairwise(_PARTS):
            parts = [each.rows[int(first * len(each.rows)) : int(last * len(each.rows))] for each in waiting.values()]
            if not parts:
                break
            rows = np.concatenate(parts)
            rows["symbol"] = np.repeat(np.arange(len(parts)), list(map(len, parts)))
            for *_, event in engine.run(Ticks(list(waiting), rows)).episode_events:
                if isinstance(event, Alert):
                    fired |= {event.episode} if last < 1 else set()
                elif event.episode in fired and event.symbol in waiting:
                    del waiting[event.symbol]
                    self._found_at[event.symbol] = budget if FAMILIES[event.family].finds_faults else 0
        planted, missed = (Counter(each.fault for each in own.values()) for own in (self.planted, waiting))
        return {fault: 1 - missed[fault] / planted[fault] if planted[fault] else None for fault in FAULTS}


def _plant_all(site: _Site, rng: np.random.Generator) -> Iterator[tuple[str, _Planted]]:
    rows, start = np.concatenate(site.rows), WARM_UP + _LEAD_IN
    for copy, (name, fault) in zip(site.saved["names"] if site.saved else (), FAULTS.items(), strict=False):
        # Faults in the ticks are found in the ticks, but one that shows in the returns must last for as many bars.
        length = LENGTH if FAMILIES[fault.family].finds_faults else round(site.scale * LENGTH)
        clean = rows[: start + 2 * length]
        if fault.spoils == "delivery":
            end = np.searchsorted(rows["time"], rows["time"][start] + _TIME_AHEAD)
            clean = rows[: max(end, len(clean)) + 1].copy()
            clean["received"] = np.where(clean["received"] == NO_TIME, clean["time"], clean["received"])
        if len(clean) > start + length:
            spoilt = plant(clean, name, start, length, rng)[: start + 2 * length]
            if len(spoilt) > start and spoilt.tobytes() != clean[: len(spoilt)].tobytes():
                yield copy, _Planted(name, spoilt[WARM_UP:].copy())

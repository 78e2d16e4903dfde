"""Gives each symbol its place in a group, whether it comes from a tick, a history or a checkpoint."""

from collections import defaultdict
from collections.abc import Container
from typing import Any

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.engine.group import Block, SymbolGroup
from monitor.engine.outcome import CausedEvent, Outcome
from monitor.engine.peers import Peers
from monitor.engine.plan import Plan
from monitor.engine.warming import Warmed, find_join, open_as_fired
from monitor.ticks import NO_SEQ, widened
from monitor.ticks.drops import DropStats
from monitor.ticks.times import NO_TIME, SECOND

UNKNOWN = -1  # the place of a symbol that is not live


class Roster:
    """The symbols of an engine. A symbol's place is its slot times the number of groups, plus its group's number."""

    def __init__(self, plan: Plan, losses: DropStats, groups: list[SymbolGroup]) -> None:
        self.plan, self.losses, self.groups = plan, losses, groups
        self.peers = Peers(groups, plan.instruments)
        self.symbols: dict[str, int] = {}
        self.warmed: dict[str, Warmed] = {}  # not yet among `symbols`
        self._warmed_places: dict[str, int] = {}

    def locate(self, name: str) -> tuple[SymbolGroup, int] | None:
        """Gives a symbol's group and slot, or None if the engine does not have it."""
        place = self.symbols.get(name, self._warmed_places.get(name))
        return None if place is None else self._at(place)

    def _at(self, place: int) -> tuple[SymbolGroup, int]:
        slot, number = divmod(place, len(self.groups))
        return self.groups[number], slot

    @property
    def room(self) -> int:
        """How many more symbols `max_symbols` allows."""
        return self.plan.max_symbols - len(self.symbols) - len(self.warmed)

    def _meet(
        self, names: list[str], rows: Records, first: int, places: Ints, now: int, received: float, outcome: Outcome
    ) -> list[tuple[SymbolGroup, Records]]:
        """Fills in places for new symbols, in the order of their first ticks.

        Symbols that were warmed get none here. Their ticks, with any that were waiting, are given back.
        """
        strangers = np.flatnonzero(places[rows["symbol"]] == UNKNOWN)
        codes, firsts, counts = np.unique(rows["symbol"][strangers], return_index=True, return_counts=True)
        warmed, newcomers, arrivals = dict[str, int](), dict[str, int](), []
        for code, count, row in np.column_stack([codes, counts, strangers[firsts]])[np.argsort(firsts)].tolist():
            if names[code] in self.warmed:
                warmed[names[code]] = code
            elif len(newcomers) < self.room or self._evict_history(warmed):
                newcomers[names[code]] = code
                arrivals.append((first + row, names[code]))
            else:
                self.losses.add("too_many_symbols", f"a tick of {names[code]}", count)
        added, going_live = self._add(list(newcomers), now), []
        for name, code in newcomers.items():
            self.symbols[name] = places[code] = added[name]
        for name, code in warmed.items():
            found = np.flatnonzero(rows["symbol"] == code)
            if len(own := self._go_live(name, rows[found], first + found, round(received * SECOND), outcome)):
                going_live.append((self._at(self.symbols[name])[0], own))
                arrivals.append((int(own["cause"][0]), name))
        for _, name in sorted(arrivals):
            self.peers.join(name, *self._at(self.symbols[name]))
        return going_live

    def _evict_history(self, spared: Container[str]) -> bool:
        """Makes room for a live symbol by dropping one that is only in the history. Tells whether there was one."""
        idle = (name for name, own in self.warmed.items() if not len(own.waiting) and name not in spared)
        if name := next(idle, None):
            self.losses.reset("history", f"max_symbols is reached, so the history of {name} gives way to a live symbol")
            self._drop_history(name)
        return bool(name)

    def _add(self, names: list[str], now: int) -> dict[str, int]:
        places: dict[str, int] = {}
        for number, own in self._by_group(names).items():
            group, own_names = self.groups[number], [names[position] for position in own]
            slots = group.add(own_names)
            group.series.gate.begin(slots, now)
            places |= dict(zip(own_names, (slots * len(self.groups) + number).tolist(), strict=True))
        return places

    def _by_group(self, names: list[str]) -> dict[int, list[int]]:
        positions = defaultdict(list)
        for position, name in enumerate(names):
            positions[self.plan.group_of(name)].append(position)
        return positions

    def _drop_history(self, name: str) -> None:
        """Forgets a symbol that is only warmed. Its episodes were never announced, so none ends."""
        group, slot = self._at(self._warmed_places.pop(name))
        group.remove(np.array([slot]))
        if waiting := len(self.warmed.pop(name).waiting):
            self.losses.add("forgotten", "a tick", waiting)

    def _warm(self, name: str, warmed: Warmed) -> None:
        warmed = warmed._replace(past=widened(warmed.past), waiting=widened(warmed.waiting))
        if found := self.locate(name):
            found[0].remove(np.array([found[1]]))
        self._warmed_places |= self._add([name], warmed.since)
        self.warmed[name] = warmed
        (group, slot), past = self._at(self._warmed_places[name]), warmed.past.copy()
        past["symbol"], past["seq"] = slot, NO_SEQ
        group.warm(slot, past, warmed.since)

    def _go_live(self, name: str, rows: Records, causes: Ints, now: int, outcome: Outcome) -> Records:
        """Joins a warmed symbol's first ticks to its history, and announces the episodes that this leaves open.

        Gives the ticks that can now go on, which are none while the join is in doubt.
        """
        warmed, (group, slot) = self.warmed[name], self._at(self._warmed_places[name])
        live = np.concatenate([warmed.waiting, rows])
        if not (join := find_join(warmed.past, live, group.series.gate.needs_positive)):
            self.warmed[name] = warmed._replace(waiting=live, since=now)
            group.series.gate.begin(np.array([slot]), now)
            return live[:0]
        if cut := len(warmed.past) - len(join.past):
            self.losses.reset("history", f"the feed of {name} overlaps its history, whose last {cut:,} ticks give way")
            self._warm(name, warmed._replace(past=join.past))
        del self.warmed[name]
        self.symbols[name] = self._warmed_places.pop(name)
        slot = self._at(self.symbols[name])[1]
        # A retained tick is of use only if it is newer than the history.
        group.series.gate.begin(np.array([slot]), now, seen=NO_TIME < live["time"][0] <= warmed.past["time"].max())
        cause = int(causes[join.decided_by - len(warmed.waiting)])
        live["symbol"], live["cause"] = slot, np.r_[[cause] * len(warmed.waiting), causes.clip(cause)]
        outcome.episode_events += [CausedEvent(cause, 0, now, event) for event in open_as_fired(group.episodes, slot)]
        return live

    def _restore(self, block: Block) -> None:
        if "warmed" in block:
            self._warm(block["names"][0], Warmed(*block["warmed"]))
            return
        for number, positions in self._by_group(block["names"]).items():
            own = block if len(positions) == len(block["names"]) else _part(block, positions)
            slots = (group := self.groups[number]).restore(own)
            for name, slot in zip(own["names"], slots.tolist(), strict=True):
                self.symbols[name] = slot * len(self.groups) + number
                self.peers.join(name, group, slot)
            self.peers.resume(group, slots)


def _part(block: Block, positions: list[int]) -> Block:
    def pick(column: Any) -> Any:
        return column[positions] if isinstance(column, np.ndarray) else [column[position] for position in positions]

    return block | {"names": pick(block["names"]), "stores": {name: pick(own) for name, own in block["stores"].items()}}

"""The engine: ticks in, events out, with no I/O and no clock.

The events, and their order, depend only on the order of the ticks and not on how they were batched.
"""

import threading
from collections import Counter, defaultdict
from collections.abc import Container, Iterable, Sequence
from itertools import repeat
from typing import Any
from weakref import WeakSet

import numpy as np

from monitor.core.arrays import Ints, Records
from monitor.core.events import Event
from monitor.engine.charts import ChartSettings
from monitor.engine.expiry import expiries
from monitor.engine.group import Block, SymbolGroup
from monitor.engine.outcome import CausedEvent, Outcome
from monitor.engine.plan import Plan
from monitor.engine.snapshot import Snapshot
from monitor.engine.warming import Warmed, find_join, open_as_fired
from monitor.series import end_marks
from monitor.ticks import NO_SEQ, Ticks, widened
from monitor.ticks.drops import DropStats
from monitor.ticks.grouping import by_slot
from monitor.ticks.times import NO_TIME, SECOND

_UNKNOWN = -1


class Engine:
    """A `live` one judges a symbol's silence by when its ticks were received, and forgets only when it is told to.
    Any other goes by the ticks' own times, and forgets by itself.

    Other threads may read its groups while they hold `lock`.
    """

    def __init__(
        self, plan: Plan, losses: DropStats | None = None, *, charts: ChartSettings | None = None, live: bool = False
    ) -> None:
        self.plan = plan
        self.losses = losses or DropStats()
        self.failures: Counter[str] = Counter()  # evaluations in which a test raised, by its label
        self.groups = [SymbolGroup(group, self.losses, self.failures, charts) for group in plan.groups]
        # A symbol's place is its slot times the number of groups, plus its group's number.
        self.symbols: dict[str, int] = {}
        self.warmed: dict[str, Warmed] = {}  # not yet among `symbols`
        self._warmed_places: dict[str, int] = {}
        self.live = live
        self._expiries = expiries(self.groups)
        self._forgotten_returns = 0
        self.__setstate__({})

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("lock", "_snapshots")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.lock = threading.Lock()
        self._snapshots: WeakSet[Snapshot] = WeakSet()

    def locate(self, name: str) -> tuple[SymbolGroup, int] | None:
        """A symbol's group and slot."""
        if (place := self.symbols.get(name, self._warmed_places.get(name))) is None:
            return None
        slot, number = divmod(place, len(self.groups))
        return self.groups[number], slot

    @property
    def returns(self) -> int:
        return self._forgotten_returns + sum(int(group.series.counts(group.slots).sum()) for group in self.groups)

    @property
    def room(self) -> int:
        """For this many more symbols."""
        return self.plan.max_symbols - len(self.symbols) - len(self.warmed)

    def process(self, ticks: Ticks, now: int = 0) -> list[Event]:
        return self.run(ticks, now).events()

    def run(self, ticks: Ticks, now: int = 0) -> Outcome:
        """Takes a batch of ticks. `now` is when it came, in nanoseconds."""
        outcome, received, now, first = Outcome(), now / SECOND, now if self.live else NO_TIME, 0
        times = ticks.rows["time"]
        checks = [] if self.live else [(*check, each) for each in self._expiries for check in each.checks(times)]
        with self.lock:
            for row, clock, elapsed, expiry in sorted(checks, key=lambda check: check[0]):
                self._take(ticks.symbols, ticks.rows[first:row], first, now, received, outcome)
                self._forget(self._named(expiry.group, expiry.silent_in_tape(clock, elapsed)), row, outcome)
                first = row
            self._take(ticks.symbols, ticks.rows[first:], first, now, received, outcome)
        return outcome

    def _take(self, names: list[str], rows: Records, first: int, now: int, received: float, outcome: Outcome) -> None:
        if not len(rows):
            return
        places = np.fromiter(map(self.symbols.get, names, repeat(_UNKNOWN)), np.int64, len(names))
        if _UNKNOWN in places:
            for code in self._meet(names, rows, places, now):
                found = np.flatnonzero(rows["symbol"] == code)
                self._go_live(names[code], rows[found], first + found, received, outcome)
        slots, numbers = np.divmod(places, len(self.groups))
        for number, group in enumerate(self.groups):
            if len(own := by_slot(rows, np.where(numbers == number, slots, _UNKNOWN), first)):
                self._protect(group, own["symbol"])
                group.received.rows[own["symbol"]] = received
                group.process(own, now, outcome)

    def _meet(self, names: list[str], rows: Records, places: Ints, now: int) -> list[int]:
        """Give places to new symbols, in the order of their first ticks. Gives the codes of those that are warmed."""
        strangers = np.flatnonzero(places[rows["symbol"]] == _UNKNOWN)
        codes, firsts, counts = np.unique(rows["symbol"][strangers], return_index=True, return_counts=True)
        warmed, newcomers = dict[str, int](), dict[str, int]()
        for code, count in np.column_stack([codes, counts])[np.argsort(firsts)].tolist():
            if names[code] in self.warmed:
                warmed[names[code]] = code
            elif len(newcomers) < self.room or self._evict_history(warmed):
                newcomers[names[code]] = code
            else:
                self.losses.add("too_many_symbols", f"a tick of {names[code]}", count)
        added = self._add(list(newcomers), now)
        for name, code in newcomers.items():
            self.symbols[name] = places[code] = added[name]
        return list(warmed.values())

    def _evict_history(self, spared: Container[str]) -> bool:
        """Makes room for a live symbol by dropping one that is only in the history. Tells whether there was one."""
        idle = (name for name, own in self.warmed.items() if not len(own.waiting) and name not in spared)
        if name := next(idle, None):
            self.losses.reset("history", f"max_symbols is reached, so the history of {name} gives way to a live symbol")
            self._forget([name], 0, Outcome())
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

    def warm(self, name: str, past: Records, now: int) -> None:
        """Give a symbol that is not live its history, in place of any that it has had."""
        with self.lock:
            waiting = self.warmed[name].waiting if name in self.warmed else past[:0]
            self._warm(name, Warmed(past, now, waiting))

    def _warm(self, name: str, warmed: Warmed) -> None:
        warmed = warmed._replace(past=widened(warmed.past), waiting=widened(warmed.waiting))
        if found := self.locate(name):
            found[0].remove(np.array([found[1]]))
        self._warmed_places |= self._add([name], warmed.since)
        self.warmed[name] = warmed
        slot, number = divmod(self._warmed_places[name], len(self.groups))
        past = warmed.past.copy()
        past["symbol"], past["seq"] = slot, NO_SEQ
        self.groups[number].warm(slot, past, warmed.since)

    def _go_live(self, name: str, rows: Records, causes: Ints, received: float, outcome: Outcome) -> None:
        """Take a warmed symbol's first ticks. Episodes that its history leaves open are announced."""
        warmed, group = self.warmed[name], self.groups[self._warmed_places[name] % len(self.groups)]
        live, now = np.concatenate([warmed.waiting, rows]), round(received * SECOND)
        if not (join := find_join(warmed.past, live, group.series.gate.needs_positive)):
            self.warmed[name] = warmed._replace(waiting=live, since=now)
            group.series.gate.begin(np.array([self._warmed_places[name] // len(self.groups)]), now)
            return
        if cut := len(warmed.past) - len(join.past):
            self.losses.reset("history", f"the feed of {name} overlaps its history, whose last {cut:,} ticks give way")
            self._warm(name, warmed._replace(past=join.past))
        del self.warmed[name]
        self.symbols[name] = self._warmed_places.pop(name)
        slot = self.symbols[name] // len(self.groups)
        # A retained tick is of use only if it is newer than the history.
        group.series.gate.begin(np.array([slot]), now, seen=NO_TIME < live["time"][0] <= warmed.past["time"].max())
        cause = int(causes[join.decided_by - len(warmed.waiting)])
        live["symbol"], live["cause"] = slot, np.r_[[cause] * len(warmed.waiting), causes.clip(cause)]
        outcome.episode_events += [CausedEvent(cause, 0, now, event) for event in open_as_fired(group.episodes, slot)]
        group.received.rows[slot] = received
        group.process(live, now, outcome)

    def is_due(self, now: int) -> bool:
        """Tells whether `advance` would do anything at this time."""
        return any(len(group.features.overdue(now)) for group in self.groups) or bool(self.silent_at(now))

    def advance(self, now: int) -> Outcome:
        """Tells the engine the time, with no tick. It reports silences, and forgets those that pass `forget_after`."""
        outcome = Outcome()
        with self.lock:
            for group in self.groups:
                if len(marks := group.features.overdue(now)):
                    self._protect(group, marks["symbol"])
                    group.process(marks, now if self.live else NO_TIME, outcome)
        if names := self.silent_at(now):
            others = f" and {len(names) - 1:,} more" * (len(names) > 1)
            self.losses.reset("forgotten", f"forgot {names[0]}{others}, silent for forget_after", len(names))
        with self.lock:
            self._forget(names, len(self.symbols), outcome)
        return outcome

    def skip(self, length: int) -> None:
        """Leaves so many nanoseconds out of every symbol's silence, as effmon was down or the machine's clock leapt."""
        with self.lock:
            for group in self.groups:
                self._protect(group, group.slots)
                group.skip(group.slots, length)
            self.warmed = {name: own._replace(since=own.since + length) for name, own in self.warmed.items()}

    def silent_at(self, now: int) -> list[str]:
        """The symbols that have given no usable tick for `forget_after`."""
        return [name for each in self._expiries for name in self._named(each.group, each.silent_at(now))]

    def _named(self, group: SymbolGroup, slots: Ints) -> list[str]:
        return sorted(name for slot in slots.tolist() if (name := group.names[slot]))

    def forget(self, names: Sequence[str]) -> Outcome:
        with self.lock:
            self._forget(names, 0, outcome := Outcome())
        return outcome

    def _forget(self, names: Sequence[str], cause: int, outcome: Outcome) -> None:
        for name in filter(self.warmed.__contains__, names):  # their episodes were never announced, so none ends
            slot, number = divmod(self._warmed_places.pop(name), len(self.groups))
            self.groups[number].remove(np.array([slot]))
            if waiting := len(self.warmed.pop(name).waiting):
                self.losses.add("forgotten", "a tick", waiting)
        places = np.array([self.symbols.pop(name) for name in names if name in self.symbols], np.int64)
        for number in np.unique(places % len(self.groups)).tolist():
            group, slots = self.groups[number], places[places % len(self.groups) == number] // len(self.groups)
            self._protect(group, slots)
            self._forgotten_returns += int(group.series.counts(slots).sum())
            if waiting := group.series.gate.count_waiting(slots):
                self.losses.add("forgotten", "a tick", waiting)
            outcome.episode_events += [CausedEvent(cause, 0, NO_TIME, alert) for alert in group.remove(slots)]

    def finish(self) -> list[Event]:
        return self.end().events()

    def end(self) -> Outcome:
        """End the stream: close open bars, release waiting ticks, and report the symbols that have fallen silent."""
        outcome = Outcome()
        slots, numbers = np.divmod(np.array(list(self.symbols.values()), np.int64), len(self.groups))
        latest = np.max([group.features.latest() for group in self.groups], axis=0)
        with self.lock:
            for number, group in enumerate(self.groups):
                marks = by_slot(end_marks(np.arange(len(slots)), *latest), np.where(numbers == number, slots, _UNKNOWN))
                self._protect(group, marks["symbol"])
                group.process(marks, NO_TIME, outcome)
        return outcome

    def interrupt(self, prefix: str = "") -> None:
        """Notes that ticks of the symbols that begin with `prefix` may have been lost.

        Each one's next price then makes no return, unless its `seq` follows on.
        """
        with self.lock:
            for group in self.groups:
                self._protect(group, group.slots)
                group.series.gate.interrupt(self._live_slots(group, prefix))

    def _live_slots(self, group: SymbolGroup, prefix: str = "") -> Ints:
        live = (slot for slot, name in enumerate(group.names) if name in self.symbols and name.startswith(prefix))
        return np.fromiter(live, np.int64)

    def _protect(self, group: SymbolGroup, slots: Ints) -> None:
        for snapshot in self._snapshots:
            snapshot.protect(group, slots)

    def snapshot(self) -> Snapshot:
        """The state as it is now. A symbol that is only warmed is saved as its history, which may yet be cut."""
        warmed = [{"names": [name], "warmed": own} for name, own in self.warmed.items()]
        self._snapshots.add(snapshot := Snapshot({group: self._live_slots(group) for group in self.groups}, warmed))
        return snapshot

    def save(self) -> list[Block]:
        return list(self.snapshot())

    def restore(self, blocks: Iterable[Block]) -> None:
        """Take back a snapshot, under this configuration or another."""
        with self.lock:
            for block in blocks:
                if "warmed" in block:
                    self._warm(block["names"][0], Warmed(*block["warmed"]))
                    continue
                for number, positions in self._by_group(block["names"]).items():
                    own = block if len(positions) == len(block["names"]) else _part(block, positions)
                    places = self.groups[number].restore(own) * len(self.groups) + number
                    self.symbols |= dict(zip(own["names"], places.tolist(), strict=True))


def _part(block: Block, positions: list[int]) -> Block:
    def pick(column: Any) -> Any:
        return column[positions] if isinstance(column, np.ndarray) else [column[position] for position in positions]

    return block | {"names": pick(block["names"]), "stores": {name: pick(own) for name, own in block["stores"].items()}}

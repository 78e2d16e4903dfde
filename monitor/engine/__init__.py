"""The engine: ticks in, events out, with no I/O and no clock.

The events, and their order, depend only on the order of the ticks and not on how they were batched.
"""

import threading
from collections import Counter
from collections.abc import Iterable, Sequence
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
from monitor.engine.roster import UNKNOWN, Roster
from monitor.engine.snapshot import Snapshot
from monitor.engine.warming import Warmed
from monitor.series import end_marks
from monitor.ticks import Ticks, symbol_order
from monitor.ticks.drops import DropStats
from monitor.ticks.grouping import by_slot
from monitor.ticks.times import NO_TIME, SECOND

_Batches = dict[SymbolGroup, list[Records]]


class Engine(Roster):
    """Sends each symbol's ticks through its group, and keeps the time.

    A `live` engine judges a symbol's silence by when its ticks were received, and forgets only when it is told the
    time. Any other goes by the ticks' own times, and forgets by itself.
    Other threads may read its groups while they hold `lock`.
    """

    def __init__(
        self, plan: Plan, losses: DropStats | None = None, *, charts: ChartSettings | None = None, live: bool = False
    ) -> None:
        losses = losses or DropStats()
        self.failures: Counter[str] = Counter()  # evaluations in which a test raised, by its label
        super().__init__(plan, losses, [SymbolGroup(group, losses, self.failures, charts) for group in plan.groups])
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

    @property
    def returns(self) -> int:
        return self._forgotten_returns + sum(int(group.series.counts(group.slots).sum()) for group in self.groups)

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
        places = np.fromiter(map(self.symbols.get, names, repeat(UNKNOWN)), np.int64, len(names))
        warmed = self._meet(names, rows, first, places, now, received, outcome) if UNKNOWN in places else []
        batches = self._sort(rows, places, first)
        for group, own in warmed:
            batches[group].append(own)
        for group, parts in batches.items():
            for own in parts:
                self._protect(group, own["symbol"])
                group.received.rows[own["symbol"]] = received
        self._send(batches, now, outcome)

    def _sort(self, rows: Records, places: Ints, first: int = 0) -> _Batches:
        """Sorts ticks by group and slot. `places` has one for each of their symbols' numbers."""
        slots, numbers = np.divmod(places, len(self.groups))
        return {
            group: [by_slot(rows, np.where(numbers == number, slots, UNKNOWN), first)]
            for number, group in enumerate(self.groups)
        }

    def _send(self, batches: _Batches, now: int, outcome: Outcome) -> None:
        """Takes ticks through their groups: those of symbols that have peers together, and the rest group by group."""
        with_peers = {}
        for group, parts in batches.items():
            ticks = parts[0] if len(parts) == 1 else (joined := np.concatenate(parts)).take(symbol_order(joined))
            if self.peers.is_in_use and (has_peers := self.peers.have_peers(group, ticks["symbol"])).any():
                with_peers[group], ticks = ticks if has_peers.all() else ticks[has_peers], ticks[~has_peers]
            if len(ticks):
                group.process(ticks, now, outcome)
        if with_peers:
            self.peers.process(with_peers, now, outcome)

    def warm(self, name: str, past: Records, now: int) -> None:
        """Gives a symbol that is not live its history, in place of any that it has had."""
        with self.lock:
            waiting = self.warmed[name].waiting if name in self.warmed else past[:0]
            self._warm(name, Warmed(past, now, waiting))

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
                    # In the order of their names, as slots differ after a restart.
                    marks["cause"] = np.argsort([group.names[slot] for slot in marks["symbol"]]).argsort()
                    group.process(marks, now if self.live else NO_TIME, outcome)
            if names := self.silent_at(now):
                others = f" and {len(names) - 1:,} more" * (len(names) > 1)
                self.losses.reset("forgotten", f"forgot {names[0]}{others}, silent for forget_after", len(names))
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
        """Names the symbols that have given no usable tick for `forget_after`."""
        return [name for each in self._expiries for name in self._named(each.group, each.silent_at(now))]

    def _named(self, group: SymbolGroup, slots: Ints) -> list[str]:
        return sorted(name for slot in slots.tolist() if (name := group.names[slot]))

    def forget(self, names: Sequence[str]) -> Outcome:
        with self.lock:
            self._forget(names, 0, outcome := Outcome())
        return outcome

    def _forget(self, names: Sequence[str], cause: int, outcome: Outcome) -> None:
        for name in filter(self.warmed.__contains__, names):
            self._drop_history(name)
        if not (places := [self.symbols.pop(name) for name in names if name in self.symbols]):
            return
        batches = self._sort(end_marks(np.arange(len(places))), np.array(places))
        for group, (marks,) in batches.items():
            self._protect(group, marks["symbol"])
            marks["cause"] = cause
        self._send(batches, NO_TIME, outcome)  # so that open bars and waiting ticks are used
        for group, (marks,) in batches.items():
            slots = marks["symbol"].astype(np.int64)
            self._forgotten_returns += int(group.series.counts(slots).sum())
            outcome.episode_events += [CausedEvent(cause, each.index, NO_TIME, each) for each in group.remove(slots)]

    def finish(self) -> list[Event]:
        return self.end().events()

    def end(self) -> Outcome:
        """Ends the stream: closes open bars, releases waiting ticks, and reports symbols that have fallen silent."""
        outcome, places = Outcome(), np.array(list(self.symbols.values()), np.int64)
        latest = np.max([group.features.latest() for group in self.groups], axis=0)
        with self.lock:
            for group in self.groups:
                self._protect(group, group.slots)
            self._send(self._sort(end_marks(np.arange(len(places)), *latest), places), NO_TIME, outcome)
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
        """Begins a copy of the state. A symbol that is only warmed is saved as its history, which may yet be cut."""
        warmed = [{"names": [name], "warmed": own} for name, own in self.warmed.items()]
        self._snapshots.add(snapshot := Snapshot({group: self._live_slots(group) for group in self.groups}, warmed))
        return snapshot

    def save(self) -> list[Block]:
        return list(self.snapshot())

    def restore(self, blocks: Iterable[Block]) -> None:
        """Takes back a snapshot, under this configuration or another."""
        with self.lock:
            for block in blocks:
                self._restore(block)

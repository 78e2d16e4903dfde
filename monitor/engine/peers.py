"""Finds each symbol's peers, and takes the ticks of symbols that have any through their groups in step.

Peers may lie in different groups. So their ticks are compared in the order of their arrival, after every group's
detectors have run and before any episode is decided. A symbol with no peer never comes this way.
"""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from monitor.config.instruments import Instruments
from monitor.core.arrays import Ints, Records
from monitor.core.threads import read_ahead
from monitor.detectors.detector import CONFIRMED, FIRING, NOTHING_SEEN, QUIET, Detector, DetectorOutput, Signal
from monitor.detectors.peer.feeds import FEED, take_ticks
from monitor.detectors.peer.pairs import NO_FINDING, STALLED
from monitor.detectors.peer.verdicts import WITNESSES, ending_of, finding_of
from monitor.engine.group import SymbolGroup
from monitor.engine.outcome import Outcome
from monitor.engine.stages import ON_RETURNS, ON_TICKS, STAGES, Stage, Work
from monitor.jit.chain import Call
from monitor.jit.tables import Column, Table
from monitor.ticks.returns import SEEN_TICK

_PART = 1 << 15  # rows of a batch


class _Rows(Table):
    """A group's map from slots to rows of the feeds, through which those are saved and removed with their symbols."""

    def __init__(self, peers: "Peers") -> None:
        super().__init__(np.int64)
        self._peers = peers

    def clear(self, slots: Ints) -> None:
        self._peers.leave(self, slots.tolist())
        super().clear(slots)

    def save(self, slots: Ints) -> Column:
        rows = self.rows[slots]
        return self._peers.feeds.rows.take(rows) if rows.any() else rows

    def load(self, slots: Ints, saved: Column) -> None:
        if saved.dtype.names:
            has_row = saved["id"] != 0
            self.rows[slots[has_row]] = rows = np.array([self._peers.new_row() for _ in range(has_row.sum())], int)
            self._peers.feeds.load(rows, saved[has_row])


class Peers(Stage):
    """The instruments of one engine. A symbol gets a row of `feeds` when it first has a peer, and keeps it."""

    def __init__(self, groups: Sequence[SymbolGroup], instruments: Instruments) -> None:
        self.feeds = Table(FEED, finding=NO_FINDING, reported=NO_FINDING, shift=b"")
        self._instruments, self._free, self._names = instruments, list[int](), dict[int, str]()
        self._rows = {group: group.stores.add("feeds", _Rows(self), lasting=True) for group in groups}
        self._detectors = {group: each for group in groups for each in group.readers("peers")}
        self._stages = (*STAGES[:-1], self, STAGES[-1])
        self._members = defaultdict[str, dict[tuple[_Rows, int], str]](dict)  # by instrument and then by place
        self._instrument_at: dict[tuple[_Rows, int], str] = {}
        self._changed: set[str] = set()  # instruments whose feeds must find each other again

    def new_row(self) -> int:
        if not self._free:
            old = max(len(self.feeds.rows), 1)
            self.feeds.reserve(old + old // 4 + 2)
            self._free = list(range(len(self.feeds.rows) - 1, old - 1, -1))
        return self._free.pop()

    def join(self, name: str, group: SymbolGroup, slot: int) -> None:
        """Adds a live symbol to its instrument. Symbols must join in the order of their first ticks."""
        if not self._detectors:
            return
        place, instrument = (self._rows[group], slot), self._instruments.sought_by(name)
        members = self._members[instrument]
        members[place], self._instrument_at[place] = name, instrument
        for (table, own), each in members.items() if self._instruments.are_peers(members.values()) else ():
            if not table.rows[own]:
                table.rows[own] = row = self.new_row()
                self.feeds.rows["id"][row] = int.from_bytes(hashlib.sha256(each.encode()).digest()[:7]) + 1
                self.feeds.rows["is_sampled"][row] = each == name
        if place[0].rows[slot]:
            self._changed.add(instrument)

    def leave(self, table: _Rows, slots: list[int]) -> None:
        for slot in slots:
            if instrument := self._instrument_at.pop((table, slot), None):
                del self._members[instrument][table, slot]
                if not self._members[instrument]:
                    del self._members[instrument]
                elif table.rows[slot]:
                    self._changed.add(instrument)
            if row := int(table.rows[slot]):
                self.feeds.clear(np.array([row]))
                self._free.append(row)

    def _connect(self) -> None:
        """Points the feeds of changed instruments at each other's rows."""
        feeds = self.feeds.rows
        while self._changed:
            members = self._members.get(self._changed.pop(), {})
            named = sorted((name, int(table.rows[slot])) for (table, slot), name in members.items() if table.rows[slot])
            self._names |= {row: name for name, row in named}
            rows = [row for _, row in named]
            row_of = defaultdict(int, zip(feeds["id"][rows].tolist(), rows, strict=True))
            for row, following in zip(rows, rows[1:] + rows[:1], strict=True):
                feed = feeds[row]
                feed["next"], feed["candidate"] = following, row_of[int(feed["candidate_id"])]
                feed["pairs"]["peer"] = [row_of[each] for each in feed["pairs"]["id"].tolist()]

    def resume(self, group: SymbolGroup, slots: Ints) -> None:
        """Has a finding reported again, or ended, if the symbol's episodes no longer agree with it."""
        slots = slots[self.have_peers(group, slots)]
        if detector := self._detectors.get(group):
            rows, reported = self._rows[group].rows[slots], self.feeds.rows["reported"]
            is_open = detector.states.rows["level"][slots] != QUIET
            reported[rows] = np.where(is_open, np.maximum(reported[rows], STALLED), NO_FINDING)

    @property
    def is_in_use(self) -> bool:
        return bool(self._detectors and len(self.feeds.rows))

    def have_peers(self, group: SymbolGroup, slots: Ints) -> Any:
        return (self._rows[group].rows[slots] != 0) & self.is_in_use

    def stages_for(self, group: SymbolGroup, slot: int) -> Sequence[Stage]:
        """Gives the stages for a symbol's ticks, when they come one at a time."""
        return self._stages if self.have_peers(group, np.array(slot)) else STAGES

    def bind(self, work: Work, room: Records) -> list[list[Call]]:
        self._connect()
        return [[Call(partial(take_ticks, self.feeds.rows, self._rows[work.group].rows, work.seen))]]

    def settle(self, work: Work, step: int, results: list[int]) -> None:
        self._report(self._rows[work.group].rows[work.seen["symbol"][0]], work, 0)

    def run(self, work: Work) -> None:
        self._compare([work])

    def process(self, batches: Mapping[SymbolGroup, Records], now: int, outcome: Outcome) -> None:
        """Does what each group's `process` would, for ticks of symbols that have peers."""
        parts = {group: ticks["cause"] // _PART for group, ticks in batches.items()}
        numbers = sorted({number for own in parts.values() for number in range(own.min(), own.max() + 1)})
        begun = (
            [Work(group, own[parts[group] == number], now, outcome).through(ON_TICKS) for group, own in batches.items()]
            for number in numbers
        )
        try:
            with closing(read_ahead(begun) if len(numbers) > 1 else begun) as ready:
                for works in ready:
                    self._compare([work.through(ON_RETURNS[:-1]) for work in works])
                    for work in works:
                        work.through(ON_RETURNS[-1:])
        except BaseException as error:
            for group, ticks in batches.items():
                group.abandon(ticks, error)
                self.resume(group, np.unique(ticks["symbol"]))
            if not isinstance(error, Exception):  # any other would come back from the journal at every start
                raise
        for group in batches:
            group.report_drops()

    def _compare(self, works: Sequence[Work]) -> None:
        """Takes the works' ticks in their order of arrival, and adds to their outputs what the peers say."""
        self._connect()
        starts = np.cumsum([0, *(len(work.seen) for work in works)])
        ticks = np.concatenate([work.seen for work in works], dtype=SEEN_TICK)
        ticks["symbol"] = np.concatenate([self._rows[work.group].rows[work.seen["symbol"]] for work in works])
        order = np.argsort(ticks["cause"], kind="stable")
        ticks, causes, rows, done = ticks.take(order), ticks["cause"][order], np.arange(len(self.feeds.rows)), 0
        questions = sorted((each for work in works for each in self._questions(work)), key=itemgetter(0))
        for cause, ask in [*questions, (2**62, lambda: None)]:
            end = int(np.searchsorted(causes, cause, "right"))
            while taken := take_ticks(self.feeds.rows, rows, ticks[done:end]):
                done += taken
                number = int(np.searchsorted(starts, order[done - 1], "right")) - 1
                self._report(ticks["symbol"][done - 1], works[number], int(order[done - 1] - starts[number]))
            done = end
            ask()

    def _report(self, row: int, work: Work, at: int) -> None:
        """Signals the change of a feed's finding at one of the work's ticks, if its group watches for that."""
        feed, signals = self.feeds.rows[row], []
        if feed["reported"] != NO_FINDING:
            signals.append(Signal(at, QUIET, ending_of(feed)))
        if feed["finding"] != NO_FINDING:
            signals.append(Signal(at, FIRING, finding_of(feed, self._names)))
        feed["reported"], feed["has_lasted"] = feed["finding"], 0
        if detector := self._detectors.get(work.group):
            work.outputs[detector] = DetectorOutput([*work.outputs.get(detector, NOTHING_SEEN).signals, *signals])
            detector.states.rows["level"][work.seen["symbol"][at]] = signals[-1].level

    def _questions(self, work: Work) -> Iterator[tuple[int, Callable[[], None]]]:
        """Yields the cause of each signal that peers may bear witness to, and a call that asks them."""
        for detector, output in work.outputs.items():
            for place, signal in enumerate(output.signals if detector.name in WITNESSES else ()):
                if signal.level >= FIRING:
                    item = (work.seen if detector.reads == "ticks" else work.returns)[signal.row]
                    yield int(item["cause"]), partial(self._ask, work, detector, output.signals, place, item)

    def _ask(self, work: Work, detector: Detector, signals: Any, place: int, item: Any) -> None:
        """Marks a signal that would page, if most of the feed's sound and linked peers show the same."""
        signal, now = signals[place], int(item["time"])
        feed = self.feeds.rows[self._rows[work.group].rows[item["symbol"]]]
        if detector.reads != "ticks" and signal.level != CONFIRMED:
            if feed["price"] and work.inputs:
                feed["shift"], feed["shifted_at"] = detector.explain(signal, work.inputs).kind.encode(), now
            return
        linked = [(self.feeds.rows[pair["peer"]], pair) for pair in feed["pairs"] if pair["is_linked"]]
        sound = [(peer, pair) for peer, pair in linked if peer["count"] and peer["finding"] == NO_FINDING]
        showing = [pair["peer"] for peer, pair in sound if WITNESSES[detector.name](feed, peer, pair, now)]
        if showing and 2 * len(showing) >= len(sound):
            signals[place] = signal._replace(shown_by=self._names[showing[0]])

"""The one way in which state comes back: the last good checkpoint, and then the log.

A log is a feed's journal or a Kafka partition. It has the messages, the gaps and the clock, and each `Change` at its
place among them. A change is made by the same code when it first happens and when it is read again, so a start, a
recovery, a takeover and a reload cannot differ. The caller walks its log, and calls `catch_up` before the messages at
each `next_change`. Where earlier runs left off, it calls `adopt`.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from monitor.config import Config
from monitor.core.errors import ConfigError, EffmonError
from monitor.core.events import Event
from monitor.engine import Engine
from monitor.engine.plan import GroupPlan
from monitor.report.status import Status
from monitor.runtime.engines import Saving
from monitor.runtime.memory import spare_memory
from monitor.runtime.preparation import prepare
from monitor.runtime.settings import ReloadRefusedError, Settings, changes_the_engine, deciding_events, with_earlier
from monitor.series import definition
from monitor.store.changes import Change
from monitor.ticks import Ticks

T = TypeVar("T")
log = logging.getLogger(__name__)

_ROOM_TO_GROW = 1.5  # tables grow by copying, and are given some spare rows


class LoggedEngine:
    """An engine that goes on from the checkpoint `saved`, which covers the log before `position`.

    `changes` are those that the log has, and `append` adds new ones to it. `current` are the daemon's own settings.
    """

    def __init__(
        self,
        status: Status,
        saved: Mapping[str, Any],
        position: int,
        changes: Iterable[Change],
        append: Callable[[list[Change]], None],
        current: Settings,
    ) -> None:
        self._status, self._append, self._current = status, append, current
        self.ticks: int = saved.get("ticks", 0)
        self._number: int = saved.get("change", 0)
        self._had_history: set[str] = set(saved.get("had_history", ()))
        due = (change for change in changes if (change.position, change.number) > (position, self._number))
        self._due = deque(sorted(due, key=lambda change: (change.position, change.number)))
        self.has_log = bool(self._number or self._due)  # formats 1 and 2 kept no changes
        # The saved symbols are not read until they are needed, so a change of settings need not hold them twice.
        self._blocks = saved.get("engine", ())
        self._engine: Engine | None = None
        logged = [change.settings for change in self._due if change.settings]
        self._settings: bytes = saved.get("settings") or (logged[0] if logged else deciding_events(current.config))
        self._has_logged_settings = bool(logged) or "change" in saved
        self.config = self._config_of(self._settings)
        self._saving: Saving[Any] | None = None

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            self._engine = self.make_successor(self._prepared(self.config))
        return self._engine

    @property
    def next_change(self) -> float:
        return self._due[0].position if self._due else math.inf

    def catch_up(self, position: float) -> list[Event]:
        """Make the log's changes up to here."""
        events = []
        while self._due and self.next_change <= position:
            events += self._apply(self._due.popleft())
        return events

    def _apply(self, change: Change) -> list[Event]:
        self._number = max(self._number, change.number)
        if change.settings and change.settings != self._settings:
            settings = self._prepared(self._config_of(change.settings))
            self._engine, self._settings, self.config = self.make_successor(settings), change.settings, settings.config
        if change.symbol:
            self._had_history.add(change.symbol)
        if change.past is not None:
            self.engine.warm(change.symbol, change.past, change.clock)
        return self.forget(change.forgotten) if change.forgotten else []

    def _record(self, position: int, changes: Sequence[dict[str, Any]]) -> list[Event]:
        numbered = [Change(position, self._number + i, **fields) for i, fields in enumerate(changes, 1)]
        if numbered:
            self._append(numbered)
        return [event for change in numbered for event in self._apply(change)]

    def _config_of(self, settings: bytes) -> Config:
        try:
            return with_earlier(self._current.config, settings)
        except ConfigError as error:
            return self._fall_back(error).config

    def _prepared(self, config: Config) -> Settings:
        if deciding_events(config) == deciding_events(self._current.config):
            return self._current
        try:
            return Settings(config, prepare(config, announce=False))
        except EffmonError as error:
            return self._fall_back(error)

    def _fall_back(self, error: EffmonError) -> Settings:
        log.warning("earlier ticks are judged again under the new configuration, since the old one fails: %s", error)
        return self._current

    def make_successor(self, settings: Settings) -> Engine:
        """A new engine with the symbols of this one, which is left as it is."""
        engine = self._status.new_engine(settings.plan)
        try:
            engine.restore(self._engine.snapshot() if self._engine else self._blocks)
        except MemoryError as error:
            raise ConfigError(f"there is too little memory for these windows: {error}") from None
        return engine

    def adopt(self, settings: Settings, position: int, successor: Engine | None = None) -> None:
        """Go on under these settings from here. Raises ConfigError, with the log unchanged, if memory runs out."""
        self._current = settings
        if successor is None and changes_the_engine(self.config, settings.config):
            successor = self.make_successor(settings)
        deciding = deciding_events(settings.config)
        if deciding != self._settings or not self._has_logged_settings:
            self._append([Change(position, self._number + 1, deciding)])
            self._number, self._has_logged_settings = self._number + 1, True
        self._engine, self._settings, self.config = successor or self._engine, deciding, settings.config

    def take_history(self, position: int, names: Iterable[str]) -> None:
        """Warm those of these symbols that have a history, unless they have ever ticked since it was first seen."""
        history, engine, changes = self._current.history, self.engine, list[dict[str, Any]]()
        room = engine.room
        for name in filter(history.__contains__, names):
            if name in engine.warmed:
                wanted = engine.warmed[name].past.tobytes() != history[name].tobytes()
            elif name in self._had_history:
                wanted = False
            elif name in engine.symbols:
                wanted = False
                changes.append({"symbol": name})
            elif not (wanted := (room := room - 1) >= 0):
                self._status.losses.notice("history", f"max_symbols leaves no room for the history of {name}")
            if wanted:
                changes.append({"symbol": name, "past": history[name], "clock": time.time_ns()})
        self._record(position, changes)

    def process(self, ticks: Ticks, received: int) -> list[Event]:
        events = []
        for part in self._saving.paced(ticks) if self._saving else [ticks]:
            outcome = self.engine.run(part, received)
            self._status.record(self.ticks, part, outcome.alerts)
            self.ticks += len(part.rows)
            events += outcome.events()
        return events

    def forget(self, names: Sequence[str]) -> list[Event]:
        outcome = self.engine.forget(names)
        if names:
            others = f" and {len(names) - 1:,} more" * (len(names) > 1)
            self._status.losses.reset("forgotten", f"forgot {names[0]}{others}, silent for forget_after", len(names))
            self._status.record(self.ticks, None, outcome.alerts)
        return outcome.events()

    def forget_silent_symbols(self, position: int) -> list[Event]:
        """For a log that has no clock of its own, and so records what the time did."""
        names = self.engine.silent_at(time.time_ns())
        return self._record(position, [{"forgotten": names}] if names else [])

    def save(self, rest: dict[str, Any], store: Callable[[Iterator[bytes]], T]) -> Saving[T]:
        """Begin a checkpoint, which holds `rest` too."""

        def with_evidence(pieces: Iterator[bytes]) -> T:
            self._status.evidence.save()
            return store(pieces)

        own = {"settings": self._settings, "change": self._number, "had_history": sorted(self._had_history)}
        saving = self._saving = Saving(self.engine, rest | own | {"ticks": self.ticks}, with_evidence)
        return saving


def reload(status: Status, positions: Mapping[LoggedEngine, int], settings: Settings) -> None:
    """Every engine goes on under the new settings from its position. Or none does: see ReloadRefusedError."""
    changing = [logged for logged in positions if changes_the_engine(logged.config, settings.config)]
    _check_reload(status, [logged.engine for logged in changing], settings)
    status.log_notices()
    totals = status.losses.totals()
    try:
        successors = {logged: logged.make_successor(settings) for logged in changing}
    except ConfigError as error:
        status.losses.restore(totals)
        raise ReloadRefusedError(str(error)) from None
    for logged, position in positions.items():
        logged.adopt(settings, position, successors.get(logged))


def _check_reload(status: Status, engines: list[Engine], settings: Settings) -> None:
    plan, counts = settings.plan, np.zeros(len(settings.plan.groups))
    for engine in engines:
        for group in engine.groups:
            for name in filter(None, group.names):
                counts[number := plan.group_of(name)] += 1
                if settings.looks_cut_short and _discards(group.plan, plan.groups[number]):
                    raise ReloadRefusedError(
                        f"the file looks half-written, and would discard returns of {name}; if it is whole, restart"
                    )
    need = _ROOM_TO_GROW * counts @ [group.bytes_per_symbol for group in status.new_engine(plan).groups]
    if need > (spare := spare_memory()):
        raise ReloadRefusedError(
            f"{counts.sum():,.0f} symbols would need {need / 1e6:,.0f} MB of memory, and {spare / 1e6:,.0f} MB is free"
        )


def _discards(old: GroupPlan, new: GroupPlan) -> bool:
    return definition(old.settings.series) != definition(new.settings.series) or new.history_length < old.history_length

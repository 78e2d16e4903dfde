"""The runner: one engine that follows one log, which is the journal or a Kafka partition.

State is the last good checkpoint plus the log. A change is made by the same code when it first happens and when it is
read again, so a start, a recovery, a takeover and a reload cannot differ.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import wait
from typing import Any, Protocol

from monitor import __version__
from monitor.config import Config
from monitor.core.errors import ConfigError, EffmonError
from monitor.core.events import Alert, EpisodeEvent
from monitor.detectors.findings import Ending
from monitor.detectors.wording import resolved_alert
from monitor.engine import Engine
from monitor.engine.charts import ChartSettings
from monitor.engine.outcome import CausedEvent, Outcome
from monitor.report.status import Status
from monitor.runtime.intake import Intake
from monitor.runtime.outputs import STORAGE_ERRORS, Outputs
from monitor.runtime.saving import Saving
from monitor.runtime.settings import Settings, changes_the_engine, check_whole, deciding_events, prepare, with_earlier
from monitor.sources.feed import Gap
from monitor.store.records import Change, MessageBatch, Unsent
from monitor.ticks import Ticks
from monitor.ticks.times import NO_TIME, SECOND, to_nanoseconds

log = logging.getLogger(__name__)

_STEP_TICKS = 2000  # the first ticks of a burst do not wait for the last to be evaluated
_CLOCK_STEP = SECOND // 10
_RETRY_SECONDS = 5.0
_LOST = Ending("lost", "effmon was upgraded after a kill, or lost some of its state, and no longer has this episode")


class Log(Protocol):
    name: str  # empty for the journal
    written: int  # the events of all messages before this position are out
    written_change: int  # and those of the changes up to this number

    def record(self, changes: list[Change]) -> None:
        """Adds changes to the log."""

    def mark(self, position: int, change: int, unsent: list[Unsent]) -> None:
        """Notes how far the events are out, and the alerts among the latest that a broker is to have."""

    def own_state(self) -> dict[str, Any]:
        """Gives what the log wants in a checkpoint."""

    def store(self, position: int, pieces: Iterator[bytes]) -> None:
        """Stores a checkpoint of everything before `position`. It is called on another thread."""

    def trim(self) -> None:
        """Deletes what the checkpoint that has just been stored makes needless."""


class Runner:
    """Goes on from the checkpoint `saved`, which covers the log before `position`.

    The caller hands it the log's batches, none reaching across `next_stop`. It recomputes in silence as far as events
    were written, under the settings of the time. Where earlier runs left off, the caller tells it to `take_over`.
    """

    def __init__(
        self,
        own_log: Log,
        status: Status,
        outputs: Outputs,
        current: Settings,
        saved: Mapping[str, Any],
        position: int,
        changes: Iterable[Change],
    ) -> None:
        self._log, self._status, self._outputs, self._current = own_log, status, outputs, current
        self.position = self._evaluated = position
        self.is_live = False
        self.ticks: int = saved.get("ticks", 0)
        self._clock: int = saved.get("clock", 0)
        self._number: int = saved.get("change", 0)
        self._outline: Sequence[Any] = saved.get("outline", ())
        self._had_history: set[str] = set(saved.get("had_history", ()))
        due = (change for change in changes if (change.position, change.number) > (position, self._number))
        self._due = deque(sorted(due, key=lambda change: (change.position, change.number)))
        self._logs_history = bool(self._number or self._due)  # formats 1 and 2 did not
        # Another release's detectors may have found other episodes since its checkpoint than these will.
        first = next((change.version for change in self._due if change.settings), "")
        self._is_upgrade = (
            saved.get("version", "" if "engine" in saved else first) != __version__ and own_log.written > position
        )
        self._is_exact, self._unannounced = not self._is_upgrade, list[EpisodeEvent]()

        # The saved symbols are not read until they are needed, so a change of settings need not hold them twice.
        self._blocks = saved.get("engine", ())
        self._engine: Engine | None = None
        logged = [change.settings for change in self._due if change.settings]
        self._settings: bytes = saved.get("settings") or (logged[0] if logged else deciding_events(current.config))
        self._has_logged_settings = bool(logged) or "change" in saved
        self.config = self._config_of(self._settings)
        self._intake = Intake(status, saved)

        self.saving: Saving[None] | None = None
        self.wants_checkpoint = False
        self._saved, self._retry_at = (position, self._number), 0.0

    @property
    def engine(self) -> Engine:
        if self._engine is None:
            self._engine = self.make_successor(self._prepared(self.config))
        return self._engine

    @property
    def next_stop(self) -> float:
        """The next position at which there is a change, or from which events are new."""
        written = self._log.written if self.position < self._log.written else math.inf
        return min(self._due[0].position if self._due else math.inf, written)

    @property
    def is_waiting(self) -> bool:
        return self._evaluated < self.position

    def take(self, batch: MessageBatch, end: int) -> int:
        """Decodes the batch that reaches from `position` to `end`, and gives the number of its ticks."""
        # The engine's clock moves by the log alone, so that recovery sees the same one however it joins batches.
        if abs(batch.received - self._clock) >= _CLOCK_STEP or batch.skipped:
            self.step()
            self._clock = batch.received
        if batch.skipped:
            self.engine.skip(batch.skipped)
        if batch.gap:
            self.note_gap(batch.gap, batch.source)
        if batch.forgets and (silent := self.engine.silent_at(self._clock)):
            self._write([self._recorded(self.engine.forget(silent))], end <= self._log.written)
        count, self.position = self._intake.add(self.config, batch), end
        if len(self._intake) >= _STEP_TICKS or end == self._log.written:
            self.step()
        return count

    def note_gap(self, gap: Gap, source: str = "") -> None:
        """Counts a gap in one source or all. No return spans one that `interrupts`, and a lost log ends episodes."""
        self.step()
        self._intake.note(gap, source)
        if gap.interrupts:
            self.engine.interrupt(source and f"{source}:")
        if gap.reason == "journal":
            self._is_exact = False
            self._square_episodes()

    def step(self) -> None:
        """Evaluates the ticks that have been decoded."""
        if not self.is_waiting:
            return
        ticks, outcomes = self._intake.take(), []
        if ticks.symbols and not self._status.ticks:
            log.info("the first tick has come, of %s", ticks.symbols[0])
        if self.is_live or not self._logs_history:
            self.take_history(ticks.symbols)
        for part in self.saving.paced(ticks) if self.saving else [ticks]:
            outcomes.append(self._recorded(self.engine.run(part, self._clock), part))
            self.ticks += len(part.rows)
        self._write(outcomes, self.position <= self._log.written)
        self._evaluated = self.position
        self._status.ticks += len(ticks.rows)

    def _recorded(self, outcome: Outcome, ticks: Ticks | None = None) -> Outcome:
        self._status.recorder.add(self.ticks, ticks, outcome, self._log.name)
        return outcome

    def _write(self, outcomes: list[Outcome], is_written: bool, *, by_symbol: bool = False) -> None:
        if is_written:
            self._unannounced += [each.event for own in outcomes for each in own.episode_events if self._is_upgrade]
        elif events := [event for outcome in outcomes for event in outcome.events()]:
            if by_symbol:  # the clock meets symbols in the order of their slots, which a checkpoint does not keep
                events.sort(key=lambda event: event.symbol)
            if self._outputs.rotate():
                self._log.mark(self._log.written, self._log.written_change, [])
            self._log.mark(self.position, self._number, self._outputs.write(events))

    def catch_up(self, position: int) -> None:
        """Moves on to `position`, with the log's changes up to there."""
        self.step()
        self.position = self._evaluated = max(self.position, position)
        while self._due and self._due[0].position <= position:
            change = self._due.popleft()
            self._apply(change, change.position < self._log.written or change.number <= self._log.written_change)

    def _apply(self, change: Change, is_written: bool) -> None:
        self._number = max(self._number, change.number)
        if change.settings:
            self._outline = change.outline
        if change.settings not in (b"", self._settings):
            settings = self._prepared(self._config_of(change.settings))
            self._engine, self._settings, self.config = self.make_successor(settings), change.settings, settings.config
        if change.symbol:
            self._had_history.add(change.symbol)
        if change.past is not None:
            self.engine.warm(change.symbol, change.past, change.clock)
        elif change.skipped:
            self.engine.skip(change.skipped)
        elif change.clock or change.forgotten:
            outcomes = [self.engine.advance(change.clock)] if change.clock else []
            outcomes.append(self.engine.forget(change.forgotten))
            self._write(list(map(self._recorded, outcomes)), is_written, by_symbol=True)

    def _record(self, *changes: dict[str, Any]) -> None:
        if numbered := [Change(self._evaluated, self._number + i, **fields) for i, fields in enumerate(changes, 1)]:
            self._log.record(numbered)
        for change in numbered:
            self._apply(change, is_written=False)

    def tell_time(self, now: int) -> None:
        """Lets out what is due, such as a silence. Call it only when the log has been read to its end."""
        self.step()
        if self.engine.is_due(now):
            self._record({"clock": now, "forgotten": self.engine.silent_at(now)})

    def skip(self, length: int) -> None:
        self.step()
        self._record({"skipped": length})

    def take_history(self, names: Iterable[str]) -> None:
        """Warms those of these symbols that have a history, unless they have ever ticked since it was first seen."""
        history, changes, added = self._current.history, list[dict[str, Any]](), 0
        for name in filter(history.__contains__, names):
            if name in self.engine.warmed:
                wanted = self.engine.warmed[name].past.tobytes() != history[name].tobytes()
            elif name in self._had_history:
                wanted = False
            elif name in self.engine.symbols:
                wanted = False
                changes.append({"symbol": name})
            elif not (wanted := (added := added + 1) <= self.engine.room):
                self._status.losses.notice("history", f"max_symbols leaves no room for the history of {name}")
            if wanted:
                changes.append({"symbol": name, "past": history[name], "clock": time.time_ns()})
        self._record(*changes)

    def take_over(self, settings: Settings) -> None:
        """Goes live under the daemon's own settings. Raises ConfigError if they cannot be taken up."""
        self.check(settings)
        self.adopt(settings)
        self.is_live = True
        self._square_episodes()

    def check(self, settings: Settings) -> None:
        """Raises ConfigError if these settings seem to come from a file that was cut short, and would do harm."""
        check_whole(settings, self._outline, self.config, lambda: self.engine)

    def adopt(self, settings: Settings, successor: Engine | None = None) -> None:
        """Goes on under these settings from here. Raises ConfigError, with the log unchanged, if memory runs out."""
        self._current = settings
        if successor is None and changes_the_engine(self.config, settings.config):
            successor = self.make_successor(settings)
        deciding, outline = deciding_events(settings.config), list(settings.outline)
        if (deciding, outline) != (self._settings, list(self._outline)) or not self._has_logged_settings:
            self._log.record([Change(self.position, self._number + 1, deciding, outline=outline, version=__version__)])
            self._number, self._has_logged_settings = self._number + 1, True
        self._engine, self._settings, self._outline = successor or self._engine, deciding, outline
        self.config = settings.config

    def make_successor(self, settings: Settings) -> Engine:
        """Makes a new engine with the symbols of this one, which is left as it is."""
        engine = Engine(settings.plan, self._status.losses, charts=ChartSettings(), live=True)
        try:
            engine.restore(self._engine.snapshot() if self._engine else self._blocks)
        except MemoryError as error:
            raise ConfigError(f"there is too little memory for these windows: {error}") from None
        return engine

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
        self._is_exact = False
        return self._current

    def _square_episodes(self) -> None:
        """Makes the events file agree with the engine's open episodes, after a recovery that could not be exact."""
        if self._is_exact or not self.is_live:
            return
        said, groups = self._outputs.events.episode_events(), self.engine.groups
        still_open = {
            each.alert.episode for group in groups for own in group.episodes.open.values() for each in own.values()
        }
        firing = {each.episode: each for each in said.values() if type(each) is Alert and each.state == "firing"}
        unended = {episode: alert for episode, alert in firing.items() if f"{episode}-resolved" not in said}
        known = still_open | unended.keys() if said else set()  # an empty file does not show what was announced
        owed = {event.id: event for event in self._unannounced if event.episode in known and event.id not in said}
        for episode, alert in unended.items():
            if episode not in still_open and (alert.symbol in self.engine.symbols or not self._log.name):
                at = to_nanoseconds(alert.time) if alert.time else NO_TIME
                owed.setdefault(f"{episode}-resolved", resolved_alert(alert, _LOST, alert.index, at, None))
        outcome, self._unannounced, self._is_upgrade, self._is_exact = Outcome(), [], False, True
        outcome.episode_events += [CausedEvent(0, 0, NO_TIME, event) for event in owed.values()]
        self._write([self._recorded(outcome)], is_written=False)

    @property
    def is_unsaved(self) -> bool:
        return self.wants_checkpoint or (self.position > 0 and (self.position, self._number) != self._saved)

    @property
    def can_save(self) -> bool:
        return not self.saving and time.monotonic() >= self._retry_at

    def save(self) -> None:
        """Begins a checkpoint, which is written while ticks go on."""
        self.step()
        position, recorder = self.position, self._status.recorder

        def store(pieces: Iterator[bytes]) -> None:
            recorder.save()  # the checkpoint is what stops these episodes from being made again
            self._log.store(position, pieces)

        own = {"version": __version__, "ticks": self.ticks, "clock": self._clock, "change": self._number}
        own |= {"settings": self._settings, "outline": self._outline, "had_history": sorted(self._had_history)}
        self.saving = Saving(self.engine, own | self._intake.save() | self._log.own_state(), store)
        self._saved, self.wants_checkpoint = (position, self._number), False

    def collect(self, patience: float | None = 0) -> None:
        """Acts on the outcome of the checkpoint that is being written, if it ends within `patience` seconds."""
        if not self.saving or wait([self.saving.outcome], patience).not_done:
            return
        outcome, self.saving, health = self.saving.outcome, None, self._status.health
        try:
            outcome.result()
            self._log.trim()
        except STORAGE_ERRORS as error:
            log.error("cannot write a checkpoint of %s (%s); trying again", self._log.name or "the state", error)
            health.failing.add(self._log.name)
            self.wants_checkpoint, self._retry_at = True, time.monotonic() + _RETRY_SECONDS
            self._outputs.let_go()
        else:
            health.failing.discard(self._log.name)
            health.checkpointed = time.time()

"""The durable path of a feed's message: journal, engine, events file, checkpoint.

Until the first settings are calibrated, messages only go into the journal. Then the engine resumes, and follows it.
"""

import logging
import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

from monitor.config import Config
from monitor.core.events import Event
from monitor.report.status import Status, log_alerts
from monitor.runtime.feed.checkpointer import Checkpointer
from monitor.runtime.feed.intake import Intake
from monitor.runtime.outbox import Outbox, as_unsent
from monitor.runtime.resume import LoggedEngine, reload
from monitor.runtime.settings import Settings
from monitor.runtime.storage import until_stored
from monitor.sources.feed import Gap, Message
from monitor.sources.mqtt.repeats import Repeats
from monitor.store import checkpoint_files
from monitor.store.changes import Change
from monitor.store.events_file import EventsFile
from monitor.store.journal import Entry, Journal, JournalBatch, Unsent, Written
from monitor.ticks import TICK
from monitor.ticks.times import SECOND

T = TypeVar("T")
log = logging.getLogger(__name__)

FULL_JOURNAL_BYTES = 256 << 20
_BATCH_MESSAGES = 1000
_STEP_TICKS = 2000  # the first ticks of a burst do not wait for the last to be evaluated
_ROW_BYTES = 64
_CLOCK_STEP = SECOND // 10


class Pipeline:
    """Used by one thread at a time, except for `outbox` and `stopping`.

    `reclaim` is called when the state directory has been found again, before the state is written there anew.
    """

    def __init__(self, config: Config, status: Status, reclaim: Callable[[], None] = lambda: None) -> None:
        self.stopping = threading.Event()
        self.processed = 0
        self._config, self._status, self._health, self._reclaim = config, status, status.health, reclaim
        self._health.recovering = True
        self._directory = Path(config.state.dir)
        self._events = EventsFile(config.output)
        self._journal = Journal(self._directory / "journal.db", config.state.fsync)
        self._checkpointer = Checkpointer(config.state, self._journal, self._events, self._health)
        self._intake = Intake(config, status.losses)
        self._logged: LoggedEngine | None = None
        # The last batch that has been journalled, decoded and evaluated, and the last whose events are written.
        self._journalled = self._decoded = self._evaluated = self._written = 0
        self._unjudged = self._clock = 0
        self._in_journal = deque(self._journal.unsent())
        self.outbox = Outbox(self._health)
        self.outbox.add(self._in_journal)
        self.outbox.topic = config.output.topic

        last, covered = self._journal.last_batch(), checkpoint_files.latest_batch(self._directory)
        self._journalled = max(last, covered)
        self._is_lacking = self._journal.was_damaged or last < covered or (covered == 0 and self._journal.is_new)
        self.resumed = self._journalled > 0 or self._journal.was_damaged  # an earlier run took in messages
        self.has_state = self.resumed or covered == 0 or not self._journal.is_new

    def begin(self) -> None:
        """Note in the journal where this run takes over. It may have to wait for the disk."""
        self._unjudged = self._store(partial(self._journal.first_unjudged, self._journalled + 1), "the journal")
        if self._is_lacking:
            self._report_loss("the journal was damaged, or has gone")

    def _report_loss(self, cause: str) -> None:
        log.error("ticks may have been lost: %s", cause)
        self.accept([], Gap("journal", cause))

    @property
    def has_room(self) -> bool:
        return self._checkpointer.journal_bytes < FULL_JOURNAL_BYTES

    @property
    def waiting(self) -> bool:
        """Whether the engine has work to do. Before there is one, the journal is as far as a tick can get."""
        return self._evaluated < self._decoded

    def accept(
        self, messages: Sequence[Message], gap: Gap | None = None, stored: Callable[[], object] = lambda: None
    ) -> None:
        """When this calls `stored`, the messages can be acknowledged."""
        self.keep_directory()
        received, entries = time.time_ns(), list[Entry]()
        for first in range(0, len(messages) or 1, _BATCH_MESSAGES):
            batch = JournalBatch(received, messages[first : first + _BATCH_MESSAGES], None if first else gap)
            entries.append(self._store(partial(self._journal.append, self._journalled + 1, batch), "the journal"))
            self._journalled += 1
        stored()
        for entry in entries:
            if self._logged:
                self._decode(self._logged, entry)
            else:
                self._checkpointer.journal_bytes += entry.size + _ROW_BYTES
                self.processed += 1

    def adopt(self, settings: Settings) -> None:
        """Resume, or after a reload go on under new settings. Raises ReloadRefusedError."""
        if logged := self._logged:
            self.evaluate()
            reload(self._status, {logged: self._decoded + 1}, settings)
            logged.take_history(self._decoded + 1, settings.history)
            self._checkpointer.hasten()
        else:
            logged = self._resume(settings)
        self._config, self.outbox.topic = settings.config, settings.config.output.topic
        self._intake.configure(settings.config)
        self._events.configure(settings.config.output)
        self._checkpointer.configure(settings.config.state)
        self._status.engines, self._health.recovering, self._health.calibrated = (logged.engine,), False, True

    def _resume(self, settings: Settings) -> LoggedEngine:
        batch, saved = checkpoint_files.load_latest(self._directory)
        changes, whole = self._journal.changes(batch)
        saved = {"settings": self._journal.settings_of_format_2()} | saved
        logged = self._logged = LoggedEngine(self._status, saved, batch + 1, changes, self._append, settings)
        self._restore_totals(saved)
        written = self._journal.written()
        self._decoded = self._evaluated = batch
        self._written, self._checkpointer.journal_bytes = max(written.batch, batch), 0
        self._events.resume(written.file, written.size)
        self._mark(self._written)
        if not logged.has_log and written.batch > batch:
            log.warning("an earlier release was killed: episodes since its checkpoint may recur or stay unresolved")
        if not logged.has_log and settings.history:
            logged.take_history(batch + 1, settings.history)

        self._replay(logged, self._unjudged)
        logged.catch_up(math.inf)
        whole &= self._events.caught_up()
        self._mark(self._written)
        position = max(self._unjudged, batch + 1)
        logged.adopt(settings, position)
        logged.take_history(position, settings.history)
        self._store(self._journal.judge_all, "the journal")
        self._replay(logged, self._journalled + 1)

        if not whole or self._decoded < self._journalled:
            self._report_loss("the journal lacks some of what the last run wrote")
        if self._in_journal and not self.outbox.topic:
            log.warning("%d alerts were never published, and [output] topic is now unset", len(self._in_journal))
        if "engine" in saved:
            log.info("restored %d symbols from %s", len(logged.engine.symbols), self._directory)
        else:
            self._checkpointer.hasten()  # without any, the loss of the journal could not be told from a first start
        log.info("calibrated")
        self.evaluate()
        return logged

    def _replay(self, logged: LoggedEngine, end: int) -> None:
        """The batches before `end`, with the changes among them."""
        self._intake.configure(logged.config)
        for entry in self._journal.between(self._decoded, end):
            if self._decoded <= self._written < entry.number:  # a step's events are all new, or none is
                self._step(logged)
            if logged.next_change <= entry.number:
                self._step(logged)
                logged.catch_up(entry.number)
                self._intake.configure(logged.config)
            self._decode(logged, entry)
        self._step(logged)

    def _append(self, changes: list[Change]) -> None:
        self._store(partial(self._journal.record, changes), "the journal")
        self._checkpointer.journal_bytes += _ROW_BYTES

    def _decode(self, logged: LoggedEngine, entry: Entry) -> None:
        gap = entry.batch.gap
        if entry.number != self._decoded + 1 and not (gap and gap.reason == "journal"):
            log.error(
                "no checkpoint covers batches %d to %d, which the journal lacks; their ticks are lost",
                *(self._decoded + 1, entry.number - 1),
            )
            self._note(logged, Gap("journal", ""))
        if gap:
            self._note(logged, gap)
        # The engine's clock moves by the journal alone, so that recovery sees the same one however it joins batches.
        if abs(entry.batch.received - self._clock) >= _CLOCK_STEP:
            self._step(logged)
            self._clock = entry.batch.received
        before = len(self._intake)
        self._intake.add(entry.batch.messages, entry.batch.received)
        self._decoded, ticks = entry.number, len(self._intake)
        self._checkpointer.journal_bytes += max(entry.size, (ticks - before) * TICK.itemsize) + _ROW_BYTES
        if ticks >= _STEP_TICKS:
            self._step(logged)

    def _note(self, logged: LoggedEngine, gap: Gap) -> None:
        self._step(logged)
        self._health.gaps[gap.reason] += 1
        if gap.interrupts:
            logged.engine.interrupt()
        if gap.reason == "session_lost":  # packet ids start again
            self._intake.repeats = Repeats()

    def _step(self, logged: LoggedEngine) -> None:
        """Evaluate what has been decoded."""
        if not self.waiting:
            return
        ticks = self._intake.take()
        if ticks.symbols and not logged.ticks:
            log.info("the first tick has come, of %s", ticks.symbols[0])
        events = logged.forget(logged.engine.silent_at(self._clock)) + logged.process(ticks, self._clock)
        if events and self._decoded > self._written:
            self._emit(self._decoded, events)
        self._evaluated, self._status.ticks = self._decoded, logged.ticks
        self.processed += 1

    def evaluate(self) -> None:
        if self._logged:
            self._step(self._logged)
        if len(self._in_journal) > self._health.alerts_unsent and self.outbox.topic:
            self._forget_sent_alerts()
        self._status.log_notices()

    def forget_silent_symbols(self) -> None:
        """The engine's clock moves only with batches, so an idle feed needs an empty one."""
        if self._logged and self.has_room and self._logged.engine.silent_at(time.time_ns()):
            self.accept([])

    def _forget_sent_alerts(self) -> None:
        sent = {alert.id for alert in self._in_journal if alert.id not in self.outbox}
        self._store(lambda: self._journal.sent(sent), "the journal")
        self._in_journal = deque(alert for alert in self._in_journal if alert.id not in sent)

    def _emit(self, batch: int, events: list[Event]) -> None:
        if self._store(self._events.rotate_if_due, "the events file"):
            self._mark(self._written)
        self._events.add(events)
        self._store(lambda: self._events.flush(durably=self._config.state.fsync), "the events file")
        alerts = log_alerts(events)
        unsent = as_unsent(alerts) if self.outbox.topic else []
        self._mark(batch, unsent)
        if unsent:
            self._in_journal += unsent
            self.outbox.add(unsent)

    def _mark(self, batch: int, unsent: Sequence[Unsent] = ()) -> None:
        self._written = batch
        self._store(
            lambda: self._journal.mark(Written(batch, self._events.identity, self._events.size), unsent), "the journal"
        )

    def _store(self, action: Callable[[], T], what: str) -> T:
        return until_stored(action, what, self._status, self.stopping, self._events.follow)

    def keep_directory(self) -> None:
        """If the state has been deleted, wait for its directory, and write it again from memory."""
        if self._journal.is_in_place:
            return
        self._checkpointer.collect(wait=True)
        looks = count()

        def move_back() -> None:
            # Not at the first look, when it may be half deleted. Nor is it made unasked: its disk may be unmounted.
            if not next(looks) or not (self._directory.is_dir() or self.stopping.is_set()):
                raise FileNotFoundError(f"the state in {self._directory} has gone; move it back, or make the directory")
            if not self._journal.is_in_place:
                self._reclaim()
                self._journal.move_back()

        self._store(move_back, "the state directory")
        self._checkpointer.hasten()
        self.evaluate()
        self.checkpoint_if_due(force=True)

    def checkpoint_if_due(self, *, force: bool = False) -> None:
        """Call after `evaluate`. With `force` it waits."""
        checkpointer = self._checkpointer
        checkpointer.collect(wait=force)
        if self._logged and not self.waiting and (force or checkpointer.due) and not checkpointer.covers(self._decoded):
            totals = {"intake": self._intake.repeats.save(), "clock": self._clock, "gaps": dict(self._health.gaps)}
            checkpointer.begin(self._decoded, self._logged, totals | self._status.losses.totals())
            checkpointer.collect(wait=force)

    def _restore_totals(self, saved: dict[str, Any]) -> None:
        if "intake" in saved:
            self._intake.repeats.restore(saved["intake"])
            self._status.losses.restore(saved)
        self._status.ticks, self._clock = saved.get("ticks", 0), saved.get("clock", 0)
        self._health.gaps = Counter(saved.get("gaps", {}))

    def close(self) -> None:
        self._checkpointer.close()
        self._journal.close()
        self._events.close()

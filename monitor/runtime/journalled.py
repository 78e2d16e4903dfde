"""The journal as a runner's log, and the worker that fills it: a message is flushed, acknowledged, and then judged.

Until the first settings are calibrated, messages only go into the journal. Then the runner starts, and follows it.
"""

import logging
import time
from collections import Counter
from collections.abc import Callable, Coroutine, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

from monitor.config import Config
from monitor.core.errors import EffmonError
from monitor.report.health import SourceHealth
from monitor.report.status import Status
from monitor.runtime.clock import Clock
from monitor.runtime.feeds import Feeds
from monitor.runtime.inbox import Inbox
from monitor.runtime.outputs import STORAGE_ERRORS
from monitor.runtime.runner import Runner
from monitor.runtime.settings import Settings
from monitor.runtime.worker import GATHER_SECONDS, IDLE_SECONDS, Worker
from monitor.sources.feed import READ_EVERY_SECONDS, Gap
from monitor.store import checkpoint_files
from monitor.store.directory import locked
from monitor.store.journal import Entry, Journal, Written
from monitor.store.records import Change, MessageBatch, Unsent
from monitor.ticks import TICK
from monitor.ticks.times import SECOND

log = logging.getLogger(__name__)

CHECKPOINT_BYTES = 32 << 20  # of journal: this bounds both the disk used and the time that recovery takes
FULL_JOURNAL_BYTES = 256 << 20
_ROW_BYTES = 64
_NOTE_LISTENING_EVERY = 5 * SECOND


class JournalWorker(Worker):
    """Reads MQTT and WebSocket sources. It is the log of its one runner, and a batch's number is its position."""

    name = ""

    def __init__(self, config: Config, status: Status) -> None:
        self._directory, self._health = Path(config.state.dir), status.health
        with ExitStack() as lock:
            lock.enter_context(locked(self._directory))
            super().__init__(config, status)
            try:
                self._journal = journal = Journal(self._directory / "journal.db", config.state.fsync)
                last, covered = journal.last_batch(), checkpoint_files.latest_batch(self._directory)
                self._next = max(last, covered, journal.written().batch) + 1
                has_run = self._next > 1 or journal.was_damaged
                self._now = self._noted = journal.last_listened() or checkpoint_files.last_written(self._directory)
                self.inbox = Inbox(Clock(self._now))
                self._feeds = Feeds(self, self.inbox, self._directory, has_run=has_run)
            except STORAGE_ERRORS as error:
                raise EffmonError(f"cannot open the state in {self._directory}: {error}") from None
            self._lock = lock.pop_all()
        self.has_state = has_run or covered == 0 or not journal.is_new
        self._is_lacking = journal.was_damaged or last < covered or (covered == 0 and journal.is_new)
        self._health.recovering = True
        self._runner: Runner | None = None
        self.written = self.written_change = self._takeover = 0
        self._bytes = self._covered_bytes = self._needless = 0  # the first two of journal that no checkpoint covers
        self._evaluation_due, self._in_hand = 0.0, False
        self._in_journal = journal.unsent()
        self.outputs.outbox.add(self._in_journal)

    @property
    def runners(self) -> Sequence[Runner]:
        return [self._runner] if self._runner else []

    @property
    def is_waiting(self) -> bool:
        return bool(self.inbox) or self._in_hand or any(runner.is_waiting for runner in self.runners)

    def tasks(self) -> list[Coroutine[Any, Any, None]]:
        return self._feeds.tasks()

    def _write(self, action: Callable[..., Any], *arguments: Any) -> Any:
        return self.outputs.until_stored(partial(action, *arguments), "the journal")

    def begin(self) -> None:
        """Notes in the journal where this run takes over. It may have to wait for the disk."""
        self._takeover = self._write(self._journal.first_unjudged, self._next)
        if self._is_lacking:
            self._report_loss("the journal was damaged, or has gone")

    def _report_loss(self, cause: str) -> None:
        log.error("ticks may have been lost: %s", cause)
        self.accept([MessageBatch(self._now or time.time_ns(), gap=Gap("journal", cause))])

    def read(self) -> None:
        self.keep_directory()
        if not self._takeover:
            self.begin()
        pause = max(self._evaluation_due - time.monotonic(), 0) if self.is_waiting else IDLE_SECONDS
        if self._bytes >= FULL_JOURNAL_BYTES:
            self.stopping.wait(IDLE_SECONDS)
        else:
            batches, acknowledgements, self._now = self.inbox.take(pause)
            self._in_hand = bool(batches)
            self.accept(list(map(self._feeds.scrub, batches)), partial(self._feeds.acknowledge, acknowledgements))
            self._in_hand, self.caught_up_at = False, time.monotonic()
            if batches and not acknowledgements:  # no server is waiting, so flushes can be fewer
                self.stopping.wait(READ_EVERY_SECONDS)
        if time.monotonic() >= self._evaluation_due:
            self._evaluation_due = time.monotonic() + GATHER_SECONDS
            self.evaluate()

    def accept(self, batches: Sequence[MessageBatch], stored: Callable[[], object] = lambda: None) -> None:
        """Journals the batches with one flush, calls `stored`, and then decodes them."""
        if not batches:
            return
        self.keep_directory()
        entries: list[Entry] = self._write(self._journal.append, self._next, batches)
        self._next += len(entries)
        stored()
        for entry in entries:
            self._follow(entry)

    def _follow(self, entry: Entry) -> None:
        ticks = self._runner.take(entry.batch, entry.number + 1) if self._runner else 0
        self._bytes += max(entry.size, ticks * TICK.itemsize) + _ROW_BYTES
        self.processed += bool(entry.batch.messages)

    def evaluate(self) -> None:
        for runner in self.runners:
            runner.step()
            runner.wants_checkpoint |= self._bytes >= CHECKPOINT_BYTES and not runner.saving
        if len(self._in_journal) > len(unsent := self.outputs.outbox.unsent):
            sent = {alert.id for alert in self._in_journal if alert.id not in unsent}
            self._write(self._journal.sent, sent)
            self._in_journal = [alert for alert in self._in_journal if alert.id not in sent]

    def keep_up(self) -> None:
        if self._bytes < FULL_JOURNAL_BYTES:
            self.tell_time(self._now)
        self._look_for_checkpoints()

    def tell_time(self, now: int) -> None:
        if abs(now - self._noted) >= _NOTE_LISTENING_EVERY:
            self._write(self._journal.note_listening, now)
            self._noted = now
        for runner in self.runners:
            runner.tell_time(now)

    def _look_for_checkpoints(self) -> None:
        """Asks for one if there is none. Without any, the loss of the journal could not be told from a first start."""
        for runner in self.runners:
            runner.wants_checkpoint |= not runner.saving and checkpoint_files.latest_batch(self._directory) < 0

    def adopt(self, settings: Settings) -> None:
        is_reload = bool(self._runner)
        runner = self._runner or self._resume(settings)
        super().adopt(settings)
        runner.take_history(settings.history)
        runner.wants_checkpoint |= is_reload
        self._health.recovering, self._health.calibrated = False, True

    def _resume(self, settings: Settings) -> Runner:
        journal, events = self._journal, self.outputs.events
        batch, saved = checkpoint_files.load_latest(self._directory)
        (changes, is_whole), written = journal.changes(batch), journal.written()
        self.written, self.written_change, self._bytes = max(written.batch, batch) + 1, written.change, 0
        saved = {"settings": journal.settings_of_format_2()} | saved
        self._restore_totals(saved)
        self.status.recorder.configure(settings.config)
        runner = self._runner = Runner(self, self.status, self.outputs, settings, saved, batch + 1, changes)
        events.resume(written.file, written.size)
        self.mark(self.written, self.written_change, [])
        self._replay(runner, self._takeover)
        is_whole &= events.caught_up()
        self.mark(self.written, self.written_change, [])
        runner.take_over(settings)
        runner.take_history(settings.history)
        self._write(journal.judge_all)
        self._replay(runner, self._next)
        if not is_whole:
            self._report_loss("the journal lacks some of what the last run wrote")
        if self._in_journal and not settings.config.output.topic:
            log.warning("%d alerts were never published, and [output] topic is now unset", len(self._in_journal))
        if "engine" in saved:
            log.info("restored %d symbols from %s", len(runner.engine.symbols), self._directory)
        log.info("calibrated")
        self._look_for_checkpoints()
        return runner

    def _replay(self, runner: Runner, end: int) -> None:
        """Gives the runner the journal's batches before `end`, with the changes among them."""

        def reach(position: int, is_reported: bool) -> None:
            if position > runner.position and not is_reported:
                log.error("the journal lacks batches %d to %d, whose ticks are lost", runner.position, position - 1)
                runner.note_gap(Gap("journal", ""))
            if position > runner.position or position >= runner.next_stop:
                runner.catch_up(position)

        for entry in self._journal.between(runner.position - 1, end):
            reach(entry.number, entry.batch.gap is not None and entry.batch.gap.reason == "journal")
            self._follow(entry)
        reach(end, self._is_lacking)
        runner.step()

    def _restore_totals(self, saved: dict[str, Any]) -> None:
        if "dropped" in saved:
            self.status.losses.restore(saved)
        self.status.ticks = saved.get("ticks", 0)
        for name, (ticks, gaps) in saved.get("sources", {"": (self.status.ticks, saved.get("gaps", {}))}).items():
            health = self._health.sources.get(name, SourceHealth())
            health.ticks, health.gaps = ticks, Counter(gaps)

    def record(self, changes: list[Change]) -> None:
        self._write(self._journal.record, changes)
        self._bytes += _ROW_BYTES

    def mark(self, position: int, change: int, unsent: list[Unsent]) -> None:
        self.written, self.written_change, events = max(position, self.written), change, self.outputs.events
        self._write(lambda: self._journal.mark(Written(self.written - 1, events.identity, events.size, change), unsent))
        if unsent:
            self._in_journal += unsent
            self.outputs.outbox.add(unsent)

    def own_state(self) -> dict[str, Any]:
        self._covered_bytes = self._bytes
        sources = {name: (each.ticks, dict(each.gaps)) for name, each in self._health.sources.items()}
        return self.status.losses.totals() | {"sources": sources}

    def store(self, position: int, pieces: Iterator[bytes]) -> None:
        self.outputs.events.sync()  # the checkpoint is what stops these events from being made again
        self._needless = checkpoint_files.write(self._directory, position - 1, pieces)

    def trim(self) -> None:
        self._journal.prune(self._needless)
        self._bytes -= self._covered_bytes

    def keep_directory(self) -> None:
        """If the state has been deleted, waits for its directory, and writes it again from memory."""
        if self._journal.is_in_place:
            return
        looks = count()

        def move_back() -> None:
            # Not at the first look, when it may be half deleted. Nor is it made unasked: its disk may be unmounted.
            if not next(looks) or not (self._directory.is_dir() or self.stopping.is_set()):
                raise FileNotFoundError(f"the state in {self._directory} has gone; move it back, or make the directory")
            if not self._journal.is_in_place:
                self._lock.close()
                self._lock.enter_context(locked(self._directory))
                self._feeds.write_again()
                self._journal.move_back()

        for runner in self.runners:
            runner.collect(None)
            runner.wants_checkpoint = True
        self.outputs.until_stored(move_back, "the state directory")
        self.save_now(self.runners)

    def finish(self) -> None:
        self.read()
        self.evaluate()
        self._write(self._journal.note_listening, self._now)
        self._look_for_checkpoints()
        self.save_now(self.runners)

    def close(self) -> None:
        for runner in self.runners:
            if runner.saving:  # nothing may be written once the directory's lock has been given up
                runner.saving.abandon()
                runner.saving.outcome.exception()
        self._journal.close()
        super().close()
        self._lock.close()

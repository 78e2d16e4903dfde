"""When the pipeline takes a checkpoint, and seeing one through while ticks go on."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from monitor.config.daemon import State
from monitor.report.health import Health
from monitor.runtime.engines import Saving
from monitor.runtime.resume import LoggedEngine
from monitor.runtime.storage import STORAGE_ERRORS
from monitor.store import checkpoint_files
from monitor.store.events_file import EventsFile
from monitor.store.journal import Journal
from monitor.ticks.times import SECOND, parse_duration

log = logging.getLogger(__name__)

CHECKPOINT_BYTES = 32 << 20  # of journal: this bounds both the disk used and the time that recovery takes
_RETRY_SECONDS = 5.0


class Checkpointer:
    def __init__(self, state: State, journal: Journal, events: EventsFile, health: Health) -> None:
        self.journal_bytes = 0  # that no checkpoint covers
        self._directory, self._journal, self._events, self._health = Path(state.dir), journal, events, health
        self._writer: Saving[int] | None = None
        self._covered_bytes, self._urgent = 0, False
        self._began, self._not_before = time.monotonic(), 0.0
        self.configure(state)

    def configure(self, state: State) -> None:
        self._interval = parse_duration(state.checkpoint_every) / SECOND or math.inf

    def hasten(self) -> None:
        """Make one due now."""
        self._urgent = True

    def covers(self, batch: int) -> bool:
        """Whether another checkpoint would add nothing. Someone may have deleted the last."""
        return not (self.journal_bytes or self._urgent) and checkpoint_files.latest_batch(self._directory) >= batch

    @property
    def saving(self) -> bool:
        return self._writer is not None

    @property
    def due(self) -> bool:
        late = time.monotonic() >= self._began + self._interval or self.journal_bytes >= CHECKPOINT_BYTES
        return (late or self._urgent) and not self.saving and time.monotonic() >= self._not_before

    def begin(self, batch: int, logged: LoggedEngine, totals: dict[str, Any]) -> None:
        def store(pieces: Iterator[bytes]) -> int:
            self._events.sync()  # the checkpoint is what stops these events from being made again
            return checkpoint_files.write(self._directory, batch, pieces)

        self._writer = logged.save(totals, store)
        self._covered_bytes, self._began, self._urgent = self.journal_bytes, time.monotonic(), False

    def collect(self, *, wait: bool) -> None:
        """Act on the outcome of the checkpoint that is being written, if there is one."""
        if not (writer := self._writer) or not (wait or writer.outcome.done()):
            return
        self._writer = None
        try:
            self._journal.prune(writer.outcome.result())
        except STORAGE_ERRORS as error:
            comfort = "; the journal still has every tick" * self._journal.is_in_place
            log.error("cannot write a checkpoint (%s)%s", error, comfort)
            self._health.storage_failing, self._not_before = True, time.monotonic() + _RETRY_SECONDS
            self._urgent = True
            with suppress(OSError):
                self._events.follow()
        else:
            self._health.storage_failing, self._health.checkpointed = False, time.time()
            self.journal_bytes -= self._covered_bytes

    def close(self) -> None:
        """Nothing may be written once the directory's lock has been given up."""
        if self._writer:
            self._writer.abandon()
            self._writer.outcome.exception()

"""Turns what engines take and give into the history of episodes, their evidence and the scorecard's counts.

Ticks wait in memory until the next checkpoint. After a kill, the log brings back those that were still waiting.
"""

import logging
import shutil
import sys
import tempfile
import threading
import time
import weakref
from bisect import bisect_left
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from monitor.config import Config, group_settings
from monitor.core.errors import EffmonError
from monitor.core.events import Alert
from monitor.core.families import FAMILIES
from monitor.engine import Engine
from monitor.engine.outcome import Outcome
from monitor.engine.trust import TrustTracker
from monitor.store import evidence
from monitor.store.batches import Unsaved
from monitor.store.coverage import Coverage
from monitor.store.database import Database, Deferred
from monitor.store.episodes import Episode, EpisodeStore, stored
from monitor.store.evidence.store import REPAIR, SCHEMA
from monitor.ticks import Ticks, tick_rows

log = logging.getLogger(__name__)

_WITH_EVIDENCE = frozenset(name for name, meaning in FAMILIES.items() if meaning.notifies)
_MOST_AT_ONCE = 500_000  # ticks in a transaction, or 32 MB
_COUNT_AFTER_COSTS = 200  # which holds counting to half a percent of a core


class Recorder:
    """Records for a daemon or a replay. One thread adds, and any may save or read."""

    def __init__(self, episodes: EpisodeStore | None = None) -> None:
        self.episodes, self.tracker, self._started = episodes or EpisodeStore(), TrustTracker(), time.time_ns()
        self.coverage: Coverage | None = None
        self.config: Config | None = None  # a daemon's
        self.patience = _MOST_AT_ONCE  # so many ticks may wait for a checkpoint
        self._evidence, self._size, self._failing = Database(None, SCHEMA), 0, False  # its bound is in bytes
        self._waiting: list[Unsaved] = []
        self._added = self._saved = 0  # ticks
        self._counted, self._count_after = 0, 2.0  # waiting batches that the coverage has, and seconds to the next
        self._saving, self._save_soon, self._count_soon = threading.RLock(), Deferred(self.save), Deferred(self._count)

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies only the episodes, since the evidence file is the original's."""
        return Recorder, (self.episodes,)

    @property
    def failing(self) -> bool:
        return self._failing or self.episodes.failing

    def configure(self, config: Config) -> None:
        """Records in a daemon's state directory. Until then only episodes are kept, in memory."""
        folder = Path(config.state.dir)
        if config.source.kind == "kafka":  # a journal makes its own, which must not seem to be back once it has gone
            folder.mkdir(parents=True, exist_ok=True)
        if not self.config:
            self.episodes, self.coverage = stored(config), Coverage(started=self._started)
        self.config = config
        self.keep_ticks(config, folder)

    def keep_ticks(self, config: Config, folder: Path | None = None) -> None:
        """Keeps evidence in this folder, or else in a temporary one that lasts as long as the recorder."""
        if not folder:
            weakref.finalize(self, shutil.rmtree, folder := Path(tempfile.mkdtemp(prefix="effmon-")), True)
        is_wanted = any(_WITH_EVIDENCE.intersection(group.alerts.watched) for group in group_settings(config))
        if not (size := int(config.state.evidence_mb * 1e6) * is_wanted) and self._size:
            self.save()
        self._evidence, self._size = Database(folder / "evidence.db", SCHEMA, REPAIR), size

    def add(self, number: int, ticks: Ticks | None, outcome: Outcome, stream: str = "") -> None:
        """Takes an engine's ticks and what they caused. `number` is how many ticks it had taken before these.

        What is told twice, as when a log is replayed, is recorded once. In a daemon this never waits for the disk.
        """
        changes, events = [], outcome.episode_events
        if parts := [Episode.of(each.event, each.received) for each in events]:
            self.episodes.add(parts)
            self.tracker.note(events)
            alerts = ((part, each) for part, each in zip(parts, events, strict=True) if type(each.event) is Alert)
            changes = [(part, number + each.cause) for part, each in alerts if part.family in _WITH_EVIDENCE]
        if not ticks or self._added - self._saved > self.patience + _MOST_AT_ONCE:  # a stuck disk leaves a gap
            ticks = Ticks([], tick_rows(0))
        if (self._size or self.coverage) and (changes or len(ticks.rows)):
            self._waiting.append(Unsaved(stream, number, [*map(sys.intern, ticks.symbols)], ticks.rows.copy(), changes))
            self._added += len(ticks.rows)
            if self._added - self._saved >= self.patience:
                self._save_soon.after(0) if self.config else self.save()
            elif self.config:
                self._count_soon.after(self._count_after)

    def watch(self, engines: Sequence[Engine]) -> None:
        """Makes the open episodes those of these engines, which have caught up with their logs."""
        alerts = list[Alert]()
        for engine in engines:
            with engine.lock:
                for group in engine.groups:
                    # Checkpoints of formats 1 to 3 held each symbol's last few alerts, and no other history.
                    past = group.charts.alerts.by_slot if group.charts else {}
                    self.episodes.add([Episode.of(alert) for own in past.values() for alert in own], are_news=False)
                    past.clear()
                    live = (own for slot, own in group.episodes.open.items() if group.names[slot] in engine.symbols)
                    alerts += [each.alert for own in live for each in own.values()]
        shares = self.config and self.config.source.kind == "kafka"
        self.episodes.hold(alerts, {name for engine in engines for name in engine.symbols} if shares else None)
        if self.coverage:
            self.coverage.watch(engines)

    def save(self) -> None:
        """Writes all that waits. Call it before a checkpoint. A failure is only logged."""
        self.episodes.write(self.config.state.max_episodes if self.config else None)
        with self._saving:
            self._count()
            while self._counted:
                ends = list(accumulate(len(batch.rows) for batch in self._waiting[: self._counted]))
                last = min(bisect_left(ends, _MOST_AT_ONCE), len(ends) - 1)
                batches, count = self._waiting[: last + 1], ends[last]
                try:
                    if self._size:
                        evidence.save(self._evidence, batches, self._size)
                    self._failing = False
                except EffmonError as error:
                    self._failing, waits = True, count < _MOST_AT_ONCE
                    log.error("%s; %s", error, "its ticks wait in memory" if waits else "some ticks are lost")
                    if waits:
                        return
                del self._waiting[: len(batches)]
                self._counted, self._saved = self._counted - len(batches), self._saved + count

    def close(self) -> None:
        """Stops writing in the background. What was still waiting is after the last checkpoint, so the log has it."""
        for deferred in (self._save_soon, self._count_soon, self.episodes.write_soon):
            deferred.close()

    def _count(self) -> None:
        with self._saving:
            began, batches = time.thread_time(), self._waiting[self._counted :]
            self._counted += len(batches)
            if self.coverage and batches:
                self.coverage.write(self.episodes, batches)
            self._count_after = max(2.0, _COUNT_AFTER_COSTS * (time.thread_time() - began))

    def ticks(self, episode: str) -> evidence.EpisodeTicks:
        """Gives an episode's evidence. Raises NotKeptError, or EffmonError if a file cannot be read."""
        if not self._size:
            raise evidence.NotKeptError("No evidence is kept here.")
        with self._saving:
            if not self.config:  # a report reads many, which is quicker from the file
                self.save()
            return evidence.read(self._evidence, self._waiting.copy(), episode, self.episodes.get(episode))

"""Turns what engines take and give into the history of episodes, their evidence and the scorecard's counts."""

import shutil
import sys
import tempfile
import threading
import weakref
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from monitor.config import Config, group_settings
from monitor.core.events import Alert
from monitor.core.families import FAMILIES
from monitor.engine import Engine
from monitor.engine.outcome import Outcome
from monitor.engine.trust import Verdicts
from monitor.store.batches import MOST_WAITING, Batch
from monitor.store.coverage import Coverage
from monitor.store.database import Deferred
from monitor.store.episodes import Episode, EpisodeStore, stored
from monitor.store.evidence import EpisodeTicks, Evidence
from monitor.ticks import Ticks

_WITH_EVIDENCE = frozenset(name for name, meaning in FAMILIES.items() if meaning.notifies)
_COUNT_AFTER_SECONDS = 2.0
_COUNT_AFTER_COSTS = 200  # which holds counting to half a percent of a core


class Recorder:
    """One thread adds, and any may save or read. Until it is configured it keeps only episodes, in memory."""

    def __init__(self, episodes: EpisodeStore | None = None) -> None:
        self.episodes, self.evidence, self.verdicts = episodes or EpisodeStore(), Evidence(), Verdicts()
        self.coverage: Coverage | None = None
        self.config: Config | None = None  # a daemon's
        self._engines: Sequence[Engine] = ()
        self._missing: dict[str, int] = {}  # each symbol's count, as far as it has been stored
        self._counting = threading.Lock()
        self._save_soon, self._count_soon = Deferred(self.save), Deferred(self._count)

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies only the episodes, since the evidence file is the original's."""
        return Recorder, (self.episodes,)

    @property
    def failing(self) -> bool:
        return self.evidence.failing or self.episodes.failing

    def configure(self, config: Config) -> None:
        """Records in a daemon's state directory."""
        folder = Path(config.state.dir)
        if config.source.kind == "kafka":  # a journal makes its own, which must not seem to be back once it has gone
            folder.mkdir(parents=True, exist_ok=True)
        if not self.config:
            self.episodes, self.coverage = stored(config), Coverage()
        self.config = config
        self.keep_ticks(config, folder)

    def keep_ticks(self, config: Config, folder: Path | None = None) -> None:
        """Keeps evidence in this folder, or else in a temporary one that lasts as long as the recorder."""
        if not folder:
            weakref.finalize(self, shutil.rmtree, folder := Path(tempfile.mkdtemp(prefix="effmon-")), True)
        is_wanted = any(_WITH_EVIDENCE.intersection(group.alerts.watched) for group in group_settings(config))
        self.evidence.configure(folder / "evidence.db", int(config.state.evidence_mb * 1e6) * is_wanted)

    def add(self, number: int, ticks: Ticks | None, outcome: Outcome, stream: str = "") -> None:
        """Takes an engine's ticks and what they caused. `number` is how many ticks it had taken before these.

        What is told twice, as when a log is replayed, is recorded once. In a daemon this never waits for the disk.
        """
        events = outcome.episode_events
        if parts := [Episode.of(each.event, each.received) for each in events]:
            self.episodes.add(parts)
            self.verdicts.note(events)
        batch = None
        if ticks and len(ticks.rows) and (self.evidence.size or self.coverage):
            batch = Batch(stream, number, Ticks(list(map(sys.intern, ticks.symbols)), ticks.rows.copy()))
        if self.evidence.size:
            alerts = (each for each in zip(parts, events, strict=True) if type(each[1].event) is Alert)
            self.evidence.add(
                batch, [(part, number + by.cause) for part, by in alerts if part.family in _WITH_EVIDENCE]
            )
        if self.coverage and batch:
            self.coverage.add(batch)
        if self.evidence.waiting >= self.evidence.patience or (self.coverage and self.coverage.waiting >= MOST_WAITING):
            self._save_soon.after(0) if self.config else self.save()
        elif self.config and self.coverage and batch:
            self._count_soon.after(max(_COUNT_AFTER_SECONDS, _COUNT_AFTER_COSTS * self.coverage.seconds))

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
        for name, count in _count_missing(engines).items():
            self._missing.setdefault(name, count)
        self._engines = engines

    def save(self) -> None:
        """Writes all that waits. Call it before a checkpoint. A failure is only logged."""
        self.episodes.write(self.config.state.max_episodes if self.config else None)
        self._count()
        self.evidence.save()

    def _count(self) -> None:
        if self.coverage:
            with self._counting:
                now, before = _count_missing(self._engines), Counter(self._missing.copy())
                self._missing.update(now)
                self.coverage.write(self.episodes, Counter(now) - before)

    def ticks(self, episode: str) -> EpisodeTicks:
        """Gives an episode's evidence. Raises NotKeptError, or EffmonError if a file cannot be read."""
        if not self.config:  # a report reads many, which is quicker from the file
            self.evidence.save()
        return self.evidence.read(episode, self.episodes.get(episode))


def _count_missing(engines: Sequence[Engine]) -> dict[str, int]:
    """Counts each symbol's ticks that its `seq` shows never arrived."""
    counts: dict[str, int] = {}
    for engine in engines:
        for group in engine.groups:
            with engine.lock:
                own = group.series.gate.missing(slots := group.slots)
                counts |= {group.names[slots[place]]: int(own[place]) for place in own.nonzero()[0].tolist()}
    return counts

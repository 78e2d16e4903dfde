"""Loading and saving partitions' snapshots and changes beside the worker, so that a slow one holds up no ticks."""

import logging
import threading
import time
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from queue import SimpleQueue
from typing import NamedTuple

from monitor.core.errors import EffmonError
from monitor.report.health import Health
from monitor.runtime.background import in_background
from monitor.runtime.engines import Saving
from monitor.runtime.kafka.partition import PartitionState
from monitor.runtime.kafka.snapshots import Snapshots, Stored
from monitor.runtime.outbox import Outbox
from monitor.sources.kafka.clients import TIMEOUT_SECONDS, Clients, UnreachableError
from monitor.sources.kafka.partition import Partition
from monitor.store.changes import Change

log = logging.getLogger(__name__)

_FIRST_PATIENCE_SECONDS = 2.0
_SLOW_SECONDS = 2.0


class Loaded(NamedTuple):
    owned: PartitionState
    stored: Stored


class _Saving(NamedTuple):
    owned: PartitionState
    offset: int
    writer: Saving[None]


class KafkaState:
    def __init__(self, clients: Clients, health: Health, outbox: Outbox, stopping: threading.Event) -> None:
        self._snapshots = Snapshots(clients)
        self._health, self._outbox, self._stopping = health, outbox, stopping
        self._wanted: dict[Partition, PartitionState] = {}
        self._loading: list[Future[None]] = []
        self._loaded: SimpleQueue[Loaded] = SimpleQueue()
        self._to_save: list[PartitionState] = []
        self._saving: list[_Saving] = []
        self._recording: dict[PartitionState, Future[int]] = {}
        self._failing: set[Partition] = set()

    def load(self, assigned: list[PartitionState]) -> None:
        self._wanted |= {owned.partition: owned for owned in assigned}
        self._loading.append(in_background(partial(self._load, assigned), "loading"))

    def _load(self, assigned: list[PartitionState]) -> None:
        patience = _FIRST_PATIENCE_SECONDS
        while left := {each.partition: each for each in assigned if self._wanted.get(each.partition) is each}:
            new = [partition for partition, owned in left.items() if not owned.written]
            try:
                for partition, stored in self._snapshots.load(left, patience, new).items():
                    self._loaded.put(Loaded(left.pop(partition), stored))
                cause = "a partition of the state topic does not answer"
            except UnreachableError as error:
                cause = str(error)
            assigned, patience = list(left.values()), min(2 * patience, TIMEOUT_SECONDS)
            if assigned:
                log.error("cannot restore %s yet: %s", ", ".join(map(str, left)), cause)
                if self._stopping.wait(1):
                    return

    def loaded(self) -> Iterator[Loaded]:
        for job in [job for job in self._loading if job.done()]:
            self._loading.remove(job)
            job.result()  # a snapshot from a newer version stops the worker
        while not self._loaded.empty():
            loaded = self._loaded.get()
            if self._wanted.get(loaded.owned.partition) is loaded.owned:
                yield loaded

    def forget(self, owned: PartitionState) -> None:
        """A snapshot that is being written goes on, since a late one harms nothing."""
        self._wanted.pop(owned.partition, None)
        self._to_save = [each for each in self._to_save if each is not owned]
        self._failing.discard(owned.partition)
        self._health.storage_failing = bool(self._failing)

    def save_in_turn(self, partitions: Iterable[PartitionState]) -> None:
        busy = [*self._to_save, *(each.owned for each in self._saving)]
        self._to_save += [owned for owned in partitions if owned not in busy]

    def record_now(self, partitions: Collection[PartitionState], patience: float) -> bool:
        """Gives whether all their changes were stored within `patience` seconds."""
        deadline = time.monotonic() + patience
        while any(owned.unstored for owned in partitions):
            if time.monotonic() > deadline:
                return False
            self._record(partitions)
            wait(self._recording.values(), 0.05)
            self._record(())
        return True

    def save_now(self, partitions: Collection[PartitionState], patience: float) -> None:
        for owned in partitions:
            self._begin(owned)
        wait([each.writer.outcome for each in self._saving if each.owned in partitions], max(patience, 0))
        self._collect()

    def advance(self) -> None:
        """Call between batches. Snapshots go one at a time, to spare memory, but none waits behind a slow one."""
        self._record(list(self._wanted.values()))
        self._collect()
        while self._to_save and all(time.monotonic() >= each.writer.began + _SLOW_SECONDS for each in self._saving):
            self._begin(self._to_save.pop(0))

    def _record(self, partitions: Collection[PartitionState]) -> None:
        for owned in [owned for owned, job in self._recording.items() if job.done()]:
            del owned.unstored[: self._recording.pop(owned).result()]
        for owned in partitions:
            if owned.unstored and owned not in self._recording:
                work = partial(self._store_changes, owned.partition, list(owned.unstored))
                self._recording[owned] = in_background(work, "recording")

    def _store_changes(self, partition: Partition, changes: list[Change]) -> int:
        """Gives how many were stored."""
        try:
            self._snapshots.record(partition, changes)
        except UnreachableError as error:
            log.error("cannot record a change to %s (%s); its offset is not committed until then", partition, error)
            time.sleep(_SLOW_SECONDS)
            return 0
        return len(changes)

    def _begin(self, owned: PartitionState) -> None:
        under_way = any(each.owned is owned and each.offset == owned.offset for each in self._saving)
        if owned.logged and owned.offset > owned.saved and not under_way:
            rest = {"unsent": [each.alert for each in owned.unsent(self._outbox)]}
            writer = owned.logged.save(rest, partial(self._snapshots.save, owned.partition, owned.offset))
            self._saving.append(_Saving(owned, owned.offset, writer))

    def _collect(self) -> None:
        for each in [each for each in self._saving if each.writer.outcome.done()]:
            self._saving.remove(each)
            partition = each.owned.partition
            try:
                each.writer.outcome.result()
            except EffmonError as error:
                log.error("cannot save %s (%s); its next owner will recompute from an older snapshot", partition, error)
                if self._wanted.get(partition) is each.owned:
                    self._failing.add(partition)
            else:
                each.owned.saved, self._health.checkpointed = max(each.owned.saved, each.offset), time.time()
                self._failing.discard(partition)
            self._health.storage_failing = bool(self._failing)

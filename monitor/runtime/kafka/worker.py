"""A member of a Kafka consumer group. Each partition has a runner, whose state follows the partition."""

import asyncio
import logging
import math
import time
from collections.abc import Coroutine, Sequence
from concurrent.futures import Future
from functools import partial
from queue import SimpleQueue
from typing import Any

from monitor.config import Config
from monitor.config.instruments import Instruments
from monitor.core.errors import EffmonError
from monitor.report.health import PartitionView
from monitor.report.status import Status
from monitor.runtime.background import in_background
from monitor.runtime.clock import Clock
from monitor.runtime.kafka.partition import PartitionLog
from monitor.runtime.kafka.snapshots import Snapshots, Stored
from monitor.runtime.runner import Runner
from monitor.runtime.settings import Offer, Settings
from monitor.runtime.worker import GATHER_SECONDS, IDLE_SECONDS, UPKEEP_SECONDS, Worker
from monitor.sources.feed import Gap, Publication
from monitor.sources.kafka.clients import TIMEOUT_SECONDS, Clients, Sender, UnreachableError
from monitor.sources.kafka.group import GroupMember
from monitor.sources.kafka.partition import Partition
from monitor.sources.kafka.topics import Topics
from monitor.store.journal import MOST_UNSENT
from monitor.store.records import Unsent

log = logging.getLogger(__name__)

_FIRST_PATIENCE_SECONDS = 2.0
_HAND_OVER_SECONDS = 2.0  # the partitions that stay wait for this
_LAST_SAVE_SECONDS = 20.0
_LEAVE_SECONDS = 10.0


class KafkaWorker(Worker):
    def __init__(self, config: Config, status: Status) -> None:
        self._clients, self._health = Clients(config.source), status.health
        super().__init__(config, status)
        self.outputs.events.resume("", 0)
        self._snapshots, self._topics, self._clock = Snapshots(self._clients), Topics(self._clients), Clock()
        self._logs: dict[Partition, PartitionLog] = {}
        self._loading: list[Future[None]] = []
        self._loaded: SimpleQueue[tuple[PartitionLog, Stored]] = SimpleQueue()
        self._seen: dict[Partition, set[str]] = {}
        self._now, self._looked_at, self._health.partitions = 0, math.inf, {}

    @property
    def runners(self) -> Sequence[Runner]:
        return [own.runner for own in self._logs.values() if own.runner]

    @property
    def is_waiting(self) -> bool:
        """Tells whether a partition has unread ticks, which is assumed if the lag has not been measured lately."""
        behind = any(own.lag or not own.is_fetching for own in list(self._logs.values()))
        return behind or time.monotonic() > self._looked_at + 2 * UPKEEP_SECONDS

    def tasks(self) -> list[Coroutine[Any, Any, None]]:
        sender = Sender(self._clients)

        async def send(alerts: list[Publication]) -> None:
            records = [{"topic": topic, "key": key, "value": payload} for topic, key, payload in alerts]
            await asyncio.wrap_future(in_background(partial(sender.send, records), "alerts"))

        return [self.outputs.outbox.publish(send, MOST_UNSENT)]

    def work(self, offers: SimpleQueue[Offer]) -> None:
        # Kafka keeps the ticks, so there is no reason to take partitions before they can be served.
        reached = False
        while not (reached := reached or self._reach()) or offers.empty():
            self._health.calibrated = not offers.empty()
            if self.stopping.wait(IDLE_SECONDS):
                return
        self.consider(offers.get())
        self._member = GroupMember(self._clients, self._on_assign, self._on_revoke, self._on_lost)
        try:
            super().work(offers)
        except self._clients.library.KafkaException as error:
            raise EffmonError(f"Kafka: {self._clients.explain(error)}") from None
        finally:
            self._logs.clear()  # after a failure the engines may be ahead of the events, and must not be saved
            try:  # librdkafka would wait for ever to commit offsets to a cluster that has gone
                in_background(self._member.close, "leaving").result(_LEAVE_SECONDS)
            except TimeoutError:
                log.warning(
                    "Kafka did not answer, so the next owner waits for the session to end, and may repeat events"
                )

    def _reach(self) -> bool:
        try:
            self._topics.ensure_state_topic()
        except self._clients.library.KafkaException as error:
            if self._clients.refusal:
                raise EffmonError(self._clients.refusal) from None
            self._health.source_trouble = f"cannot reach Kafka at {self.config.source.address}"
            log.warning("%s (%s); trying again", self._health.source_trouble, self._clients.explain(error))
            return False
        self._health.source_trouble = None
        self._topics.check_policies()
        return True

    def read(self) -> None:
        began = time.monotonic()
        self._restore()
        is_full = self._member.poll(self._receive, 0 if self._health.restoring else IDLE_SECONDS)
        self._now, skipped = self._clock.read(listening=self._health.connected)
        for runner in self.runners:
            if skipped and runner.is_live:
                runner.skip(skipped)
        self._follow()
        if not is_full:
            self.stopping.wait(began + GATHER_SECONDS - time.monotonic())

    def _receive(self, partition: Partition, message: Any) -> None:
        if own := self._logs.get(partition):
            own.waiting.append(message)

    def _follow(self) -> None:
        for own in self._logs.values():
            if own.waiting and own.runner:
                own.follow(own.runner, self._settings, self._now, partial(self._cause_of_loss, own.partition))
                self.processed += 1
                self._commit([own])  # at once, since the next owner's settings take over from the committed offset
            own.store_changes()
        self.show_engines()

    def _cause_of_loss(self, partition: Partition, expected: int, found: int) -> str | None:
        """Offsets also jump over aborted transactions, and by one over any transaction's marker. But only retention
        moves a partition's first offset, and a longer jump is suspect only on a compacted topic."""
        if expected < self._member.ends(partition)[0]:
            return "retention"
        return "compaction" if found > expected + 1 and self._topics.is_compacted(partition.topic) else None

    def keep_up(self) -> None:
        self._commit(list(self._logs.values()))
        self._show()
        for own in self._logs.values():
            if own.runner and own.is_current and self._health.connected:
                own.runner.tell_time(self._now - own.delay)
        if all(own.is_current for own in self._logs.values()):
            self.caught_up_at = time.monotonic()
        self._report_splits()

    def _on_assign(self, committed: dict[Partition, int]) -> None:
        outbox = self.outputs.outbox
        if assigned := {each: PartitionLog(each, at, self._snapshots, outbox) for each, at in committed.items()}:
            self._logs |= assigned
            self._loading.append(in_background(partial(self._load, assigned), "loading"))
        self._show()

    def _load(self, left: dict[Partition, PartitionLog]) -> None:
        """Reads the partitions' state on a thread of its own, so that a slow one holds up no ticks."""
        patience = _FIRST_PATIENCE_SECONDS
        while left := {partition: own for partition, own in left.items() if self._logs.get(partition) is own}:
            try:
                new = [partition for partition, own in left.items() if not own.written]
                for partition, stored in self._snapshots.load(left, patience, new).items():
                    self._loaded.put((left.pop(partition), stored))
                cause = "a partition of the state topic does not answer"
            except UnreachableError as error:
                cause = str(error)
            patience = min(2 * patience, TIMEOUT_SECONDS)
            if left:
                log.error("cannot restore %s yet: %s", ", ".join(map(str, left)), cause)
                if self.stopping.wait(1):
                    return

    def _restore(self) -> None:
        for job in [job for job in self._loading if job.done()]:
            self._loading.remove(job)
            job.result()  # a snapshot from a newer version stops the worker
        while not self._loaded.empty():
            own, stored = self._loaded.get()
            if self._logs.get(own.partition) is own:
                self._start(own, stored)
        if starting := [own for own in self._logs.values() if own.runner and not own.is_fetching]:
            for own in starting:
                own.is_fetching = self._member.fetch(own.partition, own.offset)
            self._show()

    def _start(self, own: PartitionLog, stored: Stored) -> None:
        position, saved = stored.snapshot or (0, {})
        own.offset = position if stored.snapshot else self._member.start_of(own.partition, own.written)
        runner = own.runner = Runner(own, self.status, self.outputs, self._settings, saved, position, stored.changes)
        own.delay = saved.get("delay", 0)
        if not stored.is_whole:
            log.error("a change to %s is damaged, so its ticks may not be judged as before", own.name)
            runner.note_gap(Gap("journal", "", interrupts=False))
        if own.written <= position:  # otherwise they have been published since
            own.mark(0, 0, [Unsent(*alert) for alert in saved.get("unsent", ())])
        own.reach(runner, self._settings, max(own.offset, 0))
        log.info("took %s with %d symbols at offset %d", own.name, len(runner.engine.symbols), runner.position)

    def adopt(self, settings: Settings) -> None:
        """Takes new settings. A partition that is still being recomputed takes them when it has caught up."""
        super().adopt(settings)
        self._settings, self._health.calibrated = settings, True
        for runner in self.runners:
            runner.take_history(runner.engine.symbols if runner.is_live else ())
        if not self._store_changes(list(self._logs.values()), _LAST_SAVE_SECONDS):
            log.warning("the state topic has yet to record the change, so a kill now would move it")

    def _store_changes(self, logs: list[PartitionLog], patience: float) -> bool:
        deadline = time.monotonic() + patience
        for own in logs:  # so that all are under way at once
            own.store_changes()
        return all(own.store_changes(deadline - time.monotonic()) for own in logs)

    def _commit(self, logs: list[PartitionLog]) -> None:
        self._member.commit((own.partition, own.to_commit()) for own in logs if own.runner)

    def finish(self) -> None:
        self._on_revoke(list(self._logs), _LAST_SAVE_SECONDS)

    def _on_revoke(self, partitions: list[Partition], patience: float | None = None) -> None:
        self._follow()
        logs, deadline = [self._logs[each] for each in partitions if each in self._logs], time.monotonic()
        while any(own.unsent() for own in logs) and time.monotonic() < deadline + _HAND_OVER_SECONDS:
            time.sleep(0.01)
        deadline = time.monotonic() + (patience := patience or _HAND_OVER_SECONDS)
        self._store_changes(logs, patience)
        self._commit(logs)
        self.save_now([own.runner for own in logs if own.runner], deadline - time.monotonic())
        self._on_lost(partitions)

    def _on_lost(self, partitions: list[Partition]) -> None:
        """Drops the partitions. A snapshot that is being written goes on, since a late one harms nothing."""
        for partition in filter(self._logs.__contains__, partitions):
            self._health.failing.discard(self._logs.pop(partition).name)
            log.info("gave up %s", partition)
        self._show()

    def _show(self) -> None:
        health, views, self._looked_at = self._health, {}, time.monotonic()
        for partition, own in self._logs.items():
            if own.runner and own.is_fetching:
                own.lag = self._member.lag(partition, own.offset, own.written)
                if own.lag == 0 and not (own.runner.is_live or own.waiting):  # nothing is left of what was read before
                    own.reach(own.runner, self._settings, own.written)
                views[partition] = PartitionView(own.runner.engine, own.lag)
        self.show_engines()
        health.partitions, health.source_trouble = views, self._member.trouble()
        health.restoring = next((str(partition) for partition in self._logs if partition not in views), None)
        health.connected = health.sources[""].connected = not health.source_trouble

    def _report_splits(self) -> None:
        """Warns of a symbol, or of peers, on two partitions, when either is first seen."""
        seen = {each: set(own.runner.engine.symbols) for each, own in self._logs.items() if own.runner}
        if seen == self._seen:
            return
        key, homes = Instruments(self.config.instruments).key, dict[str, tuple[Partition, str]]()
        for partition, symbols in seen.items():
            for symbol in symbols:
                home, other = homes.setdefault(key(symbol), (partition, symbol))
                if home == partition or (symbol in self._seen.get(partition, ()) and other in self._seen.get(home, ())):
                    continue
                what = f"{symbol} is" if other == symbol else f"the peers {other} and {symbol} are"
                harm = "its results are wrong" if other == symbol else "they are not compared"
                log.warning(
                    "%s on two partitions, %s and %s, so %s; key them by %r", what, home, partition, harm, key(symbol)
                )
        self._seen = seen

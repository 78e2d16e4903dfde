"""A member of a Kafka consumer group. Each partition has an engine, whose state follows the partition."""

import asyncio
import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from queue import SimpleQueue
from typing import Any

from monitor.config import Config
from monitor.core.errors import EffmonError
from monitor.report.health import PartitionView
from monitor.report.status import Status
from monitor.runtime.background import in_background
from monitor.runtime.kafka.alerts import publish_alerts
from monitor.runtime.kafka.evaluation import Evaluator
from monitor.runtime.kafka.partition import PartitionState, Raised
from monitor.runtime.kafka.state import KafkaState
from monitor.runtime.outbox import Outbox
from monitor.runtime.resume import LoggedEngine, reload
from monitor.runtime.settings import Offer, Settings
from monitor.sources.kafka.clients import Clients
from monitor.sources.kafka.group import GroupMember
from monitor.sources.kafka.partition import Partition
from monitor.sources.kafka.policies import Policies
from monitor.sources.kafka.state_topic import ensure_state_topic
from monitor.store.events_file import EventsFile
from monitor.store.journal import Unsent
from monitor.ticks.times import SECOND, parse_duration

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.1
_GATHER_SECONDS = 0.025  # a call of the engine has a fixed cost, which small batches can share
_UPKEEP_SECONDS = 1.0
_HAND_OVER_SECONDS = 2.0  # the partitions that stay wait for this
_LAST_SAVE_SECONDS = 20.0
_LEAVE_SECONDS = 10.0


@contextmanager
def kafka_consumer(config: Config, status: Status) -> Iterator["_Worker"]:
    clients = Clients(config.source)
    with closing(EventsFile(config.output)) as events:
        events.resume("", 0)
        yield _Worker(config, status, clients, events)


class _Worker:
    has_state = True  # for all that it can tell before it is given its partitions

    def __init__(self, config: Config, status: Status, clients: Clients, events: EventsFile) -> None:
        self.processed = 0
        self._stopping = threading.Event()
        self._config, self._status, self._clients = config, status, clients
        self._outbox = Outbox(status.health)
        self._state = KafkaState(clients, status.health, self._outbox, self._stopping)
        self._policies = Policies(clients)
        self._evaluation = Evaluator(status, events, self._outbox, self._policies, self._stopping)
        self._owned: dict[Partition, PartitionState] = {}
        self._reported: set[str] = set()
        self._looked_at = math.inf
        status.health.partitions = {}

    @property
    def waiting(self) -> bool:
        """A worker that has stopped looking cannot know, so then they are taken to be."""
        behind = any(owned.lag or not owned.fetching for owned in list(self._owned.values()))
        return behind or time.monotonic() > self._looked_at + 2 * _UPKEEP_SECONDS

    async def run(self, offers: SimpleQueue[Offer], leaving: asyncio.Event) -> None:
        work, leave = asyncio.create_task(asyncio.to_thread(self._work, offers)), asyncio.create_task(leaving.wait())
        await asyncio.wait((work, leave), return_when=asyncio.FIRST_COMPLETED)
        self._stopping.set()
        leave.cancel()
        await work

    def _work(self, offers: SimpleQueue[Offer]) -> None:
        # Kafka keeps the ticks, so there is no reason to take partitions before they can be served.
        reached = False
        while not (reached := reached or self._reach()) or offers.empty():
            self._status.health.calibrated = not offers.empty()
            if self._stopping.wait(_IDLE_SECONDS):
                return
        offers.get().put_to(self._adopt)
        self._status.health.calibrated = True
        finished = threading.Event()
        self._alerts = in_background(partial(publish_alerts, self._clients, self._outbox, finished), "alerts")
        self._member = GroupMember(self._clients, self._on_assign, self._on_revoke, self._on_lost)
        try:
            self._consume(offers)
        except self._clients.library.KafkaException as error:
            raise EffmonError(f"Kafka: {self._clients.explain(error)}") from None
        finally:
            self._owned.clear()  # after a failure the engines may be ahead of the events, and must not be saved
            finished.set()
            self._leave()

    def _leave(self) -> None:
        """librdkafka would wait for ever to commit offsets to a cluster that has gone."""
        try:
            in_background(self._member.close, "leaving").result(_LEAVE_SECONDS)
        except TimeoutError:
            log.warning("Kafka did not answer, so the next owner waits for the session to end, and may repeat events")

    def _reach(self) -> bool:
        try:
            ensure_state_topic(self._clients)
        except self._clients.library.KafkaException as error:
            if self._clients.refusal:
                raise EffmonError(self._clients.refusal) from None
            address = self._config.source.address
            log.warning("cannot reach Kafka at %s (%s); trying again", address, self._clients.explain(error))
            self._status.health.source_trouble = f"cannot reach Kafka at {address}"
            return False
        self._status.health.source_trouble = None
        self._policies.check()
        return True

    def _consume(self, offers: SimpleQueue[Offer]) -> None:
        self._member.join()
        upkeep_due, saved_at = 0.0, time.monotonic()
        while not self._stopping.is_set():
            began = time.monotonic()
            self._restore()
            full = self._member.poll(self._receive, 0 if self._status.health.restoring else _IDLE_SECONDS)
            self._process()
            if not offers.empty():
                offers.get().put_to(self._adopt)
            if (now := time.monotonic()) >= upkeep_due:
                upkeep_due = now + _UPKEEP_SECONDS
                self._commit(list(self._owned.values()))
                self._show()
                self._forget_silent_symbols()
                if self._alerts.done():
                    self._alerts.result()
            if now >= saved_at + (parse_duration(self._config.state.checkpoint_every) / SECOND or math.inf):
                saved_at = now
                self._state.save_in_turn(self._owned.values())
            self._state.advance()
            if not full:
                self._stopping.wait(began + _GATHER_SECONDS - time.monotonic())
        self._hand_over(list(self._owned.values()), _LAST_SAVE_SECONDS)

    def _receive(self, partition: Partition, message: Any) -> None:
        if owned := self._owned.get(partition):
            owned.waiting.append(message)

    def _process(self) -> None:
        moved = []
        for partition, owned in self._owned.items():
            if owned.waiting and owned.logged:
                self._evaluation.process(owned, owned.logged, partial(self._member.earliest, partition))
                self.processed += 1
                moved.append(owned)
        self._commit(moved)  # at once, since the next owner's settings take over from the committed offset
        self._status.log_notices()

    def _forget_silent_symbols(self) -> None:
        for owned in self._owned.values():
            if owned.logged and owned.live and owned.lag == 0 and self._status.health.connected:
                self._evaluation.forget_silent_symbols(owned, owned.logged)

    def _on_assign(self, committed: dict[Partition, int]) -> None:
        assigned = [PartitionState(partition, offset) for partition, offset in committed.items()]
        self._owned |= {owned.partition: owned for owned in assigned}
        if assigned:
            self._state.load(assigned)
        self._show()

    def _restore(self) -> None:
        for owned, (snapshot, changes, is_whole) in self._state.loaded():
            state, position = (snapshot.state, snapshot.offset) if snapshot else ({}, 0)
            owned.logged = LoggedEngine(self._status, state, position, changes, owned.note, self._evaluation.settings)
            if not is_whole:
                self._status.health.gaps["journal"] += 1
                log.error("a change to %s is damaged, so its ticks may not be judged as before", owned.partition)
            if snapshot:
                owned.offset = owned.saved = snapshot.offset
            else:
                owned.offset = owned.saved = self._member.start_of(owned.partition, owned.written)
                owned.written = max(owned.written, owned.offset)
            if owned.written < owned.offset:  # otherwise they have been published since
                owned.raised = [Raised(owned.written, Unsent(*alert)) for alert in state.get("unsent", ())]
                self._outbox.add(each.alert for each in owned.raised)
            self._evaluation.catch_up(owned, owned.logged, owned.position)
            symbols = len(owned.logged.engine.symbols)
            log.info("took %s with %d symbols at offset %d", owned.partition, symbols, owned.position)
        if starting := [owned for owned in self._owned.values() if owned.logged and not owned.fetching]:
            for owned in starting:
                owned.fetching = self._member.fetch(owned.partition, owned.offset)
            self._show()

    def _adopt(self, settings: Settings) -> None:
        """A partition that is still being recomputed takes the settings when it has caught up."""
        live = {owned.logged: owned for owned in self._owned.values() if owned.logged and owned.live}
        reload(self._status, {logged: owned.position for logged, owned in live.items()}, settings)
        self._config = settings.config
        self._evaluation.configure(settings)
        if live:
            for logged, owned in live.items():
                logged.take_history(owned.position, logged.engine.symbols)
            self._show()
            if not self._state.record_now(list(live.values()), _LAST_SAVE_SECONDS):
                log.warning("the state topic has yet to record the change, so a kill now would move it")

    def _commit(self, partitions: list[PartitionState]) -> None:
        restored = (owned for owned in partitions if owned.logged)
        self._member.commit((owned.partition, owned.to_commit(self._outbox)) for owned in restored)

    def _on_revoke(self, places: list[Partition]) -> None:
        self._hand_over([owned for owned in self._owned.values() if owned.partition in places], _HAND_OVER_SECONDS)

    def _hand_over(self, partitions: list[PartitionState], patience: float) -> None:
        self._process()
        deadline = time.monotonic() + _HAND_OVER_SECONDS
        while any(owned.unsent(self._outbox) for owned in partitions) and time.monotonic() < deadline:
            time.sleep(0.01)
        deadline = time.monotonic() + patience
        self._state.record_now(partitions, patience)
        self._commit(partitions)
        self._state.save_now(partitions, deadline - time.monotonic())
        self._drop(partitions)

    def _on_lost(self, places: list[Partition]) -> None:
        self._drop([owned for owned in self._owned.values() if owned.partition in places])

    def _drop(self, partitions: list[PartitionState]) -> None:
        for owned in partitions:
            del self._owned[owned.partition]
            self._state.forget(owned)
            log.info("gave up %s", owned.partition)
        self._show()

    def _show(self) -> None:
        health, views, self._looked_at = self._status.health, {}, time.monotonic()
        for partition, owned in self._owned.items():
            if owned.logged and owned.fetching:
                owned.lag = self._member.lag(partition, owned.offset, owned.written)
                if owned.lag == 0 and not (owned.live or owned.waiting):  # nothing is left of what the last owner read
                    self._evaluation.catch_up(owned, owned.logged, max(owned.position, owned.written))
                views[partition] = PartitionView(owned.logged.engine, owned.lag)
        # Until a partition is live, its symbols' counters are below those last exported, which would read as a reset.
        self._status.engines = [owned.logged.engine for owned in self._owned.values() if owned.logged and owned.live]
        health.partitions = views
        health.restoring = next((str(partition) for partition in self._owned if partition not in views), None)
        health.source_trouble = self._member.trouble()
        health.connected = not health.source_trouble
        self._warn_of_split_symbols(views)

    def _warn_of_split_symbols(self, views: dict[Partition, PartitionView]) -> None:
        homes: dict[str, Partition] = {}
        for partition, view in views.items():
            for symbol in view.engine.symbols:
                if homes.setdefault(symbol, partition) != partition and symbol not in self._reported:
                    self._reported.add(symbol)
                    log.warning(
                        "%s is on two partitions, %s and %s, so its results are wrong; key messages by symbol",
                        *(symbol, homes[symbol], partition),
                    )

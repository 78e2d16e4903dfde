"""From a partition's records to events. Kafka is the journal here, so there is no other."""

import logging
import math
import threading
import time
from bisect import bisect_left
from collections.abc import Callable
from typing import Any, TypeVar

from monitor.config import Config
from monitor.core.events import Event
from monitor.report.status import Status, log_alerts
from monitor.runtime.kafka.partition import PartitionState, Raised
from monitor.runtime.outbox import Outbox, as_unsent
from monitor.runtime.resume import LoggedEngine
from monitor.runtime.settings import Settings
from monitor.runtime.storage import until_stored
from monitor.sources.kafka.policies import Policies
from monitor.sources.messages.shapes import Shapes
from monitor.store.events_file import EventsFile
from monitor.ticks import Ticks

T = TypeVar("T")
log = logging.getLogger(__name__)

_SHAPES_KEPT = 3  # beside the newest, for partitions that are still being recomputed under earlier settings


class Evaluator:
    def __init__(
        self, status: Status, events: EventsFile, outbox: Outbox, policies: Policies, stopping: threading.Event
    ) -> None:
        self._policies = policies
        self._status, self._events, self._outbox, self._stopping = status, events, outbox, stopping
        self._where = ""
        self._shapes: list[tuple[Config, Shapes]] = []

    def configure(self, settings: Settings) -> None:
        self.settings, self._outbox.topic = settings, settings.config.output.topic
        self._events.configure(settings.config.output)

    def process(self, owned: PartitionState, logged: LoggedEngine, earliest: Callable[[], int]) -> None:
        """`earliest` gives the first offset that the partition still has."""
        messages, owned.waiting = owned.waiting, []
        self._where = f"a message on {owned.partition}"
        offsets = [message.offset() for message in messages]
        losses = self._losses(owned, offsets, earliest)
        start = 0
        while start < len(messages):
            self.catch_up(owned, logged, offsets[start])
            if start in losses:
                self._status.health.gaps["retention"] += 1
                log.warning("ticks may have been lost: %s", losses[start])
                logged.engine.interrupt()
            is_silent = offsets[start] < owned.written
            until = min(logged.next_change, owned.written if is_silent else math.inf)
            end = min([bisect_left(offsets, until), *(i for i in losses if i > start)])
            ticks = self._decode(owned, logged.config, messages[start:end])
            if owned.live or not logged.has_log:
                logged.take_history(offsets[start], ticks.symbols)
            events = logged.process(ticks, time.time_ns())
            if events and not is_silent:
                self._emit(owned, offsets[start], events)
            start, owned.offset = end, offsets[end - 1] + 1
        owned.written = max(owned.written, owned.offset)
        self.catch_up(owned, logged, owned.offset)

    def _losses(self, owned: PartitionState, offsets: list[int], earliest: Callable[[], int]) -> dict[int, str]:
        """What was deleted unread, by the place of the message that follows it.

        Offsets also jump over aborted transactions, and by one over any transaction's marker. But only retention moves
        a partition's first offset, and a longer jump is suspect only on a compacted topic.
        """
        expected = [owned.offset if owned.offset >= 0 else owned.written or offsets[0], *(at + 1 for at in offsets)]
        jumps = {i: offset - expected[i] for i, offset in enumerate(offsets) if offset > expected[i]}
        first_kept, losses = earliest() if jumps else 0, {}
        for i, count in jumps.items():
            if expected[i] < first_kept or (count > 1 and self._policies.is_compacted(owned.partition.topic)):
                cause = "retention" if expected[i] < first_kept else "compaction"
                losses[i] = f"{cause} removed up to {count:,} messages of {owned.partition}, from offset {expected[i]}"
        return losses

    def catch_up(self, owned: PartitionState, logged: LoggedEngine, position: int) -> None:
        """Make the changes that come before this offset, and take over if the last owner got no further."""
        while (at := logged.next_change) <= position:
            if (events := logged.catch_up(at)) and at >= owned.written:
                self._emit(owned, int(at) - 1, events)
        if not owned.live and position >= owned.written and logged.next_change == math.inf:
            logged.adopt(self.settings, position)
            logged.take_history(position, logged.engine.symbols)
            owned.live = True

    def forget_silent_symbols(self, owned: PartitionState, logged: LoggedEngine) -> None:
        if events := logged.forget_silent_symbols(owned.position):
            self._emit(owned, owned.offset - 1, events)

    def _decode(self, owned: PartitionState, config: Config, messages: list[Any]) -> Ticks:
        if (shapes := next((each for own, each in self._shapes if own is config), None)) is None:
            shapes = Shapes(config, self._status.losses, lambda: self._where)
            self._shapes = [(config, shapes), *self._shapes[:_SHAPES_KEPT]]
        add = shapes.decoder(shapes.shape_of(owned.partition.topic)).add
        for message in messages:
            # The record's own timestamp stands in for a missing time, since every worker sees the same one.
            key, (_, milliseconds) = message.key() or b"", message.timestamp()
            add(message.value() or b"", key.decode(errors="replace"), min(max(milliseconds, 0), 2**42) * 10**6)
        ticks = shapes.take()
        self._status.ticks += len(ticks.rows)
        return ticks

    def _emit(self, owned: PartitionState, offset: int, events: list[Event]) -> None:
        self._store(self._events.rotate_if_due)
        self._events.add(events)
        self._store(lambda: self._events.flush(durably=self.settings.config.state.fsync))
        if (alerts := log_alerts(events)) and self._outbox.topic:
            unsent = as_unsent(alerts)
            owned.raised += [Raised(offset, alert) for alert in unsent]
            self._outbox.add(unsent)

    def _store(self, action: Callable[[], T]) -> T:
        return until_stored(action, "the events file", self._status, self._stopping, self._events.follow)

"""A Kafka partition as a runner's log. Its changes and snapshots are in the state topic.

A snapshot's offset says where to resume computing. The group's committed offset says how far events have been written
and alerts published, so that a new owner recomputes in silence up to there. It never passes a change that the state
topic has yet to store.
"""

import logging
import time
from bisect import bisect_left
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

from monitor.runtime.background import in_background
from monitor.runtime.kafka.snapshots import Snapshots
from monitor.runtime.outputs import Outbox
from monitor.runtime.runner import Runner
from monitor.runtime.settings import Settings
from monitor.sources.feed import Gap
from monitor.sources.kafka.clients import UnreachableError
from monitor.sources.kafka.partition import Partition
from monitor.store.records import Change, MessageBatch, Unsent
from monitor.ticks.times import SECOND

log = logging.getLogger(__name__)

_RETRY_SECONDS = 2.0
_CURRENT_SECONDS = 5.0


class PartitionLog:
    written_change = 0  # a committed offset does not tell, so the events of a change at that very offset come again

    def __init__(self, partition: Partition, committed: int, snapshots: Snapshots, outbox: Outbox) -> None:
        self.partition, self.name, self.written = partition, str(partition), committed
        self._snapshots, self._outbox = snapshots, outbox
        self.runner: Runner | None = None  # until its snapshot has been read
        self.offset = (
            -1
        )  # of the next message; before the first it may be one of librdkafka's negative names for an end
        self.is_fetching = False
        self.lag: int | None = None
        self.waiting: list[Any] = []
        self.delay = 0  # from the last record's timestamp until it was read, which may only be its producer's clock
        self._read_at = 0.0
        self._raised: list[tuple[int, Unsent]] = []  # each with an offset at or before the message that raised it
        self._unstored: list[Change] = []
        self._recording: Future[int] | None = None

    @property
    def is_current(self) -> bool:
        """Whether it has been read to its end, or to within seconds of it."""
        is_near = self.lag == 0 or self.delay / SECOND + time.monotonic() - self._read_at < _CURRENT_SECONDS
        return bool(self.runner and self.runner.is_live and is_near)

    def follow(self, runner: Runner, settings: Settings, now: int, lost: Callable[[int, int], str | None]) -> None:
        """Gives the runner the messages that wait. `lost` names the cause, if a jump between two offsets is a loss."""
        messages, self.waiting, start = self.waiting, [], 0
        offsets = [message.offset() for message in messages]
        expected = [self.offset if self.offset >= 0 else self.written or offsets[0], *(at + 1 for at in offsets)]
        gaps = {
            i: Gap("retention", f"{cause} removed up to {at - least:,} messages of {self.name}, from offset {least}")
            for i, (least, at) in enumerate(zip(expected, offsets, strict=False))
            if at > least and (cause := lost(least, at))
        }
        while start < len(messages):
            self.reach(runner, settings, offsets[start])
            if gap := gaps.get(start):
                log.warning("ticks may have been lost: %s", gap.explanation)
            end = min([bisect_left(offsets, runner.next_stop), *(i for i in gaps if i > start)])
            runner.take(MessageBatch(now, messages[start:end], gap), offsets[end - 1] + 1)
            start = end
        self.offset, self._read_at = offsets[-1] + 1, time.monotonic()
        self.delay = max(now - messages[-1].timestamp()[1] * 10**6, 0)
        self.reach(runner, settings, self.offset)

    def reach(self, runner: Runner, settings: Settings, offset: int) -> None:
        """Makes the changes that come before this offset, and takes over if the last owner got no further."""
        runner.catch_up(offset)
        self.written = max(self.written, runner.position)
        if not runner.is_live and runner.next_stop == float("inf"):
            runner.take_over(settings)
            runner.take_history(runner.engine.symbols)

    def record(self, changes: list[Change]) -> None:
        self._unstored += changes

    def store_changes(self, patience: float = 0) -> bool:
        """Sends changes to the state topic on another thread. Gives whether it has them all within `patience` s."""
        deadline = time.monotonic() + patience
        while self._unstored:
            work = partial(self._send, list(self._unstored))
            self._recording = self._recording or in_background(work, "recording")
            if wait([self._recording], max(deadline - time.monotonic(), 0)).not_done:
                return False
            del self._unstored[: self._recording.result()]
            self._recording = None
        return True

    def _send(self, changes: list[Change]) -> int:
        """Gives how many were stored."""
        try:
            self._snapshots.record(self.partition, changes)
        except UnreachableError as error:
            log.error("cannot record a change to %s (%s); its offset is not committed until then", self.name, error)
            time.sleep(_RETRY_SECONDS)
            return 0
        return len(changes)

    def mark(self, position: int, change: int, unsent: list[Unsent]) -> None:
        self._raised += [(self.written, alert) for alert in unsent]
        self._outbox.add(unsent)
        self.written = max(self.written, position)

    def unsent(self) -> list[Unsent]:
        self._raised = [each for each in self._raised if each[1].id in self._outbox.unsent and self._outbox.topic]
        return [alert for _, alert in self._raised]

    def to_commit(self) -> int:
        self.unsent()
        return min([self.written, *(at for at, _ in self._raised), *(change.position for change in self._unstored)])

    def own_state(self) -> dict[str, Any]:
        return {"unsent": self.unsent(), "delay": self.delay}

    def store(self, position: int, pieces: Iterator[bytes]) -> None:
        self._snapshots.save(self.partition, position, pieces)

    def trim(self) -> None:
        """Does nothing, since storing a snapshot deletes the older ones."""

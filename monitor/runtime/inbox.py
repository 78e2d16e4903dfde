"""The bounded hand-over from the event loop to the thread that journals, where messages get their time of arrival."""

import threading
import time
from collections.abc import Callable
from typing import NamedTuple

from monitor.runtime.clock import Clock
from monitor.sources.feed import Gap, Message
from monitor.store.records import MessageBatch
from monitor.ticks.times import SECOND

MOST_MESSAGES = 5000
MOST_BYTES = 4 << 20
_TOGETHER = SECOND // 1000
_HELD_SECONDS = 2.0


class Arrivals(NamedTuple):
    batches: list[MessageBatch]
    acknowledgements: list[Callable[[], object]]
    now: int


class Inbox:
    """Queues messages, and discards none. A source that has filled its share stops reading until there is room."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._lock, self.filled = clock, threading.Lock(), threading.Event()
        self._batches: list[MessageBatch] = []
        self._acknowledgements: list[Callable[[], object]] = []
        self._loads: dict[str, tuple[int, int]] = {}  # messages and bytes, by source
        self._is_holding, self._taken_at = False, time.monotonic()

    def __bool__(self) -> bool:
        return bool(self._batches)

    def has_room(self, source: str) -> bool:
        count, size = self._loads.get(source, (0, 0))
        return count < MOST_MESSAGES and size < MOST_BYTES

    def put(
        self, source: str, messages: list[Message], acknowledge: Callable[[], object] | None, gap: Gap | None = None
    ) -> None:
        added = sum([len(message.payload) + len(message.topic) for message in messages])
        with self._lock:
            now = self._read_clock(not self._is_holding or time.monotonic() < self._taken_at + _HELD_SECONDS)
            last = self._batches[-1] if self._batches else None
            if last and not gap and last.source == source and 0 <= now - last.received < _TOGETHER:
                last.messages.extend(messages)  # type: ignore[attr-defined]
            else:
                self._batches.append(MessageBatch(now, list(messages), gap, source))
            if acknowledge:
                self._acknowledgements.append(acknowledge)
            count, size = self._loads.get(source, (0, 0))
            self._loads[source] = count + len(messages), size + added
            self._is_holding |= not self.has_room(source)
        if not last:
            self.filled.set()

    def _read_clock(self, listening: bool) -> int:
        now, skipped = self._clock.read(listening=listening)
        if skipped:
            self._batches.append(MessageBatch(now, [], skipped=skipped))
        return now

    def take(self, timeout: float) -> Arrivals:
        self.filled.wait(timeout)
        with self._lock:
            self.filled.clear()
            now = self._read_clock(listening=True)
            taken = Arrivals(self._batches, self._acknowledgements, now)
            self._batches, self._acknowledgements, self._loads = [], [], {}
            self._is_holding, self._taken_at = False, time.monotonic()
        return taken

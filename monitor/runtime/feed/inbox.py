"""The bounded hand-over from the event loop to the thread that journals."""

import threading
from collections.abc import Callable
from typing import NamedTuple

from monitor.sources.feed import Gap, Message

MOST_MESSAGES = 5000
MOST_BYTES = 4 << 20


class Arrivals(NamedTuple):
    """Messages that follow one another, and the gap before them if there was one."""

    gap: Gap | None
    messages: list[Message]
    acknowledgements: list[Callable[[], None]]


class Inbox:
    """It never discards. When it is full the feed stops reading, and the source holds the rest."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting = threading.Event()
        self._arrivals: list[Arrivals] = []
        self._count = self._bytes = 0

    def __bool__(self) -> bool:
        return bool(self._arrivals)

    @property
    def has_room(self) -> bool:
        return self._count < MOST_MESSAGES and self._bytes < MOST_BYTES

    def put(self, messages: list[Message], acknowledge: Callable[[], None] | None, gap: Gap | None = None) -> None:
        with self._lock:
            if gap or not self._arrivals:
                self._arrivals.append(Arrivals(gap, [], []))
            self._arrivals[-1].messages.extend(messages)
            if acknowledge:
                self._arrivals[-1].acknowledgements.append(acknowledge)
            self._count += len(messages)
            self._bytes += sum([len(message.payload) + len(message.topic) for message in messages])
        self.wake()

    def wake(self) -> None:
        self._waiting.set()

    def take(self, timeout: float) -> list[Arrivals]:
        self._waiting.wait(timeout)
        with self._lock:
            self._waiting.clear()
            taken, self._arrivals, self._count, self._bytes = self._arrivals, [], 0, 0
        return taken

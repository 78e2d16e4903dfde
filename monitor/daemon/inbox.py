"""The bounded hand-over from the event loop to the thread that journals."""

import threading

from monitor.sources.mqtt import Message, Subscription

MOST_MESSAGES = 5000
MOST_BYTES = 4 << 20


class Inbox:
    """It never discards. When it is full the reader stops reading, and the broker holds the rest."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._waiting = threading.Event()
        self._messages: list[Message] = []
        self._to_acknowledge: dict[Subscription, list[int]] = {}
        self._bytes = 0

    @property
    def has_room(self) -> bool:
        return len(self._messages) < MOST_MESSAGES and self._bytes < MOST_BYTES

    def put(self, subscription: Subscription, message: Message) -> bool:
        with self._lock:
            self._messages.append(message)
            self._bytes += len(message.payload) + len(message.topic)
            if message.packet_id:
                self._to_acknowledge.setdefault(subscription, []).append(message.packet_id)
            return self.has_room

    def wake(self) -> None:
        self._waiting.set()

    def take(self, timeout: float) -> tuple[list[Message], dict[Subscription, list[int]]]:
        self._waiting.wait(timeout)
        with self._lock:
            self._waiting.clear()
            taken = self._messages, self._to_acknowledge
            self._messages, self._to_acknowledge, self._bytes = [], {}, 0
        return taken

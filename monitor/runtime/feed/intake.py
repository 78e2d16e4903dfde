"""From journalled messages to ticks, leaving out those that the source has sent twice."""

import zlib
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from monitor import ticks
from monitor.config import Config
from monitor.sources.feed import OVERSIZED, RETAINED, Message
from monitor.sources.messages.shapes import Shapes
from monitor.sources.mqtt.repeats import Repeats
from monitor.sources.mqtt.topics import symbol_in
from monitor.ticks.drops import DropStats


class _TopicRoute(NamedTuple):
    """What a topic says of its messages."""

    checksum: int
    symbol: str | None  # None if the topic is not wanted: a session outlives a change of topics
    shape: int


class Intake:
    """Collects ticks until `take`."""

    def __init__(self, config: Config, losses: DropStats) -> None:
        self.repeats = Repeats()
        self._losses = losses
        self._topic = ""
        self._config: Config | None = None
        self.configure(config)

    def configure(self, config: Config) -> None:
        """Call after `take`."""
        if config is self._config:
            return
        self._config = config
        shapes = self._shapes = Shapes(config, self._losses, self._where)
        filters = config.source.subscriptions

        @lru_cache(1 << 16)
        def route(topic: str) -> _TopicRoute:
            symbol = symbol_in(topic, filters) if filters else ""
            return _TopicRoute(zlib.crc32(topic.encode()), symbol, shapes.shape_of(topic))

        self._route = route

    def _where(self) -> str:
        return f"a message on {self._topic[:100]}" if self._topic else "a message"

    def add(self, messages: Iterable[Message], received: int) -> None:
        route, is_repeat, decoder = self._route, self.repeats.is_repeat, self._shapes.decoder
        for self._topic, payload, packet_id, flags in messages:
            checksum, symbol, shape = route(self._topic)
            if packet_id and is_repeat(packet_id, zlib.crc32(payload, checksum), flags):
                self._losses.add("duplicate", self._where())
            elif flags & OVERSIZED:
                self._losses.add("too_large", self._where())
            elif symbol is None:
                self._losses.add("filtered", self._where())
            else:
                decoder(shape).add(payload, symbol, received, ticks.RETAINED if flags & RETAINED else 0)

    def __len__(self) -> int:
        return len(self._shapes)

    def take(self) -> ticks.Ticks:
        return self._shapes.take()

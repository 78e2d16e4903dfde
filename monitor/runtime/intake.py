"""Decodes a log's messages into ticks, leaving out those that a source has sent twice."""

import zlib
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from monitor import ticks
from monitor.config import Config
from monitor.report.health import SourceHealth
from monitor.report.status import Status
from monitor.sources.feed import OVERSIZED, RETAINED, Gap
from monitor.sources.messages.shapes import Shapes
from monitor.sources.messages.streams import Streams
from monitor.sources.mqtt.repeats import Repeats
from monitor.sources.mqtt.topics import symbol_in
from monitor.store.records import MessageBatch
from monitor.ticks import Ticks, tick_rows
from monitor.ticks.drops import DropStats

_LATEST_MILLISECOND = 2**42


class _Reader:
    """Decodes one source's messages under one configuration."""

    def __init__(self, config: Config, losses: DropStats, streams: Streams) -> None:
        self.config, self._losses, self._topic = config, losses, ""
        shapes = self.shapes = Shapes(config, losses, self._where, streams)
        filters = config.source.subscriptions

        @lru_cache(1 << 16)
        def route(topic: str) -> tuple[int, str | None, int]:
            """Gives a topic's checksum, symbol and shape. It has no symbol if it is left from an earlier session."""
            return zlib.crc32(topic.encode()), symbol_in(topic, filters) if filters else "", shapes.shape_of(topic)

        self._route = route

    def _where(self) -> str:
        name = self.config.source.name
        return f"a message{f' of {name}' if name else ''}{f' on {self._topic[:100]}' if self._topic else ''}"

    def add_messages(self, batch: MessageBatch, repeats: Repeats) -> None:
        route, is_repeat, decoder, received = self._route, repeats.is_repeat, self.shapes.decoder, batch.received
        for topic, payload, packet_id, flags in batch.messages:
            self._topic, (checksum, symbol, shape) = topic, route(topic)
            if packet_id and is_repeat(packet_id, zlib.crc32(payload, checksum), flags):
                self._losses.add("duplicate", self._where())
            elif flags & OVERSIZED:
                self._losses.add("too_large", self._where())
            elif symbol is None:
                self._losses.add("filtered", self._where())
            else:
                decoder(shape).add(payload, symbol, received, ticks.RETAINED if flags & RETAINED else 0, topic)

    def add_records(self, batch: MessageBatch) -> None:
        """Takes a Kafka record's own timestamp for its time of arrival, since every worker sees the same one."""
        self._topic = batch.messages[0].topic()
        add = self.shapes.decoder(self.shapes.shape_of(self._topic)).add
        for record in batch.messages:
            key, (_, milliseconds) = record.key() or b"", record.timestamp()
            add(
                record.value() or b"",
                key.decode(errors="replace"),
                min(max(milliseconds, 0), _LATEST_MILLISECOND) * 10**6,
            )


class Intake:
    """Collects the ticks of any number of sources, in the order of the log, until `take`."""

    def __init__(self, status: Status, saved: Mapping[str, Any]) -> None:
        self._status = status
        self._repeats, self._streams = defaultdict[str, Repeats](Repeats), defaultdict[str, Streams](Streams)
        for name, own in (saved.get("repeats") or ({"": saved["intake"]} if "intake" in saved else {})).items():
            self._repeats[name].restore(own)
        self._streams |= msgspec.convert(saved.get("streams", {}), dict[str, Streams])
        self._config: Config | None = None
        self._readers: dict[str, _Reader] = {}
        self._reader: _Reader | None = None
        self._parts: list[Ticks] = []
        self._count = 0

    def save(self) -> dict[str, Any]:
        repeats = {name: own.save() for name, own in self._repeats.items()}
        return {"repeats": repeats, "streams": msgspec.to_builtins(dict(self._streams))}

    def note(self, gap: Gap, source: str) -> None:
        for name, health in self._status.health.sources.items():
            health.gaps[gap.reason] += source in ("", name)
        if gap.reason == "session_lost":  # packet ids start again
            self._repeats.pop(source, None)

    def add(self, config: Config, batch: MessageBatch) -> int:
        """Gives how many ticks the batch holds."""
        if config is not self._config:
            self._config, self._readers = config, {}
            for name in (source.name for source in config.all_sources):
                self._readers[name] = _Reader(config.for_source(name), self._status.losses, self._streams[name])
        if not batch.messages:
            return 0
        if not (reader := self._readers.get(batch.source)):
            self._status.losses.add("filtered", "a message", len(batch.messages))
            self._status.losses.notice("source", f"dropped messages of {batch.source!r}, which is no longer a source")
            return 0
        if reader is not self._reader:
            self._end_part()
        self._reader, before = reader, len(reader.shapes)
        if reader.config.source.kind == "kafka":
            reader.add_records(batch)
        else:
            reader.add_messages(batch, self._repeats[batch.source])
        self._count += (count := len(reader.shapes) - before)
        return count

    def _end_part(self) -> None:
        if self._reader:
            source, (symbols, rows), self._reader = self._reader.config.source, self._reader.shapes.take(), None
            self._parts.append(Ticks([source.prefix + name for name in symbols] if source.name else symbols, rows))
            self._status.health.sources.get(source.name, SourceHealth()).ticks += len(rows)

    def __len__(self) -> int:
        return self._count

    def take(self) -> Ticks:
        self._end_part()
        parts, self._parts, self._count, codes = self._parts, [], 0, dict[str, int]()
        if len(parts) <= 1:
            return parts[0] if parts else Ticks([], tick_rows(0))
        for symbols, rows in parts:
            rows["symbol"] = np.array([codes.setdefault(name, len(codes)) for name in symbols], int)[rows["symbol"]]
        return Ticks(list(codes), np.concatenate([part.rows for part in parts]))

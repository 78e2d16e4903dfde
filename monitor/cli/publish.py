"""`effmon publish`."""

import asyncio
import logging
import re
from collections.abc import Iterator
from contextlib import aclosing
from dataclasses import replace
from pathlib import Path

import numpy as np

from monitor.cli.reading import configure, open_tapes
from monitor.cli.series_flags import SeriesFlags
from monitor.cli.tape_flags import TapeFlags
from monitor.config import Config
from monitor.config.address import parse_url
from monitor.config.series import Series
from monitor.config.source import Shape, Source, covers
from monitor.core.errors import ConfigError
from monitor.jit.progress import track
from monitor.sources.kafka.clients import KafkaPublisher
from monitor.sources.messages.encoder import Encoder
from monitor.sources.messages.shapes import Shapes
from monitor.sources.mqtt.publisher import MqttPublisher
from monitor.sources.mqtt.topics import topic_level
from monitor.tapes import Tapes
from monitor.ticks import Ticks
from monitor.ticks.drops import DropStats
from monitor.ticks.pacing import paced

log = logging.getLogger(__name__)


def run(
    paths: list[str],
    path: Path | None,
    flags: TapeFlags,
    series: SeriesFlags,
    *,
    url: str | None,
    topic: str,
    batch: int,
    speed: float | None,
) -> None:
    if not (url or path):
        raise ConfigError("say where to publish, with --url or -c")
    if not topic or re.search(r"[+#\0]", topic):
        raise ConfigError("--topic cannot be empty or hold the wildcards + and #")
    if replace(series, transform=None, timezone=None) != SeriesFlags():
        raise ConfigError(
            "publish sends ticks as they are; set bars, filters and the like under [series] for the daemon"
        )
    source = {"url": url, "kind": parse_url(url).kind, "embedded": False} if url else {}
    config = configure(path, flags, series, source=source)
    if config.source.kind == "websocket":
        raise ConfigError("publish needs an MQTT or Kafka broker, not a WebSocket")
    publisher = (KafkaPublisher if config.source.kind == "kafka" else MqttPublisher)(config.source, topic.rstrip("/"))
    with open_tapes(paths, config, flags) as tapes:
        is_kafka, prefix = config.source.kind == "kafka", topic.rstrip("/")
        topics = [prefix if is_kafka else f"{prefix}/{topic_level(symbol)}" for symbol in tapes.symbols]
        encoders = _Encoders(config, topics, tapes.series, batch)
        for ticks in tapes.batches():  # so that a refusal comes before anything is sent
            for encoder, own in encoders.share_out(ticks):
                encoder.check(own)
        read = config.source.subscriptions
        # Only a warning, since the configuration may have been given for its logins alone.
        if path and (unread := [each for each in topics if not any(covers(pattern, each) for pattern in read)]):
            log.warning("a daemon with this configuration reads %s, not %s; pass --topic", ", ".join(read), unread[0])
        sent = asyncio.run(_send(tapes, publisher, encoders, speed))
    log.info("published %s ticks to %s", f"{sent:,}", config.source.address)


class _Encoders:
    """For each symbol, one that writes the shape which the daemon expects on its topic."""

    def __init__(self, config: Config, topics: list[str], series: list[Series], batch: int) -> None:
        shapes = Shapes(config, DropStats(), str)
        readings: list[Shape | Source] = [*config.source.shapes, config.source]
        needs = [(shapes.shape_of(topic), own.transform != "diff") for topic, own in zip(topics, series, strict=True)]
        kinds = list(dict.fromkeys(needs))
        self._encoders = [
            Encoder(batch, readings[shape].fields, readings[shape].filter, needs_positive)
            for shape, needs_positive in kinds
        ]
        self._kind_of = np.array(list(map(kinds.index, needs)))

    def share_out(self, ticks: Ticks) -> Iterator[tuple[Encoder, Ticks]]:
        for rows in np.split(ticks.rows, np.flatnonzero(np.diff(self._kind_of[ticks.rows["symbol"]])) + 1):
            if len(rows):
                yield self._encoders[self._kind_of[rows["symbol"][0]]], Ticks(ticks.symbols, rows)


async def _send(
    tapes: Tapes, publisher: KafkaPublisher | MqttPublisher, encoders: _Encoders, speed: float | None
) -> int:
    sent = 0
    async with aclosing(publisher):
        with track("publishing", tapes.count) as advance:
            for step in paced(tapes.batches(by_time=bool(speed)), speed):
                if isinstance(step, float):
                    await asyncio.sleep(step)
                else:
                    await publisher.send(
                        each for encoder, own in encoders.share_out(step) for each in encoder.messages(own)
                    )
                    sent += len(step.rows)
                    advance(len(step.rows))
    return sent

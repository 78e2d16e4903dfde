"""`effmon publish`: sends tapes to a broker, in the shape that a daemon with the same configuration reads."""

import asyncio
import logging
import re
from collections.abc import Iterator
from contextlib import aclosing

import numpy as np
from msgspec.structs import replace

from monitor.cli.flags import TapeFlags
from monitor.cli.reading import open_tapes
from monitor.config import Config, override
from monitor.config.address import parse_url
from monitor.config.instruments import Instruments
from monitor.config.source import covers
from monitor.core.errors import ConfigError, nearest
from monitor.jit.progress import track
from monitor.sources.kafka.clients import KafkaPublisher
from monitor.sources.messages.encoder import Encoder
from monitor.sources.messages.shapes import reading_of
from monitor.sources.mqtt.publisher import MqttPublisher
from monitor.sources.mqtt.topics import topic_level
from monitor.ticks import Ticks
from monitor.ticks.pacing import paced

log = logging.getLogger(__name__)


def to_broker(config: Config, name: str | None, url: str | None) -> Config:
    """Gives the configuration with one source: the named one or the first broker, at `url` if that is given."""
    sources = {source.name: source for source in config.all_sources}
    if name and name not in sources:
        raise ConfigError(f"--source: there is no source {name!r}; {nearest(name, sources)}")
    source = sources[name] if name else min(sources.values(), key=lambda source: source.kind == "websocket")
    config = replace(config, source=replace(source, name=""), sources=())
    config = override(config, source={"url": url, "kind": parse_url(url).kind, "embedded": False}) if url else config
    if config.source.kind == "websocket":
        raise ConfigError("publish needs an MQTT or Kafka broker, not a WebSocket")
    return config


def run(
    paths: list[str], config: Config, flags: TapeFlags, topic: str, batch: int, speed: float | None, *, warns: bool
) -> None:
    """Sends the tapes. With `warns`, it points out a topic that the configuration does not read."""
    if not topic or re.search(r"[+#\0]", topic):
        raise ConfigError("--topic cannot be empty or hold the wildcards + and #")
    source, prefix, is_kafka = config.source, topic.rstrip("/"), config.source.kind == "kafka"
    # Peers share a partition, unless the key is all that names the symbol.
    key = Instruments(config.instruments).key if source.fields.symbol else str
    publisher = KafkaPublisher(source, prefix, key=key) if is_kafka else MqttPublisher(source, prefix)
    with open_tapes(paths, config, flags) as tapes:
        topics = [prefix if is_kafka else f"{prefix}/{topic_level(symbol)}" for symbol in tapes.symbols]
        encoders = [Encoder(batch, shape.fields, shape.filter) for shape in source.shapes]
        encoders.append(Encoder(batch, source.fields, source.filter))
        kind_of = np.array([reading_of(source, each) for each in topics])

        def share_out(ticks: Ticks) -> Iterator[tuple[Encoder, Ticks]]:
            runs = np.split(ticks.rows, np.flatnonzero(np.diff(kind_of[ticks.rows["symbol"]])) + 1)
            return ((encoders[kind_of[rows["symbol"][0]]], Ticks(ticks.symbols, rows)) for rows in runs if len(rows))

        async def send() -> None:
            async with aclosing(publisher):
                with track("publishing", tapes.count) as advance:
                    for step in paced(tapes.batches(by_time=bool(speed)), speed):
                        if isinstance(step, float):
                            await asyncio.sleep(step)
                        else:
                            await publisher.send(each for to, own in share_out(step) for each in to.messages(own))
                            advance(len(step.rows))

        for encoder, own in (each for ticks in tapes.batches() for each in share_out(ticks)):
            encoder.check(own)  # so that a refusal comes before anything is sent
        read = source.subscriptions
        # Only a warning, since the configuration may have been given for its logins alone.
        if warns and (unread := [each for each in topics if not any(covers(pattern, each) for pattern in read)]):
            log.warning("a daemon with this configuration reads %s, not %s; pass --topic", ", ".join(read), unread[0])
        asyncio.run(send())
    log.info("published %s ticks to %s", f"{tapes.count - tapes.overlapping:,}", source.address)

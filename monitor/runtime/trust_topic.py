"""`[output] status_topic`: each symbol's trust as a retained MQTT message, with the daemon's own state beside it.

A retained answer outlives its daemon. So each names the topic of the daemon's state, which a last will turns to dead.
"""

import asyncio
import logging
import time
import zlib
from contextlib import suppress

import aiomqtt
import msgspec

from monitor.config.source import Source
from monitor.core.errors import EffmonError
from monitor.runtime.worker import Worker
from monitor.sources.feed import Backoff, Publication
from monitor.sources.mqtt.publisher import MqttPublisher
from monitor.sources.mqtt.topics import topic_for
from monitor.ticks.times import format_time

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.5
_HEARTBEAT_SECONDS = 5


async def publish_trust(worker: Worker, pattern: str, broker: Source, client_id: str) -> None:
    # Daemons that share a broker read different topics. No symbol's level begins with a dollar sign.
    read = repr([(source.name, source.subscriptions) for source in worker.config.all_sources])
    own_topic, status = pattern.replace("{symbol}", f"$daemon-{zlib.crc32(read.encode()):08x}"), worker.status

    def own_state(state: str, now: int | None) -> list[Publication]:
        answer = {"daemon": own_topic, "state": state, "trusted": state == "ready", "as_of": now and format_time(now)}
        return [Publication(own_topic, "", msgspec.json.encode(answer))]

    will = aiomqtt.Will(own_topic, own_state("dead", None)[0].payload, qos=1, retain=True)
    publisher = MqttPublisher(broker, identifier=client_id, will=will, keepalive=_HEARTBEAT_SECONDS)
    backoff, told, last_said = Backoff(), dict[str, object](), ("", 0.0)
    try:
        while True:
            try:
                if not publisher.is_connected:  # the broker may have lost answers, or hold those of an earlier run
                    kept = await publisher.retained(pattern.replace("{symbol}", "+"))
                    mine = msgspec.json.encode(own_topic)
                    told = {topic: None for topic, payload in kept.items() if mine in payload and topic != own_topic}
                    last_said = "", 0.0
                state = status.health.not_ready or "ready"
                if status.health.calibrated:
                    changes, answers = await asyncio.to_thread(_changes, worker, pattern, own_topic, told)
                    await publisher.publish(changes, retain=True)
                    told = answers
                if state != last_said[0] or time.monotonic() >= last_said[1] + _HEARTBEAT_SECONDS:
                    await publisher.publish(own_state(state, time.time_ns()), retain=True)  # after what it vouches for
                    last_said = state, time.monotonic()
                backoff.reset()
                await asyncio.sleep(_LOOK_SECONDS)
            except EffmonError as error:
                log.warning("cannot publish to %s (%s); trying again", pattern, error)
                await backoff.wait()
    finally:
        with suppress(EffmonError):
            if publisher.is_connected:  # an orderly goodbye cancels the will
                await publisher.publish(own_state("stopped", time.time_ns()), retain=True)
        await publisher.aclose()


def _changes(
    worker: Worker, pattern: str, own_topic: str, told: dict[str, object]
) -> tuple[list[Publication], dict[str, object]]:
    """Gives the messages that bring the broker up to date, and what it then holds. An empty one clears its topic."""
    changes, answers = [], dict[str, object]()
    for trust in worker.status.trust():
        answers[topic := topic_for(pattern, trust.symbol)] = answer = trust.trusted, trust.reasons
        if told.get(topic) != answer:
            changes.append(
                Publication(topic, "", msgspec.json.encode(msgspec.to_builtins(trust) | {"daemon": own_topic}))
            )
    return changes + [Publication(topic, "", b"") for topic in told.keys() - answers.keys()], answers

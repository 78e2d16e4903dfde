"""Sending ticks to an MQTT broker, which must confirm each message."""

import asyncio
import logging
import time
from collections.abc import Iterable
from itertools import islice

import aiomqtt

from monitor.config.source import Source
from monitor.core.errors import EffmonError
from monitor.sources.messages.encoder import Encoder as Encoder
from monitor.sources.messages.encoder import Outgoing as Outgoing
from monitor.sources.mqtt.client import as_refusal, new_client
from monitor.sources.mqtt.topics import topic_level

log = logging.getLogger(__name__)

_IN_FLIGHT = 20  # what mosquitto allows a client by default
_PATIENCE_SECONDS = 30.0


class MqttPublisher:
    """Once it has been connected, it rides out a broker's restart by sending the unconfirmed messages again."""

    def __init__(self, source: Source, prefix: str) -> None:
        self._source = source
        self._prefix = prefix
        self._client: aiomqtt.Client | None = None
        self._has_worked = False

    async def send(self, messages: Iterable[Outgoing]) -> None:
        remaining = iter(messages)
        while wave := list(islice(remaining, _IN_FLIGHT)):
            give_up = time.monotonic() + _PATIENCE_SECONDS
            while error := await self._try(wave):
                await self.aclose()
                if refusal := as_refusal(error, self._source):
                    raise refusal
                if not self._has_worked or time.monotonic() > give_up:
                    raise EffmonError(f"cannot publish to the broker at {self._source.address}: {error}")
                log.warning("lost the broker (%s); trying again", error)
                await asyncio.sleep(0.5)
            self._has_worked = True

    async def _try(self, wave: list[Outgoing]) -> aiomqtt.MqttError | None:
        try:
            if self._client is None:
                self._client = await new_client(self._source, timeout=5).__aenter__()
                self._client.pending_calls_threshold = _IN_FLIGHT
            sends = (
                self._client.publish(f"{self._prefix}/{topic_level(symbol)}", payload, 1) for symbol, payload in wave
            )
            for outcome in await asyncio.gather(*sends, return_exceptions=True):
                if outcome is not None:
                    raise outcome
        except aiomqtt.MqttError as error:
            return error
        return None

    async def aclose(self) -> None:
        client, self._client = self._client, None
        if client:
            await asyncio.gather(client.__aexit__(None, None, None), return_exceptions=True)

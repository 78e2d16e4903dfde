"""Publishes to an MQTT broker, which must confirm each message."""

import asyncio
import logging
import socket
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import aiomqtt

from monitor.config.source import Source
from monitor.core.errors import EffmonError
from monitor.sources.feed import DisconnectedError, Publication, RefusedError, tls_context
from monitor.sources.messages.encoder import Encoder as Encoder
from monitor.sources.messages.encoder import Outgoing
from monitor.sources.mqtt.feed import failure
from monitor.sources.mqtt.topics import topic_level

log = logging.getLogger(__name__)

_IN_FLIGHT = 20  # what mosquitto allows a client by default
_PATIENCE_SECONDS = 30.0


class MqttPublisher:
    """Connects when it has something to send. `options` are those of aiomqtt's client."""

    def __init__(self, source: Source, prefix: str = "", **options: Any) -> None:
        self._source, self._prefix, self._options = source, prefix, options
        self._client: aiomqtt.Client | None = None
        self._listening: asyncio.Task[None] | None = None
        self._heard: dict[str, bytes] = {}
        self._has_worked = False

    @property
    def is_connected(self) -> bool:
        return bool(self._listening and not self._listening.done())

    async def send(self, ticks: Iterable[Outgoing]) -> None:
        """Sends messages of ticks. Once it has worked, it rides out a broker's restart by sending them again."""
        remaining = (Publication(f"{self._prefix}/{topic_level(symbol)}", "", payload) for symbol, payload in ticks)
        while wave := list(islice(remaining, _IN_FLIGHT)):
            give_up = time.monotonic() + _PATIENCE_SECONDS
            while True:
                try:
                    await self.publish(wave)
                    break
                except RefusedError:
                    raise
                except DisconnectedError as error:
                    if not self._has_worked or time.monotonic() > give_up:
                        raise EffmonError(f"cannot publish to the broker at {self._source.address}: {error}") from None
                    log.warning("lost the broker (%s); trying again", error)
                    await asyncio.sleep(0.5)
            self._has_worked = True

    async def publish(self, messages: Sequence[Publication], *, retain: bool = False) -> None:
        """Makes one attempt. Raises DisconnectedError."""

        async def work(client: aiomqtt.Client) -> None:
            for first in range(0, len(messages), _IN_FLIGHT):
                wave = messages[first : first + _IN_FLIGHT]
                await asyncio.gather(*(client.publish(each.topic, each.payload, 1, retain) for each in wave))

        await self._attempt(work)

    async def retained(self, pattern: str) -> dict[str, bytes]:
        """Gives the messages that the broker keeps for a topic filter."""

        async def work(client: aiomqtt.Client) -> None:
            await client.subscribe(pattern)
            await client.unsubscribe(pattern)  # which is answered after them
            while len(client.messages):  # noqa: ASYNC110
                await asyncio.sleep(0.01)

        self._heard = {}
        await self._attempt(work)
        return self._heard

    async def _attempt(self, work: Callable[[aiomqtt.Client], Awaitable[None]]) -> None:
        try:
            client, listening = await self._connection()
            working = asyncio.ensure_future(work(client))
            try:
                await asyncio.wait([working, listening], return_when=asyncio.FIRST_COMPLETED)
                if not working.done():  # as MQTT 3.1.1 lets a broker answer what it does not allow (MQTT-3.3.5-2)
                    raise aiomqtt.MqttError("it hung up; if it is running, check its access rules")
                working.result()
            finally:
                working.cancel()
        except aiomqtt.MqttError as error:
            await self.aclose()
            raise failure(error, self._source) from None

    async def _connection(self) -> tuple[aiomqtt.Client, asyncio.Task[None]]:
        if self._client and self._listening and self.is_connected:
            return self._client, self._listening
        await self.aclose()
        source = self._source
        client = self._client = aiomqtt.Client(
            *source.address[1:],
            username=source.username or None,
            password=source.password() if source.username else None,
            tls_context=tls_context(source),
            timeout=5,
            socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
            **self._options,
        )
        client.pending_calls_threshold = _IN_FLIGHT
        await client.__aenter__()
        self._listening = asyncio.create_task(self._listen(client))
        return client, self._listening

    async def _listen(self, client: aiomqtt.Client) -> None:
        """Collects messages until the connection ends."""
        with suppress(aiomqtt.MqttError):
            async for message in client.messages:
                self._heard[message.topic.value] = message.payload

    async def aclose(self) -> None:
        client, listening, self._client, self._listening = self._client, self._listening, None, None
        if listening:
            listening.cancel()
        if client:
            await asyncio.gather(client.__aexit__(None, None, None), return_exceptions=True)

"""Publishing alerts over MQTT, on a connection of their own.

MQTT 3.1.1 lets a broker answer a publish that it does not allow by closing the connection (MQTT-3.3.5-2). That must
not be the connection that carries the ticks.
"""

import asyncio
import logging

import aiomqtt

from monitor.config.source import Source
from monitor.core.errors import EffmonError
from monitor.runtime.outbox import Outbox
from monitor.sources.feed import Backoff
from monitor.sources.mqtt.client import abandon, as_refusal, new_client, until_lost
from monitor.sources.mqtt.topics import topic_level
from monitor.store.journal import Unsent

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.05
_LONGEST_RETRY_SECONDS = 30.0


async def publish_alerts(source: Source, client_id: str, outbox: Outbox) -> None:
    await _Publisher(source, client_id, outbox).run()


class _Publisher:
    def __init__(self, source: Source, client_id: str, outbox: Outbox) -> None:
        self._source, self._client_id, self._outbox = source, client_id, outbox
        self._backoff = Backoff(_LONGEST_RETRY_SECONDS)
        self._sending: Unsent | None = None

    async def run(self) -> None:
        while True:
            while not self._outbox.pending():  # noqa: ASYNC110 (filled by another thread)
                await asyncio.sleep(_IDLE_SECONDS)
            try:
                await self._one_connection()
            except aiomqtt.MqttError as error:
                self._report(as_refusal(error, self._source) or error)
            except EffmonError as error:  # a password or certificate file has gone
                self._report(error)
            if (task := asyncio.current_task()) and task.cancelling():  # a failed goodbye has hidden that
                return
            await self._backoff.wait()

    def _report(self, error: Exception) -> None:
        if alert := self._sending:
            self._outbox.put_last(alert.symbol)
            log.warning(
                "the broker did not take an alert on %s; check that its access rules let %s publish there",
                *(self._topic(alert), self._client_id),
            )
        elif self._outbox.pending():
            log.warning("cannot publish alerts as %s (%s); they are kept", self._client_id, error)
        self._sending = None

    def _topic(self, alert: Unsent) -> str:
        return self._outbox.topic.replace("{symbol}", topic_level(alert.symbol))

    async def _one_connection(self) -> None:
        client, tasks = new_client(self._source, identifier=self._client_id), []
        try:
            async with client:
                tasks = [asyncio.create_task(until_lost(client)), asyncio.create_task(self._send(client))]
                await asyncio.gather(*tasks)
        finally:
            for task in tasks:
                task.cancel()
            abandon(client)

    async def _send(self, client: aiomqtt.Client) -> None:
        while True:
            for alert in self._outbox.pending():
                self._sending = alert
                if self._outbox.topic:
                    await client.publish(self._topic(alert), alert.payload, qos=1)
                    self._outbox.remove([alert])
                    self._backoff.reset()
            self._sending = None
            await asyncio.sleep(_IDLE_SECONDS)

"""Keeps each MQTT and WebSocket source connected, and puts what it delivers in the inbox."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine
from pathlib import Path
from typing import Any

from monitor.config import Config
from monitor.core.errors import EffmonError
from monitor.runtime.inbox import Inbox
from monitor.runtime.trust_topic import publish_trust
from monitor.runtime.worker import Worker
from monitor.sources.feed import DisconnectedError, Feed, Gap, Message, RefusedError
from monitor.sources.mqtt.feed import MqttFeed
from monitor.sources.mqtt.publisher import MqttPublisher
from monitor.sources.secrets import Secrets
from monitor.sources.websocket import WebSocketFeed
from monitor.store.records import MessageBatch

log = logging.getLogger(__name__)


class Feeds:
    def __init__(self, worker: Worker, inbox: Inbox, directory: Path, *, has_run: bool) -> None:
        """`has_run` says that an earlier run took in messages."""
        self._worker, self._receivers = worker, dict[str, _Receiver]()
        self._loop: asyncio.AbstractEventLoop | None = None
        for source in worker.config.all_sources:
            folder = directory / "sources" / source.name if source.name else directory
            has_own_run = folder.exists() and (has_run or bool(source.name))
            folder.mkdir(parents=True, exist_ok=True)
            feed = (MqttFeed if source.kind == "mqtt" else WebSocketFeed)(source, folder, has_run=has_own_run)
            self._receivers[source.name] = _Receiver(worker, inbox, source.name, feed)
        self._brokers = [each.feed for each in self._receivers.values() if isinstance(each.feed, MqttFeed)]

    def tasks(self) -> list[Coroutine[Any, Any, None]]:
        """Gives a task for each source, and those that publish to the first MQTT source's broker."""
        self._loop, tasks = asyncio.get_running_loop(), [each.stay_connected() for each in self._receivers.values()]
        for broker in self._brokers[:1]:
            tasks.append(self._publish_alerts(broker))
            if topic := self._worker.config.output.status_topic:
                tasks.append(publish_trust(self._worker, topic, broker.source, broker.session.client_id_for("status")))
        return tasks

    async def _publish_alerts(self, broker: MqttFeed) -> None:
        """Uses a connection of its own, since a broker may answer a publish that it denies by hanging up."""
        publisher = MqttPublisher(broker.source, identifier=broker.session.client_id_for("alerts"))
        try:
            await self._worker.outputs.outbox.publish(publisher.publish, at_once=1)
        finally:
            await publisher.aclose()

    def scrub(self, batch: MessageBatch) -> MessageBatch:
        """Takes the secrets out. The worker's thread does this, since it knows which mapping will read the ticks."""
        if not batch.messages:
            return batch
        receiver = self._receivers[batch.source]
        return batch._replace(messages=receiver.secrets.scrub(batch.messages, receiver.config.source))

    def acknowledge(self, acknowledgements: list[Callable[[], object]]) -> None:
        """Tells the sources, from the worker's thread, that what they delivered is safe and that there is room."""

        def on_the_loop() -> None:
            for acknowledge in acknowledgements:
                acknowledge()
            for receiver in self._receivers.values():
                receiver.room.set()

        if self._loop:
            self._loop.call_soon_threadsafe(on_the_loop)

    def write_again(self) -> None:
        """Writes the brokers' sessions into a state directory that has been emptied."""
        for broker in self._brokers:
            broker.session.write()


class _Receiver:
    def __init__(self, worker: Worker, inbox: Inbox, name: str, feed: Feed) -> None:
        self.feed, self.room = feed, asyncio.Event()
        self._worker, self._inbox, self._name, self._health = worker, inbox, name, worker.status.health
        self._configs = worker.config, worker.config.for_source(name)  # one value, since two threads use it
        self._subscribed_at: float | None = None
        self._has_worked = len(worker.config.all_sources) > 1  # one source's refusal must not end the others
        self.secrets = Secrets()

    @property
    def config(self) -> Config:
        whole, own = self._configs
        if whole is not (latest := self._worker.config):
            self._configs = _, own = latest, latest.for_source(self._name)
        return own

    @property
    def is_paused(self) -> bool:
        return not self._inbox.has_room(self._name) or self._worker.stopping.is_set()

    async def until_resumed(self) -> None:
        while self.is_paused:
            self.room.clear()
            await self.room.wait()

    def set_subscribed(self, is_subscribed: bool) -> None:
        self._subscribed_at = time.monotonic() if is_subscribed else None
        self._has_worked |= is_subscribed
        self._health.sources[self._name].connected = is_subscribed
        self._health.connected = any(each.connected for each in self._health.sources.values())

    def deliver(self, messages: list[Message], acknowledge: Callable[[], object] | None = None) -> None:
        self._inbox.put(self._name, messages, acknowledge)

    def report(self, gap: Gap) -> None:
        log.warning("ticks may have been lost: %s", gap.explanation)
        self._inbox.put(self._name, [], None, gap)

    async def stay_connected(self) -> None:
        while True:
            await self.until_resumed()
            try:
                self.secrets.learn(self.config)  # a password's file can change
                await self.feed.read(self)
            except EffmonError as error:
                # Once it has worked, a refusal is more likely a server's mistake that someone will mend.
                if not self._has_worked and (
                    isinstance(error, RefusedError) or not isinstance(error, DisconnectedError)
                ):
                    raise
                if self._subscribed_at:
                    log.warning("lost the connection to %s (%s); reconnecting", self.feed.name, error)
                else:
                    log.warning("cannot connect to %s (%s); trying again", self.feed.name, error)
            subscribed_at = self._subscribed_at
            self.set_subscribed(False)
            await self.feed.backoff.wait(subscribed_at)

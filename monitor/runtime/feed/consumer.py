"""Keeps a feed connected, and passes what it delivers to the pipeline's thread."""

import asyncio
import logging
import time
from collections.abc import Callable, Coroutine, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from monitor.config import Config
from monitor.core.errors import EffmonError
from monitor.report.health import Health
from monitor.report.status import Status
from monitor.runtime.feed.inbox import Arrivals, Inbox
from monitor.runtime.feed.mqtt_alerts import publish_alerts
from monitor.runtime.feed.pipeline import Pipeline
from monitor.runtime.settings import Offer, Settings
from monitor.runtime.storage import STORAGE_ERRORS
from monitor.sources.feed import DisconnectedError, Feed, Gap, Message, RefusedError
from monitor.sources.mqtt.feed import MqttFeed
from monitor.sources.mqtt.session import BrokerSession
from monitor.sources.websocket import WebSocketFeed
from monitor.store.directory import locked

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.1
_QUIET_SECONDS = 1.0
_EVALUATE_EVERY_SECONDS = 0.025  # a call of the engine has a fixed cost, which small batches can share

_Sideline = Callable[[], Coroutine[Any, Any, None]]


@contextmanager
def feed_consumer(config: Config, status: Status) -> Iterator["_Consumer"]:
    source, directory = config.source, Path(config.state.dir)

    def reclaim() -> None:
        lock.close()
        lock.enter_context(locked(directory))
        if session:
            session.write_again()

    with ExitStack() as lock:
        lock.enter_context(locked(directory))
        try:
            session = BrokerSession(source, directory) if source.kind == "mqtt" else None
            pipeline = Pipeline(config, status, reclaim)
        except STORAGE_ERRORS as error:
            raise EffmonError(f"cannot open the state in {directory}: {error}") from None
        with closing(pipeline):
            if session:
                alerts = partial(publish_alerts, source, session.alerts_client_id, pipeline.outbox)
                feed = MqttFeed(source, session, resumed=pipeline.resumed)
                yield _Consumer(feed, config, pipeline, status.health, alerts)
            else:
                yield _Consumer(WebSocketFeed(source, resumed=pipeline.resumed), config, pipeline, status.health)


class _Consumer:
    def __init__(self, feed: Feed, config: Config, pipeline: Pipeline, health: Health, *sidelines: _Sideline) -> None:
        self.config, self.has_state = config, pipeline.has_state
        self._feed, self._pipeline, self._health, self._sidelines = feed, pipeline, health, sidelines
        self._loop = asyncio.get_running_loop()
        self._inbox = Inbox()
        self._in_hand = False
        self._heard_at = time.monotonic()
        self._subscribed_at: float | None = None

    @property
    def processed(self) -> int:
        return self._pipeline.processed

    @property
    def waiting(self) -> bool:
        return bool(self._inbox) or self._in_hand or self._pipeline.waiting

    async def run(self, offers: SimpleQueue[Offer], leaving: asyncio.Event) -> None:
        worker = asyncio.create_task(asyncio.to_thread(self._work, offers))
        beside = [self._stay_connected(), leaving.wait(), *(sideline() for sideline in self._sidelines)]
        others: list[asyncio.Task[Any]] = [asyncio.create_task(each) for each in beside]
        await asyncio.wait([worker, *others], return_when=asyncio.FIRST_COMPLETED)
        # Stop reading, and stay connected until what has been read is journalled and acknowledged.
        self._feed.pause()
        self._pipeline.stopping.set()
        self._inbox.wake()
        await asyncio.wait((worker,))
        for task in others:
            task.cancel()
        for outcome in await asyncio.gather(worker, *others, return_exceptions=True):
            if isinstance(outcome, Exception):
                raise outcome

    def _adopt(self, settings: Settings) -> None:
        self._pipeline.adopt(settings)
        self.config = settings.config

    def _work(self, offers: SimpleQueue[Offer]) -> None:
        pipeline = self._pipeline
        pipeline.begin()
        last_round, evaluation_due = False, 0.0
        while not last_round:
            last_round = pipeline.stopping.is_set()
            pipeline.keep_directory()
            if not offers.empty():
                offers.get().put_to(self._adopt)
            pause = (
                0 if last_round else max(evaluation_due - time.monotonic(), 0) if pipeline.waiting else _IDLE_SECONDS
            )
            if pipeline.has_room:
                self._journal(self._inbox.take(pause))
            else:
                pipeline.stopping.wait(pause)
            if self._health.connected and time.monotonic() >= self._heard_at + _QUIET_SECONDS:
                self._heard_at = time.monotonic()
                pipeline.forget_silent_symbols()
            if last_round or (now := time.monotonic()) >= evaluation_due:
                evaluation_due = 0.0 if last_round else now + _EVALUATE_EVERY_SECONDS
                pipeline.evaluate()
                pipeline.checkpoint_if_due(force=last_round)

    def _journal(self, taken: list[Arrivals]) -> None:
        self._in_hand = bool(taken)
        for arrivals in taken:
            self._heard_at = time.monotonic()
            self._pipeline.accept(
                arrivals.messages, arrivals.gap, partial(self._loop.call_soon_threadsafe, self._acknowledge, arrivals)
            )
        self._in_hand = False

    def _acknowledge(self, arrivals: Arrivals) -> None:
        for acknowledge in arrivals.acknowledgements:
            acknowledge()
        if self._inbox.has_room and not self._pipeline.stopping.is_set():
            self._feed.resume()

    def subscribed(self) -> None:
        self._health.connected, self._subscribed_at = True, time.monotonic()

    def unsubscribed(self) -> None:
        self._health.connected, self._subscribed_at = False, None

    def deliver(self, messages: list[Message], acknowledge: Callable[[], None] | None = None) -> None:
        self._inbox.put(messages, acknowledge)
        if not self._inbox.has_room:
            self._feed.pause()

    def report(self, gap: Gap) -> None:
        log.warning("ticks may have been lost: %s", gap.explanation)
        self._inbox.put([], None, gap)

    async def _stay_connected(self) -> None:
        has_worked = False
        while True:
            while not self._inbox.has_room:  # noqa: ASYNC110 (emptied by another thread)
                await asyncio.sleep(_IDLE_SECONDS)
            try:
                await self._feed.read(self)
            except EffmonError as error:
                has_worked |= self._health.connected
                if self._pipeline.stopping.is_set():
                    return
                # Once it has worked, a refusal is more likely a server's mistake that someone will mend.
                if not has_worked and (isinstance(error, RefusedError) or not isinstance(error, DisconnectedError)):
                    raise
                if self._health.connected:
                    log.warning("lost the connection to %s (%s); reconnecting", self._feed.name, error)
                else:
                    log.warning("cannot connect to %s (%s); trying again", self._feed.name, error)
            subscribed_at, self._subscribed_at, self._health.connected = self._subscribed_at, None, False
            await self._feed.backoff.wait(subscribed_at)

"""The daemon. The event loop only moves bytes; storage, calibration and evaluation have their own threads."""

import asyncio
import gc
import logging
import signal
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import AbstractContextManager, AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple, Protocol

from monitor.config import Config, FileOutline, outline
from monitor.core.errors import ConfigError, EffmonError
from monitor.report.access import Access
from monitor.report.server import serve
from monitor.report.status import Status
from monitor.runtime.background import in_background
from monitor.runtime.history import read_history
from monitor.runtime.preparation import prepare
from monitor.runtime.settings import Offer, Settings, check_source, reloaded
from monitor.runtime.watchdog import Watchdog, Watched
from monitor.ticks.times import SECOND, parse_duration

log = logging.getLogger(__name__)

_WATCH_SECONDS = 0.25


class Consumer(Watched, Protocol):
    @property
    def has_state(self) -> bool:
        """Whether there may be state from an earlier run."""

    async def run(self, offers: SimpleQueue[Offer], leaving: asyncio.Event) -> None:
        """The first settings come when calibration ends, and others with each reload."""


class Reloadable(NamedTuple):
    path: Path | None
    load: Callable[[], Config]


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def _open_consumer(config: Config, status: Status) -> AbstractContextManager[Consumer]:
    if config.source.kind == "kafka":
        from monitor.runtime.kafka.worker import kafka_consumer

        return kafka_consumer(config, status)
    from monitor.runtime.feed.consumer import feed_consumer

    return feed_consumer(config, status)


class _Supervisor:
    """Calibrates, reloads and keeps watch, beside the consumer."""

    def __init__(self, config: Config, status: Status, url: str) -> None:
        self.offers: SimpleQueue[Offer] = SimpleQueue()
        self._outline = FileOutline([], True)
        self._status, self._url = status, url
        self._adopt(config)

    def _adopt(self, config: Config) -> None:
        self._config, listen = config, config.metrics.address
        everywhere = listen.host in ("0.0.0.0", "::")
        scheme, *_, port = self._url.split(":")
        own = f"{scheme}://{socket.gethostname()}:{port}" if everywhere else self._url
        self._status.health.page_url = config.metrics.public_url.rstrip("/") or own
        self._status.evidence.configure(config)

    async def configure(self, file: Reloadable | None, has_state: bool) -> None:
        asked, config = asyncio.Event(), self._config
        if file:
            self._outline = outline(file.path)
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})  # the command line has held it back until now

        def first() -> Settings:
            history, plan = read_history(config, needed=not has_state), prepare(config)
            gc.freeze()  # the libraries' objects live for ever, and looking through them stalls ticks
            return Settings(config, plan, history)

        await self._offer(await asyncio.wrap_future(in_background(first, "calibration")))
        while await asked.wait() and file:
            asked.clear()
            try:
                settings, read = await asyncio.wrap_future(in_background(partial(self._reload, file), "reload"))
                await self._offer(settings)
            except Exception as error:
                cause = error if isinstance(error, EffmonError) else repr(error)
                self._status.health.reloads_refused += 1
                log.error("cannot reload the configuration, so the old one stays: %s", cause)
            else:
                self._outline = read
                self._adopt(settings.config)
                log.info("reloaded the configuration")

    async def _offer(self, settings: Settings) -> None:
        self.offers.put(offer := Offer(settings))
        try:
            await asyncio.wrap_future(offer.answer)
        finally:
            gc.collect()  # an engine that has been replaced, or given up half made

    def _reload(self, file: Reloadable) -> tuple[Settings, FileOutline]:
        read = outline(file.path)
        config, held_back = reloaded(self._config, file.load())
        if self._outline.keys and not read.keys:
            raise ConfigError(f"{file.path} is empty")
        check_source(config)
        history = read_history(config, needed=config.state.history != self._config.state.history)
        plan = prepare(config)
        if outline(file.path) != read:
            raise ConfigError(f"{file.path} was still being written")
        if held_back:
            log.warning("a change to %s needs a restart, and is ignored until then", ", ".join(held_back))
        return Settings(config, plan, history, read.is_cut_from(self._outline)), read

    async def watch(self, consumer: Consumer) -> None:
        watchdog = Watchdog(consumer, self._status.health)
        while True:
            watchdog.check(parse_duration(self._config.metrics.stuck_after) / SECOND)
            await asyncio.sleep(_WATCH_SECONDS)


@asynccontextmanager
async def running(
    config: Config, status: Status, stop: asyncio.Event, file: Reloadable | None = None
) -> AsyncIterator[str]:
    """Run the daemon for the length of the block, and yield its URL. If it fails, it sets `stop`.

    At each SIGHUP, the `file` is read again.
    """
    async with AsyncExitStack() as stack:
        access = Access(config.metrics)
        consumer = stack.enter_context(_open_consumer(config, status))
        url = await stack.enter_async_context(serve(status, config.metrics.address, access))
        if config.source.embedded:
            from monitor.sources.mqtt.broker import embedded_broker

            await stack.enter_async_context(embedded_broker(config.source.address))
        supervisor, leaving = _Supervisor(config, status, url), asyncio.Event()
        consuming = asyncio.create_task(consumer.run(supervisor.offers, leaving))
        chores = supervisor.configure(file, consumer.has_state), supervisor.watch(consumer)
        beside = [asyncio.create_task(chore) for chore in chores]
        for task in (consuming, *beside):
            task.add_done_callback(lambda _: stop.set())
        try:
            yield url
        finally:
            leaving.set()
            failed = [task for task in beside if not task.cancel()]
            for task in (consuming, *failed):
                await task


async def run(config: Config, file: Reloadable) -> None:
    stop = stop_on_signals()
    try:
        async with running(config, Status(), stop, file) as url:
            log.info("serving %s/metrics and the status page at %s/", url, url)
            await stop.wait()
    finally:
        asyncio.get_running_loop().remove_signal_handler(signal.SIGHUP)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # or a reload would now decide the exit status
    log.info("stopped")

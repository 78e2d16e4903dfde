"""The daemon. The event loop only moves bytes; the worker, calibration and checkpoints have their own threads."""

import asyncio
import gc
import logging
import signal
import socket
import time
from collections.abc import AsyncIterator, Callable
from concurrent.futures import Future
from contextlib import AsyncExitStack, asynccontextmanager, closing
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import NamedTuple

from monitor.config import Config, outline
from monitor.core.errors import ConfigError, EffmonError
from monitor.report.access import Access
from monitor.report.server import serve
from monitor.report.status import Status
from monitor.runtime.background import in_background
from monitor.runtime.history import read_history
from monitor.runtime.settings import Offer, Settings, check_source, prepare, reloaded
from monitor.runtime.worker import Worker
from monitor.sources.secrets import hidden_from_the_log
from monitor.ticks.times import SECOND, parse_duration

log = logging.getLogger(__name__)

_WATCH_SECONDS = 0.25
_BEHIND_SECONDS = 5.0


class Reloadable(NamedTuple):
    path: Path | None
    load: Callable[[], Config]


def stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


def _open_worker(config: Config, status: Status) -> Worker:
    if config.source.kind == "kafka":
        from monitor.runtime.kafka.worker import KafkaWorker

        return KafkaWorker(config, status)
    from monitor.runtime.journalled import JournalWorker

    return JournalWorker(config, status)


class _Supervisor:
    """Calibrates, reloads and keeps watch, beside the worker."""

    def __init__(self, worker: Worker, url: str, file: Reloadable | None) -> None:
        self.offers: SimpleQueue[Offer] = SimpleQueue()
        self._worker, self._health, self._url, self._file = worker, worker.status.health, url, file
        self._outline = outline(file.path if file else None)
        self._show_settings()

    def _show_settings(self) -> None:
        metrics = self._worker.status.settings = self._worker.config.metrics
        scheme, *_, port = self._url.split(":")
        own = f"{scheme}://{socket.gethostname()}:{port}" if metrics.address.host in ("0.0.0.0", "::") else self._url
        self._health.page_url = metrics.public_url.rstrip("/") or own

    async def configure(self) -> None:
        asked, config = asyncio.Event(), self._worker.config
        if self._file:
            asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, asked.set)
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})  # the command line has held it back until now

        def first() -> Settings:
            history, plan = read_history(config, needed=not self._worker.has_state), prepare(config)
            gc.freeze()  # the libraries' objects live for ever, and looking through them stalls ticks
            return Settings(config, plan, history, self._outline)

        await self._offer(first)
        while await asked.wait() and self._file:
            asked.clear()
            try:
                await self._offer(partial(self._reload, self._file))
            except Exception as error:
                self._health.reloads_refused += 1
                cause = error if isinstance(error, EffmonError) else repr(error)
                log.error("cannot reload the configuration, so the old one stays: %s", cause)
            else:
                log.info("reloaded the configuration")

    async def _offer(self, make: Callable[[], Settings]) -> None:
        settings, answer = await asyncio.wrap_future(in_background(make, "calibration")), Future[None]()
        answer.set_running_or_notify_cancel()  # so that a stop cannot cancel it under the worker
        self.offers.put((settings, answer))
        try:
            await asyncio.wrap_future(answer)
        finally:
            gc.collect()  # an engine that has been replaced, or given up half made
        self._outline = settings.outline
        self._show_settings()

    def _reload(self, file: Reloadable) -> Settings:
        read, old = outline(file.path), self._worker.config
        config, held_back = reloaded(old, file.load())
        if self._outline.entries and not read.entries:
            raise ConfigError(f"{file.path} is empty")
        check_source(config)
        history, plan = read_history(config, needed=config.state.history != old.state.history), prepare(config)
        if outline(file.path) != read:
            raise ConfigError(f"{file.path} was still being written")
        if held_back:
            log.warning("a change to %s needs a restart, and is ignored until then", ", ".join(held_back))
        return Settings(config, plan, history, read)

    async def watch(self) -> None:
        """Fails the health probe while ticks wait and none is processed, whatever the cause."""
        worker, health = self._worker, self._health
        processed, since = worker.processed, time.monotonic()
        while True:
            now, patience = time.monotonic(), parse_duration(worker.config.metrics.stuck_after) / SECOND
            health.behind = now > worker.caught_up_at + _BEHIND_SECONDS
            if worker.processed != processed or not worker.is_waiting or not patience:
                if health.stuck:
                    log.info("ticks are being processed again")
                processed, since, health.stuck = worker.processed, now, None
            elif now - since >= patience and not health.stuck:
                health.stuck = f"stuck: ticks are waiting, and none has been processed for {patience:g} s"
                log.error("%s", health.stuck)
            await asyncio.sleep(_WATCH_SECONDS)


@asynccontextmanager
async def running(
    config: Config, status: Status, stop: asyncio.Event, file: Reloadable | None = None
) -> AsyncIterator[str]:
    """Runs the daemon for the length of the block, and yields its URL. If it fails, it sets `stop`.

    At each SIGHUP, the `file` is read again.
    """
    async with AsyncExitStack() as stack:
        access = Access(config.metrics)
        stack.enter_context(hidden_from_the_log(config))
        worker = stack.enter_context(closing(_open_worker(config, status)))
        url = await stack.enter_async_context(serve(status, config.metrics.address, access))
        for address in {source.address for source in config.all_sources if source.embedded}:
            from monitor.sources.mqtt.broker import embedded_broker

            await stack.enter_async_context(embedded_broker(address))
        supervisor = _Supervisor(worker, url, file)
        beside = [asyncio.create_task(each) for each in (supervisor.configure(), supervisor.watch(), *worker.tasks())]
        working = asyncio.create_task(asyncio.to_thread(worker.work, supervisor.offers))
        for task in (working, *beside):
            task.add_done_callback(lambda _: stop.set())
        try:
            yield url
        finally:
            # The sources stop reading, but stay connected until what they have read is journalled and acknowledged.
            worker.stopping.set()
            await asyncio.wait([working])
            for task in beside:
                task.cancel()
            for outcome in await asyncio.gather(working, *beside, return_exceptions=True):
                if isinstance(outcome, Exception):
                    raise outcome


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

"""Runs a broker, the daemon and several feeds in one process, for `effmon demo`."""

import asyncio
import math
import socket
import sys
import tempfile
import time
from contextlib import aclosing, suppress

from rich.console import Console
from rich.live import Live

from monitor import runtime
from monitor.cli import demo_feeds
from monitor.cli.demo_feeds import STEP_SECONDS
from monitor.config import Config, load_config
from monitor.core.families import FAMILIES
from monitor.core.terminal import show, start_logging
from monitor.report.status import Status
from monitor.report.summary import live_table
from monitor.sources.messages.encoder import Encoder
from monitor.sources.mqtt.publisher import MqttPublisher
from monitor.ticks import Ticks

_USUAL_PORT = 9310
_PRINT_EVERY_SECONDS = 5.0
_USES = {"page": "Pages, once confirmed", "lead": "a lead", "info": "information"}

_INTRODUCTION = """\
effmon demo
  page     {url}/
  metrics  {url}/metrics
  broker   {broker}

{feeds}

{uses}. Ctrl-C stops it.
"""


def run(duration: float | None, listen: str | None) -> None:
    start_logging()
    with tempfile.TemporaryDirectory(prefix="effmon-demo-") as folder:
        config = load_config(
            {
                "source": {"url": f"mqtt://127.0.0.1:{_free_port(0)}", "embedded": True},
                "metrics": {"listen": listen or f"127.0.0.1:{_free_port(_USUAL_PORT)}"},
                "state": {"dir": folder},
                "output": {"events": ""},
            }
        )
        asyncio.run(_run(config, duration))


def _free_port(preferred: int) -> int:
    try:
        with socket.create_server(("127.0.0.1", preferred)) as probe:
            return int(probe.getsockname()[1])
    except OSError:
        return _free_port(0)


async def _run(config: Config, duration: float | None) -> None:
    stop, status = runtime.stop_on_signals(), Status()
    async with runtime.running(config, status, stop) as url:
        feeds = "\n".join(f"  {symbol:<16} {story}" for symbol, story in demo_feeds.STORIES.items())
        names = {use: ", ".join(name for name, each in FAMILIES.items() if each.use == use) for use in _USES}
        uses = "; ".join(f"{words}: {names[use]}" for use, words in _USES.items())
        print(_INTRODUCTION.format(url=url, broker=config.source.url, feeds=feeds, uses=uses), flush=True)
        tasks = [asyncio.create_task(_feed(config, status, duration)), asyncio.create_task(_show(status))]
        for task in tasks:
            task.add_done_callback(lambda _: stop.set())
        await stop.wait()
        for task in tasks:
            task.cancel()
            with suppress(asyncio.CancelledError):
                await task


async def _show(status: Status) -> None:
    while not status.health.calibrated:  # noqa: ASYNC110 (set by another thread)
        await asyncio.sleep(STEP_SECONDS)
    if sys.stdout.isatty() and sys.stderr.isatty():
        with Live(console=Console(stderr=True), auto_refresh=False) as live:
            while True:
                live.update(live_table(status), refresh=True)
                await asyncio.sleep(STEP_SECONDS)
    try:
        while True:
            await asyncio.sleep(1)
            show(live_table(status), "")
            await asyncio.sleep(_PRINT_EVERY_SECONDS - 1)
    finally:
        show(live_table(status))


async def _feed(config: Config, status: Status, duration: float | None) -> None:
    """Publishes the feeds. The duration runs from the first tick, as a first start spends a while compiling."""
    while status.health.not_ready:  # noqa: ASYNC110 (set by another thread)
        await asyncio.sleep(STEP_SECONDS)
    feeds = demo_feeds.start(time.time_ns())
    encoder, end = Encoder(batch=500), time.monotonic() + (math.inf if duration is None else duration)
    async with aclosing(MqttPublisher(config.source, "ticks")) as publisher:
        while time.monotonic() <= end:
            pause = asyncio.create_task(asyncio.sleep(STEP_SECONDS))
            for symbol, feed in feeds.items():
                if (rows := next(feed, None)) is not None:
                    await publisher.send(encoder.messages(Ticks([symbol], rows)))
            await pause

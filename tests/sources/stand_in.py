"""The WebSocket feed against a stand-in exchange, over real sockets on loopback, on a clock that skips every wait."""

import asyncio
import contextlib
import json
import selectors
import tempfile
import time
from pathlib import Path
from unittest import mock

from aiohttp import web

from monitor.config import load_config
from monitor.sources.feed import DisconnectedError
from monitor.sources.secrets import Secrets
from monitor.sources.websocket import WebSocketFeed

MONDAY = 1_704_672_000  # 2024-01-08 00:00 UTC


class _SkippingSelector(selectors.DefaultSelector):
    now = 0.0

    def select(self, timeout=None):
        """Loopback nearly always delivers at once. Before a long skip, it is given a moment."""
        events = super().select(0.0005 if timeout is None or timeout > 12 else 0)
        if not events and timeout:
            self.now += timeout
        return events


def skipping_loop():
    loop = asyncio.SelectorEventLoop(selector := _SkippingSelector())
    loop.time = lambda: selector.now
    return loop


def now():
    return asyncio.get_running_loop().time()


def tick(symbol="X"):
    return json.dumps({"symbol": symbol, "time": time.time(), "price": 100.5})


async def accept(request, **options):
    socket = web.WebSocketResponse(**options)
    await socket.prepare(request)
    return socket


class Run:
    """The feed's receiver, which keeps it connected as the daemon does, and notes what happens when."""

    def __init__(self, serve, seconds, path="/", source=None, folder=None, **config):
        self._scratch = tempfile.TemporaryDirectory()
        self._folder, self.secrets, self.is_paused = folder or Path(self._scratch.name), Secrets(), False
        self.attempts, self.payloads, self.causes, self.gaps, self.readiness = [], [], [], [], []
        self._subscribed_at = None
        loop = skipping_loop()
        with asyncio.Runner(loop_factory=lambda: loop) as runner, mock.patch("time.time", lambda: MONDAY + loop.time()):
            runner.run(self._run(serve, seconds, path, source or {}, config))
        self._scratch.cleanup()

    async def _run(self, serve, seconds, path, source, config):
        async def handle(request):
            self.attempts.append(now())
            request.run = self
            with contextlib.suppress(ConnectionError):
                return await serve(request)
            return web.Response()

        runner = web.ServerRunner(web.Server(handle, access_log=None), shutdown_timeout=0.1)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        self.port = runner.addresses[0][1]
        url = f"ws://127.0.0.1:{self.port}{path}"
        self.config = load_config(config | {"source": {"kind": "websocket", "url": url} | source})
        self.feed = WebSocketFeed(self.config.source, self._folder, has_run=False)
        self.secrets.learn(self.config)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._stay_connected()
        await runner.cleanup()

    async def _stay_connected(self):
        while True:
            try:
                await self.feed.read(self)
            except DisconnectedError as error:
                self.causes.append(error)
            subscribed_at, self._subscribed_at = self._subscribed_at, None
            await self.feed.backoff.wait(subscribed_at)

    async def until_resumed(self):
        while self.is_paused:  # noqa: ASYNC110
            await asyncio.sleep(0.1)

    def set_subscribed(self, is_subscribed):
        self._subscribed_at = now() if is_subscribed else None
        self.readiness.append((now(), is_subscribed))

    def deliver(self, messages, acknowledge=None):
        self.payloads += [message.payload for message in self.secrets.scrub(messages, self.config.source)]

    def report(self, gap):
        self.gaps.append(gap.reason)

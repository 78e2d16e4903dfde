"""Accepting HTTP connections, so that clients which say nothing cannot use up the daemon's file descriptors.

A connection counts from the moment that it is accepted. asyncio's server would hide it until its TLS handshake is over.
"""

import asyncio
import logging
import os
import socket
import time
from collections.abc import AsyncIterator, Callable
from contextlib import ExitStack, asynccontextmanager, suppress
from typing import NamedTuple

from monitor.config.address import Address
from monitor.core.errors import EffmonError
from monitor.report.access import Access

log = logging.getLogger(__name__)

MOST_CONNECTIONS = 100  # with more, the one that has been idle for longest is closed
IDLE_SECONDS = 30.0


class _Use(NamedTuple):
    """A connection in its order of eviction: idle first, then oldest."""

    answering: bool
    since: float
    connection: socket.socket


class Connections:
    def __init__(self, access: Access) -> None:
        self._access = access
        self._open: dict[int, _Use] = {}  # by file descriptor
        self._tasks: set[asyncio.Task[None]] = set()

    def note(self, transport: asyncio.Transport | None, *, answering: bool) -> None:
        """Notes that an answer has begun, made progress or ended."""
        own = transport and transport.get_extra_info("socket")
        if own and (use := self._open.get(own.fileno())):
            self._open[own.fileno()] = _Use(answering, time.monotonic(), use.connection)

    @asynccontextmanager
    async def accepting(self, address: Address, protocol: Callable[[], asyncio.Protocol]) -> AsyncIterator[int]:
        """Listens and accepts connections meanwhile. Yields the port."""
        with ExitStack() as stack:
            try:
                loop = asyncio.get_running_loop()
                async with await loop.create_server(protocol, address.host, address.port, start_serving=False) as bound:
                    listeners = [stack.enter_context(each.dup()) for each in bound.sockets]
                for listener in listeners:
                    listener.listen()
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
                raise EffmonError(f"cannot listen on {address}: {cause}; change [metrics] listen") from None
            self._tasks |= {asyncio.create_task(self._accept(listener, protocol)) for listener in listeners}
            self._tasks.add(asyncio.create_task(self._close_idle()))
            try:
                yield listeners[0].getsockname()[1]
            finally:
                for task in self._tasks:
                    task.cancel()
                await asyncio.wait(self._tasks)

    async def _accept(self, listener: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> None:
        while True:
            try:
                connection, _ = await asyncio.get_running_loop().sock_accept(listener)
            except OSError as error:
                log.error("cannot accept an HTTP connection: %s", error.strerror)
                await asyncio.sleep(1)
                continue
            self._open = {number: use for number, use in self._open.items() if use.connection.fileno() == number}
            if len(self._open) >= MOST_CONNECTIONS:
                self._close(min(self._open, key=lambda number: self._open[number][:2]))
            self._open[connection.fileno()] = _Use(False, time.monotonic(), connection)
            self._tasks.add(task := asyncio.create_task(self._hand_over(connection, protocol)))
            task.add_done_callback(self._tasks.discard)
            await asyncio.sleep(0)  # accepting does not wait while others are queued, and closing needs its turn

    async def _hand_over(self, connection: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> None:
        try:
            await asyncio.get_running_loop().connect_accepted_socket(protocol, connection, ssl=self._access.context())
        except OSError as error:  # the client's to report, as with any request that makes no sense
            log.debug("a TLS handshake failed: %r", error)

    async def _close_idle(self) -> None:
        while True:
            await asyncio.sleep(IDLE_SECONDS / 10)
            for number in [number for number, use in self._open.items() if time.monotonic() > use.since + IDLE_SECONDS]:
                self._close(number)

    def _close(self, number: int) -> None:
        """Shuts a connection down. Its transport sees the end, and closes the descriptor."""
        with suppress(OSError):  # it has gone already
            self._open.pop(number).connection.shutdown(socket.SHUT_RDWR)

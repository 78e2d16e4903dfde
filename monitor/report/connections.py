"""Limits HTTP connections, so that clients which say nothing cannot use up the daemon's file descriptors."""

import asyncio
import os
import socket
import time
from contextlib import suppress
from typing import Any

from monitor.config.address import Address
from monitor.core.errors import EffmonError

MOST_CONNECTIONS = 100  # with more, one is closed: idle first, then oldest
IDLE_SECONDS = 30.0


class Connections:
    """Counts each connection from when it is accepted. asyncio would hide it until its TLS handshake is over."""

    def __init__(self) -> None:
        self._open: dict[int, tuple[bool, float, socket.socket]] = {}  # by descriptor: whether answering, and since

    async def bind(self, address: Address) -> list[socket.socket]:
        """Gives a server's sockets, whose connections are counted here. Raises EffmonError."""
        admit, loop = self._admit, asyncio.get_running_loop()

        class Listener(socket.socket):
            def accept(self) -> tuple[socket.socket, Any]:
                admit((accepted := super().accept())[0])
                return accepted

        try:
            async with await loop.create_server(asyncio.Protocol, *address[1:], start_serving=False) as bound:
                return [Listener(fileno=os.dup(each.fileno())) for each in bound.sockets]
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            raise EffmonError(f"cannot listen on {address}: {cause}; change [metrics] listen") from None

    def note(self, transport: asyncio.Transport | None, *, answering: bool) -> None:
        """Notes that an answer has begun, made progress or ended."""
        own = transport and transport.get_extra_info("socket")
        if own and (use := self._open.get(own.fileno())):
            self._open[own.fileno()] = answering, time.monotonic(), use[2]

    def _admit(self, connection: socket.socket) -> None:
        self._open = {number: use for number, use in self._open.items() if use[2].fileno() == number}
        if len(self._open) >= MOST_CONNECTIONS:
            self._close(min(self._open, key=lambda number: self._open[number][:2]))
        self._open[connection.fileno()] = False, time.monotonic(), connection

    async def close_idle(self) -> None:
        while True:
            await asyncio.sleep(IDLE_SECONDS / 10)
            for number in [number for number, use in self._open.items() if time.monotonic() > use[1] + IDLE_SECONDS]:
                self._close(number)

    def _close(self, number: int) -> None:
        """Shuts a connection down. Its transport sees the end, and closes the descriptor."""
        with suppress(OSError):  # it has gone already
            self._open.pop(number)[2].shutdown(socket.SHUT_RDWR)

"""The embedded broker, for the demo and small feeds. It keeps nothing on disk."""

import asyncio
import warnings
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any

from amqtt.adapters import StreamReaderAdapter, StreamWriterAdapter
from amqtt.broker import Broker
from amqtt.errors import BrokerError

from monitor.config.address import Address
from monitor.core.errors import EffmonError


class _TakingTurns(StreamReaderAdapter):  # type: ignore[misc]
    """Lets other tasks run before each packet, since at a stream's end amqtt cancels those that have not."""

    async def read(self, n: int = -1) -> bytes:
        if n == 1:  # as at the start of a packet
            await asyncio.sleep(0)
        return bytes(await super().read(n))


class _Broker(Broker):  # type: ignore[misc]
    """Forwards every message that it has acknowledged. amqtt abandons those of a publisher that disconnects."""

    async def stream_connected(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, listener_name: str
    ) -> None:
        await self.external_connected(_TakingTurns(reader), StreamWriterAdapter(writer), listener_name)

    async def _client_message_loop(self, client_session: Any, handler: Any) -> None:
        queue = client_session.delivered_message_queue

        async def forward() -> None:
            while (message := await queue.get()) is not None:
                arrived = asyncio.get_running_loop().create_future()
                arrived.set_result(message)
                if not await self._handle_message_delivery(client_session, handler, arrived):
                    await handler.handle_connection_closed()

        handler.mqtt_deliver_next_message = asyncio.Event().wait  # so that amqtt's own loop takes none
        forwarding = asyncio.create_task(forward())
        try:
            await super()._client_message_loop(client_session, handler)
        finally:
            queue.put_nowait(None)
            await forwarding


@asynccontextmanager
async def embedded_broker(address: Address) -> AsyncIterator[None]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        broker = _Broker(
            {
                "listeners": {"default": {"type": "tcp", "bind": str(address)}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
    try:
        await broker.start()
    except BrokerError as error:
        raise EffmonError(f"cannot start the embedded broker on {address}: {error.__cause__ or error}") from None
    try:
        yield
    finally:
        with suppress(TimeoutError):
            await asyncio.wait_for(broker.shutdown(), 3)

"""The HTTP endpoints. Anything slow to build is built off the event loop."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.config.address import Address
from monitor.config.daemon import Metrics
from monitor.core.errors import EffmonError
from monitor.report.access import Access
from monitor.report.connections import Connections
from monitor.report.metrics import CONTENT_TYPE, Exposition
from monitor.report.page.routes import page_routes
from monitor.report.status import Status
from monitor.store.evidence import EpisodeTicks, NotKeptError
from monitor.store.evidence.download import csv_pieces, file_name

_PROBES = ("/healthz", "/readyz")
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="effmon", charset="UTF-8"'}


def _episode_ticks(status: Status, episode: str) -> EpisodeTicks:
    try:
        return status.evidence.read(episode)
    except NotKeptError:  # an episode can be open since before a takeover or an upgrade
        alerts = (alert for shown in status.symbols() for own in shown.symbols.open for alert in own.values())
        return status.evidence.read(episode, *(alert for alert in alerts if alert.episode == episode))


def _application(status: Status, access: Access, connections: Connections) -> web.Application:
    exposition, routes, one_at_a_time = Exposition(status), web.RouteTableDef(), asyncio.Lock()

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in _PROBES and not access.admits(request.headers.get("Authorization", "")):
            raise web.HTTPUnauthorized(headers=_CHALLENGE, text="A username and password are needed.\n")
        connections.note(request.transport, answering=True)
        try:
            return await handler(request)
        finally:
            connections.note(request.transport, answering=False)

    async def send(request: web.Request, response: web.StreamResponse, pieces: Iterable[bytes]) -> web.StreamResponse:
        """In pieces, since a whole answer would be copied twice over."""
        with suppress(ConnectionError):  # the client has given up
            await response.prepare(request)
            for piece in pieces if request.method == "GET" else ():
                await response.write(piece)
                await asyncio.sleep(0)  # writing to a quick client never waits
                connections.note(request.transport, answering=True)
        return response

    @routes.get("/metrics")
    async def metrics(request: web.Request) -> web.StreamResponse:
        pieces = await asyncio.to_thread(exposition.pieces)
        response = web.StreamResponse(headers={"Content-Type": CONTENT_TYPE})
        response.content_length = sum(map(len, pieces))
        return await send(request, response, pieces)

    @routes.get("/episodes/{episode}.csv")
    async def evidence(request: web.Request) -> web.StreamResponse:
        episode = request.match_info["episode"]
        if not status.health.calibrated:  # the log has yet to bring back the latest ticks
            raise web.HTTPServiceUnavailable(text="effmon is starting. Try again in a moment.\n")
        try:
            async with one_at_a_time:  # which leaves the other threads to the ticks
                ticks = await asyncio.to_thread(_episode_ticks, status, episode)
        except NotKeptError as error:
            raise web.HTTPNotFound(text=f"{error}\n") from None
        except EffmonError as error:
            raise web.HTTPInternalServerError(text=f"{error}\n") from None
        disposition = f'attachment; filename="{file_name(ticks.symbol, episode)}"'
        response = web.StreamResponse(headers={"Content-Type": "text/csv", "Content-Disposition": disposition})
        return await send(request, response, csv_pieces(ticks))

    @routes.get("/healthz")
    async def health(_: web.Request) -> web.Response:
        stuck = status.health.stuck
        return web.Response(text=f"{stuck or 'ok'}\n", status=503 if stuck else 200)

    @routes.get("/readyz")
    async def readiness(_: web.Request) -> web.Response:
        reason = status.health.not_ready
        return web.Response(text=f"{reason or 'ready'}\n", status=503 if reason else 200)

    application = web.Application(middlewares=[guard])
    application.add_routes([*routes, *page_routes(status)])
    return application


@asynccontextmanager
async def serve(status: Status, address: Address, access: Access | None = None) -> AsyncIterator[str]:
    """Yields the base URL, which has the real port if port 0 was asked for."""
    access = access or Access(Metrics())
    connections = Connections(access)
    runner = web.AppRunner(_application(status, access, connections), access_log=None, shutdown_timeout=1)
    await runner.setup()
    assert runner.server
    try:
        async with connections.accepting(address, runner.server) as port:
            yield f"{'https' if access.context() else 'http'}://{address._replace(port=port)}"
    finally:
        await runner.cleanup()

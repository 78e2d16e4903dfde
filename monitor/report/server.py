"""The HTTP endpoints. Anything slow to build is built off the event loop."""

import asyncio
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager, suppress

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from monitor.config.address import Address
from monitor.core.errors import ConfigError, EffmonError, InputError
from monitor.report.access import Access
from monitor.report.connections import Connections
from monitor.report.metrics import CONTENT_TYPE, Exposition
from monitor.report.page.routes import page_routes
from monitor.report.status import Status
from monitor.store.episodes.filters import parse_filters
from monitor.store.evidence import NotKeptError
from monitor.store.evidence.download import csv_pieces, file_name
from monitor.ticks.symbols import normal_symbol

_PROBES = ("/healthz", "/readyz")
_STATUS_OF = {NotKeptError: 404, InputError: 400, ConfigError: 400}
_PAGE, _LONGEST_PAGE = 1000, 10_000  # episodes
_CHALLENGE = {"WWW-Authenticate": 'Basic realm="effmon", charset="UTF-8"'}


def _json(content: object) -> web.Response:
    return web.json_response(body=msgspec.json.encode(content), headers={"Cache-Control": "no-store"})


def _application(status: Status, access: Access, connections: Connections) -> web.Application:
    routes, one_at_a_time = web.RouteTableDef(), asyncio.Lock()

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.path not in _PROBES and not access.admits(request.headers.get("Authorization", "")):
            raise web.HTTPUnauthorized(headers=_CHALLENGE, text="A username and password are needed.\n")
        connections.note(request.transport, answering=True)
        try:
            return await handler(request)
        except EffmonError as error:
            return web.Response(text=f"{error}\n", status=_STATUS_OF.get(type(error), 500))
        finally:
            connections.note(request.transport, answering=False)

    async def send(request: web.Request, response: web.StreamResponse, pieces: Iterable[bytes]) -> web.StreamResponse:
        """Writes an answer in pieces, since a whole answer would be copied twice over."""
        with suppress(ConnectionError):  # the client has given up
            await response.prepare(request)
            for piece in pieces if request.method == "GET" else ():
                await response.write(piece)
                await asyncio.sleep(0)  # writing to a quick client never waits
                connections.note(request.transport, answering=True)
        return response

    @routes.get("/metrics")
    async def metrics(request: web.Request) -> web.StreamResponse:
        pieces = await asyncio.to_thread(lambda: Exposition(status).pieces)
        response = web.StreamResponse(headers={"Content-Type": CONTENT_TYPE})
        response.content_length = sum(map(len, pieces))
        return await send(request, response, pieces)

    def check_started() -> None:
        if not status.health.calibrated:  # the log has yet to bring back the latest ticks
            raise web.HTTPServiceUnavailable(text="effmon is starting. Try again in a moment.\n")

    @routes.get("/symbols")
    @routes.get("/symbols/{symbol:.+}")
    async def trust(request: web.Request) -> web.Response:
        check_started()
        if (name := request.match_info.get("symbol")) is None:
            return _json(await asyncio.to_thread(status.trust))
        if not (answers := await asyncio.to_thread(status.trust, normal_symbol(name))):
            raise web.HTTPNotFound(text="This symbol is unknown here.\n")
        return _json(answers[0])

    @routes.get("/episodes")
    async def history(request: web.Request) -> web.Response:
        filters = parse_filters(request.query)
        limit = filters["limit"] = min(filters.get("limit", _PAGE), _LONGEST_PAGE)
        async with one_at_a_time:
            rows = await asyncio.to_thread(lambda: [each.row() for each in status.episodes.find(**filters)])
        response = _json(rows)
        if len(rows) == limit:
            following = request.rel_url.update_query(after=rows[-1]["episode"]).raw_query_string
            response.headers["Link"] = f'<?{following}>; rel="next"'
        return response

    @routes.get("/episodes/{episode}.csv")
    async def evidence(request: web.Request) -> web.StreamResponse:
        check_started()
        async with one_at_a_time:  # which leaves the other threads to the ticks
            ticks = await asyncio.to_thread(status.recorder.ticks, episode := request.match_info["episode"])
        disposition = f'attachment; filename="{file_name(ticks.symbol, episode)}"'
        response = web.StreamResponse(headers={"Content-Type": "text/csv", "Content-Disposition": disposition})
        return await send(request, response, csv_pieces(ticks))

    @routes.get("/healthz")
    @routes.get("/readyz")
    async def probe(request: web.Request) -> web.Response:
        why, well = (status.health.stuck, "ok") if request.path == "/healthz" else (status.health.not_ready, "ready")
        return web.Response(text=f"{why or well}\n", status=503 if why else 200)

    application = web.Application(middlewares=[guard])
    application.add_routes([*routes, *page_routes(status)])
    return application


@asynccontextmanager
async def serve(status: Status, address: Address, access: Access) -> AsyncIterator[str]:
    """Runs the server during the block. Yields the base URL, which has the real port if port 0 was asked for."""
    connections, tls = Connections(), access.context
    runner = web.AppRunner(_application(status, access, connections), access_log=None, shutdown_timeout=1)
    await runner.setup()
    closing = asyncio.create_task(connections.close_idle())
    try:
        for listener in await connections.bind(address):
            # asyncio accepts a whole backlog before any that were shut down to make room are closed.
            await web.SockSite(runner, listener, ssl_context=tls, backlog=32).start()
        yield f"{'https' if tls else 'http'}://{address._replace(port=runner.addresses[0][1])}"
    finally:
        closing.cancel()
        await runner.cleanup()

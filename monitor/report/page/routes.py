"""Serves the live page. Sorting and searching happen here, so that a refresh carries only the rows on show."""

import asyncio
import time
from collections.abc import Callable, Mapping
from typing import Any

import msgspec
from aiohttp import web

from monitor.report.page import content, live_page
from monitor.report.page.history import history
from monitor.report.page.ticks import episode_ticks
from monitor.report.status import Status
from monitor.report.views import Overview

_MOST_ROWS = 500
# However many people are looking or typing, they share one copy of the symbols, and one of the history. Each is kept
# for at least this long, and for so many times what it cost, which bounds the share of a core that the page takes.
_FRESH_FOR_SECONDS = 1.0
_FRESH_FOR_COSTS = 50


class _Answers:
    def __init__(self, status: Status) -> None:
        self._status, self._kept = status, dict[str, tuple[float, Any]]()

    def _recent(self, name: str, make: Callable[[], Any]) -> Any:
        if name not in self._kept or time.monotonic() > self._kept[name][0]:
            began, made = time.thread_time(), make()
            seconds = max(_FRESH_FOR_SECONDS, _FRESH_FOR_COSTS * (time.thread_time() - began))
            self._kept[name] = time.monotonic() + seconds, made
        return self._kept[name][1]

    def _fresh(self) -> Overview:
        overview: Overview = self._recent("symbols", lambda: Overview(self._status.symbols(), self._status.trust()))
        if not overview.names:  # kept, this would outlast the start that explains it
            self._kept.clear()
        return overview

    def overview(self, query: Mapping[str, str]) -> Any:
        try:
            limit = min(max(int(query.get("limit", _MOST_ROWS)), 0), _MOST_ROWS)
        except ValueError:
            raise web.HTTPBadRequest(text="limit must be a whole number\n") from None
        overview = self._fresh()
        positions = overview.select(query.get("search", ""), query.get("sort", ""), "descending" in query)
        past = self._recent("history", lambda: history(self._status, overview))
        return content.table(self._status, overview, positions, limit) | {"history": past}

    def symbol(self, query: Mapping[str, str]) -> Any:
        """Gives the symbol of that name, or else one whose name differs only in case."""
        name = query.get("name", "")
        if not (found := self._status.symbol(name)):
            found = self._status.symbol(
                next((each for each in self._fresh().names if each.lower() == name.lower()), name)
            )
        return found and content.detail(self._status, *found)

    def ticks(self, query: Mapping[str, str]) -> Any:
        return episode_ticks(self._status, query.get("episode", ""))


def page_routes(status: Status) -> web.RouteTableDef:
    page, answers, routes = live_page(), _Answers(status), web.RouteTableDef()
    one_at_a_time = asyncio.Lock()  # which leaves the other threads to the ticks

    @routes.get("/")
    async def index(_: web.Request) -> web.Response:
        return web.Response(text=page, content_type="text/html")

    @routes.get("/page/{part:overview|symbol|ticks}")
    async def part(request: web.Request) -> web.Response:
        def answer() -> bytes:
            return msgspec.json.encode(getattr(answers, request.match_info["part"])(request.query))

        async with one_at_a_time:
            return web.json_response(body=await asyncio.to_thread(answer))

    return routes

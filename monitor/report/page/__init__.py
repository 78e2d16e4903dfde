"""Assembles one page for both the daemon and the report. A report carries its data, and the daemon's fetches it."""

import base64
import gzip
import hashlib
import re
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import msgspec

from monitor.report.page import content
from monitor.report.page.history import history
from monitor.report.page.ticks import episode_ticks
from monitor.report.status import Status
from monitor.report.views import Overview

_OWN_SCRIPTS = "elements text timeline charts windows episodes history symbol table source page"
_SCRIPTS = ("vendor/uPlot.iife.min.js", *(f"{name}.js" for name in _OWN_SCRIPTS.split()))
_STYLES = ("vendor/uPlot.min.css", "page.css")
# A report lists every symbol, but has the charts and episodes of only the most urgent, up to these limits.
_MOST_DETAILED = 200
_MOST_DETAIL_BYTES = 6_000_000
_MOST_TICKS_BYTES = 4_000_000


def _assets(*names: str) -> str:
    return "\n".join(files(__name__).joinpath(name).read_text("utf-8") for name in names)


def _page(data: object) -> str:
    script = f'"use strict";\n/* uPlot:\n{_assets("vendor/LICENSE")}*/\n{_assets(*_SCRIPTS)}'
    parts = {
        "STYLE": _assets(*_STYLES),
        "HASH": base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "SCRIPT": script,
        "DATA": msgspec.json.encode(data).decode().replace("<", "\\u003c"),
    }
    return re.sub("@([A-Z]+)@", lambda marker: parts[marker[1]], _assets("page.html"))


def live_page() -> str:
    return _page(None)


def report(status: Status, title: str, notes: Sequence[str] = ()) -> str:
    """Writes a replay's page as one file. `notes` say how the tapes were read."""
    overview = Overview(status.symbols(), status.trust(), status.episodes)
    positions, details, size, to_examine = overview.by_urgency(), [], 0, []
    for position in positions[:_MOST_DETAILED].tolist():
        found = status.symbol(overview.names[position])
        assert found
        detail = content.detail(status, *found, overview.row(position))
        details.append(msgspec.Raw(encoded := msgspec.json.encode(detail)))
        to_examine.append([each for each in detail["episodes"] if each["family"] in overview.alerting])
        if (size := size + len(encoded)) > _MOST_DETAIL_BYTES:
            break
    table = content.table(status, overview, positions, len(positions)) | {"history": history(status, overview)}
    rows = positions.argsort()  # each symbol's place in the table
    orders = {key: [rows[overview.select("", key, way)].tolist() for way in (False, True)] for key in overview.sortable}
    parts = {"table": table, "orders": orders, "details": details, "ticks": _packed_ticks(status, to_examine)}
    return _page({"title": title, "notes": notes} | parts)


def _packed_ticks(status: Status, by_symbol: list[list[dict[str, Any]]]) -> dict[str, str]:
    """Compresses the ticks of as many episodes as fit: the confirmed first, and one of each symbol before a second."""
    turns = [(not each["confirmed"], turn, each["episode"]) for own in by_symbol for turn, each in enumerate(own)]
    packed, size = {}, 0
    for *_, episode in sorted(turns, key=lambda each: each[:2]):
        ticks = msgspec.json.encode(episode_ticks(status, episode, with_file=True))
        text = base64.b64encode(gzip.compress(ticks, 4, mtime=0)).decode()
        if (size := size + len(text)) > _MOST_TICKS_BYTES:
            break
        packed[episode] = text
    return packed

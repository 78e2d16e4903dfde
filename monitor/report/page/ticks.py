"""Thins an episode's ticks, and its peer's, to what the page can draw."""

from typing import Any

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.errors import EffmonError
from monitor.report.page.content import seconds
from monitor.report.status import Status
from monitor.report.views import rounded
from monitor.store.evidence import EpisodeTicks
from monitor.store.evidence.download import csv_pieces, file_name

_MOST_WHOLE = 8000  # ticks. Of more, the page is given those near the marks and the extremes of the rest
_NEAR = 600
_STRETCHES = 1500
_MOST_IN_A_FILE = 30_000  # of more, a report offers only those that it draws


def episode_ticks(status: Status, episode: str, *, with_file: bool = False) -> dict[str, Any]:
    """Gives the lines to draw, or only an `excuse`. A report comes `with_file`, having no daemon to download from."""
    try:
        ticks = status.recorder.ticks(episode)
    except EffmonError as error:
        return {"excuse": str(error)}
    moments = {"start": ticks.start, "alert": ticks.fired, "confirmed": ticks.confirmed, "end": ticks.ended}
    marks = {name: row for name, row in moments.items() if row is not None and row < len(ticks.rows)}
    kept = _rows_to_draw(ticks.rows["price"], list(marks.values()))
    rows = ticks.rows[kept]
    lines = {"price": rows["price"]}
    if ticks.peer and len(ticks.peer.rows):
        lines["peer"] = _prices_at(ticks.peer, rows["time"])
    if np.isfinite(rows["bid"]).any():
        lines |= {"low": rows["bid"], "high": rows["ask"]}
    answer = {
        "level": "Returns" if ticks.are_returns else "Ticks",
        "count": len(ticks.rows),
        "holes": len(ticks.gaps),
        "marks": {name: row + 1 for name, row in marks.items()},
        "index": (kept + 1).tolist(),
        "seconds": seconds(rows["time"]),
        "lines": {name: rounded(column.tolist(), 12) for name, column in lines.items()},
    }
    if with_file:
        answer["file"] = file_name(ticks.symbol, episode)
        offered = ticks if len(ticks.rows) <= _MOST_IN_A_FILE else ticks._replace(rows=rows)
        answer["csv"], answer["offered"] = b"".join(csv_pieces(offered)).decode(), len(offered.rows)
    return answer


def _prices_at(ticks: EpisodeTicks, times: Ints) -> Floats:
    """Gives the latest price at each of the times, or NaN before the first."""
    rows = ticks.rows[np.argsort(ticks.rows["time"], kind="stable")]
    return np.append(np.nan, rows["price"])[np.searchsorted(rows["time"], times, "right")]


def _rows_to_draw(prices: Floats, marks: list[int]) -> Ints:
    count = len(prices)
    if count <= _MOST_WHOLE:
        return np.arange(count)
    length = -(-count // _STRETCHES)
    stretches = np.pad(prices, (0, -count % length), "edge").reshape(-1, length)
    firsts = np.arange(0, count, length)
    lows = firsts + np.nan_to_num(stretches, nan=np.inf).argmin(axis=1)
    highs = firsts + np.nan_to_num(stretches, nan=-np.inf).argmax(axis=1)
    near = [np.arange(mark - _NEAR, mark + _NEAR + 1) for mark in marks]
    return np.unique(np.concatenate([[0, count - 1], lows, highs, *near]).clip(0, count - 1))

"""An episode's own ticks, from the evidence, as the page draws them."""

from typing import Any

import numpy as np

from monitor.core.arrays import Floats, Ints
from monitor.core.errors import EffmonError
from monitor.report.page.content import seconds
from monitor.report.views import EpisodeView, rounded
from monitor.store.evidence import EpisodeTicks, Evidence
from monitor.store.evidence.download import csv_pieces, file_name
from monitor.ticks.times import to_nanoseconds

_MOST_WHOLE = 8000  # ticks. Of more, the page is given those near the marks and the extremes of the rest
_NEAR = 600
_STRETCHES = 1500
_MOST_IN_A_FILE = 30_000  # of more, a report offers only those that it draws


def episode_ticks(evidence: Evidence, episode: EpisodeView, *, with_file: bool = False) -> dict[str, Any]:
    """Or only an `excuse`. A report comes `with_file`, since it has no daemon to download from."""
    try:
        ticks = evidence.read(episode.start.episode, *filter(None, (episode.start, episode.end)))
    except EffmonError as error:
        return {"excuse": str(error)}
    marks = _marks(ticks, episode)
    kept = _rows_to_draw(ticks.rows["price"], list(marks.values()))
    rows = ticks.rows[kept]
    quotes = {"low": rows["bid"], "high": rows["ask"]} if np.isfinite(rows["bid"]).any() else {}
    answer = {
        "level": "Returns" if ticks.are_returns else "Ticks",
        "count": len(ticks.rows),
        "marks": {name: row + 1 for name, row in marks.items()},
        "index": (kept + 1).tolist(),
        "seconds": seconds(rows["time"]),
        "lines": {name: rounded(column.tolist(), 12) for name, column in ({"price": rows["price"]} | quotes).items()},
    }
    if with_file:
        answer["file"] = file_name(ticks.symbol, episode.start.episode)
        offered = ticks if len(ticks.rows) <= _MOST_IN_A_FILE else ticks._replace(rows=rows)
        answer["csv"], answer["offered"] = b"".join(csv_pieces(offered)).decode(), len(offered.rows)
    return answer


def _marks(ticks: EpisodeTicks, episode: EpisodeView) -> dict[str, int]:
    """The rows of those moments that lie among the ticks."""
    alert, confirmed = episode.start, None
    if alert.confirmed_index is not None and ticks.fired is not None:
        confirmed = ticks.fired + alert.confirmed_index - alert.index
        if confirmed > ticks.fired and (time := alert.confirmed_time):
            confirmed = max(int(np.count_nonzero(ticks.rows["time"] < to_nanoseconds(time))), ticks.fired)
    marks = {"start": ticks.start, "alert": ticks.fired, "confirmed": confirmed, "end": ticks.ended}
    return {name: row for name, row in marks.items() if row is not None and row < len(ticks.rows)}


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

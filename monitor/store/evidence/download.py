"""An episode's ticks as CSV."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from monitor.core.arrays import joined
from monitor.store.evidence import EpisodeTicks
from monitor.ticks.times import NO_TIME, format_time

# What makes a spreadsheet take a cell for a formula; see OWASP, "CSV Injection".
FORMULA = r"^([=+\-@\t\r\n＝＋－＠])"
_PIECE_ROWS = 500  # a millisecond's work, so the event loop can do it
_GAPS = ("", "ticks are missing before this one", "ticks are missing after this one", "ticks are missing either side")


def file_name(symbol: str, episode: str) -> str:
    return re.sub(r"[^A-Za-z0-9.]+", "-", f"{symbol[:60]}-{episode}").strip("-.") + ".csv"


def csv_pieces(ticks: EpisodeTicks) -> Iterator[bytes]:
    """Yields the file in pieces, with a peer's ticks among the others. A column that would be empty is left out."""
    feeds = [ticks, ticks.peer] if ticks.peer else [ticks]
    rows = joined([np.ascontiguousarray(feed.rows) for feed in feeds], ticks.rows.dtype)
    names = ['"' + re.sub(FORMULA, r"'\1", feed.symbol).replace('"', '""') + '"' for feed in feeds]
    owners = np.repeat(np.arange(len(feeds)), [len(feed.rows) for feed in feeds])
    gaps, always = np.concatenate([_gap_codes(feed) for feed in feeds]), np.ones(len(rows), bool)
    columns: dict[str, tuple[Any, Any, Callable[[Any], str | None]]] = {  # the values, where they count, and their text
        "time": (rows["time"], always, format_time),
        "symbol": (owners, always & bool(ticks.peer), names.__getitem__),
        "price": (rows["price"], ~rows["is_return"], repr),
        "return": (rows["price"], rows["is_return"], repr),
        "bid": (rows["bid"], ~np.isnan(rows["bid"]), repr),
        "ask": (rows["ask"], ~np.isnan(rows["ask"]), repr),
        "received": (rows["received"], rows["received"] != NO_TIME, format_time),
        "gap": (gaps, gaps > 0, _GAPS.__getitem__),
    }
    columns = {name: column for name, column in columns.items() if column[1].any()}
    yield ",".join(columns).encode() + b"\n"
    order = np.argsort(rows["number"], kind="stable")
    for piece in np.split(order, range(_PIECE_ROWS, len(rows), _PIECE_ROWS)):
        cells = (
            [(has and text(value)) or "" for value, has in zip(values[piece].tolist(), counts[piece], strict=True)]
            for values, counts, text in columns.values()
        )
        yield "".join(",".join(line) + "\n" for line in zip(*cells, strict=True)).encode(errors="replace")


def _gap_codes(ticks: EpisodeTicks) -> Any:
    """Gives each row its place in _GAPS."""
    following = np.arange(1, len(ticks.rows) + 1)
    return np.isin(following - 1, ticks.gaps) + 2 * (following == len(ticks.rows)) * np.isin(following, ticks.gaps)

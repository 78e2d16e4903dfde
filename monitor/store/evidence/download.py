"""An episode's ticks as CSV. The cells are times and numbers alone, so none can be a spreadsheet's formula."""

import re
from collections.abc import Iterator

import numpy as np

from monitor.store.evidence import EpisodeTicks
from monitor.ticks.times import format_time

_PIECE_ROWS = 500  # a millisecond's work, so the event loop can do it


def file_name(symbol: str, episode: str) -> str:
    return re.sub(r"[^A-Za-z0-9.]+", "-", f"{symbol[:60]}-{episode}").strip("-.") + ".csv"


def csv_pieces(ticks: EpisodeTicks) -> Iterator[bytes]:
    rows, is_return = ticks.rows, ticks.rows["is_return"]
    present = {"price": ~is_return, "return": is_return, "bid": ~np.isnan(rows["bid"]), "ask": ~np.isnan(rows["ask"])}
    names = [name for name, where in present.items() if where.any()]
    yield ",".join(["time", *names]).encode() + b"\n"
    for first in range(0, len(rows), _PIECE_ROWS):
        piece = slice(first, first + _PIECE_ROWS)
        columns = [[format_time(time) or "" for time in rows["time"][piece].tolist()]]
        for name in names:
            values = rows["price" if name == "return" else name][piece].tolist()
            columns.append(
                [repr(value) if has else "" for value, has in zip(values, present[name][piece], strict=True)]
            )
        yield "".join(",".join(cells) + "\n" for cells in zip(*columns, strict=True)).encode()

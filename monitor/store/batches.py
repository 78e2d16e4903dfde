"""Batches of ticks that wait in memory to be stored."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Records, joined
from monitor.store.episodes import Episode
from monitor.ticks import TICK, symbol_order


class Unsaved(NamedTuple):
    """Some ticks of one `stream`, a feed or a partition, of which the first has this `number`."""

    stream: str
    number: int
    symbols: list[str]
    rows: Records
    changes: list[tuple[Episode, int]]  # the alerts and ends of episodes, with the number of the tick that caused each


def sorted_by_symbol(batches: Sequence[Unsaved], labels: Sequence[int] | int = 0) -> tuple[list[str], Records]:
    """Joins batches, each symbol's ticks together. `cause` becomes a tick's number, and `seq` its batch's label."""
    codes: dict[str, int] = defaultdict(count().__next__)
    rows = joined([batch.rows for batch in batches], TICK)
    places = np.array([codes[name] for batch in batches for name in batch.symbols], np.int32)
    numbers, sizes, lengths = np.array([(b.number, len(b.symbols), len(b.rows)) for b in batches], int).reshape(-1, 3).T
    rows["symbol"] = places[rows["symbol"] + (sizes.cumsum() - sizes).repeat(lengths)]
    rows["cause"] = np.arange(len(rows)) + (numbers - lengths.cumsum() + lengths).repeat(lengths)
    rows["seq"] = np.full(len(batches), labels).repeat(lengths)
    return list(codes), rows.take(symbol_order(rows)) if len(codes) > 1 and len(rows) else rows

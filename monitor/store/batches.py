"""Batches of ticks that wait in memory to be stored."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from monitor.core.arrays import Records
from monitor.ticks import TICK, Ticks, symbol_order

MOST_WAITING = 500_000  # ticks, or 32 MB. With so many, a write does not wait for the next checkpoint


class Batch(NamedTuple):
    """Some ticks of one `stream`, a feed or a partition, of which the first has this `number`."""

    stream: str
    number: int
    ticks: Ticks


def joined(parts: Sequence[Records], kind: np.dtype[Any]) -> Records:
    """Concatenates records as bytes, where np.concatenate would copy them field by field."""
    return np.frombuffer(bytearray().join(part.view(np.uint8).data for part in parts), kind)


def sorted_by_symbol(batches: Sequence[Batch], labels: Sequence[int], only: str = "") -> tuple[list[str], Records]:
    """Joins batches, each symbol's ticks together. `cause` becomes a tick's number, and `seq` its batch's label."""
    codes: dict[str, int] = defaultdict(count().__next__)
    rows = joined([batch.ticks.rows for batch in batches], TICK)
    lengths = np.array([len(batch.ticks.rows) for batch in batches], np.int64)
    sizes = np.array([len(batch.ticks.symbols) for batch in batches], np.int64)
    places = np.array([codes[name] for batch in batches for name in batch.ticks.symbols], np.int32)
    numbers = np.array([batch.number for batch in batches], np.int64)
    rows["symbol"] = places[rows["symbol"] + (sizes.cumsum() - sizes).repeat(lengths)]
    rows["cause"] = np.arange(len(rows)) + (numbers - lengths.cumsum() + lengths).repeat(lengths)
    rows["seq"] = np.repeat(np.array(labels, np.int64), lengths)
    if only:
        rows = rows[rows["symbol"] == codes[only]]
    return list(codes), rows.take(symbol_order(rows)) if len(codes) > 1 and len(rows) else rows

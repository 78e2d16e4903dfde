"""Merges the ticks of several tapes by time, a chunk at a time."""

import heapq
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from monitor.core.arrays import Records, joined
from monitor.ticks import NO_SEQ, TICK
from monitor.ticks.times import LATEST


def merge(tapes: Sequence[Iterator[Records]], starts: Sequence[int], size: int) -> Iterator[Records]:
    """Gives batches in which each tick's `cause` is its tape. Ticks at one time keep the order of their tapes.

    A tape is not read until its start, so a long row of them costs no more than one.
    """
    # The latest time that each tape has reached. Everything before the earliest of them is complete.
    reached = sorted((start, i) for i, start in enumerate(starts))
    waiting: dict[int, list[Records]] = {}
    fresh = held = 0
    while reached:
        time, i = heapq.heappop(reached)
        if (rows := next(tapes[i], None)) is not None:
            heapq.heappush(reached, (int(rows["time"].max(initial=time)), i))
            rows["cause"] = i
            waiting.setdefault(i, []).append(rows)
            fresh += len(rows)
        if fresh >= max(size, held) or not reached:
            yield from _before(reached[0][0] if reached else LATEST + 1, waiting)
            fresh, held = 0, sum(len(own[0]) for own in waiting.values())


def _before(horizon: int, waiting: dict[int, list[Records]]) -> Iterator[Records]:
    """Takes out of `waiting` the ticks that come before that time, if there are any."""
    parts, keys = [], []
    for i in sorted(waiting):
        rows = own[0] if len(own := waiting.pop(i)) == 1 else joined(own, TICK)
        # A recorded feed may hold late ticks, which must stay where they arrived.
        arrival = np.maximum.accumulate(rows["time"])
        if ready := int(np.searchsorted(arrival, horizon)):
            parts.append(rows[:ready])
            keys.append(arrival[:ready])
        if ready < len(rows):
            waiting[i] = [rows[ready:]]
    if parts:
        order = np.argsort(np.concatenate(keys), kind="stable")
        yield joined(parts, TICK).take(order)


def are_copies(rows: Records, seams: pl.DataFrame) -> Records:
    """Marks the merged ticks that an earlier tape holds too: each tape's first of some equal ticks, its second, ...

    Where they all have a seq, that must be equal too. Without one, no tick at a seam's symbol and time is a copy.
    """
    # A quote of one side has no mid yet, and is told by that side.
    values = np.where(np.isnan(rows["value"]), np.fmax(rows["bid"], rows["ask"]), rows["value"])
    ticks = pl.DataFrame({name: rows[name] for name in ("symbol", "time", "seq", "cause")} | {"value": values})
    equal = ("symbol", "time", "value")
    ticks = ticks.with_row_index().filter(pl.min("cause").over("time") != pl.max("cause").over("time"))
    ticks = ticks.with_columns(seq=pl.when(pl.min("seq").over(equal) != NO_SEQ).then("seq"))
    ticks = ticks.with_columns(turn=pl.col("cause").cum_count().over(*equal, "seq", "cause"))
    ticks = ticks.filter(~pl.struct(*equal, "seq", "turn").is_first_distinct())
    kept = ticks.filter(pl.col("seq").is_null()).join(seams, on=("symbol", "time"), how="semi")
    return np.isin(np.arange(len(rows)), np.setdiff1d(ticks["index"], kept["index"]))

"""Merging streams of ticks by time, a chunk at a time."""

import heapq
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import polars as pl
from numpy.typing import NDArray

from monitor.core.arrays import Ints, Records
from monitor.ticks import NO_SEQ
from monitor.ticks.times import LATEST


class Merger:
    """Ticks at one time keep the order of their tapes. Where tapes overlap, a later tape's copies are left out."""

    def __init__(self) -> None:
        self.overlapping = 0

    def merge(self, streams: Sequence[Iterator[Records]], starts: Sequence[int], size: int) -> Iterator[Records]:
        """In batches of about `size`. A stream is not read until its start, so a long row of them costs no more."""
        # The latest time that each stream has reached. Everything before the earliest of them is complete.
        reached = sorted((start, i) for i, start in enumerate(starts))
        waiting: dict[int, list[Records]] = {}
        fresh = 0
        while reached:
            time, i = heapq.heappop(reached)
            if (rows := next(streams[i], None)) is not None:
                heapq.heappush(reached, (int(rows["time"].max(initial=time)), i))
                rows["cause"] = i
                waiting.setdefault(i, []).append(rows)
                fresh += len(rows)
            if fresh >= size or not reached:
                fresh = 0
                yield from self._before(reached[0][0] if reached else LATEST + 1, waiting)

    def _before(self, horizon: int, waiting: dict[int, list[Records]]) -> Iterator[Records]:
        """Takes out of `waiting` the ticks that come before that time, if there are any."""
        parts, keys = [], []
        for i in sorted(waiting):
            rows = np.concatenate(waiting.pop(i))
            # A recorded feed may hold late ticks, which must stay where they arrived.
            arrival = np.maximum.accumulate(rows["time"])
            if ready := int(np.searchsorted(arrival, horizon)):
                parts.append(rows[:ready])
                keys.append(arrival[:ready])
            if ready < len(rows):
                waiting[i] = [rows[ready:]]
        if any(earlier["time"].max() >= later["time"].min() for earlier, later in pairwise(parts)):
            yield self._without_copies(np.concatenate(parts)[np.argsort(np.concatenate(keys), kind="stable")])
        elif parts:
            yield np.concatenate(parts)

    def _without_copies(self, rows: Records) -> Records:
        # A quote of one side has no mid yet, and is told by that side.
        values = np.where(np.isnan(rows["value"]), np.fmax(rows["bid"], rows["ask"]), rows["value"])
        order = np.lexsort((values, rows["time"], rows["symbol"]))
        ticks, values, tapes = rows[["symbol", "time"]][order], values[order], rows["cause"][order]
        starts = np.append(True, (ticks[1:] != ticks[:-1]) | (values[1:] != values[:-1]))
        groups = np.cumsum(starts) - 1
        is_shared = np.isin(groups, groups[tapes != tapes[starts][groups]])
        if not is_shared.any():
            return rows
        shared = order[is_shared]
        copies = shared[_are_copies(groups[is_shared], tapes[is_shared], rows["seq"][shared])]
        self.overlapping += len(copies)
        return np.delete(rows, copies)


def _are_copies(groups: Ints, tapes: Ints, seqs: Ints) -> NDArray[np.bool_]:
    """Among groups of equal ticks, each tape's first is a copy of an earlier tape's first, and so on.

    Where all of a group's ticks have a seq, that must be equal too.
    """
    ticks = pl.DataFrame({"group": groups, "tape": tapes, "seq": seqs})
    ticks = ticks.with_columns(seq=pl.when(pl.col("seq").min().over("group") != NO_SEQ).then("seq"))
    ticks = ticks.with_columns(turn=pl.col("tape").cum_count().over("group", "seq", "tape"))
    return ~ticks.select(pl.struct("group", "seq", "turn").is_first_distinct()).to_series().to_numpy()

"""A tape's ticks, parked in a temporary file so that they can be put in order without being held in memory."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import IO

import numpy as np

from monitor.core.arrays import Records
from monitor.tapes.files.scratch import writing_scratch
from monitor.ticks import TICK, symbol_order
from monitor.ticks.times import EARLIEST, LATEST, NO_TIME

CHUNK = 1 << 17


@contextmanager
def spool_file() -> Iterator[IO[bytes]]:
    """One serves all the tapes that are read together, since there may be more of them than files can be open."""
    file = tempfile.SpooledTemporaryFile(1 << 18, prefix="effmon-")  # noqa: SIM115
    try:
        yield file
    finally:
        with suppress(OSError):  # it tries again to write what a full disk has refused, and that has been reported
            file.close()


class Steps:
    """The steps in time from one of a symbol's ticks to its next."""

    def __init__(self, chunks: Iterable[Records]) -> None:
        self.forward = self.backward = 0
        self._firsts: dict[int, tuple[int, int]] = {}  # the two lines of the first step in each direction
        self._previous = np.empty(0, np.int64)  # each symbol's latest time
        for rows in chunks:
            self._add(rows)

    def _add(self, rows: Records) -> None:
        order = symbol_order(rows)
        codes, times, lines = (rows[field][order] for field in ("symbol", "time", "cause"))
        self._previous = np.append(self._previous, np.full(max(codes[-1] + 1 - len(self._previous), 0), NO_TIME))
        starts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1]))
        before = np.roll(times, 1)
        before[starts] = self._previous[codes[starts]]
        self._previous[codes[starts]] = times[np.append(starts[1:], len(times)) - 1]
        self.forward += int(np.count_nonzero((times > before) & (before != NO_TIME)))
        self.backward += int(np.count_nonzero(times < before))
        for direction in {1, -1} - self._firsts.keys():
            is_step = times > before if direction == 1 else times < before
            is_step[starts] = False
            if row := int(is_step.argmax()):
                self._firsts[direction] = int(lines[row - 1]), int(lines[row])

    def first_disorder(self) -> tuple[int, ...]:
        """Two neighbouring lines of a symbol whose times run against most of the others."""
        return self._firsts.get(1 if self.backward > self.forward else -1, ())


class Spool:
    def __init__(self, file: IO[bytes]) -> None:
        """It takes the end of the file, so it must be filled before it is read or the next is made."""
        self._file, self._start = file, file.seek(0, os.SEEK_END)
        self.count = 0
        self.earliest, self.latest = LATEST, EARLIEST
        self._rising = self._falling = True  # over all symbols together
        self._last: list[int] = []

    def append(self, rows: Records) -> None:
        if not len(rows):
            return
        with writing_scratch():
            self._file.write(rows.view(np.uint8).data)
            self._file.flush()
        self.count += len(rows)
        times = np.concatenate([np.array(self._last, np.int64), rows["time"]])
        self.earliest, self.latest = min(self.earliest, int(times.min())), max(self.latest, int(times.max()))
        self._rising &= bool((times[1:] >= times[:-1]).all())
        self._falling &= bool((times[1:] <= times[:-1]).all())
        self._last = [int(times[-1])]

    @cached_property
    def steps(self) -> Steps:
        return Steps(self.as_written(CHUNK))

    @property
    def is_oldest_first(self) -> bool:
        """Whether each symbol's ticks are."""
        return self._rising or not self.steps.backward

    def _read(self, first: int, count: int) -> Records:
        rows = np.empty(min(count, self.count - first), TICK)
        self._file.seek(self._start + first * TICK.itemsize)
        self._file.readinto(rows.view(np.uint8).data)  # type: ignore[attr-defined]
        return rows

    def as_written(self, chunk: int) -> Iterator[Records]:
        return (self._read(first, chunk) for first in range(0, self.count, chunk))

    def oldest_first(self, chunk: int, across_symbols: bool) -> Iterator[Records]:
        """Each symbol's ticks in time order; with `across_symbols`, all of them in one order."""
        if self._rising or (self.is_oldest_first and not across_symbols):
            yield from self.as_written(chunk)
        elif not self.steps.forward and (self._falling or not across_symbols):
            for first in reversed(range(0, self.count, chunk)):
                yield self._read(first, chunk)[::-1].copy()
        else:
            rows = self._read(0, self.count)[:: -1 if self.steps.backward > self.steps.forward else 1]
            order = np.lexsort((rows["seq"], rows["time"]))
            for first in range(0, self.count, chunk):
                yield rows[order[first : first + chunk]]

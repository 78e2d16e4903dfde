"""Saves an engine on another thread while ticks go on."""

import os
import pickle
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any, Generic, TypeVar, cast

from monitor.core.allocator import return_freed_memory
from monitor.core.errors import EffmonError
from monitor.engine import Engine
from monitor.engine.group import Block
from monitor.engine.snapshot import Snapshot
from monitor.runtime.background import in_background
from monitor.store.checkpoints import pack
from monitor.ticks import Ticks

T = TypeVar("T")

_MOST_COPIED_BLOCKS = 8  # of up to 4 MB
_SLICE_TICKS = 200
_REST_RATIO = 6  # while spilling takes more than this part of the time, the store leaves the processor to the ticks


class _SharedSnapshot(Snapshot):
    """An engine's snapshot for another thread, which takes each block between two batches."""

    def __init__(self, engine: Engine) -> None:
        self._lock, self._own = engine.lock, [engine.snapshot()]
        self.symbols, self.copied = self._own[0].symbols, self._own[0].copied
        self._spill: IO[bytes] | None = None
        self._spilt: list[int] = []  # where each block begins there
        self._rest_until = 0.0

    def __next__(self) -> Block:
        while (rest := self._rest_until - time.monotonic()) > 0:
            time.sleep(rest)
        with self._lock:
            if not self._own:
                raise EffmonError("it was given up")
            if self.copied or not (self._spill and self._spilt):
                return next(self._own[0])
            self._spill.seek(self._spilt.pop())
            return cast(Block, pickle.load(self._spill))

    def spill(self) -> None:
        """Moves copied blocks to a temporary file, or ticks that outrun the store would double the memory."""
        with self._lock, suppress(OSError):
            began = time.monotonic()
            while len(self.copied) > _MOST_COPIED_BLOCKS:
                self._spill = self._spill or tempfile.TemporaryFile()  # noqa: SIM115 (see `close`)
                start = self._spill.seek(0, os.SEEK_END)
                pickle.dump(self.copied[-1], self._spill, protocol=5)
                self._spill.flush()
                self._spilt.append(start)
                self.copied.pop()
                self._rest_until = began + _REST_RATIO * (time.monotonic() - began)

    def close(self) -> None:
        with self._lock:
            self._own.clear()  # the engine copies for a snapshot as long as anyone holds it
            self.copied.clear()
        if self._spill:
            with suppress(OSError):
                self._spill.close()  # which is slow for a large file, so ticks must not wait for it


class Saving(Generic[T]):
    """Passes the engine's present state, with `rest` beside it, to `store` on another thread."""

    def __init__(self, engine: Engine, rest: dict[str, Any], store: Callable[[Iterator[bytes]], T]) -> None:
        self.began = time.monotonic()
        snapshot = self._snapshot = _SharedSnapshot(engine)

        def save() -> T:
            try:
                return store(pack({"engine": snapshot, **rest}))
            finally:
                snapshot.close()
                return_freed_memory()

        self.outcome = in_background(save, "saving")

    def paced(self, ticks: Ticks) -> Iterator[Ticks]:
        """Yields the ticks in slices, since each symbol is copied before it changes."""
        if self.outcome.done():
            yield ticks
            return
        size = max(_SLICE_TICKS, len(ticks.rows) * _SLICE_TICKS // max(len(ticks.symbols), 1))
        for first in range(0, len(ticks.rows) or 1, size):
            self._snapshot.spill()
            yield Ticks(ticks.symbols, ticks.rows[first : first + size])

    def abandon(self) -> None:
        """Gives the checkpoint up, unless every block has been taken already."""
        self._snapshot.close()

"""Holds the ticks of tapes between reading and playing: the first few in memory, and the rest in a temporary file."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from monitor.core.arrays import Records, joined
from monitor.core.errors import EffmonError
from monitor.tapes.blocks import Block
from monitor.ticks import TICK

CHUNK = 1 << 17
IN_MEMORY = 1 << 26  # bytes

Part = Callable[[int, int], Records]  # gives a range of its rows


class Storage:
    """Serves all the tapes that are read together, since there may be more of them than files can be open."""

    def __init__(self, cleanup: ExitStack, room: float) -> None:
        self._cleanup, self._room = cleanup, room
        self._file: IO[bytes] | None = None

    def keep(self, matrix: Records) -> Part:
        if len(matrix) == 1:  # it serves every row
            return lambda first, last: matrix
        self._room -= matrix.nbytes
        if self._room >= 0:
            return lambda first, last: matrix[first:last]
        kind, width = matrix.dtype, matrix.shape[1]
        with _blaming_the_temporary_folder():
            file = self._file = self._file or self._cleanup.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
            start, data = file.seek(0, os.SEEK_END), matrix.ravel().view(np.uint8).data
            while data:
                data = data[file.write(data) :]

        def read(first: int, last: int) -> Records:
            file.seek(start + first * width * kind.itemsize)
            return np.fromfile(file, kind, (last - first) * width).reshape(-1, width)

        return read


class Spool:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._blocks: list[tuple[tuple[int, ...], dict[str, Part]]] = []
        self.count = 0

    def append(self, block: Block) -> None:
        self._blocks.append((block.shape, {name: self._storage.keep(field) for name, field in block.fields.items()}))
        self.count += len(block)

    def chunks(self, size: int = 0, direction: int = 1) -> Iterator[Records]:
        """Gives copies of the ticks as they were appended, or with a `direction` of -1 in reverse."""
        for (height, width), parts in self._blocks[::direction]:
            for first in range(0, height, step := max((size or CHUNK) // width, 1))[::direction]:
                block = Block(**{name: read(first, min(first + step, height)) for name, read in parts.items()})
                yield np.ascontiguousarray(block.records()[::direction])

    def all(self, direction: int = 1) -> Records:
        return joined(self.chunks(direction=direction), TICK)


def in_order(rows: Records, order: Records, size: int = 0) -> Iterator[Records]:
    return (rows.take(order[first : first + (size or CHUNK)]) for first in range(0, len(order), size or CHUNK))


@contextmanager
def _blaming_the_temporary_folder() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        folder = tempfile.tempdir or os.environ.get("TMPDIR", "/tmp")
        raise EffmonError(
            f"cannot write to the temporary folder {folder}: {error.strerror or error}; "
            "make room there, or name another in TMPDIR"
        ) from None


def scratch_copy(pieces: Iterable[bytes], cleanup: ExitStack) -> Path:
    """Writes these bytes to a file that lasts until the clean-up."""
    with _blaming_the_temporary_folder():
        path = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="effmon-"))) / "tape"
        with path.open("wb") as copy:
            copy.writelines(pieces)
    return path

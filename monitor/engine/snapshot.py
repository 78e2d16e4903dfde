"""Copies an engine's state as of one moment, a block at a time while the engine goes on."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from monitor.core.arrays import Ints
from monitor.engine.group import Block, SymbolGroup

_BLOCK_BYTES = 4 << 20


class Snapshot:
    """Yields the blocks of a checkpoint, copying on write. Use it on the engine's thread, and drop it to give up.

    Symbols that a batch is about to change wait in `copied`. Take those after each batch, and memory stays small.
    """

    def __init__(self, slots: Mapping[SymbolGroup, Ints], unchanging: Sequence[Block]) -> None:
        self._unchanging = deque(unchanging)
        self.symbols = sum(map(len, slots.values())) + len(unchanging)  # and so at most this many blocks
        self.copied: deque[Block] = deque()
        self._unsaved = {group: np.isin(np.arange(len(group.names)), own) for group, own in slots.items()}

    def protect(self, group: SymbolGroup, slots: Ints) -> None:
        """Copies those of the symbols that have not been saved yet."""
        unsaved = self._unsaved[group]
        slots = slots[slots < len(unsaved)]
        slots = np.unique(slots[unsaved[slots]])
        unsaved[slots] = False
        self.copied += (group.save(slots[first : first + _step(group)]) for first in range(0, len(slots), _step(group)))

    def __iter__(self) -> Iterator[Block]:
        return self

    def __next__(self) -> Block:
        for group, unsaved in self._unsaved.items():
            if not self.copied:
                self.protect(group, np.flatnonzero(unsaved)[: _step(group)])
        if not (self.copied or self._unchanging):
            raise StopIteration
        return (self.copied or self._unchanging).popleft()


def _step(group: SymbolGroup) -> int:
    """Gives how many symbols make a block, at about 30 bytes for each kept return."""
    return max(1, _BLOCK_BYTES // (30 * group.history.length))

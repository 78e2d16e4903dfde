"""The state of many symbols, in arrays that they share. A symbol's slot is its row in each of them.

So a kernel takes a batch of any mix of symbols in one call, and adding, forgetting, saving and restoring a symbol
are the same for every part of the engine.
"""

import math
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from monitor.core.arrays import Ints, Records

# What is saved of some symbols: an array or a list, with an item for each.
Column = Any
T = TypeVar("T")


class Store(Protocol):
    def reserve(self, count: int) -> None:
        """Make room for slots up to `count`."""

    def clear(self, slots: Ints) -> None: ...

    def save(self, slots: Ints) -> Column:
        """Copy these slots' state, so that later ticks do not change it."""

    def load(self, slots: Ints, saved: Column) -> None:
        """Fill slots that are clear."""


class Table:
    """A row for each symbol: zeros, but for the fields given. Growth replaces `rows`, so keep no reference to it."""

    def __init__(self, dtype: DTypeLike, **initial: object) -> None:
        self.rows: Records = np.zeros(0, dtype)
        self._initial = initial

    def reserve(self, count: int) -> None:
        old = self.rows
        if count > len(old):
            rows = np.zeros((count, *old.shape[1:]), old.dtype)
            rows[: len(old)] = old
            for name, value in self._initial.items():
                rows[name][len(old) :] = value
            self.rows = rows

    def clear(self, slots: Ints) -> None:
        self.rows[slots] = np.zeros((), self.rows.dtype)
        for name, value in self._initial.items():
            self.rows[name][slots] = value

    def save(self, slots: Ints) -> Records:
        return self.rows.take(slots, axis=0)

    def load(self, slots: Ints, saved: Records) -> None:
        """Fill slots by the names of the fields, so that a later version can add some."""
        if not self.rows.dtype.names:
            self.rows[slots] = saved
        for name in set(saved.dtype.names or ()) & set(self.rows.dtype.names or ()):
            self.rows[name][slots] = saved[name]


class Objects(Generic[T]):
    """A Python object for those symbols that need one."""

    def __init__(self, encode: Callable[[T], Any], decode: Callable[[Any], T]) -> None:
        self.by_slot: dict[int, T] = {}
        self._encode, self._decode = encode, decode

    def reserve(self, count: int) -> None:
        pass

    def clear(self, slots: Ints) -> None:
        for slot in slots.tolist():
            self.by_slot.pop(slot, None)

    def save(self, slots: Ints) -> list[Any]:
        return [self._encode(self.by_slot[slot]) if slot in self.by_slot else None for slot in slots.tolist()]

    def load(self, slots: Ints, saved: list[Any]) -> None:
        self.by_slot |= {slot: self._decode(item) for slot, item in zip(slots.tolist(), saved, strict=True) if item}


S = TypeVar("S", bound=Store)


class Stores:
    """Every store of a group of symbols, under the name by which it is saved.

    A store starts empty if what is restored lacks its name. So a name should hold any setting that gives the store
    its shape. Most stores also start empty when returns come to be defined differently, unless they are `lasting`.
    """

    def __init__(self) -> None:
        self._all: list[Store] = []
        self._saved: dict[str, Store] = {}
        self._lasting: set[str] = set()
        self._dormant: dict[str, bool] = {}  # by name, whether it is lasting
        self._room = 0

    def add(self, name: str | None, store: S, *, lasting: bool = False) -> S:
        """Register a store. One with no name is not saved, since it can be rebuilt from the others."""
        self._all.append(store)
        if name:
            self._saved[name] = store
            self._lasting |= {name} if lasting else set()
        return store

    @property
    def bytes_per_symbol(self) -> int:
        tables = (store.rows for store in self._all if isinstance(store, Table))
        return sum(rows.itemsize * math.prod(rows.shape[1:]) for rows in tables)

    def keep_dormant(self, name: str, *, lasting: bool = False) -> None:
        """Keep an unused table of this name as it is restored, for a configuration that wants it again."""
        if name not in self._saved:
            self._dormant[name] = lasting

    def reserve(self, count: int) -> None:
        if count > self._room:
            self._room = max(count, self._room + self._room // 8)
            for store in self._all:
                store.reserve(self._room)

    def clear(self, slots: Ints, *, but_lasting: bool = False) -> None:
        spared = [self._saved[name] for name in self._lasting if but_lasting]
        for store in self._all:
            if store not in spared:
                store.clear(slots)

    def save(self, slots: Ints) -> dict[str, Column]:
        return {name: store.save(slots) for name, store in self._saved.items()}

    def load(self, slots: Ints, saved: dict[str, Column], same_returns: bool) -> None:
        for name in sorted(self._dormant.keys() & saved.keys()):
            self.add(name, Table(saved[name].dtype), lasting=self._dormant.pop(name)).reserve(self._room)
        for name, store in self._saved.items():
            if name in saved and (same_returns or name in self._lasting):
                store.load(slots, saved[name])

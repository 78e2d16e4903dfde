"""Holds a block of ticks as columns, so that reading a tape copies little and stores only the fields that vary."""

from typing import Any, Self

import numpy as np

from monitor.core.arrays import Records
from monitor.ticks import TICK, tick_rows

_BLANK = tick_rows(1)
_BYTES = f"V{TICK.itemsize}"  # numpy copies these several times faster than records
_CACHED = 4096  # ticks, which stay in the processor's cache while their fields are filled in one by one


class Block:
    """Gives each field as a matrix with a column for each series: one, unless the table is wide.

    In `fields`, what all rows or all series share is held once, and what is not there has its default.
    """

    def __init__(self, **fields: Any) -> None:
        arrays = {name: np.asarray(field) for name, field in fields.items()}
        self.fields = {name: own if own.ndim == 2 else own.reshape(-1, 1) for name, own in arrays.items()}
        self.shape = self.fields["value"].shape

    @classmethod
    def of(cls, rows: Records) -> Self:
        varying = (name for name in TICK.names or () if name == "value" or (rows[name] != _BLANK[name]).any())
        return cls(**{name: np.ascontiguousarray(rows[name]) for name in varying})

    def __len__(self) -> int:
        return self.fields["value"].size

    def __getitem__(self, name: str) -> Records:
        return np.broadcast_to(self.fields.get(name, _BLANK[name]), self.shape)

    def where(self, mask: Records) -> "Block":
        if mask.all():
            return self
        mask = np.broadcast_to(mask, self.shape)
        kept = {name: self[name][mask] for name, own in self.fields.items() if own.size > 1 or name == "value"}
        return Block(**self.fields | kept)

    def records(self) -> Records:
        blank, varying = _BLANK.copy(), {name: self[name] for name, own in self.fields.items() if own.size > 1}
        for name in self.fields.keys() - varying:
            blank[name] = self.fields[name].item()
        rows, step = np.empty(self.shape, TICK), max(_CACHED // self.shape[1], 1)
        for first in range(0, len(rows), step):
            part = rows[first : first + step]
            part.view(_BYTES)[:] = blank.view(_BYTES)
            for name, field in varying.items():
                part[name] = field[first : first + step]
        return rows.ravel()

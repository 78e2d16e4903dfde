"""Reads a block of regular JSON lines a column at a time, giving what the `Decoder` gives several times faster."""

from contextlib import suppress
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np
import polars as pl

from monitor.config.paths import path_of
from monitor.core.arrays import Ints, Records
from monitor.sources.messages.mapping import MessageMap
from monitor.sources.messages.streams import VENUE_KEYS
from monitor.tapes.catalog import NO_STREAM, Catalog
from monitor.tapes.files.text import Lines
from monitor.tapes.times.epochs import parse_epoch
from monitor.tapes.times.local_times import LocalTimes
from monitor.tapes.times.stamps import parse_by_layout, quick_layout
from monitor.ticks import IS_MID, IS_RETURN, NO_SEQ, tick_rows
from monitor.ticks.times import UNITS

_DTYPES: dict[type, Any] = {int: pl.Int64, float: pl.Float64, str: pl.String}
_IRREGULAR = (msgspec.MsgspecError, ValueError, TypeError, OverflowError, RecursionError, pl.exceptions.PolarsError)


def _struct(types: dict[str, Any]) -> Any:
    """Makes the type of a message that has optional values of these types at these dotted paths."""
    members: dict[str, Any] = {}
    for key in (path.partition(".")[0] for path in types):
        inner = {path.removeprefix(f"{key}."): kind for path, kind in types.items() if path.startswith(f"{key}.")}
        members[key] = (key, kind := _struct(inner), kind()) if inner else (key, types[key] | None, None)
    return msgspec.defstruct("Message", list(members.values()), frozen=True, gc=False)


class ColumnReader:
    """Takes from `example`, a message that gave a tick, the types that all must have."""

    def __init__(self, mapping: MessageMap, example: dict[str, Any], catalog: Catalog) -> None:
        self._mapping, self._catalog, self._decode = mapping, catalog, None
        self._venues = VENUE_KEYS * isinstance(mapping.fields.symbol, str)
        self._types: dict[str, Any] = {each.path: str | int | float | bool for each in mapping.conditions}
        paths = {"price": [mapping.price], "return": [mapping.return_], "quote": [mapping.bid, mapping.ask]}
        # What the example lacks must not turn up, such as a kind of value that would take precedence.
        for self._kind in mapping.kinds:
            self._values = list(filter(None, paths[self._kind]))
            is_there = any(path_of(path).find(example) is not None for path in self._values)
            self._types |= dict.fromkeys(self._values, float if is_there else type(None))
            if is_there:
                break
        for path in filter(None, (mapping.time, mapping.received, mapping.seq, *mapping.symbol, *self._venues)):
            self._types[path] = type(path_of(path).find(example))
        self._types |= {mapping.seq_count: type(None)} if mapping.seq_count else {}
        keys = [key for path in self._types for key in path.split(".")]
        is_plain = all(map(str.isidentifier, keys)) and not any("." in key for key in example)
        is_plain &= len(mapping.symbol) == 1 and not mapping.levels
        with suppress(*_IRREGULAR):
            if is_plain and is_there and self._kind not in mapping.fallbacks:
                self._decode = msgspec.json.Decoder(_struct(self._types), strict=False).decode_lines

    def read(self, block: Lines) -> Records | None:
        """Gives the block's ticks, or None if anything in it is irregular."""
        with suppress(*_IRREGULAR):
            if self._decode and len(items := self._decode(block.data)) == block.height:
                return self._rows(items, block.first_line)
        return None

    def _rows(self, items: list[Any], first_line: int) -> Records:
        mapping, catalog, is_wanted = self._mapping, self._catalog, np.ones(len(items), bool)
        for condition in mapping.conditions:
            is_wanted &= np.fromiter(map(condition.allows, map(attrgetter(condition.path), items)), bool, len(items))
        items = items if is_wanted.all() else [items[i] for i in np.flatnonzero(is_wanted).tolist()]

        def columns(*paths: str | None) -> list[pl.Series]:
            present = [path for path in paths if path and self._types[path] is not type(None)]
            return [pl.Series(list(map(attrgetter(p), items)), dtype=_DTYPES.get(self._types[p])) for p in present]

        rows = tick_rows(len(items))
        sides = [np.fromiter(map(attrgetter(path), items), float, len(items)) for path in self._values]
        rows["cause"], rows["value"] = first_line + np.flatnonzero(is_wanted), sum(sides) / len(sides)
        rows["flags"] = {"price": 0, "return": IS_RETURN, "quote": IS_MID}[self._kind]
        if self._kind == "quote":
            rows["bid"], rows["ask"] = sides
        for seqs in columns(mapping.seq):
            rows["seq"] = seqs.cast(pl.String if seqs.dtype.is_float() else pl.UInt64).cast(pl.Int64).fill_null(NO_SEQ)
        (stamps,) = columns(mapping.time)
        times = [_times(stamps, UNITS.get(mapping.fields.time_unit)), *map(_times, columns(mapping.received))]
        (symbols,) = columns(*mapping.symbol) or [pl.repeat(catalog.stem, len(items), eager=True)]
        venues = [cells.cast(pl.String) for cells in columns(*self._venues)]
        if symbols.has_nulls() or symbols.dtype.is_float() or not np.isfinite(np.fmax(sides[0], sides[-1])).all():
            raise ValueError
        rows["symbol"] = codes = catalog.number(symbols.cast(pl.String), *venues[:1])
        if NO_STREAM in codes:
            raise ValueError
        clocks = (catalog.clocks, LocalTimes(catalog.series))
        for field, clock, (own, is_local) in zip(("time", "received"), clocks, times, strict=False):
            rows[field] = clock.to_utc(own, codes) if is_local else own
        if len(left_out := np.flatnonzero(~is_wanted)):
            catalog.count("filtered", first_line + int(left_out[0]), "", rows=len(left_out))
        return rows


def _times(cells: pl.Series, unit: int | None = None) -> tuple[Ints, bool]:
    """Gives the times, and whether they name no zone. Raises ValueError unless all are written alike."""
    layout = quick_layout(cells.head(1000)) or "" if cells.dtype == pl.String else ""
    times = parse_by_layout(cells, layout) if layout.startswith("%Y-") else parse_epoch(cells, unit)
    # Eight digits may have been written as a date.
    if times.has_nulls() or (not layout.startswith("%Y-") and cells.cast(pl.Float64).is_between(1e7, 1e8).any()):
        raise ValueError
    return times.to_numpy(), bool(layout) and layout[-1] not in "zZ"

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

_TYPES: dict[type, Any] = {int: pl.Int64, float: pl.Float64, str: pl.String}


def _struct(types: dict[tuple[str, ...], Any]) -> tuple[Any, dict[tuple[str, ...], str]]:
    """Makes the type of a message with optional values at these paths, and gives each path's attribute in it."""
    attributes: dict[tuple[str, ...], str] = {}
    members, keys = [], list(dict.fromkeys(steps[0] for steps in types))
    for place, key in enumerate(keys):
        if inner := {steps[1:]: kind for steps, kind in types.items() if steps[0] == key and steps[1:]}:
            struct, within = _struct(inner)
            members.append((f"k{place}", struct, struct()))
            attributes |= {(key, *steps): f"k{place}.{name}" for steps, name in within.items()}
        else:
            members.append((f"k{place}", types[key,] | None, None))
            attributes[key,] = f"k{place}"
    rename = {f"k{place}": key for place, key in enumerate(keys)}
    return msgspec.defstruct("Message", members, rename=rename, frozen=True, gc=False), attributes


class ColumnReader:
    """Takes from `example`, a message that gave a tick, the types that all must have."""

    def __init__(self, mapping: MessageMap, example: Any, catalog: Catalog) -> None:
        self._mapping, self._catalog = mapping, catalog
        values = {"price": [mapping.price], "return": [mapping.return_], "quote": [mapping.bid, mapping.ask]}
        found = {kind: [path for path in values[kind] if path] for kind in mapping.kinds}
        self._kind = next((k for k in found if any(path_of(p).find(example) is not None for p in found[k])), "price")
        self._values = found[self._kind]
        self._venues = [*VENUE_KEYS] * isinstance(mapping.fields.symbol, str)
        # A kind of value that would take precedence must not turn up.
        earlier = mapping.kinds[: mapping.kinds.index(self._kind)]
        self._types: dict[str, Any] = {path: type(None) for kind in earlier for path in found[kind]}
        for path in filter(None, (mapping.time, mapping.received, mapping.seq, *mapping.symbol, *self._venues)):
            self._types[path] = type(path_of(path).find(example))
        self._types |= dict.fromkeys(self._values, float)
        self._types = {each.path: str | int | float | bool for each in mapping.conditions} | self._types
        steps = {path: tuple(path_of(path).steps or "0") for path in self._types}
        self._decode = None
        is_simple = not (
            mapping.levels or mapping.seq_count or mapping.is_positional or self._kind in mapping.fallbacks
        )
        with suppress(ValueError, KeyError, TypeError):  # paths that overlap, or a key with quotes in it
            is_simple &= len(mapping.symbol) == 1 and not any("." in key for key in example)
            if is_simple and not any(s.isdecimal() for own in steps.values() for s in own):
                struct, attributes = _struct({steps[path]: kind for path, kind in self._types.items()})
                self._getters = {path: attrgetter(attributes[steps[path]]) for path in steps}
                self._decode = msgspec.json.Decoder(struct, strict=False).decode_lines

    def read(self, block: Lines) -> Records | None:
        """Gives the block's ticks, or None if anything in it is irregular."""
        with suppress(
            msgspec.MsgspecError, ValueError, TypeError, OverflowError, RecursionError, pl.exceptions.PolarsError
        ):
            if self._decode and len(items := self._decode(block.text)) == block.count_of_lines:
                return self._rows(items, block)
        return None

    def _rows(self, items: list[Any], block: Lines) -> Records | None:
        mapping, catalog, is_wanted = self._mapping, self._catalog, np.ones(len(items), bool)
        for condition in mapping.conditions:
            is_wanted &= np.fromiter(map(condition.allows, map(self._getters[condition.path], items)), bool, len(items))
        items = items if is_wanted.all() else [items[i] for i in np.flatnonzero(is_wanted).tolist()]

        def column(path: str | None) -> pl.Series | None:
            kind = _TYPES.get(self._types[path]) if path else None
            return pl.Series(list(map(self._getters[path], items)), dtype=kind) if path and kind else None

        rows = tick_rows(len(items))
        rows["cause"] = block.first_line + np.flatnonzero(is_wanted)
        sides = [np.fromiter(map(self._getters[path], items), float, len(items)) for path in self._values]
        if self._kind == "quote":
            rows["bid"], rows["ask"], rows["value"], rows["flags"] = *sides, (sides[0] + sides[1]) / 2, IS_MID
        else:
            rows["value"], rows["flags"] = sides[0], IS_RETURN * (self._kind == "return")
        if (seqs := column(mapping.seq)) is not None:
            rows["seq"] = seqs.cast(pl.UInt64).cast(pl.Int64).fill_null(NO_SEQ).to_numpy()
            if seqs.dtype == pl.Float64:
                return None
        stamps = {"time": column(mapping.time), "received": column(mapping.received)}
        units = {"time": UNITS.get(mapping.fields.time_unit), "received": None}
        times = {field: _times(cells, units[field]) for field, cells in stamps.items() if cells is not None}
        symbols, venue = column(mapping.symbol[0]), next((c for c in map(column, self._venues) if c is not None), None)
        if "time" not in times or not np.isfinite(np.fmax(sides[0], sides[-1])).all():
            return None
        if symbols is not None and (symbols.has_nulls() or symbols.dtype == pl.Float64):
            return None
        symbols = pl.repeat(catalog.stem, len(items), eager=True) if symbols is None else symbols.cast(pl.String)
        rows["symbol"] = codes = catalog.number(symbols, None if venue is None else venue.cast(pl.String))
        if NO_STREAM in codes:
            return None
        for field, (own, is_local) in times.items():
            clocks = catalog.clocks if field == "time" else LocalTimes(catalog.series)
            rows[field] = clocks.to_utc(own, codes) if is_local else own
        if len(left_out := np.flatnonzero(~is_wanted)):
            catalog.count("filtered", block.first_line + int(left_out[0]), "", rows=len(left_out))
        return rows


def _times(cells: pl.Series, unit: int | None) -> tuple[Ints, bool]:
    """Gives the times, and whether they name no zone. Raises ValueError unless all are written alike."""
    layout = quick_layout(cells.head(1000)) if cells.dtype == pl.String else None
    if layout and layout.startswith("%Y-"):
        times = parse_by_layout(cells, layout)
    elif not cells.cast(pl.Float64).is_between(1e7, 1e8).any():  # eight digits may have been written as a date
        times = parse_epoch(cells, unit)
    else:
        raise ValueError
    if times.has_nulls():
        raise ValueError
    return times.to_numpy(), bool(layout and layout[-1] not in "zZ")

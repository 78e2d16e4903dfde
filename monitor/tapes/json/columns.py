"""Reads a block of regular JSON lines a column at a time, giving what the `Decoder` gives several times faster."""

import re
from contextlib import suppress
from itertools import compress
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np
import polars as pl

from monitor.config.paths import path_of
from monitor.core.arrays import Ints
from monitor.sources.messages.mapping import MessageMap
from monitor.sources.messages.streams import VENUE_KEYS
from monitor.tapes.blocks import Block
from monitor.tapes.catalog import NO_STREAM, Catalog
from monitor.tapes.files.text import Lines
from monitor.tapes.times.epochs import parse_epoch
from monitor.tapes.times.local_times import LocalTimes
from monitor.tapes.times.stamps import parse_by_layout, quick_layout
from monitor.ticks import IS_MID, IS_RETURN, NO_SEQ
from monitor.ticks.times import UNITS

_DTYPES: dict[type, Any] = {int: pl.Int64, float: pl.Float64, str: pl.String}
_NUMBER = r"-?(?:0|[1-9][0-9]*)(?:\.[0-9]+)?(?:[eE][+-]?[0-9]+)?"
_TEXT = r'[^"\x00-\x1f]*'
_IRREGULAR = (msgspec.MsgspecError, ValueError, TypeError, OverflowError, RecursionError, pl.exceptions.PolarsError)


def _struct(types: dict[str, Any]) -> Any:
    """Makes the type of a message that has optional values of these types at these dotted paths."""
    members: dict[str, Any] = {}
    for key in (path.partition(".")[0] for path in types):
        inner = {path.removeprefix(f"{key}."): kind for path, kind in types.items() if path.startswith(f"{key}.")}
        members[key] = (key, kind := _struct(inner), kind()) if inner else (key, types[key] | None, None)
    return msgspec.defstruct("Message", list(members.values()), frozen=True, gc=False)


class Parsed(NamedTuple):
    cells: dict[str, pl.Series]  # by path
    lines: Ints
    filtered: Ints  # the other lines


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

    def parse(self, block: Lines) -> Parsed | None:
        """Gives the block's values, or None if anything in it is irregular. It touches no catalog."""
        paths = [path for path, kind in self._types.items() if kind in _DTYPES]
        lines = block.first_line + np.arange(block.height)
        with suppress(*_IRREGULAR):
            if self._decode and not self._mapping.conditions:
                return Parsed(_split_at_quotes(block, self._types), lines, lines[:0])
        with suppress(*_IRREGULAR):
            if self._decode and len(items := self._decode(block.data)) == block.height:
                is_wanted = np.ones(len(items), bool)
                for condition in self._mapping.conditions:
                    is_wanted &= np.fromiter(map(condition.allows, map(attrgetter(condition.path), items)), bool)
                items = items if is_wanted.all() else list(compress(items, is_wanted))
                cells = {p: pl.Series(list(map(attrgetter(p), items)), dtype=_DTYPES[self._types[p]]) for p in paths}
                return Parsed(cells, lines[is_wanted], lines[~is_wanted])
        return None

    def read(self, parsed: Parsed) -> Block | None:
        """Makes ticks of the values, or gives None if one of them is irregular."""
        with suppress(*_IRREGULAR):
            ticks = self._block(parsed.cells, parsed.lines)
            if len(parsed.filtered):
                self._catalog.count("filtered", int(parsed.filtered[0]), "", rows=len(parsed.filtered))
            return ticks
        return None

    def _block(self, cells: dict[str, pl.Series], lines: Ints) -> Block:
        mapping, catalog = self._mapping, self._catalog

        def columns(*paths: str | None) -> list[pl.Series]:
            return [cells[path] for path in paths if path in cells]

        sides = [own.to_numpy() for own in columns(*self._values)]
        fields: dict[str, Any] = {"flags": {"price": 0, "return": IS_RETURN, "quote": IS_MID}[self._kind]}
        if self._kind == "quote":
            fields["bid"], fields["ask"] = sides
        for seqs in columns(mapping.seq):
            whole = seqs.cast(pl.String if seqs.dtype.is_float() else pl.UInt64).cast(pl.Int64)
            fields["seq"] = whole.fill_null(NO_SEQ).to_numpy()
        (stamps,) = columns(mapping.time)
        times = [_times(stamps, UNITS.get(mapping.fields.time_unit)), *map(_times, columns(mapping.received))]
        (symbols,) = columns(*mapping.symbol) or [pl.repeat(catalog.stem, len(lines), eager=True)]
        venues = [own.cast(pl.String) for own in columns(*self._venues)]
        if symbols.has_nulls() or symbols.dtype.is_float() or not np.isfinite(np.fmax(sides[0], sides[-1])).all():
            raise ValueError
        if NO_STREAM in (codes := catalog.number(symbols.cast(pl.String), *venues[:1])):
            raise ValueError
        clocks = (catalog.clocks, LocalTimes(catalog.series))
        for field, clock, (own, is_local) in zip(("time", "received"), clocks, times, strict=False):
            fields[field] = clock.to_utc(own, codes) if is_local else own
        return Block(**fields, symbol=codes, cause=lines, value=sum(sides) / len(sides))


def _split_at_quotes(block: Lines, types: dict[str, Any]) -> dict[str, pl.Series]:
    """Parses lines that differ from the first only in their texts and numbers, as CSV with the quote for a separator.

    That is the quickest way. Raises ValueError if they differ in more, or if a value is null or not of its type.
    """
    parts = block.data.partition(b"\n")[0].decode().split('"')
    if len(parts) % 2 == 0 or b"\\" in block.data:
        raise ValueError
    marked, pattern = parts.copy(), list(map(pl.escape_regex, parts))
    for i, part in enumerate(parts):
        if not i % 2:
            between = re.split(_NUMBER, part)
            marked[i], pattern[i] = f'"{i}"'.join(between), _NUMBER.join(map(pl.escape_regex, between))
        elif not parts[i + 1].lstrip().startswith(":"):
            marked[i], pattern[i] = str(i), _TEXT
    if not pl.Series([block.data]).cast(pl.String).str.contains("^(?:" + '"'.join(pattern) + "\n)*$").item():
        raise ValueError
    # The first line, with the number of its part in place of each value, shows where each path leads.
    message = msgspec.json.decode('"'.join(marked))
    places = {path: int(place) for path in types if type(place := path_of(path).find(message)) is str}
    schema, wanted = dict.fromkeys(map(str, range(len(parts))), pl.String), sorted(set(places.values()))
    frame = pl.read_csv(block.data, has_header=False, separator='"', quote_char=None, schema=schema, columns=wanted)
    if any(own.has_nulls() for own in frame):
        raise ValueError
    cells = {}
    for path, kind in types.items():
        if path in places and kind in _DTYPES and (places[path] % 2 or kind is not str):
            own = frame[str(places[path])]
            cells[path] = (own if places[path] % 2 else own.str.strip_chars(":,} ")).cast(_DTYPES[kind])
        elif kind in _DTYPES or path_of(path).find(message) is not None:
            raise ValueError
    return cells


def _times(cells: pl.Series, unit: int | None = None) -> tuple[Ints, bool]:
    """Gives the times, and whether they name no zone. Raises ValueError unless all are written alike."""
    layout = quick_layout(cells.head(1000)) or "" if cells.dtype == pl.String else ""
    times = parse_by_layout(cells, layout) if layout.startswith("%Y-") else parse_epoch(cells, unit)
    # Eight digits may have been written as a date.
    if times.has_nulls() or (not layout.startswith("%Y-") and cells.cast(pl.Float64).is_between(1e7, 1e8).any()):
        raise ValueError
    return times.to_numpy(), bool(layout) and layout[-1] not in "zZ"

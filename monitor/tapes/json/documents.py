"""Finds the table in a JSON document: records, rows, arrays as columns, or an object keyed by time."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import polars as pl

from monitor.config.paths import path_of
from monitor.core.errors import InputError
from monitor.tapes import names
from monitor.tapes.files.text import LONGEST_LINE, Lines, TapeFile
from monitor.tapes.options import TapeOptions, choose_table
from monitor.tapes.table.cells import Typed
from monitor.tapes.table.layout import check_width, kind_of

LARGEST_DOCUMENT = 64 << 20
_DEEPEST = 8
_FEWEST_ROWS = 5
_ITEMS_IN_A_MESSAGE = 500
_MOST_CELLS = 50_000_000


@dataclass
class Rows:
    items: list[Any] = field(default_factory=list)  # objects, or arrays
    symbols: list[Any] = field(default_factory=list)  # for each item, the one that something around it names
    header: list[str] | None = None  # of arrays


def load_document(file: TapeFile) -> Any:
    """Parses a file that is one JSON array or object, or several that each span lines. Gives None for any other."""
    if not re.match(r'\s*(\{\s*"|\[\s*[{["\d-])', start := file.text(0)):
        return None
    lines = [line for line in re.split(r"[\r\n]+", start, maxsplit=50)[:50] if line.strip()]
    if len(lines) > 1 and 2 * sum(line[0] in "[{" and line.rstrip()[-1] in "]}" for line in lines) >= len(lines):
        return None
    if len(text := file.text(LARGEST_DOCUMENT).strip()) > LARGEST_DOCUMENT:
        raise InputError("a JSON document can be at most 64 MiB; write it as JSON Lines, with one record on each line")
    values, end, spaces = [], 0, re.compile(r"[\s,]*")
    try:
        while end < len(text):
            value, end = json.JSONDecoder().raw_decode(text, end)
            end = next(spaces.finditer(text, end)).end()
            values.append(value)
    except ValueError as error:
        raise InputError(f"it is not valid JSON: {error}") from None
    return values[0] if len(values) == 1 else values


def as_messages(document: Any, options: TapeOptions) -> Iterator[Lines]:
    """Writes a document as lines of messages. A long array at the path `ticks` is cut up within its envelope."""
    ticks = options.source.fields.ticks
    if ticks and isinstance(array := path_of(ticks).find(document), list) and path_of(ticks).steps:
        items, lines = array.copy(), []
        for first in range(0, len(items) or 1, _ITEMS_IN_A_MESSAGE):
            array[:] = items[first : first + _ITEMS_IN_A_MESSAGE]
            lines.append(json.dumps(document))
            if len(lines[-1]) > LONGEST_LINE:
                raise InputError("what lies around its ticks is over the limit of 1 MiB for a message")
    else:
        rows = None if ticks or isinstance(document, list) else _find_rows(document, options.table)
        is_array = isinstance(document, list) and document and not (ticks and isinstance(document[0], list))
        is_row = is_array and not isinstance(document[0], dict | list) and len(document) < _ITEMS_IN_A_MESSAGE
        lines = list(map(json.dumps, rows.items if rows else document if is_array and not is_row else [document]))
    yield Lines(1, "\n".join(lines))


def _flatten(item: Any, path: str = "", room: int = 4) -> Iterator[tuple[str, Any]]:
    """Gives each plain value with its dotted path. Of an array, the first element stands for the rest."""
    if isinstance(item, dict | list):
        for key, value in (item.items() if isinstance(item, dict) else enumerate(item[:1])) if room else ():
            yield from _flatten(value, f"{path}.{key}" if path else str(key), room - 1)
    else:
        yield path, item


def as_cell(value: Any) -> str | None:
    if value is None or isinstance(value, dict | list):
        return None
    return text if (text := str(value)).isascii() else text.encode(errors="replace").decode()


def _find_rows(document: Any, wanted: str | None) -> Rows | None:
    found: dict[str, Rows] = {}
    _collect(document, "", None, found, _DEEPEST)
    if wanted and found:
        return list(found.values())[choose_table(wanted, [path or "." for path in found])]
    if not found:
        return None
    # Other tables may be passed over only if they are slight, or if just one is named for prices.
    longest = max(found.values(), key=lambda rows: len(rows.items))
    rivals = [
        path for path, rows in found.items() if len(rows.items) >= _FEWEST_ROWS or _shape(rows) == _shape(longest)
    ]
    rivals = [path for path in rivals if _is_of_prices(path, found[path])] or rivals
    if len(rivals) > 1:
        raise InputError(f"it holds several tables ({', '.join(map(repr, rivals[:6]))}); pick one with --table")
    return found[rivals[0]]


def _is_of_prices(path: str, rows: Rows) -> bool:
    keys = rows.header or (rows.items[0] if isinstance(rows.items[0], dict) else ())
    return any(names.usual(key) in names.PRICE_LIKE for key in (path.rpartition(".")[2], *keys))


def _shape(rows: Rows) -> object:
    return set(rows.items[0]) if isinstance(rows.items[0], dict) else len(rows.items[0])


def _is_keyed(node: Any) -> bool:
    """Whether an object's keys are times or row numbers."""
    keys = list(islice(node, 5)) if isinstance(node, dict) else []
    return len(keys) > 1 and all(kind_of(key) in ("time", "number") for key in keys)


def _columns(node: Any, room: int = 4) -> Iterator[tuple[str, list[Any]]]:
    for key, value in node.items() if isinstance(node, dict) and room else ():
        if isinstance(value, list) and len(value) > 1 and not isinstance(value[0], dict | list):
            yield key, value
        else:
            yield from _columns(value[0] if isinstance(value, list) and len(value) == 1 else value, room - 1)


def _symbol_in(node: dict[str, Any]) -> Any:
    """Finds an object's own symbol, or that in a part of it such as "meta"."""
    parts = [node, *(part for part in islice(node.values(), 20) if isinstance(part, dict) and not _is_keyed(part))]
    named = {names.usual(key): value for part in reversed(parts) for key, value in islice(part.items(), 50)}
    usual = (name for name in (*names.SYMBOL, "tickerid", "datasetcode") if name != "code")  # that is a status
    return next((named[name] for name in usual if isinstance(named.get(name), str)), None)


def _collect(node: Any, path: str, symbol: Any, found: dict[str, Rows], room: int) -> None:
    def add(items: list[Any], header: list[str] | None = None, at: str = path) -> None:
        rows = found.setdefault(at, Rows(header=header))
        rows.items += items
        rows.symbols += [symbol] * len(items)

    if not room or not node or not isinstance(node, dict | list):
        return
    if isinstance(node, list):
        inner: dict[str, Rows] = {}
        if isinstance(node[0], dict):
            _collect(node[0], path, symbol, inner, room - 1)
        # Records may have small tables in them, such as a book. Those with no time of their own are only envelopes.
        if inner and (len(node) == 1 or not any(names.usual(key) in names.TIME for key in node[0])):
            for part in node:
                _collect(part, path, symbol, found, room - 1)
        elif isinstance(node[0], dict | list):
            add(node)
        return
    symbol = _symbol_in(node) or symbol
    if _is_keyed(node):
        key = path.rpartition(".")[2] if names.usual(path.rpartition(".")[2]) in names.KNOWN else "value"
        add([{"": time, **(row if isinstance(row, dict) else {key: row})} for time, row in node.items()])
    elif all(_is_keyed(part) and not isinstance(next(iter(part.values())), dict) for part in node.values()):
        times = dict.fromkeys(time for column in node.values() for time in column)
        _check_size(len(times), len(node))
        add([[time, *(column.get(time) for column in node.values())] for time in times], ["", *node])
    elif columns := _parallel(node):
        add([list(row) for row in zip(*columns.values(), strict=True)], list(columns))
    else:
        for key, part in node.items():
            at = f"{path}.{key}" if path else key
            if isinstance(part, list) and part and isinstance(part[0], list) and (header := _header(node, part[0])):
                index = node.get("index")
                if isinstance(index, list) and len(index) == len(part) and all(isinstance(row, list) for row in part):
                    add([[label, *row] for label, row in zip(index, part, strict=True)], ["", *header], at)
                else:
                    add(part, header, at)
            elif not (isinstance(part, list) and key in ("columns", "fields")):
                _collect(part, at, symbol, found, room - 1)


def _parallel(node: dict[str, Any]) -> dict[str, list[Any]]:
    """Gives an object's arrays of one length, if they are its columns."""
    own = [value for key, value in _columns(node, 1) if kind_of(str(value[0])) != "text"]
    if not own or any(isinstance(part, list) and part and isinstance(part[0], list) for part in node.values()):
        return {}
    length = max(map(len, own))
    if any(isinstance(part, list) and len(part) > length for part in node.values()):
        return {}
    return {key: value for key, value in _columns(node) if len(value) == length}


def _header(node: dict[str, Any], row: list[Any]) -> list[str] | None:
    """Finds the names that lie beside an array of rows."""
    for part in node.values():
        if isinstance(part, list) and len(part) == len(row):
            header: list[Any] = [cell.get("name") if isinstance(cell, dict) else cell for cell in part]
            if all(isinstance(name, str) and kind_of(name) == "text" for name in header):
                return header
    return None


def _check_size(rows: int, columns: int) -> None:
    check_width(columns)
    if rows * columns > _MOST_CELLS:
        raise InputError(f"its table has more than the limit of {_MOST_CELLS:,} cells")


def find_table(document: Any, wanted: str | None) -> Typed | None:
    """Lays out a document's rows as cells of text. An item of the wrong shape is a row of blanks."""
    if not (rows := _find_rows(document, wanted)):
        return None
    items, symbols, header = rows.items, rows.symbols, rows.header
    if isinstance(items[0], dict):
        records = [dict(_flatten(item)) if isinstance(item, dict) else {} for item in items]
        header = list(dict.fromkeys(key for record in records for key in record))
        _check_size(len(items), len(header))
        columns = [[record.get(key) for record in records] for key in header]
    else:
        if not header and all(isinstance(cell, str) and kind_of(cell) == "text" for cell in items[0]):
            header, items, symbols = items[0], items[1:], symbols[1:]
        width = len(header or rows.items[0])
        _check_size(len(items), width)
        items = [item if isinstance(item, list) and len(item) == width else [None] * width for item in items]
        columns = [list(column) for column in zip(*items, strict=True)]
    if not columns:
        raise InputError("it has no rows of numbers")
    if any(symbols) and not any(names.usual(name) in names.SYMBOL for name in header or ()):
        columns.append(symbols)
        header = [*(header or [""] * (len(columns) - 1)), "symbol"]
    cells = {str(i): pl.Series(list(map(as_cell, column)), dtype=pl.String) for i, column in enumerate(columns)}
    return Typed(pl.DataFrame(cells), header and [as_cell(name) or "" for name in header], "json")

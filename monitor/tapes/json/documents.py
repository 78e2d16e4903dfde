"""Finds the table in a JSON document: records, rows, arrays as columns, or an object keyed by time."""

import json
import re
from collections.abc import Iterator
from itertools import islice, repeat
from typing import Any

import polars as pl

from monitor.config.paths import path_of
from monitor.core.errors import InputError
from monitor.sources.messages.mapping import MessageMap
from monitor.tapes import names
from monitor.tapes.files.text import LONGEST_LINE, Lines, TapeFile
from monitor.tapes.options import TapeOptions, choose_table
from monitor.tapes.table.cells import Typed
from monitor.tapes.table.layout import check_width, kind_of

LARGEST_DOCUMENT = 64 << 20
_DEEPEST = 8
_FEWEST_ROWS = 5
_ITEMS_IN_A_MESSAGE = 500
_PLACE = "\0"  # begins the key of a cell that has only a position
_MOST_CELLS = 50_000_000

Tables = dict[str, list[Any]]  # the rows at each path: objects, or arrays with no names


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


def as_messages(document: Any, options: TapeOptions) -> Lines:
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
        rows = [] if ticks or isinstance(document, list) else _find_rows(document, options.table)
        if MessageMap(options.source.fields, {}).is_positional:
            rows = [list(row.values()) if isinstance(row, dict) else row for row in rows]
        is_array = isinstance(document, list) and document and not (ticks and isinstance(document[0], list))
        is_row = is_array and not isinstance(document[0], dict | list) and len(document) < _ITEMS_IN_A_MESSAGE
        lines = list(map(json.dumps, rows or (document if is_array and not is_row else [document])))
    return Lines(1, "\n".join([*lines, ""]).encode())


def _flatten(item: Any, path: str = "", room: int = 4) -> Iterator[tuple[str, Any]]:
    """Gives each plain value with its dotted path. Of an inner array, the first element stands for the rest."""
    if isinstance(item, list) and room == 4:
        yield from ((f"{_PLACE}{place}", cell) for place, cell in enumerate(item))
    elif isinstance(item, dict | list):
        for key, value in (item.items() if isinstance(item, dict) else enumerate(item[:1])) if room else ():
            yield from _flatten(value, f"{path}.{key}" if path else str(key), room - 1)
    elif room < 4:
        yield path, item


def as_cell(value: Any) -> str | None:
    if value is None or isinstance(value, dict | list):
        return None
    return text if (text := str(value)).isascii() else text.encode(errors="replace").decode()


def _find_rows(document: Any, wanted: str | None) -> list[Any]:
    found: Tables = {}
    _collect(document, "", None, found, _DEEPEST)
    if wanted and found:
        return list(found.values())[choose_table(wanted, [path or "." for path in found])]
    # Other tables may be passed over only if they are slight, or if just one is named for prices.
    keys = {path: [key for key, _ in _flatten(rows[0])] for path, rows in found.items()}
    longest = max(found, key=lambda path: len(found[path]), default="")
    rivals = [path for path, rows in found.items() if len(rows) >= _FEWEST_ROWS or keys[path] == keys[longest]]
    words = {path: [names.usual(word) for word in (path.rpartition(".")[2], *keys[path])] for path in rivals}
    if len(rivals := [path for path in rivals if set(words[path]) & set(names.PRICE_LIKE)] or rivals) > 1:
        raise InputError(f"it holds several tables ({', '.join(map(repr, rivals[:6]))}); pick one with --table")
    return found[rivals[0]] if rivals else []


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


def _named_rows(rows: list[Any], beside: dict[str, Any]) -> list[Any]:
    """Makes objects of arrays, if their names stand in the first of them or beside them, as pandas' index may too."""
    for part in [*beside.values(), rows[0]] if isinstance(rows[0], list) else ():
        header = [cell.get("name") if isinstance(cell, dict) else cell for cell in part] if type(part) is list else []
        if len(header) == len(rows[0]) and all(isinstance(name, str) and kind_of(name) == "text" for name in header):
            rows, index = rows[part is rows[0] :], beside.get("index")
            labels = [{"": label} for label in index] if type(index) is list and len(index) == len(rows) else repeat({})
            fitting = (row if type(row) is list and len(row) == len(header) else () for row in rows)
            return [label | dict(zip(header, row, strict=False)) for label, row in zip(labels, fitting, strict=False)]
    return [[] if type(row) is list and len(row) != len(rows[0]) else row for row in rows]


def _rows_of(node: dict[str, Any], path: str) -> list[Any]:
    """Gives the rows of an object that is keyed by time, or whose members are columns."""
    if _is_keyed(node):
        key = path.rpartition(".")[2] if names.usual(path.rpartition(".")[2]) in names.KNOWN else "value"
        return [{"": time, **(row if isinstance(row, dict) else {key: row})} for time, row in node.items()]
    if all(_is_keyed(part) and not isinstance(next(iter(part.values())), dict) for part in node.values()):
        times = dict.fromkeys(time for column in node.values() for time in column)
        _check_size(len(times), len(node))
        return [{"": time, **{name: column.get(time) for name, column in node.items()}} for time in times]
    length = max((len(value) for _, value in _columns(node, 1) if kind_of(str(value[0])) != "text"), default=0)
    arrays = [part for part in node.values() if isinstance(part, list) and part]
    if not length or any(isinstance(part[0], list) or len(part) > length for part in arrays):
        return []
    columns = {key: value for key, value in _columns(node) if len(value) == length}
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _collect(node: Any, path: str, symbol: Any, found: Tables, room: int, beside: dict[str, Any] | None = None) -> None:
    """Adds the tables at and below a node to `found`, with the symbol that is named around them as a last column."""
    rows: list[Any] = []
    if room and node and isinstance(node, dict):
        symbol, rows = _symbol_in(node) or symbol, _rows_of(node, path)
        for key, part in node.items() if not rows else ():
            if not (isinstance(part, list) and key in ("columns", "fields")):
                _collect(part, f"{path}.{key}" if path else key, symbol, found, room - 1, node)
    elif room and node and isinstance(node, list) and isinstance(node[0], dict | list):
        inner: Tables = {}
        _collect(node[0], path, symbol, inner, (room - 1) * isinstance(node[0], dict))
        # Records may have small tables in them, such as a book. Those with no time of their own are only envelopes.
        is_envelope = inner and (len(node) == 1 or not any(names.usual(key) in names.TIME for key in node[0]))
        rows = [] if is_envelope else _named_rows(node, beside or {})
        for part in node if is_envelope else ():
            _collect(part, path, symbol, found, room - 1)
    if rows and symbol and not (isinstance(rows[0], dict) and set(map(names.usual, rows[0])) & set(names.SYMBOL)):
        rows = [(row if type(row) is dict else dict(_flatten(row))) | {"symbol": symbol} for row in rows]
    if rows:
        found.setdefault(path, []).extend(rows)


def _check_size(rows: int, columns: int) -> None:
    check_width(columns)
    if rows * columns > _MOST_CELLS:
        raise InputError(f"its table has more than the limit of {_MOST_CELLS:,} cells")


def find_table(document: Any, wanted: str | None) -> Typed | None:
    """Lays out a document's rows as cells of text. An item of the wrong shape is a row of blanks."""
    records = [dict(_flatten(row)) for row in _find_rows(document, wanted)]
    if not (keys := list(dict.fromkeys(key for record in records for key in record))):
        return None
    _check_size(len(records), len(keys))
    cells = [pl.Series(str(i), [as_cell(each.get(key)) for each in records], pl.String) for i, key in enumerate(keys)]
    header = ["" if key.startswith(_PLACE) else as_cell(key) or "" for key in keys]
    return Typed(pl.DataFrame(cells), header, "json")

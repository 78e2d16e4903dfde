"""Where the records of a JSON tape keep the parts of a tick, as far as flags and configuration leave that open."""

from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

import msgspec

from monitor.config.fields import Fields
from monitor.core.errors import InputError
from monitor.sources.messages.mapping import MessageMap
from monitor.tapes import names
from monitor.tapes.json.documents import as_cell, flatten
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.conflicts import check_not_orders, holds_orders
from monitor.tapes.table.mixtures import Roles, tell_of_mixture
from monitor.tapes.table.price_columns import PriceColumns
from monitor.tapes.table.sample import Sample
from monitor.tapes.table.time_columns import TimeColumns

_MOST_RECORDS = 500
_MOST_KEYS = 200
_BOOK = ("levels", "bids", "asks")


def _replace(fields: Fields, **changes: Any) -> Fields:
    try:
        return msgspec.structs.replace(fields, **changes)
    except ValueError as error:
        raise InputError(str(error)) from None


def with_flags(options: TapeOptions) -> Fields:
    if options.time_unit == "days":
        raise InputError("--time-unit days is for tables, not JSON Lines")
    changes: dict[str, Any] = {"time_unit": options.time_unit} if options.time_unit else {}
    for part in ("symbol", "time", "price", "bid", "ask"):
        if wanted := getattr(options, f"{part}_column"):
            paths = wanted.split(",") if part == "symbol" and not set(wanted) & set("[(") else [wanted]
            if "0" in paths:
                raise InputError(f"--{part}-column: positions count from 1")
            paths = [str(int(path) - 1) if path.isdecimal() and len(path) < 9 else path for path in paths]
            changes[part] = paths[0] if len(paths) == 1 else tuple(paths)
    if options.bid_column:
        changes["price"] = ""
    return _replace(options.source.fields, **changes)


class Item(NamedTuple):
    record: Any
    get: Callable[[Any], Any]  # from a path to its value
    envelope: Any


def wanted_items(messages: list[Any], fields: Fields, options: TapeOptions) -> list[Item]:
    """Some of the would-be ticks that pass the filter."""
    mapping = MessageMap(fields, options.source.filter)
    items = (
        Item(record, get, message if fields.ticks else None)
        for message in messages
        for record, get in islice(mapping.items(message), _MOST_RECORDS)
    )
    wanted = (item for item in items if all(each.allows(item.get(each.path)) for each in mapping.conditions))
    return list(islice(wanted, 4 * _MOST_RECORDS))


def _array_in(path: str) -> str:
    """The part of a path that leads to an array, if any does."""
    return path.partition(".0.")[0] if ".0." in path else ""


def _sample(items: list[Item], arrays: set[str] | None = None) -> Sample | None:
    """Of the values in arrays, it has only those in `arrays`, if they are given."""

    def values(part: Any, arrays: set[str] | None) -> dict[str, Any]:
        pairs = islice(flatten(part), _MOST_KEYS) if isinstance(part, dict) else ()
        return {path: value for path, value in pairs if arrays is None or _array_in(path) in {"", *arrays}}

    flat = [values(item.envelope, set()) | values(item.record, arrays) for item in items]
    paths = sorted(islice(dict.fromkeys(path for own in flat for path in own), _MOST_KEYS), key=lambda p: p.count("."))
    if not paths:
        return None
    rows = [[as_cell(own.get(path)) or "" for path in paths] for own in flat]
    return Sample([as_cell(path) or "" for path in paths], rows, are_paths=True)


def _value_paths(fields: Fields) -> list[str]:
    mapping = MessageMap(fields, {})
    return [path for path in (mapping.price, mapping.return_, mapping.bid, mapping.ask) if path]


def _priced(messages: list[Any], fields: Fields, options: TapeOptions) -> tuple[list[Item], Sample | None]:
    """Some of the would-be ticks that have a value, and the same as a table."""
    values, items = _value_paths(fields), wanted_items(messages, fields, options)
    items = [item for item in items if any(item.get(path) is not None for path in values)][:_MOST_RECORDS]
    return items, _sample(items, set(map(_array_in, values)))


def mixture_in(messages: list[Any], fields: Fields, options: TapeOptions, *, is_suspect: bool) -> str | None:
    _, sample = _priced(messages, fields, options)
    if not sample:
        return None
    time, symbol, values = (
        tuple(sample.header.index(path) for path in paths if path in sample.header)
        for paths in (fields.paths("time"), fields.paths("symbol"), _value_paths(fields))
    )
    return tell_of_mixture(sample, Roles(time, symbol, values[0]), options, is_suspect=is_suspect) if values else None


def complete(fields: Fields, messages: list[Any], options: TapeOptions, has_arrivals: bool, notes: list[str]) -> Fields:
    """A default name holds wherever the records use it, as it would live. Otherwise the usual names stand in."""
    is_configured = options.source.fields != Fields()
    if not is_configured and not MessageMap(fields, {}).is_positional and (by_place := _by_place(messages, options)):
        return _replace(fields, **by_place)
    if not (is_configured or options.price_column or options.bid_column):
        found = _value_fields(_sample(wanted_items(messages, fields, options)))
        # Each member of an array is a tick, unless they are the levels of a book.
        array = _array_in(next(iter(found.values()), ""))
        if array and names.plain(array) not in _BOOK:
            fields = _replace(fields, ticks=array)
            found = _value_fields(_sample(wanted_items(messages, fields, options), set()))
        fields = _replace(fields, **found)
    items, sample = _priced(messages, fields, options)
    if not sample:
        return fields

    def is_unmet(part: str) -> bool:
        paths = fields.paths(part)
        return bool(paths) and not fields.rank(part) and all(item.get(paths[0]) is None for item in items)

    changes = {}
    if is_unmet("time") and (column := _time_column(sample, options, is_configured or has_arrivals)) is not None:
        changes["time"] = sample.header[column]
    if is_unmet("symbol") and not is_configured:
        column = sample.named(names.SYMBOL, "text", "number")
        if column is not None and (sample.names[column] != "code" or "." not in sample.header[column]):
            changes["symbol"] = sample.header[column]
    kind = sample.named(names.MESSAGE_TYPE, "text")
    shapes = {frozenset(item.record) for item in items if isinstance(item.record, dict)}
    if (
        kind is not None
        and not options.source.filter
        and len(shapes) > 1 < len(kinds := sorted(set(sample.cells[kind])))
    ):
        notes.append(
            f"its prices come from messages whose {sample.label(kind)} is {' and '.join(map(repr, kinds[:4]))}; "
            "if one kind repeats another, keep one with [source.filter]"
        )
    return _replace(fields, **changes)


def _time_column(sample: Sample, options: TapeOptions, is_optional: bool) -> int | None:
    try:
        columns = TimeColumns(sample, options).columns
    except InputError:
        if is_optional:
            return None
        raise
    if len(columns) > 1 and sample.has_hours(columns[0]):  # the rest is a fraction of a minute
        return columns[0]
    if len(columns) > 1 and not is_optional:
        raise InputError(
            f"its time is spread over {' and '.join(map(sample.label, columns))}, which only a table can join; "
            f"save it as CSV, or pass --time-column {sample.argument(columns[0])} to use that alone"
        )
    return columns[0] if len(columns) == 1 else None


def _value_fields(sample: Sample | None) -> dict[str, str]:
    if not sample:
        return {}
    # Where each part of a bar has a bid and an ask, those of the close are meant.
    sides = (("bidclose",), ("askclose",)) if {"bidclose", "askclose"} <= set(sample.names) else (names.BID, names.ASK)
    price, bid, ask, return_ = (
        sample.named(usual, "number", "text") for usual in (names.PRICE_LIKE, *sides, names.RETURN)
    )
    quote = {} if bid is None or ask is None else {"bid": sample.header[bid], "ask": sample.header[ask]}
    if quote and holds_orders(sample) is not None:
        return quote | {"price": ""}
    if price is not None and names.plain(_array_in(sample.header[price])) not in _BOOK:
        check_not_orders(sample, price)
        return {} if "price" in sample.header else {"price": _only(sample, price, "--price-column")}
    if return_ is not None:
        return {} if "return" in sample.header else {"return_": sample.header[return_]}
    if {"o", "h", "l", "c"} <= set(sample.header):
        return {"price": "c"}
    if {"bid", "ask"} <= set(sample.header) or bid is None or ask is None:
        return {}
    return quote | {"bid": _only(sample, bid, "--bid-column and --ask-column")}


def _only(sample: Sample, column: int, flags: str) -> str:
    """The column's path, unless another that lies as deep ends in the same name."""
    path = sample.header[column]
    twins = [other for other, name in zip(sample.header, sample.names, strict=True) if name == sample.names[column]]
    if len(twins := [other for other in twins if other.count(".") == path.count(".")]) > 1:
        raise InputError(f"several fields could be the price ({', '.join(twins[:6])}); pass {flags}")
    return path


def _by_place(messages: list[Any], options: TapeOptions) -> dict[str, str]:
    """For lines that are rows, such as [time, open, high, low, close], and not arrays of bare prices."""
    rows = [row for row in messages[:_MOST_RECORDS] if isinstance(row, list) and 1 < len(row) <= _MOST_KEYS]
    rows = [[as_cell(cell) or "" for cell in row] for row in rows if len(row) == len(rows[0])]
    if 2 * len(rows) <= len(messages[:_MOST_RECORDS]) or not rows[0][0]:
        return {}
    sample = Sample(None, rows)
    if sample.kinds[0] == "number" == sample.kinds[1] and sample.numbers(0)[0] < 10 * sample.numbers(1)[0]:
        return {}
    if len(time := TimeColumns(sample, options).columns) != 1:
        return {}
    symbol = (0,) * (sample.kinds[0] == "text")
    (prices,) = PriceColumns(sample, options, time, symbol).series
    return {"time": str(time[0]), "price": str(prices.columns[0])} | ({"symbol": "0"} if symbol else {})

"""Infers the `[source.fields]` and `[source.filter]` that read some messages, for tapes and `inspect --mapping` alike.

Every object or row in a message may be a tick. Those with a price are sorted into kinds, the likeliest kind is taken,
and its other parts are found by name and checked against their values.
"""

import json
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import islice, pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitor.config.fields import PARTS, Fields, Filter
from monitor.config.paths import path_of
from monitor.core.errors import InputError
from monitor.sources.messages.mapping import KEY, MessageMap
from monitor.sources.messages.payloads import UnusableError, as_number, as_seq, as_time
from monitor.sources.messages.streams import VENUE_KEYS
from monitor.tapes import names
from monitor.tapes.json.documents import as_cell
from monitor.tapes.options import TapeOptions
from monitor.tapes.table.layout import kind_of
from monitor.tapes.table.ohlc import find_bars
from monitor.tapes.table.sample import Sample
from monitor.ticks.times import SECOND

_MOST_MEMBERS, _DEEPEST, _MOST_RECORDS = 100, 5, 200_000
_PLAUSIBLE_TIMES = range(631_152_000 * SECOND, 2_524_608_000 * SECOND)  # 1990 to 2050
_PRICES: tuple[str, ...] = ("price", *names.ADJUSTED, *names.PRICE, *names.MID, *names.CLOSE)
_PRICES += ("p", "rate", "markprice", "markpx", "value")
_QUOTES = [(["bidclose"], ["askclose"]), (names.BID, names.ASK)]
_QUOTES += [([bid], [ask]) for bid, ask in (*names.WEAK_QUOTES[:3], ("b", "a"))]
_SYMBOLS = (*names.SYMBOL, "s", "market", "product", "productcode", "symbolid", "coin")
_CHANNELS = ("channel", "ch", "topic", "stream", "subject", "table")
_KINDS = ("e", "ev", "t", "type", "event", "eventtype", "messagetype", *_CHANNELS, "method")
_NOT_SYMBOLS = (*names.VENUE, "currency")
_TRADE_IDS = ("tradeid", "tid", "seq", "t", "a")
_OTHER_IDS = ("id", "i", "u", "sequence", "seqnum", "sequentialid", "tradeseq")  # only if they are seen to rise
_NO_KIND = re.compile(r"(?i)buy|sell|bid|ask|snapshot|update|delta|partial|insert|message|data")
_TRADES = re.compile(r"(?i)trade|match|deal|execution|fill|^te?$")
_ORDERS = re.compile(r"(?i)depth|book(?!.?ticker)|l2|level|order|\b(bids|asks|changes?|open|done|received)\b")
_OTHER_TIMES = re.compile(r"(?i)next|expir|funding|deliver|start|open")
_BARE_KEY = r"[\w -]+"
_STEP = re.compile(rf'"(\\.|[^"\\])*"|{_BARE_KEY}')
_JMESPATH_KEY = re.compile(r'".*|[A-Za-z_]\w*', re.ASCII)
_TICKER = re.compile(r"[A-Z][A-Z0-9]+([-/_:.][A-Z0-9]+)*")

Values = dict[str, Any]  # by path


class Record(NamedTuple):
    ticks: str
    node: Any
    own: Values
    values: Values  # its own, and then its envelope's


class Kind(NamedTuple):
    ticks: str
    prices: tuple[tuple[str, str], ...]  # parts and their paths; none for rows, whose price only many of them show
    label: tuple[str, str] | None  # the path and the value that name it


class Suggestion(NamedTuple):
    fields: dict[str, Any]
    filter: Filter
    passed_over: list[str]  # other kinds of message with prices
    records: list[Record]  # of the kind that it reads


@lru_cache(maxsize=1024)
def _join(path: str, key: object) -> str:
    """Adds a key to a path. One quoted key makes all of the path JMESPath, in which fewer keys may go bare."""
    step = str(key) if re.fullmatch(_BARE_KEY, str(key)) else json.dumps(key)
    joined = f"{path}.{step}" if path else step
    quoted = _STEP.sub(lambda key: key[0] if _JMESPATH_KEY.fullmatch(key[0]) else json.dumps(key[0]), joined)
    return quoted if '"' in joined else joined


@lru_cache(maxsize=1024)
def _name(path: str) -> str:
    """Gives the usual name of a path's last two keys, as in bid.close, or else of its last."""
    both = names.usual(".".join(path.split(".")[-2:]))
    return both if both in (*names.BID, *names.ASK) else names.usual(path.rpartition(".")[2].strip('"'))


def _is_keyed_by_symbol(node: dict[str, Any]) -> bool:
    return bool(node) and all(_TICKER.fullmatch(key) and _name(key) not in names.KNOWN for key in node)


def _values(node: Any, path: str = "", room: int = _DEEPEST) -> Values:
    """Gives by path the values that lie under no symbol, and in no inner array but for the best level of a book."""
    found: Values = {}
    if isinstance(node, dict) and _is_keyed_by_symbol(node):
        return found
    for key, value in islice(node.items() if isinstance(node, dict) else enumerate(node), _MOST_MEMBERS):
        if not isinstance(value, dict | list):
            found[_join(path, key)] = value
        elif isinstance(value, dict) and room:
            found |= _values(value, _join(path, key), room - 1)
        elif key == "levels" and room and value and isinstance(value[0], dict):
            found |= _values(value[0], f"{_join(path, key)}.0", room - 1)
    return found


def _members(node: Any, path: str, around: Values, room: int = _DEEPEST) -> Iterator[Record]:
    """Gives the records in the arrays at and below a node."""
    if not room or path.endswith("levels") or not node or not isinstance(node, dict | list):
        return
    if isinstance(node, dict) and not _is_keyed_by_symbol(node):
        for key, value in islice(node.items(), _MOST_MEMBERS):
            yield from _members(value, _join(path, key), around, room - 1)
    elif isinstance(node, dict):
        for key, value in islice(node.items(), _MOST_MEMBERS):
            own = _values(value) if isinstance(value, dict) else {} if isinstance(value, list) else {"price": value}
            yield Record(each := f"{path}.*".lstrip("."), value, own, own | {KEY: key} | around | own)
            yield from _members(value, each, {KEY: key} | around, room - 1)
    elif isinstance(node[0], dict | list):
        for member in node[:_MOST_MEMBERS]:
            if isinstance(member, dict | list):
                own = _values(member)
                yield Record(path, member, own, own | around | own)
                if isinstance(member, dict):
                    yield from _members(member, f"{path}[]", own | around | own, room - 1)
    else:
        yield Record(path, node, own := _values(node), own | around | own)


def _records(message: Any) -> Iterator[Record]:
    if isinstance(message, dict):
        yield Record("", message, own := _values(message), own)
        yield from _members(message, "", own)
    elif isinstance(message, list) and message:
        yield from _members(message, "", {})
        if not isinstance(message[0], dict | list):  # a row, which may be an envelope too
            around = {f"$.{path}": value for path, value in _values(message).items()}
            for place, part in enumerate(message[:_MOST_MEMBERS]):
                yield from _members(part, str(place), around)


def _read(read: Callable[[Any], Any], values: Sequence[Any]) -> list[Any]:
    """Reads all the values, or gives none if one cannot be read."""
    try:
        return [read(value) for value in values]
    except UnusableError:
        return []


def _named(paths: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Lists the paths that have a wanted name, best first. Where `b` is a bid, `B` is its size."""
    found = [path for path in paths if _name(path) in wanted]
    return sorted(found, key=lambda path: (wanted.index(_name(path)), path.count("."), path[-1].isupper()))


def _prices(record: Record, given: dict[str, Any]) -> dict[str, str]:
    if chosen := {part: path for part in ("price", "bid", "ask", "return") if (path := given.get(part))}:
        return chosen if any(path_of(path).find(record.node) is not None for path in chosen.values()) else {}
    numbers = [path for path, value in record.own.items() if _read(as_number, [value])]
    quotes = ((_named(numbers, bid), _named(numbers, ask)) for bid, ask in _QUOTES)
    quote = next(({"bid": bids[0], "ask": asks[0]} for bids, asks in quotes if bids and asks), {})
    if quote and (_name(quote["bid"]) in ("bidc", "bidclose") or _is_order(record)):
        return quote
    is_bar = all(_named(numbers, [letter]) for letter in "ohlc")  # where `p` may be the change in price
    # A price that is null in the first messages must not give way to a lesser field.
    late = [path for path, value in record.own.items() if value in (None, "") and _name(path) in names.PRICE_LIKE]
    if found := _named(numbers + late * (not quote), ["c"] if is_bar else _PRICES):
        twins = [path for path in found if (_name(path), path.count(".")) == (_name(found[0]), found[0].count("."))]
        if len(twins) > 1 and "." in found[0]:
            raise InputError(f"several fields could be the price ({', '.join(twins[:6])}); pass --price-column")
        return {"price": found[0]}
    return quote or ({"return": found[0]} if (found := _named(numbers, names.RETURN)) else {})


def _is_order(record: Record) -> bool:
    return str(record.own.get("action")).lower() in names.ORDER_ACTIONS or "is_snapshot" in record.own


def _is_text(value: Any) -> bool:
    is_printable = isinstance(value, str) and value.isprintable()
    return is_printable and bool(value) and not _read(as_number, [value]) and not _times([value])


def _times(values: Sequence[Any]) -> list[int]:
    times = _read(lambda value: as_time(value, "auto", None), values)
    return times if all(time in _PLAUSIBLE_TIMES for time in times) or "-" in str(values[0])[1:] else []


def _headings(record: Record) -> dict[str, str]:
    """Gives the texts in which a record and its envelope state their kind, most telling first."""
    paths = [*_named(list(record.values), _KINDS), *(path for path in record.values if path.startswith("$."))]
    texts = {path: value for path in paths if _is_text(value := record.values[path]) and not _NO_KIND.fullmatch(value)}
    return dict(sorted(texts.items(), key=lambda pair: not _TRADES.search(pair[1])))


def _label(record: Record) -> tuple[str, str] | None:
    """Finds a heading that is the same for every symbol."""
    symbol = _symbol([record])
    own = names.plain(str(record.values.get(symbol or "", "\0"))) or "\0"
    headings = _headings(record).items()
    return next(((path, text) for path, text in headings if path != symbol and own not in names.plain(text)), None)


def _column(records: Sequence[Record], path: str) -> list[Any]:
    return [record.values.get(path) for record in records]


def _symbol(records: Sequence[Record], *, guesses: bool = True) -> str | None:
    """Finds the symbol by its name. With `guesses`, any text that looks like a ticker may be it."""
    first = records[0].values
    columns = {path: _column(records[:100], path) for path in first}
    texts = [path for path, cells in columns.items() if all(_is_text(c) and not _NO_KIND.fullmatch(c) for c in cells)]
    codes = [path for path in _named(list(first), names.SYMBOL) if None not in columns[path]]
    tickers = [path for path in texts if _TICKER.fullmatch(first[path]) and _name(path) not in (*_KINDS, *_NOT_SYMBOLS)]
    tickers = [KEY] * (KEY in texts) + [path for path in tickers if guesses or path[-1].isdecimal()]
    channels = [path for path in _named(texts, _CHANNELS) if re.search(r"[.@:/]|_\w+_", first[path])]
    return next(iter([*_named(texts, _SYMBOLS), *codes, *tickers, *channels]), None)


def _time(records: Sequence[Record]) -> str | None:
    """Finds the time: a tick's own before its envelope's, a trade's before its message's, and the finer first."""
    ranks = {}
    for path in (path for path in records[0].values if _name(path) not in names.RECEIVED):
        key, cells = path.rpartition(".")[2], [each for each in _column(records[:50], path) if each is not None]
        is_named = _name(path) in (*names.TIME, "e") or names.hints_at_time(key) or "time" in key or key.isdecimal()
        # One bad time must not hide the field.
        times = [time for cell in cells for time in _times([cell])] if is_named else []
        if 2 * len(times) > len(cells) and (_name(path) in names.TIME or not _OTHER_TIMES.search(key)):
            zeros = min(len(str(time)) - len(str(time).rstrip("0")) for time in times)
            of_trade = key == "T" or bool(re.search("(?i)trade_?t|exec|transact", key))
            ranks[path] = (path not in records[0].own, not of_trade, path != "time", zeros // 3)
    return min(ranks, key=ranks.__getitem__, default=None)


def as_sample(records: Sequence[Record]) -> Sample:
    paths = list(islice(dict.fromkeys(path for record in records for path in record.values), 2 * _MOST_MEMBERS))
    rows = [[as_cell(record.values.get(path)) or "" for path in paths] for record in records[:500]]
    return Sample([as_cell(path) or "" for path in paths], rows, are_paths=True)


def _price_in_rows(records: Sequence[Record], time: str) -> str:
    """Finds the close of a bar; or beside sizes and ids, the one positive number that is steady and does not count."""
    sample, steady = as_sample(records), []
    numeric = [i for i, path in enumerate(sample.header) if path in records[0].own and sample.kinds[i] == "number"]
    numeric = [i for i in numeric if sample.header[i] != time]
    bars = find_bars(sample, numeric, sample.direction(sample.header.index(time)))
    if len(bars) == 1 and not bars[0].is_flat:
        return sample.header[bars[0].close]
    for column in numeric:
        numbers, cells = sample.numbers(column), sample.cells[column]
        counts = all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells) and numbers.min() > 1e6
        if len(numbers) > 1 and numbers.min() > 0 and not counts and np.median(np.abs(np.diff(np.log(numbers)))) < 0.02:
            steady.append(column)
    if len(steady := numeric if len(numeric) == 1 else steady) != 1:
        raise InputError("their rows do not show which number is the price; give its position with --price-column")
    return sample.header[steady[0]]


def _seq(records: Sequence[Record], fields: dict[str, Any]) -> dict[str, str]:
    """Finds an id that rises with each tick of a symbol; of several, the one that most often rises by one."""
    times = _times(_column(records, fields.get("time", ""))) or [0] * len(records)
    symbols = list(map(str, _column(records, str(fields.get("symbol")))))
    counts = _read(as_seq, _column(records, count := next(iter(_named(list(records[0].own), ["count"])), "")))
    found = {}
    for path in _named([path for path in records[0].own if path not in fields.values()], _TRADE_IDS + _OTHER_IDS):
        if ids := _read(as_seq, _column(records, path)):
            rows = sorted(zip(symbols, times, ids, counts or [1] * len(ids), strict=True))
            steps = [(after[2] - before[2], after[3]) for before, after in pairwise(rows) if before[0] == after[0]]
            if all(step > 0 for step, _ in steps) and (steps or _name(path) in _TRADE_IDS):
                merges = {"seq_count": count} if counts and all(step >= merged for step, merged in steps) else {}
                found[path] = sum(step == merged for step, merged in steps), {"seq": path} | merges
    return max(found.values(), key=lambda each: each[0], default=(0, {}))[1]


def _preference(kind: Kind, records: list[Record]) -> int:
    """Ranks trades, then quotes, then any other price. Orders and a book's levels are no series, and rank below 0."""
    words, is_quote = [kind.ticks, *_headings(records[0]).values()], "bid" in dict(kind.prices)
    if is_quote or any(map(_TRADES.search, words)):
        return 1 if is_quote else 2
    return -(any(map(_ORDERS.search, words)) or _is_order(records[0]))


def _kinds(messages: Sequence[Any], fields: Fields, given: dict[str, Any], wanted: Filter) -> dict[Kind, list[Record]]:
    conditions, kinds = MessageMap(fields, wanted).conditions, defaultdict(list)
    known: dict[tuple[Any, ...], Kind | None] = {}  # records with the same keys, types and words are of one kind
    for record in islice((record for message in messages for record in _records(message)), _MOST_RECORDS):
        passes = all(each.allows(record.values[each.path]) for each in conditions if each.path in record.values)
        if passes and fields.ticks in ("", record.ticks):
            looks = (v if type(v) is str and not v[:1].isdigit() else type(v) for v in record.values.values())
            if (key := (record.ticks, *record.values, *looks)) not in known:
                prices = _prices(record, given)
                is_tick = prices or ("0" in record.own and _time([record]) in record.own)
                known[key] = Kind(record.ticks, tuple(prices.items()), _label(record)) if is_tick else None
            if kind := known[key]:
                kinds[kind].append(record)
    return kinds


def with_changes(fields: Fields, changes: dict[str, Any]) -> Fields:
    changes = {part + "_" * (part == "return"): tuple(p) if isinstance(p, list) else p for part, p in changes.items()}
    try:
        return msgspec.structs.replace(fields, **changes)
    except ValueError as error:
        raise InputError(str(error)) from None


def with_flags(options: TapeOptions) -> Fields:
    """Gives the configured fields, with the paths that flags name in place of their own."""
    if options.time_unit == "days":
        raise InputError("--time-unit days is for tables, not JSON Lines")
    changes: dict[str, Any] = {"time_unit": options.time_unit} if options.time_unit else {}
    for part in ("symbol", "time", "price", "bid", "ask", "received"):
        if wanted := getattr(options, f"{part}_column"):
            paths = wanted.split(",") if part == "symbol" and not set(wanted) & set("[(") else [wanted]
            if "0" in paths:
                raise InputError(f"--{part}-column: positions count from 1")
            paths = [str(int(path) - 1) if path.isdecimal() and len(path) < 9 else path for path in paths]
            changes[part] = paths if part == "symbol" else paths[0]
    return with_changes(options.source.fields, changes | ({"price": ""} if options.bid_column else {}))


def suggest(messages: Sequence[Any], fields: Fields, wanted: Filter, *, is_live: bool) -> Suggestion | None:
    """Completes `fields` and `wanted`, or gives None if no message has a price. Only a live feed needs a `seq`."""
    is_off = [part for part in PARTS[:-2] if not getattr(fields, part)]  # the last two are off by default
    given = {part.rstrip("_"): getattr(fields, part) for part in PARTS if fields.rank(part) or part in is_off}
    if not (kinds := _kinds(messages, fields, given, wanted)):
        return None
    ranks = {kind: _preference(kind, records) for kind, records in kinds.items()}
    is_chosen = any(given.get(part) for part in ("price", "bid", "return"))
    usable = [kind for kind in kinds if is_chosen or ranks[kind] >= 0]
    if not (usable := sorted(usable, key=lambda kind: (ranks[kind], len(kinds[kind])), reverse=True)):
        raise InputError("they hold orders or the levels of a book; use trades or best quotes, or pass --price-column")
    kind, records, paths = usable[0], kinds[usable[0]], list(kinds[usable[0]][0].values)
    found: dict[str, Any] = {"ticks": kind.ticks, "symbol": _symbol(records, guesses=is_live), "time": _time(records)}
    found |= {} if is_live else {"received": next(iter(_named(paths, names.RECEIVED)), None)}
    found = {part: path for part, path in found.items() if path}
    found |= dict(kind.prices) or {"price": _price_in_rows(records, found["time"])}
    if is_live:
        found |= _seq(records, found | given)
        # A default name that is in the messages, but was not chosen, must not be read.
        found |= {part: "" for part in ("symbol", "time", "seq") if part not in found and part in paths}
    # On a tape, the decoder itself tells apart the venues that it can see.
    venues = [path for path in _named(paths, names.VENUE) if is_live or kind.ticks or path not in VENUE_KEYS]
    symbols = set(map(str, _column(records, found.get("symbol", ""))))
    if venues and found.get("symbol") and len(set(_column(records, venues[0]))) > 1:
        found["symbol"] = [venues[0], found["symbol"]]
    found |= given | ({"time_unit": fields.time_unit} if fields.time_unit != "auto" else {})

    def belongs(other: Kind) -> bool:
        """Whether another kind is more of the same series, or of other symbols, and does not repeat this one."""
        own, label = kinds[other], other.label and kind.label and other.label[0] == kind.label[0]
        is_alike = ranks[other] == ranks[kind] and own[0].own.keys() == records[0].own.keys()
        is_apart = symbols.isdisjoint(map(str, _column(own, _symbol(records, guesses=is_live) or "")))
        return bool(label) and other[:2] == kind[:2] and (is_alike or is_apart)

    labels = [each.label[1] for each in usable if each.label and (each is kind or belongs(each))]
    passed_over = [
        f"{' = '.join(other.label) if other.label else ', '.join(dict(other.prices).values())} ({len(kinds[other]):,})"
        for other in usable[1:]
        if (other.label or kind.label) and not belongs(other)
    ]
    found_filter: Filter = {kind.label[0]: list(labels) if labels[1:] else labels[0]} if kind.label else {}
    return Suggestion(found, found_filter | wanted, passed_over, records)


def needs_a_table(message: Any) -> bool:
    """Whether a message has its time only as a table would: not in ISO 8601, or with the clock apart from the date."""
    stamps = [value for key, value in message.items() if _name(key) in names.TIME] if isinstance(message, dict) else []
    is_whole = any(_times([stamp]) and not re.fullmatch(r"\d{4}-?\d\d-?\d\d", str(stamp)) for stamp in stamps)
    return not is_whole and any(
        type(stamp) is str and kind_of(stamp) == "time" and not _times([stamp]) for stamp in stamps
    )


def check_time(found: Suggestion, *, has_arrivals: bool) -> None:
    """Stops if a tape has a field that holds its time, and that would be passed over."""
    first, time = found.records[0].values, found.fields.get("time")
    others = [path for path in _named(list(first), names.TIME) if len(_name(path)) > 1]
    others += [path for path in first if len(set(_times(_column(found.records[:50], path)))) > 2]
    if others and not (time or has_arrivals or "time" in first or "received" in found.fields):
        raise InputError(f"{others[0]} may hold the time; write it in ISO 8601, or pass --time-column {others[0]}")

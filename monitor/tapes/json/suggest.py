"""The `[source.fields]` and `[source.filter]` that would read some captured messages live.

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

import numpy as np

from monitor.config.fields import PARTS, Fields, Filter
from monitor.config.paths import path_of
from monitor.core.errors import InputError
from monitor.sources.messages.mapping import KEY, MessageMap
from monitor.sources.messages.payloads import UnusableError, as_number, as_seq, as_time
from monitor.tapes import names
from monitor.ticks.times import SECOND

_MOST_MEMBERS, _DEEPEST = 100, 5
_PLAUSIBLE_TIMES = range(631_152_000 * SECOND, 2_524_608_000 * SECOND)  # 1990 to 2050
_PRICES = (*names.PRICE, *names.MID, *names.CLOSE, "p", "rate", "markprice", "markpx", "value")
_QUOTES = (*names.WEAK_QUOTES[:3], ("b", "a"))
_SYMBOLS = (*names.SYMBOL, "s", "market", "product", "productcode", "symbolid", "coin")
_CHANNELS = ("channel", "ch", "topic", "stream", "subject", "table")
_KINDS = ("e", "ev", "t", "type", "event", "eventtype", "messagetype", *_CHANNELS, "method")
_TRADE_IDS = ("tradeid", "tid", "seq", "t", "a")
_OTHER_IDS = ("id", "i", "u", "sequence", "seqnum", "sequentialid", "tradeseq")  # only if they are seen to rise
_NO_KIND = re.compile(r"(?i)buy|sell|bid|ask|snapshot|update|delta|partial|insert|message|data")
_TRADES = re.compile(r"(?i)trade|match|deal|execution|fill|^te?$")
_ORDERS = re.compile(r"(?i)depth|book(?!.?ticker)|l2|level|order|\b(bids|asks|changes?|open|done|received)\b")
_OTHER_TIMES = re.compile(r"(?i)next|expir|funding|deliver|start|open")
_BARE_KEY = r"[\w -]+"
_STEP = re.compile(rf'"(\\.|[^"\\])*"|{_BARE_KEY}')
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


def _join(path: str, key: object) -> str:
    """One quoted key makes all of a path JMESPath, in which fewer keys may go bare."""
    step = str(key) if re.fullmatch(_BARE_KEY, str(key)) else json.dumps(key)
    joined = f"{path}.{step}" if path else step
    return _STEP.sub(_in_jmespath, joined) if '"' in joined else joined


def _in_jmespath(found: re.Match[str]) -> str:
    step = found[0]
    return step if step.startswith('"') or (step.isascii() and step.isidentifier()) else json.dumps(step)


@lru_cache(maxsize=1024)
def _name(path: str) -> str:
    return names.usual(path.rpartition(".")[2].strip('"'))


def _is_keyed_by_symbol(node: dict[str, Any]) -> bool:
    return bool(node) and all(_TICKER.fullmatch(key) and _name(key) not in names.KNOWN for key in node)


def _values(node: Any, path: str = "", room: int = _DEEPEST) -> Values:
    """Whatever lies in no inner array, and under no symbol."""
    found: Values = {}
    if isinstance(node, dict) and _is_keyed_by_symbol(node):
        return found
    for key, value in islice(node.items() if isinstance(node, dict) else enumerate(node), _MOST_MEMBERS):
        if not isinstance(value, dict | list):
            found[_join(path, key)] = value
        elif isinstance(value, dict) and room:
            found |= _values(value, _join(path, key), room - 1)
    return found


def _members(node: Any, path: str, around: Values, room: int = _DEEPEST) -> Iterator[Record]:
    """The records in the arrays at and below a node."""
    if not room or not node or not isinstance(node, dict | list):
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
    """Nothing, unless every one can be read."""
    try:
        return [read(value) for value in values]
    except UnusableError:
        return []


def _named(paths: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """Best first. Where `b` is a bid, `B` is its size."""
    found = [path for path in paths if _name(path) in wanted]
    return sorted(found, key=lambda path: (wanted.index(_name(path)), path.count("."), path[-1].isupper()))


def _prices(record: Record, given: dict[str, Any]) -> dict[str, str]:
    if chosen := {part: path for part in ("price", "bid", "ask", "return") if (path := given.get(part))}:
        return chosen if any(path_of(path).find(record.node) is not None for path in chosen.values()) else {}
    numbers = [path for path, value in record.own.items() if _read(as_number, [value])]
    is_bar = all(_named(numbers, [letter]) for letter in "ohlc")  # where `p` may be the change in price
    if found := _named(numbers, ["c"] if is_bar else _PRICES):
        return {"price": found[0]}
    for bid, ask in [(names.BID, names.ASK), *(([bid], [ask]) for bid, ask in _QUOTES)]:
        if (bids := _named(numbers, bid)) and (asks := _named(numbers, ask)):
            return {"bid": bids[0], "ask": asks[0]}
    return {"return": found[0]} if (found := _named(numbers, names.RETURN)) else {}


def _is_text(value: Any) -> bool:
    is_printable = isinstance(value, str) and value.isprintable()
    return is_printable and bool(value) and not _read(as_number, [value]) and not _times([value])


def _times(values: Sequence[Any]) -> list[int]:
    times = _read(lambda value: as_time(value, "auto", None), values)
    return times if all(time in _PLAUSIBLE_TIMES for time in times) else []


def _headings(record: Record) -> dict[str, str]:
    """What a record and its envelope say about their kind, most telling first."""
    paths = [*_named(list(record.values), _KINDS), *(path for path in record.values if path.startswith("$."))]
    texts = {path: value for path in paths if _is_text(value := record.values[path]) and not _NO_KIND.fullmatch(value)}
    return dict(sorted(texts.items(), key=lambda pair: not _TRADES.search(pair[1])))


def _label(record: Record) -> tuple[str, str] | None:
    """A heading that is the same for every symbol."""
    symbol = _symbol([record])
    own = names.plain(str(record.values.get(symbol or "", "\0"))) or "\0"
    headings = _headings(record).items()
    return next(((path, text) for path, text in headings if path != symbol and own not in names.plain(text)), None)


def _column(records: Sequence[Record], path: str) -> list[Any]:
    return [record.values.get(path) for record in records]


def _symbol(records: Sequence[Record]) -> str | None:
    first = records[0].values
    texts = [
        path
        for path in first
        if all(_is_text(each) and not _NO_KIND.fullmatch(each) for each in _column(records, path))
    ]
    codes = [path for path in _named(list(first), names.SYMBOL) if None not in _column(records, path)]
    tickers = [path for path in texts if path == KEY or (_TICKER.fullmatch(first[path]) and _name(path) not in _KINDS)]
    channels = [path for path in _named(texts, _CHANNELS) if re.search(r"[.@:/]|_\w+_", first[path])]
    return next(iter([*_named(texts, _SYMBOLS), *codes, *tickers, *channels]), None)


def _time(records: Sequence[Record]) -> str | None:
    """The tick's own before its envelope's, a trade's before its message's, and the finer before the coarser."""
    ranks = {}
    for path in records[0].values:
        key = path.rpartition(".")[2]
        is_named = _name(path) in (*names.TIME, "e") or names.hints_at_time(key) or "time" in key or key.isdecimal()
        if is_named and not _OTHER_TIMES.search(key) and (times := _times(_column(records, path))):
            zeros = min(len(str(time)) - len(str(time).rstrip("0")) for time in times)
            of_trade = key == "T" or bool(re.search("(?i)trade_?t|exec|transact", key))
            ranks[path] = (path not in records[0].own, not of_trade, zeros // 3)
    return min(ranks, key=ranks.__getitem__, default=None)


def _price_in_rows(records: Sequence[Record], time: str) -> str:
    """Beside sizes and ids, it is the positive number that is steadiest without merely counting."""
    spreads = {}
    for path in records[0].own.keys() - {time}:
        cells = _column(records, path)
        numbers = np.array(_read(as_number, cells))
        counts = bool(_read(as_seq, cells)) and len(set(cells)) == len(cells) and numbers.min() > 1e6
        if len(numbers) > 1 and numbers.min() > 0 and not counts:
            spreads[path] = float(np.median(np.abs(np.diff(np.log(numbers)))))
    steady = [path for path, spread in spreads.items() if spread < 0.02]
    if len(steady) != 1:
        raise InputError("their rows do not show which number is the price; give its position with --price-column")
    return steady[0]


def _seq(records: Sequence[Record], fields: dict[str, Any]) -> dict[str, str]:
    """An id that rises with each tick of a symbol; of several, the one that most often rises by one."""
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


def _preference(kind: Kind, records: list[Record]) -> tuple[int, int]:
    """Trades, then quotes, then any other price. Below zero for orders and a book's levels, which are no series."""
    words, is_quote = [kind.ticks, *_headings(records[0]).values()], "bid" in dict(kind.prices)
    if is_quote or any(map(_TRADES.search, words)):
        return 1 if is_quote else 2, len(records)
    return -any(map(_ORDERS.search, words)), len(records)


def _kinds(messages: Sequence[Any], fields: Fields, given: dict[str, Any], wanted: Filter) -> dict[Kind, list[Record]]:
    conditions, kinds = MessageMap(fields, wanted).conditions, defaultdict(list)
    for record in (record for message in messages for record in _records(message)):
        passes = all(each.allows(record.values[each.path]) for each in conditions if each.path in record.values)
        if passes and fields.ticks in ("", record.ticks):
            prices = _prices(record, given)
            if prices or ("0" in record.own and _time([record]) in record.own):
                kinds[Kind(record.ticks, tuple(prices.items()), _label(record))].append(record)
    return kinds


def suggest(messages: Sequence[Any], fields: Fields, wanted: Filter) -> Suggestion:
    """What `fields` and `wanted` already say is kept."""
    given = {
        part.rstrip("_"): getattr(fields, part) for part in PARTS if fields.rank(part) or not getattr(fields, part)
    }
    given = {part: path for part, path in given.items() if path or part not in ("seq_count", "received")}
    kinds = _kinds(messages, fields, given, wanted)
    is_chosen = any(given.get(part) for part in ("price", "bid", "return"))
    ranked = sorted(kinds, key=lambda kind: _preference(kind, kinds[kind]), reverse=True)
    if not (usable := [kind for kind in ranked if is_chosen or _preference(kind, kinds[kind])[0] >= 0]):
        cause = "they hold orders or the levels of a book" if ranked else "none has a field that is named like a price"
        raise InputError(f"{cause}; capture some trades or best quotes, or name the price's path with --price-column")
    kind, records = usable[0], kinds[usable[0]]
    found: dict[str, Any] = {"ticks": kind.ticks, "symbol": _symbol(records), "time": _time(records)}
    found = {part: path for part, path in found.items() if path}
    found |= dict(kind.prices) or {"price": _price_in_rows(records, found.get("time", ""))}
    found |= _seq(records, found | given)
    venues = [path for path in _named(list(records[0].values), ("exchange", "venue")) if "symbol" in found]
    if venues and len(set(_column(records, venues[0]))) > 1:
        found["symbol"] = [venues[0], found["symbol"]]
    # A default name that is in the messages, but was not chosen, must not be read.
    found |= {part: "" for part in ("symbol", "time", "seq") if part not in found and part in records[0].values}
    found |= given | ({"time_unit": fields.time_unit} if fields.time_unit != "auto" else {})
    others = [f"{other.label[0]} = {other.label[1]} ({len(kinds[other]):,})" for other in usable[1:] if other.label]
    return Suggestion(found, (dict([kind.label]) if kind.label else {}) | wanted, others)

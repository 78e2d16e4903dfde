"""JSON messages to ticks, for every live source and for JSON Lines tapes alike. No input makes it raise."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from datetime import tzinfo
from functools import lru_cache
from itertools import pairwise, repeat
from operator import lt
from typing import Annotated, Any

import msgspec
import numpy as np

from monitor.config.fields import Fields
from monitor.config.paths import path_of
from monitor.sources.messages.mapping import MID_MARK, SYMBOL_SEPARATOR, Getter, MessageMap
from monitor.sources.messages.mapping_doubts import MappingChecker
from monitor.sources.messages.payloads import (
    DEEPEST,
    LARGEST_MESSAGE,
    UnusableError,
    as_name,
    as_number,
    as_seq,
    as_side,
    as_time,
    parse,
)
from monitor.ticks import IS_MID, IS_RETURN, NO_SEQ, STAMPED, TICK, Row, Ticks
from monitor.ticks.marks import HOUR, REPEATED_HOUR, merged_flags, occurs_twice
from monitor.ticks.symbols import is_symbol, normal_symbol
from monitor.ticks.times import NO_TIME, to_nanoseconds
from monitor.ticks.zones import time_zone

__all__ = ["LARGEST_MESSAGE", "Decoder", "follow"]

log = logging.getLogger(__name__)

_TIME, _SEQ, _SYMBOL, _FLAGS = ((TICK.names or ()).index(name) for name in ("time", "seq", "symbol", "flags"))
_REST = 32  # messages for which the short cut is not tried after it has failed, since failing is slow
_IRREGULAR = (msgspec.MsgspecError, ValueError, OverflowError, RecursionError, UnusableError)


def follow(item: Any, path: str) -> Any:
    """The value at a path, or None."""
    return path_of(path).find(item)


def _plain_tick(mapping: MessageMap) -> Any:
    """The type of a tick that has a time and a price, and in every field its usual type. None if there is no such."""
    if not mapping.is_flat or mapping.conditions or mapping.seq_count:
        return None
    if mapping.kinds[0] != "price" or len(mapping.symbol) != 1:
        return None
    names = {"time": mapping.time, "price": mapping.price, "symbol": mapping.symbol[0], "seq": mapping.seq}
    types = [
        ("time", int | float | str),
        ("price", float),
        ("symbol", str | None, None),
        ("seq", Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)], NO_SEQ),
        (MID_MARK, None, None),
    ]
    try:
        return all(names.values()) and msgspec.defstruct("PlainTick", types, rename=names, gc=False)  # type: ignore[arg-type]
    except ValueError:  # two fields with one name, or a name with quotes in it
        return None


def _oldest_first(rows: list[Row]) -> list[Row]:
    """Turns round the ticks of each symbol that run wholly backwards. Any other order is the feed's own."""
    times, seqs = [row[_TIME] for row in rows], [row[_SEQ] for row in rows]
    if times == sorted(times) and seqs == sorted(seqs):
        return rows
    places = defaultdict(list)
    for place, row in enumerate(rows):
        places[row[_SYMBOL]].append(place)
    ordered = rows.copy()
    for own in places.values():
        if int(rows[own[-1]][_FLAGS]) & REPEATED_HOUR and times[own[0]] - times[own[-1]] > HOUR // 2:
            continue  # it is the clocks that have gone back
        keys = times if times[own[0]] != times[own[-1]] else seqs
        if keys[own[0]] > keys[own[-1]] and all(times[a] >= times[b] and keys[a] >= keys[b] for a, b in pairwise(own)):
            for place, source in zip(own, reversed(own), strict=True):
                ordered[place] = rows[source]
    return ordered


def _as_symbol(name: str) -> str:
    if not is_symbol(symbol := normal_symbol(as_name(name))):
        raise UnusableError("bad_symbol")
    return symbol


def _zone_finder(timezone: str | Callable[[str], str]) -> Callable[[str], tzinfo | None]:
    """By a symbol's name as a message spells it."""
    if isinstance(timezone, str):
        zone = time_zone(timezone) if timezone else None
        return lambda _: zone
    return lru_cache(1 << 14)(lambda name: time_zone(own) if (own := timezone(_as_symbol(name))) else None)


class Decoder:
    """Collects ticks from messages until `take`.

    `drop(reason)` hears of everything else, and `warn(sentence)` of signs that the mapping does not fit the feed.
    `timezone` is that of times written with no offset, or gives it for a symbol.
    """

    def __init__(
        self,
        fields: Fields,
        wanted: Mapping[str, Any],
        drop: Callable[[str], None],
        warn: Callable[[str], None] = log.warning,
        timezone: str | Callable[[str], str] = "",
    ) -> None:
        self._mapping = mapping = MessageMap(fields, wanted)
        self._unit = fields.time_unit
        self._zone_of = _zone_finder(timezone)
        self._drop = drop
        self._doubts = MappingChecker(mapping, warn)
        self._is_plain = bool(plain := _plain_tick(mapping))
        if plain:
            self._decode_one = msgspec.json.Decoder(plain).decode
            self._decode_array: Callable[[bytes], list[Any]] = msgspec.json.Decoder(list[plain]).decode  # type: ignore[valid-type]
        self._rest = 0
        self._codes: dict[str, int] = {}  # by each spelling that has been met
        self._symbols: dict[str, int] = {}
        self._rows: list[Row] = []

    def add(self, payload: bytes, symbol: str, received: int = NO_TIME, flags: int = 0) -> None:
        """`received` is when the message arrived. It and `symbol` stand in where it gives no time or no symbol."""
        if self._rest:
            self._rest -= 1
        elif self._is_plain and not self._doubts.watching:
            if self._add_plain(payload, symbol, received, flags):
                return
            self._rest = _REST
        try:
            message = parse(payload)
        except UnusableError as error:
            self._drop(error.args[0])
            return
        rows = []
        for item, get in self._mapping.items(message):
            if self._doubts.watching:
                self._doubts.see_item(item, get, message)
            try:
                rows.append(self._tick(item, get, symbol, received, flags))
            except UnusableError as error:
                self._drop(error.args[0])
        self._rows += _oldest_first(rows) if len(rows) > 1 else rows

    def __len__(self) -> int:
        return len(self._rows)

    def take(self) -> Ticks:
        ticks = Ticks(list(self._symbols), np.array(self._rows, TICK))
        self._codes, self._symbols, self._rows = {}, {}, []
        return ticks

    def finish(self) -> None:
        """The input has ended: report now any path that has not matched, however few the messages were."""
        self._doubts.finish()

    def _add_plain(self, payload: bytes, fallback: str, received: int, flags: int) -> bool:
        """A short cut that gives the same ticks. At anything irregular it adds none, and says so."""
        if len(payload) > LARGEST_MESSAGE or not payload.isascii():
            return False
        codes, unit, zone_of = self._codes, self._unit, self._zone_of
        try:
            if not payload.startswith(b"["):
                if len(payload) > 2 * DEEPEST and payload.count(b"{") + payload.count(b"[") > DEEPEST:
                    return False
                item = self._decode_one(payload)
                name = fallback if item.symbol is None else item.symbol
                time = to_nanoseconds(item.time, unit, zone := zone_of(name))
                if occurs_twice(item.time, time, zone):
                    return False
                code = codes[name] if name in codes else self._code(name)
                self._rows.append((time, item.price, item.seq, code, flags, 0, 0.0, 0.0, received))
                return True
            items = self._decode_array(payload)
            if payload.count(b"{") + payload.count(b"[") > len(items) + 1:
                return False
            names = [fallback if item.symbol is None else item.symbol for item in items]
            written, zones = [item.time for item in items], list(map(zone_of, names))
            times = list(map(to_nanoseconds, written, repeat(unit), zones))
            if any(zones) and any(map(occurs_twice, written, times, zones)):
                return False
            # Any that this numbers before it meets a bad one would be numbered just so by the long way.
            for name in dict.fromkeys(names):
                if name not in codes:
                    self._code(name)
        except _IRREGULAR:
            return False
        rows = [
            (time, item.price, item.seq, codes[name], flags, 0, 0.0, 0.0, received)
            for time, item, name in zip(times, items, names, strict=True)
        ]
        self._rows += rows if all(map(lt, times, times[1:])) else _oldest_first(rows)
        return True

    def _code(self, name: str) -> int:
        code = self._codes[name] = self._symbols.setdefault(_as_symbol(name), len(self._symbols))
        return code

    def _tick(self, item: Any, get: Getter, fallback: str, received: int, flags: int) -> Row:
        mapping, doubts = self._mapping, self._doubts
        for condition in mapping.conditions:
            if not condition.allows(get(condition.path)):
                raise UnusableError("filtered")
        if doubts.watching:
            doubts.see_wanted(get)
        value, kind, bid, ask = self._value(item, get)
        name = self._name(get, fallback)
        if (written := get(mapping.time)) is None:
            time, flags = received, flags | STAMPED
        else:
            time = as_time(written, self._unit, zone := self._zone_of(name))
            if occurs_twice(written, time, zone):
                flags |= REPEATED_HOUR
        seq = NO_SEQ if (seq := get(mapping.seq)) is None else as_seq(seq)
        if mapping.seq_count and (count := get(mapping.seq_count)) is not None:
            flags |= merged_flags(as_seq(count))
        code = self._codes[name] if name in self._codes else self._code(name)
        if doubts.watching:
            doubts.see_tick(item, name)
        return time, value, seq, code, flags | kind, 0, bid, ask, received

    def _value(self, item: Any, get: Getter) -> tuple[float, int, float, float]:
        """The value, the flag for its kind, the bid and the ask."""
        mapping = self._mapping
        if type(item) in (float, int, str):
            return as_number(item), 0, 0.0, 0.0
        is_marked = type(item) is dict and item.get(MID_MARK) is True and mapping.bid and mapping.ask
        for kind in ["quote"] if is_marked else mapping.kinds:
            if kind == "quote":
                if (bid := get(mapping.bid)) is (ask := get(mapping.ask)) is None:
                    continue
                bid, ask = as_side(bid), as_side(ask)
                found = (bid + ask) / 2, IS_MID, bid, ask
            else:
                value = get(mapping.price if kind == "price" else mapping.return_)
                if value is None or value == "":
                    continue
                found = as_number(value), IS_RETURN if kind == "return" else 0, 0.0, 0.0
            if kind in mapping.fallbacks and not is_marked:
                self._doubts.see_fallback(kind)
            return found
        raise UnusableError("missing" if type(item) is dict else "malformed")

    def _name(self, get: Getter, fallback: str) -> str:
        paths = self._mapping.symbol
        if len(paths) == 1:
            return fallback if (name := get(paths[0])) is None else as_name(name)
        parts = [get(path) for path in paths]
        if all(part is None for part in parts):
            return fallback
        if not all(names := [as_name(part).strip() for part in parts]):
            raise UnusableError("bad_symbol")
        return SYMBOL_SEPARATOR.join(names)

"""Turns JSON messages into ticks, for every live source and for JSON Lines tapes. No input makes it raise."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import tzinfo
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any

import msgspec
import numpy as np

from monitor.config.fields import Fields
from monitor.sources.messages.checker import MappingChecker
from monitor.sources.messages.mapping import Getter, MessageMap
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
from monitor.sources.messages.streams import SYMBOL_SEPARATOR, VENUE_KEYS, Streams, venue_of
from monitor.ticks import IS_MID, IS_RETURN, NO_SEQ, STAMPED, TICK, Row, Ticks
from monitor.ticks.marks import HOUR, REPEATED_HOUR, merged_flags, occurs_twice
from monitor.ticks.symbols import is_symbol, normal_symbol
from monitor.ticks.times import NO_TIME, to_nanoseconds
from monitor.ticks.zones import time_zone

__all__ = ["LARGEST_MESSAGE", "Decoder"]

log = logging.getLogger(__name__)

_TIME, _SEQ, _SYMBOL, _FLAGS = ((TICK.names or ()).index(name) for name in ("time", "seq", "symbol", "flags"))
_REST = 32  # messages for which the short cut is not tried after it has failed, since failing is slow


def _plain_decoder(mapping: MessageMap) -> Callable[[bytes], Any] | None:
    """Makes a typed decoder of flat ticks that have a time and a price, if the mapping is simple enough for one."""
    is_simple = mapping.is_flat and not (mapping.conditions or mapping.fields.seq_count or mapping.received)
    if not is_simple or mapping.kinds[0] != "price" or len(mapping.symbol) != 1:
        return None
    names: Any = {"time": mapping.time, "price": mapping.price, "symbol": mapping.symbol[0], "seq": mapping.seq}
    types: list[Any] = [
        ("time", int | float | str),
        ("price", float),
        ("symbol", str | None, None),
        ("seq", Annotated[int, msgspec.Meta(ge=0, le=2**63 - 1)], NO_SEQ),
        *((key, Annotated[str, msgspec.Meta(max_length=200)] | None, None) for key in VENUE_KEYS),
        *[("count", None, None)] * bool(mapping.seq_count),
    ]
    with suppress(ValueError):  # two fields with one name, or a name with quotes in it
        if all(names.values()):
            tick: Any = msgspec.defstruct("PlainTick", types, rename=names, gc=False)
            return msgspec.json.Decoder(tick | list[tick]).decode
    return None


def _oldest_first(rows: list[Row]) -> list[Row]:
    """Reverses the ticks of each symbol that run wholly backwards. Any other order is the feed's own."""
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


@lru_cache(1 << 14)
def _as_symbol(name: str) -> str:
    if not is_symbol(symbol := normal_symbol(name)):
        raise UnusableError("bad_symbol")
    return symbol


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
        streams: Streams | None = None,
    ) -> None:
        @lru_cache(1 << 14)
        def zone_of(name: str) -> tzinfo | None:
            zone = timezone if isinstance(timezone, str) else timezone(_as_symbol(name))
            return time_zone(zone) if zone else None

        self._mapping = mapping = MessageMap(fields, wanted)
        self._unit, self._zone_of, self._drop, self._warn = fields.time_unit, zone_of, drop, warn
        self._streams = streams or Streams()
        self._splits = isinstance(fields.symbol, str)  # a list of paths says exactly what makes a symbol
        self.checker = MappingChecker(mapping, warn)
        self._decode_plain = _plain_decoder(mapping)
        self._rest = 0
        self.has_stamped = False  # whether a tick has taken its time of arrival for want of its own
        self.symbols: dict[str, int] = {}  # several decoders may share these two, and so fill one batch
        self.rows: list[Row] = []

    def add(self, payload: bytes, symbol: str, received: int = NO_TIME, flags: int = 0, topic: str = "") -> None:
        """Decodes a message that arrived at `received`. That and `symbol` stand in for a missing time or symbol."""
        rows = None
        if self._rest:
            self._rest -= 1
        elif self._decode_plain and not self.checker.watching:
            try:
                rows = self._plain_rows(self._decode_plain, payload, symbol, received, flags, topic)
            except (msgspec.MsgspecError, ValueError, OverflowError, RecursionError, UnusableError):
                self._rest = _REST
        if rows is None:
            rows = self._any_rows(payload, symbol, received, flags, topic)
        self.rows += _oldest_first(rows) if len(rows) > 1 else rows

    def __len__(self) -> int:
        return len(self.rows)

    def take(self) -> Ticks:
        ticks = Ticks(list(self.symbols), np.array(self.rows, TICK))
        self.symbols.clear()
        self.rows.clear()
        return ticks

    def _plain_rows(
        self, decode: Callable[[bytes], Any], payload: bytes, fallback: str, received: int, flags: int, topic: str
    ) -> list[Row]:
        """Gives the same ticks as `_any_rows` several times faster, or raises at anything irregular."""
        if len(payload) > LARGEST_MESSAGE or not payload.isascii():
            raise ValueError
        items = found if type(found := decode(payload)) is list else (found,)
        if len(payload) > 2 * DEEPEST and payload.count(b"{") + payload.count(b"[") - len(items) >= DEEPEST:
            raise ValueError
        rows = []
        for item in items:
            name = fallback if item.symbol is None else item.symbol
            time = to_nanoseconds(item.time, self._unit, zone := self._zone_of(name))
            marks = flags | REPEATED_HOUR if zone and occurs_twice(item.time, time, zone) else flags
            code = self._code(name, topic, item.venue or item.exchange or item.source, received)
            rows.append((time, item.price, item.seq, code, marks, 0, 0.0, 0.0, received))
        return rows

    def _any_rows(self, payload: bytes, fallback: str, received: int, flags: int, topic: str) -> list[Row]:
        try:
            message = parse(payload)
        except UnusableError as error:
            self._drop(error.args[0])
            return []
        rows = []
        for item, get in self._mapping.items(message):
            if self.checker.watching:
                self.checker.see(item, get, message)
            try:
                rows.append(self._tick(item, get, fallback, received, flags, topic))
            except UnusableError as error:
                self._drop(error.args[0])
        return rows

    def _code(self, name: str, topic: str, venue: object, received: int) -> int:
        origin = "" if not self._splits else f"{topic}/{venue}".lstrip("/")[:300] if venue else topic
        if self._streams.homes.get(name) != origin:
            name = self._streams.name(_as_symbol(name), origin.encode(errors="replace").decode(), received, self._warn)
        else:
            self._streams.heard[name] = received
        return self.symbols.setdefault(name, len(self.symbols))

    def _tick(self, item: Any, get: Getter, fallback: str, received: int, flags: int, topic: str) -> Row:
        mapping = self._mapping
        for condition in mapping.conditions:
            if not condition.allows(get(condition.path)):
                raise UnusableError("filtered")
        value, kind, bid, ask = self._value(item, get)
        zone = self._zone_of(name := self._name(get, fallback))
        if mapping.received:
            with suppress(UnusableError):  # the tick is still good, and its true time of arrival stands in
                received = as_time(get(mapping.received), "auto", zone)
        if (written := get(mapping.time)) is None:
            time, flags, self.has_stamped = received, flags | STAMPED, True
        elif occurs_twice(written, time := as_time(written, self._unit, zone), zone):
            flags |= REPEATED_HOUR
        seq = NO_SEQ if (seq := get(mapping.seq)) is None else as_seq(seq)
        if mapping.seq_count and (count := get(mapping.seq_count)) is not None:
            with suppress(UnusableError):  # the tick is still good
                flags |= merged_flags(as_seq(count))
        code = self._code(name, topic, venue_of(item), received)
        return time, value, seq, code, flags | kind, 0, bid, ask, received

    def _value(self, item: Any, get: Getter) -> tuple[float, int, float, float]:
        """Reads a tick's value, the flag for its kind, its bid and its ask."""
        mapping = self._mapping
        if type(item) in (float, int, str):
            return as_number(item), 0, 0.0, 0.0
        for kind in mapping.kinds:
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
            if kind in mapping.fallbacks:
                self.checker.see_fallback(kind)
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

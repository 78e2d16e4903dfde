"""Writes ticks as JSON messages, in the shape that a `[source.fields]` and a `[source.filter]` describe."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import msgspec
import numpy as np

from monitor.config.fields import Fields
from monitor.config.paths import as_index, path_of
from monitor.core.errors import ConfigError
from monitor.sources.messages.decoder import Decoder
from monitor.sources.messages.mapping import KEY, MessageMap
from monitor.sources.messages.streams import SYMBOL_SEPARATOR
from monitor.ticks import IS_MID, IS_RETURN, NO_SEQ, Row, Ticks
from monitor.ticks.drops import REASONS
from monitor.ticks.times import NO_TIME, format_time

_LONGEST_ROW = 1000
_KINDS = IS_MID | IS_RETURN


class Outgoing(NamedTuple):
    symbol: str
    payload: bytes


def _nested(values: dict[tuple[str, ...], Any]) -> Any:
    """Builds the object, or the array if all its keys are positions, that has these values at these paths."""
    members = {}
    for key in dict.fromkeys(steps[0] for steps in values):
        inner = {steps[1:]: value for steps, value in values.items() if steps[0] == key and steps[1:]}
        members[key] = _nested(inner) if inner else values[key,]
    indices = [index for key in members if (index := as_index(key)) is not None and abs(index) < _LONGEST_ROW]
    if not members or len(indices) < len(members):
        return members
    row = [None] * (max(*indices, -1) + 1 - min(*indices, 0))
    for index, value in zip(indices, members.values(), strict=True):
        row[index] = value
    return row


def _steps(text: str) -> tuple[str, ...]:
    if (steps := path_of(text).steps) is None:
        raise ConfigError(
            f"cannot write messages for the query {text!r}, only for paths of keys and positions; "
            "publish with a configuration that has none, to a daemon that reads plain messages"
        )
    return tuple(steps)


class Encoder:
    """Numbers each symbol's ticks, unless they have numbers, so that sending one again is harmless."""

    def __init__(self, batch: int, fields: Fields | None = None, wanted: Mapping[str, Any] | None = None) -> None:
        self._fields, self._wanted = fields or Fields(), wanted or {}
        self._mapping = mapping = MessageMap(self._fields, self._wanted)
        self._required = {each.path: each.values[0] for each in mapping.conditions if each.values and not each.excludes}
        own = (mapping.time, mapping.price, mapping.bid, mapping.ask, mapping.return_, mapping.seq, mapping.received)
        self._batch = 1 if any(path and path_of(path).from_the_top for path in own) else batch
        self._sent: Counter[str] = Counter()
        self._checked: set[tuple[str, int]] = set()

    def messages(self, ticks: Ticks) -> Iterator[Outgoing]:
        """Packs neighbouring ticks of one symbol into messages, so that the order of all the ticks is kept."""
        group: list[dict[str, Any]] = []
        symbol, latest = "", (NO_TIME, NO_SEQ)
        for row in ticks.rows.tolist():
            name, time, seq = ticks.symbols[row[3]], row[0], row[2]
            # A message whose ticks ran backwards would be turned round by its reader.
            if group and (name != symbol or len(group) == self._batch or (time, seq) < latest):
                yield Outgoing(symbol, self._payload(group))
                group = []
            symbol, latest = name, (time, seq)
            self._sent[symbol] += 1
            group.append(self._values(symbol, row, self._sent[symbol]))
        if group:
            yield Outgoing(symbol, self._payload(group))

    def check(self, ticks: Ticks) -> None:
        """Raises ConfigError unless a daemon with this mapping would read each symbol's ticks back as they are."""
        for key in np.unique(ticks.rows["symbol"].astype(np.int64) << 8 | ticks.rows["flags"] & _KINDS).tolist():
            symbol, kind = ticks.symbols[key >> 8], key & _KINDS
            if (symbol, kind) not in self._checked:
                self._checked.add((symbol, kind))
                if problem := self._problem(symbol, kind):
                    raise ConfigError(f"a daemon with this configuration would not take {symbol!r}: {problem}")

    def _problem(self, symbol: str, kind: int) -> str | None:
        reasons: list[str] = []
        decoder = Decoder(self._fields, self._wanted, reasons.append, lambda _: None)
        for count in {1, min(self._batch, 2)}:
            sent = [self._values(symbol, (10**18, 1.5, 7, 0, kind, 0, 1.25, 1.75, NO_TIME), 7)] * count
            decoder.add(self._payload(sent), symbol)
            symbols, rows = decoder.take()
            if reasons == ["filtered"] * count:
                return "[source.filter] leaves it out; choose other symbols with --symbol"
            if reasons:
                return f"as [source.fields] reads it, {REASONS[reasons[0]]}"
            times_agree = not self._mapping.time or (rows["time"] == 10**18).all()
            kinds_agree = (rows["flags"] & IS_RETURN == kind & IS_RETURN).all()
            if symbols != [symbol] or rows["value"].tolist() != [1.5] * count or not (times_agree and kinds_agree):
                return "the paths of [source.fields] overlap"
        return None

    def _values(self, symbol: str, row: Row, number: int) -> dict[str, Any]:
        """Gives a tick's values by their paths in a message."""
        mapping = self._mapping
        time, value, seq, _, flags, _, bid, ask, received = row
        names = symbol.split(SYMBOL_SEPARATOR, len(mapping.symbol) - 1) if mapping.symbol else []
        if len(names) != len(mapping.symbol):
            raise ConfigError(
                f"[source.fields] makes a symbol of {len(mapping.symbol)} fields, so {symbol!r} needs as many parts, "
                f"joined by {SYMBOL_SEPARATOR!r}; rename it with --symbol"
            )
        values: dict[Any, Any] = self._required | dict(zip(mapping.symbol, names, strict=True))
        if time != NO_TIME:
            values[mapping.time] = format_time(time)
        if received != NO_TIME:
            values[mapping.received] = format_time(received)
        if flags & _KINDS == IS_MID and mapping.bid and mapping.ask:
            values |= {mapping.bid: bid, mapping.ask: ask}  # NaN is written as null
        else:
            is_empty = flags & _KINDS == IS_MID and not {0, -1}.isdisjoint((bid, ask))  # and so has no mid
            values[mapping.return_ if flags & IS_RETURN else mapping.price] = None if is_empty else value
        values[mapping.seq] = number if seq == NO_SEQ else seq
        values.pop(None, None)
        return values

    def _payload(self, ticks: list[dict[str, Any]]) -> bytes:
        mapping = self._mapping
        if mapping.is_flat:
            return msgspec.json.encode(ticks if len(ticks) > 1 else ticks[0])
        outer = [text for text in ticks[0] if mapping.levels and path_of(text).from_the_top]
        items = [_nested({_steps(text): own[text] for text in own if text not in (KEY, *outer)}) for own in ticks]
        if not mapping.levels:
            is_alone = len(items) == 1 and not (type(items[0]) is list and type(items[0][0]) in (list, dict))
            return msgspec.json.encode(items[0] if is_alone else items)
        key = ticks[0].get(KEY)
        levels = mapping.levels[:-1] if mapping.levels[-1] is None and key is None else mapping.levels
        if not (steps := [step for level in levels for step in (_steps(level.text) if level else [key or "0"])]):
            return msgspec.json.encode(items)
        envelope = {_steps(text): ticks[-1][text] for text in outer}
        return msgspec.json.encode(_nested(envelope | {tuple(steps): items}))

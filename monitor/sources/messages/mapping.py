"""Applies `[source.fields]` and `[source.filter]`: finds the ticks in a message, and the values in each."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import msgspec

from monitor.config.fields import PARTS, Excluded, Fields, Filter
from monitor.config.paths import Path, levels_of, path_of

KEY = "$key"  # as a path: the key under which `*` found the tick

Getter = Callable[[Any], Any]
_NOTHING: dict[str, Any] = {}


class Envelope(NamedTuple):
    """Holds the objects that lie around a tick in its message."""

    layers: tuple[Any, ...]  # from the nearest to the whole message
    key: str | None
    found: dict[str, Any]  # by path, so that a long array costs one search of its envelope


class Condition:
    """Tests a value by one entry of the filter. Of a list, such as condition codes, any member counts."""

    def __init__(self, path: str, rule: Any) -> None:
        self.path = path
        self.excludes = isinstance(rule, Excluded)
        values = rule.not_ if self.excludes else rule
        self.values = values if isinstance(values, list) else [values]
        self._last_list: Any = None
        self._last_listed = False

    def allows(self, found: Any) -> bool:
        if type(found) is not list:
            return (found in self.values) != self.excludes
        if found is not self._last_list:
            self._last_list, self._last_listed = found, any(member in self.values for member in found)
        return self._last_listed != self.excludes


def _is_time_and_price(items: Any) -> bool:
    """Whether an array is a row such as [1700000000, 101.5], which must not pass for bare prices."""
    if len(items) < 2 or type(items[0]) not in (int, float):
        return False
    return bool(items[0] > 1e9 and (type(items[1]) not in (int, float) or items[1] < 1e8))


class MessageMap:
    def __init__(self, fields: Fields, wanted: Mapping[str, Any]) -> None:
        self.fields = fields
        self.symbol = fields.paths("symbol")
        # None for a part that is not read, since no message has that key.
        self.time, self.price, self.bid, self.ask, self.return_, self.seq, self.seq_count, self.received = (
            next(iter(fields.paths(part)), None) for part in PARTS[1:]
        )
        # OKX merges trades, and counts them beside the last one's id. The other ids must not be taken for missing.
        if not self.seq_count and fields.rank("seq") and all(map(str.isidentifier, fields.seq.split("."))):
            self.seq_count = re.sub(r"\w+$", "count", fields.seq)
        self._own_only = (self.seq, self.seq_count)
        ranks = {"price": fields.rank("price"), "return": fields.rank("return_")}
        ranks["quote"] = max(fields.rank("bid"), fields.rank("ask"))
        self.kinds = sorted(ranks, key=lambda kind: -ranks[kind])  # of value, in the order in which to look for them
        self.fallbacks = {kind for kind in ranks if not ranks[kind] and any(ranks.values())}
        self.conditions = [Condition(path, rule) for path, rule in msgspec.convert(wanted, Filter).items()]
        self.levels = levels_of(fields.ticks) if fields.ticks else []
        own = [path_of(path) for part in PARTS for path in fields.paths(part)]
        own += [path_of(self.seq_count)] if self.seq_count else []
        self._paths = {path.text: path for path in own + [path_of(each.path) for each in self.conditions]}
        self.is_positional = any(path.is_positional and not (path.from_the_top and fields.ticks) for path in own)
        self.is_flat = not fields.ticks and all(path.is_one_key for path in self._paths.values())

    def items(self, message: Any) -> Iterable[tuple[Any, Getter]]:
        """Gives each would-be tick, with a function from a path to its value. None where `ticks` leads nowhere."""
        if self.is_flat and type(message) is not list:
            return ((message, message.get if type(message) is dict else _NOTHING.get),)
        ticks = self.fields.ticks
        if not ticks and type(message) is not list:
            return ((message, partial(self._find, message)),)
        top = Envelope((message,), None, {})
        if ticks and type(message) is dict and ticks in message:
            found = self._members(message[ticks], top)
        else:
            found = self._descend(message, self.levels, top)
        return (
            (item, item.get if self.is_flat and type(item) is dict else partial(self._find_within, around, item))
            for item, around in found
        )

    def _descend(self, node: Any, levels: list[Path | None], around: Envelope) -> Iterator[tuple[Any, Envelope]]:
        if not levels:
            yield from self._members(node, around)
        elif levels[0] is not None:
            yield from self._descend(levels[0].find(node), levels[1:], around)
        elif type(node) is list and len(levels) == 1:
            yield from self._members(node, around)
        elif type(node) in (list, dict):
            for key, member in node.items() if type(node) is dict else ((around.key, member) for member in node):
                layers = (member, *around.layers) if len(levels) > 1 else around.layers
                yield from self._descend(member, levels[1:], Envelope(layers, key, {}))
        else:
            yield None, around

    def _members(self, node: Any, around: Envelope) -> Iterator[tuple[Any, Envelope]]:
        if type(node) is not list or (self.is_positional and node and type(node[0]) not in (list, dict)):
            yield node, around
        elif not self.is_positional and _is_time_and_price(node):
            yield None, around
        else:
            for item in node:
                yield item, around

    def _find(self, item: Any, text: str | None) -> Any:
        return self._paths[text].find(item) if text else None

    def _find_within(self, around: Envelope, item: Any, text: str | None) -> Any:
        if not text:
            return None
        path = self._paths[text]
        found = None if path.from_the_top else path.find(item)
        # An envelope often holds its ticks' symbol. Its seq usually numbers messages, not ticks.
        if path.from_the_top or ((found is None or found == "") and self.levels and text not in self._own_only):
            if text not in around.found:
                around.found[text] = self._on_envelope(path, around)
            if (outer := around.found[text]) is not None:
                return outer
        return found

    def _on_envelope(self, path: Path, around: Envelope) -> Any:
        if path.text == KEY:
            return around.key
        for layer in around.layers[-1:] if path.from_the_top else around.layers:
            if (found := path.find(layer)) is not None:
                return found
        return None

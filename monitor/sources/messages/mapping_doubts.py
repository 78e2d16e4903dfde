"""Signs that a mapping does not fit its feed, each told once. They change no tick."""

import reprlib
from collections.abc import Callable
from typing import Any

from monitor.config.fields import PARTS
from monitor.config.paths import path_of
from monitor.sources.messages.mapping import Getter, MessageMap

# How many chances a path gets. A feed opens with acknowledgements, and the kind of message that is wanted may be rare.
_TICKS = 10
_MESSAGES = 50
_MESSAGES_FOR_A_FILTER = 1000
_VENUE_KEYS = ("exchange", "venue", "exchange_id", "exchangeId")
_TICKS_FOR_VENUES = 2000
_VALUE_PARTS = ("price", "bid", "ask", "return_")


def _hint(path: str, example: Any) -> str:
    if error := path_of(path).syntax_error:
        return f"; as JMESPath it is invalid ({error})"
    if type(example) is dict:
        return f"; the keys there are {', '.join(reprlib.repr(key) for key in list(example)[:20])}"
    return ""


class MappingChecker:
    """Watches the start of a feed. While `watching` is false, it need not be shown anything."""

    def __init__(self, mapping: MessageMap, warn: Callable[[str], None]) -> None:
        self._mapping, self._warn = mapping, warn
        fields = mapping.fields
        self._unseen = [(part, path) for part in PARTS if fields.rank(part) == 2 for path in fields.paths(part)]
        self._ticks_unseen = bool(fields.ticks)
        self._nothing_passed = bool(mapping.conditions)
        self._filter_values: dict[str, dict[str, None]] = {each.path: {} for each in mapping.conditions}
        self._unmet = list(mapping.conditions)
        self._venues: dict[str, Any] | None = {} if len(mapping.symbol) < 2 else None
        self._items = self._passed = self._ticks = 0
        self._example: Any = None
        self._told_of_fallback = False
        self._may_be_shadowed = bool(fields.ticks)
        self.watching = True

    def see_item(self, item: Any, get: Getter, message: Any) -> None:
        """Anything that might be a tick, before the filter."""
        self._items += 1
        self._ticks_unseen &= item is None
        self._example = message if self._ticks_unseen else item
        if self._may_be_shadowed and item is not None:
            self._check_shadowing(item, message)
        if self._nothing_passed:
            found = {each: get(each.path) for each in self._mapping.conditions}
            self._nothing_passed = not all(each.allows(value) for each, value in found.items())
            self._unmet = [each for each in self._unmet if not each.allows(found[each])]
            for each in self._unmet:
                if found[each] is not None and len(values := self._filter_values[each.path]) < 5:
                    values[reprlib.repr(found[each])] = None
        self._review(at_end=False)

    def _check_shadowing(self, item: Any, message: Any) -> None:
        """A position, unlike a key, means unrelated things in a row and in its envelope."""
        self._may_be_shadowed = type(item) is not list
        for path in map(path_of, self._mapping.symbol if type(item) is type(message) is list else ()):
            own, outer = path.find(item), path.find(message)
            if not path.from_the_top and type(outer) is str and own not in (None, "", outer):
                self._warn(
                    f"[source.fields] symbol = {path.text!r} finds {reprlib.repr(own)} in the tick; "
                    f'for {reprlib.repr(outer)} on the envelope, write "$.{path.text}"'
                )

    def see_wanted(self, get: Getter) -> None:
        """What has passed the filter."""
        self._passed += 1
        self._unseen = [(part, path) for part, path in self._unseen if get(path) is None]

    def see_tick(self, item: Any, symbol: str) -> None:
        self._ticks += 1
        if self._venues is not None:
            key = next((key for key in _VENUE_KEYS if key in item), None) if type(item) is dict else None
            if key is None or self._ticks > _TICKS_FOR_VENUES or type(item[key]) not in (str, int):
                self._venues = self._venues if self._venues and self._ticks <= _TICKS_FOR_VENUES else None
            elif self._venues.setdefault(symbol, item[key]) != item[key]:
                self._venues = None
                paths = ", ".join(f'"{path}"' for path in (key, *self._mapping.symbol))
                self._warn(
                    f"ticks of {symbol!r} come from more than one {key}, and are taken as one series; "
                    f"to keep them apart, set [source.fields] symbol = [{paths}]"
                )
        self._review(at_end=False)

    def see_fallback(self, kind: str) -> None:
        """A value was found under a default name, for want of the one that was mapped."""
        if not self._told_of_fallback:
            self._told_of_fallback = True
            off = 'bid = "" and ask = ""' if kind == "quote" else f'{kind} = ""'
            self._warn(
                f"a message has no {self._mapping.kinds[0]} where [source.fields] says, so its {kind} was used; "
                f"to leave such messages out, set {off} there"
            )

    def finish(self) -> None:
        if self.watching and self._items:
            self._review(at_end=True)

    def _review(self, at_end: bool) -> None:
        if self._ticks_unseen and (at_end or self._items >= _MESSAGES):
            self._ticks_unseen = False
            self._unseen.clear()
            self._tell("ticks", self._mapping.fields.ticks, self._items)
        for part, path in list(self._unseen):
            is_due = self._passed >= _MESSAGES if part in _VALUE_PARTS else self._ticks >= _TICKS
            if is_due or (at_end and self._passed):
                self._unseen.remove((part, path))
                self._tell(part.rstrip("_"), path, self._passed)
        if self._nothing_passed:
            absent = any(not self._filter_values[each.path] for each in self._unmet)
            if at_end or self._items >= (_MESSAGES if absent else _MESSAGES_FOR_A_FILTER):
                self._nothing_passed = False
                self._warn(f"[source.filter] has let through none of {self._items:,} messages{self._filter_hint()}")
        self.watching = bool(self._ticks_unseen or self._unseen or self._nothing_passed or self._venues is not None)

    def _filter_hint(self) -> str:
        if not self._unmet:
            return "; each entry has matched, but never all at once"
        path = self._unmet[0].path
        if values := self._filter_values[path]:
            return f"; {path!r} has been {', '.join(values)}"
        return f"; none has {path!r}{_hint(path, self._example)}"

    def _tell(self, key: str, path: str, count: int) -> None:
        self._warn(
            f"[source.fields] {key} = {path!r} has matched nothing in {count:,} messages{_hint(path, self._example)}"
        )

"""Warns, once each, of signs that a mapping does not fit its feed. It changes no tick."""

import reprlib
from collections.abc import Callable
from typing import Any

from monitor.config.fields import PARTS
from monitor.config.paths import path_of
from monitor.sources.messages.mapping import Getter, MessageMap

# How many chances a path gets. A feed opens with acknowledgements, and the kind of message that is wanted may be rare.
_MESSAGES = 50
_MESSAGES_FOR_A_FILTER = 1000


class MappingChecker:
    """Watches the start of a feed. While `watching` is false, it need not be shown anything."""

    def __init__(self, mapping: MessageMap, warn: Callable[[str], None]) -> None:
        self._mapping, self._warn, fields = mapping, warn, mapping.fields
        mapped = (part for part in PARTS if fields.rank(part) == 2)
        self._unseen = [(part.rstrip("_"), path) for part in mapped for path in fields.paths(part)]
        self._seen: dict[str, dict[str, None]] = {each.path: {} for each in mapping.conditions}  # a few values of each
        self._items = self._passed = 0
        self._example: Any = None
        self._found_ticks, self._told_of_fallback = not fields.ticks, False
        self.watching = bool(self._unseen or self._seen or fields.ticks)

    def see(self, item: Any, get: Getter, message: Any) -> None:
        """Takes note of anything that might be a tick."""
        self._items += 1
        self._found_ticks |= item is not None
        self._example = item if self._found_ticks else message
        for path, values in self._seen.items():
            if get(path) is not None and len(values) < 5:
                values[reprlib.repr(get(path))] = None
        if item is not None and all(each.allows(get(each.path)) for each in self._mapping.conditions):
            self._passed += 1
            self._unseen = [(part, path) for part, path in self._unseen if get(path) is None]
        is_rare = self._found_ticks and not self._passed and all(self._seen.values())
        if (self._passed or self._items) >= (_MESSAGES_FOR_A_FILTER if is_rare else _MESSAGES):
            self.finish()
        self.watching &= bool(self._unseen or not self._passed)

    def see_fallback(self, kind: str) -> None:
        """Warns that a value was found under a default name, for want of the one that was mapped."""
        if not self._told_of_fallback:
            self._told_of_fallback = True
            off = 'bid = "" and ask = ""' if kind == "quote" else f'{kind} = ""'
            self._warn(
                f"a message has no {self._mapping.kinds[0]} where [source.fields] says, so its {kind} was used; "
                f"to leave such messages out, set {off} there"
            )

    def finish(self) -> None:
        """Reports whatever has not matched so far, and stops watching."""
        if not (self.watching and self._items):
            return
        self.watching, count = False, f"{self._items:,} messages"
        if self._found_ticks and not self._passed:
            seen = [f"{path!r} has been {', '.join(values)}" for path, values in self._seen.items() if values]
            absent = [f"none has {path!r}{self._hint(path)}" for path, values in self._seen.items() if not values]
            self._warn(f"[source.filter] has let through none of {count}; {'; '.join(absent or seen)}")
            return
        for part, path in self._unseen if self._found_ticks else [("ticks", self._mapping.fields.ticks)]:
            self._warn(f"[source.fields] {part} = {path!r} has matched nothing in {count}{self._hint(path)}")

    def _hint(self, path: str) -> str:
        if error := path_of(path).syntax_error:
            return f"; as JMESPath it is invalid ({error})"
        keys = list(self._example)[:20] if type(self._example) is dict else []
        return f"; the keys there are {', '.join(map(reprlib.repr, keys))}" if keys else ""

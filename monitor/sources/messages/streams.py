"""Keeps apart live streams that use one symbol: those of two topics, or of two venues."""

from collections.abc import Callable

import msgspec

from monitor.ticks import LONGEST_SYMBOL

SYMBOL_SEPARATOR = ":"
VENUE_KEYS = ("venue", "exchange", "source")
_MOST_SYMBOLS = 200_000
_MOST_ORIGINS = 32


def venue_of(item: object) -> str:
    venue = next(filter(None, map(item.get, VENUE_KEYS)), "") if type(item) is dict else ""
    return str(venue) if type(venue) is str or (type(venue) is int and abs(venue) < 2**63) else ""


class Streams(msgspec.Struct):
    """Names each tick by its symbol and origin. Names depend on earlier ticks, so checkpoints hold this record.

    A symbol may move to a new origin, as when its publisher is replaced. Once two origins take turns, the one that came
    back keeps the plain name, and the others' ticks are named ORIGIN:SYMBOL.
    """

    homes: dict[str, str] = {}  # the origin whose ticks bear the plain symbol
    former: dict[str, list[str]] = {}
    shared: set[str] = set()

    def name(self, symbol: str, origin: str, warn: Callable[[str], None]) -> str:
        if len(self.homes) >= _MOST_SYMBOLS and symbol not in self.homes:
            return symbol
        home = self.homes.setdefault(symbol, origin)
        if origin in (home, ""):
            return symbol
        if symbol in self.shared:
            own = "/".join(level for level in origin.split("/") if level not in home.split("/")) or origin
            return f"{own}{SYMBOL_SEPARATOR}{symbol}"[-LONGEST_SYMBOL:]
        self.homes[symbol], former = origin, self.former.pop(symbol, [])
        if origin in former:
            self.shared.add(symbol)
            warn(
                f"{symbol!r} comes from both {origin!r} and {home!r}, so all but the first get their origin before the "
                'symbol; if they are one series, write [source.fields] symbol as a list, such as ["symbol"]'
            )
        elif home:
            self.former[symbol] = [*former[-_MOST_ORIGINS:], home]
            warn(f"{symbol!r} came from {home!r}, and now comes from {origin!r}")
        return symbol

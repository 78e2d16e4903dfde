"""Keeps apart live streams that use one symbol: those of two topics, or of two venues."""

from collections.abc import Callable

import msgspec

from monitor.ticks import LONGEST_SYMBOL
from monitor.ticks.times import NO_TIME, SECOND

SYMBOL_SEPARATOR = ":"
VENUE_KEYS = ("venue", "exchange", "source")
_MOST_SYMBOLS = 200_000
_MOST_ORIGINS = 32
_QUIET = 60 * SECOND


def venue_of(item: object) -> str:
    venue = next(filter(None, map(item.get, VENUE_KEYS)), "") if type(item) is dict else ""
    return str(venue) if type(venue) is str or (type(venue) is int and abs(venue) < 2**63) else ""


class Streams(msgspec.Struct):
    """Names each tick by its symbol and origin. Names depend on earlier ticks, so checkpoints hold this record.

    A symbol that is quiet for a minute may move to a new origin, as when its publisher is replaced. If two origins
    send at once or take turns, the first keeps the plain name, and the others' ticks are named ORIGIN:SYMBOL.
    """

    homes: dict[str, str] = {}  # the origin whose ticks bear the plain symbol
    former: dict[str, list[str]] = {}
    shared: set[str] = set()
    heard: dict[str, int] = {}  # when the latest tick under each plain symbol arrived

    def name(self, symbol: str, origin: str, received: int, warn: Callable[[str], None]) -> str:
        if len(self.homes) >= _MOST_SYMBOLS and symbol not in self.homes:
            return symbol
        home = self.homes.setdefault(symbol, origin)
        if origin in (home, ""):
            self.heard[symbol] = received
            return symbol
        if symbol not in self.shared:
            former, heard = self.former.pop(symbol, []), self.heard.get(symbol, NO_TIME)
            if origin not in former and not (home and heard != NO_TIME and abs(received - heard) < _QUIET):
                self.homes[symbol], self.heard[symbol] = origin, received
                if home:
                    self.former[symbol] = [*former[-_MOST_ORIGINS:], home]
                    warn(f"{symbol!r} came from {home!r}, and now comes from {origin!r}")
                return symbol
            self.shared.add(symbol)
            warn(
                f"{symbol!r} comes from both {origin!r} and {home!r}, so all but the first get their origin before the "
                'symbol; if they are one series, write [source.fields] symbol as a list, such as ["symbol"]'
            )
            if origin in former:
                self.homes[symbol] = origin
                return symbol
        own = "/".join(level for level in origin.split("/") if level not in home.split("/")) or origin
        return f"{own}{SYMBOL_SEPARATOR}{symbol}"[-LONGEST_SYMBOL:]

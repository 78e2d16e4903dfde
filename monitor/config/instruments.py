"""`[[instruments]]`, and the rule that tells which symbols are feeds of one instrument."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from typing import Annotated

from msgspec import Meta

from monitor.config.section import Section
from monitor.core.errors import ConfigError
from monitor.ticks.symbols import normal_symbol


class Instrument(Section, frozen=True):
    """Names the symbols of one instrument, where their names differ."""

    name: Annotated[str, Meta(min_length=1, max_length=100)]
    symbols: Annotated[tuple[str, ...], Meta(min_length=1)]


class Instruments:
    """Maps symbols to instruments. Symbols of one instrument are each other's peers."""

    def __init__(self, listed: Sequence[Instrument] = ()) -> None:
        self._by_symbol: dict[str, str] = {}
        for each in listed:
            for symbol in map(normal_symbol, each.symbols):
                if (other := self._by_symbol.setdefault(symbol, each.name)) != each.name:
                    raise ConfigError(f"instruments: the symbol {symbol!r} is in both {other!r} and {each.name!r}")
        # A listed symbol brings along those that are its peers by name.
        self._by_ticker = {key: name for symbol, name in reversed(self._by_symbol.items()) if (key := _ticker(symbol))}

    def of(self, symbol: str) -> str | None:
        """Gives the symbol's instrument, or None if it is not listed and has no `VENUE:` before its name."""
        ticker = _ticker(symbol)
        return self._by_symbol.get(symbol) or self._by_ticker.get(ticker) or ticker or None

    def sought_by(self, symbol: str) -> str:
        """Gives the instrument whose feeds are the symbol's peers. For a bare `X` it is that of `VENUE:X`."""
        return self.of(symbol) or self.of(f":{symbol}") or symbol

    def are_peers(self, symbols: Collection[str]) -> bool:
        """Tells whether symbols that seek one instrument are peers, which bare names alone are not."""
        return len(symbols) > 1 and any(map(self.of, symbols))

    def among(self, symbols: Iterable[str]) -> dict[str, list[str]]:
        """Groups by instrument those of the symbols that have peers."""
        found = defaultdict(list)
        for symbol in symbols:
            found[self.sought_by(symbol)].append(symbol)
        return {name: own for name, own in found.items() if self.are_peers(own)}

    def key(self, symbol: str) -> str:
        """Gives the key of the symbol's Kafka messages, which puts peers on one partition."""
        return self.of(symbol) or symbol


def _ticker(symbol: str) -> str:
    """Strips the venue, letter case and punctuation from `VENUE:SYMBOL`."""
    return "".join(filter(str.isalnum, symbol.partition(":")[2].upper()))

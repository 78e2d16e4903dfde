"""The rows of a tape that gave no tick."""

from dataclasses import dataclass


@dataclass
class Rejection:
    count: int
    line: int  # the first
    example: str


class Rejects:
    def __init__(self) -> None:
        self._entries: dict[str | None, dict[str, Rejection]] = {}  # by symbol, if it is known, and reason

    def add(self, symbol: str | None, reason: str, count: int, line: int, example: str = "") -> None:
        self._entries.setdefault(symbol, {}).setdefault(reason, Rejection(0, line, example[:60])).count += count

    def keep_only(self, symbols: list[str]) -> None:
        """And the rows that belong to no symbol, since they may have been meant for one of these."""
        self._entries = {symbol: own for symbol, own in self._entries.items() if not symbol or symbol in symbols}

    @property
    def symbols(self) -> list[str]:
        return [symbol for symbol in self._entries if symbol]

    def by_reason(self, symbol: str | None = None, *others: "Rejects") -> dict[str, Rejection]:
        """For one symbol, with the rows that belong to none; or for the whole tape."""
        entries = [
            entry
            for rejects in (self, *others)
            for owner in (rejects._entries if symbol is None else (symbol, None))
            for entry in rejects._entries.get(owner, {}).items()
        ]
        merged: dict[str, Rejection] = {}
        for reason, entry in sorted(entries, key=lambda item: item[1].line):
            merged.setdefault(reason, Rejection(0, entry.line, entry.example)).count += entry.count
        return merged

"""The rows of a tape that gave no tick."""

from dataclasses import dataclass


@dataclass
class Rejection:
    count: int
    line: int  # the first
    example: str


class Rejects:
    def __init__(self) -> None:
        self.entries: dict[tuple[str | None, str], Rejection] = {}  # by symbol, if it is known, and reason

    def add(self, symbol: str | None, reason: str, count: int, line: int, example: str = "") -> None:
        self.entries.setdefault((symbol, reason), Rejection(0, line, example[:60])).count += count

    def by_reason(self, symbol: str | None = None) -> dict[str, Rejection]:
        """For one symbol, with the rows that belong to none; or for the whole tape."""
        merged: dict[str, Rejection] = {}
        for (owner, reason), entry in sorted(self.entries.items(), key=lambda item: item[1].line):
            if symbol is None or owner in (symbol, None):
                merged.setdefault(reason, Rejection(0, entry.line, entry.example)).count += entry.count
        return merged

"""Declares `[source.fields]` and `[source.filter]`, which say how to read a message."""

from typing import Literal

from msgspec import field

from monitor.config.paths import check_path
from monitor.config.section import Section

Scalar = str | int | float | bool


class Excluded(Section, frozen=True):
    not_: Scalar | list[Scalar] = field(name="not")


Filter = dict[str, Scalar | list[Scalar] | Excluded]

PARTS = ("symbol", "time", "price", "bid", "ask", "return_", "seq", "seq_count", "received")
# Copies, told by identity from the same names written out by the user. msgspec's omit_defaults tells them so too.
_DEFAULT = {part: "".join(list(part.rstrip("_"))) for part in PARTS}


class Fields(Section, frozen=True, omit_defaults=True):
    """Says where a message keeps each part of a tick. An empty path leaves a part unread."""

    symbol: str | tuple[str, ...] = _DEFAULT["symbol"]
    time: str = _DEFAULT["time"]
    price: str = _DEFAULT["price"]
    bid: str = _DEFAULT["bid"]
    ask: str = _DEFAULT["ask"]
    return_: str = field(default=_DEFAULT["return_"], name="return")
    seq: str = _DEFAULT["seq"]
    seq_count: str = ""
    received: str = ""
    ticks: str = ""
    time_unit: Literal["auto", "s", "ms", "us", "ns"] = "auto"

    def __post_init__(self) -> None:
        if not isinstance(self.symbol, str) and not (self.symbol and all(self.symbol)):
            raise ValueError("symbol: a list needs at least one path, and no empty ones")
        for part in (*PARTS, "ticks"):
            try:
                for path in self._written(part):
                    check_path(path)
            except ValueError as error:
                raise ValueError(f"{part.rstrip('_')}: {error}") from None

    def _written(self, part: str) -> tuple[str, ...]:
        paths = getattr(self, part)
        return tuple(path for path in ([paths] if isinstance(paths, str) else paths) if path)

    def rank(self, part: str) -> int:
        """Gives 2 for a part with a name of its own, 1 if its default name was written out, and otherwise 0."""
        path = getattr(self, part)
        return 0 if not path or path is _DEFAULT[part] else 1 if path == _DEFAULT[part] else 2

    def paths(self, part: str) -> tuple[str, ...]:
        """Gives a part's paths: none if it is not read, as when its default name has been given to another part."""
        taken = {path for other in PARTS if self.rank(other) == 2 for path in self._written(other)}
        return tuple(path for path in self._written(part) if self.rank(part) or path not in taken)

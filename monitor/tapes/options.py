"""Holds what the user has said about how to read tapes. None means "work it out"."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

from monitor.config.fields import Fields
from monitor.config.groups import GroupSettings
from monitor.config.series import Series
from monitor.config.source import Source
from monitor.core.errors import InputError, nearest
from monitor.ticks.times import EARLIEST, LATEST


@dataclass(frozen=True)
class TapeOptions:
    input: str | None = None
    symbol_column: str | None = None
    time_column: str | None = None
    price_column: str | None = None
    bid_column: str | None = None
    ask_column: str | None = None
    received_column: str | None = None
    time_unit: str | None = None
    day_first: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    table: str | None = None
    start: int = EARLIEST
    end: int = LATEST
    keep_order: bool = False
    _: KW_ONLY  # the rest are no flags of their own
    symbols: tuple[str, ...] = ()
    series: Series = field(default_factory=Series)
    source: Source = field(default_factory=Source)  # its field mapping and filter serve JSON Lines
    groups: Sequence[GroupSettings] = ()
    checks_bars: bool = False  # whether to compare each bar's open and close with its high and low
    prefers_returns: bool = False  # to prices, where a table has both

    def series_of(self, *names: str) -> Series:
        """Gives the settings of the first group that takes any of these names for a symbol."""
        return next((group.series for group in self.groups if any(map(group.matcher.match, names))), self.series)

    @property
    def has_zones(self) -> bool:
        return any(each.market().zone_name for each in (self.series, *(group.series for group in self.groups)))

    @property
    def is_mapped(self) -> bool:
        return self.source.fields != Fields() or bool(self.source.filter)


def choose_table(wanted: str, tables: Sequence[str]) -> int:
    """Finds the sheet, array or stacked table that --table means, by its name or its position from 1."""
    if wanted in tables:
        return tables.index(wanted)
    if position := position_of(wanted, len(tables)):
        return position - 1
    raise InputError(f"--table: there is no table {wanted!r}; {nearest(wanted, tables[:20])}")


def position_of(wanted: str, count: int) -> int | None:
    return int(wanted) if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= count else None

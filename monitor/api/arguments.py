"""Checks and converts the symbols, times and columns given to a `Monitor`. An `InputError` names the bad row."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.config.series import Series
from monitor.core.arrays import Ints
from monitor.core.errors import InputError
from monitor.ticks import LONGEST_SYMBOL
from monitor.ticks.marks import REPEATED_HOUR, occurs_twice
from monitor.ticks.symbols import is_symbol, normal_symbol
from monitor.ticks.times import EARLIEST, LATEST, NO_TIME, SECOND, epoch_unit, parse_duration, to_nanoseconds
from monitor.ticks.zones import time_zone


class TimeParser(NamedTuple):
    """Parses the times of one group of symbols, in its zone."""

    zone: tzinfo | None  # of those that have none
    needs_time: bool

    @classmethod
    def of(cls, series: Series) -> "TimeParser":
        market = series.market()
        needs_time = bool(parse_duration(series.bar) or series.complete_weeks or market.can_close)
        return cls(time_zone(market.zone_name) if market.zone_name else None, needs_time)

    def read(self, time: object) -> tuple[int, int]:
        """Read a time into nanoseconds, and flags for the tick. Raises ValueError."""
        if type(time) is int or type(time) is float:
            return to_nanoseconds(time), 0
        if time is None and not self.needs_time:
            return NO_TIME, 0
        if isinstance(time, np.generic):
            time = str(time) if isinstance(time, np.datetime64) else time.item()
        moment = to_nanoseconds(time, "auto", self.zone)
        return moment, REPEATED_HOUR if occurs_twice(time, moment, self.zone) else 0

    def read_optional(self, time: object) -> tuple[int, int]:
        """Read a time that may be unknown: None, NaN or NaT."""
        return (NO_TIME, 0) if time is None or time != time else self.read(time)


def checked_symbol(symbol: object, place: str = "") -> str:
    if not isinstance(symbol, str) or not is_symbol(name := normal_symbol(symbol)):
        raise InputError(f"{place}a symbol is text of 1 to {LONGEST_SYMBOL} characters")
    return name


def as_columns(given: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    """Make arrays of the values that are not None, and check that they are columns of one length."""
    columns = {}
    for name, values in given.items():
        if isinstance(values, np.ma.MaskedArray):
            values = values.tolist()  # with None for what is masked
        if values is not None:  # numpy would make text of every item of a list that has any
            columns[name] = np.array(values, object) if isinstance(values, list | tuple) else np.asarray(values)
    for name, column in columns.items():
        if column.ndim != 1:
            raise InputError(f"{name} must be one column, not an array of shape {column.shape}")
    if len({len(column) for column in columns.values()}) > 1:
        raise InputError(f"the lengths differ: {', '.join(f'{name} has {len(own)}' for name, own in columns.items())}")
    return columns


def as_numbers(name: str, column: NDArray[Any], kind: np.dtype[Any]) -> NDArray[Any]:
    if column.dtype.kind in "cmM":
        raise InputError(f"{name} must be numbers, not {column.dtype}")
    try:
        with np.errstate(invalid="raise"):
            return column.astype(kind)
    except (TypeError, ValueError, ArithmeticError):
        if len(column) == 1:
            raise InputError(f"{name} has {column.item(0)!r}, which is no usable number") from None
    for row in range(len(column)):
        as_numbers(f"row {row} of {name}", column[row : row + 1], kind)
    raise InputError(f"{name} must be numbers")


def number_symbols(column: NDArray[Any], codes: dict[str, int]) -> list[int]:
    """Give each row its symbol's number in `codes`, to which names are added as they come."""
    numbers, known = [], dict[str, int]()
    for row, symbol in enumerate(column.tolist()):
        if not isinstance(symbol, str) or symbol not in known:
            known[symbol] = codes.setdefault(checked_symbol(symbol, f"row {row} of symbols: "), len(codes))
        numbers.append(known[symbol])
    return numbers


def read_times(
    name: str, given: Any, column: NDArray[Any], codes: Ints, clocks: Sequence[TimeParser]
) -> tuple[Any, Any]:
    """Read `times` or `received` into nanoseconds and flags for the ticks. `clocks` are by the symbols' `codes`."""
    if getattr(getattr(given, "dtype", None), "time_zone", None):  # numpy makes polars' zoned times UTC, with no zone
        clocks = [clock._replace(zone=None) for clock in clocks]
    if column.dtype.kind == "M" and not any(clock.zone for clock in clocks):
        seconds = column.astype("M8[s]").astype(np.int64)
        if ((seconds >= EARLIEST // SECOND) & (seconds < LATEST // SECOND)).all():
            return column.astype("M8[ns]").astype(np.int64), 0
    if column.dtype.kind in "iu" and len(column) and (least := int(column.min())) >= 0:
        unit = epoch_unit(most := int(column.max()))
        if unit == epoch_unit(least) and most * unit <= LATEST:
            return column.astype(np.int64) * unit, 0
    read, readers = list[tuple[int, int]](), [each.read if name == "times" else each.read_optional for each in clocks]
    for time, code in zip(column if column.dtype.kind == "M" else column.tolist(), codes.tolist(), strict=True):
        try:
            read.append(readers[code](time))
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"row {len(read)} of {name}: {error}") from None
    times, flags = np.array(read, np.int64).reshape(-1, 2).T
    return times, flags

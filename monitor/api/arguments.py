"""The symbols, times and columns that a `Monitor` is given. What cannot be read is an `InputError` that says where."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.config.series import Series
from monitor.core.arrays import Records
from monitor.core.errors import InputError
from monitor.ticks import LONGEST_SYMBOL
from monitor.ticks.marks import REPEATED_HOUR, occurs_twice
from monitor.ticks.symbols import is_symbol, normal_symbol
from monitor.ticks.times import EARLIEST, LATEST, NO_TIME, SECOND, parse_duration, to_nanoseconds
from monitor.ticks.zones import time_zone


class Clock(NamedTuple):
    """How one group reads times."""

    zone: tzinfo | None  # of those that have none
    needs_time: bool

    @classmethod
    def of(cls, series: Series) -> "Clock":
        market = series.market()
        needs_time = bool(parse_duration(series.bar) or series.complete_weeks or market.can_close)
        return cls(time_zone(market.zone_name) if market.zone_name else None, needs_time)

    def read(self, time: object) -> tuple[int, int]:
        """The time, and its flags for the tick. Raises ValueError."""
        if type(time) is int or type(time) is float:
            return to_nanoseconds(time), 0
        if time is None and not self.needs_time:
            return NO_TIME, 0
        if isinstance(time, np.generic):
            time = str(time) if isinstance(time, np.datetime64) else time.item()
        moment = to_nanoseconds(time, "auto", self.zone)
        return moment, REPEATED_HOUR if occurs_twice(time, moment, self.zone) else 0


def checked_symbol(symbol: object, place: str = "") -> str:
    if not isinstance(symbol, str) or not is_symbol(name := normal_symbol(symbol)):
        raise InputError(f"{place}a symbol is text of 1 to {LONGEST_SYMBOL} characters")
    return name


def as_columns(given: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    """Those that are not None, all of one length."""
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


def has_zone(times: object) -> bool:
    """Whether it is a polars column with a zone, which numpy turns into UTC with none."""
    return bool(getattr(getattr(times, "dtype", None), "time_zone", None))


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
    """Each row's number in `codes`, to which names are added as they come."""
    numbers, known = [], dict[str, int]()
    for row, symbol in enumerate(column.tolist()):
        if not isinstance(symbol, str) or symbol not in known:
            known[symbol] = codes.setdefault(checked_symbol(symbol, f"row {row} of symbols: "), len(codes))
        numbers.append(known[symbol])
    return numbers


def stamp(rows: Records, column: NDArray[Any], clocks: Sequence[Clock]) -> None:
    """Give the rows their times. `clocks` are by the numbers of their symbols."""
    if column.dtype.kind == "M" and not any(clock.zone for clock in clocks):
        seconds = column.astype("M8[s]").astype(np.int64)
        if ((seconds >= EARLIEST // SECOND) & (seconds < LATEST // SECOND)).all():
            rows["time"] = column.astype("M8[ns]").astype(np.int64)
            return
    times, flags = list[int](), list[int]()
    written = column if column.dtype.kind == "M" else column.tolist()
    for time, code in zip(written, rows["symbol"].tolist(), strict=True):
        try:
            moment, own = clocks[code].read(time)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"row {len(times)} of times: {error}") from None
        times.append(moment)
        flags.append(own)
    rows["time"] = times
    rows["flags"] |= np.array(flags, rows["flags"].dtype)

"""Converts the caller's frame, series or array to a polars frame, and tables back to the caller's kind."""

from collections.abc import Mapping
from typing import Any

import narwhals as nw
import numpy as np
import polars as pl

from monitor.core.errors import InputError
from monitor.tapes import names

_ACCEPTED = "give a DataFrame, a Series, an array of one or two dimensions, or the path of a tape"


class Frame:
    """Holds data as a `table` that is read as a tape would be. If it names no symbol, its series is `name`."""

    def __init__(self, table: pl.DataFrame, name: str = "frame", kind: Any = None) -> None:
        self.table, self.name, self._kind = table, name, kind
        self.time_column: str | None = None  # if the frame's own structure says so

    def has_unnamed_zone(self, column: str) -> bool:
        """Whether a column's times had a zone with no name, such as a fixed offset, and so are now in UTC."""
        return False

    def labels(self, column: str | None, rows: pl.Series) -> Any:
        """Takes a column's cells at these rows, which may be null. With no column, takes the rows' own labels."""
        return rows if column is None else self.table[column].gather(rows)

    def stamps(self, column: str | None, times: pl.Series) -> Any:
        """Casts datetimes to the type of a column, if that loses nothing."""
        kind = self.table[column].dtype if column else None
        if kind == pl.Date and (times.dt.truncate("1d") == times).all():
            return times.dt.date()
        if isinstance(kind, pl.Datetime) and ((cast := times.dt.cast_time_unit(kind.time_unit)) == times).all():
            return cast
        return times

    def export(self, table: pl.DataFrame, own: Mapping[str, Any]) -> Any:
        """Converts a table to the caller's kind. `own` replaces some columns with what `labels` or `stamps` gave."""
        table = table.with_columns(**own)
        if self._kind is None:
            return table
        return nw.from_arrow(table, backend=self._kind).to_native()


def series_column(name: str) -> str:
    """Names a series' values so that they are taken for prices, unless its own name says that they are returns."""
    return name if names.usual(name) in (*names.RETURN, *names.SIGNED_PRICE) else "price"


def native_frame(data: Any) -> Frame:
    """Converts any data but that of pandas."""
    found = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(found, nw.LazyFrame):
        found = found.collect()
    if isinstance(found, nw.DataFrame | nw.Series):
        kind = None if found.implementation.is_polars() else found.implementation
        if isinstance(found, nw.Series):
            return Frame(found.to_polars().to_frame(series_column(found.name)), found.name or "series", kind)
        return Frame(found.to_polars(), kind=kind)
    try:
        if isinstance(data, Mapping):
            return Frame(pl.DataFrame({str(name): column for name, column in data.items()}))
        array = np.asarray(data)
        if array.dtype.names:
            return Frame(pl.DataFrame({name: array[name] for name in array.dtype.names}), "array")
    except (TypeError, ValueError, pl.exceptions.PolarsError) as error:
        cause, _, _ = str(error).partition("\n")
        raise InputError(f"cannot make a table of this {type(data).__name__}: {cause}") from None
    if array.ndim not in (1, 2):
        shape = f"an array of shape {array.shape}" if array.ndim else f"a value of type {type(data).__name__}"
        raise InputError(f"cannot scan {shape}; {_ACCEPTED}")
    if np.ma.is_masked(data):
        array = np.where(data.mask, np.nan, array)
    columns = {"price": array} if array.ndim == 1 else {str(i): column for i, column in enumerate(array.T)}
    name = "series" if array.ndim == 1 else "0" if len(columns) == 1 else "array"
    return Frame(pl.DataFrame([array_column(*column) for column in columns.items()]), name)


def array_column(name: str, values: Any) -> pl.Series:
    """Converts an array to a column. Cells of mixed kinds become text, in which the reader finds the numbers."""
    if values.dtype.kind == "c":
        raise InputError(f"column {name!r} holds complex numbers")
    if values.dtype.kind == "f":
        return pl.Series(name, values.astype(np.float64, copy=False))
    if values.dtype.kind in "iub":
        return pl.Series(name, values)
    return pl.Series(name, [None if cell is None else str(cell) for cell in values.tolist()], pl.String)

"""Converts pandas frames in and out. The usual conversions need pyarrow, and drop the index."""

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
import pandas as pd  # type: ignore[import-untyped,unused-ignore]
import polars as pl

from monitor.api.frames import Frame, array_column, series_column
from monitor.core.errors import InputError
from monitor.tapes import names

_SMALLEST_EPOCH = 10**9  # an unnamed index of smaller numbers counts rows
_MAY_BE_MISSING = ("lag", "end_index", "confirmed_index", "trades", "break_index")  # columns of whole numbers


class PandasFrame(Frame):
    def __init__(self, data: Any, named: set[str]) -> None:
        name = "frame"
        if isinstance(data, pd.Series):
            name = "series" if data.name is None else _text(data.name)
            data = data.to_frame(series_column(name))
        elif data.columns.nlevels > 1:
            data = _stacked(data)
        self._index = data.index
        self._columns = {_text(label): column.array for label, column in data.items()}
        if len(self._columns) < data.shape[1]:
            labels = pd.Index(map(_text, data.columns))
            raise InputError(f"{name}: two columns are called {labels[labels.duplicated()][0]!r}; rename one")
        if len(self._columns) == 1 and name == "frame" and (only := next(iter(self._columns))).isdecimal():
            name = only
        times = [self._add_level(data.index.get_level_values(i), named) for i in range(data.index.nlevels)]
        columns = [_column(*column) for column in self._columns.items()]
        super().__init__(pl.DataFrame(columns[data.shape[1] :] + columns[: data.shape[1]]), name)  # as in to_csv
        if len(times := [label for label in times if label]) == 1:
            self.time_column = times[0]

    def _add_level(self, level: Any, named: set[str]) -> str | None:
        """Makes a level of the index a column if it may hold times or symbols. Gives its name if it surely is time."""
        label = "" if level.name is None else _text(level.name)
        is_time = level.inferred_type in ("datetime64", "datetime", "date", "period")
        if level.dtype.kind in "iuf" and label not in named and names.usual(label) not in (*names.TIME, *names.SYMBOL):
            is_time = bool(len(level)) and level.min() >= _SMALLEST_EPOCH
            if not is_time:
                return None
        if not label and not is_time and len(level) > 2 * level.nunique() > 0:  # text that repeats, and is no date
            label = "symbol" * (not re.search(r"\d[-/.:]\d|^\d{8}", str(level[0])))
        label = label or "index"
        while names.plain(label) in map(names.plain, self._columns):
            label += " index"
        self._columns[label] = level.array
        return label if is_time else None

    def has_unnamed_zone(self, column: str) -> bool:
        zone = getattr(self._columns[column], "tz", None)
        return zone is not None and str(zone) != getattr(self.table[column].dtype, "time_zone", None)

    def labels(self, column: str | None, rows: pl.Series) -> Any:
        cells = pd.Series(self._index.to_flat_index() if column is None else self._columns[column])
        if rows.has_nulls() and cells.dtype.kind in "iu":
            cells = cells.convert_dtypes()  # or else a gap would turn them to floats
        return pd.Series(cells.array.take(rows.fill_null(-1).to_numpy(), allow_fill=True), dtype=cells.dtype)

    def stamps(self, column: str | None, times: pl.Series) -> Any:
        stamps = pd.Series(times.to_numpy())  # in UTC, if they have a zone
        cells: Any = self._columns[column] if column else None
        if getattr(times.dtype, "time_zone", None):
            stamps = stamps.dt.tz_localize(UTC).dt.tz_convert(getattr(cells, "tz", None) or UTC)
        if hasattr(cells, "unit") and ((cast := stamps.dt.as_unit(cells.unit)) == stamps).sum() == stamps.count():
            return cast
        return stamps

    def export(self, table: pl.DataFrame, own: Mapping[str, Any]) -> Any:
        return pd.DataFrame({cells.name: own[cells.name] if cells.name in own else _exported(cells) for cells in table})


def _text(label: object) -> str:
    return ":".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _stacked(data: Any) -> Any:
    """Stacks two levels of columns, fields and symbols in either order, into a long frame."""
    known = [np.mean([names.usual(str(label)) in names.KNOWN for label in data.columns.unique(i)]) for i in range(2)]
    if data.columns.nlevels > 2 or not max(known) or not data.shape[1]:
        return data
    level = int(known[0] > known[1])
    parts = [data.xs(symbol, axis=1, level=level).assign(symbol=symbol) for symbol in data.columns.unique(level)]
    return pd.concat(parts).iloc[np.arange(len(data) * len(parts)).reshape(len(parts), -1).T.ravel()]


def _column(name: str, cells: Any) -> pl.Series:
    if cells.dtype.name == "float64":  # the commonest, kept short for frames of thousands
        return pl.Series(name, np.asarray(cells))
    values = pd.Series(cells, copy=False)
    if isinstance(values.dtype, pd.StringDtype) and not values.hasnans:
        with suppress(UnicodeError):
            return pl.Series(name, np.asarray(cells).tolist(), pl.String)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    elif values.dtype == object and pd.api.types.infer_dtype(values) == "datetime":
        first = values.dropna().iloc[0]
        values = pd.to_datetime(values, utc=isinstance(first, datetime) and first.tzinfo is not None)
    if values.dtype.kind == "M":
        return _times(name, values)
    if values.dtype.kind == "f":
        return array_column(name, values.to_numpy(np.float64, na_value=np.nan))
    if values.dtype.kind in "iu":
        gaps = np.flatnonzero(values.isna())
        return pl.Series(name, values.fillna(0).to_numpy(np.int64, copy=True)).scatter(gaps, None)
    if values.dtype.kind == "c":
        return array_column(name, values.to_numpy())
    # Symbols repeat, so each distinct cell is converted once.
    try:
        codes, distinct = pd.factorize(values)
    except TypeError:  # lists and the like
        codes, distinct = pd.factorize(values.map(str))
    distinct = np.asarray(distinct, object)
    are_dates = len(distinct) and all(type(cell) is date for cell in distinct)
    own = pl.Series(name, distinct.tolist(), pl.Date) if are_dates else array_column(name, distinct)
    return own.gather(pl.Series(codes).replace(-1, None))


def _times(name: str, values: Any) -> pl.Series:
    index = pd.DatetimeIndex(values)
    index = index.as_unit("ms") if index.unit == "s" else index
    if index.tz is None:
        return pl.Series(name, index.to_numpy())
    times = pl.Series(name, index.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
    try:
        return times.dt.convert_time_zone(str(index.tz))
    except pl.exceptions.PolarsError:  # a zone with no name, such as a fixed offset
        return times


def _exported(cells: pl.Series) -> Any:
    if cells.dtype == pl.String:
        distinct = cells.drop_nulls().unique()
        codes = cells.cast(pl.Enum(distinct)).to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        return pd.Series(pd.Series(distinct.to_list(), dtype=str).array.take(codes, allow_fill=True))
    if cells.name in _MAY_BE_MISSING:
        return pd.Series(cells.to_list(), dtype="Int64")
    if cells.dtype == pl.List:
        return pd.Series(cells.to_list(), dtype=object)
    return pd.Series(cells.to_numpy(writable=True))

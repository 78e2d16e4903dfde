"""Reads as tapes whatever `scan` and `evaluate_many` are given. Messages name keywords in place of flags."""

import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import timedelta, tzinfo
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from monitor.api.forks import check_not_forked
from monitor.api.frames import Frame, native_frame
from monitor.api.playback.settings import KEYS, READING, tape_options
from monitor.config import Config
from monitor.core.errors import ConfigError, InputError, nearest
from monitor.tapes import Tapes
from monitor.tapes.grouped import read_grouped
from monitor.tapes.options import TapeOptions

KEYWORDS = tuple(dict.fromkeys(name for name in (*KEYS, *READING) if name != "listen"))
_CHOICES = {
    "time_unit": ("s", "ms", "us", "ns", "days"),
    "decimal": (".", ","),
    "day_first": (True, False),
    "keep_order": (True, False),
    "no_alerts": (True, False),
}
_SWITCHES = {"keep_order": "keep_order=True", "day_first": "day_first=True", "month_first": "day_first=False"}
# A flag in a message, with the word after it if that is its value.
_FLAG = re.compile(
    r"(?<![\w'-])--([a-z-]+)(?: (?!(?:and|or|with|to|if|takes|need|together|keeps|would)\b)(\w+(?:[.,]\w+)*))?"
)


class Data(NamedTuple):
    tapes: Tapes
    frame: Frame  # with no rows, if the tapes are files
    paths: list[str]
    options: TapeOptions


@contextmanager
def read_data(data: Any, config: Config, settings: Mapping[str, Any]) -> Iterator[Data]:
    """Opens paths or a frame, under `settings` as `plain_settings` gives them."""
    check_not_forked()
    named = {value for name, value in settings.items() if name.endswith("_column")}
    frame = Frame(pl.DataFrame()) if (paths := _paths(data)) else _as_frame(data, named)
    if not paths and frame.table.is_empty():
        raise InputError(f"{frame.name}: it is empty")
    if "time_column" in settings:
        frame.time_column = None
    options = tape_options(config, {"time_column": frame.time_column, **settings}, str)
    try:
        with read_grouped(paths or frame.table, config, options, frame.name) as tapes:
            yield Data(tapes, frame, paths, options)
    except (InputError, ConfigError) as error:
        raise type(error)(with_keywords(str(error))) from None


def _as_frame(data: Any, named: set[str]) -> Frame:
    """Converts the caller's data, of which the columns `named` were asked for. It never imports pandas first."""
    if (pandas := sys.modules.get("pandas")) and isinstance(data, pandas.DataFrame | pandas.Series):
        from monitor.api.pandas_frames import PandasFrame

        return PandasFrame(data, named)
    return native_frame(data)


def _paths(data: Any) -> list[str]:
    given = data if isinstance(data, list | tuple) else [data]
    return list(map(os.path.expanduser, given)) if all(isinstance(each, str | os.PathLike) for each in given) else []


def plain_settings(function: str, settings: Mapping[str, Any], keywords: Sequence[str]) -> dict[str, Any]:
    """Checks keyword settings, and converts them to what the flags would have given."""
    plain = {}
    for name, value in settings.items():
        name = "tests" if name == "test" else name
        if name not in keywords:
            raise ConfigError(f"{function} has no setting {name!r}; {nearest(name, keywords)}")
        if value is None:
            continue
        if isinstance(value, timedelta):
            value = value.total_seconds()
        elif isinstance(value, tzinfo | np.datetime64):
            value = str(value)
        elif hasattr(value, "tolist"):
            value = value.tolist()
        several = list(map(str, value)) if isinstance(value, list | tuple | set) else [str(value)]
        if name in _CHOICES:
            if value not in _CHOICES[name]:
                raise ConfigError(f"{name}: must be one of {', '.join(map(repr, _CHOICES[name]))}")
        elif name in READING:
            value = several if name == "symbol" else ",".join(several)
        plain[name] = value
    return plain


def with_keywords(message: str) -> str:
    """Respells the flags in a message as keywords."""

    def keyword(flag: re.Match[str]) -> str:
        name, value = flag[1].replace("-", "_"), flag[2]
        if name in _SWITCHES:
            return _SWITCHES[name] + f" {value}" * bool(value)
        return flag[0] if name not in KEYWORDS else f'{name}="{value}"' if value else name

    return _FLAG.sub(keyword, message)

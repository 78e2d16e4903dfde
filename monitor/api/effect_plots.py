"""`plot_effects`: one figure for a table of effects, against size of bar, hour, period or symbol."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from monitor.api.plots import WIDTH, finish, pyplot, short_name
from monitor.core.errors import InputError
from monitor.inference.panel import period_order
from monitor.stats.effects import EFFECT_FIELDS
from monitor.stats.spec import parse_spec
from monitor.ticks.times import parse_duration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = ("symbol", "bar", "period", "test")
_MOST_COLOURED = 10  # series. More are drawn in grey, under their median
_MOST_LABELS = 24
_MOST_NAMES = 60


def plot_effects(table: Any) -> "Figure":
    """Draw the effects in a table from `evaluate_many`, with their 95% intervals. It needs matplotlib.

    Each test that has an effect gets a panel. Effects are drawn against the period, or else against the size of bar,
    which is a signature plot. With neither, the symbols are ranked. Filter the table to draw fewer.

    Raises
    ------
    InputError
        If the table has no effects.
    """
    rows = _rows(table)
    across = next((key for key in ("period", "bar") if key in rows and rows[key].n_unique() > 1), None)
    tests, symbols = rows.partition_by("test", maintain_order=True), min(rows["symbol"].n_unique(), _MOST_NAMES)
    shape = (len(tests), 1) if across else (1, len(tests))
    height = 0.6 + 3.2 * len(tests) if across else 1.6 + 0.2 * max(symbols, 3)
    figure, panels = pyplot().subplots(*shape, figsize=(WIDTH, height), layout="constrained", squeeze=False)
    for axes, own in zip(panels.flat, tests, strict=True):
        label = f"{parse_spec(own['test'][0]).test.effect_name}, with its 95% interval"
        alone = f"{short_name(own['symbol'][0])}: " * (bool(across) and symbols == 1)
        axes.set_title(alone + own["test"][0].replace('"', ""), loc="left", fontsize=10, parse_math=False)
        _draw_across(axes, own, across, label) if across else _draw_ranking(axes, own, label)
    handles, names = panels.flat[0].get_legend_handles_labels()
    if len(names) > 1:
        for text in figure.legend(handles, names, loc="outside right upper", frameon=False, fontsize=9).get_texts():
            text.set_parse_math(False)
    return finish(figure)


def save_effects(table: pl.DataFrame, path: Path) -> None:
    try:
        plot_effects(table).savefig(path, dpi=150)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot draw {path}: {error}") from None


def _rows(table: Any) -> pl.DataFrame:
    """Copy the rows that have an effect from a table of any library."""
    names = list(getattr(table, "columns", ()))
    if missing := [name for name in ("symbol", "test", *EFFECT_FIELDS) if name not in names]:
        raise InputError(f"plot_effects needs a table from evaluate_many, and this has no column {missing[0]!r}")
    keys = {key: [str(cell) for cell in table[key].to_list()] for key in _KEYS if key in names}
    rows = pl.DataFrame(keys | {name: np.array(table[name].to_list(), float) for name in EFFECT_FIELDS})
    if (rows := rows.filter(pl.col("effect").is_finite())).is_empty():
        raise InputError("there are no effects to draw; use a test that has one, such as ljung_box or lo_mackinlay")
    return rows


def _points(rows: pl.DataFrame) -> tuple[Any, Any]:
    effects, lows, highs = (rows[name].to_numpy() for name in EFFECT_FIELDS)
    return effects, [effects - lows, highs - effects]


def _draw_ranking(axes: Any, rows: pl.DataFrame, label: str) -> None:
    rows = rows.sort("effect")
    effects, errors = _points(rows)
    axes.errorbar(effects, range(len(rows)), xerr=errors, fmt="o", markersize=4, linewidth=1, color="#0072B2")
    named = range(0, len(rows), math.ceil(len(rows) / _MOST_NAMES))
    axes.set_yticks(named, [short_name(rows["symbol"][row]) for row in named], parse_math=False, fontsize=9)
    axes.set(xlabel=label, ylim=(len(rows) - 0.3, -0.7))
    axes.axvline(0, color="0.4", linewidth=0.7)


def _draw_across(axes: Any, rows: pl.DataFrame, across: str, label: str) -> None:
    order: Any = parse_duration if across == "bar" else period_order
    names = sorted(set(rows[across]), key=order)
    rows = rows.with_columns(place=pl.col(across).replace_strict(names, range(len(names))))
    keys = ["symbol", *["bar"] * (across == "period" and "bar" in rows)]
    series = rows.partition_by(keys, maintain_order=True)
    is_crowd, line = len(series) > _MOST_COLOURED, "" if "difference" in names else "-"
    for number, own in enumerate(each.sort("place") for each in series):
        effects, errors = _points(own)
        places = own["place"].to_numpy() + (number - (len(series) - 1) / 2) * min(0.06, 0.5 / len(series))
        name = " " + ", ".join(short_name(own[key][0]) for key in keys)  # a legend drops what begins with "_"
        crowd = {"color": "0.6", "alpha": 0.45, "linewidth": 0.5, "markersize": 2}
        style = (crowd | {"label": f"each of {len(series):,}" * (not number)}) if is_crowd else {"label": name}
        axes.errorbar(places, effects, errors, fmt=f"o{line}", **{"markersize": 4, "linewidth": 1} | style)
    if is_crowd:
        medians = rows.group_by("place").agg(pl.col("effect").median()).sort("place")
        axes.plot(medians["place"], medians["effect"], f"o{line}", color="#0072B2", label="median", zorder=3)
    step = math.ceil(len(names) / _MOST_LABELS)
    slant = {"rotation": 45, "ha": "right"} if sum(map(len, names[::step])) > 60 else {}
    axes.set_xticks(range(0, len(names), step), ["tick" if name == "0" else name for name in names[::step]], **slant)
    unit = "size of bar" if across == "bar" else "hour" * all(len(name) == 2 for name in names)
    axes.set(xlabel=unit, ylabel=label, xlim=(-0.5, len(names) - 0.5))
    axes.axhline(0, color="0.4", linewidth=0.7)

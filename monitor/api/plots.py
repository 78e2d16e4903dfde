"""The figures of `Scan.plot`. Time runs in step with the returns, so that nights and weekends take no room."""

from collections.abc import Sequence
from importlib import import_module
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from monitor.api.courses import SymbolCourse
from monitor.core.arrays import Floats, Ints
from monitor.core.errors import ConfigError
from monitor.core.families import FAMILIES
from monitor.core.terminal import printable
from monitor.stats.base import SHORTEST
from monitor.stats.effects import EFFECT_FIELDS, Effects, autocorrelations
from monitor.stats.samples import Centred, centre
from monitor.stats.spec import parse_spec
from monitor.ticks.zones import time_zone

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH = 9  # inches
_COLUMNS = 300
_MOST_NAMES = 60
_MOST_BANDS = 3
_MOST_CELLS = 4_000_000
# Noise has autocorrelations of up to about this many times 1 / √window, which should stay pale.
_PALE = 6
# Okabe and Ito's, which the colour-blind can tell apart.
_COLOURS = dict(zip(FAMILIES, cycle(("#0072B2", "#999999", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"))))


def pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ConfigError("plots need matplotlib: run pip install matplotlib") from None
    return pyplot


def heat_map(courses: dict[str, SymbolCourse]) -> "Figure":
    """Draw a row for each symbol, coloured by the autocorrelation of its latest returns."""
    timed = all(course.times is not None for course in courses.values() if len(course.values))
    clocks = [_clock(course, timed) for course in courses.values()]
    if timed and any(map(len, clocks)):
        stride = max(sum(map(len, clocks)) // _MOST_CELLS, 1)
        pooled = np.sort(np.concatenate([clock[::-stride] for clock in clocks]))
        moments = np.unique(pooled[_spread(len(pooled), _COLUMNS) - 1])
    else:
        timed, moments = False, _spread(max(map(len, clocks)), _COLUMNS)
    cells = np.array([_row(course, clock, moments) for course, clock in zip(courses.values(), clocks, strict=True)])

    height = 1.8 + 0.2 * min(max(len(courses), 4), _MOST_NAMES)
    figure, axes = pyplot().subplots(figsize=(WIDTH, height), layout="constrained")
    windows = sorted({_window(course) for course in courses.values()})
    limit = max(_PALE / windows[-1] ** 0.5, np.quantile(np.abs(np.nan_to_num(cells)), 0.99))
    colours = pyplot().get_cmap("RdBu_r").with_extremes(bad="0.85")
    image = axes.imshow(cells, colours, vmin=-limit, vmax=limit, aspect="auto", interpolation="nearest")
    figure.colorbar(image, label="reversal  ←  →  momentum", aspect=8 * height, pad=0.015)
    named = range(0, len(courses), -(-len(courses) // _MOST_NAMES))
    axes.set_yticks(named, [short_name(name) for name in list(courses)[:: named.step]], parse_math=False, fontsize=9)
    length = f"{windows[0]:,}" + f" to {windows[-1]:,}" * (len(windows) > 1)
    axes.set_title(f"Autocorrelation of the last {length} returns, least efficient first", loc="left")
    figure.supxlabel("Grey: too few returns, no movement, or no ticks", x=0.01, ha="left", fontsize=8, color="0.4")
    _label_time(axes, moments if timed else None, _common_zone(list(courses.values())), moments)
    return finish(figure)


def _row(course: SymbolCourse, clock: Ints, moments: Ints) -> Floats:
    """Give a symbol's cells: NaN until its window is full, and where it is silent for a twentieth of the whole."""
    ends = np.searchsorted(clock, moments, "right")
    earlier = ends[np.maximum(np.arange(len(ends)) - max(len(ends) // 20, 1), 0)]
    is_live = (ends > earlier) & (np.r_[0, ends[:-1]] < len(clock))
    return np.where(is_live, _rolling(course, ends).estimates, np.nan)


def one_symbol(name: str, course: SymbolCourse) -> "Figure":
    families = [family for family in FAMILIES if any(span.family == family for span in course.spans)]
    bands, trace = _bands(course), next(course.traces("inefficiency"), None)
    heights = [3, 0.3 * max(len(families), 1)] + [2] * len(bands) + [1.5] * bool(trace)
    size = WIDTH, 0.85 * sum(heights) + 1
    figure, panels = pyplot().subplots(
        len(heights), sharex=True, figsize=size, height_ratios=heights, layout="constrained"
    )
    price, strips, *rest = panels
    price.plot(course.prices, color="0.15", linewidth=0.7)
    price.set_title(short_name(name), loc="left", parse_math=False, fontweight="bold")
    price.set(ylabel="price", xlim=(0, max(len(course.prices) - 1, 1)))
    if len(course.prices) and 0 < 20 * course.prices.min() < course.prices.max():
        price.set_yscale("log")

    for span in course.spans:
        colour = _COLOURS[span.family]
        strip, outline = families.index(span.family), "black" if span.confirmed else colour
        strips.barh(strip, span.last - span.first, 0.7, span.first, color=colour, edgecolor=outline)
    strips.set_yticks(range(len(families)), families)
    strips.set_ylim(max(len(families), 1) - 0.4, -0.6)
    outlined = ", outlined if confirmed" * any(span.confirmed for span in course.spans)
    strips.set_title(f"Episodes{outlined}" if families else "No episodes", loc="left", fontsize=10)

    for axes, (title, places, (estimates, lows, highs)) in zip(rest, bands, strict=False):
        axes.fill_between(places, lows, highs, color="#0072B2", alpha=0.2, linewidth=0)
        axes.plot(places, estimates, color="#0072B2", linewidth=1)
        axes.axhline(0, color="0.4", linewidth=0.7)
        axes.set_title(f"{title[0].upper()}{title[1:]}, with its 95% interval", loc="left", fontsize=10)

    if trace:
        rest[-1].plot(trace[0], trace[1]["inefficiency"], color="0.15", linewidth=0.8)
        rest[-1].axhline(course.inefficiency[1], color="#D55E00", linewidth=1, linestyle="--")
        rest[-1].set_title("Inefficiency index; the dashes are its mean on pure noise", loc="left", fontsize=10)
        rest[-1].set_ylim(bottom=0)
    _label_time(panels[-1], course.times, course.zone, np.arange(1, len(course.values) + 1))
    return finish(figure)


def _bands(course: SymbolCourse) -> list[tuple[str, Ints, Effects]]:
    """Give the title, places and effects of the first few tests that have one, and in any case the autocorrelation."""
    bands = []
    for places, own in islice(course.traces("effect"), _MOST_BANDS):
        title = f"{parse_spec(label := own['test'][0]).test.effect_name} of the last {own['window'][0]:,} returns"
        effects = Effects(*(own[name].to_numpy() for name in EFFECT_FIELDS))
        bands.append((title + " as normal scores" * ('"normal"' in label), places, effects))
    if any(title.startswith("autocorrelation") for title, _, _ in bands):
        return bands
    ends = _spread(len(course.values), 2 * _COLUMNS)
    return [(f"autocorrelation of the last {_window(course):,} returns", ends - 1, _rolling(course, ends)), *bands]


def finish(figure: Any) -> "Figure":
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    return figure  # type: ignore[no-any-return]


def _spread(count: int, most: int) -> Ints:
    """Pick whole numbers evenly from 1 to `count`."""
    return np.unique(np.linspace(1, max(count, 1), most).astype(int))


def short_name(symbol: str) -> str:
    return text if len(text := printable(symbol)) <= 30 else f"{text[:29]}…"


def _clock(course: SymbolCourse, timed: bool) -> Ints:
    return course.times if timed and course.times is not None else np.arange(1, len(course.values) + 1)


def _common_zone(courses: Sequence[SymbolCourse]) -> str:
    return courses[0].zone if all(course.zone == courses[0].zone for course in courses) else "UTC"


def _window(course: SymbolCourse) -> int:
    """Choose a window: the scan's, but shorter if little would be drawn, and longer if returns would be skipped."""
    if (n := len(course.values)) < 3 * course.window:
        return max(n // 30 * 10, SHORTEST)
    return course.window * -(-n // (_COLUMNS * course.window))


def _rolling(course: SymbolCourse, ends: Ints) -> Effects:
    """Estimate the autocorrelation of the window before each of `ends`: NaN if it is not yet full, or constant."""
    window, found = _window(course), np.full((3, len(ends)), np.nan)
    full, at_once = np.flatnonzero(ends >= window), max(_MOST_CELLS // window, 1)
    for first in range(0, len(full), at_once):
        places = full[first : first + at_once]
        windows = np.lib.stride_tricks.sliding_window_view(course.values, window)[ends[places] - window]
        found[:, places] = autocorrelations(Centred(centre(windows)))
    return Effects(*np.where(np.isnan(found[0]), np.nan, found))


def _label_time(axes: Any, times: Ints | None, zone: str, counts: Ints) -> None:
    """Label an axis that counts places in `times`; or if there are none, in `counts`, which number returns."""
    dates, ticker = import_module("matplotlib.dates"), import_module("matplotlib.ticker")
    if not len(counts):
        return
    if times is None:
        marks = ticker.MaxNLocator(8, integer=True).tick_values(counts[0], counts[-1])
        marks = marks[(counts[0] <= marks) & (marks <= counts[-1])]
        axes.set_xticks(np.interp(marks, counts, np.arange(len(counts))), [f"{mark:,.0f}" for mark in marks])
        axes.set_xlabel("returns")
        return
    days, clocks = dates.date2num(times.astype("M8[ns]")), time_zone(zone)
    locator = dates.AutoDateLocator(clocks, minticks=4, maxticks=12)
    marks = np.asarray(locator.tick_values(*dates.num2date([days[0], max(days[-1], days[0] + 1e-4)], clocks)))
    marks = marks[(days[0] <= marks) & (marks <= days[-1])]
    places = np.interp(marks, days, np.arange(len(days)))
    # Of the marks that fall in one night or weekend, only the last says what comes next.
    has_room = np.diff(places, append=np.inf) > len(days) / 25
    formatter = dates.ConciseDateFormatter(locator, clocks)
    axes.set_xticks(places[has_room], formatter.format_ticks(marks[has_room]) if len(marks) else [])
    axes.set_xlabel(" ".join(filter(None, [formatter.get_offset(), zone and f"({zone})"])), loc="right")

"""Describes what one symbol's windows found, in the same words for the terminal and the page."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from monitor.core.terminal import format_pvalue
from monitor.engine.charts import Trace
from monitor.engine.view import SymbolSeries
from monitor.report.status import Shown
from monitor.report.views import has_never_moved
from monitor.report.wording import STATES, counted, too_short, zone_of
from monitor.ticks.times import brief_time, format_time
from monitor.windows.plan import WindowPlan


class ResultRow(NamedTuple):
    label: str
    looks_for: str
    statistic: str
    pvalue: str  # or why there is none
    rejected: str  # the share of all windows, at 5%


class LeastEfficient(NamedTuple):
    last: int  # the index of its last return
    sentence: str


class WindowView(NamedTuple):
    plan: WindowPlan
    sentence: str
    tests: list[ResultRow]  # none until the window has filled
    least: LeastEfficient | None


def window_views(shown: Shown, series: SymbolSeries, *, ended: bool) -> Iterator[WindowView]:
    """Describes each window of the one symbol that is `shown`."""
    symbols, zone = shown.symbols, zone_of(shown.symbols.plan)
    for plan, (latest,), statuses in zip(symbols.plan.windows, symbols.latest, symbols.statuses, strict=True):
        if ended and has_never_moved(shown)[0]:
            yield WindowView(plan, STATES["unmoved"].note, [], None)
            continue
        if not (looks := int(latest["evaluations"])):
            waiting = f"Its window of {plan.size:,} returns has not filled yet."
            yield WindowView(plan, too_short(plan.size) if ended else waiting, [], None)
            continue
        refused = statuses.get(0, {})
        tests = [
            ResultRow(
                label,
                judge.test.looks_for,
                "-" if column in refused else f"{latest['statistics'][column]:.4g}",
                refused.get(column) or format_pvalue(latest["pvalues"][column]),
                f"{latest['rejections'][column] / looks:.0%}",
            )
            for column, (label, judge) in enumerate(plan.tests.items())
        ]
        last = f", the last at {brief_time(time, zone)}" if (time := format_time(int(latest["time"]))) else ""
        least = _least_efficient(plan, series.windows[plan.size], zone) if ended and looks > 1 else None
        yield WindowView(plan, f"{counted(looks, 'window')} of {plan.size:,} returns{last}.", tests, least)


def _least_efficient(plan: WindowPlan, trace: Trace, zone: str) -> LeastEfficient | None:
    """Finds the window with the highest inefficiency index, or else the smallest p-value."""
    index, pvalues = trace.readings[:, 0], np.fmin.reduce(trace.readings[:, 1:], axis=1)
    if not np.isnan(index).all():
        figure = f"an inefficiency index of {index[worst := np.nanargmax(index)]:.4f}"
    elif not np.isnan(pvalues).all():
        figure = f"a p-value of {format_pvalue(pvalues[worst := np.nanargmin(pvalues)])}"
    else:
        return None
    last, time = int(trace.indexes[worst]), format_time(int(trace.times[worst]))
    end = brief_time(time, zone) if time else f"return {last:,}"
    return LeastEfficient(last, f"The least efficient period is the {plan.size:,} returns up to {end}, with {figure}.")

"""Builds what the page's script draws: the table of symbols, and one symbol in detail."""

from collections.abc import Iterator
from typing import Any

import msgspec
import numpy as np

from monitor import __version__
from monitor.config.series import Series
from monitor.core.arrays import Ints
from monitor.core.terminal import format_pvalue
from monitor.engine.charts import Trace, index_test, odd_words
from monitor.engine.plan import GroupPlan
from monitor.engine.view import DetectorChart, SymbolSeries
from monitor.report.health import Health
from monitor.report.page.history import episode_fields, incident_fields
from monitor.report.status import Shown, Status
from monitor.report.views import Overview, Row, condition_of, rounded, symbol_episodes
from monitor.report.window_views import WindowView, window_views
from monitor.report.wording import STATES, listed, no_tick_since, outage, zone_of
from monitor.stats.qs import QuantileSymbols
from monitor.ticks.times import NO_TIME, SECOND
from monitor.windows.plan import WindowPlan

_MOST_INCIDENTS = 50
_MOST_EPISODES, _MOST_IN_A_REPORT = 50, 200  # of each family, for one symbol


def _warning(health: Health, overview: Overview) -> str:
    """Says why the page cannot be relied on, if so. It starts with the words that a tab has room for."""
    if health.storage_failing:
        return "Cannot save: the disk is full or failing, and ticks may be waiting"
    if health.stuck:
        return "Stuck: ticks are waiting, and none is being processed"
    if health.recovering or not health.calibrated:
        return "Starting: effmon is restoring its symbols and getting ready"
    if not health.connected:
        cause = f" ({health.source_trouble})" if health.source_trouble else ""
        return f"{no_tick_since(overview.groups)}: effmon is not connected to its source{cause}"
    if down := [name for name, source in health.sources.items() if name and not source.connected]:
        return f"Not connected to {listed(down)}: its symbols are not being watched"
    if health.behind:
        return "Catching up: effmon is behind its feed, so what is shown is old"
    if health.restoring:
        return "Starting on more symbols, which are missing here until they are restored"
    return outage(overview.headcount.states, overview.groups) or (health.not_ready or "").capitalize()


def table(status: Status, overview: Overview, positions: Ints, limit: int) -> dict[str, Any]:
    return {
        "version": __version__,
        "warning": _warning(status.health, overview),
        "ticks": status.ticks,
        "dropped": dict(status.losses.dropped),
        "headline": overview.headline._asdict(),
        "troubled": overview.troubled,
        "zone": overview.zone,
        "states": {name: words._asdict() for name, words in STATES.items()},
        "families": [each._asdict() | {"notifies": each.notifies} for each in overview.families],
        "incidents": [incident_fields(each, overview.zone) for each in overview.incidents[:_MOST_INCIDENTS]],
        "leading": len(overview.leading_incidents),
        "total": len(overview.names),
        "matching": len(positions),
        "symbols": [overview.row(position) for position in positions[:limit].tolist()],
    }


def detail(status: Status, shown: Shown, series: SymbolSeries, final: Row | None = None) -> dict[str, Any]:
    """Gives the charts, tests and episodes of the one symbol that is `shown`. A report has its `final` row."""
    row = final or Overview([shown], status.trust(shown.symbols.names[0])).row(0)
    episodes = symbol_episodes(status.episodes, row, _MOST_IN_A_REPORT if final else _MOST_EPISODES)
    moments, prices = series.prices.readings.T.tolist()
    return {
        "row": row,
        "level": "Sum of returns" if series.are_sums else "Price",
        "index": series.prices.indexes.tolist(),
        "seconds": rounded(np.floor(np.array(moments) * 1000) / 1000, 13),
        "prices": rounded(prices, 10),
        "detectors": [_detector_chart(each) for each in series.detectors],
        "windows": [_window(each, series) for each in window_views(shown, series, ended=bool(final))],
        "episodes": [episode_fields(each) | {"condition": condition_of(each, row)} for each in episodes],
        "settings": list(_settings(shown.symbols.plan)),
    }


def seconds(times: Ints) -> list[float | None]:
    """Gives times in seconds, cut to milliseconds and not rounded, so that each reads as it does in the terminal."""
    return [
        None if time == NO_TIME else time // 10**6 / 1000 if time % SECOND else time // SECOND
        for time in times.tolist()
    ]


def _points(trace: Trace) -> dict[str, Any]:
    return {"index": trace.indexes.tolist(), "seconds": seconds(trace.times)}


def _detector_chart(drawn: DetectorChart) -> dict[str, Any]:
    columns = drawn.series.readings.T.tolist()
    lines = {name: rounded(column, 4) for name, column in zip(drawn.chart.lines, columns, strict=True)}
    words = {"family": drawn.family, "title": drawn.chart.title, "note": drawn.chart.note}
    return words | _points(drawn.series) | {"lines": lines}


def _window(window: WindowView, series: SymbolSeries) -> dict[str, Any]:
    plan, trace = window.plan, series.windows[window.plan.size]
    inefficiency, *columns = trace.readings.T.tolist()
    # Rounded once, and as the terminal does, since rounding twice can give another last digit.
    pvalues = [[None if np.isnan(p) else float(format_pvalue(p)) for p in column] for column in columns]
    qs = None
    if found := index_test(plan):
        judge, test = plan.tests[found[0]], found[1]
        levels = (0.975, 0.025) if judge.null == "exact" else ()
        qs = {
            "values": [None if np.isnan(each) else round(each, 4) for each in inefficiency],
            "band": [test.inefficiency(judge.table().critical_value(level), plan.size) for level in levels],
            "patterns": _patterns(test, plan, series),
        }
    return _points(trace) | {
        "size": plan.size,
        "sentence": window.sentence,
        "least": window.least and window.least._asdict(),
        "tests": [test._asdict() | {"pvalues": own} for test, own in zip(window.tests, pvalues, strict=False)],
        "qs": qs,
    }


def _patterns(test: QuantileSymbols, plan: WindowPlan, series: SymbolSeries) -> dict[str, Any]:
    """Gives the `odd_words` of the latest window and of those that are kept. A constant one has none."""
    kept, past, windows = series.patterns.get(plan.size), series.past, []
    if kept:
        for index, time, (figure, *words) in zip(*_points(kept).values(), kept.readings.tolist(), strict=True):
            words = [] if np.isnan(figure) else list(map(int, words))
            windows.append({"index": index, "seconds": time, "inefficiency": rounded([figure], 3)[0], "words": words})
    latest = None
    if past and len(past.values) >= plan.size:
        sample = past.sample(plan.size)
        latest = {"index": past.end, "words": odd_words(test, sample)[0].tolist() if sample.vary[0] else []}
    used = {word for each in (*windows, latest) if each for word in each["words"][: len(each["words"]) // 2]}
    possible, counted = test.d**test.m, plan.size - test.m + 1 if test.overlap else plan.size // test.m
    return {
        "letters": test.d,
        "possible": possible,
        "expected": counted / possible,
        "spellings": {word: test.spell(word) for word in sorted(used)},
        "windows": windows,
        "latest": latest,
    }


def _settings(plan: GroupPlan) -> Iterator[tuple[str, str]]:
    """Lists the settings that decide a symbol's results, and the rarer ones only if they are set."""
    series, alerts, usual = plan.settings.series, plan.settings.alerts, Series()
    yield "Returns", "as given" if series.input == "returns" else f"{series.transform} changes of the price"
    yield (
        "Bars",
        f"{series.bar}{'' if isinstance(series.bar, str) else 's'}" if series.bar else "none: every tick counts",
    )
    yield "Hours", ", ".join(filter(None, (series.hours, series.calendar))) or "always open"
    yield "Time zone", zone_of(plan)
    yield "Filter", series.filter
    named = ("input", "transform", "bar", "hours", "calendar", "timezone", "filter", "max_symbols")
    for key, value in msgspec.structs.asdict(series).items():
        if key not in named and value != getattr(usual, key):
            yield key.replace("_", " ").capitalize(), "yes" if value is True else str(value)
    yield "Windows", "; ".join(f"{each.size:,} returns, judged every {each.hop:,}" for each in plan.windows)
    yield "Fee", f"{1e4 * alerts.fee_fraction:g} bp each way"
    budgets = (f"{family} {alerts.budget(family):,.0f}" for family in alerts.watched)
    yield "Returns between false alerts", ", ".join(budgets) or "alerts are off"

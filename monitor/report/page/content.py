"""What the page's script is given to draw: the table of symbols, and one symbol in detail."""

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
from monitor.report.incidents import Incident
from monitor.report.status import Shown, Status
from monitor.report.views import EpisodeView, Overview, can_be_confirmed, episodes, is_confirmed, rounded
from monitor.report.window_views import WindowView, window_views
from monitor.report.wording import STATES, describe_incident, no_tick_since, outage, zone_of
from monitor.stats.qs import QuantileSymbols
from monitor.ticks.times import NO_TIME, SECOND
from monitor.windows.plan import WindowPlan

_MOST_INCIDENTS = 50
_MOST_NAMED = 500  # symbols of an incident


def _warning(health: Health, overview: Overview) -> str:
    """Why what is shown cannot be relied on, if it cannot. It starts with the words that a tab has room for."""
    if health.storage_failing:
        return "Cannot save: the disk is full or failing, and ticks may be waiting"
    if health.stuck:
        return "Stuck: ticks are waiting, and none is being processed"
    if health.recovering or not health.calibrated:
        return "Starting: effmon is restoring its symbols and getting ready"
    if not health.connected:
        cause = f" ({health.source_trouble})" if health.source_trouble else ""
        return f"{no_tick_since(overview.groups)}: effmon is not connected to its source{cause}"
    if health.restoring:
        return "Starting on more symbols, which are missing here until they are restored"
    return outage(overview.tally.states, overview.groups) or (health.not_ready or "").capitalize()


def table(status: Status, overview: Overview, positions: Ints, limit: int) -> dict[str, Any]:
    headline, zones = overview.headline, [zone_of(shown.symbols.plan) for shown in overview.groups]
    return {
        "version": __version__,
        "warning": _warning(status.health, overview),
        "ticks": status.ticks,
        "dropped": dict(status.losses.dropped),
        "headline": headline._asdict(),
        "troubled": overview.troubled,
        "zone": zones[-1] if zones else "UTC",  # the default group's
        "states": {name: words._asdict() for name, words in STATES.items()},
        "families": [
            {
                "name": each.name,
                "title": each.title,
                "alerts": each.name in overview.alerting,
                "confirms": can_be_confirmed(each),
            }
            for each in overview.families
        ],
        "incidents": [_incident(each, overview) for each in overview.incidents[:_MOST_INCIDENTS]],
        "leading": len(overview.leading_incidents),
        "total": len(overview.names),
        "matching": len(positions),
        "symbols": [overview.row(position) for position in positions[:limit].tolist()],
    }


def _incident(incident: Incident, overview: Overview) -> dict[str, Any]:
    first = incident.alerts[0]
    return {
        "id": first.episode,
        "family": first.family,
        "confirmed": incident.confirmed,
        "text": describe_incident(incident, overview.zone(first.symbol)),
        "example": f"On {first.symbol}: {first.message}",
        "count": len(incident.alerts),
        "episodes": [(alert.symbol, alert.episode) for alert in incident.alerts[:_MOST_NAMED]],
    }


def detail(shown: Shown, course: SymbolSeries, *, ended: bool) -> dict[str, Any]:
    """Of the one symbol that is `shown`."""
    moments, prices = course.prices.readings.T.tolist()
    return {
        "row": Overview([shown], ended=ended).row(0),
        "level": "Sum of returns" if course.are_sums else "Price",
        "index": course.prices.indexes.tolist(),
        "seconds": rounded(np.floor(np.array(moments) * 1000) / 1000, 13),
        "prices": rounded(prices, 10),
        "detectors": [_detector_chart(each) for each in course.detectors],
        "windows": [_window(each, course) for each in window_views(shown, course, ended=ended)],
        "episodes": [_episode(each) for each in episodes(shown)],
        "settings": list(_settings(shown.symbols.plan)),
    }


def seconds(times: Ints) -> list[float | None]:
    """Cut to whole milliseconds, and not rounded, so that a time reads as it does in the terminal."""
    return [
        None if time == NO_TIME else time // 10**6 / 1000 if time % SECOND else time // SECOND
        for time in times.tolist()
    ]


def _points(trace: Trace) -> dict[str, Any]:
    return {"index": trace.indexes.tolist(), "seconds": seconds(trace.times)}


def _episode(episode: EpisodeView) -> dict[str, Any]:
    start, end = episode.start, episode.end
    return {
        "id": start.episode,
        "family": start.family,
        "condition": episode.condition,
        "began": {"index": start.began_index, "time": start.began_time},
        "start": {"index": start.index, "time": start.time, "message": start.message},
        "confirmed": {"index": start.confirmed_index, "time": start.confirmed_time} if is_confirmed(start) else None,
        "end": end and {"index": end.index, "time": end.time, "message": end.message, "reason": end.reason},
    }


def _detector_chart(drawn: DetectorChart) -> dict[str, Any]:
    columns = drawn.series.readings.T.tolist()
    lines = {name: rounded(column, 4) for name, column in zip(drawn.chart.lines, columns, strict=True)}
    words = {"family": drawn.family, "title": drawn.chart.title, "note": drawn.chart.note}
    return words | _points(drawn.series) | {"lines": lines}


def _window(window: WindowView, course: SymbolSeries) -> dict[str, Any]:
    plan, trace = window.plan, course.windows[window.plan.size]
    inefficiency, *columns = trace.readings.T.tolist()
    # Rounded once, and as the terminal does, since rounding twice can give another last digit.
    pvalues = [[None if np.isnan(p) else float(format_pvalue(p)) for p in column] for column in columns]
    qs = None
    if found := index_test(plan):
        judge, test = plan.judges[found[0]], found[1]
        levels = (0.975, 0.025) if judge.null == "exact" else ()
        qs = {
            "values": [None if np.isnan(each) else round(each, 4) for each in inefficiency],
            "band": [test.inefficiency(judge.table().critical_value(level), plan.size) for level in levels],
            "patterns": _patterns(test, plan, course),
        }
    return _points(trace) | {
        "size": plan.size,
        "sentence": window.sentence,
        "least": window.least and window.least._asdict(),
        "tests": [test._asdict() | {"pvalues": own} for test, own in zip(window.tests, pvalues, strict=False)],
        "qs": qs,
    }


def _patterns(test: QuantileSymbols, plan: WindowPlan, course: SymbolSeries) -> dict[str, Any]:
    """Of the windows that are kept, and of the latest. Each has its `odd_words`, or none if it is constant."""
    kept, past, windows = course.patterns.get(plan.size), course.past, []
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
    """All that decides a symbol's results. Settings that are seldom used are named only when they are."""
    series, alerts, usual = plan.settings.series, plan.settings.alerts, Series()

    def duration(value: str | float) -> str:
        return value if isinstance(value, str) else f"{value:g}s"

    yield "Returns", "as given" if series.input == "returns" else f"{series.transform} changes of the price"
    yield "Bars", duration(series.bar) if series.bar else "none: every tick counts"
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

"""Copies of an engine's state, for other threads to read at leisure. Hold the engine's lock to make one."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.events import Alert
from monitor.detectors.detector import Chart, Gauge
from monitor.engine.charts import Trace
from monitor.engine.group import SymbolGroup
from monitor.engine.plan import GroupPlan
from monitor.ticks.returns import CONSTANT, JUDGED
from monitor.windows.history import Past
from monitor.windows.results import FAILED

_STATES = {0: "warming_up", JUDGED: "ok", CONSTANT: "constant"}


class Reading(NamedTuple):
    family: str
    gauge: Gauge
    values: Floats


class Symbols(NamedTuple):
    """A group's symbols, by column."""

    plan: GroupPlan
    names: list[str]
    states: list[str]  # ok, warming_up, constant, or failing when a test has raised
    returns: Ints
    newest: Ints  # the time that the newest tick carried
    received: Floats  # when any tick last arrived, in seconds
    last_usable: Ints  # and a usable one, in nanoseconds
    latest: list[Records]  # for each window, as `latest_type` has it. `index` is 0 where there are no results yet
    statuses: list[dict[int, dict[int, str]]]  # for each window, by position and test, where they are not "ok"
    episodes: dict[str, Ints]  # how many have begun, by family
    confirmed: dict[str, Ints]  # and how many of those have been confirmed
    open: list[dict[str, Alert]]  # by family
    readings: list[Reading]
    moved: NDArray[np.bool_]  # whether the price has changed in this run


def view_symbols(group: SymbolGroup, slots: Ints | None = None) -> Symbols:
    slots = group.slots if slots is None else slots
    positions = {slot: position for position, slot in enumerate(slots.tolist())}
    statuses = [
        {positions[slot]: own for slot, own in window.statuses.by_slot.items() if slot in positions}
        for window in group.windows
    ]
    states = [_STATES[state] for state in group.states.rows[slots].tolist()]
    for position, own in (item for window in statuses for item in window.items()):
        if states[position] == "ok" and any(status.startswith(FAILED) for status in own.values()):
            states[position] = "failing"
    open_episodes = (group.episodes.open.get(slot, {}).items() for slot in positions)
    return Symbols(
        group.plan,
        [group.names[slot] for slot in positions],
        states,
        group.series.counts(slots),
        group.series.gate.newest(slots),
        group.received.rows[slots],
        group.series.gate.last_usable(slots),
        [window.latest.rows.take(slots) for window in group.windows],
        statuses,
        {watch.family.name: watch.totals.rows[slots] for watch in group.episodes.watches},
        {watch.family.name: watch.confirmed.rows[slots] for watch in group.episodes.watches},
        [{family: episode.alert for family, episode in own if not episode.ending} for own in open_episodes],
        [
            Reading(watch.family.name, gauge, values)
            for watch in group.episodes.watches
            for detector in watch.detectors
            for gauge, values in zip(detector.gauges, detector.read_gauges(slots), strict=True)
        ],
        group.charts.moved.rows[slots] if group.charts else np.ones(len(slots), bool),
    )


class DetectorChart(NamedTuple):
    family: str
    chart: Chart
    series: Trace  # a column for each of the chart's lines


class SymbolSeries(NamedTuple):
    """One symbol over time."""

    prices: Trace  # the time in seconds or NaN, and the price
    are_sums: bool  # of returns, since no price is known
    windows: dict[int, Trace]  # by size: the inefficiency index, then each test's p-value
    patterns: dict[int, Trace]  # by size, as a `PatternTrack` has them
    detectors: list[DetectorChart]
    past: Past | None  # its latest returns


def view_course(group: SymbolGroup, slot: int) -> SymbolSeries:
    charts = group.charts
    assert charts
    detectors = []
    for watch in group.episodes.watches:
        for detector in watch.detectors:
            first = 0
            for chart in detector.charts:
                trace = charts.detectors[detector].read(slot)
                own = trace._replace(readings=trace.readings[:, first : (first := first + len(chart.lines))])
                detectors.append(DetectorChart(watch.family.name, chart, own))
    batch = group.at_rest(np.array([slot]))
    return SymbolSeries(
        charts.prices.read(slot),
        bool(charts.are_sums.rows[slot]),
        {size: track.read(slot) for size, track in charts.windows.items()},
        {size: track.read(slot) for size, track in charts.patterns.items()},
        detectors,
        batch.past(0) if batch.returns["index"][0] else None,
    )

"""Copies of an engine's state, for other threads to read at leisure. Hold the engine's lock to make one."""

from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.detectors.detector import Chart, Gauge
from monitor.engine.charts import Trace
from monitor.engine.group import SymbolGroup
from monitor.ticks.returns import CONSTANT, JUDGED
from monitor.windows.results import FAILED

_STATES = {0: "warming_up", JUDGED: "ok", CONSTANT: "constant"}


class Reading(NamedTuple):
    family: str
    gauge: Gauge
    values: Floats


class Symbols:
    """Copies the state of a group's symbols, by column: of those in `slots`, or else of all."""

    def __init__(self, group: SymbolGroup, slots: Ints | None = None) -> None:
        slots, watches = group.slots if slots is None else slots, group.episodes.watches
        places = {slot: place for place, slot in enumerate(slots.tolist())}
        self.plan, self.names = group.plan, [group.names[slot] for slot in places]
        self.returns = group.series.counts(slots)
        self.newest = group.series.gate.newest(slots)  # the time that the newest tick carried
        self.received: Floats = group.received.rows[slots]  # when any tick last arrived, in seconds
        self.last_usable = group.series.gate.last_usable(slots)  # and a usable one, in nanoseconds
        self.moved = group.charts.moved.rows[slots] if group.charts else np.ones(len(slots), bool)  # in this run
        # For each window: its latest results, whose `index` is 0 if there are none; and any status but "ok", by test.
        self.latest: list[Records] = [window.latest.rows.take(slots) for window in group.windows]
        self.statuses = [
            {places[slot]: own for slot, own in window.statuses.by_slot.items() if slot in places}
            for window in group.windows
        ]
        self.states = [_STATES[state] for state in group.states.rows[slots].tolist()]
        for place, own in (item for window in self.statuses for item in window.items()):
            if self.states[place] == "ok" and any(status.startswith(FAILED) for status in own.values()):
                self.states[place] = "failing"
        # By family: how many episodes have begun, how many of those were confirmed, and each symbol's open alert.
        self.episodes: dict[str, Ints] = {watch.family.name: watch.totals.rows[slots] for watch in watches}
        self.confirmed: dict[str, Ints] = {watch.family.name: watch.confirmed.rows[slots] for watch in watches}
        episodes = (group.episodes.open.get(slot, {}).items() for slot in places)
        self.open = [{family: episode.alert for family, episode in own if not episode.ending} for own in episodes]
        self.readings = [
            Reading(watch.family.name, gauge, values)
            for watch in watches
            for detector in watch.detectors
            for gauge, values in zip(detector.gauges, detector.read_gauges(slots), strict=True)
        ]


class DetectorChart(NamedTuple):
    family: str
    chart: Chart
    series: Trace  # a column for each of the chart's lines


class SymbolSeries:
    """Copies one symbol's charts, and its latest returns."""

    def __init__(self, group: SymbolGroup, slot: int) -> None:
        charts, batch = group.charts, group.at_rest(np.array([slot]))
        assert charts
        self.past = batch.past(0) if batch.returns["index"][0] else None
        self.prices = charts.prices.read(slot)  # the time in seconds or NaN, and the price
        self.are_sums = bool(charts.are_sums.rows[slot])  # of returns, since no price is known
        # By size of window: the inefficiency index and then each test's p-value; and what a `PatternTrack` has.
        self.windows = {size: track.read(slot) for size, track in charts.windows.items()}
        self.patterns = {size: track.read(slot) for size, track in charts.patterns.items()}
        self.detectors = list[DetectorChart]()
        for family, detector in ((each.family.name, own) for each in group.episodes.watches for own in each.detectors):
            first = 0
            for chart in detector.charts:
                trace = charts.detectors[detector].read(slot)
                own = trace._replace(readings=trace.readings[:, first : (first := first + len(chart.lines))])
                self.detectors.append(DetectorChart(family, chart, own))

"""Keeps each symbol's readings in a bounded number of points, for the page, and saves them with the state."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.events import Alert
from monitor.detectors.detector import Detector, DetectorOutput
from monitor.jit.compiled import kernel, step
from monitor.jit.tables import Objects, Stores, Table
from monitor.stats.qs import QuantileSymbols
from monitor.stats.samples import Samples
from monitor.ticks import IS_RETURN
from monitor.ticks.times import NO_TIME, SECOND
from monitor.windows.history import Batch
from monitor.windows.plan import WindowPlan
from monitor.windows.results import Results, latest_name

_MOST_WORDS = 30
_POINTS_FOR_A_PATTERN = 16  # a window's patterns take about as much room as this many points of a chart
_NO_TIMES = np.zeros(0, np.int64)


class ChartSettings(NamedTuple):
    """Sizes the charts, which cover the last `points` evaluations unless they are for the `whole_run`."""

    points: int = 100
    whole_run: bool = False


class Trace(NamedTuple):
    indexes: Ints
    readings: Floats  # a row for each index
    times: Ints = _NO_TIMES  # NO_TIME where it is not known


class Extreme(NamedTuple):
    """Names the highest (a `sign` of 1) or the lowest (-1) reading in a column."""

    column: int
    sign: int


def _both_extremes(*columns: int) -> list[Extreme]:
    return [Extreme(column, sign) for column in columns for sign in (1, -1)]


class _Fields(NamedTuple):
    """Holds a table of tracks as plain arrays, by slot, so that one kernel serves every size of track."""

    stored: Ints  # how many places have been filled, counting those that were overwritten
    halvings: Ints
    until_next: Ints  # readings before the next stretch begins
    indexes: Ints  # these three by place
    times: Ints
    readings: Floats
    newest_index: Ints
    newest_time: Ints
    newest: Floats


class _Thinning(NamedTuple):
    extremes: Ints  # a row for each `Extreme`
    points: int
    stride: int
    whole_run: bool


@step
def _put(tracks: _Fields, slot: int, place: int, index: int, time: int, readings: Floats, row: int) -> None:
    tracks.indexes[slot, place] = index
    tracks.times[slot, place] = time
    for column in range(readings.shape[1]):
        tracks.readings[slot, place, column] = readings[row, column]


@step
def _beats(reading: float, kept: float, sign: int) -> bool:
    return sign * reading > sign * kept or math.isnan(kept)


@step
def _halve(tracks: _Fields, slot: int, extremes: Ints) -> None:
    """Merges the stretches in pairs."""
    size, readings = len(extremes), tracks.readings[slot]
    for place in range(tracks.stored[slot] // 2):
        column, sign = extremes[place % size, 0], extremes[place % size, 1]
        best = 2 * place - place % size
        if _beats(readings[best + size, column], readings[best, column], sign):
            best += size
        _put(tracks, slot, place, tracks.indexes[slot, best], tracks.times[slot, best], readings, best)
    tracks.stored[slot] //= 2
    tracks.halvings[slot] += 1


@step
def _add(tracks: _Fields, returns: Records, rows: Ints, readings: Floats, thinning: _Thinning) -> None:
    extremes, points, size = thinning.extremes, thinning.points, len(thinning.extremes)
    for i in range(len(rows)):
        new = returns[rows[i]]
        slot, begins = new.symbol, tracks.until_next[new.symbol] == 0
        if begins:
            if thinning.whole_run and tracks.stored[slot] == 0:
                _put(tracks, slot, points, new.index, new.time, readings, i)
            if thinning.whole_run and tracks.stored[slot] == points:
                _halve(tracks, slot, extremes)
            tracks.stored[slot] += size
            tracks.until_next[slot] = thinning.stride << tracks.halvings[slot]
        tracks.until_next[slot] -= 1
        place = (tracks.stored[slot] - size) % points
        for k in range(size):
            column, sign = extremes[k, 0], extremes[k, 1]
            if begins or _beats(readings[i, column], tracks.readings[slot, place, column], sign):
                _put(tracks, slot, place, new.index, new.time, readings, i)
            place = place + 1 if place + 1 < points else 0
        if i + 1 == len(rows) or returns[rows[i + 1]].symbol != slot:
            tracks.newest_index[slot], tracks.newest_time[slot] = new.index, new.time
            for column in range(readings.shape[1]):
                tracks.newest[slot, column] = readings[i, column]


class Track:
    """Keeps the `extremes` of each stretch of `stride` readings, and the newest reading.

    So every point is a reading as it was made, and no peak is lost. When full, the track of a whole run merges its
    stretches in pairs, and keeps its first reading in a place beyond them. Any other overwrites the oldest.
    """

    def __init__(
        self,
        stores: Stores,
        name: str,
        settings: ChartSettings,
        width: int,
        extremes: Sequence[Extreme],
        kind: str = "f4",
        stride: int = 1,
    ) -> None:
        chosen = np.array(extremes if settings.whole_run or stride > 1 else extremes[:1], np.int64)
        points = max(settings.points // (2 * len(chosen)), 1) * 2 * len(chosen)
        self._thinning = _Thinning(chosen, points, stride, settings.whole_run)
        room, kind = (points + 1, "f8") if settings.whole_run else (points, kind)
        counters = [(field, "i8") for field in ("stored", "halvings", "until_next", "newest_index", "newest_time")]
        kept = [("indexes", "i8", (room,)), ("times", "i8", (room,)), ("readings", kind, (room, width))]
        dtype = np.dtype([*counters, *kept, ("newest", "f8", (width,))])
        self._tracks = stores.add(f"{room} by {width} points of {name}", Table(dtype, times=NO_TIME))

    def add(self, returns: Records, rows: Ints, readings: Floats) -> None:
        tracks, readings = self._tracks.rows, np.ascontiguousarray(readings)
        _add(_Fields(*(tracks[name] for name in _Fields._fields)), returns, rows, readings, self._thinning)

    def read(self, slot: int) -> Trace:
        track = self._tracks.rows[slot]
        indexes = np.append(track["indexes"], track["newest_index"])
        indexes[track["stored"] : self._thinning.points] = 0  # places that are not in use
        distinct, places = np.unique(indexes, return_index=True)
        places = places[distinct > 0]
        readings = np.vstack([track["readings"], track["newest"]])
        return Trace(indexes[places], readings[places], np.append(track["times"], track["newest_time"])[places])


def index_test(plan: WindowPlan) -> tuple[str, QuantileSymbols] | None:
    """Finds the test that gives a window its inefficiency index, with its label."""
    tests = ((label, judge.test) for label, judge in plan.tests.items())
    return next(((label, test) for label, test in tests if isinstance(test, QuantileSymbols) and not test.power), None)


def odd_words(test: QuantileSymbols, samples: Samples) -> Ints:
    """Gives each sample's words that are furthest from their count under IID returns, then those counts."""
    counts = test.word_counts(samples)
    words = np.argsort(-np.abs(counts - counts.mean(axis=1, keepdims=True)), kind="stable")[:, :_MOST_WORDS]
    return np.hstack([words, np.take_along_axis(counts, words, 1)])


@kernel
def _new_highs(slots: Ints, values: Floats, highest: Floats) -> NDArray[np.bool_]:
    found = np.zeros(len(slots), np.bool_)
    for i in range(len(slots)):
        if values[i] > highest[slots[i]]:
            found[i], highest[slots[i]] = True, values[i]
    return found


class PatternTrack(Track):
    """Keeps the inefficiency index and `odd_words` of some windows. A whole run's include the least efficient."""

    def __init__(
        self, stores: Stores, settings: ChartSettings, plan: WindowPlan, label: str, test: QuantileSymbols
    ) -> None:
        self._test = test
        self._every = plan.hop * max(plan.size // plan.hop // (2 if settings.whole_run else 1), 1)
        settings = settings._replace(points=settings.points // _POINTS_FOR_A_PATTERN)
        width = 1 + 2 * min(test.d**test.m, _MOST_WORDS)
        super().__init__(stores, f"words of {label} in {plan.size}", settings, width, [Extreme(0, 1)])
        self._highest = stores.add(None, Table(np.float64))  # each symbol's highest index so far

    def count(self, batch: Batch, results: Results) -> None:
        size, indexes = results.plan.size, batch.returns["index"][results.rows]
        inefficiency, is_due = results.plan.inefficiency(results.statistics), (indexes - size) % self._every == 0
        if self._thinning.whole_run:
            is_due |= _new_highs(batch.returns["symbol"][results.rows], inefficiency, self._highest.rows)
        if not len(due := np.flatnonzero(is_due)):
            return
        rows = results.rows[due]
        starts = indexes[due] - size + batch.block_offsets[batch.returns["symbol"][rows]]
        words = odd_words(self._test, Samples(*batch.stretches(rows, size), starts))
        self.add(batch.returns, rows, np.column_stack([inefficiency[due], words]))


class Charts:
    def __init__(
        self, stores: Stores, settings: ChartSettings, windows: Sequence[WindowPlan], detectors: Sequence[Detector]
    ) -> None:
        # Two points for every two evaluations. Each has the time in seconds, and the price.
        stride = 1 if settings.whole_run else 2 * max(window.hop for window in windows)
        self.prices = Track(stores, "prices", settings, 2, _both_extremes(1), "f8", stride)
        self.are_sums = stores.add("prices are sums", Table(np.bool_))
        self.moved = stores.add(None, Table(np.bool_))  # whether the price has changed in this run
        self.windows: dict[int, Track] = {}  # the inefficiency index, then each test's p-value
        self.patterns: dict[int, PatternTrack] = {}
        for plan in windows:
            width = 1 + len(plan.tests)
            extremes = _both_extremes(0) + [Extreme(column, -1) for column in range(1, width)]
            self.windows[plan.size] = Track(stores, latest_name(plan.size, plan.tests), settings, width, extremes)
            if settings.points >= _POINTS_FOR_A_PATTERN and (found := index_test(plan)):
                self.patterns[plan.size] = PatternTrack(stores, settings, plan, *found)
        self.detectors: dict[Detector, Track] = {}
        for detector in detectors:
            if lines := [line for chart in detector.charts for line in chart.lines]:
                extremes = _both_extremes(*(i for i, line in enumerate(lines) if line not in ("low", "high")))
                self.detectors[detector] = Track(stores, type(detector).__name__, settings, len(lines), extremes)
        # Checkpoints of formats 1 to 3 kept alerts here, which the recorder moves to the episode store.
        alerts = Objects[list[Alert]](msgspec.to_builtins, partial(msgspec.convert, type=list[Alert]))
        self.alerts = stores.add("past alerts", alerts, lasting=True)

    def record(self, returns: Records, results: Sequence[Results], outputs: dict[Detector, DetectorOutput]) -> None:
        readings, times = np.empty((len(returns), 2)), returns["time"]
        readings[:, 0], readings[:, 1] = np.where(times == NO_TIME, np.nan, times / SECOND), returns["price"]
        self.prices.add(returns, np.arange(len(returns)), readings)
        self.are_sums.rows[returns["symbol"]] = returns["flags"] & IS_RETURN
        self.moved.rows[returns["symbol"][returns["change"] != 0]] = True
        for each in results:
            readings = np.column_stack([each.plan.inefficiency(each.statistics), each.pvalues])
            self.windows[each.plan.size].add(returns, each.rows, readings)
        for detector, output in outputs.items():
            if output.rows is not None and output.readings is not None:
                self.detectors[detector].add(returns, output.rows, output.readings)

    def record_patterns(self, batch: Batch, results: Sequence[Results]) -> None:
        """Counts the words of the windows that are due. Call it before the batch joins the history."""
        for each in results:
            if track := self.patterns.get(each.plan.size):
                track.count(batch, each)

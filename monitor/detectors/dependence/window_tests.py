"""Fires on the p-values of the configured windows, at a threshold that calibration.py finds for the whole rule.

It fires when any p-value is at most `fire`, and holds the episode open until none has been at most `hold` for `quiet`
returns.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import msgspec
import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.detectors.dependence.calibration import Rule, calibrate, method
from monitor.detectors.detector import FIRING, HOLDING, QUIET, Detector, DetectorInput, Setup, Signal
from monitor.detectors.direction.patterns import lag_pattern, strongest_lag
from monitor.detectors.estimate import estimate
from monitor.detectors.findings import Finding, pattern_finding
from monitor.inference.nulls import CalibratedTest
from monitor.jit.compiled import step
from monitor.jit.tables import Stores, Table
from monitor.stats.base import ScoredTest, TestedFamily
from monitor.ticks.returns import CONSTANT, JUDGED
from monitor.windows.plan import WindowPlan

_NOTABLE_Z = 3.5  # for a lag or for clustering to be named as the cause
_SECOND_LOOK = 0.05  # of the threshold, since skew makes the limit that this look uses too ready to reject
_NEAR = 0.25  # of the p-value that holds an episode open
_CLUSTER = 10  # a return's size is compared with the mean size of this many before it

STATE = np.dtype([("level", "i8"), ("last_held", "i8")])
_LOOK = np.dtype([("row", "i8"), ("symbol", "i4"), ("flags", "i4"), ("index", "i8"), ("smallest_pvalue", "f8")])


class _Rejection(NamedTuple):
    pvalue: float
    label: str
    judge: CalibratedTest


@step
def _update(s: Any, look: Any, rule: Rule) -> float:
    if look.flags & CONSTANT:
        s.level = QUIET
    elif look.flags & JUDGED:
        if look.smallest_pvalue <= rule.hold:
            s.last_held = look.index
            s.level = max(s.level, FIRING if look.smallest_pvalue <= rule.fire else HOLDING)
        elif look.index - s.last_held >= rule.quiet:
            s.level = QUIET
    return float(look.smallest_pvalue)


@step
def _begin_looks(looks: Records, returns: Records, rows: Ints) -> None:
    for i in range(len(rows)):
        look, new = looks[i], returns[rows[i]]
        look.row, look.symbol, look.flags, look.index = rows[i], new.symbol, new.flags, new.index
        look.smallest_pvalue = np.inf


@step
def _take_smallest(looks: Records, latest: Floats, rows: Ints, pvalues: Floats, columns: Ints) -> None:
    """Lower each look's p-value to the smallest of one window's, which came at `rows`. Both are in order of row."""
    i = 0
    for look in looks:
        while i < len(rows) and rows[i] < look.row:
            i += 1
        if i < len(rows) and rows[i] == look.row:
            for column in columns:
                if pvalues[i, column] < look.smallest_pvalue:
                    look.smallest_pvalue = pvalues[i, column]
        latest[look.symbol] = look.smallest_pvalue


def family_windows(windows: Sequence[WindowPlan], family: str) -> list[WindowPlan]:
    """Give the windows with only the tests that feed this family."""
    return [plan for plan in (window.only(cast(TestedFamily, family)) for window in windows) if plan.tests]


class WindowTests(Detector):
    reads = "windows"
    state = STATE
    update = _update

    @classmethod
    def applies(cls, windows: Sequence[WindowPlan]) -> bool:
        return bool(family_windows(windows, cls.family))

    @classmethod
    def configure(cls, setup: Setup) -> Rule:
        return calibrate(family_windows(setup.windows, cls.family), setup.budget)

    @classmethod
    def describe(cls, setup: Setup, *, simulate: bool) -> str:
        how = method(family_windows(setup.windows, cls.family), setup.budget)
        if not simulate:
            return f"windows' thresholds are {how}"
        return f"windows fire at p <= {cls.configure(setup).fire:.2g}, {how}"

    def __init__(self, stores: Stores, setup: Setup) -> None:
        super().__init__(stores, setup)
        self._latest = stores.add(None, Table(np.float64))  # the smallest p-value of the latest window
        self._columns = {
            plan.size: np.flatnonzero([judge.family == self.family for judge in plan.tests.values()])
            for plan in setup.windows
        }

    def is_near(self, slot: int) -> bool:
        return bool(0 < self._latest.rows[slot] <= _NEAR * self.settings.hold)

    def due(self, inputs: DetectorInput) -> Ints:
        rows = [each.rows for each in inputs.results]
        return rows[0] if len(rows) == 1 else np.unique(np.concatenate([np.zeros(0, np.int64), *rows]))

    def summarise(self, inputs: DetectorInput, rows: Ints) -> Records:
        looks = np.empty(len(rows), _LOOK)
        _begin_looks(looks, inputs.batch.returns, rows)
        for each in inputs.results:
            _take_smallest(looks, self._latest.rows, each.rows, each.pvalues, self._columns[each.plan.size])
        return looks

    def vet(self, signal: Signal, inputs: DetectorInput) -> int:
        """Let a test of normal scores that claims to ignore volatility fire only if the raw returns bear it out.

        If returns are skewed, their median follows the volatility though their mean does not, and ranks notice.
        """
        if signal.level != FIRING:
            return signal.level
        for rejection in self._rejections(signal.row, inputs):
            test, size = rejection.judge.test, rejection.judge.n
            if rejection.pvalue > self.settings.fire:
                break
            if not (test.ignores_volatility and isinstance(test, ScoredTest)):
                return FIRING
            raw = CalibratedTest.rolling(msgspec.structs.replace(test, scores="raw"), size)
            if raw.columns(inputs.batch.past(signal.row).sample(size)).pvalues[0] <= _SECOND_LOOK * self.settings.fire:
                return FIRING
        return HOLDING

    def _rejections(self, row: int, inputs: DetectorInput) -> list[_Rejection]:
        found = []
        for each in inputs.results:
            judges = list(each.plan.tests.items())
            for place in np.flatnonzero(each.rows == row):
                for column in self._columns[each.plan.size]:
                    if (pvalue := float(each.pvalues[place, column])) <= self.settings.hold:
                        found.append(_Rejection(pvalue, *judges[column]))
        return sorted(found, key=lambda rejection: rejection.pvalue)

    def explain(self, signal: Signal, inputs: DetectorInput) -> Finding:
        rejections, past = self._rejections(signal.row, inputs), inputs.batch.past(signal.row)
        best, tests = rejections[0], tuple(dict.fromkeys(rejection.label for rejection in rejections))
        test, sample = best.judge.test, past.sample()
        lag, sign, z = strongest_lag(sample)
        sizes = np.abs(sample.scores("normal")[0])
        sizes = (sizes - sizes.mean()) / sizes.std()
        earlier = np.convolve(sizes, np.ones(_CLUSTER))[: sample.n - 1]
        earlier /= earlier.std()
        clustering = 0.0 if test.ignores_volatility else float(earlier @ sizes[1:]) / sample.n**0.5
        if z >= max(_NOTABLE_Z, clustering):
            return pattern_finding(lag_pattern(sample, lag, sign), inputs.batch.returns["flags"][signal.row], tests)
        seen = test.finding(past.sample(best.judge.n)) or f"there are signs of {test.looks_for}"
        note = f"The strongest evidence is from a test for {test.looks_for}, with p = {best.pvalue:.0e}"
        if clustering < _NOTABLE_Z:
            return Finding("pattern", f"Returns are not IID: {seen}", best.judge.n, False, tests, note)
        found = estimate(earlier, sizes[1:])
        headline = f"Volatility clusters: {seen.removeprefix('volatility clusters: ')}"
        return Finding("clustering", headline, found.length + (not found.has_start), found.has_start, tests, note)


class DirectionTests(WindowTests):
    name = "direction tests"
    family = "direction"
    share = 0.15  # the bets are the quicker by far, and have the rest


class DependenceTests(WindowTests):
    name = "dependence tests"
    family = "dependence"

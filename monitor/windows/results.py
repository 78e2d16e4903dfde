"""A configured window over a group's symbols: it tests those that come due, and keeps each one's latest results."""

from collections.abc import Iterable
from itertools import accumulate, product
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.threads import map_ahead
from monitor.inference.outliers import find_outliers
from monitor.jit.compiled import step
from monitor.jit.tables import Objects, Stores, Table
from monitor.stats.samples import Samples
from monitor.windows.history import Batch
from monitor.windows.plan import WindowPlan
from monitor.windows.rolling import RollingWindows

FAILED = "failed: "  # begins the status of a test that raised


class Results(NamedTuple):
    """One window's evaluations in one batch: a row for each, and a column for each test."""

    plan: WindowPlan
    rows: Ints  # of the batch
    statistics: Floats  # NaN, like the p-value, unless the status is "ok"
    pvalues: Floats
    statuses: dict[int, dict[int, str]]  # by evaluation and then by test, where they are not "ok"
    effects: Floats | None = None  # where they are kept: the estimates, lows and highs, each shaped like `statistics`


_Tested = tuple[Floats, Floats, dict[int, dict[int, str]], Floats | None]  # the last four of those


def _joined(parts: list[_Tested]) -> _Tested:
    statistics, pvalues, statuses, effects = zip(*parts, strict=True)
    firsts = accumulate(map(len, statistics), initial=0)
    renumbered = {first + row: own for first, part in zip(firsts, statuses, strict=False) for row, own in part.items()}
    return np.vstack(statistics), np.vstack(pvalues), renumbered, None if effects[0] is None else np.hstack(effects)


def latest_type(tests: int) -> np.dtype[np.void]:
    counters = [("index", "i8"), ("time", "i8"), ("evaluations", "i8"), ("rejections", "i8", (tests,))]  # at 5%
    return np.dtype([*counters, ("statistics", "f8", (tests,)), ("pvalues", "f8", (tests,))])


def latest_name(size: int, labels: Iterable[str]) -> str:
    return f"window of {size}: {' '.join(labels)}"


@step
def _keep(latest: Records, returns: Records, rows: Ints, statistics: Floats, pvalues: Floats) -> None:
    for i in range(len(rows)):
        new = returns[rows[i]]
        own = latest[new.symbol]
        own.index, own.time, own.evaluations = new.index, new.time, own.evaluations + 1
        for test in range(pvalues.shape[1]):
            own.statistics[test], own.pvalues[test] = statistics[i, test], pvalues[i, test]
            own.rejections[test] += pvalues[i, test] <= 0.05


class WindowTester:
    def __init__(self, stores: Stores, plan: WindowPlan) -> None:
        self.plan, self._reads_values = plan, plan.reads_values
        self.keeps_effects = False  # in its results. Only a scan wants them, and they take time
        self.rolling = RollingWindows(stores, plan.size, plan.hop)
        name = latest_name(plan.size, plan.tests)
        self.latest = stores.add(name, Table(latest_type(len(plan.tests))))  # `index` is 0 until there are results
        self.statuses = stores.add(f"statuses of the {name}", Objects[dict[int, str]](dict, dict))

    def evaluate(self, batch: Batch, rows: Ints) -> Results:
        """Test the windows that end at the rows that are due, on two cores if there are many."""
        parts = self.rolling.visit(batch, rows, with_values=self._reads_values or self.keeps_effects)
        return self._test(batch, rows, parts, threads=len(rows) * self.plan.size > 200_000)

    def catch_up(self, batch: Batch) -> Results | None:
        """Test now, from their kept returns, those symbols of a batch at rest that have no results."""
        slots, size = batch.returns["symbol"], self.plan.size
        spans = batch.history.spans.rows[slots]
        rows = np.flatnonzero((self.latest.rows["index"][slots] == 0) & (spans["end"] - spans["start"] >= size))
        if not len(rows):
            return None
        starts = spans["end"][rows] - size + batch.block_offsets[slots[rows]]
        parts = (Samples(*batch.stretches(rows[i : i + 1], size), starts[i : i + 1]) for i in range(len(rows)))
        return self._test(batch, rows, parts, threads=False)

    def _test(self, batch: Batch, rows: Ints, parts: Iterable[Samples], threads: bool) -> Results:
        tested = list(map_ahead(self._verdicts, parts, threads=threads))
        statistics, pvalues, statuses, effects = tested[0] if len(tested) == 1 else _joined(tested)
        results = Results(self.plan, rows, statistics, pvalues, statuses, effects)
        _keep(self.latest.rows, batch.returns, rows, results.statistics, results.pvalues)
        if (kept := self.statuses.by_slot) or results.statuses:
            for row, slot in enumerate(batch.returns["symbol"][rows].tolist()):
                if row in results.statuses:
                    kept[slot] = results.statuses[row]
                else:
                    kept.pop(slot, None)
        return results

    @np.errstate(all="ignore")
    def _verdicts(self, samples: Samples) -> _Tested:
        shape, statuses = (len(samples), len(self.plan.tests)), dict[int, dict[int, str]]()
        statistics, pvalues = np.empty(shape), np.empty(shape)
        for test, calibrated in enumerate(self.plan.tests.values()):
            try:
                statistics[:, test], pvalues[:, test], refusals = calibrated.verdicts(samples)
            except Exception as error:  # one test's failure must not stop the others
                statistics[:, test] = pvalues[:, test] = np.nan
                refusals = dict.fromkeys(range(len(samples)), f"{FAILED}{error!r}")
            for row, status in refusals.items():
                statuses.setdefault(row, {})[test] = status
        effects = np.where(np.isnan(statistics), np.nan, self._effects(samples)) if self.keeps_effects else None
        return statistics, pvalues, statuses, effects

    def _effects(self, samples: Samples) -> Floats:
        """Estimate what `evaluate` would on each window, which sets any outliers aside."""
        tests = [each.test for each in self.plan.tests.values()]
        effects = np.full((3, len(samples), len(tests)), np.nan)
        if columns := [column for column, test in enumerate(tests) if test.effect_name]:
            is_aside = find_outliers(samples.values)
            for column in columns:
                effects[:, :, column] = tests[column].effects(samples)
            for row, column in product(np.flatnonzero(is_aside.any(axis=1)), columns):
                rest = Samples.one(samples.values[row, ~is_aside[row]], samples.keys[row, ~is_aside[row]])
                effects[:, row, column] = np.ravel(tests[column].effects(rest))
        return effects

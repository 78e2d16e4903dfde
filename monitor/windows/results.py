"""A configured window over a group's symbols: it tests those that come due, and keeps each one's latest results."""

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from monitor.core.arrays import Floats, Ints, Records
from monitor.core.threads import map_ahead
from monitor.inference.nulls import Verdicts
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


class JudgedWindows:
    def __init__(self, stores: Stores, plan: WindowPlan) -> None:
        self.plan, self._reads_values = plan, plan.reads_values
        self.keeps_effects = False  # in its results. Only a scan wants them, and they take time
        self.rolling = RollingWindows(stores, plan.size, plan.hop)
        name = latest_name(plan.size, plan.judges)
        self.latest = stores.add(name, Table(latest_type(len(plan.judges))))  # `index` is 0 until there are results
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
        shape = len(rows), len(self.plan.judges)
        results, first = Results(self.plan, rows, np.empty(shape), np.empty(shape), {}), 0
        effects = []
        for verdicts, own_effects in map_ahead(self._verdicts, parts, threads=threads):
            effects += own_effects
            place = slice(first, first + len(verdicts[0].statistics))
            for test, (statistics, pvalues, refusals) in enumerate(verdicts):
                results.statistics[place, test], results.pvalues[place, test] = statistics, pvalues
                for row, status in refusals.items():
                    results.statuses.setdefault(first + row, {})[test] = status
            first = place.stop
        _keep(self.latest.rows, batch.returns, rows, results.statistics, results.pvalues)
        if (kept := self.statuses.by_slot) or results.statuses:
            for row, slot in enumerate(batch.returns["symbol"][rows].tolist()):
                if row in results.statuses:
                    kept[slot] = results.statuses[row]
                else:
                    kept.pop(slot, None)
        if effects:
            return results._replace(effects=np.where(np.isnan(results.statistics), np.nan, np.hstack(effects)))
        return results

    def _verdicts(self, samples: Samples) -> tuple[list[Verdicts], list[Floats]]:
        verdicts = []
        for calibrated in self.plan.judges.values():
            try:
                verdicts.append(calibrated.columns(samples))
            except Exception as error:  # one test's failure must not stop the others
                nothing = np.full(len(samples), math.nan)
                verdicts.append(Verdicts(nothing, nothing, dict.fromkeys(range(len(samples)), f"{FAILED}{error!r}")))
        return verdicts, [self._effects(samples)] if self.keeps_effects else []

    @np.errstate(all="ignore")
    def _effects(self, samples: Samples) -> Floats:
        """Estimate what `evaluate` would on each window, which sets any outliers aside."""
        tests = [each.test for each in self.plan.judges.values()]
        effects = np.full((3, len(samples), len(tests)), np.nan)
        if columns := [column for column, test in enumerate(tests) if test.effect_name]:
            is_aside = find_outliers(samples.values)
            for column in columns:
                effects[:, :, column] = tests[column].effects(samples)
            for row, column in product(np.flatnonzero(is_aside.any(axis=1)), columns):
                rest = Samples.one(samples.values[row, ~is_aside[row]], samples.keys[row, ~is_aside[row]])
                effects[:, row, column] = np.ravel(tests[column].effects(rest))
        return effects

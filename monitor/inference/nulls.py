"""From a statistic to a p-value."""

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import repeat
from typing import Literal, NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.cache import cached
from monitor.inference.permutation import enough_to_stop, permutation_pvalues
from monitor.inference.simulate import LIMIT_DRAWS, draw_count, draw_seed, finite_sample_draws, limit_draws
from monitor.inference.table import SMALLEST_PVALUE, NullTable, StoredNull
from monitor.inference.wild import wild_pvalue
from monitor.jit.compiled import kernel
from monitor.stats.base import SETTLED, Test, WildTest
from monitor.stats.keys import seed_for
from monitor.stats.runs import Runs
from monitor.stats.samples import Samples

Null = Literal["exact", "permutation", "wild", "asymptotic"]


class Verdict(NamedTuple):
    statistic: float | None
    pvalue: float | None
    status: str


class Verdicts(NamedTuple):
    """The verdicts on many samples, by column. A refused row has NaN for both numbers."""

    statistics: Floats
    pvalues: Floats
    refusals: dict[int, str]  # the status of each row that is not "ok"


_UNDEFINED = "undefined: too little variation"
_NO_LIMIT = "no asymptotic null is known; use the exact one"
_ESCAPES = "undefined: a few lone moves decide it, so its limit does not hold; use the wild null"
_DOUBTED = 0.05

# In each decade, the sizes at which tables are shared. No size is more than about a tenth from the nearest.
_SHARED_SIZES = np.array([1, 1.2, 1.5, 1.7, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10])
_FULLY_SETTLED = 10  # times a test's `settled_size`: what then remains of its way to the limit is a tenth again
# A draw of more returns than a core's cache holds waits for memory, for about this many microseconds a return.
_CACHED_RETURNS, _UNCACHED_COST = 50_000, 0.008


class Effort(NamedTuple):
    """What may be spent on one p-value."""

    most_draws: int  # where each sample has draws of its own
    enough: int  # the wild bootstrap stops once this many have reached the statistic; p is then good to p / √enough
    # Whether long samples may share a table of a nearby size, and their tests their shuffles; and whether shuffling
    # may stop once p is plainly large. Each moves a p-value by about its Monte Carlo error.
    thrifty: bool


IN_A_WINDOW = Effort(999, 20, thrifty=False)
IN_FULL = Effort(19_999, 500, thrifty=False)


@kernel
def _all_finite(statistics: Floats, pvalues: Floats) -> bool:
    finite = True
    for row in range(len(statistics)):
        finite &= np.isfinite(statistics[row]) and np.isfinite(pvalues[row])
    return finite


@kernel
def _within_range(pvalues: Floats) -> Floats:
    return np.minimum(np.maximum(pvalues, SMALLEST_PVALUE), 1.0)


def _tabulate(test: Test, draws: Floats) -> NullTable:
    return NullTable.from_draws(draws) if test.tail_is_checked else NullTable.from_counts(draws)


@lru_cache(maxsize=128)
def exact_table(test: Test, n: int, phase: int = 0) -> NullTable:
    """The finite-sample null, which is the same for every IID distribution."""

    def build() -> StoredNull:
        if counted := test.counted_null(n, phase):
            return NullTable.from_chances(*counted).store()
        return _tabulate(test, finite_sample_draws(test, n, phase)).store()

    return NullTable.load(cached(test.name, f"{test!r} n={n} phase={phase}", StoredNull, build))


def _shared_table(test: Test, n: int, phase: int) -> NullTable:
    """A table that many sizes of sample share, or that needs no simulation, where the test has one."""
    if isinstance(test, Runs) and n > SETTLED:
        return NullTable.from_chances(*test.chances(n))
    size = _shared_size(test, n)
    return exact_table(test, size, phase if size == n else 0)


def _shared_size(test: Test, n: int) -> int:
    if test.settled_size is None or n <= test.settled_size:
        return n
    wanted = min(n, _FULLY_SETTLED * test.settled_size)
    sizes = _SHARED_SIZES * 10 ** math.floor(math.log10(wanted))
    # In a whole number of hundreds every percentile falls exactly on a rank, which shifts GR. So keep the two apart.
    return round(float(sizes[np.abs(np.log(sizes / wanted)).argmin()])) + bool(n % 100)


@lru_cache(maxsize=128)
def limit_table(test: Test) -> NullTable:
    def build() -> StoredNull:
        return _tabulate(test, limit_draws(test)).store()

    return NullTable.load(cached(test.name, f"{test!r} limit", StoredNull, build))


def _nearest_null(test: Test, wanted: Null, for_raw_values: Null) -> Null:
    """The null that was asked for if the test has it, and otherwise the test's usual one."""
    if (wanted == "asymptotic" and test.has_limit) or (wanted == "wild" and test.ignores_volatility):
        return wanted
    if isinstance(test, WildTest):
        return "wild"
    return for_raw_values if test.basis == "values" else "exact"


class CalibratedTest:
    """One test at one sample size, against one kind of null."""

    def __init__(self, test: Test, n: int, null: Null, effort: Effort = IN_A_WINDOW) -> None:
        self.test = test
        self.n = n
        self.null = null
        # Only an exact null can be calibrated into alerts.
        self.family = test.family if null == "exact" else None
        self._effort = effort
        self._size_refusal = test.size_refusal(n)
        self._phases = test.phases(n)
        self._tables: dict[int, NullTable] = {}

    @classmethod
    def rolling(cls, test: Test, n: int, null: Null = "exact", effort: Effort = IN_A_WINDOW) -> "CalibratedTest":
        """Permuting every window would cost too much, so tests of raw values use their limit in its place."""
        return cls(test, n, _nearest_null(test, null, "asymptotic"), effort)

    @classmethod
    def whole_sample(cls, test: Test, n: int, null: Null = "exact", effort: Effort = IN_FULL) -> "CalibratedTest":
        return cls(test, n, _nearest_null(test, null, "permutation"), effort)

    def table(self, start: int = 0) -> NullTable:
        phase = self._phases[start % len(self._phases)]
        if phase not in self._tables:
            self._tables[phase] = (_shared_table if self._effort.thrifty else exact_table)(self.test, self.n, phase)
        return self._tables[phase]

    def prepare(self) -> None:
        """Simulate now whatever a later verdict would wait for."""
        if self._size_refusal:
            return
        if self.null == "exact":
            for phase in self._phases:
                self.table(phase)
        elif self._limit_is_simulated:
            limit_table(self.test)

    @property
    def _limit_is_simulated(self) -> bool:
        return self.null == "asymptotic" and type(self.test).limit_draws is not Test.limit_draws

    @property
    def drawn_size(self) -> int:
        """The size of the samples that its null is drawn from."""
        return _shared_size(self.test, self.n) if self.null == "exact" and self._effort.thrifty else self.n

    @property
    def _draws(self) -> int:
        count = draw_count(self.test, self.drawn_size, sorting=self.null == "wild" and self.test.basis == "ranks")
        return count if self.null == "exact" else min(count, self._effort.most_draws)

    @property
    def seconds(self) -> float:
        """Roughly what its draws cost: once for an exact null that is not cached, and otherwise for each sample."""
        if self._size_refusal or self.null == "asymptotic":
            return 0.0
        draws = enough = self._draws
        if self.null == "wild":
            enough = min(self._effort.enough, draws)
        elif self.null == "permutation" and self._effort.thrifty:
            enough = min(enough_to_stop(draws), draws)
        mean_draws = enough * (1 + math.log(draws / enough))  # under the null, by Besag and Clifford
        uncached = max(self.drawn_size - _CACHED_RETURNS, 0)
        return mean_draws * (self.test.cost(self.drawn_size) + _UNCACHED_COST * uncached) / 1e6

    @property
    def smallest_pvalue(self) -> float:
        """A p-value this small is only a bound: it means "at most this"."""
        if self.null in ("permutation", "wild") or (self.null == "exact" and not self.test.tail_is_checked):
            return 1 / (1 + self._draws)
        return 1 / (1 + LIMIT_DRAWS) if self._limit_is_simulated and not self.test.tail_is_checked else SMALLEST_PVALUE

    @np.errstate(all="ignore")
    def columns(self, samples: Samples, pvalues: Floats | None = None) -> Verdicts:
        """Judge every row, by `pvalues` if they are known. Threads may share a judge, though not a `Samples`."""
        reasons = self._refusals(samples)
        if all(reasons):
            rows = len(samples)
            return Verdicts(np.full(rows, np.nan), np.full(rows, np.nan), dict(enumerate(map(str, reasons))))
        statistics = self.test.statistics(samples)
        if pvalues is None:
            pvalues = self._pvalues(statistics, samples, reasons)
        if self.null == "asymptotic" and (pvalues < _DOUBTED).any():
            escapes = self.test.escapes_limit(statistics, samples).tolist()
            reasons = [reason or (_ESCAPES if own else None) for reason, own in zip(reasons, escapes, strict=True)]
        if _all_finite(statistics, pvalues) and not any(reasons):
            return Verdicts(statistics, pvalues, {})
        defined = np.isfinite(statistics)
        refused = ~defined | np.isnan(pvalues) | np.array(reasons, bool)
        refusals = {
            row: reasons[row] or (_NO_LIMIT if defined[row] else _UNDEFINED) for row in np.flatnonzero(refused).tolist()
        }
        return Verdicts(np.where(refused, np.nan, statistics), np.where(refused, np.nan, pvalues), refusals)

    def _refusals(self, samples: Samples) -> Sequence[str | None]:
        return [self._size_refusal] * len(samples) if self._size_refusal else self.test.refusals(samples)

    def verdicts(self, samples: Samples, pvalues: Floats | None = None) -> list[Verdict]:
        statistics, pvalues, refusals = self.columns(samples, pvalues)
        verdicts = list(map(Verdict, statistics.tolist(), pvalues.tolist(), repeat("ok")))
        for row, status in refusals.items():
            verdicts[row] = Verdict(None, None, status)
        return verdicts

    def _pvalues(self, statistics: Floats, samples: Samples, reasons: Sequence[str | None]) -> Floats:
        test = self.test
        if self.null == "asymptotic" and not self._limit_is_simulated:
            limits = test.asymptotic(statistics, self.n)
            return np.full(len(statistics), np.nan) if limits is None else _within_range(limits)
        evidence = test.evidence(statistics, samples)
        if self.null == "asymptotic":
            return limit_table(test).pvalues(evidence)
        if self.null == "permutation":
            return self._shuffle([test], samples, np.where(np.array(reasons, bool), np.nan, evidence)[:, None]).ravel()
        if self.null == "wild":
            rows = np.flatnonzero(np.isfinite(evidence) & ~np.array(reasons, bool))
            pvalues = np.full(len(samples), np.nan)
            pvalues[rows] = [self._bootstrap(samples.row(row), evidence[row]) for row in rows.tolist()]
            return pvalues
        if len(self._phases) == 1 or len(evidence) == 1:
            return self.table(samples.starts[0]).pvalues(evidence)
        phases, pvalues = np.take(self._phases, np.asarray(samples.starts) % len(self._phases)), np.empty(len(evidence))
        for phase in set(self._phases):
            if (rows := phases == phase).any():
                pvalues[rows] = self.table(phase).pvalues(evidence[rows])
        return pvalues

    def _bootstrap(self, sample: Samples, evidence: float) -> float:
        description = "" if self._effort == IN_A_WINDOW else f"bootstrapping {self.test.name} on {self.n:,} returns"
        return wild_pvalue(self.test, sample, evidence, self._draws, self._effort.enough, description)

    @property
    def _shares_shuffles(self) -> bool:
        return self.null == "permutation" and self._effort.thrifty and self.n > SETTLED and not self._size_refusal

    def _shuffle(self, tests: Sequence[Test], samples: Samples, evidence: Floats) -> Floats:
        seed = seed_for(f"shuffles of {self.n}") if self._shares_shuffles else draw_seed(self.test, self.n)
        return permutation_pvalues(tests, samples.values, evidence, self._draws, seed, may_stop=self._effort.thrifty)

    def _evidence(self, samples: Samples) -> Floats:
        refused = np.array(self._refusals(samples), bool)
        if refused.all():
            return np.full(len(samples), np.nan)
        return np.where(refused, np.nan, self.test.evidence(self.test.statistics(samples), samples))

    @staticmethod
    @np.errstate(all="ignore")
    def shuffle_together(judges: Sequence["CalibratedTest"], samples: Samples) -> dict["CalibratedTest", Floats]:
        """The p-values of those that can share their shuffles, which cost more than most statistics do."""
        alike, found = defaultdict(list), dict[CalibratedTest, Floats]()
        for judge in judges:
            if judge._shares_shuffles:
                alike[judge._draws].append(judge)
        for own in alike.values():
            evidence = np.column_stack([judge._evidence(samples) for judge in own])
            pvalues = own[0]._shuffle([judge.test for judge in own], samples, evidence)
            found |= zip(own, np.ascontiguousarray(pvalues.T), strict=True)
        return found

"""Turns a test's statistics into p-values, against one of its nulls."""

import math
from collections.abc import Sequence
from contextlib import nullcontext
from functools import lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np

from monitor.core.arrays import Floats
from monitor.core.cache import cached
from monitor.inference.resampling import permuted_draws, sequential_pvalue, wild_draws
from monitor.inference.simulate import LIMIT_DRAWS, draw_count, finite_sample_draws, limit_draws
from monitor.inference.table import SMALLEST_PVALUE, NullTable, StoredNull
from monitor.jit.progress import track
from monitor.stats.base import SETTLED, Test, WildTest
from monitor.stats.runs import Runs
from monitor.stats.samples import Samples

Null = Literal["exact", "permutation", "wild", "asymptotic"]
# "quick" is "exact", but tests of raw values use their limits.
WantedNull = Literal["quick", "exact", "asymptotic", "wild"]


class Verdicts(NamedTuple):
    """One test on many samples. A refused row has NaN for both numbers."""

    statistics: Floats
    pvalues: Floats
    refusals: dict[int, str]  # the status of each row that is not "ok"


LIMIT_FAILS = "undefined: its limit does not hold, as lone moves, ties or a mean can decide it; use the exact null"
_UNDEFINED = "undefined: too little variation"
_NO_LIMIT = "no asymptotic null is known; use the exact one"
_DOUBTED = 0.05
_SLACK_IN_A_WINDOW = 2  # where a doubted p-value is lost, since it cannot be resampled

# In each decade, the sizes at which tables are shared. No size is more than about a tenth from the nearest.
_SHARED_SIZES = np.array([1, 1.2, 1.5, 1.7, 2, 2.5, 3, 3.5, 4, 5, 6, 7, 8, 10])
_FULLY_SETTLED = 10  # times a test's `settled_size`: what then remains of its way to the limit is a tenth again


class Effort(NamedTuple):
    """What may be spent on one p-value."""

    most_draws: int  # where each sample has draws of its own
    enough_reflections: int  # the wild bootstrap stops once this many have reached the statistic
    enough_shuffles: int  # and a permutation once this many have
    shares_tables: bool  # whether a long sample may take the table of a nearby size, at about one Monte Carlo error


IN_A_WINDOW = Effort(999, 20, 50, shares_tables=False)
IN_FULL = Effort(19_999, 500, 2000, shares_tables=False)


@lru_cache(maxsize=128)
def exact_table(test: Test, n: int, phase: int = 0) -> NullTable:
    """Load or simulate the finite-sample null, which is the same for every IID distribution."""

    def build() -> StoredNull:
        if counted := test.counted_null(n, phase):
            return NullTable.from_chances(*counted).store()
        return NullTable.from_draws(finite_sample_draws(test, n, phase), test.tail_is_checked).store()

    return NullTable.load(cached(test.name, f"{test!r} n={n} phase={phase}", StoredNull, build))


def _shared_table(test: Test, n: int, phase: int) -> NullTable:
    """Give a table that many sizes of sample share, or that needs no simulation, where the test has one."""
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
        return NullTable.from_draws(limit_draws(test), test.tail_is_checked).store()

    return NullTable.load(cached(test.name, f"{test!r} limit", StoredNull, build))


def _nearest_null(test: Test, wanted: WantedNull, prefers_limit: bool, is_pooled: bool) -> Null:
    """Give the null that was asked for if the test has it, and otherwise the test's usual one."""
    has_limit = test.has_limit and (test.limit_allows_pooling or not is_pooled)
    if wanted == "asymptotic" and has_limit:
        return "asymptotic"
    if isinstance(test, WildTest) or (wanted == "wild" and test.ignores_volatility):
        return "wild"
    if test.basis != "values" and not is_pooled:  # a table would hold only for days of the same lengths
        return "exact"
    return "asymptotic" if prefers_limit and has_limit else "permutation"


class CalibratedTest:
    """One test at one sample size, against one kind of null."""

    def __init__(self, test: Test, n: int, null: Null, effort: Effort = IN_A_WINDOW, slack: float = math.inf) -> None:
        """Pair a test with a null. `slack` is as in `Test.escapes_limit`: by default, any tails are tolerated."""
        self.test, self.n, self.null = test, n, null
        # Only an exact null can be calibrated into alerts.
        self.family = test.family if null == "exact" else None
        self._effort, self._slack = effort, slack
        self._size_refusal = test.size_refusal(n)
        self._phases = test.phases(n)
        self._tables: dict[int, NullTable] = {}

    @classmethod
    def rolling(cls, test: Test, n: int, null: WantedNull = "exact", effort: Effort = IN_A_WINDOW) -> Self:
        """Calibrate for a window. Permuting each would cost too much, so tests of raw values use their limits."""
        slack = math.inf if null == "asymptotic" else _SLACK_IN_A_WINDOW
        return cls(test, n, _nearest_null(test, null, True, False), effort, slack)

    @classmethod
    def whole_sample(
        cls, test: Test, n: int, null: WantedNull = "exact", effort: Effort = IN_FULL, is_pooled: bool = False
    ) -> Self:
        nearest = _nearest_null(test, null, null == "quick" and n >= test.limit_from, is_pooled)
        return cls(test, n, nearest, effort, 1 if null == "quick" else math.inf)

    def table(self, start: int = 0) -> NullTable:
        phase = self._phases[start % len(self._phases)]
        if phase not in self._tables:
            make = _shared_table if self._effort.shares_tables else exact_table
            self._tables[phase] = make(self.test, self.n, phase)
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
    def _draws(self) -> int:
        if self.null == "exact":
            return draw_count(self.test, _shared_size(self.test, self.n) if self._effort.shares_tables else self.n)
        count = draw_count(self.test, self.n, sorting=self.null == "wild" and self.test.basis == "ranks")
        return min(count, self._effort.most_draws)

    @property
    def smallest_pvalue(self) -> float:
        """The smallest p-value that the null can give, which means "at most this"."""
        if self.null in ("permutation", "wild") or (self.null == "exact" and not self.test.tail_is_checked):
            return 1 / (1 + self._draws)
        return 1 / (1 + LIMIT_DRAWS) if self._limit_is_simulated and not self.test.tail_is_checked else SMALLEST_PVALUE

    @np.errstate(all="ignore")
    def columns(self, samples: Samples) -> Verdicts:
        """Test every row. Threads may share a `CalibratedTest`, though not a `Samples`."""
        return self.verdicts(samples)

    def verdicts(self, samples: Samples) -> Verdicts:
        """Do as `columns` does, for a caller that has already turned off numpy's warnings."""
        reasons = [self._size_refusal] * len(samples) if self._size_refusal else self.test.refusals(samples)
        if all(reasons):
            nothing = np.full(len(samples), np.nan)
            return Verdicts(nothing, nothing, dict(enumerate(map(str, reasons))))
        statistics = self.test.statistics(samples)
        pvalues = self._pvalues(statistics, samples, reasons)
        if self.null == "asymptotic" and (pvalues <= _DOUBTED).any():
            escapes = ((pvalues <= _DOUBTED) & self.test.escapes_limit(statistics, samples, self._slack)).tolist()
            reasons = [reason or (LIMIT_FAILS if own else None) for reason, own in zip(reasons, escapes, strict=True)]
        if math.isfinite(statistics.dot(pvalues)) and not any(reasons):
            return Verdicts(statistics, pvalues, {})
        defined = np.isfinite(statistics)
        refused = ~defined | np.isnan(pvalues) | np.array(reasons, bool)
        refusals = {
            row: reasons[row] or (_NO_LIMIT if defined[row] else _UNDEFINED) for row in np.flatnonzero(refused).tolist()
        }
        return Verdicts(np.where(refused, np.nan, statistics), np.where(refused, np.nan, pvalues), refusals)

    def _pvalues(self, statistics: Floats, samples: Samples, reasons: Sequence[str | None]) -> Floats:
        test = self.test
        if self.null == "asymptotic" and not self._limit_is_simulated:
            limits = test.asymptotic(statistics, self.n)
            return statistics * np.nan if limits is None else np.minimum(np.maximum(limits, SMALLEST_PVALUE), 1)
        evidence = test.evidence(statistics, samples)
        if self.null == "asymptotic":
            return limit_table(test).pvalues(evidence)
        if self.null != "exact":
            rows = np.flatnonzero(np.isfinite(evidence) & ~np.array(reasons, bool))
            pvalues = np.full(len(samples), np.nan)
            pvalues[rows] = [self._resample(samples.row(row), evidence[row]) for row in rows.tolist()]
            return pvalues
        if len(self._phases) == 1 or len(evidence) == 1:
            return self.table(int(samples.starts[0])).pvalues(evidence)
        phases, pvalues = np.take(self._phases, np.asarray(samples.starts) % len(self._phases)), np.empty(len(evidence))
        for phase in set(self._phases):
            if (rows := phases == phase).any():
                pvalues[rows] = self.table(phase).pvalues(evidence[rows])
        return pvalues

    def _resample(self, sample: Samples, evidence: float) -> float:
        effort, draws, is_wild = self._effort, self._draws, self.null == "wild"
        ways = (wild_draws if is_wild else permuted_draws)(self.test, sample)
        enough = effort.enough_reflections if is_wild else min(effort.enough_shuffles, draws // 4)
        progress = track(f"resampling {self.n:,} returns for {self.test.name}", draws * len(ways))
        with nullcontext(lambda _: None) if effort == IN_A_WINDOW else progress as advance:
            return max(sequential_pvalue(draw, evidence, self.n, draws, enough, advance) for draw in ways)

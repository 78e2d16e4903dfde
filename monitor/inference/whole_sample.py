"""Runs a test once, on all of a series' returns."""

import math
from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict, replace
from numpy.typing import NDArray

from monitor.core.arrays import Floats
from monitor.core.events import Evaluation
from monitor.inference.nulls import LIMIT_FAILS, CalibratedTest, Effort, WantedNull
from monitor.inference.table import SMALLEST_PVALUE
from monitor.stats.base import Test
from monitor.stats.effects import welch_factor
from monitor.stats.samples import Samples, centre, lag_products
from monitor.stats.spec import Spec

BATTERY = (
    "qs",
    "gr",
    "si",
    "chow_denning(k=[2,5,10],robust=True)",
    'wright(kind="r1",k=2)',
    "runs",
    "ljung_box(h=5)",
    "ljung_box(h=10,squared=True)",
    "permutation_entropy(m=4)",
)

# It confirms what a limit cannot be trusted with, so needs only to know on which side of a few percent p lies.
CONFIRMING = Effort(199, 10, 10, shares_tables=True)
_Z = 1.959964  # half the width of a 95% interval, in standard errors

PRICES_CAUTION = "these returns look like prices: all are positive, and each is close to the one before"


class BreakEvaluation(Evaluation, frozen=True):
    """A break test's result. `break_index` returns come before the likeliest break, significant or not."""

    break_index: int | None = None


class SampleResult(NamedTuple):
    """An evaluation, with the test and the row of `samples` that it came from."""

    evaluation: Evaluation
    test: Test
    samples: Samples
    row: int = 0
    is_bound: bool = False  # the true p-value is at most the one given

    @property
    def sample(self) -> Samples:
        return self.samples.row(self.row)

    @property
    def break_index(self) -> int | None:
        return self.test.likeliest_break(self.sample) if self.evaluation.status == "ok" else None

    def in_full(self, is_aside: NDArray[np.bool_]) -> Evaluation:
        """Add how many returns were set aside, and place any break among all the returns, those included."""
        count = int(np.count_nonzero(is_aside))
        evaluation = replace(self.evaluation, set_aside=count) if count else self.evaluation
        if type(self.test).likeliest_break is Test.likeliest_break:
            return evaluation
        index = self.break_index
        return BreakEvaluation(**asdict(evaluation), break_index=index and int(np.flatnonzero(~is_aside)[index]))


def evaluate_samples(samples: Samples, spec: Spec, null: WantedNull, effort: Effort) -> list[SampleResult]:
    """Run one test on each row. They must have the same start. Where a quick limit fails, the row is resampled."""
    samples = spec.test.trim(samples)
    sized, n = spec.for_size(samples.n), samples.n
    test, label = sized.test, sized.label
    calibrated = CalibratedTest.whole_sample(test, n, null, effort, samples.is_pooled)
    statistics, pvalues, refusals = calibrated.columns(samples)
    any_ok = len(refusals) < len(samples)
    sizes, bound = (test.effect_fields(statistics, samples), calibrated.smallest_pvalue) if any_ok else ({}, 0)
    results, bare = [], Samples(samples.values, samples.keys, samples.starts, days=samples.days)  # with no work kept
    for row, (statistic, pvalue, *own) in enumerate(np.array([statistics, pvalues, *sizes.values()]).T.tolist()):
        if (status := refusals.get(row)) == LIMIT_FAILS and null == "quick":
            results += evaluate_samples(bare.row(row), spec, "exact", CONFIRMING)
        elif status:
            results.append(SampleResult(Evaluation(label, n, None, None, calibrated.null, status), test, bare, row))
        else:
            fields = dict(zip(sizes, own, strict=True))
            evaluation = Evaluation(label, n, statistic, pvalue, calibrated.null, "ok", **fields)
            results.append(SampleResult(evaluation, test, bare, row, pvalue <= bound))
    return results


def holm(pvalues: Sequence[float | None]) -> list[float | None]:
    """Adjust p-values so that they bound the chance of any false rejection, however the tests are related."""
    rising = sorted(filter(None, pvalues))
    scaled = (min(pvalue * (len(rising) - rank), 1.0) for rank, pvalue in enumerate(rising))
    adjusted = dict(zip(rising, accumulate(scaled, max), strict=True))
    return [pvalue and adjusted[pvalue] for pvalue in pvalues]


def difference(before: SampleResult, after: SampleResult) -> SampleResult:
    """Test whether the effect after is that before.

    The interval joins the two intervals, which allow for clustered volatility, as in Zou and Donner, "Construction of
    Confidence Limits about Effect Measures". The statistic is the difference over the error that this implies.
    """
    a, b = before.evaluation, after.evaluation
    found = Evaluation(b.test, a.n + b.n, None, None, "jackknife", "undefined: the test has no effect to compare")
    if a.effect is None or b.effect is None:
        status = next((each.status for each in (a, b) if each.status != "ok" and after.test.effect_name), found.status)
        return after._replace(evaluation=replace(found, status=status), is_bound=False)
    (a_low, a_high), (b_low, b_high) = (np.array([e.effect_low, e.effect_high]) - e.effect for e in (a, b))
    factor = welch_factor([side.sample.centred("raw") for side in (before, after)])
    change, below, above = b.effect - a.effect, factor * math.hypot(b_low, a_high), factor * math.hypot(b_high, a_low)
    z = _Z * change / max(below if change > 0 else above, SMALLEST_PVALUE**0.5)
    sizes = {"effect": change, "effect_low": change - below, "effect_high": change + above}
    pvalue = max(math.erfc(abs(z) / math.sqrt(2)), SMALLEST_PVALUE)
    return after._replace(evaluation=replace(found, statistic=z, pvalue=pvalue, status="ok", **sizes), is_bound=False)


def wild_caution(results: Iterable[SampleResult]) -> str | None:
    """Name any tests that did not use the wild bootstrap, for someone who asked for it."""
    if others := ", ".join(each.evaluation.test for each in results if each.evaluation.null != "wild"):
        return f"the wild bootstrap is for tests that ignore changing volatility, so it was not used for {others}"
    return None


def looks_like_prices(returns: Floats) -> bool:
    if len(returns) < 20 or not 0 < returns.min() < returns.max():
        return False
    squares, neighbours = lag_products(centre(returns[None]), 1)[0]
    return bool(neighbours > 0.8 * squares > 0)

"""Each test once, on all of a series' returns."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict

from monitor.core.arrays import Floats
from monitor.core.events import Evaluation
from monitor.inference.nulls import CalibratedTest, Verdict
from monitor.stats.base import Test
from monitor.stats.qs import QuantileSymbols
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

JudgeMaker = Callable[[Test, int], CalibratedTest]  # from a test and a sample's size

PRICES_CAUTION = "these returns look like prices: all are positive, and each is close to the one before"


class BreakEvaluation(Evaluation, frozen=True):
    """A break test's result. `break_index` returns come before the likeliest break, significant or not."""

    break_index: int | None = None


class Judgement(NamedTuple):
    """An evaluation, with what is needed to put it into words."""

    evaluation: Evaluation
    test: Test
    sample: Samples
    is_bound: bool  # the true p-value is at most the one given

    @property
    def finding(self) -> str | None:
        return self.test.finding(self.sample) if self.evaluation.status == "ok" else None

    @property
    def break_index(self) -> int | None:
        return self.test.likeliest_break(self.sample) if self.evaluation.status == "ok" else None

    def in_full(self) -> Evaluation:
        if type(self.test).likeliest_break is Test.likeliest_break:
            return self.evaluation
        return BreakEvaluation(**asdict(self.evaluation), break_index=self.break_index)


def evaluate_samples(samples: Samples, spec: Spec, make_judge: JudgeMaker) -> list[Judgement]:
    """One test on each row. They must have the same start."""
    return evaluate_battery(samples, [spec], make_judge)[0]


def evaluate_battery(samples: Samples, specs: Sequence[Spec], make_judge: JudgeMaker) -> list[list[Judgement]]:
    """Each test in turn, as `evaluate_samples` gives it."""
    cases = []
    for spec in specs:
        own = spec.test.trim(samples)
        sized = spec.for_size(own.n)
        cases.append((own, sized.label, make_judge(sized.test, own.n)))
    shuffled = CalibratedTest.shuffle_together([judge for own, _, judge in cases if own is samples], samples)
    return [_judgements(own, label, judge, shuffled.get(judge)) for own, label, judge in cases]


def _judgements(samples: Samples, label: str, judge: CalibratedTest, pvalues: Floats | None) -> list[Judgement]:
    test, n, verdicts = judge.test, samples.n, judge.verdicts(samples, pvalues)
    any_ok = any(each.status == "ok" for each in verdicts)
    sizes, bound = (_sizes(test, samples, verdicts), judge.smallest_pvalue) if any_ok else ([], 0.0)
    judgements = []
    for row, (statistic, pvalue, status) in enumerate(verdicts):
        evaluation = Evaluation(label, n, statistic, pvalue, judge.null, status, **sizes[row] if status == "ok" else {})
        judgements.append(Judgement(evaluation, test, samples.row(row), pvalue is not None and pvalue <= bound))
    return judgements


def _sizes(test: Test, samples: Samples, verdicts: list[Verdict]) -> list[dict[str, float | None]]:
    """For each row, the fields of its `Evaluation` that say how large the dependence is."""
    if isinstance(test, QuantileSymbols):
        floor = test.noise_floor(samples.n)
        indexes = (test.inefficiency(each.statistic or 0.0, samples.n) for each in verdicts)
        return [{"inefficiency": index, "inefficiency_floor": floor} for index in indexes]
    if test.effect_name:
        effects = np.transpose(test.effects(samples)).tolist()
        return [{"effect": effect, "effect_low": low, "effect_high": high} for effect, low, high in effects]
    return [{}] * len(samples)


def wild_caution(judgements: Iterable[Judgement]) -> str | None:
    """What to tell someone who asked for the wild bootstrap, if any test did not use it."""
    if others := ", ".join(each.evaluation.test for each in judgements if each.evaluation.null != "wild"):
        return f"the wild bootstrap is for tests that ignore changing volatility, so it was not used for {others}"
    return None


def looks_like_prices(returns: Floats) -> bool:
    if len(returns) < 20 or not 0 < returns.min() < returns.max():
        return False
    squares, neighbours = lag_products(centre(returns[None]), 1)[0]
    return bool(neighbours > 0.8 * squares > 0)

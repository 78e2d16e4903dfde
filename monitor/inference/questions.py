"""Three plain questions about a series, each put to tests that will not take a yes to another for their own."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.inference.holm import holm
from monitor.inference.nulls import CalibratedTest, Effort
from monitor.inference.whole_sample import JudgeMaker, Judgement, evaluate_samples
from monitor.stats.base import Test
from monitor.stats.effects import yule_walker
from monitor.stats.samples import Samples, centre, is_sparse, lag_products
from monitor.stats.spec import Spec, parse_spec

LEVEL = 0.05
Reply = Literal["yes", "weak", "no", "unknown"]  # "weak" would be a yes if it were the only question


class Question(NamedTuple):
    name: str
    words: str
    looks_for: str


QUESTIONS = (
    Question("direction", "Is direction predictable?", "momentum and reversal, allowing for volatility"),
    Question("clustering", "Does volatility cluster?", "large moves that follow large moves"),
    Question("break", "Did something break?", "a change in the mean or in the autocorrelation"),
)
_LAGS = 10
_DIRECTION = parse_spec("auto_portmanteau")
_CLUSTERING = parse_spec(f"ljung_box(h={_LAGS})")
_BREAK = parse_spec('wald_break(kind="sup",lags=1)')
# An answer needs only to know on which side of a few percent its p-value lies.
_EFFORT = Effort(1999, 100, thrifty=True)
_QUICK_EFFORT = Effort(199, 10, thrifty=True)
_CLIPPED = 0.005  # of the returns at each end, so that a few bad prices neither make clustering nor hide it


class Grounds(NamedTuple):
    """The strongest result on one question."""

    judgement: Judgement
    pvalue: float | None  # allowing for the other tests of the same question
    source: str
    own_finding: str | None = None  # in place of the test's

    @property
    def finding(self) -> str | None:
        return self.own_finding or self.judgement.finding


class Answer(NamedTuple):
    question: Question
    reply: Reply
    evidence: Grounds


def answer_questions(
    samples: Samples, battery: Sequence[Sequence[Judgement]], *, quick: bool = False
) -> list[list[Answer]]:
    """For each row, given the battery's judgements of it. Where all three answers are no, any yes has a chance of 5%.

    With `quick`, limits stand in for resampling, except to confirm what they cannot be trusted with.
    """
    judge = _by_limit if quick else partial(CalibratedTest.whole_sample, effort=_EFFORT)
    directions = [
        _strongest([own, *(other for other in others if other.test.ignores_volatility)])
        for own, others in zip(evaluate_samples(samples, _DIRECTION, judge), battery, strict=True)
    ]
    breaks = [_strongest([_confirmed(each, _BREAK)]) for each in evaluate_samples(samples, _BREAK, judge)]
    return [_answers(found) for found in zip(directions, _clustering(samples, judge), breaks, strict=True)]


def judges_of_questions(n: int) -> list[CalibratedTest]:
    """Those that it takes to answer without `quick`."""
    return [CalibratedTest.whole_sample(spec.test, n, effort=_EFFORT) for spec in (_DIRECTION, _CLUSTERING, _BREAK)]


def _by_limit(test: Test, n: int) -> CalibratedTest:
    return CalibratedTest(test, n, "asymptotic")


def _confirmed(judgement: Judgement, spec: Spec) -> Judgement:
    """What a limit finds or nearly finds is put to resampling.

    A limit takes a turbulent spell for a break, and two moves that meet by chance among many zeros for clustering.
    """
    if judgement.evaluation.null != "asymptotic" or (judgement.evaluation.pvalue or 1) > 2 * LEVEL:
        return judgement
    return evaluate_samples(judgement.sample, spec, partial(CalibratedTest.whole_sample, effort=_QUICK_EFFORT))[0]


def _answers(found: Sequence[Grounds]) -> list[Answer]:
    adjusted = holm(np.array([evidence.pvalue or 1.0 for evidence in found]))
    return [
        Answer(question, _reply(evidence.pvalue, together), evidence)
        for question, evidence, together in zip(QUESTIONS, found, adjusted, strict=True)
    ]


def _reply(alone: float | None, together: float) -> Reply:
    if alone is None:
        return "unknown"
    if together <= LEVEL:
        return "yes"
    return "weak" if alone <= LEVEL else "no"


def _strongest(judgements: Sequence[Judgement]) -> Grounds:
    """The first that is enough for a yes, or else the one with the smallest p-value."""
    tried = sum(each.evaluation.status == "ok" for each in judgements)
    best = min(judgements, key=lambda each: max((each.evaluation.pvalue or 2) * tried, LEVEL / len(QUESTIONS)))
    pvalue = best.evaluation.pvalue
    return Grounds(best, pvalue and min(pvalue * tried, 1.0), best.evaluation.test)


def _clustering(samples: Samples, judge: JudgeMaker) -> list[Grounds]:
    x = sizes = samples.values
    if samples.n:
        low, median, high = np.quantile(np.sort(x), [_CLIPPED, 0.5, 1 - _CLIPPED], axis=1, keepdims=True)
        x = np.where(low < high, np.clip(x, low, high), x)
        sizes = np.abs(x - median) * np.array(samples.vary)[:, None]  # or a constant's rounding errors would be tested
    judgements = evaluate_samples(Samples(sizes, sizes, samples.starts), _CLUSTERING, judge)
    judgements = [_confirmed(each, _CLUSTERING) if is_sparse(each.sample.values[0]) else each for each in judgements]
    return [_beyond_momentum(*each) for each in zip(x, judgements, strict=True)]


def _beyond_momentum(x: Floats, of_sizes: Judgement) -> Grounds:
    """The sizes of returns must be correlated both before and after an autoregression is taken out.

    Momentum alone correlates them, and among many zero returns taking it out does so too.
    """
    evidence = Grounds(of_sizes, of_sizes.evaluation.pvalue, f"{_CLUSTERING.label} of sizes")
    if evidence.pvalue is None or evidence.pvalue > LEVEL:
        return evidence
    lags, correlation = min(_LAGS, len(x) // 20), _mean_correlation(of_sizes.sample.values[0])
    errors = np.abs(_autoregression_errors(x, lags))
    if not (correlation > 0 and _mean_correlation(errors) > 0):
        return evidence._replace(pvalue=1.0)
    # This can only weaken the evidence, so the quick limit will do.
    (of_errors,) = evaluate_samples(Samples.one(errors), _CLUSTERING, _by_limit)
    weaker = max(of_sizes, of_errors, key=lambda each: each.evaluation.pvalue or 1)
    finding = f"the sizes of returns have a mean autocorrelation of {correlation:+.2g} over lags 1 to {_LAGS}"
    return Grounds(weaker, weaker.evaluation.pvalue or 1.0, evidence.source, finding)


def _autoregression_errors(x: Floats, lags: int) -> Floats:
    """By Yule and Walker's equations, which cost a small part of what least squares does."""
    centred = centre(x[None])
    coefficients = yule_walker(lag_products(centred, lags), lags)[0]
    return np.convolve(centred[0], np.r_[1, -coefficients], "valid")


def _mean_correlation(x: Floats) -> float:
    products = lag_products(centre(x[None]), _LAGS)[0]
    return float(products[1:].mean() / products[0]) if products[0] > 0 else 0.0

"""Answers three questions about a series: is direction predictable, does volatility cluster, did it break?"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from monitor.core.arrays import Floats
from monitor.inference.nulls import Effort
from monitor.inference.resampling import is_skewed
from monitor.inference.whole_sample import CONFIRMING, SampleResult, evaluate_samples, holm
from monitor.stats.days import Days
from monitor.stats.effects import yule_walker
from monitor.stats.samples import Centred, Samples, centre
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
_EFFORT = Effort(1999, 100, 250, shares_tables=True)
_CLIPPED = 0.005  # of the returns at each end, so that a few bad prices neither make clustering nor hide it


class Evidence(NamedTuple):
    """The test result that decides one question."""

    result: SampleResult
    pvalue: float | None  # allowing for the other tests of the same question
    source: str
    own_finding: str | None = None  # in place of the test's

    @property
    def finding(self) -> str | None:
        return self.own_finding or self.result.test.finding(self.result.sample)


class Answer(NamedTuple):
    question: Question
    reply: Reply
    evidence: Evidence


def answer_questions(
    samples: Samples, battery: Sequence[Sequence[SampleResult]], *, quick: bool = False
) -> list[list[Answer]]:
    """Answer the questions for each row. Where all three answers are no, any yes has a chance of 5%.

    With `quick`, limits stand in for resampling, except to confirm what they cannot be trusted with.
    """
    directions = [
        _strongest([own, *(other for other in others if other.test.ignores_volatility)])
        for own, others in zip(_evaluate(samples, _DIRECTION, quick), battery, strict=True)
    ]
    breaks = [_strongest([each]) for each in _evaluate(samples, _BREAK, quick)]
    return [_answers(found) for found in zip(directions, _clustering(samples, quick), breaks, strict=True)]


def _evaluate(samples: Samples, spec: Spec, quick: bool) -> list[SampleResult]:
    if not quick:
        return evaluate_samples(samples, spec, "exact", _EFFORT)
    found = evaluate_samples(samples, spec, "quick" if spec is _CLUSTERING else "asymptotic", CONFIRMING)
    return [
        evaluate_samples(each.sample, spec, "exact", CONFIRMING)[0] if _is_doubtful(each, spec) else each
        for each in found
    ]


def _is_doubtful(result: SampleResult, spec: Spec) -> bool:
    """Tell whether to resample: a limit takes turbulence for a break, and rare jumps one way for reversal."""
    is_small = (result.evaluation.pvalue or 1) <= 2 * LEVEL
    return is_small and (spec is _BREAK or (spec is _DIRECTION and is_skewed(result.sample)))


def _answers(found: Sequence[Evidence]) -> list[Answer]:
    answers = []
    for question, evidence, together in zip(QUESTIONS, found, holm([each.pvalue or 1 for each in found]), strict=True):
        reply: Reply = "yes" if (together or 1) <= LEVEL else "weak" if (evidence.pvalue or 1) <= LEVEL else "no"
        answers.append(Answer(question, reply if evidence.pvalue else "unknown", evidence))
    return answers


def _strongest(results: Sequence[SampleResult]) -> Evidence:
    """Pick the first result that is enough for a yes, or else the one with the smallest p-value."""
    tried = sum(each.evaluation.status == "ok" for each in results)
    best = min(results, key=lambda each: max((each.evaluation.pvalue or 2) * tried, LEVEL / len(QUESTIONS)))
    pvalue = best.evaluation.pvalue
    return Evidence(best, pvalue and min(pvalue * tried, 1.0), best.evaluation.test)


def _clustering(samples: Samples, quick: bool) -> list[Evidence]:
    x = sizes = samples.values
    if samples.n:
        low, median, high = np.quantile(np.sort(x), [_CLIPPED, 0.5, 1 - _CLIPPED], axis=1, keepdims=True)
        x = np.where(low < high, np.clip(x, low, high), x)
        sizes = np.abs(x - median) * np.array(samples.vary)[:, None]  # or a constant's rounding errors would be tested
    results = _evaluate(Samples(sizes, sizes, samples.starts, days=samples.days), _CLUSTERING, quick)
    return [_beyond_momentum(*each) for each in zip(x, results, strict=True)]


def _beyond_momentum(x: Floats, of_sizes: SampleResult) -> Evidence:
    """Require the sizes of returns to be correlated both before and after an autoregression is taken out.

    Momentum alone correlates them, and among many zero returns taking it out does so too.
    """
    evidence = Evidence(of_sizes, of_sizes.evaluation.pvalue, f"{_CLUSTERING.label} of sizes")
    if evidence.pvalue is None or evidence.pvalue > LEVEL:
        return evidence
    errors = _sizes_of_errors(x, of_sizes.sample.days)
    if not ((correlation := _mean_correlation(of_sizes.sample)) > 0 and _mean_correlation(errors) > 0):
        return evidence._replace(pvalue=1.0)
    (of_errors,) = _evaluate(errors, _CLUSTERING, True)  # this can only weaken the evidence, so the limit will do
    weaker = max(of_sizes, of_errors, key=lambda each: each.evaluation.pvalue or 1)
    finding = f"the sizes of returns have a mean autocorrelation of {correlation:+.2g} over lags 1 to {_LAGS}"
    return Evidence(weaker, weaker.evaluation.pvalue or 1.0, evidence.source, finding)


def _sizes_of_errors(x: Floats, days: Days) -> Samples:
    """Fit an autoregression by Yule and Walker's equations, which cost a small part of what least squares does."""
    lags, centred = min(_LAGS, len(x) // 20, len(x) // days.count // 4), Centred(centre(x[None]), days)
    errors = np.convolve(centred.x[0], np.r_[1, -yule_walker(centred.products(lags), lags)[0]], "valid")
    firsts = days.firsts(lags + 1)
    return Samples.one(np.abs(errors[firsts]), days=Days(np.bincount(days.numbers[firsts])))


def _mean_correlation(sample: Samples) -> float:
    products = sample.centred("raw").products(_LAGS)[0]
    return float(products[1 : _LAGS + 1].mean() / products[0]) if products[0] > 0 else 0.0

"""What `effmon test` prints for a person: three answers in words, then the table of tests, within 80 columns."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
from rich.segment import Segment, Segments
from rich.style import Style

from monitor.core.terminal import format_pvalue, printable
from monitor.inference.panel import Tested
from monitor.inference.questions import LEVEL, Answer
from monitor.inference.whole_sample import SampleResult
from monitor.ticks.times import NO_TIME

_WIDTH = 80
_LABEL_WIDTH = 36
_COLUMNS = f"{{:{_LABEL_WIDTH}}} {{:>11}} {{:>8}} {{:>8}} {{:1}} {{}}"
_BOLD, _DIM = Style(bold=True), Style(dim=True)
_REPLIES = {
    "yes": Segment(" Yes.\n", Style(bold=True, color="yellow")),
    "weak": Segment(" Too weak to say, with three questions asked.\n"),
    "no": Segment(" No evidence of it.\n"),
    "unknown": Segment(" Cannot tell.\n"),
}


def symbol_report(tested: Tested, of_residuals: bool) -> Segments:
    """Lay the report out line by line. rich's own layout would take longer than the tests."""
    piece, answers = tested.piece, tested.answers
    title = printable(piece.name) + "'s residuals" * of_residuals + f": {tested.n:,} returns"
    if len(piece.times) and piece.times[0] != NO_TIME:
        title += f", {piece.when(0)} to {piece.when(-1)}" + f" ({piece.zone})" * bool(piece.zone)
    parts = [_lines(title, _BOLD), *(_beneath(f"It {words}.") for words in tested.asides()), Segment.line()]
    for answer in answers:
        parts += Segment(answer.question.words, _BOLD), _REPLIES[answer.reply]
        parts += map(_beneath, _reasons(tested, answer))
    parts += [Segment.line()] * bool(answers)
    parts += [_lines(_COLUMNS.format("test", "statistic", "p", "Holm p", "", "null"), _BOLD), _lines("─" * _WIDTH)]
    for result, adjusted in zip(tested.results, tested.holm, strict=True):
        parts += _row(tested, result, adjusted)
    return Segments([*parts, Segment.line()])


def footnote(tested: Sequence[Tested]) -> Segments | None:
    if not (pvalues := [pvalue for each in tested for pvalue in each.holm if pvalue]):
        return None
    words = "No test rejects IID at 5% across the table (Holm)."
    if min(pvalues) <= LEVEL:
        words = (
            "* Not IID, at 5% across the table (Holm). For many tests clustered volatility alone is enough, so a star "
            "need not mean that direction can be predicted."
        )
    if any(result.is_bound for each in tested for result in each.results):
        words += " ≤ marks the smallest p that the simulation can show."
    return Segments([_lines(words)])


def _when(tested: Tested, index: int) -> str:
    return tested.piece.when(int(np.flatnonzero(~tested.is_aside)[index]))


def _lines(words: str, style: Style | None = None, indent: str = "") -> Segment:
    fits = len(indent + words) <= _WIDTH
    text = indent + words if fits else textwrap.fill(words, _WIDTH, initial_indent=indent, subsequent_indent=indent)
    return Segment(f"{text}\n", style)


def _beneath(words: str, style: Style | None = None) -> Segment:
    return _lines(words, style, "  ")


def _reasons(tested: Tested, answer: Answer) -> list[str]:
    result, pvalue, source, _ = answer.evidence
    if pvalue is None:
        return [result.evaluation.status]
    if answer.reply != "yes":
        return [f"Looked for {answer.question.looks_for}: p = {format_pvalue(pvalue)}"]
    reasons = [] if (index := result.break_index) is None else [f"Most likely at {_when(tested, index)}."]
    if finding := answer.evidence.finding:
        reasons.append(f"{finding[0].upper()}{finding[1:]}.")
    return [*reasons, f"By {source}: p {'≤' if result.is_bound else '='} {format_pvalue(pvalue)}"]


def _row(tested: Tested, result: SampleResult, adjusted: float | None) -> Iterator[Segment]:
    """Write a test's figures, and beneath them what it looks for and how large the effect is."""
    evaluation, rejects = result.evaluation, adjusted is not None and adjusted <= LEVEL
    label, statistic = evaluation.test, "-" if evaluation.statistic is None else f"{evaluation.statistic:.5g}"
    if len(label) > _LABEL_WIDTH:
        yield _lines(label)
        label = ""
    pvalues = ("≤" * result.is_bound + format_pvalue(each) for each in (evaluation.pvalue, adjusted))
    yield _lines(_COLUMNS.format(label, statistic, *pvalues, "*" * rejects, evaluation.null))
    note = result.test.looks_for if evaluation.status == "ok" else evaluation.status
    if rejects and (index := result.break_index) is not None:
        note += f"; most likely at {_when(tested, index)}"
    yield _beneath(note, _DIM)
    if evaluation.effect is not None:
        interval = f"95% interval {evaluation.effect_low:+.3f} to {evaluation.effect_high:+.3f}"
        yield _beneath(f"{result.test.effect_name} = {evaluation.effect:+.3f}, {interval}", _DIM)
    if evaluation.inefficiency is not None:
        floor = f"pure noise gives {evaluation.inefficiency_floor:.3g}"
        yield _beneath(f"inefficiency index = {evaluation.inefficiency:.3g}, where {floor}", _DIM)

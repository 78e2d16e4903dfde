"""The same tests on many series. Those of one length are tested together, which is what makes it quick."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from msgspec.structs import asdict

from monitor.core.arrays import Floats, Ints
from monitor.core.events import Evaluation
from monitor.inference.holm import holm
from monitor.inference.nulls import IN_A_WINDOW, IN_FULL, CalibratedTest
from monitor.inference.questions import QUESTIONS, Answer, answer_questions, judges_of_questions
from monitor.inference.residuals import FEWEST, MODEL, fit_arma_garch, residual_keys
from monitor.inference.whole_sample import PRICES_CAUTION, Judgement, evaluate_battery, looks_like_prices, wild_caution
from monitor.jit import progress
from monitor.stats.base import Test
from monitor.stats.samples import Samples, is_sparse, rows_at_once
from monitor.stats.spec import Spec
from monitor.ticks.times import format_time

log = logging.getLogger(__name__)

# "quick" is "exact" without shuffling: tests of raw values use their limits, as they do in a rolling window.
PanelNull = Literal["quick", "exact", "asymptotic", "wild"]

_LONG = 20  # seconds, by the tests' declared costs, which err on the long side


class Piece(NamedTuple):
    """One symbol's returns, at one size of bar and in one period."""

    place: dict[str, str | None]  # the symbol, and the bar and the period where several were asked for
    values: Floats
    keys: Floats
    times: Ints  # at which each return ends
    zone: str = ""
    start: int = 0  # see `Samples`
    overlaps: bool = False  # each value overlaps its own past, so that every answer about it would be a false yes
    refusal: str | None = None

    @property
    def name(self) -> str:
        return ", ".join(filter(None, self.place.values()))


class Tested(NamedTuple):
    piece: Piece
    judgements: Sequence[Judgement]
    holm: list[float | None]  # each p-value, allowing for the piece's other tests
    answers: list[Answer]

    @property
    def replies(self) -> dict[str, str]:
        given = {answer.question: answer.reply for answer in self.answers}
        return {question.name: given.get(question, "unknown") for question in QUESTIONS}

    def rows(self) -> Iterator[dict[str, Any]]:
        """As in JSON."""
        for judgement, adjusted in zip(self.judgements, self.holm, strict=True):
            row: dict[str, Any] = self.piece.place | asdict(judgement.in_full()) | {"holm_pvalue": adjusted}
            if "break_index" in row:
                row["break_time"] = self.time_of(row["break_index"])
            yield row | {"pvalue_is_bound": True} if judgement.is_bound else row

    def time_of(self, index: int | None) -> str | None:
        """When a return ended, on a tape that has times."""
        return None if index is None else format_time(int(self.piece.times[index]))


class Panel(NamedTuple):
    """What to do with each piece."""

    specs: Sequence[Spec]
    null: PanelNull
    residuals: bool
    asks_questions: bool

    def run(self, pieces: Sequence[Piece], warn: Callable[[str], None]) -> list[Tested]:
        pieces = [_checked_for_prices(piece, warn) for piece in pieces]
        if (seconds := self._seconds(pieces)) > _LONG:
            hint = "" if self._is_quick else "; the null called quick needs far less"
            progress.log.info("this may take up to %s of one core, for simulations%s", _roughly(seconds), hint)
        if self.residuals:
            if any(spec.test.basis == "signs" for spec in self.specs) and any(map(_has_many_zeros, pieces)):
                warn("a zero return's residual takes its sign from the past, so a test of signs will reject too often")
            pieces = _residual_pieces(pieces, warn)
        tested: dict[int, Tested] = {}
        with progress.track(f"testing {len(pieces):,} series", len(pieces)) as advance:
            for numbers in _batches(pieces):
                tested |= zip(numbers, self._test([pieces[number] for number in numbers]), strict=True)
                advance(len(numbers))
        if self.null == "wild" and (caution := wild_caution(tested[0].judgements)):
            warn(caution)
        return [tested[number] for number in range(len(pieces))]

    @property
    def _is_quick(self) -> bool:
        return self.null in ("quick", "asymptotic")

    def _judge(self, test: Test, n: int) -> CalibratedTest:
        if self.null == "quick":
            return CalibratedTest.rolling(test, n, effort=IN_A_WINDOW._replace(thrifty=True))
        return CalibratedTest.whole_sample(test, n, self.null, IN_FULL._replace(thrifty=True))

    def _seconds(self, pieces: Sequence[Piece]) -> float:
        """If no table is cached yet."""
        tables, resampling = {}, 0.0
        sizes, counts = np.unique([len(piece.values) for piece in pieces], return_counts=True)
        for n, count in zip(sizes.tolist(), counts.tolist(), strict=True):
            judges = [self._judge(spec.for_size(n).test, n) for spec in self.specs]
            for judge in judges + (judges_of_questions(n) if self.asks_questions and not self._is_quick else []):
                if judge.null == "exact":
                    tables[judge.test, judge.drawn_size] = judge.seconds
                else:
                    resampling += count * judge.seconds
        return sum(tables.values()) + resampling

    def _test(self, pieces: list[Piece]) -> list[Tested]:
        values, keys = np.array([piece.values for piece in pieces]), np.array([piece.keys for piece in pieces])
        samples, first = Samples(values, keys, [piece.start for piece in pieces]), pieces[0]
        if first.refusal:
            refused = [self._refuse(spec, samples.row(0), first.refusal) for spec in self.specs]
            return [Tested(piece, refused, [None] * len(refused), []) for piece in pieces]
        by_piece = list(zip(*evaluate_battery(samples, self.specs, self._judge), strict=True))
        asks = self.asks_questions and not first.overlaps
        answers = answer_questions(samples, by_piece, quick=self._is_quick) if asks else [[]] * len(pieces)
        return list(map(Tested, pieces, by_piece, map(_holm, by_piece), answers))

    def _refuse(self, spec: Spec, sample: Samples, status: str) -> Judgement:
        spec = spec.for_size(sample.n)
        evaluation = Evaluation(spec.label, sample.n, None, None, self._judge(spec.test, sample.n).null, status)
        return Judgement(evaluation, spec.test, sample, False)


def _batches(pieces: Sequence[Piece]) -> Iterator[list[int]]:
    """The numbers of pieces that can be the rows of one `Samples`."""
    alike = defaultdict(list)
    for number, piece in enumerate(pieces):
        alike[len(piece.values), piece.start, piece.overlaps, piece.refusal].append(number)
    for (n, *_), numbers in alike.items():
        size = rows_at_once(max(n, 1))
        yield from (numbers[first : first + size] for first in range(0, len(numbers), size))


def _checked_for_prices(piece: Piece, warn: Callable[[str], None]) -> Piece:
    if not looks_like_prices(piece.values):
        return piece
    warn(f"{piece.name}: {PRICES_CAUTION}")
    return piece._replace(overlaps=True)


def _has_many_zeros(piece: Piece) -> bool:
    return int(np.count_nonzero(piece.values == 0)) > 0.01 * len(piece.values)


def _residual_pieces(pieces: Sequence[Piece], warn: Callable[[str], None]) -> list[Piece]:
    log.info("fitting %s", MODEL)
    fitted = []
    with progress.track(f"fitting {len(pieces):,} series", len(pieces)) as advance:
        for piece in pieces:
            if len(piece.values) < FEWEST:
                piece = piece._replace(refusal=f"too short: an ARMA-GARCH fit needs at least {FEWEST} returns")
            elif not Samples.one(piece.values).vary[0]:
                piece = piece._replace(refusal="constant")
            elif is_sparse(piece.values):
                piece = piece._replace(refusal="undefined: too few moves for an ARMA-GARCH fit; use longer bars")
            else:
                fit = fit_arma_garch(piece.values)
                (log.info if fit.converged else warn)(f"{piece.name}: {fit}")
                piece = piece._replace(values=fit.residuals, keys=residual_keys(fit, piece.values, piece.keys))
            fitted.append(piece)
            advance(1)
    return fitted


def _holm(judgements: Sequence[Judgement]) -> list[float | None]:
    pvalues = [each.evaluation.pvalue for each in judgements]
    adjusted = iter(holm(np.array(list(filter(None, pvalues)))).tolist())
    return [next(adjusted) if pvalue else None for pvalue in pvalues]


def _roughly(seconds: float) -> str:
    return f"{round(seconds, -1):.0f} seconds" if seconds < 100 else f"{seconds / 60:,.0f} minutes"

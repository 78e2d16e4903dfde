"""Runs the same tests on many series. Those of one length are tested together, which is what makes it quick."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, Self

import numpy as np
from msgspec.structs import asdict
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.core.events import Evaluation
from monitor.core.threads import map_ahead
from monitor.inference.nulls import IN_A_WINDOW, IN_FULL, CalibratedTest, WantedNull
from monitor.inference.outliers import describe_aside, find_outliers
from monitor.inference.questions import QUESTIONS, Answer, answer_questions
from monitor.inference.residuals import FEWEST, MODEL, fit_arma_garch, untied_residuals
from monitor.inference.whole_sample import (
    BATTERY,
    PRICES_CAUTION,
    SampleResult,
    difference,
    evaluate_samples,
    holm,
    looks_like_prices,
    wild_caution,
)
from monitor.jit import progress
from monitor.stats.days import Days
from monitor.stats.samples import Samples, rows_at_once
from monitor.stats.spec import Spec, parse_spec
from monitor.ticks.times import brief_time, format_time

log = logging.getLogger(__name__)

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
BEFORE, AFTER, DIFFERENCE = "before", "after", "difference"
_NAMED_PERIODS = {name: place for place, name in enumerate((*WEEKDAYS, BEFORE, AFTER, DIFFERENCE))}
_QUICK = IN_A_WINDOW._replace(shares_tables=True)
_THOROUGH = IN_FULL._replace(enough_shuffles=500, shares_tables=True)


def period_order(period: str | None) -> tuple[int, str]:
    """Give the key that sorts periods in time order."""
    return _NAMED_PERIODS.get(period or "", 0), period or ""


class Piece(NamedTuple):
    """One symbol's returns, at one size of bar and in one period."""

    place: dict[str, str | None]  # the symbol, and the bar and the period where several were asked for
    values: Floats
    keys: Floats
    times: Ints  # at which each return ends
    is_off_hours: NDArray[np.bool_]  # for each return, whether it is of the few prints outside the usual hours
    zone: str = ""
    start: int = 0  # see `Samples`
    overlaps: bool = False  # each value overlaps its own past, so that every answer about it would be a false yes
    days: Ints | None = None  # if it pools many days, a number for each return's

    @property
    def name(self) -> str:
        return ", ".join(filter(None, self.place.values()))

    def when(self, index: int) -> str:
        """Say when a return ended, or on a tape with no times, which one it is."""
        time = format_time(int(self.times[index]))
        return brief_time(time, self.zone) if time else f"return {index + 1:,}"


@dataclass
class Tested:
    """A piece, the sample that is tested of it, and what was found."""

    piece: Piece
    is_aside: NDArray[np.bool_]  # for each of its returns
    sample: Samples
    results: Sequence[SampleResult] = ()
    answers: Sequence[Answer] = ()

    @property
    def n(self) -> int:
        return len(self.is_aside) - int(np.count_nonzero(self.is_aside))

    @property
    def is_difference(self) -> bool:
        return self.piece.place.get("period") == DIFFERENCE

    @property
    def holm(self) -> list[float | None]:
        """Each p-value, allowing for the piece's other tests."""
        return holm([each.evaluation.pvalue for each in self.results])

    @property
    def replies(self) -> dict[str, str | None]:
        given = {answer.question: answer.reply for answer in self.answers}
        return {each.name: None if self.is_difference else given.get(each, "unknown") for each in QUESTIONS}

    def rows(self) -> Iterator[dict[str, Any]]:
        """Give a row for each test, as in JSON."""
        for result, adjusted in zip(self.results, self.holm, strict=True):
            row: dict[str, Any] = self.piece.place | asdict(result.in_full(self.is_aside))
            if "break_index" in row:
                row["break_time"] = row["break_index"] and format_time(int(self.piece.times[row["break_index"]]))
            yield row | {"holm_pvalue": adjusted} | ({"pvalue_is_bound": True} if result.is_bound else {})

    def asides(self) -> Iterator[str]:
        """Say what was set aside, in a sentence for each reason."""
        if (off_hours := self.is_aside & self.piece.is_off_hours).any():
            yield describe_aside(off_hours, self.piece.when, "from the few prints outside the busy hours")
        if (outliers := self.is_aside ^ off_hours).any():
            yield describe_aside(outliers, self.piece.when)


class Panel(NamedTuple):
    """The tests to run on each piece, and their options."""

    specs: Sequence[Spec]
    null: WantedNull
    residuals: bool
    asks_questions: bool
    keep_outliers: bool = False

    @classmethod
    def of(cls, tests: Sequence[str], null: WantedNull, residuals: bool, keep_outliers: bool, answers: bool) -> Self:
        """Parse the tests. With none, take the usual ones, and if `answers` are wanted ask the questions too."""
        return cls(list(map(parse_spec, tests or BATTERY)), null, residuals, answers and not tests, keep_outliers)

    def run(self, pieces: Sequence[Piece], warn: Callable[[str], None]) -> list[Tested]:
        """Test each piece. After the two sides of a split comes their difference."""
        if self.residuals:
            log.info("fitting %s", MODEL)
        tested = []
        with progress.track(f"testing {len(pieces):,} series", len(pieces) * (1 + self.residuals)) as advance:
            for piece in pieces:
                tested.append(self._prepare(piece, warn))
                advance(self.residuals)
            batches = list(_batches(each for each in tested if not each.results))
            # The first goes alone, or two threads would simulate the same tables.
            rest = map_ahead(self._test, batches[1:], threads=len(batches) > 2)
            for count in chain(map(self._test, batches[:1]), rest):
                advance(count)
        if self.null == "wild" and (caution := wild_caution(tested[0].results)):
            warn(caution)
        if affected := [each for each in tested if each.is_aside.any()]:
            more = f"; and some returns of {len(affected) - 1:,} more series" * (len(affected) > 1)
            warn(f"{affected[0].piece.name}: {'; '.join(affected[0].asides())}{more}. Give --keep-outliers to test all")
        found: list[Tested] = []
        for each in tested:
            found += [each, _difference(found[-1], each)] if each.piece.place.get("period") == AFTER else [each]
        return found

    def _prepare(self, piece: Piece, warn: Callable[[str], None]) -> Tested:
        """Set outliers aside and fit any model. If no model can be fitted, the results say so already."""
        if looks_like_prices(piece.values):
            warn(f"{piece.name}: {PRICES_CAUTION}")
            piece = piece._replace(overlaps=True)
        is_aside = np.zeros(len(piece.values), np.bool_) if self.keep_outliers else _find_aside(piece)
        kept = ~is_aside if is_aside.any() else slice(None)
        values, keys, refusal = piece.values[kept], piece.keys[kept], None
        if self.residuals and not (refusal := _refuse_fit(values)):
            fit = fit_arma_garch(values)
            (log.info if fit.converged else warn)(f"{piece.name}: {fit}")
            values, keys = untied_residuals(fit, values, keys)
        days = None if piece.days is None else Days(np.unique(piece.days[kept], return_counts=True)[1])
        sample = Samples.one(values, keys, piece.start, days)
        return Tested(piece, is_aside, sample, [self._refuse(spec, sample, refusal) for spec in self.specs if refusal])

    def _test(self, batch: list[Tested]) -> int:
        """Fill in the results and answers of pieces that are alike, and count them."""
        first, is_quick = batch[0], self.null in ("quick", "asymptotic")
        values, keys = (np.concatenate([getattr(each.sample, name) for each in batch]) for name in ("values", "keys"))
        samples = Samples(values, keys, [first.piece.start] * len(batch), days=first.sample.days)
        by_test = (evaluate_samples(samples, spec, self.null, _QUICK if is_quick else _THOROUGH) for spec in self.specs)
        by_piece, asks = list(zip(*by_test, strict=True)), self.asks_questions and not first.piece.overlaps
        answers = answer_questions(samples, by_piece, quick=is_quick) if asks else [[]] * len(batch)
        for each, results, own in zip(batch, by_piece, answers, strict=True):
            each.results, each.answers = results, own
        return len(batch)

    def _refuse(self, spec: Spec, sample: Samples, status: str) -> SampleResult:
        spec = spec.for_size(sample.n)
        null = CalibratedTest.whole_sample(spec.test, sample.n, self.null).null
        return SampleResult(Evaluation(spec.label, sample.n, None, None, null, status), spec.test, sample)


def _find_aside(piece: Piece) -> NDArray[np.bool_]:
    """Flag the prints outside the usual hours, and the outliers among the other returns."""
    # Whoever asks about a period that is wholly off hours means those prints.
    if not 0 < np.count_nonzero(piece.is_off_hours) <= 0.9 * len(piece.values):
        return np.asarray(find_outliers(piece.values[None])[0])
    is_aside = piece.is_off_hours.copy()
    is_aside[~is_aside] = find_outliers(piece.values[~is_aside][None])[0]
    return is_aside


def _batches(pieces: Iterable[Tested]) -> Iterator[list[Tested]]:
    """Group the pieces that can be the rows of one `Samples`."""
    alike = defaultdict(list)
    for each in pieces:
        piece, sample = each.piece, each.sample
        alike[sample.n, piece.start, piece.overlaps, sample.is_pooled and sample.days].append(each)
    for (n, *_), own in alike.items():
        size = 2 * rows_at_once(n)
        yield from (own[first : first + size] for first in range(0, len(own), size))


def _refuse_fit(returns: Floats) -> str | None:
    if len(returns) < FEWEST:
        return f"too short: an ARMA-GARCH fit needs at least {FEWEST} returns"
    if not Samples.one(returns).vary[0]:
        return "constant"
    is_sparse = np.count_nonzero(returns) ** 2 < 10 * len(returns)  # chance would put under ten pairs side by side
    return "undefined: too few moves for an ARMA-GARCH fit; use longer bars" if is_sparse else None


def _difference(before: Tested, after: Tested) -> Tested:
    a, b = before.piece, after.piece
    times, is_off_hours = np.r_[a.times, b.times], np.r_[a.is_off_hours, b.is_off_hours]
    piece = a._replace(place=a.place | {"period": DIFFERENCE}, times=times, is_off_hours=is_off_hours)
    results = list(map(difference, before.results, after.results))
    return Tested(piece, np.r_[before.is_aside, after.is_aside], after.sample, results)

"""Chooses the false-alarm budgets that meet a target of pages a day, and says how far to trust them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from monitor.config.alerts import DEFAULT_BUDGET
from monitor.store.episodes import Episode
from monitor.ticks.times import LATEST
from monitor.tuning.coverage import TapeExtent

_FEWEST_PAGES = 10  # fewer give no measure of their own spread
_FEWEST_DAYS = 3
_CONFIDENCE = 0.95  # if days were independent. Noisy spells outlast a day, so the range holds less often
_TOLERANCE = 2.0
_MOST_NAMED = 5


class BudgetRow(NamedTuple):
    family: str
    false_alarm_every: float
    episodes: int
    pages: int
    pages_a_day: float | None  # for the desk. None for tapes without times
    found: dict[str, float | None]  # the share of each planted fault that paged. None where none could be planted
    marked_real: float | None = None  # the share of the episodes with that mark that paged. None if there are none
    marked_false: float | None = None


def share_paged(marked: Sequence[Episode], pages: Sequence[Episode]) -> float | None:
    """Give the share of marked episodes that overlap a page of their symbol, or None if there are none."""

    def overlap(one: Episode, other: Episode) -> bool:
        first = max(each.began or each.start or 0 for each in (one, other))
        return one.symbol == other.symbol and first <= min(one.end or LATEST, other.end or LATEST)

    return sum(any(overlap(each, page) for page in pages) for each in marked) / len(marked) if marked else None


def figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def choose(rows: Sequence[BudgetRow], target: float) -> Sequence[BudgetRow] | None:
    """Choose a row for each family, within the target: those that page on the most episodes that are marked real,
    and then find the most faults. To avoid all that are marked false counts as much as to find one kind of fault.

    Faults that were not planted may need more sensitivity, so a tie goes to more pages, and then to the usual budgets.
    """

    def merit(choice: Sequence[BudgetRow]) -> tuple[float, ...]:
        found = sum(share or 0 for row in choice for share in row.found.values())
        found -= sum(row.marked_false or 0 for row in choice)
        real = sum(row.marked_real or 0 for row in choice)
        oddness = sum(abs(np.log(row.false_alarm_every / DEFAULT_BUDGET)) for row in choice)
        return round(real, 6), round(found, 6), sum(row.pages for row in choice), -oddness

    families = dict.fromkeys(row.family for row in rows)
    choices = product(*([row for row in rows if row.family == family] for family in families))
    return max(
        (each for each in choices if sum(row.pages_a_day or 0 for row in each) <= target), key=merit, default=None
    )


def finer_budget(rows: Sequence[BudgetRow], chosen: Sequence[BudgetRow], target: float) -> float | None:
    """Give a budget to try, if the chosen ones leave much of the target unused and the next would overshoot it."""
    spare = target - sum(row.pages_a_day or 0 for row in chosen)
    for row in chosen if spare > target / 3 else ():
        too_loose = [
            other.false_alarm_every
            for other in rows
            if other.family == row.family and (other.pages_a_day or 0) > (row.pages_a_day or 0) + spare
        ]
        if loose := max(too_loose, default=0):
            tight = min((other.false_alarm_every for other in rows if other.false_alarm_every > loose), default=loose)
            if loose < (between := float(f"{np.sqrt(loose * tight):.0e}")) < tight:
                return between
    return None


def likely_range(pages: Sequence[int], coverage: TapeExtent) -> tuple[float, float] | None:
    """Bound the pages of a symbol in a day over as many days again, from these times; or give None for too few.

    Pages come in bursts, so the variance of their count is taken from day to day, unless Poisson's is greater.
    """
    exposures = np.array(list(coverage.symbol_days.values()))
    if len(pages) < _FEWEST_PAGES or coverage.days < _FEWEST_DAYS:
        return None
    from scipy.special import stdtrit  # slow to import

    by_date = coverage.dates_of(pages)
    counts, rate = np.array([by_date[date] for date in coverage.symbol_days]), len(pages) / exposures.sum()
    freedom = len(counts) - 1
    variance = max(len(pages), ((counts - rate * exposures) ** 2).sum() * len(counts) / freedom)
    factor = np.exp(stdtrit(freedom, (1 + _CONFIDENCE) / 2) * np.sqrt(2 * variance) / len(pages))
    return rate / factor, rate * factor


def verdict(pages: Sequence[int], coverage: TapeExtent, symbols: int, target: float) -> str:
    """Say how far to trust the settings that paged at these times."""
    rate = symbols * len(pages) / sum(coverage.symbol_days.values())
    seen = f"On these tapes the settings below send {figure(rate)} pages a day, for a target of {target:,g}."
    if not (bounds := likely_range(pages, coverage)):
        needed = f"{_FEWEST_PAGES} pages over {_FEWEST_DAYS} days"
        return f"{seen} The tapes are too short to tell whether that will last: it takes at least {needed}."
    low, high = (symbols * bound for bound in bounds)
    seen += f" Over as many days again, expect {figure(low)} to {figure(high)} a day."
    if high < target / _TOLERANCE:
        return f"{seen} That is under half of the target, and the tapes cannot tell of better settings nearer to it."
    if low < target / _TOLERANCE or high > target * _TOLERANCE:
        return f"{seen} So the tapes cannot tell whether you will get within a factor of two of the target."
    return seen


def noisiest(episodes: Sequence[Episode]) -> Iterator[str]:
    raised = Counter(each.symbol for each in episodes)
    paged = Counter(each.symbol for each in episodes if each.confirmed)
    for symbol in sorted(raised, key=lambda symbol: (-paged[symbol], -raised[symbol], symbol))[:_MOST_NAMED]:
        yield f"{symbol} ({paged[symbol]:,} of {raised[symbol]:,})"

"""From the trials' counts to budgets that meet a target, and to what the tapes can and cannot tell."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from monitor.config.alerts import DEFAULT_BUDGET
from monitor.core.events import Alert
from monitor.core.families import FamilyName
from monitor.ticks.times import to_nanoseconds
from monitor.tuning.coverage import Coverage

_FEWEST_PAGES = 10  # fewer give no measure of their own spread
_FEWEST_DAYS = 3
_CONFIDENCE = 0.95  # if days were independent. Noisy spells outlast a day, so the range holds less often
_TOLERANCE = 2.0
_MOST_NAMED = 5


class BudgetRow(NamedTuple):
    family: FamilyName
    false_alarm_every: float
    episodes: int
    pages: int
    pages_a_day: float | None  # for the desk. None for tapes without times
    found: Mapping[str, float | None]  # the share of each planted fault that paged. None where none could be planted


def figure(number: float) -> str:
    return f"{number:,.0f}" if number >= 100 else f"{number:.3g}"


def choose(rows: Sequence[BudgetRow], target: float) -> Sequence[BudgetRow] | None:
    """A row for each family: those that find the most faults within the target.

    Faults that were not planted may need more sensitivity, so a tie goes to more pages, and then to the usual budgets.
    """

    def merit(choice: Sequence[BudgetRow]) -> tuple[float, ...]:
        found = sum(share or 0 for row in choice for share in row.found.values())
        oddness = sum(abs(np.log(row.false_alarm_every / DEFAULT_BUDGET)) for row in choice)
        return round(found, 6), sum(row.pages for row in choice), -oddness

    families = dict.fromkeys(row.family for row in rows)
    choices = product(*([row for row in rows if row.family == family] for family in families))
    return max(
        (each for each in choices if sum(row.pages_a_day or 0 for row in each) <= target), key=merit, default=None
    )


def finer_budget(rows: Sequence[BudgetRow], chosen: Sequence[BudgetRow], target: float) -> float | None:
    """A budget worth trying, where the chosen ones leave much of the target unused and the next would overshoot it."""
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


def likely_range(pages: Sequence[Alert], coverage: Coverage) -> tuple[float, float] | None:
    """Of pages for each symbol and day, over as many days again. None if there is too little to go by.

    Pages come in bursts, so the variance of their count is taken from day to day, unless Poisson's is greater.
    """
    exposures = np.array(list(coverage.symbol_days.values()))
    if len(pages) < _FEWEST_PAGES or coverage.days < _FEWEST_DAYS:
        return None
    by_date = coverage.dates_of([to_nanoseconds(page.confirmed_time) for page in pages if page.confirmed_time])
    counts, rate = np.array([by_date[date] for date in coverage.symbol_days]), len(pages) / exposures.sum()
    freedom = len(counts) - 1
    variance = max(len(pages), ((counts - rate * exposures) ** 2).sum() * len(counts) / freedom)
    factor = np.exp(stdtrit(freedom, (1 + _CONFIDENCE) / 2) * np.sqrt(2 * variance) / len(pages))
    return rate / factor, rate * factor


def verdict(pages: Sequence[Alert], coverage: Coverage, symbols: int, target: float) -> str:
    """On the settings that were chosen."""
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


def noisiest(episodes: Sequence[Alert], pages: Sequence[Alert]) -> Iterator[str]:
    paged, raised = (Counter(alert.symbol for alert in alerts) for alerts in (pages, episodes))
    for symbol in sorted(raised, key=lambda symbol: (-paged[symbol], -raised[symbol], symbol))[:_MOST_NAMED]:
        yield f"{symbol} ({paged[symbol]:,} of {raised[symbol]:,})"

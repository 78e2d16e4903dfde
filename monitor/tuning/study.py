"""`effmon tune`: what each budget would page on the user's tapes, and what it would find there."""

from collections.abc import Iterable, Iterator, Sequence
from statistics import median

from msgspec.structs import replace

from monitor.config import Config, group_settings
from monitor.core.errors import ConfigError
from monitor.core.families import FamilyName
from monitor.jit.progress import track
from monitor.tapes import Tapes
from monitor.ticks import Ticks
from monitor.tuning.advice import BudgetRow, choose, figure, finer_budget, noisiest, verdict
from monitor.tuning.coverage import survey
from monitor.tuning.faults import FAULTS
from monitor.tuning.planting import FAULT_EVERY, Plantings
from monitor.tuning.trials import EACH_GROUPS_OWN, PAGING, Budgets, Trial, run_trial

BUDGETS = (1e3, 1e4, 1e5, 1e6, 1e7, 1e8)
_MOST_FINER_BUDGETS = 2  # each costs two more replays


def paging_families(config: Config) -> list[FamilyName]:
    watched = {family for group in group_settings(config) for family in group.alerts.watched}
    if not (families := [family for family in PAGING if family in watched]):
        raise ConfigError(
            f"nothing would page: [alerts] must be enabled, with {' or '.join(PAGING)} among its families"
        )
    return families


class Study:
    def __init__(self, tapes: Tapes, config: Config, symbols: int) -> None:
        """`symbols` is how many the desk has."""
        self._tapes, self._config, self._symbols = tapes, config, symbols
        self._families = paging_families(config)
        each = [{own: group.alerts.budget(own) for own in self._families} for group in group_settings(config)]
        self._present: Budgets = each[0] if all(own == each[0] for own in each) else EACH_GROUPS_OWN
        self._trials: dict[tuple[float, ...], Trial] = {}
        zones = {series.market().zone_name for series in tapes.series}
        self._has_one_zone = len(zones) == 1
        self.coverage = survey(tapes, zones.pop() if self._has_one_zone else config.series.market().zone_name)
        self.plantings = Plantings(tapes, self._trial(self._present).returns)
        self.rows: list[BudgetRow] = []  # by family and then by budget
        for budget in sorted({*BUDGETS, *map(config.alerts.budget, self._families)}):
            self._try(budget)

    def _try(self, budget: float) -> None:
        self.rows += self._rows(dict.fromkeys(self._families, budget))
        self.rows.sort(key=lambda row: row[:2])

    def _run(self, doing: str, config: Config, budgets: Budgets, batches: Iterable[Ticks], count: int) -> Trial:
        def tracked() -> Iterator[Ticks]:
            for ticks in batches:
                yield ticks
                advance(len(ticks.rows))

        at = " and ".join(f"{budget:,.0f}" for budget in dict.fromkeys(budgets.values()))
        with track(f"{doing} at a budget of {at}" if budgets else doing, count) as advance:
            return run_trial(config, budgets, tracked())

    def _trial(self, budgets: Budgets) -> Trial:
        if (key := tuple(budgets.values())) not in self._trials:
            self._trials[key] = self._run("replaying", self._config, budgets, self._tapes.batches(), self._tapes.count)
        return self._trials[key]

    def _a_day(self, pages: int) -> float | None:
        symbol_days = sum(self.coverage.symbol_days.values())
        return self._symbols * pages / symbol_days if symbol_days else None

    def _rows(self, budgets: Budgets) -> Iterator[BudgetRow]:
        def run(batches: list[Ticks]) -> Trial:
            return self._run("finding faults", self._config, budgets, batches, sum(len(each.rows) for each in batches))

        trial, found = self._trial(budgets), self.plantings.found(run)
        meant = {name: fault.family for name, fault in FAULTS.items()}
        for family in self._families:
            # A fault that is meant for a family which is off is left to the others.
            own = {name: share for name, share in found.items() if meant[name] == family or meant[name] not in budgets}
            pages = sum(each.paged for each in trial.of(family))
            yield BudgetRow(family, budgets[family], len(trial.of(family)), pages, self._a_day(pages), own)

    def meet(self, target: float) -> tuple[Sequence[BudgetRow], str]:
        """The rows that meet a target of pages a day, if any do, and how far to trust them."""
        if not self.coverage.days:
            return (), "These tapes cover no time, so they cannot tell how many pages a day any settings will send."
        if not (chosen := choose(self.rows, target)):
            least = sum(min(row.pages_a_day or 0 for row in self.rows if row.family == each) for each in self._families)
            return (), (
                f"No settings meet a target of {target:g}: the quietest send {figure(least)} pages a day. "
                "Try hours or bars, or give the noisiest symbols a group without paging families."
            )
        for _ in range(_MOST_FINER_BUDGETS):
            if budget := finer_budget(self.rows, chosen, target):
                self._try(budget)
                chosen = choose(self.rows, target) or chosen
        pages = [
            each.alert
            for row in chosen
            for each in self._trial(dict.fromkeys(self._families, row.false_alarm_every)).of(row.family)
            if each.paged
        ]
        return chosen, verdict(pages, self.coverage, self._symbols, target)

    def notes(self) -> Iterator[str]:
        """On the tapes, under the present budgets."""
        trial = self._trial(self._present)
        if not self.coverage.days:
            yield "The tapes have no times, or too short a stretch of them, to give pages a day."
        if (returns := median(trial.returns.values() or [0])) < FAULT_EVERY:
            yield (
                f"The tapes are too short to tell much: a typical symbol has {returns:,.0f} returns, and is still "
                f"learning its habits for many of them. Give it at least {FAULT_EVERY:,}, over several days."
            )
        if names := list(noisiest([each.alert for each in trial.episodes], trial.pages)):
            yield f"The noisiest symbols at the present budgets (pages, of episodes): {', '.join(names)}."
        yield from self._note_on_hours(trial)

    def _note_on_hours(self, trial: Trial) -> Iterator[str]:
        hours, config = self.coverage.hours, self._config
        has_hours = any(series.market().can_close for series in self._tapes.series)
        if not hours or not trial.episodes or has_hours or not self._has_one_zone:
            return
        config = replace(config, series=replace(config.series, hours=hours))
        within = self._run("trying hours", config, self._present, self._tapes.batches(), self._tapes.count)
        if len(within.episodes) < len(trial.episodes) or len(within.pages) < len(trial.pages):
            yield (
                f'Prices hardly move outside "{hours}" ({self.coverage.zone or "UTC"}). With that as [series] hours, '
                f"episodes go from {len(trial.episodes):,} to {len(within.episodes):,}, "
                f"and pages from {len(trial.pages):,} to {len(within.pages):,}."
            )

"""Replays the tapes at each false-alarm budget, and counts its pages and the planted faults that it finds."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from monitor.config import Config, group_settings, override
from monitor.core.errors import ConfigError
from monitor.engine import Engine
from monitor.jit.progress import track
from monitor.store.episodes import Episode, stored
from monitor.tapes import Tapes
from monitor.ticks import Ticks
from monitor.tuning.advice import BudgetRow, choose, figure, finer_budget, noisiest, share_paged, verdict
from monitor.tuning.coverage import survey
from monitor.tuning.faults import FAULTS
from monitor.tuning.planting import Plantings
from monitor.tuning.trials import EACH_GROUPS_OWN, PAGING, paging_plan, run_trial

BUDGETS = (1e3, 1e4, 1e5, 1e6, 1e7, 1e8)
_MOST_FINER_BUDGETS = 2  # each costs another replay
_ENOUGH_RETURNS = 10_000
_TUNED = {fault.family for fault in FAULTS.values()}  # each of the others is shown only if it has episodes


def paging_families(config: Config) -> list[str]:
    """List the families that page and are on. Raises ConfigError if there are none."""
    watched = {family for group in group_settings(config) for family in group.alerts.watched}
    if not (families := [family for family in PAGING if family in watched]):
        raise ConfigError(
            f"nothing would page: [alerts] must be enabled, with {' or '.join(PAGING)} among its families"
        )
    return families


class Study:
    """Tries each budget on the tapes of a desk that has so many `symbols`, and keeps a row for it and each family."""

    def __init__(self, tapes: Tapes, config: Config, symbols: int) -> None:
        self._tapes, self._config, self._symbols = tapes, config, symbols
        self._families = paging_families(config)
        zones = {series.market().zone_name for series in tapes.series}
        self.coverage = survey(tapes, zones.pop() if len(zones) == 1 else config.series.market().zone_name)
        self._marked = list(filter(self.coverage.covers, stored(config).find(marked=True, family=self._families)))
        self.plantings = Plantings(tapes, self.coverage.ticks)

        each = [{own: group.alerts.budget(own) for own in self._families} for group in group_settings(config)]
        present = each[0] if all(own == each[0] for own in each) else EACH_GROUPS_OWN
        engine = Engine(paging_plan(config, present))
        self._present = run_trial(engine, self._tracked("replaying", self.plantings.visit(engine)))
        self._returns = np.concatenate([group.series.counts(group.slots) for group in engine.groups])
        self._trials = dict.fromkeys(present.values(), self._present) if len(set(present.values())) == 1 else {}
        self._families = [own for own in self._families if own in _TUNED or _of(self._present, own)]
        self.rows: list[BudgetRow] = []  # by family and then by budget
        budgets = sorted({*BUDGETS, *map(config.alerts.budget, self._families)})
        # In these orders, each can leave out what an earlier one has settled.
        for budget in budgets:
            self._trial(budget)
        for budget in reversed(budgets):
            self._try(budget)

    def _tracked(self, doing: str, batches: Iterable[Ticks]) -> Iterator[Ticks]:
        with track(doing, self._tapes.count) as advance:
            for ticks in batches:
                yield ticks
                advance(len(ticks.rows))

    def _trial(self, budget: float) -> list[Episode]:
        """List the episodes at one budget. A family that had none at a lower budget is not run again."""
        if budget not in self._trials:
            lower = [trial for tried, trial in self._trials.items() if tried < budget]
            families = [own for own in PAGING if own not in _TUNED or all(_of(trial, own) for trial in lower)]
            engine = Engine(paging_plan(self._config, dict.fromkeys(PAGING, budget), families))
            batches = self._tracked(f"replaying at a budget of {budget:,.0f}", self._tapes.batches())
            self._trials[budget] = run_trial(engine, batches) if set(families) & set(self._families) else []
        return self._trials[budget]

    def _try(self, budget: float) -> None:
        budgets = dict.fromkeys(self._families, budget)
        trial, days = self._trial(budget), sum(self.coverage.symbol_days.values())
        # The copies that have faults in them come from different times, which must not make any seem long silent.
        found = self.plantings.found(paging_plan(override(self._config, series={"forget_after": 0}), budgets), budget)
        meant = {name: fault.family for name, fault in FAULTS.items()}
        for family in self._families:
            # A fault that is meant for a family which is off is left to the others.
            own = {name: share for name, share in found.items() if meant[name] == family or meant[name] not in budgets}
            episodes, marked = _of(trial, family), _of(self._marked, family)
            pages = [each for each in episodes if each.confirmed]
            a_day = self._symbols * len(pages) / days if days else None
            marks = (share_paged([each for each in marked if each.mark == mark], pages) for mark in ("real", "false"))
            self.rows.append(BudgetRow(family, budget, len(episodes), len(pages), a_day, own, *marks))
        self.rows.sort(key=lambda row: row[:2])

    def meet(self, target: float) -> tuple[Sequence[BudgetRow], str]:
        """Choose the rows that meet a target of pages a day, if any do, and say how far to trust them."""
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
        episodes = (each for row in chosen for each in _of(self._trials[row.false_alarm_every], row.family))
        times = [each.confirmed_time for each in episodes if each.confirmed_time is not None]
        return chosen, verdict(times, self.coverage, self._symbols, target)

    def notes(self) -> Iterator[str]:
        """Yield remarks on the tapes, under the present budgets."""
        if not self.coverage.days:
            yield "The tapes have no times, or too short a stretch of them, to give pages a day."
        if (returns := np.median(self._returns) if len(self._returns) else 0) < _ENOUGH_RETURNS:
            yield (
                f"The tapes are too short to tell much: a typical symbol has {returns:,.0f} returns, and is still "
                f"learning its habits for many of them. Give it at least {_ENOUGH_RETURNS:,}, over several days."
            )
        if self._marked:
            yield f"Marked episodes on these tapes: {len(self._marked):,}. The choice keeps the real ones first."
        if names := list(noisiest(self._present)):
            yield f"The noisiest symbols at the present budgets (pages, of episodes): {', '.join(names)}."


def _of(episodes: Iterable[Episode], family: str) -> list[Episode]:
    return [each for each in episodes if each.family == family]

"""A replay of the paging families alone, under given budgets."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec.structs import replace

from monitor.config import Config, group_settings, override
from monitor.core.events import Alert
from monitor.core.families import FAMILIES, FamilyName
from monitor.engine import Engine
from monitor.engine.plan import make_plan
from monitor.engine.view import view_symbols
from monitor.ticks import Ticks

PAGING = sorted(family for family, meaning in FAMILIES.items() if meaning.use == "page")
Budgets = Mapping[FamilyName, float]
EACH_GROUPS_OWN: Budgets = {}

# Paging families ask of a window only whether it is full and whether it varies, which the cheapest test tells too.
_CHEAPEST_WINDOWS = {"tests": ["runs"], "null": "asymptotic"}


class TrialEpisode(NamedTuple):
    alert: Alert  # the episode's last word, which says whether it was confirmed
    tick: int  # that made it fire, counted through all the batches

    @property
    def paged(self) -> bool:
        return self.alert.confirmed_index is not None


class Trial(NamedTuple):
    episodes: list[TrialEpisode]
    returns: dict[str, int]  # by symbol

    def of(self, family: str) -> list[TrialEpisode]:
        return [each for each in self.episodes if each.alert.family == family]

    @property
    def pages(self) -> list[Alert]:
        return [each.alert for each in self.episodes if each.paged]


def _paging_only(config: Config, budgets: Budgets) -> Config:
    """Each group keeps those of the paging families that it watches."""
    *tables, top = (
        {
            "families": [family for family in group.alerts.watched if family in PAGING],
            "false_alarm_every": budgets or group.alerts.false_alarm_every,
        }
        for group in group_settings(config)
    )
    config = override(config, alerts=top, windows=_CHEAPEST_WINDOWS)
    groups = (replace(group, alerts=group.alerts | own) for group, own in zip(config.groups, tables, strict=True))
    return replace(config, groups=tuple(groups))


def run_trial(config: Config, budgets: Budgets, batches: Iterable[Ticks]) -> Trial:
    engine, taken = Engine(make_plan(_paging_only(config, budgets))), 0
    episodes: dict[str, TrialEpisode] = {}

    def note(alert: Alert, tick: int) -> None:
        episodes[alert.episode] = episodes.get(alert.episode, TrialEpisode(alert, tick))._replace(alert=alert)

    for ticks in batches:
        for each in engine.run(ticks).alerts:
            note(each.alert, taken + each.cause)
        taken += len(ticks.rows)
    for each in engine.end().alerts:
        note(each.alert, taken)
    returns: dict[str, int] = {}
    for symbols in map(view_symbols, engine.groups):
        returns |= dict(zip(symbols.names, symbols.returns.tolist(), strict=True))
        for alert in (alert for own in symbols.open for alert in own.values()):
            note(alert, taken)
    return Trial(list(episodes.values()), returns)

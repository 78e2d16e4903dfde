"""Replay the families that page, and no others, under given budgets."""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from monitor.config import Config, group_settings, override
from monitor.core.families import FAMILIES
from monitor.engine import Engine
from monitor.engine.plan import Plan, make_plan
from monitor.store.episodes import Episode
from monitor.ticks import Ticks

PAGING = sorted(family for family, meaning in FAMILIES.items() if meaning.use == "page")
Budgets = Mapping[str, float]
EACH_GROUPS_OWN: Budgets = {}

# Paging families ask of a window only whether it is full and whether it varies, which the cheapest test tells too.
_CHEAPEST_WINDOWS = {"tests": ["durbin_watson"], "null": "asymptotic"}


def paging_plan(config: Config, budgets: Budgets, families: Iterable[str] = PAGING) -> Plan:
    """Make a plan in which each group keeps those of the families that it watches."""
    *tables, top = (
        {
            "families": [family for family in families if family in group.alerts.watched],
            "false_alarm_every": budgets or group.alerts.false_alarm_every,
        }
        for group in group_settings(config)
    )
    config = override(config, alerts=top, windows=_CHEAPEST_WINDOWS)
    groups = (replace(group, alerts=group.alerts | own) for group, own in zip(config.groups, tables, strict=True))
    return make_plan(replace(config, groups=tuple(groups)))


def run_trial(engine: Engine, batches: Iterable[Ticks]) -> list[Episode]:
    """Give a new engine all the ticks, and list its episodes. Those that are `confirmed` would have paged."""
    events = [each.event for ticks in batches for each in engine.run(ticks).episode_events]
    episodes: dict[str, Episode] = {}
    for part in map(Episode.of, [*events, *(each.event for each in engine.end().episode_events)]):
        episodes[part.episode] = episodes[part.episode].merged(part) if part.episode in episodes else part
    return list(episodes.values())

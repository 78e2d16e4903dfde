"""Turns a configuration into the windows and detectors that each group's symbols share."""

from typing import NamedTuple

from monitor.config import Config, group_settings
from monitor.config.groups import DEFAULT_GROUP, GroupSettings
from monitor.config.instruments import Instruments
from monitor.detectors.detector import Family
from monitor.detectors.families import make_families
from monitor.stats.qs import QuantileSymbols, suits
from monitor.windows.plan import WindowPlan, plan_windows

_SHORTEST_HISTORY = 1500

MMPC_CAUTION = "mmpc overlaps its own past, so tests reject it even on a pure random walk; it is no basis for alerts"
FEE_ON_RETURNS = (
    "tradable takes returns to be fractions (0.01 is 1%) with no spread, and charges only the fee; "
    "if they are in other units, set the fee to 0 and disregard its basis points"
)
_NO_NULL = (
    "reported but not used for alerts, for want of one exact null that fits every market: {}. "
    'A test of raw values gets one with scores="normal"'
)


class GroupPlan(NamedTuple):
    settings: GroupSettings
    windows: list[WindowPlan]
    families: list[Family]

    @property
    def history_length(self) -> int:
        """The returns to keep: more than any window, so that an alert can look back to where its cause began."""
        return max(_SHORTEST_HISTORY, *(window.size * 3 // 2 for window in self.windows))

    def describe(self, family: Family) -> str:
        place = "" if self.settings.name == DEFAULT_GROUP else f" in the group {self.settings.name}"
        return f"{family.name}{place}: {'; '.join(family.thresholds)}"


class Plan(NamedTuple):
    groups: list[GroupPlan]  # a symbol is in the first that matches it
    max_symbols: int
    instruments: Instruments = Instruments()

    def group_of(self, symbol: str) -> int:
        return next(number for number, group in enumerate(self.groups) if group.settings.matcher.match(symbol))


def make_plan(config: Config, *, simulate: bool = True) -> Plan:
    """Plans each group. With an empty cache it simulates the nulls and calibrates the alerts, which takes seconds.

    Without `simulate` it is quick, and gives a plan that can be described but not run.
    """
    groups = []
    for settings in group_settings(config):
        windows = plan_windows(settings.windows)
        for window in windows if simulate else ():
            for judge in window.tests.values():
                judge.prepare()
        groups.append(GroupPlan(settings, windows, make_families(settings.alerts, windows, simulate=simulate)))
    return Plan(groups, config.series.max_symbols, Instruments(config.instruments))


def cautions(config: Config) -> list[str]:
    """Lists what a configuration may do but probably does not mean. Raises ConfigError for what it may not do."""
    notes: dict[str, str] = {}
    for group in reversed(group_settings(config)):
        for note in _cautions(group):
            notes.setdefault(note, note if group.name == DEFAULT_GROUP else f"in the group {group.name!r}: {note}")
    return list(notes.values())


def _cautions(group: GroupSettings) -> list[str]:
    notes = []
    if group.series.transform == "mmpc":
        notes.append(MMPC_CAUTION)
    if group.series.input == "returns" and "tradable" in group.alerts.watched and group.alerts.fee_fraction:
        notes.append(FEE_ON_RETURNS)
    for window in plan_windows(group.windows):
        for label, judge in window.tests.items():
            test = judge.test
            if isinstance(test, QuantileSymbols) and not suits(test.m, test.d, window.size):
                notes.append(f"{label} has few returns for each word in a window of {window.size}, and so little power")
        if group.alerts.enabled and (idle := [label for label, j in window.tests.items() if not j.family]):
            notes.append(_NO_NULL.format(", ".join(idle)))
    return notes

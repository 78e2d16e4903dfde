"""What people are shown, on the page and in a terminal alike: symbols by urgency, and each one's episodes."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Literal, NamedTuple, cast

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.core.events import Alert
from monitor.core.families import FAMILIES, USES, FamilyName
from monitor.detectors.detector import Family
from monitor.report.incidents import Incident, find_incidents
from monitor.report.status import Shown
from monitor.report.wording import STATES, Headcount, Headline, headline, zone_of
from monitor.ticks.times import NO_TIME, format_time

# A gauge whose name ends like this is 1 while its family cannot fire yet.
_WARMING_UP = "_warming_up"
_MOST_LEADING = 3  # incidents

Condition = Literal["quiet", "warming up", "suspended", "firing"]
_CONDITIONS: tuple[Condition, ...] = ("quiet", "warming up", "suspended", "firing")
_UNWATCHED, _QUIET, _WARMING, _SUSPENDED, _FIRING = range(-1, 4)


class Standing(msgspec.Struct, omit_defaults=True):
    """Of one symbol in one family."""

    episodes: int = 0
    confirmed: int = 0  # how many of those
    condition: Condition = "quiet"
    is_confirmed: bool = False  # an episode that is open
    message: str = (
        ""  # of that, if the user acts on the family; or else, at the end of a tape, of the last that was confirmed
    )


class Row(msgspec.Struct):
    symbol: str
    state: str  # a key of STATES
    returns: int
    time: str | None
    zone: str
    inefficiency: float | None
    pvalue: float | None
    families: dict[str, Standing]  # those to act on come first


class EpisodeView(NamedTuple):
    start: Alert  # with what is known of its confirmation
    end: Alert | None
    condition: Literal["firing", "suspended", "resolved", "ending"]  # an ending one resolves at the next return

    @property
    def prominence(self) -> tuple[bool, bool, int]:
        """The confirmed lead, then the open, then the newest."""
        return is_confirmed(self.start), not self.end, self.start.index


def can_be_confirmed(family: Family) -> bool:
    return FAMILIES[family.name].notifies


def is_confirmed(alert: Alert) -> bool:
    return alert.confirmed_index is not None


def rounded(values: Iterable[float], digits: int) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


class Overview:
    """Every symbol, by column. Only the rows that are asked for are made, since there may be very many.

    The feed of a replay has `ended`, and then its past counts as much as its last moment.
    """

    def __init__(self, groups: Sequence[Shown], *, ended: bool = False) -> None:
        families = {family.name: family for shown in groups for family in shown.symbols.plan.families}
        self.families = sorted(families.values(), key=lambda each: (USES.index(each.use), not each.finds_faults))
        # Those that the user acts on: the ones that can be confirmed, or else all.
        self.confirms = any(map(can_be_confirmed, self.families))
        self.alerting = [family.name for family in self.families if can_be_confirmed(family) or not self.confirms]
        self.groups, self.ended = groups, ended
        self.names = [name for shown in groups for name in shown.symbols.names]
        self.states = [state for shown in groups for state in _states(shown, ended)]
        self._places = [(shown, own) for shown in groups for own in range(len(shown.states))]
        count, first = len(self.names), 0
        self._returns, self._newest = np.zeros((2, count), np.int64)
        self._inefficiency, self._pvalues = np.full((2, count), np.nan)
        self._episodes, self._confirmed = np.zeros((2, count, len(families)), np.int64)
        self._conditions = np.full((count, len(families)), _UNWATCHED)
        for shown in groups:
            own = slice(first, first := first + len(shown.states))
            self._returns[own], self._newest[own] = shown.symbols.returns, shown.symbols.newest
            self._inefficiency[own], self._pvalues[own] = _latest_figures(shown)
            for column, family in enumerate(self.families):
                if family.name in shown.symbols.episodes:
                    self._episodes[own, column] = shown.symbols.episodes[family.name]
                    self._confirmed[own, column] = shown.symbols.confirmed[family.name]
                    self._conditions[own, column] = _conditions(shown, family)
        self._alerts = slice(len(self.alerting))  # their columns
        self._firing = (self._conditions[:, self._alerts] == _FIRING).sum(axis=1)
        self._suspended = (self._conditions[:, self._alerts] == _SUSPENDED).sum(axis=1)
        self._sure = np.zeros_like(self._episodes, bool)  # firing, and confirmed
        for position, column in np.argwhere(self._conditions[:, self._alerts] == _FIRING).tolist():
            shown, place = self._places[position]
            self._sure[position, column] = is_confirmed(shown.symbols.open[place][self.alerting[column]])

    def _open(self, position: int) -> list[Alert]:
        shown, own = self._places[position]
        return [alert for alert in shown.symbols.open[own].values() if alert.family in self.alerting]

    def zone(self, name: str) -> str:
        return zone_of(self._places[self.names.index(name)][0].symbols.plan)

    def _starts(self, position: int) -> list[Alert]:
        """The starts of the episodes to act on: the open ones, and at the end of a tape all that are kept."""
        if not self.ended:
            return self._open(position)
        shown, own = self._places[position]
        return [each.start for each in episodes(shown, own) if each.start.family in self.alerting]

    @cached_property
    def incidents(self) -> list[Incident]:
        alerted = np.flatnonzero(
            self._episodes[:, self._alerts].any(axis=1) * self.ended + self._firing + self._suspended
        )
        alerts = [alert for position in alerted.tolist() for alert in self._starts(position)]
        return find_incidents(alerts, len(self.names))

    @cached_property
    def leading_incidents(self) -> list[Incident]:
        """The first few. One with no confirmed episode does not come before any confirmed episode."""
        has_confirmed = self._sure.any() or (self.ended and self._confirmed.any())
        return [incident for incident in self.incidents if incident.confirmed or not has_confirmed][:_MOST_LEADING]

    @cached_property
    def _in_incidents(self) -> set[str]:
        return {alert.episode for incident in self.leading_incidents for alert in incident.alerts}

    @cached_property
    def tally(self) -> Headcount:
        warming = (self._conditions[:, self._alerts] == _WARMING).any(axis=1) & np.isin(self.states, ("ok", "failing"))
        totals = (each[:, self._alerts].sum(axis=0).tolist() for each in (self._episodes, self._confirmed))
        episodes, confirmed = (dict(zip(self.alerting, each, strict=True)) for each in totals)
        counts = (
            int(np.count_nonzero(each)) for each in (self._firing, self._sure.any(axis=1), self._suspended, warming)
        )
        return Headcount(Counter(self.states), episodes, confirmed if self.confirms else None, *counts)

    @property
    def headline(self) -> Headline:
        return headline(self.tally, self.groups, ended=self.ended)

    @cached_property
    def troubled(self) -> int:
        """How many symbols are firing, or are in a state that is as bad."""
        return int(np.count_nonzero(self._firing + self._in_state("urgent")))

    def _in_state(self, tone: str) -> Ints:
        return np.array([STATES[state].tone == tone for state in self.states], np.int64)

    @cached_property
    def _urgency(self) -> list[Ints]:
        """The keys by which symbols are ranked, the weightiest first."""
        alerted = np.flatnonzero(self._firing + self._suspended).tolist()
        newest = [max((alert.time or "").rstrip("Z") for alert in self._open(each)) for each in alerted]
        recency, alone = np.zeros((2, len(self.names)), np.int64)
        recency[alerted] = np.unique(newest, return_inverse=True)[1]
        alone[alerted] = [any(one.episode not in self._in_incidents for one in self._open(each)) for each in alerted]
        pages = np.array([family.use == "page" for family in self.families], bool)
        paging, confirmed = np.minimum(self._sure[:, pages].sum(axis=1), 1), self._confirmed.sum(axis=1)
        return [
            paging,
            paging * alone,  # or an incident's many symbols would hide the others
            self._in_state("urgent"),
            paging * self._sure.sum(axis=1),
            paging * recency,
            self._confirmed[:, pages].sum(axis=1) * self.ended,
            self._sure.sum(axis=1),
            confirmed * self.ended,
            self._firing,
            self._suspended,
            recency,
            self._in_state("caution") * (not self.ended),  # for a short tape is no news
            confirmed,
            self._episodes[:, self._alerts].sum(axis=1),
            *(self._conditions[:, len(self.alerting) :] == _FIRING).T.astype(np.int64),
        ]

    def by_urgency(self, ties: Sequence[int] | None = None) -> Ints:
        """Positions."""
        last_first = [-key for key in reversed(self._urgency)]
        return np.lexsort([np.arange(len(self.names)) if ties is None else np.array(ties), *last_first])

    def select(self, search: str = "", sort: str = "", descending: bool = False) -> Ints:
        """The positions of the symbols that contain `search`, sorted by a field of `Row` or by a family's episodes,
        and otherwise by urgency. Unknown values come last."""
        positions = self.by_urgency()
        if wanted := search.lower():
            positions = positions[np.array([wanted in name.lower() for name in self.names], bool)[positions]]
        if (key := self._sort_key(sort)) is None:
            return positions
        return positions[np.argsort(-key[positions] if descending else key[positions], kind="stable")]

    def _sort_key(self, sort: str) -> NDArray[Any] | None:
        if sort == "symbol":
            return np.argsort(sorted(range(len(self.names)), key=lambda position: self.names[position].lower()))
        # The confirmed decide, and the others break ties.
        episodes = np.where(self._conditions == _UNWATCHED, np.nan, self._confirmed - 1 / (1 + self._episodes))
        return {
            "returns": self._returns,
            "time": np.where(self._newest == NO_TIME, np.nan, self._newest),
            "inefficiency": self._inefficiency,
            "pvalue": self._pvalues,
            **{family.name: episodes[:, column] for column, family in enumerate(self.families)},
        }.get(sort)

    def row(self, position: int) -> Row:
        standings, (shown, own) = {}, self._places[position]
        for column, family in enumerate(self.families):
            if (condition := self._conditions.item(position, column)) != _UNWATCHED:
                alert = shown.symbols.open[own].get(family.name) if family.name in self.alerting else None
                told = alert or (shown.symbols.last_confirmed[own].get(family.name) if self.ended else None)
                standings[family.name] = Standing(
                    self._episodes.item(position, column),
                    self._confirmed.item(position, column),
                    _CONDITIONS[condition],
                    bool(alert and is_confirmed(alert)),
                    told.message if told and told.episode not in self._in_incidents else "",
                )
        inefficiency, pvalue = rounded((self._inefficiency[position], self._pvalues[position]), 9)
        time, zone = format_time(self._newest.item(position)), zone_of(shown.symbols.plan)
        name, state, returns = self.names[position], self.states[position], self._returns.item(position)
        return Row(name, state, returns, time, zone, inefficiency, pvalue, standings)


def has_never_moved(shown: Shown) -> NDArray[np.bool_]:
    return ~shown.symbols.charted.moved & (shown.symbols.returns > 1)


def _states(shown: Shown, ended: bool) -> list[str]:
    if not ended:
        return shown.states
    states = ("too_short" if state == "warming_up" else state for state in shown.states)
    return ["unmoved" if still else state for state, still in zip(states, has_never_moved(shown).tolist(), strict=True)]


def _latest_figures(shown: Shown) -> tuple[Floats, Floats]:
    """The inefficiency index of the first window that has one, and the smallest p-value of any."""
    inefficiency, pvalue = np.full((2, len(shown.states)), np.nan)
    for plan, latest in zip(shown.symbols.plan.windows, shown.symbols.latest, strict=True):
        current = (latest["index"] > 0) & ~shown.silent
        wanted = current & np.isnan(inefficiency)
        inefficiency[wanted] = plan.inefficiency(latest["statistics"][wanted])
        pvalue = np.fmin(pvalue, np.where(current, np.fmin.reduce(latest["pvalues"], axis=1), np.nan))
    return inefficiency, pvalue


def _conditions(shown: Shown, family: Family) -> Ints:
    is_open = np.array([family.name in own for own in shown.symbols.open], bool)
    warming = np.array([state == "warming_up" for state in shown.symbols.states], bool) & (not family.finds_faults)
    for reading in shown.symbols.readings:
        if reading.family == family.name and reading.gauge.metric.endswith(_WARMING_UP):
            warming |= reading.values == 1
    return np.select(
        [is_open & shown.judges(cast(FamilyName, family.name)), is_open, warming],
        [_FIRING, _SUSPENDED, _WARMING],
        _QUIET,
    )


def episodes(shown: Shown, position: int = 0) -> list[EpisodeView]:
    """One symbol's, oldest first. An open one may have outlasted the alerts that are kept."""
    kept = shown.symbols.charted.alerts[position]
    found = {start.episode: EpisodeView(start, None, "ending") for start in kept if start.state == "firing"}
    for end in kept:
        if end.state == "resolved" and (episode := found.get(end.episode)):
            start = replace(episode.start, confirmed_index=end.confirmed_index, confirmed_time=end.confirmed_time)
            found[end.episode] = EpisodeView(start, end, "resolved")
    for start in shown.symbols.open[position].values():
        is_judged = shown.judges(cast(FamilyName, start.family))[position]
        found[start.episode] = EpisodeView(start, None, "firing" if is_judged else "suspended")
    return sorted(found.values(), key=lambda episode: episode.start.index)

"""Ranks symbols by urgency and describes each, for the page and the terminal alike."""

import math
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, Literal

import msgspec
import numpy as np
from numpy.typing import NDArray

from monitor.core.arrays import Floats, Ints
from monitor.core.families import FAMILIES, USES, FamilySpec
from monitor.engine.trust import Trust
from monitor.report.incidents import Incident, find_incidents
from monitor.report.status import Shown
from monitor.report.wording import STATES, Headcount, Headline, headline, spaced, zone_of
from monitor.store.episodes import Episode, EpisodeStore
from monitor.ticks.times import NO_TIME, format_time

# A gauge whose name ends like this is 1 while its family cannot fire yet.
_WARMING_UP = "_warming_up"
_MOST_LEADING = 3  # incidents

Condition = Literal["quiet", "warming up", "suspended", "firing"]
_CONDITIONS: tuple[Condition, ...] = ("quiet", "warming up", "suspended", "firing")
_UNWATCHED, _QUIET, _WARMING, _SUSPENDED, _FIRING = range(-1, 4)


class Standing(msgspec.Struct, omit_defaults=True):
    """Says how one symbol stands in one family."""

    episodes: int = 0
    confirmed: int = 0  # how many of those
    condition: Condition = "quiet"
    # These are of the open episode or, at the end of a tape, of the last that was confirmed.
    is_confirmed: bool = False
    finding: str = ""
    message: str = ""  # left out if an incident tells it
    reason: str = ""  # why it ended


class Row(msgspec.Struct):
    symbol: str
    state: str  # a key of STATES
    returns: int
    time: str | None
    zone: str
    inefficiency: float | None
    pvalue: float | None
    distrust: list[str]  # the reasons not to trust it
    families: dict[str, Standing]  # those to act on come first


def rounded(values: Iterable[float], digits: int) -> list[float | None]:
    return [float(f"{value:.{digits}g}") if math.isfinite(value) else None for value in values]


def _folded(name: str) -> str:
    return "".join(each for each in unicodedata.normalize("NFKD", name).lower() if not unicodedata.combining(each))


def _natural(name: str) -> list[Any]:
    """Gives a key that sorts É with E, and S2 before S10."""
    parts = re.split(r"([0-9]+)", _folded(name))
    return [int(part) if place % 2 else part for place, part in enumerate(parts)]


class Overview:
    """Holds every symbol by column, and makes only the rows that are asked for, since there may be very many.

    A replay that has ended gives its `past`, whose episodes then count as much as its last moment.
    """

    def __init__(self, groups: Sequence[Shown], trust: Iterable[Trust] = (), past: EpisodeStore | None = None) -> None:
        families = [each for each in FAMILIES.values() if any(each.name in shown.symbols.episodes for shown in groups)]
        self.families = sorted(families, key=lambda each: (USES.index(each.use), not each.finds_faults))
        self.alerting = [family.name for family in self.families if family.notifies]
        self._past = past.find(family=self.alerting) if past else []
        self._last_confirmed = {(each.symbol, each.family): each for each in reversed(self._past) if each.confirmed}
        self._distrust = {each.symbol: each.reasons for each in trust if not each.trusted}
        self.groups, self.ended = groups, past is not None
        self.names = [name for shown in groups for name in shown.symbols.names]
        self.states = [state for shown in groups for state in _states(shown, self.ended)]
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
        self._open: dict[int, list[Episode]] = defaultdict(list)  # by position
        self._sure = np.zeros_like(self._episodes, bool)  # firing, and confirmed
        for position, column in np.argwhere(self._conditions[:, self._alerts] >= _SUSPENDED).tolist():
            shown, place = self._places[position]
            self._open[position].append(episode := shown.open[place][self.alerting[column]])
            self._sure[position, column] = episode.confirmed and self._conditions[position, column] == _FIRING
        self.zone = zone_of(groups[-1].symbols.plan) if groups else "UTC"  # the default group's

    @cached_property
    def incidents(self) -> list[Incident]:
        still_open = [each for own in self._open.values() for each in own]
        return find_incidents(self._past if self.ended else still_open, len(self.names))

    @cached_property
    def leading_incidents(self) -> list[Incident]:
        """Gives the first few. One with no confirmed episode does not come before any confirmed episode."""
        has_confirmed = self._sure.any() or (self.ended and self._confirmed.any())
        return [incident for incident in self.incidents if incident.confirmed or not has_confirmed][:_MOST_LEADING]

    @cached_property
    def _in_incidents(self) -> set[str]:
        return {each.episode for incident in self.leading_incidents for each in incident.episodes}

    @cached_property
    def headcount(self) -> Headcount:
        warming = (self._conditions[:, self._alerts] == _WARMING).any(axis=1) & np.isin(self.states, ("ok", "failing"))
        totals = (each[:, self._alerts].sum(axis=0).tolist() for each in (self._episodes, self._confirmed))
        episodes, confirmed = (dict(zip(self.alerting, each, strict=True)) for each in totals)
        counts = (
            int(np.count_nonzero(each)) for each in (self._firing, self._sure.any(axis=1), self._suspended, warming)
        )
        faults = Counter[str]()
        for position, state in enumerate(STATES[each] for each in self.states):
            found = [spaced(one.finding) for one in self._open.get(position, ()) if FAMILIES[one.family].finds_faults]
            faults.update(found or [state.label] * state.is_fault)
        return Headcount(Counter(self.states), faults, episodes, confirmed, *counts)

    @property
    def headline(self) -> Headline:
        return headline(self.headcount, self.groups, ended=self.ended)

    @cached_property
    def troubled(self) -> int:
        """Counts the symbols that are firing, or are in a state that is as bad."""
        return int(np.count_nonzero(self._firing + self._in_state("urgent")))

    def _in_state(self, tone: str) -> Ints:
        return np.array([STATES[state].tone == tone for state in self.states], np.int64)

    @cached_property
    def _urgency(self) -> list[Ints]:
        """Gives the keys by which symbols are ranked, the weightiest first."""
        recency, alone = np.zeros((2, len(self.names)), np.int64)
        for position, own in self._open.items():
            recency[position] = max(each.start or 0 for each in own)
            alone[position] = any(each.episode not in self._in_incidents for each in own)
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
        """Gives the symbols' positions, the most urgent first."""
        last_first = [-key for key in reversed(self._urgency)]
        return np.lexsort([np.arange(len(self.names)) if ties is None else np.array(ties), *last_first])

    def select(self, search: str = "", sort: str = "", descending: bool = False) -> Ints:
        """Finds the symbols that contain `search`, sorted by a field of `Row`, a family's episodes, or urgency."""
        positions = self.by_urgency()
        if wanted := _folded(search):
            positions = positions[np.array([wanted in _folded(name) for name in self.names], bool)[positions]]
        if not sort or (key := self.sortable.get(sort)) is None:
            return positions
        return positions[np.argsort(-key[positions] if descending else key[positions], kind="stable")]

    @cached_property
    def sortable(self) -> dict[str, NDArray[Any]]:
        # The confirmed decide, and the others break ties.
        episodes = np.where(self._conditions == _UNWATCHED, np.nan, self._confirmed - 1 / (1 + self._episodes))
        return {
            "symbol": np.argsort(sorted(range(len(self.names)), key=lambda position: _natural(self.names[position]))),
            "returns": self._returns,
            "time": np.where(self._newest == NO_TIME, np.nan, self._newest),
            "inefficiency": self._inefficiency,
            "pvalue": self._pvalues,
            **{family.name: episodes[:, column] for column, family in enumerate(self.families)},
        }

    def row(self, position: int) -> Row:
        standings, (shown, own) = {}, self._places[position]
        for column, family in enumerate(self.families):
            if (condition := self._conditions.item(position, column)) != _UNWATCHED:
                counts = self._episodes.item(position, column), self._confirmed.item(position, column)
                standing = standings[family.name] = Standing(*counts, _CONDITIONS[condition])
                told = shown.open[own].get(family.name) or self._last_confirmed.get((self.names[position], family.name))
                if told and family.name in self.alerting:
                    standing.is_confirmed, standing.finding = told.confirmed, spaced(told.finding)
                    standing.message = (told.message or "") * (told.episode not in self._in_incidents)
                    standing.reason = spaced(told.reason)
        inefficiency, pvalue = rounded((self._inefficiency[position], self._pvalues[position]), 9)
        time, zone = format_time(self._newest.item(position)), zone_of(shown.symbols.plan)
        name, state, returns = self.names[position], self.states[position], self._returns.item(position)
        return Row(name, state, returns, time, zone, inefficiency, pvalue, self._distrust.get(name, []), standings)


def has_never_moved(shown: Shown) -> NDArray[np.bool_]:
    return ~shown.symbols.moved & (shown.symbols.returns > 1)


def _states(shown: Shown, ended: bool) -> list[str]:
    # A family that finds faults knows a close or a peg from a freeze, so where one runs, only its episodes are freezes.
    renamed = {"constant": "still"} if any(family.finds_faults for family in shown.symbols.plan.families) else {}
    renamed |= {"warming_up": "too_short"} if ended else {}
    states = zip(shown.states, (has_never_moved(shown) & ended).tolist(), strict=True)
    return ["unmoved" if is_unmoved else renamed.get(state, state) for state, is_unmoved in states]


def _latest_figures(shown: Shown) -> tuple[Floats, Floats]:
    """Gives the inefficiency index of the first window that has one, and the smallest p-value of any."""
    inefficiency, pvalue = np.full((2, len(shown.states)), np.nan)
    for plan, latest in zip(shown.symbols.plan.windows, shown.symbols.latest, strict=True):
        current = (latest["index"] > 0) & ~shown.silent
        wanted = current & np.isnan(inefficiency)
        inefficiency[wanted] = plan.inefficiency(latest["statistics"][wanted])
        pvalue = np.fmin(pvalue, np.where(current, np.fmin.reduce(latest["pvalues"], axis=1), np.nan))
    return inefficiency, pvalue


def _conditions(shown: Shown, family: FamilySpec) -> Ints:
    is_open = np.array([family.name in own for own in shown.open], bool)
    warming = np.array([state == "warming_up" for state in shown.symbols.states], bool) & (not family.finds_faults)
    for reading in shown.symbols.readings:
        if reading.family == family.name and reading.gauge.metric.endswith(_WARMING_UP):
            warming |= reading.values == 1
    return np.select([is_open & shown.judges(family.name), is_open, warming], [_FIRING, _SUSPENDED, _WARMING], _QUIET)


def symbol_episodes(store: EpisodeStore, row: Row, most: int) -> list[Episode]:
    """Gives up to `most` of each family's episodes: the confirmed first, then the open, then the newest."""
    found: list[Episode] = []
    for family in row.families:
        kinds = (store.find(symbol=row.symbol, family=family, confirmed=each, limit=most) for each in (True, False))
        own = [each for kind in kinds for each in kind]
        found += [each for place, each in enumerate(own) if place < most or each.is_open]
    return sorted(found, key=lambda each: (each.confirmed, each.is_open, each.start_index or 0), reverse=True)


def condition_of(episode: Episode, row: Row) -> str:
    """Gives firing, suspended or resolved; or ending, if a new configuration resolves it at the next return."""
    condition = row.families[episode.family].condition
    return "resolved" if not episode.is_open else condition if condition in ("firing", "suspended") else "ending"

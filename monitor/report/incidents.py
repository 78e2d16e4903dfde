"""Groups episodes that began together on many symbols, and so have one cause, into incidents."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from monitor.store.episodes import Episode
from monitor.ticks.times import SECOND

_FEWEST_SYMBOLS = 3
# Unconfirmed episodes are common enough to coincide by chance, so a share of all symbols must have the same finding.
_LEAST_SHARE_UNCONFIRMED = 0.05
_SLACK = 60 * SECOND  # for symbols do not tick at the same moment


class Incident(NamedTuple):
    episodes: list[Episode]  # one for each symbol, in the order in which they fired

    @property
    def findings(self) -> Counter[str | None]:
        return Counter(episode.finding for episode in self.episodes)

    @property
    def confirmed(self) -> int:
        return sum(episode.confirmed for episode in self.episodes)


def _fired(episode: Episode) -> int:
    return episode.start or 0


def began(episode: Episode) -> int:
    return min(episode.began or _fired(episode), _fired(episode))


def find_incidents(episodes: Iterable[Episode], symbols: int) -> list[Incident]:
    """Groups a family's episodes whose spans from beginning to alert share a moment. The confirmed come first."""
    by_family = defaultdict(list)
    for episode in episodes:
        if episode.start is not None:
            by_family[episode.family].append(episode)
    many = max(_FEWEST_SYMBOLS, _LEAST_SHARE_UNCONFIRMED * symbols)
    found = [
        incident
        for own in by_family.values()
        for incident in _overlapping(own)
        if incident.confirmed >= _FEWEST_SYMBOLS or incident.findings.most_common(1)[0][1] >= many
    ]
    return sorted(found, key=lambda each: (each.confirmed > 0, _fired(each.episodes[0])), reverse=True)


def _overlapping(episodes: list[Episode]) -> Iterable[Incident]:
    """Takes the episodes as they fired, each with all the others that had begun by then."""
    by_beginning, taken, first = sorted(episodes, key=began), set[str](), 0
    for episode in sorted(episodes, key=_fired):
        if episode.episode not in taken:
            end, by_symbol = bisect_right(by_beginning, _fired(episode) + _SLACK, key=began), dict[str, Episode]()
            for each in sorted(by_beginning[first:end], key=_fired):
                taken.add(each.episode)
                by_symbol.setdefault(each.symbol, each)
            first = end
            yield Incident(list(by_symbol.values()))

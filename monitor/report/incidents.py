"""Episodes that begin together on many symbols have one cause, and are shown as one incident."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from monitor.core.events import Alert
from monitor.ticks.times import SECOND, to_nanoseconds

_FEWEST_SYMBOLS = 3
# Unconfirmed episodes are common enough to coincide by chance, so a share of all symbols must have the same finding.
_LEAST_SHARE_UNCONFIRMED = 0.05
_SLACK = 60 * SECOND  # for symbols do not tick at the same moment


class Incident(NamedTuple):
    alerts: list[Alert]  # one for each symbol, in the order in which they fired

    @property
    def findings(self) -> Counter[str]:
        return Counter((alert.finding or "unknown").replace("_", " ") for alert in self.alerts)

    @property
    def confirmed(self) -> int:
        return sum(alert.confirmed_index is not None for alert in self.alerts)


class _Onset(NamedTuple):
    """An episode began at some moment between these two times."""

    began: int
    fired: int
    alert: Alert


def find_incidents(alerts: Iterable[Alert], symbols: int) -> list[Incident]:
    """Episodes of one family whose onsets share a moment. Those with confirmed ones come first, and then the newest."""
    by_family: dict[str, list[_Onset]] = defaultdict(list)
    for alert in alerts:
        if alert.time:
            fired = to_nanoseconds(alert.time)
            began = min(to_nanoseconds(alert.began_time or alert.time), fired)
            by_family[alert.family].append(_Onset(began, fired, alert))
    many = max(_FEWEST_SYMBOLS, _LEAST_SHARE_UNCONFIRMED * symbols)
    found = [
        incident
        for onsets in by_family.values()
        for incident in _overlapping(onsets)
        if incident.confirmed >= _FEWEST_SYMBOLS or incident.findings.most_common(1)[0][1] >= many
    ]
    return sorted(found, key=lambda each: (each.confirmed > 0, to_nanoseconds(each.alerts[0].time)), reverse=True)


def _overlapping(onsets: list[_Onset]) -> Iterable[Incident]:
    """Take the alerts in turn, each with all the others that had begun by then."""
    by_start, taken, first = sorted(onsets, key=lambda onset: onset.began), set[str](), 0
    for onset in sorted(onsets, key=lambda onset: onset.fired):
        if onset.alert.episode not in taken:
            end = bisect_right(by_start, onset.fired + _SLACK, key=lambda each: each.began)
            by_symbol: dict[str, Alert] = {}
            for _, _, alert in sorted(by_start[first:end], key=lambda each: each.fired):
                taken.add(alert.episode)
                by_symbol.setdefault(alert.symbol, alert)
            first = end
            yield Incident(list(by_symbol.values()))

"""The /metrics page. It is rebuilt at each scrape, so symbols that leave or go stale vanish from it.

Series that each symbol has are written as text directly, a column at a time, which is many times quicker than
through the client library.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import compress
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from scipy.stats import false_discovery_control

from monitor.core.arrays import Floats
from monitor.core.events import Alert
from monitor.core.families import FAMILIES
from monitor.report.process_metrics import ProcessMetrics
from monitor.report.status import Shown, Status
from monitor.ticks.times import NO_TIME, SECOND

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_MEANINGS = {
    "effmon_statistic": "The test's statistic in the latest window.",
    "effmon_pvalue": "The test's p-value in the latest window. It is not adjusted for repeated looks.",
    "effmon_qvalue": "The p-value adjusted across this process's symbols by Benjamini-Hochberg.",
    "effmon_inefficiency_index": "The index of the window's first QS test, from 0 (IID) towards 1.",
    "effmon_alert_firing": "1 during an alert episode. Absent while the symbol cannot be judged.",
    "effmon_alert_suspended": "1 for an episode that is open while its symbol cannot be judged.",
    "effmon_alert_info": "1 for each firing episode, with what it found as labels.",
    "effmon_alerts_total": "Alert episodes begun.",
    "effmon_alert_confirmed": "1 during an episode that has been confirmed. Absent while the symbol cannot be judged.",
    "effmon_confirmed_info": "1 for each confirmed episode that is firing or has just ended, with its name as a label.",
    "effmon_alerts_confirmed_total": "Alert episodes confirmed.",
    "effmon_returns_total": "The symbol's returns so far.",
    "effmon_symbol_state": "1 for the symbol's present state: ok, warming_up, constant, failing, stale or closed.",
    "effmon_last_tick_timestamp_seconds": "The time that the symbol's newest tick carried.",
    "effmon_last_received_timestamp_seconds": "When the symbol's latest tick arrived.",
    "effmon_kafka_symbol_partition": "1 for each partition of this worker on which the symbol has been seen.",
    "effmon_test_failures_total": "Evaluations in which the test raised an error.",
}


def _quoted(text: str) -> bytes:
    return b'"%s"' % text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n").encode(errors="replace")


def _finding(alert: Alert) -> bytes:
    labels = alert.symbol, alert.family, alert.finding or "", alert.message
    return b"symbol=%s,family=%s,finding=%s,message=%s" % tuple(map(_quoted, labels))


class _Page:
    def __init__(self) -> None:
        self.meanings = dict(_MEANINGS)
        self._parts: dict[str, list[bytes]] = defaultdict(list)

    def add(self, metric: str, labels: Iterable[bytes], rest: bytes, values: NDArray[Any]) -> None:
        """A series for each of `labels`, followed by the `rest`, unless its value is NaN."""
        if not (known := np.isfinite(values)).all():
            labels, values = compress(labels, known.tolist()), values[known]
        if len(values):
            line = metric.encode() + b"{%s" + rest.replace(b"%", b"%%") + b"} %s\n"
            numbers = msgspec.json.encode(values.tolist())[1:-1].split(b",")
            self._parts[metric].append(b"".join([line % pair for pair in zip(labels, numbers, strict=True)]))

    def add_ones(self, metric: str, labels: list[bytes]) -> None:
        self.add(metric, labels, b"", np.ones(len(labels), int))

    def pieces(self) -> list[bytes]:
        pieces = []
        for metric, meaning in self.meanings.items():
            if parts := self._parts.get(metric):
                kind = "counter" if metric.endswith("_total") else "gauge"
                pieces += [f"# HELP {metric} {meaning}\n# TYPE {metric} {kind}\n".encode(), *parts]
        return pieces


def _add_symbols(page: _Page, shown: Shown, own: list[bytes]) -> None:
    symbols = shown.symbols
    page.add("effmon_returns_total", own, b"", symbols.returns)
    states = zip(own, shown.states, strict=True)
    page.add_ones("effmon_symbol_state", [b'%s,state="%s"' % (labels, state.encode()) for labels, state in states])
    page.add("effmon_last_received_timestamp_seconds", own, b"", symbols.received.round(3))
    newest = np.where(symbols.newest == NO_TIME, np.nan, (symbols.newest / SECOND).round(6))
    page.add("effmon_last_tick_timestamp_seconds", own, b"", newest)


def _add_alerts(page: _Page, shown: Shown, own: list[bytes]) -> list[Alert]:
    """Gives the confirmed episodes that are firing."""
    symbols, told = shown.symbols, list[Alert]()
    for family, meaning in FAMILIES.items():
        if family not in symbols.episodes:
            continue
        rest, is_open = b",family=%s" % _quoted(family), np.array([family in each for each in symbols.open], bool)
        judged = shown.judges(family)
        page.add("effmon_alerts_total", own, rest, symbols.episodes[family])
        page.add("effmon_alert_firing", compress(own, judged.tolist()), rest, is_open[judged].astype(int))
        if meaning.use != "information":
            confirmed = is_open.astype(int)
            confirmed[is_open] = [each[family].confirmed_index is not None for each in compress(symbols.open, is_open)]
            page.add("effmon_alert_confirmed", compress(own, judged.tolist()), rest, confirmed[judged])
            page.add("effmon_alerts_confirmed_total", own, rest, symbols.confirmed[family])
        page.add_ones("effmon_alert_suspended", [own[i] + rest for i in np.flatnonzero(is_open & ~judged).tolist()])
        firing = [symbols.open[i][family] for i in np.flatnonzero(is_open & judged).tolist()]
        page.add_ones("effmon_alert_info", list(map(_finding, firing)))
        told += [alert for alert in firing if alert.confirmed_index is not None]
    for _, gauge, values in symbols.readings:
        page.meanings[gauge.metric] = gauge.help
        page.add(gauge.metric, own, b"", np.where(shown.silent, np.nan, values))
    return told


def _add_confirmed(page: _Page, status: Status, views: list[Shown], firing: list[Alert]) -> None:
    """With those that have just ended. Of a symbol's episodes with one finding, the latest is given."""
    events = status.just_confirmed()
    recent = {event.episode for event in events}
    latest = (alert for shown in views for own in shown.symbols.last_confirmed for alert in own.values())
    alerts = [
        *(event for event in events if event.state == "firing"),
        *(a for a in latest if a.episode in recent),
        *firing,
    ]
    told = {(alert.symbol, alert.family, alert.finding): alert for alert in alerts}.values()
    page.add_ones("effmon_confirmed_info", [_finding(alert) + b",episode=" + _quoted(alert.episode) for alert in told])


def _add_results(
    page: _Page, shown: Shown, own: list[bytes], pvalues: dict[bytes, list[tuple[list[bytes], Floats]]]
) -> None:
    for plan, latest in zip(shown.symbols.plan.windows, shown.symbols.latest, strict=True):
        current = (latest["index"] > 0) & ~shown.silent
        labels, latest, window = list(compress(own, current.tolist())), latest[current], b',window="%d"' % plan.size
        page.add("effmon_inefficiency_index", labels, window, plan.inefficiency(latest["statistics"]))
        for column, test in enumerate(plan.judges):
            rest = b"%s,test=%s" % (window, _quoted(test))
            page.add("effmon_statistic", labels, rest, latest["statistics"][:, column])
            page.add("effmon_pvalue", labels, rest, latest["pvalues"][:, column])
            pvalues[rest].append((labels, latest["pvalues"][:, column]))


class Exposition:
    def __init__(self, status: Status) -> None:
        self._status = status
        self._registry = CollectorRegistry()
        self._registry.register(ProcessMetrics(status))
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        return b"".join(self.pieces())

    def pieces(self) -> list[bytes]:
        page, status = _Page(), self._status
        pvalues: dict[bytes, list[tuple[list[bytes], Floats]]] = defaultdict(list)  # by window and test
        views, firing = status.symbols(), []
        for shown in views:
            own = [b"symbol=" + _quoted(name) for name in shown.symbols.names]
            _add_symbols(page, shown, own)
            firing += _add_alerts(page, shown, own)
            _add_results(page, shown, own, pvalues)
        _add_confirmed(page, status, views, firing)
        for rest, parts in pvalues.items():
            values = np.concatenate([part for _, part in parts])
            if (known := np.isfinite(values)).any():
                values[known] = false_discovery_control(values[known])
            page.add("effmon_qvalue", [each for labels, _ in parts for each in labels], rest, values)
        for partition, view in (status.health.partitions or {}).items():
            place = b',topic=%s,partition="%d"' % (_quoted(partition.topic), partition.number)
            page.add_ones(
                "effmon_kafka_symbol_partition",
                [b"symbol=" + _quoted(name) + place for name in list(view.engine.symbols)],
            )
        failures = Counter(
            {test: 0 for e in status.engines for g in e.plan.groups for w in g.windows for test in w.judges}
        )
        for engine in status.engines:
            failures.update(engine.failures.copy())
        labels = [b"test=" + _quoted(test) for test in failures]
        page.add("effmon_test_failures_total", labels, b"", np.array(list(failures.values()), int))
        return [*page.pieces(), generate_latest(self._registry)]

"""The /metrics page. It is rebuilt at each scrape, so symbols that leave or go stale vanish from it.

Series that each symbol has are written as text directly, a column at a time, which is many times quicker than
through the client library.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import compress
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from scipy.stats import false_discovery_control

from monitor.config.instruments import Instruments
from monitor.core.arrays import Floats
from monitor.core.families import FAMILIES
from monitor.report.process_metrics import ProcessMetrics
from monitor.report.status import Shown, Status
from monitor.store.episodes import Episode
from monitor.ticks.times import NO_TIME, SECOND

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_MEANINGS = {
    "effmon_trusted": "1 while the symbol's price can be trusted; /symbols gives the reasons.",
    "effmon_symbol_state": "1 for the symbol's present state: ok, warming_up, constant, failing, stale or closed.",
    "effmon_returns_total": "The symbol's returns so far.",
    "effmon_last_received_timestamp_seconds": "When the symbol's latest tick arrived.",
    "effmon_alert_info": "1 for each firing episode, with what it found as labels.",
    "effmon_confirmed_info": "1 for each confirmed episode that is open or has just ended, with its name as a label.",
    "effmon_kafka_symbol_partition": "1 for each partition of this worker on which the symbol has been seen.",
    "effmon_test_failures_total": "Evaluations in which the test raised an error.",
    # The rest, and the detectors' gauges, are left out when there are more symbols than `detail_up_to`.
    "effmon_statistic": "The test's statistic in the latest window.",
    "effmon_pvalue": "The test's p-value in the latest window. It is not adjusted for repeated looks.",
    "effmon_qvalue": "The p-value adjusted across this process's symbols by Benjamini-Hochberg.",
    "effmon_inefficiency_index": "The index of the window's first QS test, from 0 (IID) towards 1.",
    "effmon_alert_firing": "1 during an alert episode. Absent while the symbol cannot be judged.",
    "effmon_alert_confirmed": "1 during an episode that has been confirmed. Absent while the symbol cannot be judged.",
    "effmon_alert_suspended": "1 for an episode that is open while its symbol cannot be judged.",
    "effmon_alerts_total": "Alert episodes begun.",
    "effmon_alerts_confirmed_total": "Alert episodes confirmed.",
    "effmon_last_tick_timestamp_seconds": "The time that the symbol's newest tick carried.",
}


def _labels(**values: object) -> bytes:
    """Writes labels, each after a comma."""
    escaped = (str(each).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") for each in values.values())
    return "".join(f',{name}="{text}"' for name, text in zip(values, escaped, strict=True)).encode(errors="replace")


@lru_cache(maxsize=1 << 17)
def _symbol_labels(symbol: str, source: str) -> bytes:
    return (_labels(symbol=symbol) + _labels(source=source) * bool(source))[1:]


def _family_labels(family: str) -> bytes:
    return _labels(family=family, use=FAMILIES[family].use)


class _Page:
    def __init__(self) -> None:
        self.meanings = dict(_MEANINGS)
        self._parts: dict[str, list[bytes]] = defaultdict(list)

    def add(self, metric: str, labels: Iterable[bytes], rest: bytes, values: NDArray[Any]) -> None:
        """Adds a series for each of `labels`, followed by the `rest`, unless its value is NaN."""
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


class Exposition:
    """Writes one scrape of a status."""

    def __init__(self, status: Status) -> None:
        self._status, self._page, self._views = status, _Page(), status.symbols()
        self._pvalues: dict[bytes, list[tuple[list[bytes], Floats]]] = defaultdict(list)  # by window and test

    def render(self) -> bytes:
        return b"".join(self.pieces())

    def pieces(self) -> list[bytes]:
        page, status = self._page, self._status
        is_detailed = sum(len(shown.states) for shown in self._views) <= status.settings.detail_up_to
        answers = status.trust()
        trusted = np.array([each.trusted for each in answers], int)
        page.add("effmon_trusted", [self._own(each.symbol) for each in answers], b"", trusted)
        for shown in self._views:
            own = list(map(self._own, shown.symbols.names))
            self._add_symbols(shown, own)
            if is_detailed:
                self._add_families(shown, own)
                self._add_results(shown, own)
        self._add_episodes()
        self._add_qvalues()
        self._add_engines()
        registry = CollectorRegistry()
        registry.register(ProcessMetrics(status, is_detailed))
        ProcessCollector(registry=registry)
        return [*page.pieces(), generate_latest(registry)]

    def _own(self, symbol: str) -> bytes:
        return _symbol_labels(symbol, self._status.source_of(symbol))

    def _add_symbols(self, shown: Shown, own: list[bytes]) -> None:
        page, states = self._page, zip(own, shown.states, strict=True)
        page.add("effmon_returns_total", own, b"", shown.symbols.returns)
        page.add_ones("effmon_symbol_state", [b'%s,state="%s"' % (labels, state.encode()) for labels, state in states])
        page.add("effmon_last_received_timestamp_seconds", own, b"", shown.symbols.received.round(3))

    def _add_episodes(self) -> None:
        """Adds what was found. Of a symbol's confirmed episodes with one finding, only the latest is given."""

        def found(each: Episode, **more: str) -> bytes:
            words = _labels(finding=each.finding or "", message=each.message or each.end_message, **more)
            return self._own(each.symbol) + _family_labels(each.family) + words

        confirmed = self._status.episodes.just_ended()
        for shown in self._views:
            judged = {family: shown.judges(family).tolist() for family in shown.symbols.episodes}
            episodes = [(place, each) for place, own in enumerate(shown.open) for each in own.values()]
            firing = (each for place, each in episodes if each.family in judged and judged[each.family][place])
            self._page.add_ones("effmon_alert_info", list(map(found, firing)))
            confirmed += [each for _, each in episodes if each.confirmed]
        latest = {(each.symbol, each.family, each.finding): each for each in confirmed}.values()
        self._page.add_ones("effmon_confirmed_info", [found(each, episode=each.episode) for each in latest])

    def _add_families(self, shown: Shown, own: list[bytes]) -> None:
        page, symbols = self._page, shown.symbols
        for family in symbols.episodes:
            rest, judged = _family_labels(family), shown.judges(family)
            is_open, labels = np.array([family in each for each in shown.open], int), list(compress(own, judged))
            page.add("effmon_alerts_total", own, rest, symbols.episodes[family])
            page.add("effmon_alert_firing", labels, rest, is_open[judged])
            page.add_ones("effmon_alert_suspended", [each + rest for each in compress(own, is_open & ~judged)])
            if FAMILIES[family].notifies:
                confirmed = np.array([family in each and each[family].confirmed for each in shown.open], int)
                page.add("effmon_alert_confirmed", labels, rest, confirmed[judged])
                page.add("effmon_alerts_confirmed_total", own, rest, symbols.confirmed[family])
        for family, gauge, values in symbols.readings:
            page.meanings[gauge.metric] = gauge.help
            page.add(gauge.metric, own, _family_labels(family), np.where(shown.silent, np.nan, values))

    def _add_results(self, shown: Shown, own: list[bytes]) -> None:
        page, symbols = self._page, shown.symbols
        newest = np.where(symbols.newest == NO_TIME, np.nan, (symbols.newest / SECOND).round(6))
        page.add("effmon_last_tick_timestamp_seconds", own, b"", newest)
        for plan, every in zip(symbols.plan.windows, symbols.latest, strict=True):
            current = (every["index"] > 0) & ~shown.silent
            labels, latest, window = list(compress(own, current.tolist())), every[current], _labels(window=plan.size)
            page.add("effmon_inefficiency_index", labels, window, plan.inefficiency(latest["statistics"]))
            for column, test in enumerate(plan.judges):
                rest = window + _labels(test=test)
                page.add("effmon_statistic", labels, rest, latest["statistics"][:, column])
                page.add("effmon_pvalue", labels, rest, latest["pvalues"][:, column])
                self._pvalues[rest].append((labels, latest["pvalues"][:, column]))

    def _add_qvalues(self) -> None:
        for rest, parts in self._pvalues.items():
            values = np.concatenate([part for _, part in parts])
            if (known := np.isfinite(values)).any():
                values[known] = false_discovery_control(values[known])
            self._page.add("effmon_qvalue", [each for labels, _ in parts for each in labels], rest, values)

    def _add_engines(self) -> None:
        engines, config = self._status.engines, self._status.recorder.config
        key = Instruments(config.instruments if config else ()).key
        for partition, view in (self._status.health.partitions or {}).items():
            place = _labels(topic=partition.topic, partition=partition.number)
            names = list(view.engine.symbols)
            labels = [self._own(name) + place + _labels(instrument=key(name)) for name in names]
            self._page.add_ones("effmon_kafka_symbol_partition", labels)
        failures = Counter({test: 0 for e in engines for g in e.plan.groups for w in g.windows for test in w.judges})
        for engine in engines:
            failures.update(engine.failures.copy())
        labels = [_labels(test=test)[1:] for test in failures]
        self._page.add("effmon_test_failures_total", labels, b"", np.array(list(failures.values()), int))

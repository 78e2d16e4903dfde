"""The /metrics page. It is rebuilt at each scrape, so symbols that leave or go stale vanish from it.

It is written as text, a column at a time, which is many times quicker than through the client library.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from itertools import compress
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from scipy.stats import false_discovery_control

from monitor import __version__
from monitor.config.instruments import Instruments
from monitor.core.arrays import Floats
from monitor.core.families import FAMILIES
from monitor.report.health import GAP_REASONS, SourceHealth
from monitor.report.status import Shown, Status
from monitor.store.episodes import Episode
from monitor.ticks.drops import REASONS, RESET_REASONS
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
    "effmon_ticks_total": "Ticks decoded, including any that were then dropped.",
    "effmon_ticks_dropped_total": "Ticks and messages that made no return.",
    "effmon_ticks_missing_total": "Ticks that gaps in seq show never arrived.",
    "effmon_source_gaps_total": "Times that ticks may have been lost unseen.",
    "effmon_state_resets_total": "Times that a symbol lost something learnt.",
    "effmon_reloads_refused_total": "Reloads that left the old configuration.",
    "effmon_source_connected": "1 while subscribed to the source.",
    "effmon_ready": "1 while /readyz answers 200.",
    "effmon_stuck": "1 while ticks wait and none is being processed.",
    "effmon_storage_failing": "1 while state or events cannot be written.",
    "effmon_evidence_failing": "1 while evidence or history cannot be written.",
    "effmon_detailed": "1 while there are at most [metrics] detail_up_to symbols.",
    "effmon_alerts_unsent": "Alerts that wait to be published.",
    "effmon_last_checkpoint_timestamp_seconds": "When the state was last saved, or 0.",
    "effmon_build_info": "1, with the version as a label.",
    "effmon_page_info": "1, with the status page's address as a label.",
    "effmon_kafka_partitions_owned": "Partitions assigned to this worker.",
    "effmon_kafka_lag_messages": "Messages not yet processed.",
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

    def put(self, metric: str, value: float, **labels: object) -> None:
        """Adds one series. A label that is empty is left out."""
        text = _labels(**{name: each for name, each in labels.items() if each != ""})[1:]
        self._parts[metric].append(b"%s%s %r\n" % (metric.encode(), text and b"{%s}" % text, float(value)))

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
        self._sources = status.health.sources or {"": SourceHealth(status.health.connected)}  # a replay has none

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
            states = [b'%s,state="%s"' % pair for pair in zip(own, map(str.encode, shown.states), strict=True)]
            page.add_ones("effmon_symbol_state", states)
            page.add("effmon_returns_total", own, b"", shown.symbols.returns)
            page.add("effmon_last_received_timestamp_seconds", own, b"", shown.symbols.received.round(3))
            if is_detailed:
                self._add_families(shown, own)
                self._add_results(shown, own)
        self._add_episodes()
        self._add_qvalues()
        self._add_health()
        self._add_partitions()
        if not status.health.recovering:  # a total that dipped for one scrape would be read as a reset
            self._add_totals()
        page.put("effmon_detailed", is_detailed)
        ProcessCollector(registry=(registry := CollectorRegistry()))
        return [*page.pieces(), generate_latest(registry)]

    def _own(self, symbol: str) -> bytes:
        return _symbol_labels(symbol, self._status.source_of(symbol))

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

    def _add_health(self) -> None:
        put, health = self._page.put, self._status.health
        for name, source in self._sources.items():
            put("effmon_source_connected", source.connected, source=name)
        put("effmon_ready", not health.not_ready)
        put("effmon_stuck", bool(health.stuck))
        put("effmon_storage_failing", health.storage_failing)
        put("effmon_evidence_failing", self._status.recorder.failing)
        put("effmon_alerts_unsent", health.alerts_unsent)
        put("effmon_last_checkpoint_timestamp_seconds", health.checkpointed)
        put("effmon_build_info", 1, version=__version__)
        if health.page_url:
            put("effmon_page_info", 1, url=health.page_url)

    def _add_totals(self) -> None:
        put, losses, engines = self._page.put, self._status.losses, self._status.engines
        for name, source in self._sources.items():
            put("effmon_ticks_total", source.ticks if name else self._status.ticks, source=name)
            for reason in GAP_REASONS:
                put("effmon_source_gaps_total", source.gaps[reason], reason=reason, source=name)
        for reason in REASONS:
            put("effmon_ticks_dropped_total", losses.dropped[reason], reason=reason)
        for reason in RESET_REASONS:
            put("effmon_state_resets_total", losses.resets[reason], reason=reason)
        put("effmon_ticks_missing_total", losses.never_arrived)
        put("effmon_reloads_refused_total", self._status.health.reloads_refused)
        for test in dict.fromkeys(test for e in engines for g in e.plan.groups for w in g.windows for test in w.judges):
            put("effmon_test_failures_total", sum(engine.failures[test] for engine in engines), test=test)

    def _add_partitions(self) -> None:
        if (partitions := self._status.health.partitions) is None:
            return
        key = Instruments(config.instruments if (config := self._status.recorder.config) else ()).key
        self._page.put("effmon_kafka_partitions_owned", len(partitions))
        for each, view in partitions.items():
            if view.lag is not None:
                self._page.put("effmon_kafka_lag_messages", view.lag, partition=each.number, topic=each.topic)
            place, names = _labels(topic=each.topic, partition=each.number), list(view.engine.symbols)
            labels = [self._own(name) + place + _labels(instrument=key(name)) for name in names]
            self._page.add_ones("effmon_kafka_symbol_partition", labels)

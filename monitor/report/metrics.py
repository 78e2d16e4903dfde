"""The /metrics page. It is rebuilt at each scrape, so symbols that leave or go stale vanish from it.

It is written as text, a column at a time, which is many times quicker than through the client library.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import lru_cache
from itertools import chain, compress
from typing import Any

import msgspec
import numpy as np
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


def _labels(**values: object) -> bytes:
    """Writes labels, each after a comma."""
    escaped = (str(each).replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") for each in values.values())
    return "".join(f',{name}="{text}"' for name, text in zip(values, escaped, strict=True)).encode(errors="replace")


@lru_cache(maxsize=1 << 17)
def _symbol_labels(symbol: str, source: str) -> bytes:
    return (_labels(symbol=symbol) + _labels(source=source) * bool(source))[1:]


def _family_labels(family: str) -> bytes:
    return _labels(family=family, use=FAMILIES[family].use)


class Exposition:
    """Writes one scrape of a status."""

    def __init__(self, status: Status) -> None:
        self._status, self._views, self._lines = status, status.symbols(), dict[str, list[bytes]]()  # by metric
        self._pvalues: dict[bytes, list[tuple[list[bytes], Floats]]] = defaultdict(list)  # by window and test
        answers, is_detailed = status.trust(), sum(len(s.states) for s in self._views) <= status.settings.detail_up_to
        own, trusted = [self._own(each.symbol) for each in answers], [int(each.trusted) for each in answers]
        self._add("trusted", "1 while the symbol's price can be trusted; /symbols gives the reasons.", own, trusted)
        for shown in self._views:
            self._add_symbols(shown, own := list(map(self._own, shown.symbols.names)))
            if is_detailed:
                self._add_families(shown, own)
                self._add_results(shown, own)
        self._add_episodes()
        self._add_qvalues()
        self._add_health()
        self._add_partitions()
        if not status.health.recovering:  # a total that dipped for one scrape would be read as a reset
            self._add_totals()
        self._put("detailed", "1 while there are at most [metrics] detail_up_to symbols.", is_detailed)
        ProcessCollector(registry=(registry := CollectorRegistry()))
        self.pieces = [*chain(*self._lines.values()), generate_latest(registry)]

    def _add(self, name: str, meaning: str, labels: Sequence[bytes], values: Any = 1, rest: bytes = b"") -> None:
        """Adds a series of effmon_`name` for each of `labels`, followed by the `rest`, unless its value is NaN."""
        values, metric = np.broadcast_to(values, len(labels)), f"effmon_{name}"
        if (known := np.isfinite(values)).any():
            line = metric.encode() + (b"{%s" + rest.replace(b"%", b"%%") + b"}" if labels[0] else b"%s") + b" %s\n"
            numbers = msgspec.json.encode(values[known].tolist())[1:-1].split(b",")
            kind = "counter" if name.endswith("_total") else "gauge"
            lines = self._lines.setdefault(name, [f"# HELP {metric} {meaning}\n# TYPE {metric} {kind}\n".encode()])
            lines.append(b"".join(map(line.__mod__, zip(compress(labels, known.tolist()), numbers, strict=True))))

    def _put(self, name: str, meaning: str, value: float | None = 1, **labels: object) -> None:
        """Adds one series, unless its value is None. A label that is empty is left out."""
        text = _labels(**{label: each for label, each in labels.items() if each != ""})[1:]
        self._add(name, meaning, [text], np.array(value, float))

    def _own(self, symbol: str) -> bytes:
        source = symbol.partition(":")[0]
        return _symbol_labels(symbol, source if source in self._status.health.sources else "")

    def _add_symbols(self, shown: Shown, own: list[bytes]) -> None:
        add, symbols = self._add, shown.symbols
        states = [b'%s,state="%s"' % pair for pair in zip(own, map(str.encode, shown.states), strict=True)]
        add("symbol_state", "1 for the symbol's state: ok, warming_up, constant, failing, stale or closed.", states)
        add("returns_total", "The symbol's returns so far.", own, symbols.returns)
        add("last_received_timestamp_seconds", "When the symbol's latest tick arrived.", own, symbols.received.round(3))

    def _add_episodes(self) -> None:
        """Adds alert_info for firing episodes, and confirmed_info for confirmed ones until two minutes after their end.

        Of a symbol's confirmed episodes with one finding, only the latest is given.
        """

        def found(each: Episode, **more: str) -> bytes:
            words = _labels(finding=each.finding or "", message=each.message or each.end_message, **more)
            return self._own(each.symbol) + _family_labels(each.family) + words

        confirmed = self._status.episodes.just_ended()
        for shown in self._views:
            judged = {family: shown.judges(family).tolist() for family in shown.symbols.episodes}
            episodes = [(place, each) for place, own in enumerate(shown.open) for each in own.values()]
            firing = [found(each) for place, each in episodes if each.family in judged and judged[each.family][place]]
            self._add("alert_info", "1 for each firing episode, with what it found as labels.", firing)
            confirmed += [each for _, each in episodes if each.confirmed]
        latest = {(each.symbol, each.family, each.finding): found(each, episode=each.episode) for each in confirmed}
        self._add("confirmed_info", "1 for each confirmed episode that is open or has just ended.", [*latest.values()])

    def _add_families(self, shown: Shown, own: list[bytes]) -> None:
        add, symbols = self._add, shown.symbols
        for family in symbols.episodes:
            rest, judged = _family_labels(family), np.where(shown.judges(family), 1, np.nan)
            is_open = np.array([family in each for each in shown.open], bool)
            suspended = np.where(is_open & np.isnan(judged), 1, np.nan)
            add("alerts_total", "Alert episodes begun.", own, symbols.episodes[family], rest)
            add("alert_firing", "1 during an episode, if the symbol can be judged.", own, is_open * judged, rest)
            add("alert_suspended", "1 during an episode, if the symbol cannot be judged.", own, suspended, rest)
            if FAMILIES[family].notifies:
                confirmed = judged * [family in each and each[family].confirmed for each in shown.open]
                add("alert_confirmed", "1 while a firing episode is confirmed.", own, confirmed, rest)
                add("alerts_confirmed_total", "Alert episodes confirmed.", own, symbols.confirmed[family], rest)
        for family, gauge, values in symbols.readings:
            name = gauge.metric.removeprefix("effmon_")
            add(name, gauge.help, own, np.where(shown.silent, np.nan, values), _family_labels(family))

    def _add_results(self, shown: Shown, own: list[bytes]) -> None:
        add, symbols = self._add, shown.symbols
        newest = np.where(symbols.newest == NO_TIME, np.nan, (symbols.newest / SECOND).round(6))
        add("last_tick_timestamp_seconds", "The time that the symbol's newest tick carried.", own, newest)
        for plan, every in zip(symbols.plan.windows, symbols.latest, strict=True):
            current = (every["index"] > 0) & ~shown.silent
            labels, latest, window = list(compress(own, current.tolist())), every[current], _labels(window=plan.size)
            index = plan.inefficiency(latest["statistics"])
            add("inefficiency_index", "The window's first QS test's, from 0 (IID) towards 1.", labels, index, window)
            for test, statistics, pvalues in zip(plan.tests, latest["statistics"].T, latest["pvalues"].T, strict=True):
                rest = window + _labels(test=test)
                add("statistic", "The test's statistic in the latest window.", labels, statistics, rest)
                add("pvalue", "The latest window's p-value, not adjusted for repeated looks.", labels, pvalues, rest)
                self._pvalues[rest].append((labels, pvalues))

    def _add_qvalues(self) -> None:
        for rest, parts in self._pvalues.items():
            labels, values = [each for own, _ in parts for each in own], np.concatenate([own for _, own in parts])
            if (known := np.isfinite(values)).any():
                values[known] = false_discovery_control(values[known])
            self._add("qvalue", "The p-value adjusted across symbols by Benjamini-Hochberg.", labels, values, rest)

    def _sources(self) -> dict[str, SourceHealth]:
        return self._status.health.sources or {"": SourceHealth(self._status.health.connected)}  # a replay has none

    def _add_health(self) -> None:
        put, health = self._put, self._status.health
        for name, source in self._sources().items():
            put("source_connected", "1 while subscribed to the source.", source.connected, source=name)
        put("ready", "1 while /readyz answers 200.", not health.not_ready)
        put("stuck", "1 while ticks wait and none is being processed.", bool(health.stuck))
        put("storage_failing", "1 while state or events cannot be written.", health.storage_failing)
        put("evidence_failing", "1 while evidence or history cannot be written.", self._status.recorder.failing)
        put("alerts_unsent", "Alerts that wait to be published.", health.alerts_unsent)
        put("last_checkpoint_timestamp_seconds", "When the state was last saved, or 0.", health.checkpointed)
        put("build_info", "1, with the version as a label.", version=__version__)
        if health.page_url:
            put("page_info", "1, with the status page's address as a label.", url=health.page_url)

    def _add_totals(self) -> None:
        put, losses, engines = self._put, self._status.losses, self._status.engines
        for name, own in self._sources().items():
            put("ticks_total", "Ticks decoded, used or not.", own.ticks if name else self._status.ticks, source=name)
            for why in GAP_REASONS:
                put("source_gaps_total", "Times that ticks may have been lost.", own.gaps[why], reason=why, source=name)
        for why in REASONS:
            put("ticks_dropped_total", "Ticks and messages that made no return.", losses.dropped[why], reason=why)
        for why in RESET_REASONS:
            put("state_resets_total", "Times that a symbol lost something learnt.", losses.resets[why], reason=why)
        put("ticks_missing_total", "Ticks that gaps in seq show never arrived.", losses.never_arrived)
        put("reloads_refused_total", "Reloads that left the old configuration.", self._status.health.reloads_refused)
        for test in dict.fromkeys(test for e in engines for g in e.plan.groups for w in g.windows for test in w.tests):
            failures = sum(engine.failures[test] for engine in engines)
            put("test_failures_total", "Evaluations in which the test raised an error.", failures, test=test)

    def _add_partitions(self) -> None:
        if (partitions := self._status.health.partitions) is None:
            return
        key = Instruments(config.instruments if (config := self._status.recorder.config) else ()).key
        self._put("kafka_partitions_owned", "Partitions assigned to this worker.", len(partitions))
        for (topic, number), view in partitions.items():
            self._put("kafka_lag_messages", "Messages not yet processed.", view.lag, partition=number, topic=topic)
            place, names = _labels(topic=topic, partition=number), list(view.engine.symbols)
            labels = [self._own(name) + place + _labels(instrument=key(name)) for name in names]
            self._add("kafka_symbol_partition", "1 for each partition on which the symbol has been seen.", labels)

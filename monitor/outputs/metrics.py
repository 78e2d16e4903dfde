"""The /metrics page. It is rebuilt at each scrape, so symbols that leave or go stale vanish from it."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor import __version__
from monitor.drops import REASONS
from monitor.engine.symbol import Symbol
from monitor.multiplicity import benjamini_hochberg
from monitor.outputs.board import Board
from monitor.outputs.traces import inefficiency_of
from monitor.times import NO_TIME

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# These have series for each symbol. They are written as text directly, which is many times quicker.
_PER_SYMBOL = {
    "effmon_statistic": "The test's statistic in the latest window.",
    "effmon_pvalue": "The test's p-value in the latest window. It is not adjusted for repeated looks.",
    "effmon_qvalue": "The p-value adjusted across this process's symbols by Benjamini-Hochberg.",
    "effmon_inefficiency_index": "The index of the window's first QS test, from 0 (IID) towards 1.",
    "effmon_alert_firing": "1 during an alert episode. Absent while the symbol cannot be judged.",
    "effmon_alerts_total": "Alert episodes begun.",
    "effmon_returns_total": "The symbol's returns so far.",
    "effmon_symbol_state": "1 for the symbol's present state: ok, warming_up, constant or stale.",
    "effmon_last_tick_timestamp_seconds": "The time that the symbol's newest tick carried.",
    "effmon_last_received_timestamp_seconds": "When the symbol's latest tick arrived.",
    "effmon_kafka_symbol_partition": "1 for each partition of this worker on which the symbol has been seen.",
}


@lru_cache(maxsize=1 << 16)
def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n") + '"'


class _Totals(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        board = self._board
        yield CounterMetricFamily("effmon_ticks", "Ticks decoded, including any that were then dropped.", board.ticks)
        dropped = CounterMetricFamily(
            "effmon_ticks_dropped", "Ticks and messages that made no return.", labels=["reason"]
        )
        for reason in REASONS:
            dropped.add_metric([reason], board.losses.dropped[reason])
        yield dropped
        yield CounterMetricFamily(
            "effmon_ticks_missing", "Ticks that gaps in seq show never arrived.", board.losses.never_arrived
        )
        yield GaugeMetricFamily("effmon_source_connected", "1 while subscribed to the broker.", board.connected)
        yield GaugeMetricFamily("effmon_ready", "1 while /readyz answers 200.", not board.not_ready)
        yield GaugeMetricFamily(
            "effmon_storage_failing", "1 while state or events cannot be written.", board.storage_failing
        )
        yield GaugeMetricFamily(
            "effmon_last_checkpoint_timestamp_seconds",
            "When this process last saved its state, or 0.",
            board.checkpointed,
        )
        build = GaugeMetricFamily("effmon_build_info", "1, with the version as a label.", labels=["version"])
        build.add_metric([__version__], 1)
        yield build
        if (partitions := board.partitions) is not None:
            yield GaugeMetricFamily(
                "effmon_kafka_partitions_owned", "Partitions assigned to this worker.", len(partitions)
            )
            lag = GaugeMetricFamily(
                "effmon_kafka_lag_messages", "Messages not yet processed.", labels=["topic", "partition"]
            )
            for (topic, partition), (_, behind) in partitions.items():
                if behind is not None:
                    lag.add_metric([topic, str(partition)], behind)
            yield lag


class Exposition:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._registry = CollectorRegistry()
        self._registry.register(_Totals(board))
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        lines: dict[str, list[str]] = {name: [] for name in _PER_SYMBOL}
        pvalues: dict[tuple[int, str], dict[str, float]] = defaultdict(dict)
        for symbol in self._board.symbols().values():
            self._add_symbol(symbol, lines, pvalues)
        for group in pvalues.values():
            qvalues = benjamini_hochberg(np.array(list(group.values()))).tolist()
            lines["effmon_qvalue"] += [f"{labels} {q!r}" for labels, q in zip(group, qvalues, strict=True)]
        for (topic, partition), (engine, _) in (self._board.partitions or {}).items():
            place = f'topic={_quoted(topic)},partition="{partition}"'
            lines["effmon_kafka_symbol_partition"] += [
                f"{{symbol={_quoted(name)},{place}}} 1" for name in engine.symbols.copy()
            ]
        text = "".join(
            f"# HELP {name} {_PER_SYMBOL[name]}\n# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n"
            + name
            + f"\n{name}".join(samples)
            + "\n"
            for name, samples in lines.items()
            if samples
        )
        return text.encode() + generate_latest(self._registry)

    def _add_symbol(
        self, symbol: Symbol, lines: dict[str, list[str]], pvalues: dict[tuple[int, str], dict[str, float]]
    ) -> None:
        own, state = f"{{symbol={_quoted(symbol.name)}", self._board.state_of(symbol)
        lines["effmon_returns_total"].append(f"{own}}} {symbol.returns}")
        lines["effmon_symbol_state"].append(f'{own},state="{state}"}} 1')
        lines["effmon_last_received_timestamp_seconds"].append(f"{own}}} {symbol.received!r}")
        if (newest := symbol.series.gate.newest) != NO_TIME:
            lines["effmon_last_tick_timestamp_seconds"].append(f"{own}}} {newest / 1e9!r}")
        if alarms := symbol.alarms:
            for family in alarms.families:
                lines["effmon_alerts_total"].append(f'{own},family="{family}"}} {alarms.totals[family]}')
                if state == "ok":
                    lines["effmon_alert_firing"].append(f'{own},family="{family}"}} {int(family in alarms.firing)}')
        if state == "stale":
            return
        for size, results in symbol.latest.items():
            window = f'{own},window="{size}"'
            if (inefficiency := inefficiency_of(results)) is not None:
                lines["effmon_inefficiency_index"].append(f"{window}}} {inefficiency!r}")
            for result in results:
                if result.pvalue is not None:
                    labels = f"{window},test={_quoted(result.test)}}}"
                    lines["effmon_statistic"].append(f"{labels} {result.statistic!r}")
                    lines["effmon_pvalue"].append(f"{labels} {result.pvalue!r}")
                    pvalues[size, result.test][labels] = result.pvalue

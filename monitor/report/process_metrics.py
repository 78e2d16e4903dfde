"""The metrics of the process as a whole, as opposed to those of each symbol."""

from collections.abc import Iterable, Iterator, Mapping

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from monitor import __version__
from monitor.report.health import GAP_REASONS
from monitor.report.status import Status
from monitor.ticks.drops import REASONS, RESET_REASONS

_Series = Iterable[tuple[dict[str, str], float]]


class ProcessMetrics(Collector):
    def __init__(self, status: Status, is_detailed: bool) -> None:
        self._status, self._is_detailed = status, is_detailed
        self._sources = {name: each for name, each in status.health.sources.items() if name}

    def collect(self) -> Iterator[Metric]:
        health = self._status.health
        if not health.recovering:  # a total that dipped for one scrape would be read as a reset
            yield from self._totals()
        connected = [({"source": name}, each.connected) for name, each in self._sources.items()]
        yield _metric("source_connected", "1 while subscribed to the source.", connected or health.connected)
        yield _metric("ready", "1 while /readyz answers 200.", not health.not_ready)
        yield _metric("stuck", "1 while ticks wait and none is being processed.", bool(health.stuck))
        yield _metric("storage_failing", "1 while state or events cannot be written.", health.storage_failing)
        yield _metric(
            "evidence_failing", "1 while evidence or history cannot be written.", self._status.recorder.failing
        )
        yield _metric("detailed", "1 while there are at most [metrics] detail_up_to symbols.", self._is_detailed)
        yield _metric("alerts_unsent", "Alerts that wait to be published.", health.alerts_unsent)
        yield _metric("last_checkpoint_timestamp_seconds", "When the state was last saved, or 0.", health.checkpointed)
        yield _metric("build_info", "1, with the version as a label.", [({"version": __version__}, 1)])
        if health.page_url:
            yield _metric("page_info", "1, with the status page's address as a label.", [({"url": health.page_url}, 1)])
        if (partitions := health.partitions) is not None:
            yield _metric("kafka_partitions_owned", "Partitions assigned to this worker.", len(partitions))
            lags = [
                ({"topic": each.topic, "partition": str(each.number)}, view.lag)
                for each, view in partitions.items()
                if view.lag is not None
            ]
            yield _metric("kafka_lag_messages", "Messages not yet processed.", lags)

    def _totals(self) -> Iterator[Metric]:
        status, losses, sources = self._status, self._status.losses, self._sources.items()
        ticks = [({"source": name}, each.ticks) for name, each in sources]
        yield _metric("ticks_total", "Ticks decoded, including any that were then dropped.", ticks or status.ticks)
        yield _metric("ticks_dropped_total", "Ticks and messages that made no return.", _by(REASONS, losses.dropped))
        yield _metric("ticks_missing_total", "Ticks that gaps in seq show never arrived.", losses.never_arrived)
        gaps = [series for name, each in sources for series in _by(GAP_REASONS, each.gaps, source=name)]
        gaps = gaps or list(_by(GAP_REASONS, status.health.gaps))
        yield _metric("source_gaps_total", "Times that ticks may have been lost unseen.", gaps)
        yield _metric(
            "state_resets_total", "Times that a symbol lost something learnt.", _by(RESET_REASONS, losses.resets)
        )
        yield _metric(
            "reloads_refused_total", "Reloads that left the old configuration.", status.health.reloads_refused
        )


def _by(reasons: Iterable[str], counts: Mapping[str, int], **labels: str) -> _Series:
    return [(labels | {"reason": reason}, counts.get(reason, 0)) for reason in reasons]


def _metric(name: str, meaning: str, series: _Series | float) -> Metric:
    metric = Metric(f"effmon_{name.removesuffix('_total')}", meaning, "counter" if name.endswith("_total") else "gauge")
    for labels, value in series if isinstance(series, Iterable) else [({}, series)]:
        metric.add_sample(f"effmon_{name}", labels, value)
    return metric

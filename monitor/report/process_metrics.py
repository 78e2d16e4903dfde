"""The metrics of the process as a whole, as opposed to those of each symbol."""

from collections.abc import Iterable, Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from monitor import __version__
from monitor.report.health import GAP_REASONS, Health
from monitor.report.status import Status
from monitor.ticks.drops import REASONS, RESET_REASONS


class ProcessMetrics(Collector):
    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        health = self._status.health
        if not health.recovering:  # a total that dipped for one scrape would be read as a reset
            yield from _totals(self._status)
        yield from _gauges(health)
        yield GaugeMetricFamily(
            "effmon_evidence_failing", "1 while evidence cannot be written.", self._status.evidence.failing
        )
        if (partitions := health.partitions) is not None:
            yield GaugeMetricFamily(
                "effmon_kafka_partitions_owned", "Partitions assigned to this worker.", len(partitions)
            )
            lag = GaugeMetricFamily(
                "effmon_kafka_lag_messages", "Messages not yet processed.", labels=["topic", "partition"]
            )
            for partition, view in partitions.items():
                if view.lag is not None:
                    lag.add_metric([partition.topic, str(partition.number)], view.lag)
            yield lag


def _totals(status: Status) -> Iterator[Metric]:
    yield CounterMetricFamily("effmon_ticks", "Ticks decoded, including any that were then dropped.", status.ticks)
    yield _by_reason("effmon_ticks_dropped", "Ticks and messages that made no return.", REASONS, status.losses.dropped)
    yield CounterMetricFamily(
        "effmon_ticks_missing", "Ticks that gaps in seq show never arrived.", status.losses.never_arrived
    )
    yield _by_reason(
        "effmon_source_gaps", "Times that ticks may have been lost unseen.", GAP_REASONS, status.health.gaps
    )
    resets, refused = status.losses.resets, status.health.reloads_refused
    yield _by_reason("effmon_state_resets", "Times that a symbol lost something learnt.", RESET_REASONS, resets)
    yield CounterMetricFamily("effmon_reloads_refused", "Reloads after which the old configuration stayed.", refused)


def _by_reason(name: str, meaning: str, reasons: Iterable[str], counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(name, meaning, labels=["reason"])
    for reason in reasons:
        family.add_metric([reason], counts.get(reason, 0))
    return family


def _gauges(health: Health) -> Iterator[Metric]:
    yield GaugeMetricFamily("effmon_source_connected", "1 while subscribed to the broker.", health.connected)
    yield GaugeMetricFamily("effmon_ready", "1 while /readyz answers 200.", not health.not_ready)
    yield GaugeMetricFamily("effmon_stuck", "1 while ticks wait and none is being processed.", bool(health.stuck))
    yield GaugeMetricFamily(
        "effmon_storage_failing", "1 while state or events cannot be written.", health.storage_failing
    )
    yield GaugeMetricFamily("effmon_alerts_unsent", "Alerts that wait to be published.", health.alerts_unsent)
    yield GaugeMetricFamily(
        "effmon_last_checkpoint_timestamp_seconds", "When this process last saved its state, or 0.", health.checkpointed
    )
    yield _info("effmon_build_info", "1, with the version as a label.", "version", __version__)
    if health.page_url:
        yield _info("effmon_page_info", "1, with the status page's address as a label.", "url", health.page_url)


def _info(name: str, meaning: str, label: str, value: str) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=[label])
    family.add_metric([value], 1)
    return family

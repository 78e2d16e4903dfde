import logging
import re
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from statsmodels.stats.multitest import multipletests

from harness.feeds import AWKWARD_SYMBOLS, SMALL, START, as_ticks, interleaved, messages, new_engine, prices
from harness.servers import ROOT, need, samples
from monitor.core.families import ALL_FAMILIES
from monitor.core.terminal import RateLimit
from monitor.report.health import PartitionView
from monitor.report.status import Status
from monitor.sources.kafka.partition import Partition
from tests.report.watched import scraped

GOLDEN = Path(__file__).parent / "metrics.golden"


def exposition(symbols):
    status, engine = Status(), new_engine(alerts=SMALL["alerts"] | {"families": ALL_FAMILIES})
    engine.process(as_ticks(interleaved(symbols, 300)))
    status.engines, status.health.partitions = [engine], {Partition("ticks", 0): PartitionView(engine, 5)}
    return scraped(status)


def outline(text):
    """Names, types, help and labels, without the values or the platform's own metrics."""
    lines = [line for line in text.splitlines() if "effmon_" in line]
    return "".join(re.sub(r'version="[^"]*"|(?<!\.) [-+.\deE]+$', "", line) + "\n" for line in lines)


def test_names_and_labels_are_those_of_the_golden_file():
    assert outline(exposition("X")) == GOLDEN.read_text()


def test_every_metric_and_drop_reason_is_documented():
    page = (ROOT / "docs/metrics.md").read_text()
    assert [
        name for name in re.findall(r'(?:# TYPE |reason=")(\w+)', GOLDEN.read_text()) if f"`{name}`" not in page
    ] == []


def test_promtool_finds_no_fault():
    check = subprocess.run(
        [need("promtool"), "check", "metrics"], input=exposition(AWKWARD_SYMBOLS), text=True, capture_output=True
    )
    assert (check.returncode, check.stderr) == (0, "")


def test_symbols_stay_text_and_qvalues_are_benjamini_hochberg():
    symbols = [*AWKWARD_SYMBOLS, "two\nlines"]
    text = exposition(symbols)
    p, q = (
        {s.labels["symbol"]: s.value for s in samples(text, name) if s.labels["test"] == "runs"}
        for name in ("effmon_pvalue", "effmon_qvalue")
    )
    assert list(p) == symbols
    assert list(q.values()) == pytest.approx(multipletests(np.array(list(p.values())), method="fdr_bh")[1])


def watched(feed):
    """A status that has seen these prices, and the alerts that they raised."""
    status, ticks = Status(), as_ticks(messages(feed))
    status.engines = [engine := new_engine(alerts={"families": ["shift", "feed"]})]
    status.recorder.add(0, ticks, outcome := engine.run(ticks))
    return status, [each for each in outcome.events() if each.type == "alert"]


def exported(status, name, family):
    return [each for each in samples(scraped(status), name) if each.labels["family"] == family]


def test_a_shift_is_told_from_its_confirmation_until_just_after_its_end(monkeypatch):
    feed = prices(8000, 6, 0.6, (4000, 5500))
    status, (firing, resolved) = watched(feed)
    names = ("effmon_alert_firing", "effmon_alert_confirmed", "effmon_alerts_confirmed_total", "effmon_confirmed_info")
    for returns, expected in [
        (resolved.confirmed_index - 1, [[1], [0], [0], []]),
        (resolved.confirmed_index, [[1], [1], [1], [1]]),
        (resolved.index, [[0], [0], [1], [1]]),
    ]:
        earlier, _ = watched(feed[: returns + 1])
        assert [[each.value for each in exported(earlier, name, "shift")] for name in names] == expected
    (info,) = exported(status, "effmon_confirmed_info", "shift")
    assert (info.labels["episode"], info.labels["message"]) == (firing.episode, firing.message)
    monkeypatch.setattr("monitor.store.episodes._JUST_ENDED_SECONDS", 0)
    assert not exported(status, "effmon_confirmed_info", "shift")


def test_a_frozen_symbol_goes_on_firing_and_earlier_faults_between_two_scrapes_are_told():
    feed = prices(9000)
    feed[4000:4300] = np.repeat(feed[4000:4150], 2)
    feed[8000:] = feed[8000]
    status, _ = watched(feed)
    assert samples(scraped(status), "effmon_symbol_state")[0].labels["state"] == "constant"
    assert [each.value for each in exported(status, "effmon_alert_confirmed", "feed")] == [1]
    assert [each.labels["finding"] for each in exported(status, "effmon_confirmed_info", "feed")] == [
        "repeated",
        "frozen",
    ]


def test_logs_are_rate_limited(monkeypatch):
    limit, record = RateLimit(), logging.LogRecord("monitor", logging.WARNING, "file", 1, "again", (), None)
    assert sum(limit.filter(record) for _ in range(100)) == RateLimit.BURST
    monkeypatch.setattr(RateLimit, "PERIOD", 0)
    assert limit.filter(record)
    assert "80 similar messages" in record.getMessage()


@pytest.mark.parametrize(
    ("settings", "state", "firing"),
    [
        ({"stale_after": "1h"}, "ok", True),
        ({"stale_after": "1m"}, "stale", False),
        ({"stale_after": "1m", "series": {"hours": "Mon-Fri 09:30-16:00"}}, "closed", True),
    ],
)
def test_an_open_episode_is_suspended_by_silence_but_not_by_the_close(monkeypatch, settings, state, firing):
    friday_close = 1_700_236_800
    status = Status()
    engine = new_engine(live=True, groups=[{"name": "own", "symbols": ["X"], **settings}])
    engine.process(
        as_ticks(messages(prices(500, phi=0.6), first=friday_close - START - 510)), int(friday_close - 10) * 10**9
    )
    status.engines = [engine]
    monkeypatch.setattr(time, "time", lambda: friday_close + 600)
    text = scraped(status)
    assert [sample.labels["state"] for sample in samples(text, "effmon_symbol_state")] == [state]
    counts = [len(samples(text, f"effmon_alert_{kind}")) for kind in ("firing", "info", "suspended")]
    assert (counts, bool(samples(text, "effmon_pvalue"))) == ([2, 2, 0] if firing else [0, 0, 2], firing)

"""A desk's whole chain on loopback: feeds, history, the daemon and Prometheus."""

import signal
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from harness.feeds import SMALL, messages, prices, replayed, write_csv
from harness.servers import Prometheus, wait_for
from tests.faults import FaultyKafka
from tests.forked import ForkedDaemon
from tests.runtime.test_kafka_faults import worker

pytestmark = pytest.mark.server

ALERTS = SMALL["alerts"] | {"families": ["direction", "dependence", "shift", "tradable"]}
NEW_YORK = ZoneInfo("America/New_York")


def test_bars_and_warmed_daily_closes_across_a_weekend_a_reload_and_a_kill(tmp_path, mosquitto, cli):
    # `closed` goes by the clock, so this market's weekend is today and tomorrow, whenever the test is run.
    today = datetime.now(NEW_YORK).replace(hour=15, minute=59, second=0, microsecond=0)
    days = [today - timedelta(back) for back in range(600, 0, -1) if -back % 7 > 1]
    hours = f"{today + timedelta(2):%a}-{today + timedelta(6):%a} 09:30-16:00"
    closes = [
        {"symbol": "ACME", "time": day.timestamp(), "price": float(price)}
        for day, price in zip(days, prices(len(days), 3), strict=True)
    ]
    history, live = closes[:-10], closes[-10:]  # two weeks are live
    sessions = zip(live, prices(3000, 4).reshape(10, -1), strict=True)
    feed = [
        tick
        for close, path in sessions
        for tick in [
            *({"symbol": "BTC", "time": close["time"] - 150 + i / 2, "price": float(p)} for i, p in enumerate(path)),
            close,
        ]
    ]
    equities = {"name": "equities", "symbols": ["ACME"], "stale_after": "1ms"} | {
        "series": {"bar": "1d", "timezone": "America/New_York", "hours": hours},
        "windows": [{"size": 200, "hop": 1, "tests": ["runs"]}],
    }
    sections = SMALL | {"alerts": ALERTS, "series": {"bar": "1s"}, "groups": [equities]}
    sections["state"] = {"history": [write_csv(tmp_path / "history.csv", history)]}
    both = write_csv(tmp_path / "both.csv", history + feed)

    def send(start, end):
        mosquitto.publish([feed[start:end]])
        daemon.until(lambda: daemon.metric("effmon_ticks_total") == end)

    with (
        ForkedDaemon(tmp_path / "daemon", mosquitto.url, **sections) as daemon,
        Prometheus(tmp_path / "prometheus", [daemon.address]) as prometheus,
    ):
        assert daemon.ready().metric("effmon_returns_total", symbol="ACME") >= len(history) - 2
        send(0, 1505)  # up to the first weekend
        daemon.configure(metrics={"stale_after": "1h"})
        daemon.process.send_signal(signal.SIGHUP)
        send(1505, 1900)
        daemon.until(lambda: "reloaded the configuration" in daemon.log)
        send(1900, 2300)
        daemon.stop(signal.SIGKILL)
        daemon.start().ready()
        send(2300, len(feed))
        wait_for(lambda: prometheus.query('count_over_time(effmon_symbol_state{symbol="ACME",state="closed"}[1m]) > 2'))
        assert prometheus.query('max_over_time(ALERTS{symbol="ACME",severity!="info"}[10m])') == []
        returns = {each.labels["symbol"]: each.value for each in daemon.samples("effmon_returns_total")}
        assert daemon.stop() == 0

    *expected, _ = cli("replay", both, "-c", daemon.config, "--format", "jsonl").lines
    first_live = {"BTC": 1, "ACME": len(history)}
    # The end of a replay also closes the bars that the daemon still has open.
    expected = [each for each in expected if first_live[each["symbol"]] <= each["index"] <= returns[each["symbol"]]]
    assert daemon.events() == expected
    assert sum(event["symbol"] == "ACME" for event in expected) >= len(live) - 1


def test_history_warms_a_symbol_on_kafka_and_is_not_read_again_by_the_next_owner(tmp_path):
    kafka, ticks = FaultyKafka(), messages(prices(500))
    history = write_csv(tmp_path / "history.csv", ticks[:320])
    kafka.send(ticks[300:400])  # which overlap with it
    with worker(tmp_path, kafka, state={"history": [history]}) as daemon:
        daemon.has_returns(399)
        assert (daemon.metric("effmon_ticks_missing_total"), daemon.metric("effmon_ticks_dropped_total")) == (0, 0)
        daemon.stop()
        kafka.send(ticks[400:])
        daemon.start().has_returns(499)
    assert daemon.events() == [event for event in replayed(ticks) if event["index"] >= 300]

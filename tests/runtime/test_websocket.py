"""A WebSocket server on loopback. No test connects to an exchange."""

import json
import re
import ssl
import tomllib
from collections import Counter

import pytest
import trustme

from harness.feeds import SMALL, messages, prices, replayed
from harness.servers import ROOT, free_port
from monitor import EffmonError
from monitor.config import load_config
from monitor.sources import websocket
from tests.faults import Exchange, ThreadDaemon
from tests.runtime.test_mqtt_faults import gaps

pytestmark = pytest.mark.server


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr(websocket, "ANSWER_SECONDS", 0.05)


@pytest.fixture
def exchange():
    with Exchange() as running:
        yield running


def dropped(daemon):
    return {each.labels["reason"]: each.value for each in daemon.samples("effmon_ticks_dropped_total") if each.value}


def test_it_subscribes_again_and_no_return_spans_an_outage_or_a_restart(tmp_path, exchange, monkeypatch):
    monkeypatch.setenv("EFFMON_PASSWORD", "hunter/2")
    feed, source = messages(prices(500), numbered=False), {"subscribe": ['{"key": "{password}"}', "second"]}
    url = f"{exchange.url}/hush?streams=x@aggTrade/y@aggTrade&key={{password}}"
    with ThreadDaemon(tmp_path, url, **SMALL, source=source) as daemon:
        daemon.ready()
        exchange.send([*feed[:299], json.dumps(feed[299]).encode(), "junk", "1" * 2**21])
        daemon.has_returns(299)
        daemon.until(lambda: daemon.events() == replayed(feed[:300]))
        exchange.hang_up(b"hunter/2 has expired")
        daemon.until(lambda: len(exchange.heard) == 4)
        exchange.send([tick | {"path": "/hush"} for tick in feed[320:400]])
        daemon.until(lambda: daemon.metric("effmon_ticks_total") == 380)
        daemon.stop()
        daemon.start().ready()
        exchange.send(feed[420:])
        daemon.has_returns(299 + 79 + 79)
        assert gaps(daemon) == {"outage": 1, "restart": 1}
        assert dropped(daemon) == {"malformed": 1, "too_large": 1, "gap": 2}
        shown = "".join(daemon.get(path)[1] for path in ("/", "/metrics", "/page/overview"))
    assert exchange.heard == ['{"key": "hunter/2"}', "second"] * 3
    assert dict(exchange.requests[0].query) == {"streams": "x@aggTrade/y@aggTrade", "key": "hunter/2"}
    kept = b"".join(path.read_bytes() for path in (tmp_path / "state").iterdir()).decode(errors="replace")
    assert not re.search("hunter|hush", daemon.log + shown + kept)


def test_a_silent_server_is_given_up_and_a_busy_one_is_waited_for(tmp_path, exchange, monkeypatch):
    monkeypatch.setattr(websocket, "KEEPALIVE_SECONDS", 0.1)
    exchange.answers_pings, exchange.status = False, 503
    with ThreadDaemon(tmp_path, exchange.url, **SMALL, source={"ping": "still there?"}) as daemon:
        daemon.until(lambda: "HTTP 503" in daemon.log)
        assert (daemon.get("/readyz")[0], gaps(daemon)) == (503, {})
        exchange.status = None
        daemon.until(lambda: "did not answer a ping" in daemon.log and "still there?" in exchange.heard)


def test_a_rejected_subscription_is_not_ready_until_a_tick_comes(tmp_path, exchange):
    with ThreadDaemon(tmp_path, exchange.url, **SMALL, source={"subscribe": ["trades"]}) as daemon:
        daemon.ready()
        exchange.send([{"event": "error", "msg": "no such pair"}])
        daemon.until(lambda: daemon.get("/readyz")[0] == 503)
        assert "no such pair" in daemon.log
        exchange.send(messages(prices(1)))
        daemon.ready()


def test_tls_a_login_and_refusals(tmp_path, monkeypatch):
    monkeypatch.setenv("EFFMON_PASSWORD", "hunter2")
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")

    def failure():
        with daemon:
            error = daemon.outcome.exception(30)
        assert isinstance(error, EffmonError) and "hush" not in str(error)
        return str(error)

    with Exchange(context) as exchange:
        daemon = ThreadDaemon(tmp_path, f"{exchange.url}/?key=hush", **SMALL, source={"username": "me"})
        assert "certificate verify failed" in failure()
        daemon.configure(source={"ca_file": "ca.pem"})
        with daemon:
            daemon.ready()
        assert exchange.requests[0].headers["Authorization"] == "Basic bWU6aHVudGVyMg=="
        exchange.status = 401
        assert "HTTP 401" in failure()
    with ThreadDaemon(tmp_path, f"ws://127.0.0.1:{free_port()}/?key=hush", **SMALL) as daemon:
        daemon.until(lambda: "(Connection refused)" in daemon.log)
    assert "hush" not in daemon.log


def through_example(name, received, folder, exchange, ticks):
    """Each symbol's returns, with the example's [source] pointed at loopback."""
    path = ROOT / f"deploy/examples/{name}.toml"
    assert load_config(path).source.address.scheme == "wss"
    source = tomllib.loads(path.read_text())["source"] | {"url": exchange.url}
    with ThreadDaemon(folder, exchange.url, **SMALL, source=source) as daemon:
        daemon.ready()
        daemon.until(lambda: len(exchange.heard) == len(source.get("subscribe", ())))
        exchange.send(received)
        daemon.until(lambda: daemon.metric("effmon_ticks_total") == ticks)
        daemon.until(
            lambda: ticks == len(daemon.samples("effmon_returns_total")) + (daemon.metric("effmon_returns_total") or 0)
        )
        assert (set(dropped(daemon)), daemon.metric("effmon_ticks_missing_total")) == ({"filtered"}, 0)
        assert "refused" not in daemon.log
        assert list(map(json.loads, exchange.heard)) == list(map(json.loads, source.get("subscribe", ())))
        return {each.labels["symbol"]: each.value + 1 for each in daemon.samples("effmon_returns_total")}


@pytest.mark.parametrize(
    ("name", "capture", "trade"),
    [
        ("binance", "binance_futures_ws_capture.txt", r'"e":"aggTrade".*"s":"(\w+)"'),
        ("coinbase", "coinbase_ws_capture.txt", r'"type":"match".*"product_id":"([\w-]+)"'),
    ],
    ids=["binance", "coinbase"],
)
def test_the_examples_read_every_trade_of_a_recording(tmp_path, exchange, shared, name, capture, trade):
    text = (shared / "intraday" / capture).read_text()
    received, trades = re.findall(r"^[\d.]+: (.*)$", text, re.M), Counter(re.findall(trade, text))
    assert through_example(name, received, tmp_path, exchange, trades.total()) == trades


def test_the_kraken_example_reads_its_documented_shape(tmp_path, exchange):
    trades = [
        {
            "symbol": "BTC/USD",
            "side": "buy",
            "price": 100.5 + i,
            "trade_id": i,
            "timestamp": f"2024-01-02T03:04:0{i}.1Z",
        }
        for i in range(5)
    ]
    received = [
        {"channel": "status", "type": "update", "data": [{"system": "online", "api_version": "v2"}]},
        {"method": "subscribe", "success": True, "result": {"channel": "trade", "symbol": "BTC/USD"}},
        {"channel": "heartbeat"},
        {"channel": "trade", "type": "update", "data": trades[:1]},
        {"channel": "trade", "type": "update", "data": trades[1:]},
    ]
    assert through_example("kraken", received, tmp_path, exchange, 5) == {"BTC/USD": 5}

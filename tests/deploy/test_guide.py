"""The Slack guide on loopback: from a recording through `tune` to a page and its evidence."""

import csv
import io
import json
import re
import tomllib
from datetime import UTC, datetime

import pytest

from harness.alertmanager import Alertmanager
from harness.feeds import SMALL, START, prices
from harness.servers import ROOT, Prometheus, get, toml, wait_for
from monitor.core.families import ALL_FAMILIES
from monitor.tuning import study
from tests.faults import Exchange, ThreadDaemon

pytestmark = pytest.mark.server

GUIDE = (ROOT / "docs/guides/exchange-to-slack.md").read_text()


def trades(values, first):
    return [
        {"type": "match", "product_id": "BTC-USD", "trade_id": i, "price": str(price)}
        | {"time": datetime.fromtimestamp(START + i, UTC).isoformat()}
        for i, price in enumerate(values, first)
    ]


def test_a_freeze_that_is_over_before_the_next_scrape_pages_with_its_ticks(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(study, "BUDGETS", ())
    config = SMALL | tomllib.loads(re.search(r"```toml\n(.*?)```", GUIDE, re.S)[1])
    config["alerts"] = dict(SMALL["alerts"], families=ALL_FAMILIES)
    (tmp_path / "effmon.toml").write_text(toml(config))
    (tmp_path / "recording.jsonl").write_text("\n".join(map(json.dumps, trades(prices(500), 0))))
    monkeypatch.chdir(tmp_path)
    out = cli(*re.search("^effmon (tune .*)", GUIDE, re.M)[1].replace("deploy/", "").split()).out
    config["alerts"] |= tomllib.loads(out[out.index("[alerts]") :])["alerts"]

    live = prices(6000, 1)
    live[4000:4500] = live[4000]
    with Exchange() as exchange, Alertmanager(tmp_path / "alertmanager") as alertmanager:
        config["source"]["url"] = exchange.url
        with ThreadDaemon(tmp_path, exchange.url, **config) as daemon:
            daemon.ready()
            exchange.send([{"type": "subscriptions"}, *trades(live, 500)])
            daemon.until(lambda: daemon.metric("effmon_ticks_total") == len(live))
            daemon.until(lambda: daemon.metric("effmon_alerts_confirmed_total", family="feed") == 1)
            daemon.until(lambda: daemon.metric("effmon_alert_firing", family="feed") == 0)
            with alertmanager.connect(Prometheus(tmp_path / "prometheus", [daemon.address])):
                received = alertmanager.alert(alertname="EffmonPage", symbol="BTC-USD", finding="frozen")["annotations"]
                wait_for(lambda: received["evidence"] in str(alertmanager.slack.posts), "Slack")
            ticks = [float(row["price"]) for row in csv.DictReader(io.StringIO(get(received["evidence"])[1]))]
    firing, _ = [event for event in daemon.events() if event["type"] == "alert" and event["family"] == "feed"]
    assert (received["description"], received["link"]) == (firing["message"], f"http://{daemon.address}/#BTC-USD")
    first = ticks.index(live[3500])
    assert ticks[first : first + 1500] == live[3500:5000].tolist()

"""From a page of metrics to Slack and a webhook, through real Prometheus and Alertmanager."""

import html
import re
from urllib.parse import quote

import pytest
from prometheus_client import CollectorRegistry, Gauge, generate_latest

from harness.alertmanager import TOKEN, Alertmanager, Endpoint
from harness.feeds import AWKWARD_SYMBOLS
from harness.servers import Prometheus, wait_for
from monitor.core.families import FAMILIES
from tests.deploy.shipped import GRAFANA_QUERIES, PANEL_QUERIES, interpolated

pytestmark = pytest.mark.server

SYMBOLS = [
    *AWKWARD_SYMBOLS,
    "L'OREAL",
    'A"B',
    "005930",
    "a`b",
    "cr\rx",
    "<!channel> & co",
    "{{ 1 }} %s $1",
    "two\nlines",
]
MANY = [f"S{number:03}" for number in range(60)]
CONFIRMED = {"shift": SYMBOLS, "feed": MANY, "tradable": ["<script>"]}
PAGE = "http://monitor.example:9310"


def finding(symbol, family):
    return f"The {family} finding of {symbol}: p < 0.01."


def evidence(symbol, family):
    return f"{PAGE}/episodes/{family}{CONFIRMED[family].index(symbol)}.csv"


def metrics():
    registry, gauges = CollectorRegistry(), {}

    def export(name, value=1, **labels):
        if name not in gauges:
            gauges[name] = Gauge(f"effmon_{name}", "", list(labels), registry=registry)
        gauges[name].labels(**labels).set(value)

    export("page_info", url=PAGE + "/")
    for number, symbol in enumerate([*SYMBOLS, *MANY, "DOUBTFUL"]):
        export("returns_total", number, symbol=symbol)
        export("pvalue", symbol=symbol, window="9", test="runs")
        export("inefficiency_index", symbol=symbol, window="9")
        export("last_received_timestamp_seconds", symbol=symbol)
        export("shift_distance", symbol=symbol, family="shift", use="page")
        for family in ["feed"] if symbol in MANY else ["shift", "tradable", "direction"]:
            own = {"symbol": symbol, "family": family, "use": FAMILIES[family].use}
            own |= {"finding": "odd", "message": finding(symbol, family)}
            export("alert_info", **own)
            if symbol in CONFIRMED.get(family, ()):
                export("confirmed_info", **own, episode=f"{family}{CONFIRMED[family].index(symbol)}")
    for number in range(25):
        export("source_gaps_total", reason=f"<{number}>")
    return generate_latest(registry).decode()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stack")
    with (
        Endpoint(metrics()) as daemon,
        Alertmanager(folder / "alertmanager") as alertmanager,
        alertmanager.connect(Prometheus(folder / "prometheus", [daemon.address])) as prometheus,
    ):
        titles = ["60 symbols", f"{len(SYMBOLS)} symbols", "(tradable)", "(25 firing)"]
        wait_for(lambda: all(message(alertmanager, title) for title in titles), lambda: alertmanager.log)
        wait_for(lambda: len({str(alert["labels"]) for alert in alertmanager.alerts}) >= 85 + len(SYMBOLS))
        yield prometheus, alertmanager


def message(alertmanager, title):
    messages = (post["attachments"][0] for post in alertmanager.slack.posts)
    return next((each for each in messages if title in each["title"]), None)


def test_the_webhook_gets_each_confirmed_page_with_its_links_and_no_lead_or_information(stack):
    _, alertmanager = stack
    for family in ("shift", "feed"):
        for symbol in CONFIRMED[family]:
            annotations = alertmanager.alert(symbol=symbol, family=family)["annotations"]
            assert annotations["description"] == finding(symbol, family)
            assert annotations["link"] == f"{PAGE}/#{quote(symbol, safe='')}"
            assert annotations["evidence"] == evidence(symbol, family)
    names = {alert["labels"]["alertname"] for alert in alertmanager.alerts}
    assert names == {"EffmonPage", "EffmonSourceGap"}
    assert "DOUBTFUL" not in str(alertmanager.alerts + alertmanager.slack.posts)
    assert alertmanager.webhook.authorizations == {f"Bearer {TOKEN}"}


def test_one_episode_is_told_in_full(stack):
    told, symbol = message(stack[1], "(tradable)"), "<script>"
    assert html.unescape(told["title"]) == f"{symbol}: odd (tradable)"
    assert html.unescape(told["text"]).split("\n") == [
        finding(symbol, "tradable"),
        f"<{PAGE}/#%3Cscript%3E|Open the status page>",
        f"<{evidence(symbol, 'tradable')}|Download the ticks>",
        "What to do: docs/runbook.md#effmonlead",
    ]


def test_many_make_one_message_that_counts_and_names_them(stack):
    told = message(stack[1], "60 symbols")
    assert told["title"] == "60 symbols: odd (feed)"
    names = told["text"].split("\n")[0].removeprefix("Firing (60): ").split(", ")
    assert names == [*(f"<{evidence(symbol, 'feed')}|{symbol}>" for symbol in MANY[:50]), *MANY[50:]]
    assert told["text"].count("The feed finding") == 3
    assert message(stack[1], "EffmonSourceGap (25 firing)")["text"].count("may have missed ticks") == 25


def test_a_symbol_stays_text_in_slack(stack):
    text = html.unescape(message(stack[1], f"{len(SYMBOLS)} symbols")["text"])
    assert all(f"<{evidence(symbol, 'shift')}|{symbol}>" in text for symbol in SYMBOLS)
    for told in (post["attachments"][0] for post in stack[1].slack.posts):
        assert not re.search("[<>]", re.sub(f"<{PAGE}[^<>]*>", "", told["title"] + told["fallback"] + told["text"]))
        assert "text" not in told["mrkdwn_in"]


def test_the_symbol_panels_find_exactly_their_symbol(stack):
    prometheus, _ = stack
    queries = [query for query in PANEL_QUERIES if "$symbol" in query]
    assert not [query for query in PANEL_QUERIES if re.search(r"\$[a-z_]", interpolated(query, "X"))]
    for symbol in SYMBOLS[:-1]:  # Grafana does not escape a line break
        for query in queries:
            assert {row["metric"]["symbol"] for row in prometheus.query(interpolated(query, symbol))} == {symbol}
    (table,) = [query for query in PANEL_QUERIES if '"confirmed"' in query]
    confirmed = {
        (row["metric"]["symbol"], row["metric"]["family"]): row["metric"]["confirmed"]
        for row in prometheus.query(table)
    }
    assert (confirmed["005930", "shift"], confirmed["005930", "tradable"]) == ("yes", "no")


def test_grafanas_rules_carry_the_finding_and_the_page(stack):
    prometheus, _ = stack
    rows = [row["metric"] for use in ("page", "lead") for row in prometheus.query(GRAFANA_QUERIES[f"effmon-{use}"])]
    assert {(row["symbol"], row["message"], row["url"], row["episode"]) for row in rows} == {
        (symbol, finding(symbol, family), PAGE + "/", f"{family}{number}")
        for family, symbols in CONFIRMED.items()
        for number, symbol in enumerate(symbols)
    }
    health = [row["metric"] for row in prometheus.query(GRAFANA_QUERIES["effmon-health"])]
    assert len({(row["instance"], row["reason"], row["severity"]) for row in health}) == 25
    (gauges,) = [query for query in PANEL_QUERIES if '"gauge"' in query]
    assert {row["metric"]["gauge"] for row in prometheus.query(gauges)} == {"shift_distance"}

import json
import re
import subprocess

import jsonschema
import pytest

from monitor.config import load_config
from monitor.core.families import FAMILIES
from monitor.ticks.drops import ROUTINE
from tests import servers
from tests.deploy.shipped import (
    DASHBOARD,
    DEPLOY,
    GRAFANA_QUERIES,
    GRAFANA_RULES,
    PANEL_QUERIES,
    RULES,
    interpolated,
    load,
)
from tests.feeds import SMALL, messages, prices
from tests.servers import ROOT, wait_for

QUERIES = [*PANEL_QUERIES, *GRAFANA_QUERIES.values(), *(rule["expr"] for rule in RULES.values())]
METRICS = set(
    re.findall(r"(?<!:)effmon_\w+", json.dumps([QUERIES, load("prometheus/rules.yml"), DASHBOARD["templating"]]))
)
TOLD = {name for name, meaning in FAMILIES.items() if meaning.use != "information"}
DOCUMENTED = set(re.findall(r"effmon_\w+", (ROOT / "docs/metrics.md").read_text()))


@pytest.mark.server
@pytest.mark.parametrize(
    ("folder", "command"),
    [
        ("prometheus", "promtool test rules rules.test.yml"),
        ("prometheus", "promtool check config prometheus.yml"),
        ("alertmanager", "amtool check-config alertmanager.yml"),
    ],
)
def test_the_servers_own_checks(folder, command):
    tool, *arguments = command.split()
    check = subprocess.run([servers.need(tool), *arguments], cwd=DEPLOY / folder, capture_output=True, text=True)
    assert check.returncode == 0, check.stdout + check.stderr


def test_every_rule_has_a_case_and_a_runbook_entry():
    cases, runbook = (DEPLOY / "prometheus/rules.test.yml").read_text(), (ROOT / "docs/runbook.md").read_text()
    for name, rule in RULES.items():
        assert f"alertname: {name}\n" in cases
        assert f"## {name}\n" in runbook
        assert re.search(rf"^\| {rule['labels']['severity']} \|.*\[{name}\]\(#{name.lower()}\)", runbook, re.M)


def test_an_alert_that_takes_its_evidence_from_a_record_fires_by_that_record_alone():
    """Or a scrape that lands between the two rules makes a page with no evidence, and for `feed` a second page."""
    told = [rule for rule in RULES.values() if "evidence" in rule["annotations"]]
    assert len(told) == len(TOLD)
    for rule in told:
        assert re.findall(r"[\w:]*effmon_[\w:]+", rule["expr"]) == ["symbol:effmon_confirmed:info"]


def test_only_documented_metrics_are_used():
    assert METRICS <= DOCUMENTED


def test_the_shipped_configurations_run_every_family():
    for path in [*DEPLOY.rglob("*.toml"), ROOT / "config.toml"]:
        assert set(load_config(path).alerts.families) == set(FAMILIES), path


def test_each_family_is_treated_as_the_table_of_families_says():
    _, *routes = load("alertmanager/alertmanager.yml")["route"]["routes"]
    receivers = {
        family: route.get("receiver", "on-call") for route in routes for family in route["matchers"][0][9:-1].split("|")
    }
    treatments = {"page": ("critical", "on-call"), "lead": ("warning", "leads"), "information": ("info", None)}
    for name, meaning in FAMILIES.items():
        rule = RULES[f"Effmon{name.title()}"]
        assert (rule["labels"]["severity"], receivers.get(name)) == treatments[meaning.use]
        assert ("effmon_alert_firing" in rule["expr"]) == (name not in TOLD)
        assert f'alertname="Effmon{name.title()}"' in GRAFANA_QUERIES[f"effmon-{name}"]
        assert name.title() in re.search(r'alertname!~"Effmon\((.*?)\)', GRAFANA_QUERIES["effmon-health"])[1].split("|")
        assert any(f'family="{name}"' in query for query in PANEL_QUERIES)

    def listed(query):
        return set(re.search(r'family=~"(.*?)"', query)[1].split("|"))

    assert listed(next(query for query in PANEL_QUERIES if "effmon_alert_info" in query)) == TOLD
    assert listed(RULES["EffmonUnconfirmed"]["expr"]) == {name for name in TOLD if not FAMILIES[name].finds_faults}


def test_only_one_of_grafanas_rules_speaks_when_prometheus_is_down_and_it_names_no_symbol():
    (rule,) = [rule for rule in GRAFANA_RULES.values() if rule["execErrState"] != "KeepLast"]
    assert "{{" not in json.dumps(rule["annotations"])


def test_grafana_shows_labels_as_text_and_offers_every_symbol():
    (provider,), (variable,) = (
        load("grafana/provisioning/dashboards/effmon.yml")["providers"],
        DASHBOARD["templating"]["list"],
    )
    assert provider["folder"].lower() != DASHBOARD["title"].lower()
    assert variable["multi"] and "regex" not in variable
    # A table's unit applies to every column, and makes a number of a symbol such as 005930.
    assert not any(
        "unit" in panel["fieldConfig"]["defaults"] for panel in DASHBOARD["panels"] if panel["type"] == "table"
    )


def test_no_rule_watches_a_routine_drop():
    assert set(re.search(r'reason!~"(.*?)"', RULES["EffmonTicksDropped"]["expr"])[1].split("|")) >= ROUTINE


def test_grafana_notifies_as_alertmanager_does():
    grafana, route = load("grafana/notifications.yml"), load("alertmanager/alertmanager.yml")["route"]
    assert grafana["templates"][0]["template"] == (DEPLOY / "alertmanager/slack.tmpl").read_text()
    (policy,) = grafana["policies"]
    assert [policy["receiver"], policy["routes"][-1]["receiver"]] == [each["name"] for each in grafana["contactPoints"]]
    for own, other in zip([policy, *policy["routes"][1:]], [route, *route["routes"][1:]], strict=True):
        assert all(own.get(key) == other.get(key) for key in ("receiver", "group_wait", "group_interval"))
    assert [['{}{}"{}"'.format(*matcher) for matcher in each["object_matchers"]] for each in policy["routes"]] == [
        each["matchers"] for each in route["routes"]
    ]
    assert policy["routes"][0]["mute_time_intervals"] == [grafana["muteTimes"][0]["name"]]


def test_the_dashboard_fits_grafanas_schema(shared):
    jsonschema.validate(DASHBOARD, json.loads((shared / "reference/grafana-dashboard.schema.json").read_text()))


def test_compose_publishes_on_loopback_and_mounts_folders_and_needs_no_variable():
    assert not re.search(r"(?<!\$)\$\{\w+:?\?", (DEPLOY / "compose.yaml").read_text())
    for service in load("compose.yaml")["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all((DEPLOY / volume.split(":")[0]).is_dir() for volume in service["volumes"] if volume.startswith("."))
        if "./:/etc/effmon:ro" in service["volumes"]:
            assert "/etc/effmon/secrets" in service["tmpfs"]
            assert (DEPLOY / service["command"][-1].removeprefix("/etc/effmon/")).is_file()
    assert sorted(load_config(path).source.kind for path in DEPLOY.glob("*.toml")) == ["kafka", "mqtt"]
    (source,) = load("grafana/provisioning/datasources/prometheus.yml")["datasources"]
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"] if "targets" in panel} == {source["uid"]}


@pytest.mark.server
def test_every_query_runs_on_prometheus_scraping_a_daemon_and_a_worker(tmp_path, broker):
    kafka, feed = servers.Kafka(), messages(prices(900, phi=0.5))
    source = kafka.source()
    kafka.producer.produce(source["topics"][0], json.dumps(messages(prices(300), "Y")), key="Y")
    kafka.producer.flush()
    with (
        servers.Daemon(tmp_path / "daemon", broker.url, **SMALL) as daemon,
        servers.Daemon(tmp_path / "worker", kafka.url, **SMALL, source=source) as worker,
        servers.Prometheus(tmp_path / "prometheus", [daemon.address, worker.address]) as prometheus,
    ):
        daemon.ready()
        broker.publish([feed, b"junk"])
        for name in ("EffmonDirection", "EffmonDependence"):
            wait_for(
                lambda name=name: prometheus.query(f'ALERTS{{alertname="{name}",alertstate="firing",symbol="X"}}'), name
            )
        for query in [*PANEL_QUERIES, GRAFANA_QUERIES["effmon-direction"], GRAFANA_QUERIES["effmon-dependence"]]:
            if not re.search("shift|tradable|feed|source_gaps", query):
                wait_for(lambda query=query: prometheus.query(interpolated(query, "X")), query)
        # Most are empty while all is well, so check that they parse and that their metrics exist.
        assert all(prometheus.query(interpolated(query, "X")) is not None for query in QUERIES)
        for name in METRICS & DOCUMENTED:
            if not re.search("shift|tradable|confirmed|test_failures", name):  # these need more than a short feed
                wait_for(lambda name=name: prometheus.query(name), name)

import json
import re
import subprocess

import jsonschema
import pytest

from harness import servers
from harness.feeds import SMALL, messages, prices
from harness.servers import ROOT, wait_for
from monitor.config import load_config
from monitor.core.families import FAMILIES
from monitor.ticks.drops import ROUTINE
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
from tests.faults import quick_kafka
from tests.forked import ForkedDaemon

QUERIES = [*PANEL_QUERIES, *GRAFANA_QUERIES.values(), *(rule["expr"] for rule in RULES.values())]
METRICS = set(
    re.findall(r"(?<!:)effmon_\w+", json.dumps([QUERIES, load("prometheus/rules.yml"), DASHBOARD["templating"]]))
)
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
        severity = rule["labels"]["severity"]
        assert f"## {name}\n" in runbook or f'<a id="{name.lower()}"></a>{name} | {severity} |' in runbook
        assert rule["annotations"]["runbook"] == f"docs/runbook.md#{name.lower()}"


def test_an_alert_that_takes_its_evidence_from_a_record_fires_by_records_alone():
    """Or a scrape that lands between the two rules makes a page with no evidence."""
    told = [rule for rule in RULES.values() if "link" in rule["annotations"]]
    assert told and not any(re.search(r"(?<!:)effmon_", rule["expr"]) for rule in told)


def test_only_documented_metrics_are_used():
    assert METRICS <= DOCUMENTED


def test_the_shipped_configurations_run_every_family():
    for path in [*DEPLOY.rglob("*.toml"), ROOT / "config.toml"]:
        assert set(load_config(path).alerts.families) == set(FAMILIES), path


def test_no_rule_route_or_panel_names_a_family():
    names = "|".join(FAMILIES)
    for path in (path for name in ("prometheus", "alertmanager", "grafana") for path in (DEPLOY / name).rglob("*.*")):
        assert not re.search(rf'family!?=~?\\?"({names})|effmon_?({names})(?!stale)', path.read_text(), re.I), path


def test_compose_ships_the_kafka_that_is_tested():
    version = load("compose.yaml")["services"]["kafka"]["image"].removeprefix("apache/kafka:")
    assert f"<version>{version}</version>" in (ROOT / "tests/kafka/pom.xml").read_text()


def test_only_one_of_grafanas_rules_speaks_when_prometheus_is_down_and_it_names_no_symbol():
    (rule,) = [rule for rule in GRAFANA_RULES.values() if rule["execErrState"] != "KeepLast"]
    assert "{{" not in json.dumps(rule["annotations"])


def test_grafana_shows_labels_as_text_and_offers_every_symbol():
    (provider,), (variable, _) = (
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
    assert all(policy[key] == route[key] for key in ("receiver", "group_wait", "group_interval", "repeat_interval"))
    assert set(policy["group_by"]) == {"rule", *route["group_by"]}
    assert ['{}{}"{}"'.format(*each) for each in policy["routes"][0]["object_matchers"]] == route["routes"][1][
        "matchers"
    ]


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
    kafka, feed = quick_kafka(), messages(prices(900, phi=0.5))
    source = kafka.source()
    kafka.producer.produce(source["topics"][0], json.dumps(messages(prices(300), "Y")), key="Y")
    kafka.producer.flush()
    with (
        ForkedDaemon(tmp_path / "daemon", broker.url, **SMALL) as daemon,
        ForkedDaemon(tmp_path / "worker", kafka.url, **SMALL, source=source) as worker,
        servers.Prometheus(tmp_path / "prometheus", [daemon.address, worker.address]) as prometheus,
    ):
        daemon.ready()
        broker.publish([feed, b"junk"])
        wait_for(lambda: prometheus.query('ALERTS{alertname="EffmonInfo",use="info",symbol="X"}'))
        for query in PANEL_QUERIES:
            if not re.search("confirmed|source_gaps|__name__", query):
                wait_for(lambda query=query: prometheus.query(interpolated(query, "X")), query)
        # Most are empty while all is well, so check that they parse and that their metrics exist.
        assert all(prometheus.query(interpolated(query, "X")) is not None for query in QUERIES)
        for name in METRICS & DOCUMENTED:
            if not re.search("confirmed|test_failures", name):  # these need more than a short feed
                wait_for(lambda name=name: prometheus.query(name), name)

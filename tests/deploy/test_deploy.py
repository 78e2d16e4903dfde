import json
import re
import subprocess

import jsonschema
import pytest
import yaml

from monitor.config import load_config
from tests import servers
from tests.feeds import SMALL, messages, prices
from tests.servers import ROOT, wait_for

DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/effmon.json").read_text())
RULES = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"][0]["rules"]
GRAFANA_RULES = yaml.safe_load((DEPLOY / "grafana/provisioning/alerting/effmon.yml").read_text())["groups"][0]["rules"]


@pytest.mark.parametrize("command", ["test rules rules.test.yml", "check config prometheus.yml"])
def test_promtool(command):
    check = subprocess.run(
        [servers.need("promtool"), *command.split()], cwd=DEPLOY / "prometheus", capture_output=True, text=True
    )
    assert check.returncode == 0, check.stdout + check.stderr


def test_every_rule_has_a_case_and_a_runbook_entry():
    cases, runbook = (DEPLOY / "prometheus/rules.test.yml").read_text(), (ROOT / "docs/runbook.md").read_text()
    for rule in RULES:
        assert f"alertname: {rule['alert']}\n" in cases
        assert f"## {rule['alert']}\n" in runbook


def test_the_dashboard_fits_grafanas_schema(shared):
    jsonschema.validate(DASHBOARD, json.loads((shared / "reference/grafana-dashboard.schema.json").read_text()))


def test_compose_publishes_on_loopback_and_mounts_what_exists():
    for service in yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all((DEPLOY / volume.split(":")[0]).exists() for volume in service["volumes"] if volume.startswith("."))
    assert sorted(load_config(path).source.kind for path in DEPLOY.glob("*.toml")) == ["kafka", "mqtt"]
    (source,) = yaml.safe_load((DEPLOY / "grafana/provisioning/datasources/prometheus.yml").read_text())["datasources"]
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"] if "targets" in panel} == {source["uid"]}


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
        panels = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
        alerts = [rule["data"][0]["model"]["expr"] for rule in GRAFANA_RULES]
        for query in [*panels, *alerts[:2]]:
            filled = query.replace("$symbol", "X").replace("$__rate_interval", "1m")
            wait_for(lambda filled=filled: prometheus.query(filled), filled)
        # These are empty while all is well, so check that they parse and that their metrics exist.
        for query in [alerts[2], *(rule["expr"] for rule in RULES), DASHBOARD["templating"]["list"][0]["query"][13:-9]]:
            assert prometheus.query(query) is not None
            assert all(prometheus.query(name) for name in re.findall(r"effmon_\w+", query))

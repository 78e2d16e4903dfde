"""The files of deploy/, parsed."""

import json
import re

import yaml

from harness.servers import ROOT

DEPLOY = ROOT / "deploy"


def load(name):
    return yaml.safe_load((DEPLOY / name).read_text())


DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/effmon.json").read_text())
PANEL_QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel.get("targets", [])]
RULES = {rule["alert"]: rule for rule in load("prometheus/rules.yml")["groups"][0]["rules"] if "alert" in rule}
GRAFANA_RULES = {rule["uid"]: rule for rule in load("grafana/provisioning/alerting/effmon.yml")["groups"][0]["rules"]}
GRAFANA_QUERIES = {uid: rule["data"][0]["model"]["expr"] for uid, rule in GRAFANA_RULES.items()}


def interpolated(query, symbol):
    """As Grafana fills a panel's query in. A variable with `multi` is escaped for a regular expression in quotes."""
    escaped = symbol.replace("\\", "\\" * 4).replace('"', "\\" * 3 + '"')
    escaped = re.sub(r"[$^*{}\[\]'+?.()|]", lambda match: "\\" * 2 + match[0], escaped)
    return (
        query.replace("$__rate_interval", "1m").replace("$gauge", "effmon_shift_distance").replace("$symbol", escaped)
    )

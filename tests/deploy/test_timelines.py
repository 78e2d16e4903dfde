"""What is firing in every minute of a story, in Prometheus and in Grafana's queries, according to promtool."""

import json
import subprocess

import pytest
import yaml

from harness.servers import need
from tests.deploy.shipped import DEPLOY, GRAFANA_QUERIES, GRAFANA_RULES, RULES

pytestmark = pytest.mark.server
END = 40


def labelled(labels):
    return "{" + ",".join(f"{name}={json.dumps(value)}" for name, value in labels.items()) + "}"


def series(metric, first=0, last=END, value=lambda minute: 1, **labels):
    """It is scraped in the minutes from `first` up to `last`."""
    values = ["_"] * first + [str(value(minute)) for minute in range(first, last)] + ["stale"]
    return {"series": metric + labelled({"job": "effmon", "instance": "a"} | labels), "values": " ".join(values)}


def episode(symbol, finding, first, last=END, name=None, **labels):
    own = {"symbol": symbol, "family": "f", "use": "page", "finding": finding, "episode": name or symbol + finding}
    return series("effmon_confirmed_info", first, last, **own | labels)


def ticking(symbol, until=END, **labels):
    return series("effmon_last_received_timestamp_seconds", value=lambda m: 60 * min(m, until), symbol=symbol, **labels)


DAEMON = [series("up"), series("effmon_page_info", url="http://a")]


@pytest.fixture
def promtool(tmp_path):
    def run(story, **checks):
        tests = [{"interval": "1m", "input_series": story, **checks}]
        rules = [str(tmp_path / "more.yml")] if "alert_rule_test" in checks else []
        file = {"rule_files": rules or [str(DEPLOY / "prometheus/rules.yml")], "evaluation_interval": "1m"}
        (tmp_path / "test.yml").write_text(json.dumps(file | {"tests": tests}))
        done = subprocess.run(
            [need("promtool"), "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True
        )
        assert done.returncode == 0, " ".join((done.stdout + done.stderr).split())[:2000]

    return run


def each_minute(query, spans):
    """Each span is the labels of a series, and the minutes in which it is there. There is no other."""
    return [
        {
            "expr": query,
            "eval_time": f"{minute}m",
            "exp_samples": [{"labels": labelled(own), "value": 1} for own, minutes in spans if minute in minutes],
        }
        for minute in range(END)
    ]


@pytest.fixture
def expect(promtool):
    """Checks that people are told of these alerts and no others, by Alertmanager and by Grafana alike."""

    def run(story, *alerts):
        spans = [({"rule": rule, **labels}, minutes) for rule, minutes, labels in alerts]
        firing = 'label_replace(ALERTS{alertstate="firing", severity!="info"}, "rule", "$1", "alertname", "(.*)")'
        grafana = " or ".join(
            [GRAFANA_QUERIES["effmon-health"]]
            + [
                f'label_replace({GRAFANA_QUERIES[f"effmon-{use}"]}, "rule", "Effmon{use.title()}", "", "")'
                for use in ("page", "lead")
            ]
        )
        queries = (f"count by (rule, symbol, finding, source, since) ({each})" for each in (firing, grafana))
        promtool(story, promql_expr_test=[check for query in queries for check in each_minute(query, spans)])

    return run


def page(symbol, finding, first, last=END, **labels):
    return "EffmonPage", range(first, last), {"symbol": symbol, "finding": finding, **labels}


def silence(first, last=END, **labels):
    return "EffmonSilence", range(first, last), {"finding": "silent", "since": str(60 * first), **labels}


def test_each_finding_is_told_by_its_use_and_ends_ten_minutes_after_it_was_last_scraped(expect):
    story = [episode("X", "frozen", 2, 5), episode("X", "wide", 4, 8), episode("X", "paid", 3, 6, use="lead")]
    lead = "EffmonLead", range(3, 16), {"symbol": "X", "finding": "paid"}
    aside = [episode("X", "aside", 0, use="info"), series("effmon_alert_info", symbol="Y", finding="doubt", use="page")]
    expect([*DAEMON, *story, *aside], page("X", "frozen", 2, 15), page("X", "wide", 4, 18), lead)


@pytest.mark.parametrize("names", ["abc", "cba", "bca"])
def test_the_newest_episode_never_gives_way_to_an_older(promtool, names):
    story = [episode("X", "frozen", 2 * i, 2 * i + 2, name) for i, name in enumerate(names)]
    minutes = range(2), range(2, 4), range(4, 16)
    spans = [({"episode": name}, own) for name, own in zip(names, minutes, strict=True)]
    queries = "symbol:effmon_confirmed:timestamp", GRAFANA_QUERIES["effmon-page"]
    checks = [check for query in queries for check in each_minute(f"count by (episode) ({query})", spans)]
    promtool([*DAEMON, *story], promql_expr_test=checks)


def test_a_takeover_is_one_alert_whose_labels_never_change(expect, promtool):
    story = [*DAEMON, episode("X", "frozen", 1, 4), episode("X", "frozen", 7, 20, instance="b")]
    story += [series("up", instance="b"), series("effmon_page_info", url="http://b", instance="b")]
    expect(story, page("X", "frozen", 1, 30))
    labels = {"job": "effmon", "symbol": "X", "family": "f", "use": "page", "finding": "frozen", "episode": "Xfrozen"}
    spans = [(labels | {"url": "http://a"}, range(1, 30))]
    promtool(story, promql_expr_test=each_minute(GRAFANA_QUERIES["effmon-page"], spans))


def test_a_page_is_not_resolved_by_the_death_of_its_daemon(expect):
    story = [series("up", value=lambda minute: int(not 5 <= minute < 25)), episode("X", "frozen", 1, 5)]
    expect(story, page("X", "frozen", 1, 35), ("EffmonDown", range(7, 25), {}))


def test_a_source_that_is_down_explains_its_own_new_silences_and_holds_back_nothing_else(expect):
    story = [
        series("effmon_source_connected", value=lambda minute: int(not 5 <= minute < 15), source="v"),
        series("effmon_source_connected", source="w"),
        episode("v:OLD", "silent", 1, source="v"),
        episode("v:FROZEN", "frozen", 5, source="v"),
        episode("v:BACK", "silent", 6, 18, source="v"),
        episode("v:GONE", "silent", 6, source="v"),
        episode("w:X", "silent", 8, source="w"),
    ]
    expect(
        [*DAEMON, *story],
        ("EffmonSourceDown", range(7, 15), {"source": "v"}),
        page("v:OLD", "silent", 1, source="v"),
        page("v:FROZEN", "frozen", 5, source="v"),
        page("v:GONE", "silent", 20, source="v"),
        page("w:X", "silent", 8, source="w"),
    )


def test_a_whole_feed_that_stops_is_one_alert_however_far_apart_the_deadlines(expect):
    story = [ticking(f"S{i}", 2) for i in range(8)] + [episode(f"S{i}", "silent", 4 + 2 * i, 25) for i in range(8)]
    expect([*DAEMON, *story], silence(4, 35))


def test_twenty_among_others_are_one_alert_which_hides_no_later_silence(expect):
    deadlines = [4, 4, *[5] * 10, *range(6, 14)]
    story = [each for i, due in enumerate(deadlines) for each in (ticking(f"S{i}", 2), episode(f"S{i}", "silent", due))]
    story += [ticking("ALONE", 15), episode("ALONE", "silent", 17), episode("BUSY0", "frozen", 8)]
    story += [each for i in range(3) for each in (ticking(f"BUSY{i}", 25), episode(f"BUSY{i}", "silent", 27 + i))]
    expect([*DAEMON, *story], silence(5), page("ALONE", "silent", 18), page("BUSY0", "frozen", 8), silence(27))


def test_a_silence_among_few_symbols_is_told_at_once_by_name(expect):
    expect([*DAEMON, ticking("X", 2), ticking("Y", 2), episode("X", "silent", 4, 9)], page("X", "silent", 4, 19))


def test_a_silence_that_comes_back_stays_one_alert(expect):
    story = [ticking(f"S{i}") for i in range(5)] + [
        episode("S0", "silent", 2, 5),
        episode("S0", "silent", 8, 9, "next"),
    ]
    expect([*DAEMON, *story], page("S0", "silent", 3, 19))


def test_lost_and_dropped_ticks_are_not_told_beside_the_episode_that_they_make(expect):
    missing = series("effmon_ticks_missing_total", value=lambda minute: min(minute, 20))
    dropped = series("effmon_ticks_dropped_total", value=lambda minute: min(minute, 20), reason="crossed")
    story = [*DAEMON, missing, dropped]
    early = [episode("X", "thin", 2, 22), episode("Y", "crossed", 2, 22)]
    expect([*story, *early], page("X", "thin", 2, 32), page("Y", "crossed", 2, 32))
    warnings = ("EffmonTicksMissing", range(4, 30), {}), ("EffmonTicksDropped", range(16, 30), {})
    late = [episode("X", "thin", 20, 22), episode("Y", "crossed", 20, 22)]
    expect([*story, *late], page("X", "thin", 20, 32), page("Y", "crossed", 20, 32), *warnings)


@pytest.mark.parametrize(
    ("rule", "labels", "words"),
    [
        ("EffmonSourceGap", {"instance": "a", "source": "v", "reason": "outage"}, "on a for v (outage)"),
        ("EffmonTestFailing", {"instance": "a", "test": "runs"}, "on a for runs"),
        ("EffmonKafkaLag", {"topic": "t", "partition": "0"}, "for t/0"),
        ("EffmonVanished", {"job": "effmon"}, "on effmon"),
    ],
)
def test_grafanas_health_message_says_where_and_why(promtool, tmp_path, rule, labels, words):
    """Grafana expands annotations with Prometheus's template engine, so its rule is run here as one of Prometheus's."""
    own = {"alert": "Health", "expr": GRAFANA_QUERIES["effmon-health"].replace("ALERTS", "told")}
    own["annotations"] = GRAFANA_RULES["effmon-health"]["annotations"]
    (tmp_path / "more.yml").write_text(yaml.safe_dump({"groups": [{"name": "grafana", "rules": [own]}]}))
    labels = labels | RULES[rule]["labels"]
    told = {"series": "told" + labelled(labels | {"alertname": rule, "alertstate": "firing"}), "values": "1"}
    annotations = {"summary": f"{rule} is firing {words}", "title": f"alerts of {rule}"}
    annotations["runbook"] = RULES[rule]["annotations"]["runbook"]
    alerts = [{"exp_labels": labels | {"rule": rule}, "exp_annotations": annotations}]
    promtool([told], alert_rule_test=[{"eval_time": "0m", "alertname": "Health", "exp_alerts": alerts}])

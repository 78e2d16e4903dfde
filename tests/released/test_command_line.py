import re
import tomllib
from pathlib import Path

import pytest
import trustme

from harness import servers
from tests.released.promise import assert_keeps, assert_keeps_events, recorded, upgraded

pytestmark = pytest.mark.usefixtures("files")

OUTPUTS = recorded("outputs")
FLAGS = recorded("flags")


@pytest.mark.parametrize("command", OUTPUTS)
@pytest.mark.slow
def test_a_command_prints_what_the_release_printed(cli, command):
    outcome = cli(*upgraded(command))
    if "--json" in command:
        assert_keeps(outcome.json, OUTPUTS[command])
    else:
        assert_keeps_events(outcome.lines, OUTPUTS[command])


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_still_has_each_of_its_flags(cli, command):
    status, out, _ = cli(*command.split(), "-h")
    assert status == 0
    assert set(FLAGS[command]) <= set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", out))


@pytest.mark.parametrize(
    ("command", "status", "words"),
    [
        ("--version", 0, "effmon "),
        ("replay episode.csv -c alerting.toml --format table", 0, "direction"),
        ("test noise.csv --test runs", 0, "runs"),
        ("test noise.csv --test runs --null asymptotic --residuals arma-garch", 0, "runs"),
        ("inspect long.csv", 0, "long.csv"),
        ("calibrate --config alerting.toml", 0, "dependence"),
        ("check-config -c alerting.toml --symbols 7 --rate 2", 0, "604.8"),
        ("replay absent.csv", 2, ""),
        ("test slashes.csv --day-first --test runs", 2, ""),
        ("run -c absent.toml", 2, ""),
        ("check-config -c noise.csv", 2, ""),
    ],
)
def test_output_for_people_and_exit_statuses(cli, command, status, words):
    outcome = cli(*command.split())
    assert outcome.status == status, outcome.err
    assert words in outcome.out


def test_a_report_is_one_page(cli):
    assert cli("replay", "episode.csv", "-c", "alerting.toml", "--report", "out.html").status == 0
    assert all(words in Path("out.html").read_text("utf-8") for words in ("<html", "episode", "gr(p=0.3)"))


def test_every_configuration_key_is_accepted(cli, monkeypatch):
    """Once for MQTT and once for Kafka. What the keys do is tested by the recorded commands and the daemons."""
    sections = tomllib.loads(Path(__file__).with_name("every_key.toml").read_text())
    authority = trustme.CA()
    client = authority.issue_cert("client")
    authority.cert_pem.write_to_path("ca.pem")
    client.cert_chain_pems[0].write_to_path("client.pem")
    client.private_key_pem.write_to_path("client.key")
    Path("password").write_text("secret\n")
    monkeypatch.setenv("BROKER_PASSWORD", "secret")
    kafka = {"kind": "kafka", "url": "kafka://127.0.0.1:9092", "topics": ["ticks"], "username": "effmon"}
    kafka |= {"password_file": "password", "group": "g", "state_topic": "s", "kafka": {"session.timeout.ms": 10_000}}
    for changes in ({}, {"source": kafka, "output": {"topic": "alerts"}}):
        Path("config.toml").write_text(servers.toml(sections | changes))
        status, out, error = cli("check-config")
        assert (status, "config.toml" in out) == (0, True), error


@pytest.mark.server
def test_replay_serves_at_a_pace(tmp_path):
    address = f"127.0.0.1:{servers.free_port()}"
    command = f"replay noise.csv -c quick.toml --serve --listen {address} --speed 3000"
    with servers.Process(tmp_path, [*servers.EFFMON, *command.split()]) as replay:
        done = 'effmon_returns_total{symbol="noise"} 300'
        servers.wait_for(lambda: done in servers.get(f"http://{address}/metrics")[1], lambda: replay.log)
        assert replay.stop() == 0

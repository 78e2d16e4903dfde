import csv
import re
import tomllib
from pathlib import Path

import pytest

from harness import servers
from tests.released.c81a9fb.promise import assert_keeps_alerts, recorded
from tests.released.promise import assert_keeps, upgraded

pytestmark = pytest.mark.usefixtures("files")

OUTPUTS = recorded("outputs")
FLAGS = recorded("flags")


@pytest.mark.parametrize("command", OUTPUTS)
def test_a_command_prints_what_the_release_printed(cli, command):
    outcome = cli(*upgraded(command))
    assert_keeps(outcome.json if "--json" in command else outcome.lines, OUTPUTS[command])


@pytest.mark.parametrize("command", FLAGS)
def test_a_command_still_has_each_of_its_flags(cli, command):
    assert set(FLAGS[command]) <= set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", cli(command, "-h").out))


def test_alerts_of_the_four_families_have_their_fields(cli):
    flags = "--families direction,dependence,shift,tradable --fee 0 --format jsonl"
    assert_keeps_alerts(cli("replay", "four.csv", "-c", "alerting.toml", *flags.split()).lines)


def test_results_as_csv(cli):
    rows = list(csv.reader(cli("replay", "noise.csv", "-c", "quick.toml", "--format", "csv").out.splitlines()))
    for now, then in zip(rows, recorded("csv"), strict=True):
        assert [cell[:9] for cell in now[: len(then)]] == [cell[:9] for cell in then]


def test_every_configuration_key_is_accepted(cli):
    sections = tomllib.loads(Path(__file__).with_name("every_key.toml").read_text())
    socket = {"kind": "websocket", "url": "ws://127.0.0.1:9/feed", "subscribe": ['{"op": "go"}'], "ping": "ping"}
    kafka = {"kind": "kafka", "url": "kafka://127.0.0.1:9092", "state_replicas": 2}
    for changes in ({}, {"source": socket}, {"source": kafka}):
        Path("config.toml").write_text(servers.toml(sections | changes))
        status, out, error = cli("check-config", "--symbol", "BTC-USD")
        assert (status, "BTC-USD is in the group crypto" in out) == (0, True), error

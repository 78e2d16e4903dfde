import json
import logging
import os
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from harness import servers
from monitor.cli import main

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def quiet_log():
    """A command that an earlier test ran in this process has turned the log up."""
    logging.getLogger("monitor").setLevel(logging.NOTSET)


@pytest.fixture
def shared():
    if not os.environ.get("EFFMON_SHARED"):
        pytest.skip("EFFMON_SHARED does not name a folder of reference files")
    return Path(os.environ["EFFMON_SHARED"])


@pytest.fixture
def broker(tmp_path):
    """Mosquitto, or where that is not installed the embedded broker."""
    real = servers.which("mosquitto") or os.environ.get("CI")
    with (servers.mosquitto if real else servers.embedded)(tmp_path / "broker") as running:
        yield running


@pytest.fixture
def mosquitto(tmp_path):
    with servers.mosquitto(tmp_path / "broker") as running:
        yield running


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def lines(self):
        assert self.status == 0, self.err
        return [json.loads(line) for line in self.out.split("\n") if line]


@pytest.fixture
def cli(monkeypatch, capfd):
    """Runs the command line in this process."""

    def run(*arguments):
        capfd.readouterr()
        monkeypatch.setattr(sys, "argv", ["effmon", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        return Outcome(stop.value.code or 0, *capfd.readouterr())

    return run

"""Folders of tapes, the temporary file that they share, and the groups by which they are read."""

import json
import os
import resource
import subprocess
import sys
import tempfile

import numpy as np
import pytest

from harness.tapes import zipped
from monitor.tapes.merge import merge
from monitor.ticks import tick_rows
from tests.tapes.bars import MINUTES, closes, lines, read


@pytest.fixture
def limit():
    """Lowers a limit of this process for the length of a test."""
    before = {}

    def lower(kind, most):
        before[kind] = resource.getrlimit(kind)
        resource.setrlimit(kind, (most, before[kind][1]))

    yield lower
    for kind, limits in before.items():
        resource.setrlimit(kind, limits)


def test_a_folder_of_more_tapes_than_files_can_be_open(tmp_path, limit):
    (tmp_path / "2021").mkdir()
    (tmp_path / "README.md").write_text("Prices")
    for bar in MINUTES:
        (tmp_path / f"2021/{bar['i']}.zip").write_bytes(zipped("a.csv", lines("time,price", "{s},{c}", [bar])))
    limit(resource.RLIMIT_NOFILE, max(map(int, os.listdir("/dev/fd"))) + 10)
    assert read(tmp_path, symbols=("tape",)) == closes()


def test_a_full_temporary_folder_is_named(tape, cli, limit, monkeypatch):
    monkeypatch.setattr("monitor.tapes.spool.IN_MEMORY", 1000)
    path = tape("time,price\n" + "".join(f"{1_600_000_000 + i},1\n" for i in range(30_000)))
    limit(resource.RLIMIT_FSIZE, 1 << 18)
    status, _, error = cli("inspect", path)
    assert (status, error.count("\n")) == (1, 1)
    assert f"the temporary folder {tempfile.gettempdir()}" in error


@pytest.mark.parametrize("seed", range(5))
def test_merging_equals_sorting_and_opens_each_stream_when_its_time_comes(seed):
    rng, tapes, opened = np.random.default_rng(seed), [], []
    for number in range(300):
        rows = tick_rows(rng.integers(1, 30))
        rows["time"] = 20 * number + rng.integers(0, 4, len(rows)).cumsum()
        rows["value"] = rng.random(len(rows))
        tapes.append(rows)
    tapes = [tapes[i] for i in rng.permutation(300)]

    def stream(rows):
        opened.append(rows["time"][0])
        yield from np.array_split(rows.copy(), min(len(rows), 3))

    batches = []
    for batch in merge(list(map(stream, tapes)), [rows["time"][0] for rows in tapes], 500):
        assert max(opened) < batch["time"][-1] + 100
        batches.append(batch)
    everything = np.concatenate(tapes)
    assert (
        np.concatenate(batches)["value"].tolist()
        == everything["value"][everything["time"].argsort(kind="stable")].tolist()
    )
    assert len(batches) < 12


def test_inspect_reads_each_symbol_as_its_group_says(tape, cli):
    config = '[[groups]]\nname = "spreads"\nsymbols = ["S*"]\nseries = { transform = "diff", timezone = "Asia/Tokyo" }'
    path = tape(lines("time,symbol,price", "{t:%F %T},A,{c}\n{t:%F %T},SPREAD,-{c}"))
    entries = cli("inspect", path, "-c", tape(config, "c.toml"), "--json").json
    assert {entry["symbol"]: (entry["prices"], entry["start"][11:16]) for entry in entries} == {
        "A": (40, "09:30"),
        "SPREAD": (40, "00:30"),
    }


def test_publish_sends_each_symbol_as_its_group_says(tape, cli, monkeypatch):
    sent = []

    async def send(_, messages):
        sent.extend((message.symbol, tick) for message in messages for tick in np.ravel(json.loads(message.payload)))

    monkeypatch.setattr("monitor.sources.mqtt.publisher.MqttPublisher.send", send)
    config = tape('[[groups]]\nname = "spreads"\nsymbols = ["S*"]\nseries = { transform = "diff" }', "c.toml")
    path = tape(lines("time,symbol,bid,ask", "{s},A,{bid},{ask}\n{s},SPREAD,-0.25,0.75"))
    assert cli("publish", path, "-c", config, "--url", "mqtt://127.0.0.1:1").status == 0
    assert [tick["bid"] for symbol, tick in sent if symbol == "SPREAD"] == [-0.25] * 40


def test_a_file_is_refused_before_numba_is_loaded(tape):
    program = "import sys, monitor.cli\ntry: monitor.cli.main()\nfinally: print('numba' in sys.modules)"
    path = tape(lines("time,bid,ask", "{s},x{v},{c}", MINUTES[:30]) + lines("", "{s},{c},{c}", MINUTES[30:]))
    done = subprocess.run([sys.executable, "-c", program, "inspect", path], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, "False\n")

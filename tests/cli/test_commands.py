import csv
import io
import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

from harness import servers
from harness.feeds import as_ticks, messages, prices, write_csv
from harness.servers import ROOT, wait_for
from monitor.cli.parser import EXAMPLES, NAMES, declared, parse
from monitor.inference.whole_sample import BATTERY
from monitor.stats import TESTS
from monitor.stats.processes import autoregress, garch
from monitor.ticks.pacing import paced

WTI = ROOT / "monitor/data/wti.csv"


@pytest.fixture
def tape(tmp_path):
    return write_csv(tmp_path / "tape.csv", messages(prices(301)))


def test_help_loads_no_heavy_library():
    program = (
        "import atexit, sys; from monitor.cli.parser import parse; "
        "atexit.register(lambda: print({'numpy', 'numba', 'polars', 'rich', 'river', 'scipy'} & set(sys.modules))); "
        "parse(['--help'])"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).endswith("\nset()\n")


def test_help_lists_every_command_with_examples_that_parse(cli):
    assert set(re.findall(r"^  ([a-z][a-z-]+)  ", cli("--help").out, re.M)) == set(NAMES)
    for name in NAMES:
        assert f"\n  effmon {name}" in cli(name, "--help").out.partition("Examples:")[2]
    assert re.search(r"\nAlerts:\n +--false-alarm-every", cli("replay", "--help").out)
    examples = [EXAMPLES, *(declared(name).examples for name in NAMES)]
    for line in (line for own in examples for line in own.values() if "--help" not in line):
        assert parse(shlex.split(line.partition(" > ")[0]))


def test_flags_and_tapes_come_in_any_order():
    given = parse(
        shlex.split("replay a --month-first --symbol X - --hop=5 --symbol Y -c f b --drop-unchanged")
    ).keywords
    assert (given["tapes"], given["hop"], str(given["config"])) == (["a", "-", "b"], 5, "f")
    assert (given["tape"].symbol, given["tape"].day_first, given["series"].drop_unchanged) == (["X", "Y"], False, True)
    assert parse(["inspect", "--json", "--", "-a.csv"]).keywords["tapes"] == ["-a.csv"]


def test_replay_summarises_real_prices(cli):
    status, out, _ = cli("replay", WTI)
    assert status == 0
    assert all(words in out for words in ("wti: 8,320 returns", "147 windows", "Volatility clusters", "dropped: none"))


def test_replay_as_json_lines(cli, tape):
    first, *others, summary = cli(
        "replay", tape, *shlex.split("--format jsonl --window 100 --hop 100 --test si --test qs --no-alerts")
    ).lines
    assert list(first) == ["type", "symbol", "time", "index", "window", "test", "statistic", "pvalue", "status", "null"]
    assert [(event["index"], event["test"]) for event in others[:2]] == [(100, "qs(m=3,d=3)"), (200, "si")]
    assert summary == {"type": "summary", "ticks": 301, "returns": 300, "dropped": {}}


def test_replay_as_csv_keeps_formulas_out_of_a_spreadsheet(cli, tmp_path):
    symbols = ["=1+1", "-2+3", "+A1", "@SUM(A1)", 'a,"b"', "BRK-B"]
    feed = [message for symbol in symbols for message in messages(prices(101, 0, 0.8), symbol)]
    feed += messages([5.0] * 101, "flat")
    command = ["replay", write_csv(tmp_path / "x.csv", feed), "--window=100", "--test=runs", "--no-alerts", "--format"]
    rows, events = list(csv.DictReader(io.StringIO(cli(*command, "csv").out))), cli(*command, "jsonl").lines[:-1]
    assert [row["symbol"] for row in rows] == ["'=1+1", "'-2+3", "'+A1", "'@SUM(A1)", 'a,"b"', "BRK-B", "flat"]
    assert float(rows[0]["statistic"]) == events[0]["statistic"] < 0
    assert [(row["time"], row["status"]) for row in rows] == [(event["time"], event["status"]) for event in events]
    assert (rows[-1]["pvalue"], events[-1]["pvalue"]) == ("", None)


@pytest.fixture
def into_head(cli, monkeypatch):
    """Runs a command whose output nobody reads any more."""

    def run(*arguments):
        reading, writing = os.pipe()
        os.close(reading)
        with open(writing, "w") as out, monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", out)
            status, _, error = cli(*arguments)
        assert (status, re.findall("rror|Traceback", error)) == (0, [])

    return run


@pytest.mark.slow
def test_commands_into_head_end_quietly(into_head):
    into_head("test", WTI, "--test", "runs")
    command = [*servers.EFFMON, "replay", WTI, "--format", "jsonl"]  # a process of its own, which flushes as it exits
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as replay:
        replay.stdout.readline()
        replay.stdout.close()
        assert not re.search(rb"rror|Traceback", replay.stderr.read())
    assert replay.returncode == 0


@pytest.mark.server  # a process of its own
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_output_that_a_full_disk_cuts_short_is_an_error(unbuffered, tmp_path):
    program = "import resource, monitor.cli; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); monitor.cli.main()"
    command = [
        sys.executable,
        "-B",
        "-c",
        program,
        "inspect",
        "--json",
        write_csv(tmp_path / "t.csv", messages(prices(50))),
    ]
    with open(tmp_path / "out", "wb") as out:
        environment = os.environ | {"PYTHONUNBUFFERED": unbuffered}
        done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, text=True, env=environment)
    assert (done.returncode, done.stderr) == (1, "error: [Errno 27] File too large\n")


@pytest.mark.parametrize("format", ["csv", "table"])
def test_a_report_is_written_though_the_output_is_cut_short(format, into_head, tmp_path):
    into_head("replay", WTI, "--format", format, "--report", tmp_path / "report.html")
    assert "</html>" in (tmp_path / "report.html").read_text("utf-8")


def returns_served(log):
    url = re.search(r"serving (\S+)", log)
    found = servers.samples(servers.get(url[1])[1], "effmon_returns_total") if url else []
    return [sample.value for sample in found]


@pytest.mark.slow
def test_replay_serves_while_it_waits_for_a_tick_that_is_not_due(tmp_path):
    (path := tmp_path / "x.csv").write_text("time,price\n1700000000,1\n1700000001,2\n1700000002,3\n1710000000,4\n")
    command = [*servers.EFFMON, "replay", path, "--serve", "--listen", "127.0.0.1:0", "--speed", "100"]
    with servers.Process(tmp_path, command) as replay:
        wait_for(lambda: returns_served(replay.log) == [2], lambda: replay.log)
        assert "has ended" not in replay.log
        assert replay.stop() == 0


def test_replay_serves_after_the_tape_until_it_is_interrupted(cli, capfd, monkeypatch):
    def interrupt(_):
        served.extend(returns_served(capfd.readouterr().err))
        raise KeyboardInterrupt

    served = []
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("monitor.cli.replay.time", SimpleNamespace(sleep=interrupt))
    assert (cli("replay", WTI, "--serve", "--listen", "127.0.0.1:0").status, served) == (0, [8320])


def test_pacing_releases_no_tick_early(monkeypatch):
    clock, released = [0.0], []
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    for step in paced([as_ticks(messages(prices(5))), as_ticks(messages(prices(5), first=15))], 2.0):
        if isinstance(step, float):
            clock[0] += step
        else:
            released += [clock[0]] * len(step.rows)
    assert released == pytest.approx([0, 0.5, 1, 1.5, 2, 7.5, 8, 8.5, 9, 9.5])


def test_the_battery_is_explained_and_adjusted(cli, tape):
    rows = cli("test", tape, "--json").json
    assert len(rows) == len(BATTERY)
    assert {"symbol", "test", "n", "statistic", "pvalue", "null", "status"} <= set(rows[0])
    assert {row["null"] for row in rows} == {"exact", "asymptotic"}
    best = min(rows, key=lambda row: row["pvalue"])
    assert best["holm_pvalue"] == pytest.approx(min(1, len(rows) * best["pvalue"]))
    assert "extreme returns that bunch together" in cli("test", tape).out


def test_residuals_of_the_right_model_pass(cli, tmp_path):
    x = autoregress(garch(np.random.default_rng(0).standard_normal(3000), 0.1, 0.85, 0.0), 0.4, 0, 3000)
    np.savetxt(tmp_path / "x.csv", x / 100, header="return", comments="")
    command = [
        "test",
        tmp_path / "x.csv",
        "--json",
        "--null",
        "asymptotic",
        "--test",
        "qs",
        "--test",
        "ljung_box(squared=True)",
    ]
    assert max(row["pvalue"] for row in cli(*command).json) < 1e-10
    fitted = cli(*command, "--residuals", "arma-garch")
    assert min(row["pvalue"] for row in fitted.json) > 0.01
    assert re.search(r"ar 0\.[34].*beta 0\.8", fitted.err)


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("replay absent.csv", 2, "absent.csv: No such file"),
        ("", 2, "Study tapes"),
        ("repaly TAPE", 2, "'replay'"),
        ("replay", 2, "required: TAPE"),
        ("replay TAPE --windwo 50", 2, "'--window'"),
        ("replay TAPE --hop x", 2, "--hop: invalid int"),
        ("replay TAPE --speed nan", 2, "--speed: must be at least"),
        ("replay TAPE --format xml", 2, "--format: invalid choice"),
        ("inspect TAPE --day-first --month-first", 2, "only once"),
        ("run -c absent.toml", 2, "No such file"),
        ("replay TAPE --window 20", 2, "--window: qs(m=3,d=3) needs a window of at least 50"),
        ("replay TAPE --window 5", 2, "--window: expected int >= 20"),
        ("replay TAPE --hop 0", 2, "--hop: expected"),
        ("replay TAPE --test rnus", 2, "--test: unknown test"),
        ("replay TAPE --false-alarm-every 5", 2, "--false-alarm-every: expected"),
        ("replay TAPE --listen x", 2, "--listen must be HOST:PORT"),
        ("replay TAPE --bar 1h --max-gap 1m", 2, "--max-gap is shorter than a bar"),
        ("test TAPE --bar x", 2, "--bar: 'x' is not a duration"),
        ("inspect TAPE --timezone Mars", 2, "--timezone: 'Mars'"),
        ("replay TAPE --symbol Y", 2, "no symbol 'Y'"),
        ("replay TAPE --start 2030-01-01", 2, "no prices lie between"),
        ("replay TAPE --end soon", 2, "--end must be a date"),
        ("replay TAPE --tick-size big", 2, "auto or a number"),
        ("replay TAPE --report TAPE", 2, "would overwrite"),
        ("replay TAPE", 0, "too short: X has 300 returns"),
        ("replay TAPE --transform mmpc", 0, "no basis for alerts"),
        ("test TAPE --test ljung_box(h=200)", 2, "needs at least 400 returns"),
        ("test TAPE --test permutation_entropy(m=16)", 2, "at most 9"),
        ("test TAPE --test runs --input returns", 0, "look like prices"),
        ("publish TAPE --url mqtt://127.0.0.1:PORT", 1, "cannot publish"),
        ("publish TAPE --url mqtt://127.0.0.1:PORT --bar 1s", 2, "as they are"),
        ("replay TAPE --fee 1", 2, "--fee must be 0 or have a unit"),
        ("replay TAPE --fee 50%", 2, "at most 10%"),
        ("replay TAPE --families shfit", 2, "--families: must be one of"),
        ("replay TAPE --input returns", 0, "takes returns to be fractions"),
    ],
)
def test_statuses_and_messages(cli, tape, arguments, status, words):
    with socket.socket() as closed:  # it holds a port on which nothing listens
        closed.bind(("127.0.0.1", 0))
        names = {"TAPE": str(tape), "PORT": str(closed.getsockname()[1])}
        outcome = cli(*(re.sub("TAPE|PORT", lambda found: names[found[0]], word) for word in arguments.split()))
    assert outcome.status == status
    assert words in outcome.err


@pytest.mark.slow
def test_it_runs_where_nothing_can_be_written(tmp_path):
    """A file in each folder's place stops even root."""
    shutil.copytree(ROOT / "monitor", tmp_path / "monitor", ignore=shutil.ignore_patterns("__pycache__"))
    for path in [*(module.parent / "__pycache__" for module in tmp_path.rglob("__init__.py")), tmp_path / "home"]:
        path.touch()
    homeless = os.environ | dict.fromkeys(
        ["HOME", "XDG_CACHE_HOME", "EFFMON_CACHE_DIR", "NUMBA_CACHE_DIR"], str(tmp_path / "home/x")
    )
    program = (  # one small kernel and one entry stand for all that the two caches hold
        "import monitor, numpy; from monitor.core.cache import cached; "
        "from monitor.stats.processes import autoregress; "
        "print(monitor.__file__, cached('x', 'y', int, lambda: len(autoregress(numpy.ones(40), 0.5, 0, 40))))"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=homeless, text=True)
    assert printed == f"{tmp_path}/monitor/__init__.py 40\n"


def test_every_test_has_a_row_in_the_docs():
    page = (ROOT / "docs/methods.md").read_text()
    assert [name for name in TESTS if not re.search(rf"^\| `{name}[(`]", page, re.M)] == []

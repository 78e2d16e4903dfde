"""`effmon test`: its verdict, its table and its JSON."""

import re
from itertools import pairwise
from unittest.mock import ANY

import numpy as np
import polars as pl
import pytest

from monitor.inference import simulate
from monitor.inference.questions import answer_questions
from monitor.inference.whole_sample import BATTERY
from monitor.report.formats import Column, text_table
from monitor.stats.processes import autoregress, garch
from monitor.stats.samples import Samples

N = 1000
DAYS = np.datetime64("2020-01-01") + np.arange(N)


def noise(seed=0, n=N):
    return np.random.default_rng(seed).standard_normal(n)


def with_bad_prices(x):
    x[[200, 500, 800]], x[[201, 501, 801]] = 400, -400
    return x


@pytest.fixture
def tape(tmp_path):
    def write(x, dated=True):
        lines = [f"{day},{value / 100}" if dated else str(value / 100) for day, value in zip(DAYS, x, strict=False)]
        (tmp_path / "x.csv").write_text("\n".join(["date,return" if dated else "return", *lines]))
        return tmp_path / "x.csv"

    return write


@pytest.mark.parametrize(
    ("process", "yeses"),
    [
        (noise, [0, 0, 0]),
        (lambda seed: with_bad_prices(noise(seed)), [0, 0, 0]),
        (lambda seed: noise(seed) * (noise(seed + 100) > 1), [0, 0, 0]),
        (lambda seed: garch(noise(seed), 0.2, 0.78, 0.0), [0, 1, 0]),
        (lambda seed: autoregress(noise(seed), 0.5, 0, N), [1, 0, 0]),
        (lambda seed: autoregress(autoregress(noise(seed), 0.25, 0, N // 2), -0.25, N // 2, N), [ANY, 0, 1]),
    ],
    ids=["noise", "bad prices", "zeros", "garch", "momentum", "momentum turns to reversal"],
)
@pytest.mark.parametrize("quick", [False, True])
def test_each_answer_is_yes_for_its_own_cause_only(process, yeses, quick, monkeypatch):
    monkeypatch.setattr(simulate, "_DRAW_COUNTS", (199,))
    x = np.array([process(seed) for seed in range(20)])
    answers = answer_questions(Samples(x, x, [0] * len(x)), [[]] * len(x), quick=quick)
    replies = [[each.reply == "yes" for each in own] for own in answers]
    assert np.mean(replies, axis=0).tolist() == [ANY if yes is ANY else pytest.approx(yes, abs=0.16) for yes in yeses]


def test_it_opens_with_the_verdict_and_dates_the_break(cli, tape):
    out = cli("test", tape(autoregress(noise(), 0.6, 0, 400))).out
    assert out.startswith("x: 1,000 returns, 2020-01-01 to 2022-09-26\n\nIs direction predictable? Yes.\n  Momentum")
    (date,) = re.findall(r"Did something break\? Yes.\n  Most likely at ([\d-]+)\.", out)
    assert abs((np.datetime64(date) - DAYS[400]).astype(int)) < 40
    assert out.index("Does volatility cluster?") < out.index("Holm p")
    assert max(map(len, out.split("\n"))) <= 80


def test_a_named_break_test_gives_the_place_in_the_table_and_in_json(cli, tape):
    x, spec = noise(n=300) + 20 * (np.arange(300) >= 100), 'wald_break(kind="exp",lags=0)'
    (row,) = cli("test", tape(x), "--test", spec, "--json").json
    assert (row["break_index"], row["break_time"][:10]) == (100, str(DAYS[100]))
    assert (row["null"], row["pvalue_is_bound"]) == ("wild", True)
    out = cli("test", tape(x, dated=False), "--test", spec, "--test", 'hurst(kind="rs",sizes=[10,20,30,40,50,60])').out
    assert "most likely at return 101" in out
    assert "≤0.001" in out
    assert "?" not in out
    assert max(map(len, out.split("\n"))) <= 80


def test_json_has_the_released_rows_and_fields(cli, tape):
    rows = cli("test", tape(noise()), "--json").json
    assert [row["test"].split("(")[0] for row in rows] == [text.split("(")[0] for text in BATTERY]
    fields = ("symbol", "test", "n", "statistic", "pvalue", "null", "status", "inefficiency", "holm_pvalue")
    assert all(set(fields) <= set(row) for row in rows)


def test_the_wild_null_says_where_it_does_not_apply(cli, tape):
    result = cli("test", tape(noise(n=100)), "--null", "wild", "--json", "--test", "chow_denning", "--test", "si")
    assert [row["null"] for row in result.json] == ["wild", "exact"]
    assert "not used for si" in result.err


@pytest.mark.parametrize(("x", "why"), [(np.zeros(200), "constant"), (noise(n=5), "too short")])
def test_no_answer_is_given_without_data(cli, tape, x, why):
    assert len(re.findall(rf"Cannot tell.\n  {why}", cli("test", tape(x)).out)) == 3


@pytest.fixture
def symbols(tmp_path):
    def write(names):
        moves = [autoregress(noise(seed, 300), 0.3 * seed, 0, 300) / 100 for seed in range(len(names))]
        parts = [
            pl.DataFrame({"date": DAYS[:300], "symbol": name, "return": x})
            for name, x in zip(names, moves, strict=True)
        ]
        pl.concat(parts).write_parquet(tmp_path / "long.parquet")
        return tmp_path / "long.parquet"

    return write


def test_the_compact_table_ranks_the_symbols_within_each_period(cli, symbols):
    out = cli("test", symbols(["FAIR", "SOME", "MOST"]), "--by", "quarter", "--null", "asymptotic").out
    heading, _, *rows = (line.split() for line in out.split("\n\n")[0].split("\n"))
    assert heading[:4] == ["symbol", "period", "n", "autocorrelation"]
    assert [row[:3] for row in rows[:4:3]] == [["MOST", "2020Q1", "91"], ["MOST", "2020Q2", "91"]]
    assert all(abs(float(a[3])) >= abs(float(b[3])) for a, b in pairwise(rows) if a[1] == b[1])
    assert "too short" in " ".join(rows[-1])


def test_with_no_effects_the_table_ranks_by_the_index_and_not_by_the_length(cli, tmp_path):
    long, short = autoregress(noise(0, 5000), 0.3, 0, 5000), autoregress(noise(1, 300), 0.6, 0, 300)
    tape = pl.DataFrame({"symbol": ["LONG"] * 5000 + ["SHORT"] * 300, "return": np.r_[long, short] / 100})
    tape.write_parquet(tmp_path / "long.parquet")
    out = cli("test", tmp_path / "long.parquet", "--test", "qs(3,3)", "--format", "table", "--null", "asymptotic").out
    assert out.index("SHORT") < out.index("LONG")


@pytest.mark.parametrize(
    ("format", "name", "written"),
    [
        ("csv", '=A,"B"', '"\'=A,""B"""'),
        ("markdown", "A|B_<i>*\\", r"| A\|B\_\<i\>\*\\ "),
        ("markdown", "A\x1b[2J", r"| A\\x1b\[2J "),
        ("latex", "M&M_5%$#{}", r"M\&M\_5\%\$\#\{\} & $300$ & $+0."),
        ("latex", "[^~\\<--", r"{[}\textasciicircum{}\textasciitilde{}\textbackslash{}\textless{}-{}- & "),
        ("table", "[red]\x1b[2J", r"[red]\x1b[2J"),
    ],
)
def test_names_are_escaped_for_each_format(cli, symbols, format, name, written):
    result = cli(
        "test", symbols(["B", name]), "--format", format, "--null", "quick", "--test", 'ljung_box(scores="raw")'
    )
    assert f"\n{written}" in result.out
    assert format != "latex" or r"Holm p, ljung\_box(scores=raw) \\" in result.out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("test --bar 1m --bar=5m", "--bar can be given only once; to compare sizes, use --bars"),
        ("replay -c a.toml --config b.toml", "--config/-c can be given only once"),
        ("inspect --day-first --month-first", "--day-first/--month-first can be given only once"),
        ("test --bar 1m --bars 5m", "give --bar or --bars, not both"),
        ("test --bars 5m,", "--bars: '' is not a duration"),
        ("test --json --format csv", "not both"),
    ],
)
def test_flags_that_cannot_all_be_obeyed_are_refused(cli, flags, words):
    result = cli(*flags.split(), "x.csv")
    assert (result.status, words in result.err) == (2, True), result.err


def test_a_table_too_wide_for_the_terminal_goes_on_beneath():
    columns = [Column("symbol", ["日本", "B"]), Column("n", ["1", "200"], True), Column("status", ["", "constant"])]
    assert text_table(columns, 21, 1).split("\n")[2:] == ["日本      1", "B       200  constant", ""]
    assert text_table(columns, 20, 1).split("\n\n")[1] == "symbol  status\n──────  ────────\n日本\nB       constant\n"

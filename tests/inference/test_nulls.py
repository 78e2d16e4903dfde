import subprocess
import sys
from collections import Counter, defaultdict
from itertools import combinations

import numpy as np
import pytest

from harness import oracles
from harness.feeds import new_engine
from harness.streams import as_ticks, walk
from monitor import evaluate
from monitor.core import cache
from monitor.inference import nulls
from monitor.inference.table import NullTable
from monitor.stats.spec import parse_spec

X = np.random.default_rng(0).standard_normal(77)

IID = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "t(2)": lambda rng, n: rng.standard_t(2, n),
    "skewed": lambda rng, n: rng.lognormal(size=n),
    "80% zeros": lambda rng, n: rng.standard_normal(n) * (rng.random(n) < 0.2),
    "cents": lambda rng, n: walk(np.rint(rng.standard_normal(n + 1))),
}


@pytest.mark.parametrize("name", IID)
@pytest.mark.slow
def test_headline_tests_hold_their_size_in_the_engine(name):
    engine = new_engine(
        {"windows": [{"size": 1000, "hop": 1000, "tests": ["qs(m=3,d=3)", "gr", "si"]}], "alerts": {"enabled": False}}
    )
    rng, rejected, runs = np.random.default_rng(1), Counter(), 1000
    for stream in range(runs // 50):
        ticks = as_ticks(IID[name](rng, 50_000), prices=name == "cents", symbol=str(stream))
        rejected.update(result.test for result in engine.process(ticks) if result.pvalue <= 0.05)
    assert len(rejected) == 3
    assert max(rejected.values()) / runs <= 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)


def test_without_dithering_a_price_grid_breaks_the_size():
    config = {"windows": [{"size": 1000, "hop": 1000, "tests": ["si"]}], "alerts": {"enabled": False}}
    results = new_engine(config, series={"tick_size": 0}).process(
        as_ticks(IID["cents"](np.random.default_rng(1), 50_000), prices=True)
    )
    assert np.mean([result.pvalue <= 0.05 for result in results]) > 5 * 0.05


@pytest.mark.parametrize("start", [0, 1, 3])
def test_the_counted_null_of_si_equals_a_full_enumeration(start):
    n, test, found, alike = 22, parse_spec("si(tail=0.05)").test, [], defaultdict(list)
    for places in combinations(range(n), 4):  # the oracle is slow, and sees only which blocks they fall in
        alike[tuple((start + place) // 5 for place in places)].append(places)
    for ways in alike.values():
        x = np.linspace(-1, 1, n)
        x[list(ways[0])] = [-9, -8, 8, 9]
        if any(oracles.extremes_per_block(x, 5, 0.05, start)):
            found += [abs(oracles.si(x, tail=0.05, start=start))] * len(ways)
    values = np.unique(found)
    table = nulls.CalibratedTest(test, n, "exact").table(start)
    assert table.pvalues(values) == pytest.approx([np.mean(found >= value) for value in values], rel=1e-9)


def test_pvalues_count_draws_and_then_follow_an_exponential_tail():
    draws = np.random.default_rng(2).exponential(size=19_999)
    table = NullTable.from_draws(draws)
    assert table.pvalues(np.array([-1, 3.0])).tolist() == [1, (1 + np.sum(draws >= 3)) / 20_000]
    assert np.log(table.pvalues(np.array([12.0, 30.0]))) == pytest.approx([-12, -30], rel=0.15)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EFFMON_CACHE_DIR", str(tmp_path / "cache"))
    nulls.exact_table.cache_clear()
    return tmp_path / "cache" / f"v{cache.VERSION}"


def afresh(spec="runs"):
    nulls.exact_table.cache_clear()
    return evaluate(X, spec)


def test_a_null_is_simulated_once_for_each_test_and_size(folder, monkeypatch):
    first = afresh()
    afresh("qs(2,2)"), afresh("qs(m=2,d=2,overlap=True)"), afresh("qs(2,3)"), evaluate(X[1:], "runs")
    assert len(list(folder.iterdir())) == 4
    monkeypatch.setattr(nulls, "finite_sample_draws", None)
    assert afresh() == first


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + bytes([b[99] ^ 1]) + b[100:]])
def test_a_damaged_entry_is_rebuilt(folder, damage):
    first = afresh()
    (path,) = folder.iterdir()
    sound = path.read_bytes()
    path.write_bytes(damage(sound))
    assert afresh() == first
    assert path.read_bytes() == sound


def test_an_unwritable_cache_only_warns(folder, caplog):
    folder.parent.write_text("a file is in the way")
    assert afresh().status == "ok"
    assert "EFFMON_CACHE_DIR" in caplog.text


@pytest.mark.server
def test_two_processes_share_a_cache(folder):
    command = [sys.executable, "-c", f"import monitor; print(monitor.evaluate({X.tolist()}, 'runs').pvalue)"]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE) for _ in range(2)]
    assert {float(process.communicate()[0]) for process in processes} == {afresh().pvalue}
    assert len(list(folder.iterdir())) == 1

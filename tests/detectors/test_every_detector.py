"""What must hold for any detector. One that is added to monitor/detectors/ is put through all of it."""

import inspect
import json
import os
import subprocess
import sys
from functools import cache
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

import monitor
from harness.feeds import SMALL, messages, new_engine, reopened, write_csv
from monitor.core.families import ALL_FAMILIES, FAMILIES
from monitor.detectors.detector import FIRING, QUIET, Progress
from monitor.detectors.families import all_detectors
from monitor.engine import Engine
from monitor.engine.view import Symbols
from monitor.stats.processes import autoregress
from monitor.ticks import Ticks
from tests.detectors.twins import as_arguments, rows_of

CONFIG = SMALL | {"alerts": SMALL["alerts"] | {"families": ALL_FAMILIES}}

KINDS = [kind for kind in all_detectors() if kind.reads != "peers"]  # those need two feeds, and have tests of their own
every_detector = pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.name)


def twin_of(kind):
    return import_module(f"tests.detectors.twins.{kind.__module__.rpartition('.')[2]}")


@cache
def rows_for(kind):
    twin, rng = twin_of(kind), np.random.default_rng(0)
    return twin.ticks(rng) if hasattr(twin, "ticks") else rows_of(twin.prices(rng))


def prices_for(kind):
    return rows_for(kind)["value"]


@cache
def plan_of(kind):
    """With this detector and no other."""
    plan = new_engine(CONFIG).plan
    (family,) = (each for each in plan.groups[0].families if each.name == kind.family)
    alone = family._replace(detectors=[each for each in family.detectors if each[0] is kind])
    return plan._replace(groups=[plan.groups[0]._replace(families=[alone])])


def ticks_of(**feeds):
    """Each feed is ticks or prices. The symbols tick in turn."""
    feeds = {name: own if own.dtype.names else rows_of(own) for name, own in feeds.items()}
    rows = np.concatenate(list(feeds.values()))
    rows["symbol"] = np.repeat(np.arange(len(feeds)), list(map(len, feeds.values())))
    return Ticks(list(feeds), rows[np.argsort(rows["time"], kind="stable")])


def alerts_in(events, symbol="X"):
    return [event for event in events if event.type == "alert" and event.symbol == symbol]


@cache
def expected(kind):
    return alerts_in(Engine(plan_of(kind)).process(ticks_of(X=rows_for(kind))))


def test_the_table_of_families_matches_their_detectors():
    assert set(FAMILIES) == {kind.family for kind in all_detectors()}
    assert len({kind.name for kind in all_detectors()}) == len(all_detectors())


@pytest.mark.parametrize("family", ALL_FAMILIES)
def test_a_familys_detectors_share_its_budget(family):
    budgets = dict.fromkeys(["direction", "dependence"], 2000) | {family: 2000 if family.startswith("d") else 1e7}
    plan = new_engine(alerts={"families": ALL_FAMILIES, "false_alarm_every": budgets}).plan
    for each in plan.groups[0].families:
        assert sum(1 / setup.budget for _, setup in each.detectors) == pytest.approx(1 / budgets.get(each.name, 1e5))


@every_detector
def test_it_fires_on_its_twins_prices_and_explains_itself(kind):
    opened = expected(kind)[0]
    assert (opened.state, opened.family) == ("firing", kind.family)
    assert opened.finding != "unknown"
    assert 1 <= opened.began_index <= opened.index
    assert opened.began_time <= opened.time
    assert hasattr(twin_of(kind), "ticks") or (opened.tick_rate, opened.usual_tick_rate) == (1, 1)
    assert len(opened.message.split(". ")) <= 3


@every_detector
def test_its_kernel_does_what_its_twin_does(kind, monkeypatch):
    engine, taken = Engine(plan_of(kind)), []
    (detector,), ((_, setup),) = engine.groups[0].detectors, engine.plan.groups[0].families[0].detectors
    bind = detector.bind
    monkeypatch.setattr(detector, "bind", lambda items, *rest: taken.append(items.copy()) or bind(items, *rest))
    engine.process(ticks_of(X=rows_for(kind)))

    items, levels, readings = taken[0][taken[0]["flags"] & kind.skips == 0], [], []
    plain = [SimpleNamespace(**dict(zip(items.dtype.names, item, strict=True))) for item in items.tolist()]
    detector.states.clear(np.array([0]))
    for row in range(len(items)):
        bind(items[row : row + 1], 0, progress := Progress(np.zeros(1, np.int64), np.zeros(1)))()
        levels.append(detector.states.rows["level"][0])
        readings.append(progress.readings[0])

    twin = twin_of(kind).twin
    family = [kind.family] if "family" in inspect.signature(twin).parameters else []
    twins_levels, twins_readings = zip(*twin(plain, setup, *family), strict=True)
    assert levels == list(twins_levels)
    np.testing.assert_allclose(readings, twins_readings, rtol=1e-3, atol=1e-9)  # some kernels are in single precision
    assert {QUIET, FIRING} <= set(levels)


@every_detector
def test_neither_batching_nor_other_symbols_nor_saving_and_restoring_changes_it(kind):
    own = prices_for(kind)
    ticks, engine, events = ticks_of(BEFORE=own[::-1], X=rows_for(kind), AFTER=2 * own[100:]), Engine(plan_of(kind)), []
    around_alerts = [3 * alert.index + offset for alert in expected(kind) for offset in (-3, 1, 2, 5)]
    cuts = np.unique([1, 2, *np.random.default_rng(1).integers(len(ticks.rows), size=12), *around_alerts])
    for rows in np.split(ticks.rows, cuts):
        events += engine.process(ticks._replace(rows=rows))
        engine = reopened(engine)
    assert alerts_in(events) == expected(kind)


@every_detector
def test_single_ticks_give_what_a_batch_does(kind, monkeypatch):
    monkeypatch.setattr("monitor.api.stream.make_plan", lambda config: plan_of(kind))
    one = monitor.Monitor()
    events = [event for row in rows_for(kind) for event in one.update("X", **as_arguments(row))]
    assert alerts_in(events) == expected(kind)


@every_detector
def test_a_price_that_never_moves_raises_nothing(kind):
    engine = Engine(plan_of(kind))
    assert alerts_in(engine.process(ticks_of(X=np.full(4000, 101.25)))) == []
    assert not engine.losses.take_notices()


@every_detector
def test_extreme_prices_break_nothing_for_good(kind):
    own, rng = prices_for(kind), np.random.default_rng(2)
    wild = np.r_[own[:1000], 10.0 ** rng.uniform(-29, 29, 500), np.resize([1e-29, 1e29], 200), own]
    engine = Engine(plan_of(kind))
    alerts = alerts_in(engine.process(ticks_of(X=wild, TINY=1e-25 * own, HUGE=1e25 * own)))
    assert not engine.losses.take_notices()
    assert not any(word in alert.message for alert in alerts for word in ("nan", "inf"))
    states = engine.groups[0].detectors[0].states.rows[:3]
    assert all(np.isfinite(states[name]).all() for name in states.dtype.names)


@every_detector
def test_an_exception_resets_only_that_detector_of_that_symbol(kind, monkeypatch):
    ticks = ticks_of(A=rows_for(kind), X=rows_for(kind), Z=rows_for(kind))
    sound, failing = new_engine(CONFIG), new_engine(CONFIG)
    (detector,) = (each for each in failing.groups[0].detectors if type(each) is kind)
    vet, raised = detector.vet, []

    def fail_once_on_x(signal, scene):
        items = scene.ticks if kind.reads == "ticks" else scene.batch.returns
        if signal.level >= FIRING and items["symbol"][signal.row] == 1 and not raised:
            raised.append(signal)
            raise ZeroDivisionError
        return vet(signal, scene)

    monkeypatch.setattr(detector, "vet", fail_once_on_x)
    spoilt = {kind.family, *(["shift", "tradable"] if FAMILIES[kind.family].finds_faults else [])}
    before, after = (
        [event for event in engine.process(ticks) if event.symbol != "X" or getattr(event, "family", "") not in spoilt]
        for engine in (sound, failing)
    )
    assert before == after
    assert (failing.losses.resets, failing.losses.dropped) == ({"failed": 1}, sound.losses.dropped)
    assert f"the detector {kind.name} failed on X" in str(failing.losses.take_notices())


def test_a_window_that_cannot_be_summed_up_resets_only_its_symbol(monkeypatch):
    (kind,) = (each for each in all_detectors() if each.name == "baseline")
    summarise, engine = kind.summarise, Engine(plan_of(kind))
    ticks = ticks_of(A=rows_for(kind), X=rows_for(kind))
    events = engine.process(ticks._replace(rows=ticks.rows[:9600]))

    def fail_on_a(self, scene, rows):
        windows = summarise(self, scene, rows)
        assert 0 not in windows["symbol"]
        return windows

    with monkeypatch.context() as patch:
        patch.setattr(kind, "summarise", fail_on_a)
        events += engine.process(ticks._replace(rows=ticks.rows[9600:9800]))
    events += engine.process(ticks._replace(rows=ticks.rows[9800:]))
    assert alerts_in(events) == expected(kind)
    assert [alert.reason for alert in alerts_in(events, "A")] == [None, "failed"]


@every_detector
def test_it_keeps_what_it_has_learnt_while_its_family_is_left_out(kind):
    ticks, engine = ticks_of(X=rows_for(kind)), Engine(plan_of(kind))
    cut = expected(kind)[0].index - 5
    events = engine.process(ticks._replace(rows=ticks.rows[:cut]))
    engine = reopened(reopened(engine, new_engine(alerts={"enabled": False})), Engine(plan_of(kind)))
    assert alerts_in(events + engine.process(ticks._replace(rows=ticks.rows[cut:]))) == expected(kind)
    assert Symbols(engine.groups[0]).episodes[kind.family][0] == sum(a.state == "firing" for a in expected(kind))


@pytest.mark.slow
def test_a_replay_gives_the_same_alerts_with_the_jit_off(tmp_path, cli):
    steps = np.r_[autoregress(np.random.default_rng(0).standard_normal(420), 0.8, 0, 420), np.zeros(130)]
    tape = write_csv(tmp_path / "tape.csv", messages((100 + steps.cumsum() / 10).round(3)))
    arguments = ["replay", tape, "--format", "jsonl", "--no-results", "--families", ",".join(ALL_FAMILIES)]
    arguments += ["--window", 200, "--hop", 20, "--false-alarm-every", 2000]
    arguments += [part for test in SMALL["windows"][0]["tests"] for part in ("--test", test)]
    compiled = cli(*arguments).lines  # which also leaves the simulations in the cache
    command = [sys.executable, "-m", "monitor", *map(str, arguments)]
    plain = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, check=True)
    assert [json.loads(line) for line in plain.stdout.splitlines()] == compiled
    assert {"feed", "tradable", "direction", "dependence"} <= {event.get("family") for event in compiled}

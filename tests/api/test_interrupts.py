"""A `Monitor` that is stopped in the middle of its work, or used as Python shuts down."""

import subprocess
import sys

import numpy as np
import pytest

import monitor
from monitor.detectors.dependence.window_tests import WindowTests
from monitor.stats.runs import Runs
from monitor.windows.history import History

CONFIG = {"windows": [{"size": 100, "hop": 50, "tests": ["runs"]}], "alerts": {"enabled": False}}
PRICES = 100 * np.exp(np.random.default_rng(0).standard_normal(600).cumsum() / 1000)


def interrupt(*_):
    raise KeyboardInterrupt


@pytest.mark.parametrize("singly", [False, True])
def test_after_an_interrupt_no_window_spans_the_returns_that_were_lost(singly, monkeypatch):
    own = monitor.Monitor(CONFIG)
    own.update_many("X", range(200), PRICES[:200])
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="X after KeyboardInterrupt.. start afresh"):
        patch.setattr(History, "extend", interrupt)
        with pytest.raises(KeyboardInterrupt):
            own.update("X", 200, PRICES[200]) if singly else own.update_many("X", [200], PRICES[200:201])
    assert own.dropped == {"failed": 1}
    after = own.update_many("X", range(201, 600), PRICES[201:])
    assert [result.index for result in after] == list(range(300, 599, 50))


def test_a_batch_that_fails_is_warned_of(monkeypatch):
    monkeypatch.setattr(History, "extend", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="ZeroDivisionError") as told:
        assert monitor.Monitor(CONFIG).update_many("X", range(200), PRICES[:200]) == []
    assert told[0].filename == __file__


def test_a_failure_at_the_end_of_the_stream_is_warned_of(monkeypatch):
    own = monitor.Monitor(CONFIG | {"series": {"reorder": "5s"}})
    own.update_many("X", range(200), PRICES[:200])
    monkeypatch.setattr(History, "extend", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="ZeroDivisionError") as told:
        own.finish()
    assert told[0].filename == __file__


@pytest.mark.parametrize("series", [{}, {"forget_after": "1d"}])
def test_a_detector_that_fails_on_a_single_tick_is_warned_of(series, monkeypatch):
    own = monitor.Monitor({"series": series})
    own.update_many("X", range(1000), np.resize(PRICES, 1000))
    monkeypatch.setattr(WindowTests, "summarise", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="the detector .* failed on X") as told:
        own.update("X", 1000, 100.0)
    assert told[0].filename == __file__


@pytest.mark.parametrize("singly", [False, True])
def test_a_statistic_that_fails_is_warned_of_but_not_a_dropped_tick(singly, monkeypatch):
    own = monitor.Monitor(CONFIG)
    own.update_many("X", range(100), PRICES[:100])
    monkeypatch.setattr(Runs, "statistics", lambda *_: 1 / 0)
    own.update("X", 0, 1.0)
    with pytest.warns(UserWarning, match="the test runs on X failed") as told:
        own.update("X", 100, PRICES[100]) if singly else own.update_many("X", [100], PRICES[100:101])
    assert (len(told), own.dropped) == (1, {"late": 1})


@pytest.mark.slow
def test_a_long_batch_is_taken_after_the_main_thread_has_returned():
    program = f"""if True:
        import atexit, numpy as np, monitor
        own, prices = monitor.Monitor({CONFIG}), 100 + np.random.default_rng(0).random(40_001)
        atexit.register(lambda: print(len(own.update_many("X", range(40_001), prices)), own.dropped))
    """
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "799 {}\n"

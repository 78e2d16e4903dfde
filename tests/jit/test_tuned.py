"""What effmon asks of numba's private parts."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest

from harness.servers import ROOT
from monitor.config import Config
from monitor.engine import rehearsal
from monitor.jit.compiled import compiler, kernel, step

pytestmark = pytest.mark.skipif(
    numba.config.DISABLE_JIT or compiler().__name__.endswith("plain"), reason="numba is not tuned"
)


@pytest.fixture(autouse=True)
def empty_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))


def new_kernels():
    @step
    def inner(x, least):
        if x > 99:
            raise ValueError("too large")
        return max(x, least)

    @kernel
    def outer(x):
        return np.full(2, inner(x, 1) + inner(x, 2))

    return inner, outer


def test_a_kernel_that_another_calls_is_compiled_once_and_never_to_machine_code(tmp_path):
    inner, outer = new_kernels()
    assert outer(0).tolist() == [3, 3]
    (result,) = inner.callee.overloads.values()
    assert type(result.library).__name__ == "_Part"
    assert len(list(tmp_path.glob("*.nbc"))) == 1
    assert inner(5, 7) == 7  # and Python can still call it


def test_a_kernel_shares_no_function_by_name_with_those_that_other_processes_cached():
    _, outer = new_kernels()
    outer(0)
    (code,) = outer.entry.inspect_llvm().values()
    assert "define internal" in code
    assert "define linkonce_odr" not in code


def test_an_inner_kernels_exception_arrives_from_fresh_and_from_cached_code():
    for is_cached in (False, True):
        _, outer = new_kernels()
        with pytest.raises(ValueError, match="too large"):
            outer(100)
        assert bool(outer.entry.stats.cache_hits) == is_cached


def test_the_users_own_numba_code_is_left_alone():
    new_kernels()[1](0)
    helper = numba.njit(lambda x: max(x, 1))
    assert numba.njit(lambda x: np.full(2, helper(x)))(0).tolist() == [1, 1]
    assert helper(5) == 5


@pytest.mark.slow
def test_cached_kernels_run_without_the_rest_of_the_compiler():
    program = "import sys, monitor; monitor.scan([100.0, 101.0, 99.0] * 400); print('numba.np.linalg' in sys.modules)"
    printed = [subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True) for _ in range(2)]
    assert printed[1] == "False\n"


def test_a_second_process_starts_only_when_something_is_compiled_and_ends_with_the_block(monkeypatch):
    started, sleep = [], [sys.executable, "-c", "import time; time.sleep(30)"]
    popen = subprocess.Popen.__init__
    monkeypatch.setattr(rehearsal, "usable_cores", lambda: 2)
    monkeypatch.setattr(subprocess.Popen, "__init__", lambda own, _, **k: started.append(own) or popen(own, sleep, **k))
    for _ in range(2):
        with rehearsal.helped_to_compile(Config()):
            new_kernels()[1](0)
    assert [helper.returncode for helper in started] == [-9]


def test_a_second_process_that_cannot_start_costs_only_a_warning(monkeypatch, caplog):
    monkeypatch.setattr(rehearsal, "usable_cores", lambda: 2)
    monkeypatch.setattr(sys, "executable", "/nowhere/python")
    with rehearsal.helped_to_compile(Config()):
        assert new_kernels()[1](0).tolist() == [3, 3]
    assert caplog.text.count("compiling on one core") == 1


@pytest.mark.slow
@pytest.mark.parametrize("families", [[], ["direction", "dependence", "shift", "tradable", "feed", "peer"]])
def test_the_second_process_can_do_its_work(families):
    subprocess.run([sys.executable, "-m", "monitor.engine.rehearsal", *families], cwd=ROOT, check=True)


@pytest.mark.slow
def test_a_terminal_shows_that_a_kernel_is_compiled_and_then_no_more(tmp_path):
    def shown():
        program = "import monitor.inference.simulate as s; s.uniforms(1, 0, 0)"
        own, theirs = os.openpty()
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "TERM": "xterm"}
        subprocess.run([sys.executable, "-c", program], cwd=ROOT, env=environment, stderr=theirs, check=True)
        os.write(theirs, b".")
        text = os.read(own, 1 << 16)
        os.close(own), os.close(theirs)
        return text

    assert b"compiling kernel 1" in shown()
    assert shown() == b"."


def test_a_kernel_that_fails_to_compile_leaves_numba_as_it_was():
    @step
    def nonsense(x):
        return x + "1"

    with pytest.raises(numba.TypingError):
        nonsense(1)
    assert "get_call_type" not in vars(numba.types.Function)
    assert numba.core.postproc.PostProcessor.run.__module__ == "numba.core.postproc"


def test_an_operator_is_typed_once_for_each_kind_of_operand():
    @step
    def total(a, b):
        return a + b + a + b

    assert total(1, 2) == 6
    assert total(0.25, 2) == 4.5
    assert compiler()._operator_signature.cache_info().hits

import subprocess
import sys
from functools import partial
from typing import NamedTuple

import numba
import numpy as np
import pytest

from harness.servers import ROOT
from monitor.jit import compiled
from monitor.jit.chain import Call, Chain
from monitor.jit.compiled import kernel, popcount, step

pytestmark = pytest.mark.skipif(numba.config.DISABLE_JIT, reason="nothing is compiled")

CALLEE = """
from enum import IntEnum
import numpy as np
from monitor.jit.compiled import step
class Kind(IntEnum):
    FIRST = {member}
TABLE, LIMIT = np.array([{item}]), {constant}
@step
def inner(x={default}):
    "{docstring}"
    return x + TABLE[0] + LIMIT + Kind.FIRST + {literal}
"""
EDITS = ("member", "item", "constant", "default", "literal")


@pytest.fixture(params=["tuned", "plain"])
def either_compiler(request, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("EFFMON_PLAIN_NUMBA", "1" if request.param == "plain" else "")
    compiled.compiler.cache_clear()
    yield
    compiled.compiler.cache_clear()


def call_anew(**edits):
    """As a new process would: gives the answer, and whether it came from the cache."""
    exec(CALLEE.format(**dict.fromkeys([*EDITS, "docstring"], 0) | edits), names := {"__name__": __name__})
    inner = names["inner"]
    inner.function.__code__ = inner.function.__code__.replace(co_filename=__file__)
    caller = compiled.specialised.__wrapped__(_outer, _inner=inner)
    return caller(), bool(caller.entry.stats.cache_hits)


def _outer():
    return _inner()  # noqa: F821


def test_a_cached_kernel_follows_each_edit_to_one_that_it_calls(either_compiler):
    assert [call_anew(), call_anew(), call_anew(docstring="Other words.")] == [(0, False), (0, True), (0, True)]
    assert [call_anew(**{edit: 1}) for edit in EDITS] == [(1, False)] * len(EDITS)


def test_a_cached_kernel_follows_the_order_of_an_arguments_fields(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    if compiled.compiler().__name__.endswith("plain"):
        pytest.skip("any edit to the source renames the plain compiler's entries")
    answers = []
    for names in ("ab", "ba"):
        answers.append(kernel(lambda pair: pair.a)(NamedTuple("Pair", [(name, int) for name in names])(1, 2)))
    assert answers == [1, 2]


def test_either_compiler_divides_by_zero_as_numpy_does_and_counts_bits(either_compiler):
    assert step(lambda x: 1 / x)(0.0) == np.inf
    assert step(lambda words: popcount(words[0]))(np.array([2**64 - 2], np.uint64)) == 63


def test_either_compiler_has_pythons_min_and_max(either_compiler):
    def extremes(a, b):
        return min(a, b), max(a, b), max(b, a), min(b, a, 3), max((a, b)), max(a > 0, 0.5)

    for a, b in [(1, 2), (2.5, -1), (np.nan, 1.0)]:
        np.testing.assert_equal(step(extremes)(a, b), extremes(a, b))


def test_a_chain_stops_after_a_step_with_an_unusual_result(either_compiler):
    @step
    def add(counts, terms):
        counts[terms[0]] += terms[1]
        return counts[terms[0]] > terms[2]

    counts = np.zeros(6, np.float32)[::2]
    calls = [Call(partial(add, counts, (i, np.float32(0.5), limit))) for i, limit in enumerate([0.75, 9.0, 9.0])]
    chain = Chain([calls[:2], calls[2:]])
    assert [chain.run(), chain.run(), chain.results(0), counts.tolist()] == [2, 0, [1, 0], [1, 1, 0.5]]


def test_a_kernels_exception_leaves_a_chain(either_compiler):
    @step
    def fail(x):
        raise RuntimeError("a kernel raised")

    with pytest.raises(RuntimeError, match="a kernel raised"):
        Chain([[Call(partial(fail, 1))]]).run()


def test_an_untested_numba_is_used_through_its_public_interface_alone():
    program = """if True:
        import sys, numba
        numba.__version__ = "0.99.0"
        from monitor.jit.compiled import compiler
        print(compiler().__name__, "monitor.jit.tuned" in sys.modules)
    """
    assert subprocess.check_output([sys.executable, "-c", program], cwd=ROOT) == b"monitor.jit.plain False\n"

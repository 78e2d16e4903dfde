"""The library is a good guest in someone else's process."""

import subprocess
import sys

import pytest

from harness.servers import ROOT

pytestmark = pytest.mark.slow


def run(program):
    return subprocess.check_output([sys.executable, "-c", program], cwd=ROOT, text=True, timeout=200)


FORKS = """
import multiprocessing, numpy as np, polars as pl, monitor
prices = 100 + np.random.default_rng(0).normal(0, 0.1, 301).cumsum()
tests = {"windows": [{"size": 100, "hop": 100, "tests": ["runs"]}], "alerts": {"enabled": False}}
def attempt(job):
    try:
        return eval(job)
    except monitor.EffmonError as error:
        return "refused" if "spawn" in str(error) else error
def in_fork(*jobs):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(*pool.map_async(attempt, jobs).get(100))
scan, many = "len(monitor.scan(prices, tests).results)", "len(monitor.evaluate_many(prices, ['runs']))"
in_fork(scan, scan, many)
pl.Series([2, 1]).sort()
in_fork(scan, many, "len(monitor.Monitor(tests).update_many('X', None, prices))")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Python does not fork")
def test_a_forked_child_answers_unless_polars_has_lost_its_threads():
    assert run(FORKS) == "3 3 1\nrefused refused 3\n"


TRACES = """
import csv, gc, logging, os, signal, sys, threading
import numba, numpy as np, polars, scipy.special
def settings():
    handlers = [signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGPIPE)]
    return dict(
        csv=csv.field_size_limit(), gc=(gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()), signals=handlers,
        environment=dict(os.environ), switch=sys.getswitchinterval(), recursion=sys.getrecursionlimit(),
        numpy=np.geterr(), random=np.random.get_state()[1].tolist(), polars=polars.Config.state(),
        log=(logging.root.level, logging.root.handlers[:]), threads=threading.active_count(),
    )
def audit(event, arguments):
    if event in ("subprocess.Popen", "os.fork", "os.posix_spawn", "os.exec", "os.system", "os.putenv"):
        print(event, arguments)
os.dup2 = lambda *arguments: print("dup2")
before = settings()
sys.addaudithook(audit)
import monitor, monitor.engine.rehearsal
monitor.engine.rehearsal.helped_to_compile = None  # which would start a process only if the cache were empty
monitor.scan("monitor/data/wti.csv")
print({name for name, value in settings().items() if value != before[name]})
"""


def test_importing_and_scanning_start_no_process_and_change_no_setting():
    assert run(TRACES) == "set()\n"

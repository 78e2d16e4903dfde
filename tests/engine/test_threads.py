"""Work that is shared between threads gives what one thread would."""

import threading

import numpy as np
import pytest

import monitor
from monitor.core import threads
from monitor.core.threads import map_ahead, map_together


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(threads, "usable_cores", lambda: 2)


@pytest.mark.parametrize("share", [map_ahead, map_together])
@pytest.mark.parametrize("count", [2, 3, 10])
def test_while_one_thread_is_held_up_the_other_does_the_rest(share, count):
    done, rest_are_done = [], threading.Event()

    def work(job):
        assert job or rest_are_done.wait(60)
        done.append(job)
        if len(done) == count - 1:
            rest_are_done.set()
        return -job

    assert list(share(work, range(count), threads=True)) == [-job for job in range(count)]
    assert sorted(done) == list(range(count))


@pytest.mark.parametrize("share", [map_ahead, map_together])
@pytest.mark.parametrize("failing", range(5))
def test_an_error_in_any_job_is_raised(share, failing):
    with pytest.raises(ZeroDivisionError):
        list(share(lambda job: 1 / (job - failing), range(5), threads=True))


def test_a_scan_is_the_same_however_its_batches_are_joined(monkeypatch):
    prices = dict(zip("AB", 100 + np.random.default_rng(0).normal(0, 0.1, (2, 3000)).cumsum(axis=1), strict=True))
    whole = monitor.scan(prices)
    monkeypatch.setattr("monitor.tapes.spool.CHUNK", 300)
    monkeypatch.setattr("monitor.api.playback.run._LONG_BATCH", 1000)
    joined = monitor.scan(prices)
    assert len(whole.results) and joined.results.equals(whole.results) and joined.returns.equals(whole.returns)

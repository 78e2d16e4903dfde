import errno
import fcntl
import importlib
import threading

import numba
import pytest

from monitor.core.checksummed import write_atomically
from monitor.jit import cache
from monitor.jit.compiled import compiler, kernel

pytestmark = pytest.mark.skipif(
    numba.config.DISABLE_JIT or compiler().__name__.endswith("plain"), reason="numba is not tuned"
)


@pytest.fixture
def call(tmp_path, monkeypatch):
    """As a new process would: gives the kernel's answer, and whether it came from the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    cache._warn_once.cache_clear()

    def call():
        @kernel
        def answer():
            return 42

        return answer(), bool(answer.entry.stats.cache_hits)

    return call


def flip(data):
    return data[:999] + bytes([data[999] ^ 1]) + data[1000:]


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-99], flip])
def test_a_damaged_entry_is_compiled_again_and_mended(call, tmp_path, caplog, damage):
    assert [call(), call()] == [(42, False), (42, True)]
    (entry,) = tmp_path.rglob("*.nbc")
    entry.write_bytes(damage(entry.read_bytes()))
    assert [call(), call()] == [(42, False), (42, True)]
    assert "is damaged" in caplog.text


def test_a_kernel_that_is_being_compiled_elsewhere_is_waited_for_and_then_read(call, tmp_path):
    call()
    (entry,) = tmp_path.iterdir()
    aside = entry.rename(entry.with_suffix(".aside"))
    with entry.with_suffix(".lock").open("wb") as claim:
        fcntl.flock(claim, fcntl.LOCK_EX)
        threading.Timer(1, lambda: (aside.rename(entry), claim.close())).start()
        assert call() == (42, True)
    assert list(tmp_path.iterdir()) == [entry]


def test_a_stopped_process_holds_up_no_other_for_long(call, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_LONGEST_WAIT", 0.1)
    call()
    (entry,) = tmp_path.iterdir()
    with entry.rename(entry.with_suffix(".lock")).open("wb") as claim:
        fcntl.flock(claim, fcntl.LOCK_EX)
        assert [call(), call()] == [(42, False), (42, True)]


def test_a_read_only_install_is_read_and_what_it_lacks_goes_to_the_users_cache(tmp_path, monkeypatch):
    (tmp_path / "installed.py").write_text("def same(x):\n    return x\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setenv("EFFMON_CACHE_DIR", str(tmp_path / "user"))

    def is_cached(value):
        same = kernel(importlib.reload(importlib.import_module("installed")).same)
        assert same(value) == value
        return bool(same.entry.stats.cache_hits)

    def write(path, pieces):
        if path.parent.name == "__pycache__":
            raise OSError(errno.EROFS, "Read-only file system")
        write_atomically(path, pieces)

    assert not is_cached(1)
    monkeypatch.setattr(cache, "write_atomically", write)
    assert [is_cached(1), is_cached(0.5), is_cached(0.5)] == [True, False, True]
    assert len(list((tmp_path / "user").rglob("*.nbc"))) == 1


def test_a_full_cache_is_done_without(call, monkeypatch, caplog):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(cache, "write_atomically", full)
    assert [call(), call()] == [(42, False)] * 2
    assert caplog.text.count("No space left") == 1

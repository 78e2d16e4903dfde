import io
import tempfile
import threading

import pytest

from harness.feeds import as_ticks, interleaved, new_engine
from monitor.runtime.saving import Saving
from monitor.store.checkpoints import unpack


def no_room():
    raise OSError("no space left")


@pytest.mark.parametrize("has_room", [True, False])
def test_ticks_that_outrun_a_checkpoint_neither_enter_it_nor_fill_the_memory(has_room, monkeypatch):
    if not has_room:
        monkeypatch.setattr(tempfile, "TemporaryFile", no_room)
    feed, engine, go = interleaved([f"S{i}" for i in range(40)], 260), new_engine(), threading.Event()
    first, rest = feed[: 40 * 210], feed[40 * 210 :]
    engine.process(as_ticks(first))
    saving = Saving(engine, {}, lambda pieces: go.wait() and b"".join(pieces))
    events = [event for tick in rest[:40] for part in saving.paced(as_ticks([tick])) for event in engine.process(part)]
    assert (len(saving._snapshot.copied) <= 9) == has_room
    events += engine.process(as_ticks(rest[40:]))
    go.set()

    heir = new_engine()
    heir.restore(unpack(saving.outcome.result())["engine"])
    assert heir.returns == len(first) - 40
    assert heir.process(as_ticks(rest)) == events != []


def test_ticks_do_not_wait_while_the_copies_are_deleted(monkeypatch):
    engine, go, locked = new_engine(), threading.Event(), []

    class Scratch(io.BytesIO):
        def close(self):  # which frees a large file's blocks, and can take half a second
            locked.append(engine.lock.locked())
            super().close()

    monkeypatch.setattr(tempfile, "TemporaryFile", Scratch)
    feed = interleaved([f"S{i}" for i in range(40)], 2)
    engine.process(as_ticks(feed[:40]))
    saving = Saving(engine, {}, lambda pieces: go.wait() and b"".join(pieces))
    for tick in feed[40:]:
        for part in saving.paced(as_ticks([tick])):
            engine.process(part)
    go.set()
    saving.outcome.result()
    assert locked == [False]

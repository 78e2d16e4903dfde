"""Ticks, kills, reloads, history, groups, silences, wrong clocks and damaged files in any order, against the model."""

import json
import logging
import os
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from harness.feeds import as_ticks
from harness.model import A_WHILE, SETTINGS, Market, Model, plan_of
from monitor.config import load_config
from monitor.report.status import Status
from monitor.runtime import journalled, outputs, runner
from monitor.runtime.settings import Settings, deciding_events
from monitor.sources.feed import Gap, Message
from monitor.store.database import Database
from monitor.store.records import MessageBatch
from tests.faults import delete_at_once

SYMBOLS = "ABCD"
symbols = st.lists(st.sampled_from(SYMBOLS), min_size=1, max_size=3, unique=True)
counts = st.sampled_from([1, 40, 130, 260])
named_settings = st.sampled_from(list(SETTINGS))
spoilers = st.sampled_from([lambda data: b"", lambda data: data[:-9], lambda data: b"junk" * 9 + data[36:]])


class Killed(BaseException):
    pass


class Daemon(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.stack, self.model, self.market = ExitStack(), Model(), Market(spell=150)
        self.folder = Path(self.stack.enter_context(tempfile.TemporaryDirectory()))
        self.state, self.history, self.running, self.moves = self.folder / "state", [], None, 0
        self.covered = None  # the model as of the newest checkpoint, while that is sound
        self.state.mkdir()
        names = {deciding_events(self.config(name)): name for name in SETTINGS}
        clock = SimpleNamespace(time_ns=lambda: self.model.now, time=time.time, monotonic=time.monotonic)
        for module, name, value in [
            (journalled, "time", clock),
            (runner, "time", clock),
            # The rest only save time.
            (runner, "prepare", lambda config, **_: plan_of(names[deciding_events(config)])),
            (outputs, "RETRY_SECONDS", 0),
            (os, "fsync", lambda _: None),
            (logging.getLogger("monitor"), "handlers", [logging.NullHandler()]),
        ]:
            self.stack.enter_context(mock.patch.object(module, name, value))

    def config(self, name):
        paths = {"state": {"dir": str(self.state), "fsync": False}, "output": {"events": str(self.folder / "events")}}
        return load_config(SETTINGS[name] | paths)

    def open(self, name):
        if self.running:
            self.running.close()
        self.status = Status()
        self.running = journalled.JournalWorker(self.config(name), self.status)
        self.running.begin()

    def adopt(self, name):
        tapes = {symbol: [tick for tick in self.history if tick["symbol"] == symbol] for symbol in SYMBOLS}
        history = {symbol: as_ticks(ticks).rows for symbol, ticks in tapes.items() if ticks}
        self.running.adopt(Settings(self.config(name), plan_of(name), history))

    def send(self, ticks):
        self.model.take(ticks)
        self.running.accept([MessageBatch(self.model.now, [Message("ticks/x", self.model.as_sent(ticks), 0, 0)])])

    @initialize(warmed=st.just([]) | symbols)
    def start(self, warmed):
        self.history = self.market.history(warmed, 0)
        self.kill("usual", 0)

    @rule(names=symbols, count=counts)
    def ticks(self, names, count):
        for name in names:
            self.send(self.market.next(name, count))
        self.running.evaluate()

    @rule(name=st.sampled_from(SYMBOLS), count=st.sampled_from([1, 5, 120]), years=st.sampled_from([-20, 1, 2]))
    def wrong_clock(self, name, count, years):
        self.send(self.market.next(name, count, years))
        self.running.evaluate()

    @rule()
    def time_passes(self):
        self.model.wait(A_WHILE)
        self.running.tell_time(self.model.now)

    @rule(length=st.sampled_from([3 * A_WHILE, -A_WHILE]))
    def the_machines_clock_leaps(self, length):
        self.model.leap(length)
        self.running.accept([MessageBatch(self.model.now, skipped=length)])
        self.running.evaluate()

    @rule()
    def outage(self):
        self.model.gap()
        self.running.accept([MessageBatch(self.model.now, gap=Gap("outage", ""))])
        self.running.evaluate()

    @rule(names=st.just([]) | symbols, overlap=st.sampled_from([0, 3, 50]))
    def replace_history(self, names, overlap):
        self.history = self.market.history(sorted(names), overlap)

    @rule(name=named_settings)
    def reload(self, name):
        self.model.configure(name, self.history)
        self.adopt(name)

    @rule(name=st.none() | named_settings, false_starts=st.integers(0, 2))
    def kill(self, name, false_starts):
        """A false start takes in ticks, and is killed before it has calibrated."""
        name = name or self.model.settings
        self.model.configure(name, self.history)
        for _ in range(false_starts):
            self.open(name)
            self.send(self.market.next("A", 30))
        self.open(name)
        self.adopt(name)

    @rule(name=st.sampled_from(SYMBOLS), share=st.sampled_from([0, 0.4, 1]), moved=st.booleans())
    def kill_while_writing_events(self, name, share, moved):
        def write_some(handle, data):
            data = data[: int(share * len(data))]
            write(handle, data[: data.rfind(b"\n") + 1] if moved else data)
            raise Killed

        write = os.write
        with mock.patch.object(os, "write", write_some), suppress(Killed):
            self.send(self.market.next(name, 130))
            self.running.evaluate()
        if moved:
            self.move_events()
        self.kill(None, 0)

    @precondition(lambda self: (self.folder / "events").exists())
    @rule()
    def move_events(self):
        self.moves += 1
        with suppress(FileNotFoundError):
            (self.folder / "events").rename(self.folder / f"moved-{self.moves:04}")

    @rule()
    def checkpoint(self):
        self.send([])
        self.running.evaluate()
        self.running.save_now(self.running.runners)
        self.covered = self.model.mark()

    @rule(spoil=spoilers)
    def damage_the_newest_checkpoint(self, spoil):
        self.checkpoint()
        self.checkpoint()
        newest = max(self.state.glob("checkpoint-*.bin"))
        newest.write_bytes(spoil(newest.read_bytes()))
        self.covered = None

    @rule()
    def delete_the_state(self):
        delete_at_once(self.state)
        self.state.mkdir()
        self.running.keep_directory()
        self.covered = self.model.mark()

    @precondition(lambda self: self.covered)
    @rule(deleted=st.booleans())
    def destroy_the_journal(self, deleted):
        self.running.close()
        journal, name = self.state / "journal.db", self.model.settings
        journal.unlink() if deleted else journal.write_bytes(b"junk" * 9999)
        self.running = None
        self.model.lose_all_since(self.covered)
        self.model.configure(name, self.history)
        self.model.gap()
        self.open(name)
        self.adopt(name)
        self.checkpoint()

    @invariant()
    def agrees_with_the_model(self):
        files = [*sorted(self.folder.glob("moved-*")), *self.folder.glob("events")]
        lines = b"".join(path.read_bytes() for path in files).splitlines()
        lines = [line for line in lines if b'"reason":"lost"' not in line]
        assert len(lines) == len(self.model.events)
        assert list(map(json.loads, lines[-300:])) == self.model.events[-300:]
        assert (self.status.ticks, self.status.health.sources[""].gaps.total()) == (self.model.ticks, self.model.gaps)
        (engine,), model = self.status.engines, self.model.engine
        assert (engine.symbols.keys(), engine.warmed.keys()) == (model.symbols.keys(), model.warmed.keys())
        for name in (*model.symbols, *model.warmed):
            ours, theirs = (group.series.counts(slot) for group, slot in (engine.locate(name), model.locate(name)))
            assert ours == theirs, name

    def teardown(self):
        if self.running:
            self.running.close()
        self.stack.close()


TestDaemon = pytest.mark.slow(Daemon.TestCase)
TestDaemon.settings = settings(max_examples=25, stateful_step_count=25)


def test_nothing_is_written_once_the_state_directory_has_been_given_up():
    daemon, before = Daemon(), set(threading.enumerate())
    try:
        daemon.start([])
        daemon.ticks(["A"], 1)
        daemon.running.close()
        daemon.running = None
        with mock.patch.object(Database, "run") as run:
            for thread in set(threading.enumerate()) - before:
                thread.join(10)
        assert not run.called
    finally:
        daemon.teardown()

"""The daemons of benchmarks.chaos. Each is a process of its own, forked from one that has loaded the libraries.

That makes a start cost a tenth as much. Their clock stands still until it is moved, and reaches the engine only when
asked to, so that a model knows when each tick arrived.
"""

import gc
import multiprocessing
import os
import signal
import sys
import time

import monitor.cli.configured
import monitor.tapes.grouped
from harness import servers
from harness.feeds import START
from harness.model import SETTINGS
from monitor.config import load_config
from monitor.runtime.clock import Clock
from monitor.runtime.journalled import JournalWorker
from monitor.runtime.settings import prepare
from monitor.store import checkpoint_files
from monitor.ticks.times import SECOND

for sections in SETTINGS.values():
    prepare(load_config(sections))
gc.freeze()


PASSED, LEAPT, ASKED, TOLD = range(4)


def run(folder, log, shared):
    def read(clock, *, listening):
        nonlocal passed
        now_passed, leapt = shared[PASSED], shared[LEAPT]
        now = START * SECOND + now_passed + leapt
        skipped, clock._expected, passed = now - clock._expected - (now_passed - passed), now, now_passed
        return now, skipped

    def tell_time(worker, now):
        if worker.runners and shared[ASKED] > shared[TOLD] and now == time.time_ns():
            really_tell(worker, now)
            shared[TOLD] += 1

    passed, really_tell = shared[PASSED], JournalWorker.tell_time
    Clock.read, JournalWorker.tell_time = read, tell_time
    checkpoint_files.last_written = lambda _: 0  # files go by the real clock
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    os.chdir(folder)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 2)
    time.time_ns = lambda: START * SECOND + shared[PASSED] + shared[LEAPT]
    sys.argv = ["effmon", "run", "-c", "config.toml"]
    monitor.cli.main()


class ForkedDaemon(servers.Daemon):
    def __init__(self, folder, url):
        super().__init__(folder, url)
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload([__name__])
        self.shared, self.starts = self._context.RawArray("q", 4), 0

    def start(self):
        self.starts += 1
        (self.folder / f"log-{self.starts}").touch()
        self.process = self._context.Process(target=run, args=(self.folder, f"log-{self.starts}", self.shared))
        self.process.start()
        self.process.poll = lambda: self.process.exitcode
        return self

    def wait(self, length):
        """Lets time pass, and waits until the engine has been told."""
        self.shared[PASSED] += length
        self.shared[ASKED] += 1
        self.until(lambda: self.shared[TOLD] == self.shared[ASKED])

    def leap(self, length):
        self.shared[LEAPT] += length

    def send_signal(self, number):
        os.kill(self.process.pid, number)

    def stop(self, how=signal.SIGTERM):
        if self.is_running():
            self.send_signal(how)
        self.process.join(servers.PATIENCE)
        return self.process.exitcode

    @property
    def log(self):
        return (self.folder / f"log-{self.starts}").read_text()

    def until(self, condition):
        return super().until(condition, pause=0.03)

"""The daemons of benchmarks.chaos. Each is a process of its own, forked from one that has loaded the libraries.

That makes a start cost a tenth as much. Their clock can be put forward, so that `forget_after` need not be waited for.
"""

import gc
import multiprocessing
import os
import signal
import sys
import time

import monitor.cli.configured
import monitor.runtime.feed.consumer
import monitor.tapes.grouped
from monitor.config import load_config
from monitor.runtime.preparation import prepare
from tests import servers
from tests.store.model import SETTINGS

for sections in SETTINGS.values():
    prepare(load_config(sections))
gc.freeze()


def run(folder, log, ahead):
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    os.chdir(folder)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT), 2)
    real = time.time_ns
    time.time_ns = lambda: real() + ahead.value
    sys.argv = ["effmon", "run", "-c", "config.toml"]
    monitor.cli.main()


class ForkedDaemon(servers.Daemon):
    def __init__(self, folder, url):
        super().__init__(folder, url)
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload([__name__, "tests.faults"])
        self.ahead, self.starts = self._context.RawValue("q"), 0

    def start(self):
        self.starts += 1
        (self.folder / f"log-{self.starts}").touch()
        self.process = self._context.Process(target=run, args=(self.folder, f"log-{self.starts}", self.ahead))
        self.process.start()
        self.process.poll = lambda: self.process.exitcode
        return self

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

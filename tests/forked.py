"""Runs effmon in a process of its own, forked from one that has loaded the libraries. A start costs a tenth as much."""

import contextlib
import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from harness.servers import EFFMON, PATIENCE, ROOT, Daemon, Process
from monitor.cli import main

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.preloaded"])


def _run(arguments, folder, environment):
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for stream in (1, 2):
        os.dup2(os.open("log", os.O_WRONLY | os.O_APPEND), stream)
    sys.argv = ["effmon", *arguments]
    main()


class _Child:
    """Has as much of Popen as the tests use."""

    def __init__(self, arguments, folder):
        self._process = _FORKS.Process(target=_run, args=(arguments, folder.resolve(), dict(os.environ)), daemon=True)
        with contextlib.chdir(ROOT):  # where the server of forks finds what it preloads
            self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout):
        self._process.join(timeout)
        assert self.poll() is not None, "it has not stopped"
        return self.poll()

    def send_signal(self, number):
        with contextlib.suppress(ProcessLookupError):
            if self.poll() is None:
                os.kill(self.pid, number)


class Forked(Process):
    """Takes a command that begins with EFFMON."""

    def start(self):
        (self.folder / "log").touch()
        self.process = _Child(list(map(str, self.command[len(EFFMON) :])), self.folder)
        return self


class ForkedDaemon(Daemon, Forked):
    pass


def finished(*arguments):
    """Gives a command's exit status and all that it printed."""
    with tempfile.TemporaryDirectory() as folder, Forked(Path(folder), [*EFFMON, *arguments]) as command:
        return command.process.wait(PATIENCE), command.log

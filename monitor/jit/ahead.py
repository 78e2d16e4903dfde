"""A second process that compiles kernels into the cache before this one needs them. numba itself uses one core."""

import atexit
import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from subprocess import DEVNULL

from monitor.core.threads import usable_cores
from monitor.jit.compiled import WATCHERS

log = logging.getLogger(__name__)

# With -P, so that nothing in the working folder is imported.
_PROGRAM = "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); runpy.run_module(sys.argv.pop(1), None, '__main__')"


@contextmanager
def compiling_ahead(module: str, *arguments: str) -> Iterator[None]:
    """If anything in the block has to be compiled, run `module` beside the rest of the block."""
    with ExitStack() as stack:

        @cache
        def start() -> AbstractContextManager[None]:
            if usable_cores() > 1 and Path(sys.executable or "").name.startswith("python"):  # not if it is embedded
                stack.enter_context(_running(module, arguments))
            return nullcontext()

        WATCHERS.append(start)
        stack.callback(WATCHERS.remove, start)
        yield


@contextmanager
def _running(module: str, arguments: tuple[str, ...]) -> Iterator[None]:
    command = [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[2]), module, *arguments]
    try:
        helper = subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
    except OSError as error:
        log.warning("compiling on one core, since a second process cannot be started: %s", error.strerror)
        yield
        return
    atexit.register(helper.kill)  # for a block on a thread that the program does not wait for
    try:
        yield
    finally:
        atexit.unregister(helper.kill)
        if (helper.poll() or 0) > 0:
            log.warning(
                "a second process could not help to compile; python -m %s shows why", " ".join([module, *arguments])
            )
        helper.kill()
        helper.wait()

"""A second process that compiles kernels into the cache before this one needs them. numba itself uses one core."""

import logging
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from monitor.kernels.compiled import WATCHERS
from monitor.kernels.threads import usable_cores

log = logging.getLogger(__name__)

# With -P, so that nothing in the working folder is imported.
_PROGRAM = "import runpy, sys; sys.path.insert(0, sys.argv.pop(1)); runpy.run_module(sys.argv.pop(1), None, '__main__')"


@contextmanager
def compiling_ahead(module: str, *arguments: str) -> Iterator[None]:
    """If anything in the block has to be compiled, run `module` beside the rest of the block."""
    helpers: list[subprocess.Popen[bytes]] = []
    command = [sys.executable, "-P", "-c", _PROGRAM, str(Path(__file__).parents[2]), module, *arguments]

    @contextmanager
    def start() -> Iterator[None]:
        if not helpers and usable_cores() > 1:
            silent = subprocess.DEVNULL
            helpers.append(subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent))
        yield

    WATCHERS.append(start)
    try:
        yield
    finally:
        WATCHERS.remove(start)
        for helper in helpers:
            if (status := helper.poll()) and status > 0:
                log.warning("a second process could not help to compile; python -m %s shows why", module)
            helper.kill()
            helper.wait()

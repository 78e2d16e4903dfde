"""Show the progress of long work: as a bar on a terminal, and elsewhere as lines in the log."""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from itertools import count
from typing import TYPE_CHECKING, TypeVar

from monitor.core.threads import Pool, usable_cores
from monitor.jit.compiled import WATCHERS

if TYPE_CHECKING:
    from rich.progress import Progress

J = TypeVar("J")
T = TypeVar("T")
log = logging.getLogger(__name__)

_QUIET_SECONDS = 0.4
_LOG_EVERY_SECONDS = 10.0
_BARS_LOCK = threading.Lock()
_COMPILED = count(1)


@contextmanager
def track(description: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield `advance(amount)`. Work that ends within a moment shows nothing."""
    done = 0
    due = time.monotonic() + _QUIET_SECONDS
    bar: Callable[[int], None] | None = None

    def advance(amount: int) -> None:
        nonlocal done, due, bar
        done += amount
        if bar:
            bar(done)
        elif time.monotonic() >= due and done < total:
            if sys.stderr.isatty():
                bar = stack.enter_context(_bar(description, total))
            else:
                log.info("%s: %d%%", description, 100 * done // total)
                due = time.monotonic() + _LOG_EVERY_SECONDS

    with ExitStack() as stack:
        yield advance


@contextmanager
def _bar(description: str, total: int | None) -> Iterator[Callable[[int], None]]:
    """Show a bar during the block. Bars may come from several threads, and share one display."""
    from rich.markup import escape

    with _BARS_LOCK:
        task = _bars().add_task(escape(description), total=total)
        _bars().start()
    try:
        yield lambda done: _bars().update(task, completed=done)
    finally:
        with _BARS_LOCK:
            _bars().remove_task(task)
            if not _bars().tasks:
                _bars().stop()


@cache
def _bars() -> "Progress":
    from rich.console import Console
    from rich.progress import Progress

    return Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)


@contextmanager
def _show_compiling() -> Iterator[None]:
    description = f"compiling kernel {next(_COMPILED)}, which later runs will find ready"
    with _bar(description, None) if sys.stderr and sys.stderr.isatty() else nullcontext():
        yield


WATCHERS.append(_show_compiling)


def run_jobs(work: Callable[[J], T], jobs: Sequence[J], description: str, *, threads: bool) -> list[T]:
    """Run `work` on each job, and list the results. Threads pay only where the work is mostly outside the GIL."""
    results = []
    with track(description, len(jobs)) as advance, Pool(min(usable_cores(), 8) if threads else 1) as pool:
        for result in pool.map(work, jobs):  # which cancels the rest after an error or an interrupt
            results.append(result)
            advance(1)
    return results

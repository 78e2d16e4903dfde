"""Refuses to use polars in a forked process that has lost its threads, where it would wait for them for ever.

polars has no way to start them again. Nor would it help to do the work in a new process, since the caller's first
filter of the answer would hang.
"""

import os
import re
from pathlib import Path

import polars as pl

from monitor.core.errors import EffmonError

_OWN = Path("/proc/self")
_FORKED_WITHOUT_EXEC = 0x40  # among the flags, which are the seventh field after the name in Linux's `stat`


def check_not_forked() -> None:
    """Raise if this process was forked from one in which polars, through effmon or not, had started its threads."""
    if _OWN.exists() and int((_OWN / "stat").read_bytes().rpartition(b")")[2].split()[6]) & _FORKED_WITHOUT_EXEC:
        threads = os.listdir(_OWN / "task")
        pl.thread_pool_size()  # starts them, unless polars believes that it has
        if set(os.listdir(_OWN / "task")) <= set(threads) and not any(map(_is_of_polars, threads)):
            raise EffmonError(
                "this process was forked after its parent had used polars, whose threads do not survive a fork; "
                'start it with multiprocessing.get_context("spawn") or "forkserver", or use threads'
            )


def _is_of_polars(thread: str) -> bool:
    try:
        return bool(re.match(rb"polars-\d", (_OWN / "task" / thread / "comm").read_bytes()))
    except (FileNotFoundError, ProcessLookupError):  # it has just ended
        return False

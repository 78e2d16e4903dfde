"""A second core for work whose kernels free the GIL. The results do not depend on it."""

import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

J = TypeVar("J")
T = TypeVar("T")

_AHEAD = 3


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Pool(ThreadPoolExecutor):
    """Runs a job on the thread that asks, once the main thread has returned and Python starts no others."""

    def submit(self, fn: Callable[..., T], /, *args: Any, **kwargs: Any) -> Future[T]:
        try:
            return super().submit(fn, *args, **kwargs)
        except RuntimeError as error:
            if "interpreter shutdown" not in str(error):
                raise
        done: Future[T] = Future()
        done.set_result(fn(*args, **kwargs))
        return done


def map_ahead(work: Callable[[J], T], jobs: Iterable[J], *, threads: bool) -> Iterator[T]:
    """Yield `work` of each job, in order. With `threads`, another thread takes jobs while this one makes the next.

    When that thread falls behind, this one does a job itself.
    """
    return _map_ahead(work, jobs) if threads and usable_cores() > 1 else map(work, jobs)


def _map_ahead(work: Callable[[J], T], jobs: Iterable[J]) -> Iterator[T]:
    with Pool(1) as pool:
        started: deque[Future[T]] = deque()
        for job in jobs:
            if sum(not future.done() for future in started) < _AHEAD:
                started.append(pool.submit(work, job))
            else:
                started.append(Future())
                started[-1].set_result(work(job))
            while started and started[0].done():
                yield started.popleft().result()
        while started:
            yield started.popleft().result()


def map_together(work: Callable[[J], T], jobs: Sequence[J], *, threads: bool) -> list[T]:
    """List `work` of each job. With `threads`, as many run at once as there are cores, so put the longest first."""
    if not threads or (workers := min(usable_cores(), len(jobs))) < 2:
        return list(map(work, jobs))
    with Pool(workers) as pool:
        return list(pool.map(work, jobs))


def read_ahead(items: Iterator[T]) -> Generator[T, None, None]:
    """Yield the items, making each on another thread while the one before is used. None of them may be None.

    It has this one's context, which holds numpy's handling of errors.
    """
    context = copy_context()

    def following() -> T | None:
        return context.run(lambda: next(items, None))

    with Pool(1) as pool:
        coming = pool.submit(following)
        while (item := coming.result()) is not None:
            coming = pool.submit(following)
            yield item

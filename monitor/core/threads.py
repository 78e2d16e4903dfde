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
    started: deque[tuple[J, Future[T]]] = deque()

    def take_back(leaving: int) -> None:
        """Do here the latest jobs that the other thread has not begun, until no more than so many are unfinished."""
        for place in reversed(range(len(started))):
            job, future = started[place]
            if sum(not each.done() for _, each in started) > leaving and future.cancel():
                started[place] = job, Future()
                started[place][1].set_result(work(job))

    with Pool(1) as pool:
        for job in jobs:
            started.append((job, pool.submit(work, job)))
            take_back(_AHEAD)
            while started and started[0][1].done():
                yield started.popleft()[1].result()
        take_back(1)
        while started:
            yield started.popleft()[1].result()


def map_together(work: Callable[[J], T], jobs: Sequence[J], *, threads: bool) -> list[T]:
    """List `work` of each job. With `threads`, as many run at once as there are cores, so put the longest first."""
    if not threads or (workers := min(usable_cores(), len(jobs))) < 2:
        return list(map(work, jobs))
    waiting, done = iter(list(enumerate(jobs))), dict[int, T]()

    def take_jobs() -> None:
        for number, job in waiting:
            done[number] = work(job)

    with Pool(workers - 1) as pool:  # this thread works too, since starting another takes as long as a short job
        helpers = [pool.submit(take_jobs) for _ in range(workers - 1)]
        take_jobs()
    for helper in helpers:
        helper.result()
    return [done[number] for number in range(len(jobs))]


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

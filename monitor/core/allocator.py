"""Tell glibc when to give freed memory back to the system. With another C library, these do nothing."""

import ctypes

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h
_LARGEST_MMAP_THRESHOLD = 32  # MB


def _call(name: str, *arguments: int) -> None:
    if function := getattr(ctypes.CDLL(None), name, None):
        function(*arguments)


def share_freed_memory() -> None:
    """Make all threads share one heap, or each would keep all that it has ever needed. Call it before any starts."""
    _call("mallopt", _M_ARENA_MAX, 1)


def return_freed_memory() -> None:
    """Give back what a scrape or a checkpoint has needed."""
    _call("malloc_trim", 0)


def reuse_freed_memory(megabytes: int) -> None:
    """Keep so much of a batch's arrays for the next, for which the system would otherwise have to clear new pages."""
    _call("mallopt", _M_MMAP_THRESHOLD, min(megabytes // 2, _LARGEST_MMAP_THRESHOLD) << 20)
    _call("mallopt", _M_TRIM_THRESHOLD, megabytes << 20)

"""When glibc gives freed memory back to the system. With another C library, these do nothing."""

import ctypes
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from malloc.h
_LARGEST_MMAP_THRESHOLD = 32  # MB


def share_freed_memory() -> None:
    """Left to itself, glibc keeps for each thread as much as it has ever needed. Call this before any is started."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def return_freed_memory() -> None:
    """Left to itself, glibc keeps most of what a scrape or a checkpoint has needed."""
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def reuse_freed_memory(megabytes: int) -> None:
    """Left to itself, glibc gives back a batch's arrays, and the system then has to clear those pages for the next."""
    with suppress(OSError, AttributeError, TypeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, min(megabytes // 2, _LARGEST_MMAP_THRESHOLD) << 20)
        mallopt(_M_TRIM_THRESHOLD, megabytes << 20)

"""Settings for the C library's allocator, in a process that makes the same arrays for years."""

import ctypes
import sys
from collections.abc import Callable
from functools import cache

# The names of glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_MB = 2**20


def reuse_freed_memory() -> None:
    """By default a hop's arrays go back to the kernel, which must clear them again for the next
    hop; that is a tenth of the processor's time. Threads share the one store, too.
    """
    if mallopt := _function("mallopt"):
        mallopt(_M_MMAP_THRESHOLD, 2 * _MB)
        mallopt(_M_TRIM_THRESHOLD, 4 * _MB)
        mallopt(_M_ARENA_MAX, 1)


def give_back_freed_memory() -> None:
    """Otherwise the gaps that rare, large work leaves between lasting arrays are held for good."""
    if malloc_trim := _function("malloc_trim"):
        malloc_trim(0)


@cache
def _function(name: str) -> Callable[..., int] | None:
    """Only glibc has these."""
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None

"""Settings for the C library's allocator, in a process that makes the same arrays for years."""

import ctypes
import sys

# The names of glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_MB = 2**20


def reuse_freed_memory() -> None:
    """By default a hop's arrays go back to the kernel, which must clear them again for the next
    hop; that is a tenth of the processor's time. Threads share the one store, too.
    """
    if sys.platform != "linux":
        return
    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):  # other C libraries have none
        mallopt(_M_MMAP_THRESHOLD, 2 * _MB)
        mallopt(_M_TRIM_THRESHOLD, 4 * _MB)
        mallopt(_M_ARENA_MAX, 1)

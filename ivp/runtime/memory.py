"""The C library's allocator, for work that makes and frees the same large arrays over and over."""

import ctypes
import platform

# Parameters of glibc's `mallopt`.
_TOP_PAD = -2
_MMAP_THRESHOLD = -3
_MEBIBYTE = 2**20


def keep_freed_memory() -> None:
    """From now on each thread keeps some of what it frees. Handed back, each page would fault again in the next job."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(_MMAP_THRESHOLD, 32 * _MEBIBYTE)
        libc.mallopt(_TOP_PAD, 64 * _MEBIBYTE)

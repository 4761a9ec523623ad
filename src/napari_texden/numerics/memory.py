"""Handing freed memory back to the system."""

import ctypes
import platform
from functools import cache

_LARGE = 8 << 20
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


@cache
def return_large_arrays() -> None:
    """From now on, give an array of over 8 MB back to the system when it is freed.

    glibc raises that limit as it goes, up to 32 MB, and the holes between such arrays then add a quarter to a long
    run's memory. This holds it at a value that it passes on its way. Other allocators need no help.
    """
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_M_MMAP_THRESHOLD, _LARGE)
        library.mallopt(_M_TRIM_THRESHOLD, 4 * _LARGE)

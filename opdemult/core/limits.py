"""How much memory work may take, and the refusal of work that would take more."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path, PurePosixPath

import humanfriendly
import psutil

VARIABLE = "OPDEMULT_MEMORY"
GIB = 2**30
SHARE = 0.75  # of what there is; the rest is for the interpreter, and for estimates that fall short
MEMBERSHIP, CGROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

_limit: ContextVar[float | None] = ContextVar("memory_limit", default=None)


def memory_limit() -> float:
    """Return the bytes that one call may take: `VARIABLE`, or else three quarters of what the process can get."""
    return _limit.get() or stated_limit() or SHARE * min([_machine_memory(), *_process_limits()])


def stated_limit() -> float | None:
    """Return the bytes that the user has set in `VARIABLE`, if any."""
    if not (stated := os.environ.get(VARIABLE, "").strip()):
        return None
    with suppress(humanfriendly.InvalidSize):
        if (size := humanfriendly.parse_size(stated, binary=True)) >= 2**10:  # Less is a number without its unit.
            return size
    raise ValueError(f"{VARIABLE}={stated!r} is not a size; give it as 16G or 500M")


@contextmanager
def limit_memory(n_bytes: float) -> Iterator[None]:
    """Set `memory_limit` for the calling thread."""
    token = _limit.set(n_bytes)
    try:
        yield
    finally:
        _limit.reset(token)


def memory_budget() -> float:
    """Return the bytes for one block of work that can be cut to any size. Blocks of over 1 GiB are no faster."""
    return min(memory_limit() / 4, GIB)


def require_memory(n_bytes: float, work: str, way_out: str) -> None:
    """Refuse `work`, a phrase such as "a scan of 900 velocities", if it would take more than the limit."""
    if n_bytes > (limit := memory_limit()):
        needed, allowed = (humanfriendly.format_size(size, binary=True) for size in (n_bytes, limit))
        raise ValueError(
            f"{work} needs about {needed} of memory, over the limit of {allowed}; {way_out}, or set {VARIABLE} higher"
        )


@cache
def _machine_memory() -> float:
    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of this process's control group and of those above it, where Slurm sets a job's.

    psutil gives only the host's memory, and Dask reads only the root group.
    """
    for line in MEMBERSHIP.read_text().splitlines() if MEMBERSHIP.exists() else ():
        _, controllers, path = line.split(":", 2)
        name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)  # versions 2 and 1
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents) if name else ():
            with suppress(OSError, ValueError):  # A container sees only some of the groups, and "max" is no limit.
                yield int((CGROUPS / controllers / folder / str(name)).read_text())


def _process_limits() -> list[int]:
    """Return what ``ulimit`` has set, on the systems that enforce it."""
    if not hasattr(psutil, "RLIMIT_DATA"):
        return []
    import resource

    limits = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_DATA, resource.RLIMIT_AS))
    return [limit for limit in limits if limit != resource.RLIM_INFINITY]

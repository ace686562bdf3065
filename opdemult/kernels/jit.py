"""The one way in which kernels are compiled."""

import gc
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any, TypeVar

import llvmlite.binding
import numba

from opdemult.kernels.notice import announce_compiling

Function = TypeVar("Function", bound=Callable[..., object])


def _has_wide_registers() -> bool:
    if numba.config.CPU_FEATURES is not None:
        return "+avx512f" in numba.config.CPU_FEATURES
    with suppress(RuntimeError):  # LLVM does not know this processor.
        return bool(numba.config.ENABLE_AVX and llvmlite.binding.get_host_cpu_features().get("avx512f"))
    return False


LANES = 16  # The numbers in one vector of `lanes`,
NATIVE = 16 if _has_wide_registers() else 8  # and in a native one, of which the registers hold sixteen or more.

# Sums may be reordered and fused so that loops vectorise, but NaN and infinity keep their meaning.
OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function without the GIL, and cache it on disk if there is anywhere to write."""
    compiled = numba.njit(**OPTIONS)(function)
    with suppress(ImportError, AttributeError, OSError, RuntimeError):  # No folder is writable, or numba has changed.
        from opdemult.kernels.disk_cache import DiskCache

        compiled._cache = DiskCache(function)
        compiled.compile = partial(_compile_in_turn, compiled)
    return compiled


def _compile_in_turn(compiled: Any, signature: Any) -> Any:
    """Load or compile a kernel, so that of several processes only one compiles it."""
    from numba.core.compiler_lock import global_compiler_lock

    # Numba's lock comes first, or two threads could each hold the lock that the other waits for.
    with global_compiler_lock, compiled._cache.turn(signature, compiled.targetctx) as is_missing, ExitStack() as stack:
        if is_missing:
            announce_compiling()
        if gc.isenabled():  # Numba makes so many objects that collecting them takes a fifth of its time.
            gc.disable()
            stack.callback(gc.enable)
        return type(compiled).compile(compiled, signature)


def inner(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached within them, and needs no way in from Python."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)(function)

"""A short vector type for numba, so that a kernel can keep sixteen lanes in registers.

Numba vectorises only innermost loops over memory, which makes a recursion such as Horner's rule load and store its
state on every step. These are generic LLVM vectors: they compile on any processor, to whatever width it has.
They support ``+``, ``-``, ``*`` and ``/`` among themselves. A kernel that holds many at once uses `load_native` and
`splat_native`, whose `NATIVE` lanes are fewer where the registers are narrow. As elsewhere in numba, bounds are checked
only with ``NUMBA_BOUNDSCHECK=1``.

They rest on numba's internals, so every kernel that uses them is declared with `lane_kernel`, and has a plain stand-in.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any, cast

import numba

from opdemult.kernels.jit import LANES as LANES
from opdemult.kernels.jit import NATIVE as NATIVE
from opdemult.kernels.jit import Function, kernel

try:
    from opdemult.kernels.lane_functions import (
        ceil,
        clip,
        is_binary,
        lane,
        load_unpacked,
        load_whole,
        pack,
        positive,
        prefetch,
        sqrt,
        steps,
        store_whole,
    )
    from opdemult.kernels.lane_type import load, load_native, splat, splat_native, store, transpose

    available = not numba.config.DISABLE_JIT
except (ImportError, AttributeError, TypeError) as error:
    load = load_native = splat = splat_native = store = transpose = ceil = clip = is_binary = lane = sqrt = None
    load_unpacked = load_whole = pack = positive = prefetch = steps = store_whole = None
    available = False
    warnings.warn(f"numba lacks what the fastest kernels need, so plain ones are used: {error}", RuntimeWarning, 1)


class NoLanesError(RuntimeError):
    """A kernel on lanes cannot run here, so its caller must take the plain way."""


def lane_kernel(function: Function) -> Function:
    """Declare a kernel on lanes that Python calls. Where lanes cannot run, it raises `NoLanesError`."""
    compiled = kernel(function)

    @functools.wraps(function)
    def run(*arguments: Any) -> Any:
        global available
        if available:
            try:
                return compiled(*arguments)
            except (numba.NumbaError, AttributeError) as error:  # Only compiling raises these: nothing has run.
                message = f"numba cannot compile {function.__name__}, so plain kernels are used: {error}"
                warnings.warn(message, RuntimeWarning, 2)
                available = False
        raise NoLanesError(function.__name__)

    return cast(Function, run)


def or_else(plain: Callable[..., Any]) -> Callable[[Function], Function]:
    """Declare what stands in for a function, with the same arguments, where the lanes that it uses cannot run."""

    def declare(function: Function) -> Function:
        @functools.wraps(function)
        def run(*arguments: Any, **options: Any) -> Any:
            try:
                return function(*arguments, **options)
            except NoLanesError:
                return plain(*arguments, **options)

        return cast(Function, run)

    return declare

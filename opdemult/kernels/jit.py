"""The one way in which kernels are compiled."""

from collections.abc import Callable
from typing import TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., object])

# Sums may be reordered and fused so that loops vectorise, but NaN and infinity keep their meaning.
OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "nsz", "arcp"}, "error_model": "numpy"}


def kernel(function: Function) -> Function:
    """Compile a function without the GIL, and cache it on disk if there is anywhere to write."""
    try:
        return numba.njit(cache=True, **OPTIONS)(function)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return numba.njit(**OPTIONS)(function)

"""The solvers' vector updates, in place, with sums in float64 so that float32 neither overflows nor drifts."""

import numpy as np

from opdemult.kernels.jit import kernel


@kernel
def sum_of_squares(x: np.ndarray) -> float:
    """Return ``|x|**2``."""
    total = 0.0
    for i in range(x.size):
        value = np.float64(x[i])
        total += value * value
    return total


@kernel
def add_scaled(x: np.ndarray, scale: np.floating, y: np.ndarray) -> float:
    """Set ``x += scale * y``, and return the new ``|x|**2``."""
    total = 0.0
    for i in range(x.size):
        x[i] += scale * y[i]
        value = np.float64(x[i])
        total += value * value
    return total


@kernel
def scale_and_add(x: np.ndarray, scale: np.floating, y: np.ndarray) -> None:
    """Set ``x = scale * x + y``."""
    for i in range(x.size):
        x[i] = scale * x[i] + y[i]

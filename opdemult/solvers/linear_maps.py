"""The solvers' view of operators, matrices and weights: flat vectors in, flat vectors of one dtype out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pylops
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.kernels import vectors

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class LinearMap:
    """A forward and an adjoint. Either may return its argument, so callers never write to a result."""

    forward: Function
    adjoint: Function

    def __matmul__(self, inner: "LinearMap") -> "LinearMap":
        if self is IDENTITY or inner is IDENTITY:
            return self if inner is IDENTITY else inner
        return LinearMap(lambda x: self.forward(inner.forward(x)), lambda y: inner.adjoint(self.adjoint(y)))


IDENTITY = LinearMap(lambda x: x, lambda y: y)


def as_operator(name: str, op: Any) -> pylops.LinearOperator:
    """Return a PyLops operator from one, from a SciPy operator or from a matrix."""
    if isinstance(op, pylops.LinearOperator):
        return op
    if hasattr(op, "matvec"):
        return pylops.aslinearoperator(op)
    if getattr(op, "ndim", None) == 2:
        return pylops.MatrixMult(op, dtype=np.result_type(op.dtype, np.float32))
    raise TypeError(f"{name} must be a linear operator or a matrix, not {type(op).__name__}")


def flat(name: str, value: ArrayLike, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return a finite, flat array that matches one side of an operator."""
    array = np.asarray(value)
    if array.size != np.prod(shape) or (array.ndim == len(shape) and array.shape != tuple(shape)):
        raise ValueError(f"{name} has the shape {array.shape}, but the operator needs {tuple(shape)}")
    return checks.finite(name, np.ascontiguousarray(array, dtype)).ravel()


def working_dtype(op: pylops.LinearOperator, data: ArrayLike) -> np.dtype:
    """Return the data's precision, made complex if the operator is."""
    dtype = np.asarray(data).dtype
    if dtype.kind not in "fciub":
        raise TypeError(f"data must be an array of numbers, not {type(data).__name__}; for a Gather pass its .data")
    least = np.complex64 if np.dtype(op.dtype).kind == "c" else np.float32
    return np.result_type(dtype if dtype.kind in "fc" else op.dtype, least)


def from_operator(op: pylops.LinearOperator, dtype: np.dtype) -> LinearMap:
    """Wrap an operator so that it neither promotes nor reshapes."""

    def cast(vector: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(vector if dtype.kind == "c" else vector.real, dtype).ravel()

    return LinearMap(lambda x: cast(op.matvec(x)), lambda y: cast(op.rmatvec(y)))


def from_weights(name: str, value: ArrayLike, shape: tuple[int, ...], dtype: np.dtype) -> LinearMap:
    """Wrap real weights that broadcast to a shape as a diagonal."""
    array = np.asarray(value)
    if array.size == np.prod(shape) and 1 in (array.ndim, len(shape)):
        array = array.reshape(shape)
    checks.broadcast(name, array, shape)
    if array.dtype == bool and array.all():
        return IDENTITY
    weights = array.astype(np.finfo(dtype).dtype, copy=False)

    def scale(x: np.ndarray) -> np.ndarray:
        return (weights * x.reshape(shape)).ravel()

    return LinearMap(scale, scale)


def diagonal(weights: np.ndarray) -> LinearMap:
    """Wrap flat, real weights that need no check."""
    return LinearMap(lambda x: weights * x, lambda y: weights * y)


def as_real(vector: np.ndarray) -> np.ndarray:
    """View a vector as real numbers, with real and imaginary parts side by side."""
    return vector.view(vector.real.dtype)


def energy(vector: np.ndarray) -> float:
    """Return the squared norm of a flat vector."""
    return vectors.sum_of_squares(as_real(vector))


def largest_singular_value(linear: LinearMap, size: int, dtype: np.dtype, *, steps: int = 12) -> float:
    """Estimate the norm by Golub-Kahan bidiagonalisation, from a fixed start so that results repeat."""
    right = np.random.default_rng(0).standard_normal(size).astype(dtype)
    right /= energy(right) ** 0.5
    bidiagonal = np.zeros((steps, steps + 1))
    left: Any = 0.0
    beta = 0.0
    for step in range(steps):
        left = linear.forward(right) - beta * left
        alpha = bidiagonal[step, step] = float(energy(left) ** 0.5)
        if alpha <= 1e-6 * bidiagonal.max():
            break
        left = left / alpha
        right = linear.adjoint(left) - alpha * right
        beta = bidiagonal[step, step + 1] = float(energy(right) ** 0.5)
        if beta <= 1e-6 * bidiagonal.max():
            break
        right = right / beta
    return float(np.linalg.norm(bidiagonal, 2))

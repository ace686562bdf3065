"""`Operator`: one linear map for arrays of every library."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pylops
from numpy.typing import ArrayLike, DTypeLike

from opdemult.core import arrays, checks
from opdemult.core.arrays import Array
from opdemult.kernels.lanes import or_else
from opdemult.operators import base
from opdemult.operators.base import bridges


class Operator(pylops.LinearOperator):
    """A PyLops operator that is written on shaped arrays.

    Subclass it, and define `forward` and `backward` for NumPy, or `plain_forward` and `plain_backward` for any array
    library, or all four where NumPy has a faster way. None of them may change its argument. Flattening, casting and
    batches are done here. Products, sums, scalings and adjoints are again an `Operator`, and keep the shapes, the
    precision and whatever their factors declare.

    ``op @ x`` takes arrays of NumPy, PyTorch, JAX, CuPy or any library of the Python array API, and returns the same
    kind. Axes before ``dims`` are a batch.

    Parameters
    ----------
    dims, dimsd : tuple of int
        The shapes of the model and of the data.
    dtype : dtype, optional
        The precision of the arithmetic. A float64 input to a float32 operator comes back as float64, with float32's
        accuracy. Arrays of other libraries are computed in their own precision.

    Attributes
    ----------
    is_plain : bool
        Whether it has the plain methods, and so leaves an array on its device. Otherwise the array goes through the
        host's memory, and its gradient is the adjoint.

    Examples
    --------
    >>> class Integral(od.operators.Operator):
    ...     def forward(self, model):
    ...         return np.cumsum(model, axis=-1)
    ...     def backward(self, data):
    ...         return np.cumsum(data[..., ::-1], axis=-1)[..., ::-1]
    >>> Integral((1, 3), (1, 3)) @ np.ones((1, 3), "float32")
    array([[1., 2., 3.]], dtype=float32)
    """

    is_plain = False
    _has_kernels = True  # Whether NumPy has methods of its own.
    _holds_tensors = False  # Whether gradients must reach its parameters, which the kernels know nothing of.
    __array_ufunc__ = None  # Or NumPy would multiply the operator by each element of an array.

    def __init_subclass__(cls) -> None:
        # A class that changes one pair of methods has made the other pair, which it inherits, wrong.
        plain, own = ({f"{kind}forward", f"{kind}backward"} & vars(cls).keys() for kind in ("plain_", ""))
        if plain or own:
            cls.is_plain, cls._has_kernels = bool(plain), bool(own)
        if plain and not own:
            cls.forward, cls.backward = Operator.forward, Operator.backward  # type: ignore[method-assign]

    def __init__(self, dims: Sequence[int], dimsd: Sequence[int], *, dtype: DTypeLike = "float32") -> None:
        if np.dtype(dtype) not in (np.float32, np.float64, np.complex64, np.complex128):
            raise ValueError(f"dtype must be float32, float64, complex64 or complex128, not {np.dtype(dtype)}")
        super().__init__(
            dtype=np.dtype(dtype),
            dims=tuple(map(int, dims)),
            dimsd=tuple(map(int, dimsd)),
            name=type(self).__name__,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        # PyLops lets the shapes be changed, but our kernels trust them to fit the tables that were built for them.
        changed = name in ("dims", "dimsd") and f"_{name}" in vars(self) and tuple(value) != getattr(self, name)
        if changed and type(self).forward.__module__.startswith("opdemult."):
            raise ValueError(f"{name} of {self.name} cannot change; reshape the array, or make a new operator")
        super().__setattr__(name, value)

    @staticmethod
    def of(op: Any) -> "Operator":
        """Return a PyLops or SciPy operator, or a matrix, as an `Operator` that takes any array.

        PyLops' own products, sums and stacks are taken apart, so the parts that can stay on a device do.
        """
        return base.as_operator("op", op)

    def forward(self, model: np.ndarray) -> np.ndarray:
        """Map a contiguous NumPy array of shape ``dims`` to a new one. Call it as ``op @ model``."""
        return self.plain_forward(model[None])[0]

    def backward(self, data: np.ndarray) -> np.ndarray:
        """Apply the exact adjoint to data of shape ``dimsd``. Call it as ``op.H @ data``."""
        return self.plain_backward(data[None])[0]

    def plain_forward(self, model: Array) -> Array:
        """Do as `forward` in the Python array API, for a batch of the shape ``(n, *dims)``."""
        raise NotImplementedError(f"{type(self).__name__} must define forward or plain_forward")

    def plain_backward(self, data: Array) -> Array:
        """Do as `backward` in the Python array API, for a batch of the shape ``(n, *dimsd)``."""
        raise NotImplementedError(f"{type(self).__name__} must define backward or plain_backward")

    @property
    def model_axes(self) -> Any:
        """The `RadonOperator` whose panel this operator's model is, or None."""
        return None

    @property
    def has_fast_inverse(self) -> bool:
        """Whether `damped_inverse` costs only a few products, so that solvers should start from it."""
        return False

    def restricted(self, support: np.ndarray) -> "Operator | None":
        """Offer a cheaper operator on at least the unknowns in a boolean `support`, or None.

        Its ``index`` holds each unknown's flat position in the whole model, or -1 for padding.
        """
        return None

    def resampled(self, n_samples: int, dt: float) -> "Operator | None":
        """Offer the same transform with its model and its data on another time axis from the same start, or None."""
        return None

    def damped_inverse(self, data: ArrayLike, damping: float, *, weight: ArrayLike | None = None) -> np.ndarray | None:
        """Offer the damped least-squares model by a direct solve, with a `weight` on each row of the data, or None."""
        return None

    def toeplitz_systems(self, data: ArrayLike, top: float, *, weight: ArrayLike | None = None) -> Any:
        """Offer the normal equations of each frequency up to `top` Hz, if they are Toeplitz, or None."""
        return None

    def normal_blocks(self, weight: Any) -> np.ndarray:
        """Return the blocks that `solvers.blockwise` needs, for a `weight` on each squared residual."""
        raise TypeError(f"{self.name} has no normal_blocks; give blocks, or use least_squares or sparse")

    @bridges.untraced
    def apply(self, x: Array, *, adjoint: bool = False) -> Array:
        """Return ``op @ x`` or ``op.H @ x`` for a shaped array, whose leading axes are a batch whatever their sizes."""
        xp, (taken, given) = arrays.namespace(x), (self.dimsd, self.dims) if adjoint else (self.dims, self.dimsd)
        batch = tuple(x.shape[: x.ndim - len(taken)])
        if tuple(x.shape) != (*batch, *taken):
            raise _wrong_shape(self.H if adjoint else self, tuple(x.shape))
        return xp.reshape(self._applied(xp.reshape(x, (*batch, math.prod(taken))), adjoint), (*batch, *given))

    @bridges.untraced
    def dot(self, x: Any) -> Any:
        """Apply the operator to an array or a gather, or multiply it by an operator or a number."""
        if _is_number(x):
            return base.scaled(x, self)
        if hasattr(x, "matvec"):
            return base.product(self, x)
        x = x if arrays.is_tensor(x) else np.asarray(x)
        xp, shape, size = arrays.namespace(x), tuple(x.shape), self.shape[1]
        if shape in (self.dims, (size,)):
            result = self.matvec(x.ravel()) if xp is np else self._matvec(x)
            return xp.reshape(result, self.dimsd) if shape == self.dims and not self.forceflat else result
        # PyLops has its batch on the last axis, which for a matrix of flat models is the matrix product.
        if shape[:-1] == (size,) or (shape[:-1] == self.dims and shape[1:] != self.dims):
            result = self._applied(xp.reshape(x, (size, shape[-1])).mT, False).mT
            return xp.reshape(result, (*self.dimsd, shape[-1])) if shape[:-1] == self.dims else result
        return self.apply(x)

    def __rmul__(self, x: Any) -> Any:
        if not _is_number(x) and hasattr(x, "shape") and not hasattr(x, "matvec"):
            raise TypeError(
                f"an array times {self.name} is ambiguous; write od.operators.Diagonal(weights) @ op for weights, or "
                "pylops.MatrixMult(matrix) @ op for a matrix"
            )
        return base.scaled(x, self) if _is_number(x) else NotImplemented

    def __truediv__(self, y: Any, *args: Any, **options: Any) -> Any:
        """Divide by a number, or solve for a NumPy array as PyLops does."""
        if _is_number(y):
            return base.scaled(1 / y, self)
        if arrays.is_tensor(y):
            raise TypeError("op / y is PyLops' solver, which takes no tensors; use od.solvers.least_squares(op, y)")
        return super().__truediv__(y, *args, **options)

    def __neg__(self) -> "Operator":
        return base.scaled(-1, self)

    def __add__(self, x: Any) -> Any:
        return base.Sum(self, x) if hasattr(x, "matvec") else NotImplemented

    def __pow__(self, power: int) -> Any:
        return base.product(*[self] * checks.count("the power of an operator", power)) if power else super().__pow__(0)

    def __repr__(self) -> str:
        return f"{self.name}: {self.dims} -> {self.dimsd}, {self.dtype}"

    def _adjoint(self) -> "Operator":
        return base.Adjoint(self)

    def _transpose(self) -> pylops.LinearOperator:
        return super()._transpose() if self.dtype.kind == "c" else self._adjoint()

    @bridges.untraced
    def _matvec(self, x: Array) -> Array:
        return self._applied(arrays.namespace(x).reshape(x, (-1,)), False)

    @bridges.untraced
    def _rmatvec(self, x: Array) -> Array:
        return self._applied(arrays.namespace(x).reshape(x, (-1,)), True)

    def _matmat(self, x: Array, pool: Any = None) -> Array:
        return self._applied(x.mT, False).mT if arrays.is_tensor(x) else super()._matmat(x, pool)

    def _rmatmat(self, x: Array, pool: Any = None) -> Array:
        return self._applied(x.mT, True).mT if arrays.is_tensor(x) else super()._rmatmat(x, pool)

    def _applied(self, x: Array, adjoint: bool) -> Array:
        """Apply the operator or its adjoint along the last axis of flattened arrays. Every product comes here."""
        if not arrays.is_tensor(x):
            return self._with_numpy(x, adjoint)
        xp, dtype = arrays.namespace(x), arrays.dtype_of(x)
        if dtype.kind == "c" and self.dtype.kind != "c":
            return self._applied(xp.real(x), adjoint) + 1j * self._applied(xp.imag(x), adjoint)
        x = arrays.cast(x, np.result_type(dtype, np.complex64) if self.dtype.kind == "c" else dtype)
        if self._holds_tensors or (self.is_plain and not self._has_kernels):
            return self._plainly(x, adjoint)
        # The kernels would round a tensor that is more precise than the operator.
        kernels = None if self.is_plain and not np.can_cast(dtype, self.dtype) else self._applied
        return bridges.Linear(self.shape, kernels, self._plainly if self.is_plain else None)(x, adjoint)

    def _plainly(self, x: Array, adjoint: bool) -> Array:
        xp, method = arrays.namespace(x), self.plain_backward if adjoint else self.plain_forward
        result = method(xp.reshape(x, (math.prod(x.shape[:-1]), *(self.dimsd if adjoint else self.dims))))
        return xp.reshape(result, (*x.shape[:-1], self.shape[adjoint]))

    def _with_numpy(self, x: np.ndarray, adjoint: bool) -> np.ndarray:
        if x.dtype.kind == "c" and self.dtype.kind != "c":
            return self._with_numpy(x.real, adjoint) + 1j * self._with_numpy(x.imag, adjoint)
        # A read-only array is copied, since numba would compile every kernel again for it.
        values = np.ascontiguousarray(x, self.dtype)
        values = values if values.flags.writeable else values.copy()
        if self.is_plain and not self._has_kernels:
            result = self._plainly(values, adjoint)
        else:
            method, shape = (self.backward, self.dimsd) if adjoint else (self.forward, self.dims)
            result = each_row(lambda row: method(row.reshape(shape)), values, self.shape[adjoint])
        dtype = np.result_type(self.dtype, x.dtype) if x.dtype.kind in "fc" else self.dtype
        return np.ascontiguousarray(result, dtype)


def with_lanes(method: Callable[[Any, np.ndarray], np.ndarray]) -> Callable[[Any, np.ndarray], np.ndarray]:
    """Declare a `forward` or a `backward` that uses lane kernels. Where those cannot run, the plain method does."""
    return or_else(lambda self, x: getattr(self, f"plain_{method.__name__}")(x[None])[0])(method)


def each_row(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, size: int) -> np.ndarray:
    """Apply a function that gives `size` values to each vector along the last axis."""
    if x.size == x.shape[-1]:
        return function(x.reshape(-1)).reshape(*x.shape[:-1], size)
    rows = [function(row).ravel() for row in x.reshape(-1, x.shape[-1])]
    return np.array(rows, None if rows else x.dtype).reshape(*x.shape[:-1], size)


def _is_number(x: Any) -> bool:
    return np.isscalar(x) or getattr(x, "shape", None) == ()


def _wrong_shape(op: Operator, shape: tuple[int, ...]) -> ValueError:
    hints = {op.dims[::-1]: "; transpose it", op.dimsd: "; that is the shape that it gives, and that its adjoint takes"}
    return ValueError(
        f"{op.name} takes the shape {op.dims}, after any axes of a batch, or the flat ({op.shape[1]},), not {shape}"
        + hints.get(shape, "")
    )

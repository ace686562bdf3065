"""The base class that gives every operator its shapes and dtype."""

from collections.abc import Callable, Sequence

import numpy as np
import pylops
from numpy.typing import DTypeLike


class Operator(pylops.LinearOperator):
    """A PyLops operator that is written on shaped arrays.

    Subclass it, and define `forward` and `backward`. Each receives a contiguous array of the operator's dtype, must
    not change it, and returns a new array. Flattening and casting are done here.

    Parameters
    ----------
    dims, dimsd : tuple of int
        The shapes of the model and of the data.
    dtype : dtype, optional
        The precision of the arithmetic. A float64 input to a float32 operator comes back as float64, with float32's
        accuracy.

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

    def __init__(self, dims: Sequence[int], dimsd: Sequence[int], *, dtype: DTypeLike = "float32") -> None:
        if np.dtype(dtype) not in (np.float32, np.float64, np.complex64, np.complex128):
            raise ValueError(f"dtype must be float32, float64, complex64 or complex128, not {np.dtype(dtype)}")
        super().__init__(
            dtype=np.dtype(dtype),
            dims=tuple(map(int, dims)),
            dimsd=tuple(map(int, dimsd)),
            name=type(self).__name__,
        )

    def forward(self, model: np.ndarray) -> np.ndarray:
        """Map a model of shape ``dims`` to data. Call it as ``op @ model``."""
        raise NotImplementedError(f"{type(self).__name__} must define forward")

    def backward(self, data: np.ndarray) -> np.ndarray:
        """Apply the exact adjoint to data of shape ``dimsd``. Call it as ``op.H @ data``."""
        raise NotImplementedError(f"{type(self).__name__} must define backward")

    def _matvec(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self.forward, x, self.dims)

    def _rmatvec(self, x: np.ndarray) -> np.ndarray:
        return self._apply(self.backward, x, self.dimsd)

    def _apply(self, function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if x.dtype.kind == "c" and self.dtype.kind != "c":
            return self._apply(function, x.real, shape) + 1j * self._apply(function, x.imag, shape)
        # A read-only array is copied, since numba would compile every kernel again for it.
        result = function(np.require(np.asarray(x), self.dtype, ["C", "W"]).reshape(shape))
        dtype = np.result_type(self.dtype, x.dtype) if x.dtype.kind in "fc" else self.dtype
        return result.astype(dtype, copy=False).ravel()

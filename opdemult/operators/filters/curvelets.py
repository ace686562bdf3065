"""The uniform discrete curvelet transform as a real operator on a gather of any size."""

import importlib.util
from functools import lru_cache
from typing import Any

import numpy as np
import pylops
import scipy.fft
import scipy.ndimage
import scipy.sparse
from numpy.typing import ArrayLike, DTypeLike

from opdemult.operators.base import Operator

# The transform is periodic, so the gather is padded by at least so many traces and samples.
MARGIN = (16, 16)


def require_curvelets() -> None:
    """Raise an error that names the fix if the optional package is missing."""
    if importlib.util.find_spec("curvelets") is None:
        raise ImportError("curvelet methods need the curvelets package: pip install 'opdemult[curvelets]'")


class CurveletSynthesis(Operator):
    """Sum curvelets into a gather. The frame is tight, so the forward undoes the adjoint.

    The model has the shape (n_coefficients, 2), for the real and imaginary parts. `wedges` is the number of directions
    in each quadrant pair at the coarsest of the `scales`, a multiple of three, and doubles with each scale.

    The windows are those of PyLops' ``UDCT``, which applies them one by one and so is slower.
    """

    def __init__(self, dimsd: tuple[int, int], *, scales: int, wedges: int, dtype: DTypeLike = "float32") -> None:
        # The transform is exact only if its coarsest decimation divides the size.
        step = 2 ** (scales - 1) * wedges // 3
        self._padded = tuple(-(-(n + margin) // step) * step for n, margin in zip(dimsd, MARGIN))
        self._complex = np.result_type(dtype, np.complex64)
        self._fold, self._unfold, self._groups = _windows(self._padded, scales, wedges, self._complex)
        super().__init__((self._fold.shape[0], 2), dimsd, dtype=dtype)

    def forward(self, model: np.ndarray) -> np.ndarray:
        """Sum the curvelets."""
        return self.synthesise(model.view(self._complex).ravel())

    def backward(self, data: np.ndarray) -> np.ndarray:
        """Correlate with the curvelets."""
        return self.analyse(data).view(self.dtype)

    def analyse(self, data: np.ndarray) -> np.ndarray:
        """Return the complex coefficients of a gather."""
        folded = self._fold @ scipy.fft.fft2(data.astype(self.dtype, copy=False), self._padded, norm="ortho").ravel()
        return np.concatenate([scipy.fft.ifft2(group, norm="ortho").ravel() for group in self._split(folded)])

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the gather of complex coefficients."""
        folded = np.concatenate([scipy.fft.fft2(group, norm="ortho").ravel() for group in self._split(coefficients)])
        padded = scipy.fft.ifft2((self._unfold @ folded).reshape(self._padded), norm="ortho")
        return padded.real[: self.dimsd[0], : self.dimsd[1]].astype(self.dtype)

    def smooth(self, values: np.ndarray, sigma: ArrayLike) -> np.ndarray:
        """Average one value a coefficient within each scale and direction, over a Gaussian in (traces, samples)."""
        widths = [(0, *np.multiply(sigma, shape[1:]) / self._padded) for shape in self._groups]
        return np.concatenate(
            [scipy.ndimage.gaussian_filter(*pair, mode="wrap").ravel() for pair in zip(self._split(values), widths)]
        )

    def _split(self, values: np.ndarray) -> list[np.ndarray]:
        ends = np.cumsum(np.prod(self._groups, axis=1))
        return [part.reshape(shape) for part, shape in zip(np.split(values, ends[:-1]), self._groups)]


@lru_cache(maxsize=1)  # The gathers of a line share a shape, and the windows take longer than a separation.
def _windows(shape: tuple[int, ...], scales: int, wedges: int, dtype: np.dtype) -> tuple[Any, Any, list[tuple]]:
    """Return the matrix that windows a spectrum and folds each wedge, its transpose, and the wedges' shapes."""
    transform = pylops.signalprocessing.UDCT(shape, num_scales=scales, wedges_per_direction=wedges).transform
    groups, matrices = [], []
    for scale, (directions, sizes) in enumerate(zip(transform.windows, transform.coefficient_shapes())):
        for windows, ((rows, columns), *_) in zip(directions, sizes):
            groups.append((len(windows), rows, columns))
            for window in windows:
                row, column = np.unravel_index(window.indices, shape)
                # A wedge stands for its mirror image too.
                entries = (
                    window.values * (2**0.5 if scale else 1),
                    (row % rows * columns + column % columns, window.indices),
                )
                matrices.append(scipy.sparse.csr_array(entries, shape=(rows * columns, np.prod(shape)), dtype=dtype))
    fold = scipy.sparse.vstack(matrices, format="csr")
    return fold, fold.T.tocsr(), groups

"""Prediction across traces in overlapping windows, for every frequency of every time frame.

Each problem is tiny, so a block of them is solved side by side: the last axis of every array runs over the block,
with real and imaginary parts apart on the axis before it, and every innermost loop vectorises.
"""

import numpy as np

from opdemult.kernels.jit import kernel

BLOCK = 256
NEGLIGIBLE = 1e-12  # Of a peak of one. Products of smaller values are subnormal in float32, which is very slow.


@kernel
def _add_product(out: np.ndarray, a: np.ndarray, b: np.ndarray, scale: float, conjugate: float) -> None:
    """Add ``scale * a * b`` to `out`, with `a` conjugated if `conjugate` is -1. The scalars have the arrays' type."""
    for m in range(out.shape[1]):
        real, imaginary = scale * a[0, m], scale * conjugate * a[1, m]
        b_real, b_imaginary = b[0, m], b[1, m]
        out[0, m] += real * b_real - imaginary * b_imaginary
        out[1, m] += real * b_imaginary + imaginary * b_real


@kernel
def _covariance(x: np.ndarray, pooling: np.ndarray, one_way: np.ndarray, out: np.ndarray) -> None:
    """Set the upper triangle of `out` to the products of lagged traces, summed over both directions."""
    one, order, n = x.dtype.type(1), len(out) - 1, len(x)
    for lag in range(order + 1):
        one_way[0, lag] = 0
        for trace in range(order, n):
            _add_product(one_way[0, lag], x[trace], x[trace - lag], one, -one)
        for i in range(order - lag):  # Along a diagonal, one product enters the sum and one leaves it.
            entry = one_way[i + 1, i + 1 + lag]
            _copy(entry, one_way[i, i + lag])
            _add_product(entry, x[order - 1 - i], x[order - 1 - i - lag], one, -one)
            _add_product(entry, x[n - 1 - i], x[n - 1 - i - lag], -one, -one)
    for i in range(order + 1):
        for j in range(i, order + 1):
            for part in range(2):
                a, b, total = one_way[i, j, part], one_way[order - j, order - i, part], out[i, j, part]
                for m in range(len(total)):
                    total[m] = a[m] + b[m]
                for m in range(len(total) - 1):
                    total[m] += pooling[m] * (a[m + 1] + b[m + 1])
                for m in range(len(total) - 1):
                    total[m + 1] += pooling[m] * (a[m] + b[m])


@kernel
def _copy(out: np.ndarray, values: np.ndarray) -> None:
    for part in range(2):
        for m in range(out.shape[1]):
            out[part, m] = values[part, m]


@kernel
def _solve(covariance: np.ndarray, shift: np.ndarray, factor: np.ndarray, taps: np.ndarray) -> None:
    """Solve the damped normal equations by Cholesky's method. Row 0 of `factor` is scratch space."""
    one, order = shift.dtype.type(1), len(taps)
    for i in range(1, order + 1):
        tap, scale = taps[i - 1], factor[0, i, 0]
        for m in range(len(shift)):
            tap[0, m], tap[1, m] = covariance[0, i, 0, m], -covariance[0, i, 1, m]
        for j in range(i, order + 1):
            _copy(factor[i, j], covariance[i, j])
        for k in range(1, i):
            _add_product(tap, factor[k, i], taps[k - 1], -one, -one)
            for j in range(i, order + 1):
                _add_product(factor[i, j], factor[k, i], factor[k, j], -one, -one)
        for m in range(len(shift)):
            scale[m] = one / np.sqrt(abs(factor[i, i, 0, m]) + shift[m])
        _scale(tap, scale)
        for j in range(i + 1, order + 1):
            _scale(factor[i, j], scale)
    for i in range(order, 0, -1):
        for j in range(i + 1, order + 1):
            _add_product(taps[i - 1], factor[i, j], taps[j - 1], -one, one)
        _scale(taps[i - 1], factor[0, i, 0])


@kernel
def _scale(values: np.ndarray, scale: np.ndarray) -> None:
    for part in range(2):
        for m in range(len(scale)):
            values[part, m] *= scale[m]


@kernel
def _design(covariance: np.ndarray, damping: float, factor: np.ndarray, taps: np.ndarray) -> None:
    """Solve twice: the first error tells how much is unpredictable, and that sets the damping of the second."""
    real, order = taps.dtype.type, len(taps)
    power = np.full(taps.shape[-1], NEGLIGIBLE**2, taps.dtype)
    for i in range(order + 1):
        for m in range(len(power)):
            power[m] += abs(covariance[i, i, 0, m]) * real(1 / (order + 1))
    shift = np.empty_like(power)
    for m in range(len(power)):
        shift[m] = real(damping) * power[m]
    _solve(covariance, shift, factor, taps)
    error = factor[0, 0]
    _copy(error, covariance[0, 0])
    for i in range(order):
        _add_product(error, covariance[0, i + 1], taps[i], real(-1), real(1))
    for m in range(len(power)):
        shift[m] += error[0, m] / power[m] * error[0, m]
    _solve(covariance, shift, factor, taps)


@kernel
def predict(
    spectra: np.ndarray, starts: np.ndarray, blend: np.ndarray, order: int, damping: float, a: int, b: int
) -> None:
    """Replace frames `a` to `b` of `spectra` by their prediction from neighbouring traces.

    `spectra` has the shape (n_traces, n_frames, n_frequencies) and a peak near one. Window ``w`` begins at trace
    ``starts[w]``, and ``blend[w, i]`` weights the forward and the backward prediction of its trace ``i``.
    """
    n_traces, _, n_frequencies = spectra.shape
    dtype, one, width = blend.dtype, blend.dtype.type(1), blend.shape[1]
    step = max(BLOCK // n_frequencies, 1)
    size = -(-step * n_frequencies // 32) * 32  # Whole vectors, so that no loop has a scalar remainder.
    x, y = np.zeros((n_traces, 2, size), dtype), np.empty((n_traces, 2, size), dtype)
    covariance, scratch = np.empty((2, order + 1, order + 1, 2, size), dtype)
    taps = np.empty((order, 2, size), dtype)
    # A short frame barely tells adjacent frequencies apart, so each lends half its equations to the other.
    pooling = np.full(size, 0.5, dtype)
    pooling[n_frequencies - 1 :: n_frequencies] = 0

    for first in range(a, b, step):
        frames = min(step, b - first)
        for trace in range(n_traces):
            values = spectra[trace, first : first + frames].reshape(-1)
            for m in range(len(values)):
                x[trace, 0, m] = values[m].real if abs(values[m].real) > NEGLIGIBLE else 0
                x[trace, 1, m] = values[m].imag if abs(values[m].imag) > NEGLIGIBLE else 0
        y[:] = 0
        for window, start in enumerate(starts):
            _covariance(x[start : start + width], pooling, scratch, covariance)
            _design(covariance, damping, scratch, taps)
            for i in range(width):
                trace, forward, backward = start + i, blend[window, i, 0], blend[window, i, 1]
                for k in range(order):
                    if forward:
                        _add_product(y[trace], taps[k], x[trace - k - 1], forward, one)
                    if backward:
                        _add_product(y[trace], taps[k], x[trace + k + 1], backward, -one)
        for trace in range(n_traces):
            values = spectra[trace, first : first + frames].reshape(-1)
            for m in range(len(values)):
                values[m] = complex(y[trace, 0, m], y[trace, 1, m])

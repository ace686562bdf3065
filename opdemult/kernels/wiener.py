"""Levinson's recursion for one real filter a trace. SciPy's takes one trace a call, which costs more than the solve."""

import numpy as np

from opdemult.kernels.jit import kernel


@kernel
def solve_wiener(autocorrelation: np.ndarray, right: np.ndarray, taps: np.ndarray) -> None:
    """Solve each row's symmetric Toeplitz system into `taps`, which starts as zeros. A dead row is left so."""
    size = taps.shape[1]
    predictor, mirrored = np.zeros(size), np.zeros(size)
    for row in range(len(taps)):
        r, x = autocorrelation[row], taps[row]
        power = r[0]
        predictor[:] = 0
        predictor[0] = 1
        for n in range(size):
            error, reached = 0.0, 0.0
            for j in range(n):
                error += predictor[j] * r[n - j]
                reached += x[j] * r[n - j]
            if n:
                reflection = error / power
                power -= reflection * error
                for j in range(n + 1):
                    mirrored[j] = predictor[n - j]
                for j in range(n + 1):
                    predictor[j] -= reflection * mirrored[j]
            if power <= 1e-12 * r[0]:  # The trace is already predicted to within rounding.
                break
            step = (right[row, n] - reached) / power
            for j in range(n + 1):
                x[j] += step * predictor[n - j]

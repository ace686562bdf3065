"""Many small symmetric systems side by side. LAPACK takes one a call, which costs ten times the arithmetic."""

import numpy as np

from opdemult.kernels.jit import kernel


@kernel
def solve_loaded(matrix: np.ndarray, load: np.ndarray, right: np.ndarray, out: np.ndarray, own: np.ndarray) -> None:
    """Add the inverse of ``matrix + diag(load)`` times `right` to `out`, and set `own` to that inverse's diagonal.

    The systems lie along the last axis. `matrix` is (n, n, systems) and positive definite. It serves each of the cases
    in `load`, which is (cases, n, systems). `right` is (cases, n, sides, systems).
    """
    n, count = load.shape[1:]
    lower, column, scaled = np.empty_like(matrix), np.empty_like(matrix[0]), np.empty_like(matrix[0])
    for case in range(len(load)):
        for i in range(n):
            for j in range(i + 1):
                for s in range(count):
                    lower[i, j, s] = matrix[i, j, s]
            for s in range(count):
                lower[i, i, s] += load[case, i, s]
        for k in range(n):  # Sweeping each pivot in turn leaves minus the inverse.
            for i in range(n):
                entry = lower[max(i, k), min(i, k)]
                for s in range(count):
                    column[i, s], scaled[i, s] = entry[s], entry[s] / lower[k, k, s]
            for i in range(n):
                for j in range(i + 1):
                    for s in range(count):
                        lower[i, j, s] -= column[i, s] * scaled[j, s]
            for i in range(n):
                entry = lower[max(i, k), min(i, k)]
                for s in range(count):
                    entry[s] = scaled[i, s]
            for s in range(count):
                lower[k, k, s] = -scaled[k, s] / column[k, s]
        for i in range(n):
            for s in range(count):
                own[case, i, s] = -lower[i, i, s]
            for j in range(n):
                entry = lower[max(i, j), min(i, j)]
                for side in range(right.shape[2]):
                    for s in range(count):
                        out[case, i, side, s] -= entry[s] * right[case, j, side, s]

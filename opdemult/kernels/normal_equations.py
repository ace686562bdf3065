"""Many small least-squares fits of shifted copies of an array, one in each window.

The last axis of every array runs along time, over samples or windows, so that each inner loop vectorises. LAPACK
spends longer on entering a system of this size than on solving it.
"""

import numpy as np

from opdemult.kernels.jit import kernel


@kernel
def covariances(
    source: np.ndarray, starts: np.ndarray, weight: np.ndarray, edges: np.ndarray, along: np.ndarray, out: np.ndarray
) -> None:
    """Add the weighted products of columns to the lower triangles of `out`, of shape (columns, columns, windows).

    Column a of trace i begins at ``source[starts[i, a]]``. The samples from ``edges[j]`` to ``edges[j + 1]`` belong to
    window j, but give the fraction `along` to window j + 1 if there is one.
    """
    n_traces, n_samples = weight.shape
    weighted = np.empty((n_traces, n_samples), source.dtype)
    products = np.empty(n_samples, source.dtype)
    for a in range(starts.shape[1]):
        for i in range(n_traces):
            column, scale, row = source[starts[i, a] : starts[i, a] + n_samples], weight[i], weighted[i]
            for t in range(n_samples):
                row[t] = scale[t] * column[t]
        for b in range(a + 1):
            products[:] = 0
            for i in range(n_traces):
                column, row = source[starts[i, b] : starts[i, b] + n_samples], weighted[i]
                for t in range(n_samples):
                    products[t] += row[t] * column[t]
            sums = out[a, b]
            for j in range(edges.size - 1):
                total = shared = 0.0
                for t in range(np.uint64(edges[j]), np.uint64(edges[j + 1])):
                    total += products[t]
                    shared += products[t] * along[t]
                sums[j] += total - shared
                sums[min(j + 1, sums.size - 1)] += shared


@kernel
def smooth(matrices: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """Return the lower triangles smoothed from window to window by a symmetric taper."""
    out = np.zeros_like(matrices)
    n_windows = matrices.shape[2]
    for a in range(matrices.shape[0]):
        for b in range(a + 1):
            for k in range(taper.size):
                shift = k - taper.size // 2
                start, stop = max(shift, 0), min(n_windows + shift, n_windows)
                if start < stop:
                    source, target = matrices[a, b, start - shift : stop - shift], out[a, b, start:stop]
                    for j in range(target.size):
                        target[j] += taper[k] * source[j]
    return out


@kernel
def cholesky_solve(matrices: np.ndarray, vectors: np.ndarray) -> None:
    """Overwrite `vectors` (size, systems) with the solutions. The lower triangles of `matrices` are used up."""
    size, n_systems = vectors.shape
    for a in range(size):
        for b in range(a + 1):
            entry = matrices[a, b]
            for c in range(b):
                left, right = matrices[a, c], matrices[b, c]
                for k in range(n_systems):
                    entry[k] -= left[k] * right[k]
            # The diagonal holds reciprocals. A pivot lost to rounding drops its unknown.
            pivot = matrices[b, b]
            if b < a:
                for k in range(n_systems):
                    entry[k] *= pivot[k]
            else:
                for k in range(n_systems):
                    entry[k] = 1 / np.sqrt(entry[k]) if entry[k] > 0 else 0.0
    for a in range(size):
        for b in range(a):
            for k in range(n_systems):
                vectors[a, k] -= matrices[a, b, k] * vectors[b, k]
        for k in range(n_systems):
            vectors[a, k] *= matrices[a, a, k]
    for a in range(size - 1, -1, -1):
        for b in range(a + 1, size):
            for k in range(n_systems):
                vectors[a, k] -= matrices[b, a, k] * vectors[b, k]
        for k in range(n_systems):
            vectors[a, k] *= matrices[a, a, k]

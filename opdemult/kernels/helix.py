"""Convolution and division by a causal filter with a leading one, whose coefficients follow the output sample.

All four share their arguments. Trace i is filtered by ``taps[rows[i]]``, of shape (n_taps, n_samples). Tap k reads
trace ``sources[i, k]``, or nothing if that is negative, ``shifts[k]`` samples earlier. The first `n_own` taps read
the trace itself, longest shift first, and only they need a recursion sample by sample.
"""

import numpy as np

from opdemult.kernels.jit import kernel


@kernel
def overlap(shift: int, n_samples: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Return where a shifted trace starts in the output and in the input, and its length.

    Unsigned indices spare the test for negative ones, which would keep the loops from vectorising.
    """
    return np.uint64(max(shift, 0)), np.uint64(max(-shift, 0)), np.uint64(max(n_samples - abs(shift), 0))


@kernel
def gather(
    taps: np.ndarray, sources: np.ndarray, shifts: np.ndarray, first: int, x: np.ndarray, total: np.ndarray
) -> None:
    """Add to one trace, `total`, what its taps from `first` on read in `x`."""
    for k in range(first, shifts.size):
        source = sources[k]
        if source >= 0:
            output, read, length = overlap(shifts[k], total.size)
            for t in range(length):
                total[output + t] += taps[k, output + t] * x[source, read + t]


@kernel
def scatter(
    taps: np.ndarray, sources: np.ndarray, shifts: np.ndarray, first: int, x: np.ndarray, trace: np.ndarray
) -> None:
    """Add one trace to the places in `x` that its taps from `first` on read: the adjoint of `gather`."""
    for k in range(first, shifts.size):
        source = sources[k]
        if source >= 0:
            output, read, length = overlap(shifts[k], trace.size)
            for t in range(length):
                x[source, read + t] += taps[k, output + t] * trace[output + t]


@kernel
def convolve(taps: np.ndarray, rows: np.ndarray, sources: np.ndarray, shifts: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return ``A x``."""
    y = x.copy()
    for i in range(rows.size):
        gather(taps[rows[i]], sources[i], shifts, 0, x, y[i])
    return y


@kernel
def correlate(taps: np.ndarray, rows: np.ndarray, sources: np.ndarray, shifts: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return ``A' y``."""
    x = y.copy()
    for i in range(rows.size):
        scatter(taps[rows[i]], sources[i], shifts, 0, x, y[i])
    return x


@kernel
def divide(
    taps: np.ndarray, rows: np.ndarray, sources: np.ndarray, shifts: np.ndarray, n_own: int, y: np.ndarray
) -> np.ndarray:
    """Return the `x` for which ``A x = y``."""
    x = np.empty_like(y)
    total = np.empty(y.shape[1], y.dtype)
    for i in range(rows.size):
        own, trace = taps[rows[i]], x[i]
        total[:] = 0
        gather(own, sources[i], shifts, n_own, x, total)
        for t in range(total.size):
            value = y[i, t] - total[t]
            for k in range(n_own):
                if shifts[k] <= t:
                    value -= own[k, t] * trace[np.uint64(t - shifts[k])]
            trace[t] = value
    return x


@kernel
def divide_adjoint(
    taps: np.ndarray, rows: np.ndarray, sources: np.ndarray, shifts: np.ndarray, n_own: int, x: np.ndarray
) -> np.ndarray:
    """Return the `y` for which ``A' y = x``."""
    y = x.copy()
    n_samples = x.shape[1]
    negated = np.empty(n_samples, x.dtype)
    for i in range(rows.size - 1, -1, -1):
        own, trace = taps[rows[i]], y[i]
        for step in range(n_samples):
            t = np.uint64(n_samples - 1 - step)
            value = trace[t]
            for k in range(n_own):
                if shifts[k] <= step:
                    later = t + np.uint64(shifts[k])
                    value -= own[k, later] * trace[later]
            trace[t], negated[t] = value, -value
        scatter(own, sources[i], shifts, n_own, y, negated)
    return y

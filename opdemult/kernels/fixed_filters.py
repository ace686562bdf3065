"""A filter along time that is the same for all the traces of a shot."""

import numpy as np

from opdemult.kernels.jit import kernel

AT_ONCE = 8  # Taps that share one load and one store of the sum.


@kernel
def filter_shots(shots: np.ndarray, taps: np.ndarray, first: int, gain: np.ndarray, out: np.ndarray) -> None:
    """Set ``out[s, c, t]`` to ``gain[s, c]`` times the sum of ``taps[s, k] * shots[s, c, t + first + k]`` over k."""
    size, count = shots.shape[2], -(-taps.shape[1] // AT_ONCE) * AT_ONCE
    padded, weights = np.zeros(size + count, out.dtype), np.zeros(count, out.dtype)
    start, stop = min(max(first, 0), size), max(min(size + count + first, size), 0)
    for shot in range(shots.shape[0]):
        for k in range(taps.shape[1]):
            weights[k] = taps[shot, k]
        for channel in range(shots.shape[1]):
            trace, row, factor = shots[shot, channel, start:stop], out[shot, channel], gain[shot, channel]
            inside = padded[start - first :]
            for t in range(trace.size):
                inside[t] = factor * trace[t]
            row[:] = 0
            for group in range(0, count, AT_ONCE):
                some, read = weights[group:], padded[group:]
                w0, w1, w2, w3, w4, w5, w6, w7 = some[0], some[1], some[2], some[3], some[4], some[5], some[6], some[7]
                for t in range(size):
                    early = w0 * read[t] + w1 * read[t + 1] + w2 * read[t + 2] + w3 * read[t + 3]
                    row[t] += early + w4 * read[t + 4] + w5 * read[t + 5] + w6 * read[t + 6] + w7 * read[t + 7]

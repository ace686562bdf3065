"""Weighted sums of traces, each moved along a hyperbola to another offset.

Terms that share a move stand together, so its sinc weights are looked up once. Between the few times at which the
shift passes a whole sample, a move is a filter with varying weights on contiguous samples, which vectorises.
"""

import numpy as np

from opdemult.kernels.interpolation import PHASES, SINC, TAPS
from opdemult.kernels.jit import kernel

# A line source's spreading would grow without bound towards time zero.
LARGEST_GAIN = 2.0


@kernel
def _tabulate(move: float, time: np.ndarray, slowness: np.ndarray, taps: np.ndarray, runs: np.ndarray) -> int:
    """Fill in each sample's weights, and list the runs of samples as (start, stop, first sample read). Count them."""
    size, count = len(time), 0
    for j in range(size):
        squared = time[j] ** 2 + move * slowness[j] ** 2
        if squared <= 0 or time[j] <= 0:
            continue
        origin = np.sqrt(squared)
        position = origin - time[0]
        if not -TAPS // 2 < position < size + TAPS // 2 - 1:
            continue
        whole = int(np.floor(position))
        phase, gain = int((position - whole) * PHASES + 0.5), min(np.sqrt(origin / max(time[j], 1.0)), LARGEST_GAIN)
        for k in range(TAPS):
            taps[k, j] = gain * SINC[phase, k]
        first = whole + TAPS // 2 + 1  # In a trace that has TAPS zeros before it.
        if count and runs[count - 1, 1] == j and runs[count - 1, 2] + j - runs[count - 1, 0] == first:
            runs[count - 1, 1] += 1
        else:
            runs[count, 0], runs[count, 1], runs[count, 2] = j, j + 1, first
            count += 1
    return count


@kernel
def _read(padded: np.ndarray, taps: np.ndarray, runs: np.ndarray, moved: np.ndarray) -> None:
    for start, stop, first in runs:
        at, source = np.uint64(start), np.uint64(first)  # Unsigned, so that no index is tested for its sign.
        for j in range(np.uint64(stop - start)):
            total = moved.dtype.type(0)
            for k in range(np.uint64(TAPS)):
                total += taps[k, at + j] * padded[source + j + k]
            moved[at + j] = total


@kernel
def _spread(moved: np.ndarray, taps: np.ndarray, runs: np.ndarray, padded: np.ndarray) -> None:
    for start, stop, first in runs:
        at, source = np.uint64(start), np.uint64(first)
        for k in range(np.uint64(TAPS)):
            for j in range(np.uint64(stop - start)):
                padded[source + j + k] += taps[k, at + j] * moved[at + j]


@kernel
def add_moved(
    traces: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    weight: np.ndarray,
    move: np.ndarray,
    time: np.ndarray,
    slowness: np.ndarray,
    adjoint: bool,
    out: np.ndarray,
) -> None:
    """Add ``weight * traces[source]``, read at ``sqrt(time**2 + move * slowness**2)``, to ``out[target]``.

    Times are in samples. With `adjoint` each term's move is transposed. The arrays may be shorter than `time`.
    """
    size, n_in, n_out = len(time), traces.shape[1], out.shape[1]
    taps, runs, count = np.zeros((TAPS, size), out.dtype), np.zeros((size, 3), np.int64), 0
    padded, moved = np.zeros(size + 2 * TAPS, out.dtype), np.zeros(size, out.dtype)
    before, after = (moved, padded[TAPS:]) if adjoint else (padded[TAPS:], moved)
    for term in range(len(source)):
        trace, row, factor = traces[source[term]], out[target[term]], weight[term]
        if move[term] == 0:
            for j in range(min(n_in, n_out)):
                row[j] += factor * trace[j]
            continue
        if term == 0 or move[term] != move[term - 1]:
            count = _tabulate(move[term], time, slowness, taps, runs)
        for j in range(n_in):
            before[j] = factor * trace[j]
        after[:] = 0
        if adjoint:
            _spread(moved, taps, runs[:count], padded)
        else:
            _read(padded, taps, runs[:count], moved)
        for j in range(n_out):
            row[j] += after[j]

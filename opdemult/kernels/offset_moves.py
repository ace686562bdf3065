"""Weighted sums of traces, each moved along a hyperbola to another offset.

Terms that share a move stand together, so its sinc weights are looked up once. On a vector of samples a move is a
filter whose weights vary from lane to lane, and which is longer than the sinc by as much as the shift changes.
"""

from functools import cache

import numpy as np

from opdemult.kernels.interpolation import PHASES, SINC, TAPS
from opdemult.kernels.jit import inner
from opdemult.kernels.lanes import NATIVE, lane_kernel, store, transpose
from opdemult.kernels.lanes import load_native as load
from opdemult.kernels.lanes import splat_native as splat

# A line source's spreading would grow without bound towards time zero.
LARGEST_GAIN = 2.0
PAD = TAPS + NATIVE  # The zeros at each end of a trace, and the length of a row of `spaced_sinc`.
_IN_A_ROW = NATIVE * np.arange(NATIVE)


@cache
def spaced_sinc(dtype: np.dtype) -> np.ndarray:
    """Return the sinc's weights at each phase in turn, with a vector of zeros before and after them."""
    return np.pad(SINC, ((0, 1), (NATIVE, 0))).astype(dtype).ravel()


@inner
def _locate(move: float, time: np.ndarray, slowness: np.ndarray, places: np.ndarray, gain: np.ndarray) -> None:
    """Set each sample's shift and phase, and its gain, which is zero if it reads nothing."""
    shift, phase, size, start = places[0], places[1], len(time), time[0]
    for j in range(size):
        squared = time[j] ** 2 + move * slowness[j] ** 2
        read = np.sqrt(max(squared, 0.0))
        position = min(read - start, size + TAPS)
        whole, factor = np.floor(position), min(np.sqrt(read / max(time[j], 1.0)), LARGEST_GAIN)
        shift[j], phase[j] = np.int32(whole) - j, np.int32((position - whole) * PHASES + 0.5)
        gain[j] = factor * ((time[j] > 0) & (position > -TAPS // 2) & (position < size + TAPS // 2 - 1))


@inner
def _tabulate(places: np.ndarray, gain: np.ndarray, sinc: np.ndarray, runs: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """Return the filters in turn, in `taps` if that has room. Set each one's first sample, length and place."""
    shift, phase, rows, used = places[0], places[1], np.empty(NATIVE, np.intp), 0
    for run in range(len(runs)):
        least, most, at = 2**30, -(2**30), np.uintp(NATIVE * run)
        for j in range(at, at + np.uintp(NATIVE)):
            least, most = min(least, shift[j] if gain[j] else least), max(most, shift[j] if gain[j] else most)
        least, count = least if least <= most else 0, max(most - least, 0) + TAPS
        runs[run, 0], runs[run, 1], runs[run, 2] = PAD + NATIVE * run + least - (TAPS // 2 - 1), count, NATIVE * used
        if NATIVE * (used + count + NATIVE) > len(taps):
            full, taps = taps, _aligned(2 * NATIVE * (used + count + NATIVE), taps)
            _add(taps.dtype.type(1), full, taps)
        for first in range(0, count, NATIVE):
            for lane in range(np.uintp(NATIVE)):
                rows[lane] = PAD * phase[at + lane] + min(max(NATIVE + first + least - shift[at + lane], 0), PAD)
            transpose(sinc, 0, rows, taps, NATIVE * (used + first), _IN_A_ROW)
        used += count
    return taps


@inner
def _read(padded: np.ndarray, taps: np.ndarray, gain: np.ndarray, runs: np.ndarray, moved: np.ndarray) -> None:
    for run in range(len(runs)):
        source, count, at = runs[run, 0], runs[run, 1], runs[run, 2]
        even = odd = splat(taps, 0)
        for k in range(0, TAPS, 2):
            even = even + load(taps, (at + NATIVE * k,)) * load(padded, (source + k,))
            odd = odd + load(taps, (at + NATIVE * (k + 1),)) * load(padded, (source + k + 1,))
        for k in range(TAPS, count):
            even = even + load(taps, (at + NATIVE * k,)) * load(padded, (source + k,))
        store(moved, (NATIVE * run,), (even + odd) * load(gain, (NATIVE * run,)))


@inner
def _spread(moved: np.ndarray, taps: np.ndarray, gain: np.ndarray, runs: np.ndarray, padded: np.ndarray) -> None:
    padded[:], longest, most = 0, len(runs), 0
    for run in range(len(runs)):
        most = max(most, runs[run, 1])
    for k in range(most):  # Outermost, or each load would wait for the store that it overlaps.
        while runs[longest - 1, 1] <= k:
            longest -= 1
        for run in range(longest):
            if k < runs[run, 1]:
                value = load(moved, (NATIVE * run,)) * load(gain, (NATIVE * run,))
                source, weights = runs[run, 0] + k, load(taps, (runs[run, 2] + NATIVE * k,))
                store(padded, (source,), load(padded, (source,)) + weights * value)


@inner
def _aligned(size: int, like: np.ndarray) -> np.ndarray:
    memory = np.zeros(size + 16, like.dtype)
    return memory[np.int64(-np.int64(memory.ctypes.data) % 64) // memory.itemsize :][:size]


@inner
def _add(factor: float, source: np.ndarray, target: np.ndarray) -> None:
    for j in range(min(len(source), len(target))):
        target[j] += factor * source[j]


@lane_kernel
def add_moved(traces: np.ndarray, terms: tuple, sinc: np.ndarray, adjoint: bool, out: np.ndarray) -> None:
    """Add ``weight * traces[source]``, read at ``sqrt(time**2 + move * slowness**2)``, to ``out[target]``.

    `terms` has those six arrays, with times in samples. With `adjoint` each term's move is transposed. The traces may
    be shorter than `time`.
    """
    source, target, weight, move, time, slowness = terms
    count, one = -(-len(time) // NATIVE), out.dtype.type(1)
    runs, places = np.zeros((count, 3), np.intp), np.zeros((2, NATIVE * count), np.int32)
    gain, moved = _aligned(NATIVE * count, out), _aligned(NATIVE * count, out)
    taps, padded = _aligned(NATIVE * PAD * count, out), _aligned(len(time) + 2 * PAD, out)
    before, after = (moved, padded[PAD:]) if adjoint else (padded[PAD:], moved)
    for term in range(len(source)):
        if move[term] == 0:
            _add(weight[term], traces[source[term]], out[target[term]])
            continue
        if term == 0 or move[term] != move[term - 1]:
            _locate(move[term], time, slowness, places, gain)
            taps = _tabulate(places, gain, sinc, runs, taps)
        _add(weight[term], traces[source[term]], before)
        if term + 1 < len(source) and move[term + 1] == move[term] and target[term + 1] == target[term]:
            continue  # Their sum is moved once.
        if adjoint:
            _spread(moved, taps, gain, runs, padded)
        else:
            _read(padded, taps, gain, runs, moved)
        _add(one, after, out[target[term]])
        before[:] = 0

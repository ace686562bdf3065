"""From traces to a band of their spectra in tiles, and back.

A vector of traces is turned so that each has a lane. Even and odd samples are the real and imaginary parts of a signal
of half the length, from whose transform ``Z`` the spectrum is ``X[k] = A[k] Z[k] + B[k] conj(Z[-k])``.
Traces must have at least `NATIVE` samples.
"""

import numpy as np
from numpy.typing import ArrayLike

from opdemult.kernels import fft
from opdemult.kernels.fft import ROW, Plan, add_scaled, number, read, transform, write
from opdemult.kernels.lanes import NATIVE, lane_kernel, store, transpose
from opdemult.kernels.lanes import load_native as load
from opdemult.kernels.lanes import splat_native as splat
from opdemult.kernels.tiles import add_product_conjugate, plus, times, times_conjugate

_IN_A_ROW, _IN_A_SQUARE = NATIVE * np.arange(NATIVE), ROW * np.arange(NATIVE)

# The first bin and the number of bins; A and B in turn; the plan; the places of its frequencies; and a gain in time.
Band = tuple[int, int, np.ndarray, Plan, np.ndarray, np.ndarray]


def band(size: int, bins: range, dtype: np.dtype, gain: ArrayLike = ()) -> Band:
    """Return what the kernels need to know of some bins of an even size. A `gain` weighs the traces' samples."""
    turn = 1j * np.exp(-2j * np.pi * np.arange(bins.start, bins.start + len(bins) + -len(bins) % NATIVE) / size)
    factors = np.column_stack([1 - turn, 1 + turn]) / 2 * (np.arange(len(turn)) < len(bins))[:, None]
    plan = fft.plan(size // 2, np.dtype(dtype))
    return bins.start, len(bins), factors.view(float).astype(dtype).ravel(), *plan, np.array(gain, dtype)


@lane_kernel
def analyse(traces: np.ndarray, band: Band, start: int, stop: int, work: np.ndarray, tiles: np.ndarray) -> None:
    """Set the rows from `start` to `stop` of the tiles. `work` has a row for each of the plan's, and `NATIVE` more."""
    first, _, factors, plan, place, gain = band
    half, n_samples, samples, spectra = len(place), traces.shape[1], traces.reshape(-1), tiles.reshape(-1)
    square, in_traces, in_tile = ROW * half, np.empty(NATIVE, np.intp), np.empty(NATIVE, np.intp)
    for top in range(start, stop, NATIVE):
        for lane in range(NATIVE):  # The last trace is repeated to fill the vector.
            in_traces[lane], in_tile[lane] = min(top + lane, stop - 1) * n_samples, min(top + lane, stop - 1) * ROW
        for t in range(0, n_samples, NATIVE):
            at = min(t, n_samples - NATIVE)
            transpose(samples, at, in_traces, work, NATIVE * at, _IN_A_ROW)
        for t in range(len(gain)):
            store(work, (NATIVE * t,), splat(work, gain[t]) * load(work, (NATIVE * t,)))
        work[NATIVE * n_samples : square] = 0
        transform(work, plan)
        for tile in range(len(tiles)):
            for lane in range(NATIVE):
                n = NATIVE * tile + lane
                k = min(first + n, half)
                z, mirror = (
                    read(work, place[np.uintp(k if k < half else 0)]),
                    read(work, place[np.uintp(half - k if k else 0)]),
                )
                x = add_product_conjugate(times(number(factors, 2 * n), z), number(factors, 2 * n + 1), mirror)
                write(work, square + ROW * lane, x)
            for part in range(0, ROW, NATIVE):
                transpose(work, square + part, _IN_A_SQUARE, spectra, tile * tiles.shape[1] * ROW + part, in_tile)


@lane_kernel
def restore(traces: np.ndarray, band: Band, start: int, stop: int, work: np.ndarray, tiles: np.ndarray) -> None:
    """Set the traces from `start` to `stop`: the inverse of `analyse`, which is its adjoint with a weight."""
    first, count, factors, plan, place, gain = band
    half, n_samples, samples, spectra = len(place), traces.shape[1], traces.reshape(-1), tiles.reshape(-1)
    square, in_traces, in_tile = ROW * half, np.empty(NATIVE, np.intp), np.empty(NATIVE, np.intp)
    in_work, scale = np.empty(n_samples, np.intp), splat(work, 1 / half)
    for t in range(n_samples):
        in_work[t] = place[t // 2] + NATIVE * (1 - t % 2)  # Real and imaginary parts are swapped, before and after.
    for top in range(start, stop, NATIVE):
        for lane in range(NATIVE):
            in_traces[lane], in_tile[lane] = min(top + lane, stop - 1) * n_samples, min(top + lane, stop - 1) * ROW
        work[:square] = 0
        for tile in range(len(tiles)):
            for part in range(0, ROW, NATIVE):
                transpose(spectra, tile * tiles.shape[1] * ROW + part, in_tile, work, square + part, _IN_A_SQUARE)
            for n in range(NATIVE * tile, min(NATIVE * (tile + 1), count)):
                k, x = first + n, read(work, square + ROW * (n % NATIVE))
                x = scale * x[0], scale * x[1]
                z, mirror = times_conjugate(x, number(factors, 2 * n)), times_conjugate(number(factors, 2 * n + 1), x)
                if 0 < k < half:
                    write(work, ROW * k, plus(read(work, ROW * k), z[::-1]))
                    write(work, ROW * (half - k), plus(read(work, ROW * (half - k)), mirror[::-1]))
                else:  # At the two ends the terms fall together, and count once between them.
                    write(work, 0, add_scaled(read(work, 0), splat(work, 0.5), plus(z, mirror)[::-1]))
        transform(work, plan)
        for t in range(len(gain)):
            store(work, (in_work[t],), splat(work, gain[t]) * load(work, (in_work[t],)))
        for t in range(0, n_samples, NATIVE):
            at = min(t, n_samples - NATIVE)
            transpose(work, 0, in_work[at:], samples, at, in_traces)

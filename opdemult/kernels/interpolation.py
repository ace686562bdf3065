"""Band-limited resampling of traces at arbitrary positions, with a tabulated windowed sinc."""

import numpy as np

from opdemult.kernels.jit import kernel

TAPS = 12
PHASES = 1024


def _sinc_table() -> np.ndarray:
    distance = np.arange(TAPS) - (TAPS // 2 - 1) - np.arange(PHASES + 1)[:, None] / PHASES
    shape = 6.0  # Kaiser's parameter: errors stay near -55 dB up to two thirds of the Nyquist frequency.
    return np.sinc(distance) * np.i0(shape * np.sqrt(1 - (2 * distance / TAPS) ** 2)) / np.i0(shape)


SINC = _sinc_table()
SLOPE = np.gradient(SINC, 1 / PHASES, axis=0)  # Of each weight, as the position moves on by a sample.


def taps(position: np.ndarray, size: int, table: np.ndarray = SINC) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples that each position reads, and their weights, which are zero outside the trace and for NaN."""
    position = np.where((position > -TAPS) & (position < size + TAPS), position, -TAPS)
    whole = np.floor(position).astype(np.intp)
    index = whole[..., None] + np.arange(TAPS) - (TAPS // 2 - 1)
    weights = table[((position - whole) * PHASES + 0.5).astype(np.intp)]
    return index.clip(0, size - 1), weights * ((index >= 0) & (index < size))


@kernel
def _locate(position: float, size: int) -> tuple[int, int, int, int]:
    """Return the first sample under the sinc, the table's row, and the range of taps inside the trace."""
    if not -TAPS < position < size + TAPS:  # NaN lands here too.
        return 0, 0, 0, 0
    whole = int(np.floor(position))
    first = whole - (TAPS // 2 - 1)
    return first, int((position - whole) * PHASES + 0.5), max(0, -first), min(TAPS, size - first)


@kernel
def interpolate(traces: np.ndarray, position: np.ndarray, out: np.ndarray) -> None:
    """Set ``out[i, j]`` to trace ``i`` at the fractional sample ``position[i, j]``: zero outside it, or for NaN."""
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            first, phase, start, stop = _locate(position[i, j], traces.shape[1])
            total = 0.0
            if stop - start == TAPS:  # A fixed count, and unsigned indices, let the sum vectorise.
                for tap in range(TAPS):
                    total += SINC[np.uintp(phase), tap] * traces[i, np.uintp(first) + np.uintp(tap)]
            else:
                for tap in range(start, stop):
                    total += SINC[phase, tap] * traces[i, first + tap]
            out[i, j] = total


@kernel
def spread(values: np.ndarray, position: np.ndarray, traces: np.ndarray) -> None:
    """Add the adjoint of `interpolate` to `traces`."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            first, phase, start, stop = _locate(position[i, j], traces.shape[1])
            for tap in range(start, stop):
                traces[i, first + tap] += SINC[phase, tap] * values[i, j]


@kernel
def oversampled(padded: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """Return traces that have `TAPS` zeros at each end, without those and with a sample for each row of `phases`."""
    size, factor = padded.shape[1] - 2 * TAPS, len(phases)
    fine, run = np.empty((len(padded), size * factor), padded.dtype), np.empty((factor, size), padded.dtype)
    for i in range(len(padded)):
        trace, out = padded[i, TAPS // 2 + 1 :], fine[i]
        for phase in range(factor):
            weights, row = phases[phase], run[phase]
            for j in range(np.uintp(size)):
                total = np.float32(0)
                for tap in range(TAPS):
                    total += weights[tap] * trace[j + np.uintp(tap)]
                row[j] = total
        for phase in range(factor):
            for j in range(size):
                out[np.uintp(j * factor + phase)] = run[phase, j]
    return fine


@kernel
def interpolate_delayed(
    traces: np.ndarray, row: np.ndarray, position: np.ndarray, lags: np.ndarray, table: np.ndarray, out: np.ndarray
) -> None:
    """Set ``out[i, j]`` to the trace ``row[i]`` at ``position[i] - lags[j]``, or to zero if that row is negative.

    The `table` is `SINC` or `SLOPE`. The lags are whole samples, and no tap may lie outside the trace.
    """
    longest, flat, weights = lags.max(), traces.ravel(), table.ravel()
    run = np.empty(longest - lags.min() + 1, traces.dtype)
    for i in range(row.size):
        if row[i] < 0:
            for j in range(lags.size):
                out[i, j] = 0
            continue
        whole = int(position[i])  # It is not negative.
        # Unsigned indices need no check, so the loops vectorise.
        phase = np.uintp(TAPS * int((position[i] - whole) * PHASES + 0.5))
        first = np.uintp(row[i] * traces.shape[1] + whole - longest - (TAPS // 2 - 1))
        for j in range(np.uintp(run.size)):
            total = np.float32(0)
            for tap in range(TAPS):
                total += weights[phase + np.uintp(tap)] * flat[first + j + np.uintp(tap)]
            run[j] = total
        for j in range(lags.size):
            out[i, j] = run[np.uintp(longest - lags[j])]

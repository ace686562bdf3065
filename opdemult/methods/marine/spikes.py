"""Finding samples that neither their own trace nor its neighbours can explain."""

import numpy as np
import scipy.fft
import scipy.ndimage

from opdemult.core.subsets import spread

NEIGHBOURS = 4  # On each side. A burst on up to so many adjacent traces is found.
TRACES = 15  # That show a shot's spectrum.
FLOOR = 1e-5  # Of the mean power. It keeps the filter short.


def neighbours_level(values: np.ndarray) -> np.ndarray:
    """Return a middle value of the nine traces around each trace, or of all if there are fewer.

    It is the median of three medians of every third trace, which four adjacent traces cannot carry away.
    """
    if len(values) <= 2 * NEIGHBOURS:
        return np.broadcast_to(np.sort(values, axis=0)[len(values) // 2], values.shape)
    middle = values
    for step in 3, 1:
        first, second, third = middle[: -2 * step], middle[step:-step], middle[2 * step :]
        middle = np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
    return middle.take(np.arange(len(values)) - NEIGHBOURS, axis=0, mode="clip")


def find_spikes(traces: np.ndarray, threshold: np.ndarray, *, reach: int) -> np.ndarray:
    """Return the spikes in a gather whose events move by up to `reach` samples over the neighbouring traces.

    With the power spectrum P of the traces, filtering by 1 / P gives the error of interpolating each sample from the
    rest of its trace. That is the best estimate of a spike, and it is small for a wave, however strong.
    """
    n, some = traces.shape[1], spread(len(traces), TRACES)
    # The transform mirrors the traces at their ends, where swell would otherwise leave a step.
    spectrum = scipy.fft.dct(traces, norm="ortho")
    power = np.sort(spectrum[some] ** 2, axis=0)[len(spectrum[some]) // 2].astype(float)
    power = scipy.ndimage.uniform_filter1d(power, n // 16 + 1)
    inverse = 1 / (np.abs(power) + FLOOR * np.mean(power) + 1e-30)
    inverse = (inverse / inverse.mean()).astype(traces.dtype)
    error, starts = scipy.fft.idct(spectrum * inverse, norm="ortho"), np.arange(0, n, reach)
    peaks = np.maximum.reduceat(np.abs(error), starts, axis=1)
    limit = threshold[:, starts] * neighbours_level(scipy.ndimage.maximum_filter1d(peaks, 3))
    limit = np.maximum(limit, 1e-3 * np.abs(traces[some]).mean())
    for blocks, end in (np.s_[:1], np.s_[: reach + 1]), (np.s_[-2:], np.s_[-reach - 1 :]):
        # The mirror leaves a kink, as large as the trace's slope there.
        slope = np.sort(np.abs(np.diff(traces[:, end])))[:, min(reach, n - 1) // 2, None]
        limit[:, blocks] = np.maximum(limit[:, blocks], threshold[:, end][:, -1:] * slope)

    spikes, rows = np.zeros_like(traces), np.flatnonzero((peaks > limit).any(axis=1))
    error, limit = error[rows], limit[rows][:, np.arange(n) // reach]
    for _ in range(4):
        size = np.abs(error)
        if not (found := (size == scipy.ndimage.maximum_filter1d(size, 2 * reach + 1)) & (size > limit)).any():
            break
        spikes[rows] += error * found
        error -= scipy.fft.idct(scipy.fft.dct(error * found) * inverse)
    return spikes

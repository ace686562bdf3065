"""The air gun's bubble: the echoes that follow every event by the same time at every offset."""

import numpy as np
import scipy.optimize
import scipy.signal
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.amplitude import local_power
from opdemult.core.subsets import spread
from opdemult.core.traces import Traces

BUBBLE_PERIODS = (2.0, 9.0)  # Between these lags, in dominant periods, lie the echoes of an air gun.
TRACES, PASSES = 40, 5
SAMPLES_PER_PERIOD = 2.0  # They are enough for the early passes, which only set the weights.
DECAY = 0.25  # In periods. A bubble's pulse is broader than the first.
QUIETEST = 1e-4  # Of a trace's peak power. Quieter parts would have their noise predicted.
PREWHITENING = 0.2  # It is large, since multiples are left and there may be no bubble.
LOW_CUT = 0.1  # Of the dominant frequency. It keeps swell out of the design.


def estimate_bubble(primaries: Traces, period: float, prewhitening: float = PREWHITENING) -> np.ndarray:
    """Return the bubble as a filter from lag zero, or a single one if there is none. `period` is in s."""
    first, last = (round(min(each * period / primaries.dt, primaries.n_samples / 3)) for each in BUBBLE_PERIODS)
    inverse = inverse_bubble(primaries, max(first, 1), max(last, 1), period, prewhitening, DECAY)
    echoes = scipy.signal.lfilter([1.0], inverse, np.eye(1, 2 * inverse.size - 1)[0])
    return echoes.round(5) if 0 < np.abs(inverse[1:]).sum() < 1 else np.ones(1)


def inverse_bubble(data: Traces, first: int, last: int, period: float, prewhitening: float, decay: float) -> np.ndarray:
    """Return the filter from lag zero that makes the traces sparsest, with taps from the lag `first` to `last`.

    The `prewhitening` holds at the bubble's lag, and grows where the filter is small. Each echo dies away in
    `decay` periods.
    """
    traces, live = (array.reshape(-1, data.n_samples) for array in (data.recorded.data, data.live))
    rows = np.flatnonzero(traces.any(axis=1))
    if not rows.size or first >= data.n_samples:
        return np.ones(1)
    rows, samples, lags = rows[spread(rows.size, TRACES)], period / data.dt, np.arange(last + 1 - first)
    low_cut = scipy.signal.butter(4, LOW_CUT / samples, "high", fs=1, output="sos")
    traces = scipy.signal.sosfilt(low_cut, traces[rows] / np.abs(traces[rows]).max(axis=1, keepdims=True))
    traces = traces.astype(np.float32)
    pulse = np.exp(-lags / (decay * samples)) / np.exp(-lags / (decay * samples)).sum()
    padded = np.pad(_filtered(traces, pulse), ((0, 0), (last, 0)))
    delayed = sliding_window_view(padded, last + 1, axis=1)[..., last - first :: -1]
    signal, freedom, coarse = traces, np.ones(lags.size), max(int(samples / SAMPLES_PER_PERIOD), 1)
    for stride in *[coarse] * (PASSES - 1), 1:
        power = local_power(signal, [samples])
        weight = live[rows] / (power + QUIETEST * power.max(axis=1, keepdims=True) + 1e-30)
        scale = np.sqrt(weight[:, ::stride], dtype=np.float32)
        weighted = (delayed[:, ::stride] * scale[..., None]).reshape(-1, lags.size)
        normal, shared = (weighted.T @ weighted).astype(float), (traces[:, ::stride] * scale).ravel() @ weighted
        root = np.linalg.cholesky(normal + np.diag(prewhitening * normal.diagonal().mean() / freedom + 1e-30))
        # A bubble has the sign of the first pulse. The water's echoes have the other, and the beds' have either.
        sizes = scipy.optimize.nnls(root.T, np.linalg.solve(root, shared))[0]
        taps = np.r_[1, np.zeros(first - 1), -scipy.signal.lfilter(pulse, 1, sizes)]
        signal, freedom = _filtered(traces, taps), local_power(sizes, [samples / 2])
        freedom = freedom / (freedom.max() or 1) + 1e-6
    return taps


def _filtered(traces: np.ndarray, taps: np.ndarray) -> np.ndarray:
    return scipy.signal.fftconvolve(traces, taps[None].astype(traces.dtype), axes=1)[:, : traces.shape[1]]


def checked_bubble(bubble: ArrayLike | None) -> np.ndarray | None:
    """Return a caller's bubble as an array."""
    if bubble is None:
        return None
    if (echoes := checks.vector("bubble", bubble))[0] != 1:
        raise ValueError("bubble must start with 1, the first pulse, followed by its weaker echoes")
    return echoes

"""Short-time spectra of traces that do not end in silence."""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal

from opdemult.core.spectrum import fft_length
from opdemult.core.subsets import spread
from opdemult.core.windows import bell

TRACES, PREWHITENING = 24, 1e-3  # For the filter that continues the traces


class ShortTime:
    """Spectra in half-overlapping windows of about `length` samples, of the shape (traces, windows, frequencies)."""

    def __init__(self, n_samples: int, length: int, dt: float) -> None:
        self.n_samples, self.hop = n_samples, fft_length(max(min(length, n_samples) // 2, 1), 0)
        self.bell = np.sin(np.pi * (np.arange(2 * self.hop, dtype="f4") + 0.5) / (2 * self.hop))
        self.frequency = scipy.fft.rfftfreq(2 * self.hop, dt)

    def forward(self, traces: np.ndarray) -> np.ndarray:
        """Transform the traces, continued past their ends: an edge would spread strong swell over the whole band."""
        hop = self.hop
        before = _continued(traces[:, 3 * hop :: -1], hop, hop // 3)[:, ::-1]
        after = _continued(traces[:, -3 * hop :], hop + -self.n_samples % hop, hop // 3)
        pieces = np.lib.stride_tricks.sliding_window_view(np.hstack([before, traces, after]), 2 * hop, axis=1)
        return scipy.fft.rfft(pieces[:, ::hop] * self.bell)

    def inverse(self, cells: np.ndarray) -> np.ndarray:
        """Return the traces."""
        pieces = scipy.fft.irfft(cells) * self.bell
        joined = pieces[:, 1:, : self.hop] + pieces[:, :-1, self.hop :]
        return joined.reshape(len(cells), -1)[:, : self.n_samples]


def _continued(traces: np.ndarray, count: int, order: int) -> np.ndarray:
    """Predict the next samples of each trace. All share a filter from their autocorrelation, which cannot grow."""
    n, order = traces.shape[1], max(min(order, traces.shape[1] - 1), 1)
    some, size = traces[spread(len(traces), TRACES)], fft_length(n, order)
    power = np.abs(scipy.fft.rfft(some * bell(n).astype(traces.dtype), size)) ** 2
    lags = scipy.fft.irfft((power / (power.mean(axis=1, keepdims=True) + 1e-30)).mean(axis=0, dtype=float), size)
    lags[0] += PREWHITENING
    taps = scipy.linalg.solve_toeplitz(lags[:order], lags[1 : order + 1])
    # Each of the last samples starts the recursion on its own.
    state = scipy.linalg.hankel(taps)[::-1]
    response = scipy.signal.lfilter([1.0], np.r_[1, -taps], np.zeros((order, count)), zi=state)[0]
    return np.ascontiguousarray(traces[:, -order:]) @ response.astype(traces.dtype)

"""The period of the water's multiples. In the cepstrum an echo is a spike, whatever the wavelet and the beds."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.spectrum import fft_length
from opdemult.core.windows import ramp
from opdemult.geometry.arrivals import PULSE

CHANCE = 2.0  # The deviations of the strongest among a few lags that hold no echo.
BEDS = 0.01  # The strength of the echoes that beds give by chance. A few beds give rare ones, which a median misses.


def echo_deviations(groups: Sequence[np.ndarray], width: float) -> np.ndarray:
    """Return by how many deviations each half sample stands out as the lag of an echo with reversed sign.

    Each group is some traces on which the echoes have their vertical lag. A period has `width` samples.
    """
    count, each = groups[0].shape[1], [_cepstrum(traces, width) for traces in groups if traces.any()]
    if not each:
        return np.zeros(2 * count)
    cepstrum, lag = np.mean([values for values, _ in each], axis=0), np.arange(2 * count) / (2 * width)
    shape = 1 + 4 / np.maximum(lag, 1)  # What the wavelet and thin beds leave there dies away with the lag.
    late = (lag > PULSE) & (lag < max(lag[-1] / 2, 2 * PULSE))
    scatter = 1.5 * np.median(np.abs(cepstrum / shape)[late]) if late.any() else np.inf
    scatter = max(scatter, BEDS * each[0][1] / 2)
    # Within the wavelet its ghosts echo too, so there no lag counts for more than chance.
    found, clear = -cepstrum / (shape * scatter), ramp(lag - PULSE / 2, PULSE / 2)
    return clear * found + (1 - clear) * found.clip(-CHANCE, CHANCE)


def _cepstrum(traces: np.ndarray, width: float) -> tuple[np.ndarray, float]:
    """Return the cepstrum within the traces' band, and that band's share of all frequencies."""
    count, size = traces.shape[1], fft_length(traces.shape[1])
    decay = np.maximum.accumulate(local_power(traces, [20 * width]).mean(axis=0)[::-1])[::-1]
    traces = traces * ramp(np.arange(count)[::-1], max(count - 1, 1) / 10) / np.sqrt(decay + (1e-3 * decay.max() or 1))
    power = (np.abs(scipy.fft.rfft(traces, size)) ** 2).sum(axis=0) + 1e-30
    reach, level = [0.7 * size / width], np.log(power + 1e-6 * power.max())
    weight = (usual := smoothed(power, reach)) / (usual + 0.02 * usual.max()) + 1e-12
    level -= smoothed(level * weight, reach, signed=True) / smoothed(weight, reach)
    return scipy.fft.irfft(level * weight, 2 * size)[: 2 * count], float(weight.mean())

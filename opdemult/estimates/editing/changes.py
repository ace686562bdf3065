"""Whether a shot has changed from the last, which is far quicker to tell than what is wrong with it.

A channel sees nearly the same waves in both, so no slope is sought. What the earth changes, it changes on the next
channel too.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.ndimage

from opdemult.core.spectrum import fft_length
from opdemult.estimates.editing.faults import LATER, STRONGER
from opdemult.estimates.editing.neighbours import AROUND, QUIETEST, WINDOW, around, in_band

# Halfway between a good trace's likeness and that of one with the least delay that is a fault.
KEPT = (1 + np.cos(2 * np.pi * LATER)) / 2
BURST = 0.2  # Of the windows. A noisy trace is too strong in a quarter of them.


@dataclass(frozen=True, eq=False)
class Windows:
    """Balanced traces in windows: their `waves`, and those a quarter of a cycle on.

    `levels` are the logarithms of the windows' amplitudes, and `tones` those of the highest peak in each spectrum.
    """

    waves: np.ndarray
    turned: np.ndarray
    levels: np.ndarray
    tones: np.ndarray

    @classmethod
    def of(cls, traces: np.ndarray, period: float) -> "Windows":
        """Cut up rows of traces with a `period` in samples."""
        (samples, step), peak = in_band(traces, period), np.abs(traces).max() or 1
        size = min(max(round(WINDOW / 2 * period / step), 1), samples.shape[1])
        count, quarter = samples.shape[1] // size, max(round(period / step / 4), 1)
        padded = np.pad(samples, ((0, 0), (quarter, quarter)))
        turned = (padded[:, 2 * quarter :] - padded[:, : -2 * quarter]) / 2
        waves, turned = (each[:, -count * size :].reshape(-1, count, size) for each in (samples, turned))
        # Second differences leave out the swell, and keep any hum above the band.
        rough = np.diff(traces / peak, 2, prepend=np.zeros((len(traces), step + 1), traces.dtype))
        rough = rough[:, -count * size * step :].reshape(len(traces), count, -1)
        own, levels = _amplitudes(waves), _amplitudes(rough)
        spectra = scipy.fft.rfft((rough / levels).reshape(len(traces), -1), fft_length(traces.shape[1], 0))
        tones = np.log(np.abs(spectra).max(axis=1) + 1e-30)
        return cls(waves / own, turned / own, np.log(levels[..., 0]) + np.log(peak), tones)

    def __getitem__(self, rows: Any) -> "Windows":
        return Windows(*(each[rows] for each in vars(self).values()))


def breaks(now: Windows, before: Windows, good: Any = slice(None)) -> tuple[np.ndarray, np.ndarray]:
    """Mark the neighbouring rows that have not changed alike: of the `good` ones in shape, and of all in strength."""
    change = np.vecdot(now.waves, before.waves) + 1j * np.vecdot(now.waves, before.turned)
    alike = np.vecdot(change[good][1:], change[good][:-1]).real
    usual = np.median(around(alike, 2 * AROUND), axis=-1) if alike.size else 0
    # Only where waves repeat does it matter how strong a trace is.
    weight = np.abs(scipy.ndimage.uniform_filter1d(change, 2 * AROUND + 1, axis=0)[1:]) ** 4
    is_stronger = np.abs(np.diff(now.levels - before.levels, axis=0)) > STRONGER
    hums = np.abs(now.tones - before.tones) > STRONGER
    is_odd = np.vecdot(is_stronger, weight) > BURST * weight.sum(axis=1)
    return alike <= KEPT * np.abs(usual), is_odd | hums[1:] | hums[:-1]


def _amplitudes(windows: np.ndarray) -> np.ndarray:
    power = np.vecdot(windows, windows)[..., None]
    return np.sqrt(power + QUIETEST * power.max(axis=1, keepdims=True) + 1e-30)

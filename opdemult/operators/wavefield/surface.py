"""The sea surface's part in a multiple."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.traces import Traces
from opdemult.geometry.sea import Sea
from opdemult.operators.wavefield.spectra import WRAP, TimeTransform

Wavelet = Gather | ArrayLike | None

# The wavelet's inverse is steadied by this fraction of its peak power, so it is trusted over 40 dB.
WATER_LEVEL = 1e-4


@dataclass(frozen=True)
class Surface:
    """The factor ``-A`` in ``M = -P A D``: the surface's reflection, the obliquity and the wavelet's inverse.

    `taps` is a filter that follows, with lag zero in the middle. A single tap is a scale.
    """

    sea: Sea
    wavelet: Gather | None
    taps: np.ndarray
    band: tuple[float, float]
    dt: float
    t0: float

    def transform(self, data: Traces) -> TimeTransform:
        """Return the way to frequency and back."""
        # A wavelet's inverse rings both ways in time, so damping cannot pass through it.
        wrap = WRAP if self.wavelet is None else 0.0
        reach = abs(self.t0) / self.dt + self.taps.size // 2
        return TimeTransform(data.n_samples, self.dt, self.band, data.dtype, reach=reach, wrap=wrap)

    def __call__(self, frequency: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        """Return the factor for a column of frequencies in Hz and a row of wavenumbers in rad/m."""
        return self.vertical(frequency) * self.sea.obliquity(frequency, wavenumber)

    def vertical(self, frequency: np.ndarray) -> np.ndarray:
        """Return the factor for waves that travel straight up."""
        factor = -self.dt * np.exp(-2j * np.pi * frequency * self.t0) * self.undoing(frequency)
        if self.sea.point_source:
            # Each leg lacks half an integration and the multiple must lose one, so one is left. See `LineSource`.
            delay = np.exp(-2j * np.pi * frequency * self.dt)
            # At zero frequency it is held to its value at the lowest of the others.
            least = np.abs(1 - delay[1:2]).max(initial=0) * (delay == 1)
            factor *= self.sea.velocity * np.sqrt(np.pi * self.dt * (1 + delay) / (1 - delay + least))
        return factor

    def undoing(self, frequency: np.ndarray) -> np.ndarray:
        """Return the response of the taps and of the wavelet's inverse, for a column of frequencies."""
        response = _response(self.taps, self.dt * (np.arange(self.taps.size) - self.taps.size // 2), frequency)
        if self.wavelet is None:
            return response
        trace = self.wavelet.data[0].astype(np.float64)
        peak = self.dt * np.abs(scipy.fft.rfft(trace, 4 * trace.size)).max()
        spectrum = self.dt * _response(trace, self.wavelet.time, frequency)
        return response * spectrum.conj() / (np.abs(spectrum) ** 2 + WATER_LEVEL * peak**2)


def as_wavelet(wavelet: Wavelet, dt: float) -> Gather | None:
    """Check a user's wavelet, and return it as one trace."""
    if wavelet is None:
        return None
    if not isinstance(wavelet, Gather):
        samples = checks.vector("wavelet", wavelet)
        if samples.size % 2 == 0:
            raise ValueError(
                f"wavelet has {samples.size} samples; give an odd number with time zero in the middle, "
                "or a one-trace Gather with its t0"
            )
        wavelet = Gather(samples[None], dt=dt, t0=-dt * (samples.size // 2))
    if wavelet.n_traces != 1 or not np.isclose(wavelet.dt, dt, rtol=1e-6, atol=0):
        raise ValueError(f"wavelet must be one trace sampled like the data, at {dt:g} s, not {wavelet}")
    if not wavelet.data.any():
        raise ValueError("wavelet is all zeros; leave it out to have it estimated")
    return wavelet


def _response(samples: np.ndarray, time: np.ndarray, frequency: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * frequency * time) @ samples[:, None]

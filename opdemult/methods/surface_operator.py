"""The sea surface's part in a multiple, and what the data say about it: their band, and signs of trouble."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.errors import QualityWarning
from opdemult.core.gather import Gather
from opdemult.core.ghosts import Ghosts, ghost_count
from opdemult.core.tapers import ramp
from opdemult.core.traces import Traces
from opdemult.methods.matching import spread

Wavelet = Gather | ArrayLike | None

# An imaginary frequency, in 1/s, that keeps the obliquity factor finite at grazing angles.
GRAZING_DECAY = 2.0
# The wavelet's inverse is steadied by this fraction of its peak power.
WATER_LEVEL = 1e-4
# Frequencies with less of the data's peak power than this are 100 dB down in a product of two wavefields.
NEGLIGIBLE_POWER = 1e-5
ALIASED_ENERGY = 0.1
# Moveout cannot fill a gap whose edge sees the floor at more than about 35 degrees.
WIDEST_GAP_IN_DEPTHS = 1.4


@dataclass(frozen=True)
class SurfaceOperator:
    """The factor ``-A`` in ``M = -P A D``: the surface's reflection, the obliquity and the wavelet's inverse."""

    water_velocity: float
    n_ghosts: int
    wavelet: Gather | None
    inverse_filter: Gather | None = None

    @classmethod
    def checked(cls, data: Traces, *, water_velocity: float, ghosts: Ghosts, wavelet: Wavelet) -> "SurfaceOperator":
        """Build it from a user's options."""
        velocity = checks.velocity("water_velocity", water_velocity)
        return cls(velocity, ghost_count(ghosts), None if wavelet is None else _as_trace(wavelet, data.dt))

    def __call__(self, frequency: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        """Return the factor for a column of frequencies in Hz and a row of wavenumbers in rad/m."""
        k = (2 * np.pi * frequency - 1j * GRAZING_DECAY) / self.water_velocity
        cosine = np.sqrt(1 - (wavenumber / k) ** 2)
        return -(cosine ** (1 - self.n_ghosts)) * self._inverse_wavelet(frequency)

    def _inverse_wavelet(self, frequency: np.ndarray) -> np.ndarray | float:
        if self.wavelet is None:
            return 1.0 if self.inverse_filter is None else _transform(self.inverse_filter, frequency)
        trace, dt = self.wavelet.data[0].astype(np.float64), self.wavelet.dt
        spectrum = dt * _transform(self.wavelet, frequency)
        peak = dt * np.abs(scipy.fft.rfft(trace, 4 * trace.size)).max()
        return spectrum.conj() / (np.abs(spectrum) ** 2 + WATER_LEVEL * peak**2)


@dataclass(frozen=True)
class Spectrum:
    """The mean power of a sample of the traces, with a peak of one."""

    frequency: np.ndarray
    power: np.ndarray

    @classmethod
    def of(cls, data: Traces) -> "Spectrum":
        """Measure it, with the ends of the record tapered so that they do not widen the band."""
        traces = data.data.reshape(-1, data.n_samples)
        alive = np.flatnonzero(data.live.any(axis=-1))
        traces = traces[alive[spread(alive.size, 1024)]].astype(np.float64)
        sample = np.arange(1, data.n_samples + 1)
        traces *= ramp(sample[::-1], 0.1 * data.n_samples) * ramp(sample, 4)
        power = (np.abs(scipy.fft.rfft(traces, 2 * data.n_samples)) ** 2).sum(axis=0)
        power = power / power.max() if power.any() else np.eye(1, power.size)[0]
        return cls(scipy.fft.rfftfreq(2 * data.n_samples, data.dt), power)

    @property
    def band(self) -> tuple[float, float]:
        """The band outside which a product of two such wavefields is negligible, in Hz."""
        return 0.0, float(self.frequency[self.power >= NEGLIGIBLE_POWER][-1] + self.frequency[1])

    @property
    def period(self) -> float:
        """The dominant period in s. Squaring the power keeps broadband noise from shortening it."""
        return 1 / max(float(np.average(self.frequency, weights=self.power**2)), self.frequency[1])


def warn_of_aliasing(spectrum: Spectrum, band: tuple[float, float], spacing: float, velocity: float) -> None:
    """Warn if much of the energy can be spatially aliased in the water."""
    limit = velocity / (2 * spacing)
    aliased = spectrum.power[(spectrum.frequency > limit) & (spectrum.frequency <= band[1])].sum()
    if aliased > ALIASED_ENERGY * spectrum.power.sum():
        warnings.warn(
            f"spatial aliasing: traces {spacing:g} m apart alias steep waves above {limit:.0f} Hz, where the data "
            f"have {aliased / spectrum.power.sum():.0%} of their energy; the prediction will be noisy there. "
            f"Filter the data, or give a finer grid (grid={spacing / 2:g})",
            QualityWarning,
            stacklevel=5,
        )


def floor_time(data: Traces, velocity: float) -> tuple[float, float]:
    """Return the usual shortest offset in m, and the vertical time in s of the first strong arrival there."""
    offset = getattr(data, "offset", None)
    distance = np.where(data.live.any(axis=-1), 0.0 if offset is None else np.abs(offset), np.inf)
    distance = distance.reshape(-1, 1 if offset is None else data.shape[-2])
    shots = np.flatnonzero(np.isfinite(distance).any(axis=1))
    if shots.size == 0:
        return 0.0, np.inf
    nearest = shots, distance[shots].argmin(axis=1)
    size = np.abs(data.data.reshape(*distance.shape, -1)[nearest])
    arrival = np.median(data.time[(size >= 0.7 * size.max(axis=1, keepdims=True)).argmax(axis=1)])
    gap = float(np.median(distance[nearest]))
    return gap, float(np.sqrt(max(arrival**2 - (gap / velocity) ** 2, 0)))


def warn_of_gap(data: Traces, velocity: float) -> None:
    """Warn if the near-offset gap is wide beside the water depth."""
    gap, time = floor_time(data, velocity)
    if gap > WIDEST_GAP_IN_DEPTHS * (depth := velocity * time / 2):
        warnings.warn(
            f"the near-offset gap of {gap:g} m is too wide for water about {depth:.0f} m deep, so multiples will be "
            "poorly predicted; try closed_loop_srme or water_layer_demultiple. If the first strong arrival is the "
            "direct wave, mute it with processing.outer_mute",
            QualityWarning,
            stacklevel=4,
        )


def _transform(trace: Gather, frequency: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * frequency * trace.time) @ trace.data.T


def _as_trace(wavelet: Gather | ArrayLike, dt: float) -> Gather:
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

"""The band that data occupy, their dominant period, and the length of a Fourier transform."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.fft

from opdemult.core.outliers import trace_peaks, wild_traces
from opdemult.core.windows import ramp

_SUB_BANDS = 32
# Frequencies with less of the peak power than this are of no interest, and 100 dB down in a product of two wavefields.
NEGLIGIBLE_POWER = 1e-5


def fft_length(size: int, reach: float | None = None, *, real: bool = True) -> int:
    """Return a fast length at which a shift or filter of `reach` samples, by default `size`, does not wrap around."""
    return int(scipy.fft.next_fast_len(size + (size if reach is None else int(np.ceil(reach))), real=real))


def phasor(phase: np.ndarray, size: np.ndarray | float = 1.0) -> np.ndarray:
    """Return ``size * exp(1j * phase)``. NumPy vectorises sines and cosines, but not the complex exponential."""
    result = np.empty(phase.shape, np.result_type(phase, np.complex64))
    result.real, result.imag = size * np.cos(phase), size * np.sin(phase)
    return result


def complex_root(values: np.ndarray) -> np.ndarray:
    """Return the principal square root through `phasor`, which is several times quicker than NumPy's."""
    return phasor(np.angle(values) / 2, np.sqrt(np.abs(values)))


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The mean power of some traces, with a peak of one, from zero to the Nyquist frequency."""

    frequency: np.ndarray
    power: np.ndarray

    @classmethod
    def of(cls, samples: np.ndarray, dt: float) -> "Spectrum":
        """Measure it on an array with time last. The order of the traces, a bias and a wild sample change nothing."""
        probe, n_samples = _probe(samples.reshape(-1, samples.shape[-1])), samples.shape[-1]
        taper = _end_taper(n_samples, probe.dtype)
        probe -= (probe @ taper / taper.sum())[:, None]
        size = 2 * fft_length((n_samples + 1) // 2, 0)
        power = (np.abs(scipy.fft.rfft(probe * taper, size)) ** 2).sum(axis=0, dtype=float)
        return cls(scipy.fft.rfftfreq(size, dt), power / power.max() if power.any() else np.ones_like(power))

    @cached_property
    def period(self) -> float:
        """The dominant period in s. Squaring the power keeps a floor of noise from shortening it."""
        return 1 / max(float(np.average(self.frequency, weights=self.power**2)), float(self.frequency[1]))

    @cached_property
    def top(self) -> float:
        """The frequency in Hz above which there is nothing, or only a floor of white noise.

        It is one of 32 steps up to the Nyquist frequency, so that similar gathers share it.
        """
        nyquist = float(self.frequency[-1])
        if len(self.power) < 2 * _SUB_BANDS:
            return nyquist
        edges = np.arange(_SUB_BANDS) * len(self.power) // _SUB_BANDS
        power = np.add.reduceat(self.power, edges) / np.diff(edges, append=len(self.power))
        # The floor counts as noise only where it lies 20 dB down.
        threshold = np.clip(2 * power[_SUB_BANDS // 2 :].min(), NEGLIGIBLE_POWER * power.max(), 1e-2 * power.max())
        return float(min(np.flatnonzero(power > threshold)[-1] + 2, _SUB_BANDS) / _SUB_BANDS * nyquist)

    def holding(self, share: float) -> float:
        """Return the frequency in Hz below which lies such a share of the energy up to `top`."""
        energy = np.cumsum(self.power * (self.frequency <= self.top))
        return float(self.frequency[max(np.searchsorted(energy, share * energy[-1]), 1)])


def dominant_period(samples: np.ndarray, dt: float = 1.0) -> float:
    """Return the `Spectrum.period` of an array with time last: in s, or in samples if `dt` is left out."""
    return Spectrum.of(samples, dt).period


def highest_frequency(samples: np.ndarray, dt: float) -> float:
    """Return the `Spectrum.top` of an array with time last, in Hz."""
    return Spectrum.of(samples, dt).top


@lru_cache(maxsize=8)
def _end_taper(n_samples: int, dtype: np.dtype) -> np.ndarray:
    """Return the taper that keeps the ends of a record from widening its band."""
    sample = np.arange(1, n_samples + 1, dtype=dtype)
    return ramp(sample[::-1], 0.1 * n_samples) * ramp(sample, 4)


def _probe(traces: np.ndarray) -> np.ndarray:
    """Return a scaled copy of a few traces. Choosing by strength skips dead ones, and does not depend on the order."""
    peaks = trace_peaks(traces)
    peaks[wild_traces(peaks)] = 0
    ranked = np.argsort(-peaks)[: max(np.count_nonzero(peaks), 1)]
    count = min(max(len(ranked) // 16, 16), 256)
    return traces[ranked[:: -(-len(ranked) // count)]] / (peaks.max() or 1)

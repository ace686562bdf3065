"""What products of wavefields share: spectra in which nothing wraps around, and filters along the surface."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.fft
from numpy.typing import DTypeLike

from opdemult.core import arrays, checks
from opdemult.core.arrays import Array
from opdemult.core.spectrum import fft_length
from opdemult.core.threads import run_in_blocks
from opdemult.core.windows import ramp
from opdemult.kernels import fft, tiled_spectra
from opdemult.kernels.lanes import NATIVE, or_else
from opdemult.kernels.surface_sums import filter_legs
from opdemult.kernels.tiles import aligned_empty, numbers, to_tiles

WavenumberFilter = Callable[[np.ndarray, np.ndarray], np.ndarray]

BYTES_IN_CACHE = 2**19
# Frequencies over which a band fades, so that its ringing dies within a quarter of the record.
SKIRT = 8
WRAP = 0.04  # What is left of an event that wraps around in time. Products that late are weak already.


class TimeTransform:
    """Between `n_samples` of a trace and its spectrum in a band, for a convolution of two traces.

    With `wrap` zero, the traces are padded to twice their length and `reach` more. Otherwise they are padded by a
    quarter and damped, so that what wraps around is weakened by that factor. The frequencies are then complex. `gain`
    weighs the samples on the way in, and is undone on the way out.
    """

    def __init__(
        self,
        n_samples: int,
        dt: float,
        band: tuple[float, float],
        dtype: DTypeLike,
        *,
        reach: float = 0.0,
        wrap: float = 0.0,
        gain: np.ndarray | float = 1.0,
    ) -> None:
        self.n_samples, self.dt = n_samples, dt
        least = max(n_samples + reach + (n_samples / 4 if wrap else n_samples - 1), NATIVE)
        self._n_fft = 2 * fft_length(0, least / 2)
        frequency = scipy.fft.rfftfreq(self._n_fft, dt)
        # A sharp edge would ring, and undoing the damping would amplify that.
        skirt = SKIRT * frequency[1] if wrap else 0.0
        self._pass = ramp(np.minimum(frequency - band[0], band[1] - frequency) + skirt + 1e-6 * band[1], skirt)
        if not (inside := np.flatnonzero(self._pass)).size:
            raise ValueError(f"band=({band[0]:g}, {band[1]:g}) Hz holds no frequency of so short a record; widen it")
        self._band, decay = slice(int(inside[0]), int(inside[-1]) + 1), -np.log(wrap or 1) / (self._n_fft * dt)
        self.frequency = frequency[self._band] - (1j * decay / (2 * np.pi) if wrap else 0)
        damping = gain * np.exp(-decay * dt * np.arange(n_samples))
        self._damping, self.dtype = np.array([damping, 1 / damping], dtype), np.result_type(dtype, np.complex64)

    def shaped(self, function: WavenumberFilter) -> WavenumberFilter:
        """Return a filter for these frequencies, times the slopes at the edges of the band."""
        return lambda frequency, wavenumber: self._pass[self._band, None] * function(frequency, wavenumber)

    def forward(self, traces: Array, *, adjoint: bool = False) -> Array:
        """Return the spectra of traces, which may be shorter. With `adjoint` this stands for the inverse's adjoint."""
        size = traces.shape[-1]
        if arrays.is_tensor(traces):
            padded = traces * arrays.constant(self._damping, traces)[int(adjoint), :size]
        else:  # One pass casts, damps and pads.
            padded = np.zeros((*traces.shape[:-1], self._n_fft), self._damping.dtype)
            np.multiply(traces, self._damping[int(adjoint), :size], out=padded[..., :size])
        return arrays.rfft(padded, self._n_fft)[..., self._band]

    def inverse(self, spectra: Array, *, adjoint: bool = False) -> Array:
        """Return the traces of spectra. With `adjoint` this stands for the forward's adjoint."""
        traces = self._periods(spectra)[..., : self.n_samples]
        return traces * arrays.constant(self._damping, traces)[int(not adjoint), :]

    def _plainly_tiled(self, traces: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return to_tiles(self.forward(traces, adjoint=adjoint), range(self.frequency.size))

    def _plainly_untiled(self, tiles: np.ndarray, adjoint: bool = False) -> np.ndarray:
        return self.inverse(numbers(tiles)[:, : self.frequency.size], adjoint=adjoint)

    @or_else(_plainly_tiled)
    def tiled(self, traces: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Return the `forward` of rows of traces, in tiles."""
        tiles = aligned_empty((self.n_tiles, len(traces), 2, NATIVE), traces.dtype)
        traces = np.pad(traces, ((0, 0), (0, NATIVE - self.n_samples))) if self.n_samples < NATIVE else traces
        self._on_lanes(tiled_spectra.analyse, traces, tiles, int(adjoint))
        return tiles

    @or_else(_plainly_untiled)
    def untiled(self, tiles: np.ndarray, adjoint: bool = False) -> np.ndarray:
        """Return the `inverse` of spectra in tiles."""
        traces = aligned_empty((tiles.shape[1], max(self.n_samples, NATIVE)), tiles.dtype)
        self._on_lanes(tiled_spectra.restore, traces, tiles, int(not adjoint))
        return traces[:, : self.n_samples]

    @property
    def n_tiles(self) -> int:
        """How many tiles hold the band."""
        return -(-self.frequency.size // NATIVE)

    def delays(self, times: np.ndarray) -> np.ndarray:
        """Return two tiles for spikes at some times: their first frequencies, and the factor from one to the next."""
        steps = np.r_[0, 1, NATIVE] / (self._n_fft * self.dt) + np.r_[self.frequency[0], 0, 0]
        first, by_lane, by_tile = np.exp(-2j * np.pi * np.outer(steps, times))[..., None]
        lanes = np.hstack([first, by_lane.repeat(NATIVE - 1, 1)]).cumprod(axis=1), by_tile.repeat(NATIVE, 1)
        return to_tiles(np.hstack(lanes, dtype=self.dtype), range(2 * NATIVE))

    def _on_lanes(self, kernel: Callable[..., None], traces: np.ndarray, tiles: np.ndarray, gain: int) -> None:
        def run(start: int, stop: int) -> None:
            work = aligned_empty((fft.ROW * (self._n_fft // 2 + NATIVE),), tiles.dtype)
            kernel(traces, self._bands[gain], start, stop, work, tiles)

        run_in_blocks(run, len(traces), work=20 * traces.size)

    @cached_property
    def _bands(self) -> list[tiled_spectra.Band]:
        bins = range(self._band.start, self._band.stop)
        return [tiled_spectra.band(self._n_fft, bins, gain.dtype, gain) for gain in self._damping]

    def with_margins(self, spectra: np.ndarray, margin: int) -> np.ndarray:
        """Return the `inverse` with so many more samples at each end, which a filter in time would read."""
        samples = np.arange(-margin, self.n_samples + margin)
        growth = np.exp(-2 * np.pi * self.frequency[0].imag * self.dt * samples).astype(self._damping.dtype)
        return self._periods(spectra)[..., samples % self._n_fft if margin else slice(self.n_samples)] * growth

    def responses(self, filters: np.ndarray) -> np.ndarray:
        """Return the spectra of filters that have lag zero in the middle."""
        lags = self.dt * (np.arange(filters.shape[-1]) - filters.shape[-1] // 2)
        damped = filters * np.exp(2 * np.pi * self.frequency[0].imag * lags)
        periodic = np.zeros((*filters.shape[:-1], self._n_fft))
        np.add.at(periodic.T, np.rint(lags / self.dt).astype(int) % self._n_fft, damped.T)
        return scipy.fft.rfft(periodic)[..., self._band].astype(self.dtype)

    def _periods(self, spectra: Array) -> Array:
        spectra = spectra if arrays.is_tensor(spectra) else spectra.astype(self.dtype, copy=False)
        padded = arrays.padded(spectra, self._band.start, self._n_fft // 2 + 1 - self._band.stop)
        return arrays.irfft(padded, self._n_fft)

    def by_frequency(self, shots: np.ndarray) -> np.ndarray:
        """Return the spectra of shots with frequency first. Each shot is transposed while it is in the cache."""
        spectra = np.empty((self.frequency.size, *shots.shape[:2]), self.dtype)

        def transform(start: int, stop: int) -> None:
            for shot in range(start, stop):
                spectra[:, shot] = self.forward(shots[shot]).T

        run_in_blocks(transform, len(shots), work=50 * shots.size)
        return spectra

    def by_shot(self, spectra: np.ndarray, out: np.ndarray | None = None, *, adjoint: bool = False) -> np.ndarray:
        """Return the shots of spectra that have frequency first."""
        shots = np.empty((*spectra.shape[1:], self.n_samples), self._damping.dtype) if out is None else out

        def transform(start: int, stop: int) -> None:
            for shot in range(start, stop):
                shots[shot] = self.inverse(spectra[:, shot].T, adjoint=adjoint)

        run_in_blocks(transform, len(shots), work=50 * shots.size)
        return shots


class LateralFilter:
    """A filter in the wavenumber, along the last axis of (frequencies, shots, at most `width` nodes).

    The nodes cannot tell a wavenumber from its aliases. `passed` says how far each of those is a wave that exists, and
    the filter is then their weighted mean. By default only those below the Nyquist do.
    """

    def __init__(
        self,
        function: WavenumberFilter,
        frequency: np.ndarray,
        width: int,
        dx: float,
        dtype: DTypeLike,
        passed: WavenumberFilter | None = None,
    ) -> None:
        # It is sampled finely, and only the lags that a shot can hold are kept, so that nothing wraps around.
        wavenumber = 2 * np.pi * scipy.fft.fftfreq(2 * fft_length(max(2 * width, 256), real=False), dx)
        response, total = (np.zeros((frequency.size, wavenumber.size), kind) for kind in (complex, float))
        for alias in (wavenumber + 2 * np.pi * turns / dx for turns in ((-1, 0, 1) if passed else (0,))):
            share = passed(frequency.real[:, None].astype(dtype), alias.astype(dtype)) if passed else total + 1
            if (used := np.flatnonzero(share.any(axis=0))).size:
                values = np.asarray(function(frequency[:, None], np.abs(alias[used])))
                response[:, used] += share[:, used] * checks.finite("wavenumber_filter", values)
            total += share
        taps = np.zeros((frequency.size, fft.good_size(2 * width - 1)), complex)
        taps[:, np.r_[1 - width : width]] = scipy.fft.ifft(response / np.maximum(total, 1))[:, np.r_[1 - width : width]]
        self._response = scipy.fft.fft(taps)[:, None].astype(np.result_type(dtype, np.complex64))

    @property
    def response(self) -> np.ndarray:
        """Its factors, as (wavenumber, frequency)."""
        return self._response[:, 0].T

    @cached_property
    def tiles(self) -> np.ndarray:
        """Its `response` in tiles."""
        return to_tiles(self.response, range(len(self._response)))

    def apply(self, spectra: np.ndarray, *, adjoint: bool = False) -> None:
        """Filter in place."""
        step = max(1, BYTES_IN_CACHE // spectra[0].nbytes)

        def run(start: int, stop: int) -> None:
            for first in range(start, stop, step):
                chunk = slice(first, min(first + step, stop))
                waves = scipy.fft.fft(spectra[chunk], self._response.shape[-1])
                waves *= self._response[chunk].conj() if adjoint else self._response[chunk]
                spectra[chunk] = scipy.fft.ifft(waves, overwrite_x=True)[..., : spectra.shape[-1]]

        run_in_blocks(run, len(spectra), work=200 * spectra.size)


def filtered_legs(legs: np.ndarray, response: np.ndarray, taper: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to legs in tiles after a `LateralFilter` with such a tiled `response`, and then a taper."""
    plan = fft.plan(response.shape[1], legs.dtype)
    kernel = partial(filter_legs, legs, response, plan, taper.astype(legs.dtype), out)
    run_in_blocks(kernel, len(legs), work=50 * legs.size)

"""How each trace compares with the next, along the slopes that the traces around them share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from opdemult.core.amplitude import local_power
from opdemult.core.spectrum import fft_length
from opdemult.operators.moveout.resampling import Resampling

AROUND = 4  # The pairs on each side that say what a pair should be like.
WINDOW = 8.0  # The periods in which events share a slope. It is sought up to 3/8 of that from one trace to the next.
CHANCE = 0.5  # The size of the correlations that noise has in a window, along its best slope.
FINER = 2  # Lags to each sample.
QUIETEST = 1e-6  # Of a trace's peak power. Balancing would raise rounding errors from below it.
SILENT = 0.05  # Of a balanced trace's largest window. Smaller ones hold ripples, which are coherent but no waves.


def in_band(traces: np.ndarray, period: float) -> tuple[np.ndarray, int]:
    """Return traces without swell and high noise, at only the samples that they need, and the step between those."""
    step = max(int(period / 6), 1)
    size = 2 * fft_length(-(-traces.shape[1] // (2 * step)), period / step)
    cycles = np.arange(size // 2 + 1) * period / (size * step)
    passed = (1 - np.exp(-((cycles / 0.55) ** 4))) * np.exp(-((cycles / 2.2) ** 4))
    spectra = scipy.fft.rfft(traces / (np.abs(traces).max() or 1), size * step)[:, : cycles.size]
    kept = scipy.fft.irfft(spectra * passed.astype(traces.dtype), size)[:, : -(-traces.shape[1] // step)]
    return kept.astype(np.float32), step


def around(values: np.ndarray, count: int = AROUND) -> np.ndarray:
    """Return each row with `count` on each side of it, or as many in all at the ends, on a new last axis."""
    windows = sliding_window_view(values, min(2 * count + 1, len(values)), axis=0)
    return windows[np.clip(np.arange(len(values)) - count, 0, len(windows) - 1)]


@dataclass(frozen=True, eq=False)
class Links:
    """The correlation of each trace with the next: as it is, reversed, and at the best `delay` in samples."""

    plain: np.ndarray
    reversed: np.ndarray
    delayed: np.ndarray
    delay: np.ndarray

    @property
    def best(self) -> np.ndarray:
        """The highest of the three."""
        return np.maximum(self.reversed, self.delayed)


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Traces side by side, `in_band`. Events are taken to be straight in `distance`, and `period` is in samples."""

    traces: np.ndarray
    live: np.ndarray
    distance: np.ndarray
    period: float

    @cached_property
    def links(self) -> Links:
        """The correlation of each pair, in which a time counts as far as the pairs around it are coherent there."""
        weight = self._in_time(self.coherence)
        rows = np.arange(len(self.traces) - 1)
        weight = weight * (self.live[1:] & self.live[:-1])
        first, second = self.moved(self._balanced[:-1], rows, np.diff(self.distance)), self._balanced[1:] * weight
        first *= weight
        n = self.traces.shape[1]
        size = fft_length(n, n // 2)
        curves = scipy.fft.irfft(scipy.fft.rfft(second, size) * scipy.fft.rfft(first, size).conj(), FINER * size)
        curves *= FINER / (np.sqrt(np.vecdot(first, first) * np.vecdot(second, second))[:, None] + 1e-20)
        peak, reach = curves.argmax(axis=1), round(FINER * self.period / 8)
        before, best, after = (curves[rows, (peak + step) % curves.shape[1]] for step in (-1, 0, 1))
        bend = 2 * best - before - after
        lag = (peak + FINER * size // 2) % (FINER * size) - FINER * size // 2
        lag = lag + (after - before) / np.where(bend == 0, np.inf, 2 * bend)
        near = curves[:, np.arange(-reach, reach + 1)]
        return Links(near.max(axis=1), -near.min(axis=1), best, lag / FINER)

    @cached_property
    def levels(self) -> np.ndarray:
        """The logarithm of each trace's amplitude in each window, or NaN where most of the window is muted."""
        share, power = (self._windows(each) @ self._bell**2 for each in (self.live.astype("f4"), self.traces**2))
        whole = (self._bell**2).sum()
        return np.where(share > 0.7 * whole, np.log(power / np.maximum(share, 1e-9) + 1e-30) / 2, np.nan)

    @cached_property
    def ranked(self) -> np.ndarray:
        """The `levels` of each trace from the highest down, which moveout does not change."""
        levels = -np.sort(-self.levels, axis=1)
        return np.maximum(levels, levels[:, :1] + np.log(QUIETEST) / 2)

    @property
    def coherence(self) -> np.ndarray:
        """How alike the pairs around each pair are in each window, from 0 for chance to 1."""
        return self._scan[1]

    @property
    def events(self) -> np.ndarray:
        """How many windows are coherent around each pair."""
        return (self.coherence**2).sum(axis=1)

    def moved(self, traces: np.ndarray, pairs: np.ndarray, by: np.ndarray, step: int = 1) -> np.ndarray:
        """Return traces moved `by` a distance along the slopes of some pairs. They have `step` samples to each here."""
        lags = self._scan[0][pairs] * by[:, None]
        sample = np.arange(traces.shape[1])
        window, fraction = np.divmod(sample / (step * self._hop), 1)
        early, late = (
            Resampling(sample - step * lags[:, window.astype(int) + side], n_samples=sample.size, dtype=traces.dtype)
            @ traces
            for side in (0, 1)
        )
        return early + (late - early) * (np.sin(np.pi / 2 * fraction) ** 2).astype(traces.dtype)

    @cached_property
    def cross_spectra(self) -> np.ndarray:
        """Those of each pair in each window, for traces of unit power there."""
        cells = scipy.fft.rfft(self._windows(self._balanced) * self._bell)
        sizes = np.linalg.norm(cells, axis=-1, keepdims=True)
        cells /= np.maximum(sizes, SILENT * sizes.max(axis=1, keepdims=True)) + 1e-20
        return cells[1:] * cells[:-1].conj()

    @cached_property
    def _scan(self) -> tuple[np.ndarray, np.ndarray]:
        """The slope in each window, in samples a unit of distance, and its coherence. No pair votes for its own."""
        size, steps = 2 * FINER * self._hop, np.diff(self.distance)
        curves = scipy.fft.irfft(self.cross_spectra, size) * (size / 2)
        usual, trials = np.quantile(np.abs(steps), 0.75) or 1.0, np.arange(-3 * size // 8, 3 * size // 8 + 1)
        lags = np.rint(np.outer(steps / usual, trials)).astype(int)
        votes = np.take_along_axis(curves, lags[:, None] % size, axis=2) * (np.abs(lags) < size // 2)[:, None]
        count = min(2 * AROUND + 1, len(votes))
        rows, first = np.arange(len(votes)), np.clip(np.arange(len(votes)) - AROUND, 0, len(votes) - count)
        total = np.cumsum(np.r_[0 * votes[:1], np.maximum(votes, 0)], axis=0)  # A reversed trace cancels no vote.
        best = (total[first + count] - total[first] - np.maximum(votes, 0)).argmax(axis=2)
        others = (first[:, None] + np.arange(count))[first[:, None] + np.arange(count) != rows[:, None]]
        shared = np.abs(votes[others.reshape(len(rows), -1, 1), np.arange(best.shape[1]), best[:, None]])
        likeness = np.sort(shared, axis=1)[:, shared.shape[1] // 3 :].mean(axis=1)  # The worst may be bad traces.
        coherence = np.maximum(likeness - CHANCE, 0) / (1 - CHANCE)
        # Events leave the record at its end, where some traces have them and others do not.
        coherence[:, self.traces.shape[1] // self._hop :] = 0
        return trials[best] / (FINER * usual), coherence

    @cached_property
    def _balanced(self) -> np.ndarray:
        power = local_power(self.traces, [WINDOW / 2 * self.period], self.live)
        power += QUIETEST * power.max(axis=1, keepdims=True) + 1e-60
        return (self.traces * self.live / np.sqrt(power)).astype(np.float32)

    @property
    def _hop(self) -> int:
        return fft_length(round(WINDOW * self.period / 2), 0)

    @property
    def _bell(self) -> np.ndarray:
        return np.sin(np.pi * (np.arange(2 * self._hop, dtype="f4") + 0.5) / (2 * self._hop))

    def _windows(self, traces: np.ndarray) -> np.ndarray:
        """Return the windows that are centred on every hop, up to one that lies past the end."""
        padded = np.pad(traces, ((0, 0), (self._hop, 2 * self._hop)))
        return sliding_window_view(padded, 2 * self._hop, axis=1)[:, :: self._hop]

    def _in_time(self, values: np.ndarray) -> np.ndarray:
        window, fraction = np.divmod(np.arange(self.traces.shape[1]) / self._hop, 1)
        early, late = values[:, window.astype(int)], values[:, window.astype(int) + 1]
        return (early + (late - early) * fraction).astype(np.float32)

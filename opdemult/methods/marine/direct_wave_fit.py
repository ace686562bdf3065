"""Fitting one wavelet, and a short filter a trace, along the direct wave's straight line."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import usual_step
from opdemult.core.spectrum import fft_length, phasor
from opdemult.core.windows import ramp
from opdemult.estimates.direct_pulse import LEAD, SPAN, first_pulse
from opdemult.geometry.sea import WATER_RANGE

PASSES = 3
FREEDOM = 0.3  # How far a trace's amplitude, phase and shape may be from the trend.
APERTURE = 10.0  # Wavelengths of the cable that are stacked under the reflections.
FEWEST_TRACES = 8  # In a stack that is read sample by sample.
FEW, MORE = 6, 16  # The shots that give the velocity and the first pulse, and those where the floor overlaps it.
FAINT = 0.05  # Of its peak. A pulse starts there.
SHOWN = 0.25  # The share of the wave's energy that must come before the floor, for a trace to count.
DOUBT = 0.5  # The standard errors that a change of the wavelet must exceed.
ECHOES = 0.3, 1.0  # How far the bubble, and its echo of itself, may be from what the reflections show.
MARGIN = 16  # Samples beyond each end of a piece of trace, over which it fades for a shift.


def few(shots: list, count: int = FEW) -> list:
    """Return the few shots that the slower steps of a design look at."""
    return shots[:: -(-len(shots) // count)]


class Aligned(NamedTuple):
    """Traces that begin two periods before their direct wave. `quiet` is 1 in the water above the sea floor."""

    traces: np.ndarray
    live: np.ndarray
    quiet: np.ndarray
    distance: np.ndarray


@dataclass(frozen=True)
class DirectWaveFit:
    """The steps of `remove_direct_wave` on one time axis."""

    dt: float
    t0: float
    n_samples: int
    period: float
    velocity: float
    length: float
    onset: float = LEAD / 2  # The periods by which a pulse starts before its arrival.

    def usual(
        self, design: list[tuple[Gather, np.ndarray]], bubble: np.ndarray
    ) -> tuple["DirectWaveFit", np.ndarray] | None:
        """Return the fit with the wave's own velocity, and the wavelet that some shots share, if any trace shows it.

        Each shot comes with the floor's time on each trace. Its first pulse is followed by the `bubble` that the
        reflections have, until the direct wave itself says otherwise.
        """
        speeds = [speed for each in few(design) if (speed := self.best_velocity(*each))]
        fit, samples = replace(self, velocity=float(np.median(speeds or self.velocity))), self.period / self.dt
        shots = [(fit.align(shot, floor), floor) for shot, floor in few(design, FEW if speeds else MORE)]
        whole = np.s_[:, round(LEAD / 2 * samples) : round(SPAN * samples)]  # A mute or a late start must leave this.
        found = first_pulse(
            [
                (s.traces * s.live[whole].all(axis=1, keepdims=True), s.distance / fit.velocity / self.dt, t / self.dt)
                for s, t in shots
            ],
            samples,
        )
        if found is None:
            return None
        pulse, slower = found
        onset = LEAD - np.argmax(np.abs(pulse) > FAINT * np.abs(pulse).max()) / samples
        fit = replace(fit, velocity=fit.velocity / (1 + slower * (not speeds)), onset=float(onset))
        mean = fit.mean([fit.align(*each) for each in design])
        widest = 1.2 * float(
            np.median([np.sqrt(np.abs((fit.velocity * t) ** 2 - s.distance**2)).min() for s, t in shots])
        )
        return fit, fit.wavelet(mean, fit._with_bubble(mean, pulse, bubble, widest), widest)[0]

    def _with_bubble(self, mean: Aligned, pulse: np.ndarray, bubble: np.ndarray, widest: float) -> np.ndarray:
        """Return the pulse with its echoes, as strong as the stack shows them: those of reflections are damped."""
        terms, echoes = [np.pad(pulse, (0, self._size))[: self._size]], np.r_[0, bubble[1:]]
        for _ in ECHOES:
            terms.append(np.convolve(terms[-1], echoes)[: self._size])
        known, changes = terms[0] + terms[1], np.array(terms[1:]) * np.array(ECHOES)[:, None]
        if not changes.any():
            return known
        stack, precision, _ = self._under_reflections(mean, self.wavelet(mean, known)[1][:, 0], widest)
        seen = self._low_passed(changes)
        weighted = seen * precision / (self.period / self.dt / 2)  # Samples within half a period are not independent.
        right = weighted @ (stack - self._low_passed(known))
        return known + np.linalg.solve(weighted @ seen.T + np.eye(len(seen)), right) @ changes

    def wave(self, shot: Gather, floor_time: np.ndarray, usual: np.ndarray) -> np.ndarray:
        """Return the direct wave of one shot. Only the water above the floor is read, since nothing else counts."""
        distance = np.abs(require_offsets(shot))
        quiet = (floor_time - distance / self.velocity).max() + (LEAD + 2 - self.onset) * self.period
        aligned = self.align(shot, floor_time, int(np.clip(quiet / self.dt, 2, self._size)))
        _, taps, basis = self.wavelet(aligned, usual)
        size = fft_length(self._size, 2 * MARGIN)
        first, fraction = self._start(distance, size)
        spectra = scipy.fft.rfft(np.pad(basis, ((0, 0), (MARGIN, 0))), size).astype(np.result_type(shot.dtype, "c8"))
        shift = phasor((-2 * np.pi * scipy.fft.rfftfreq(size) * fraction).astype(np.float32))
        record = np.zeros((shot.n_traces, self.n_samples + 2 * size), shot.dtype)
        pieces: Any = sliding_window_view(record, size, axis=1, writeable=True)
        pieces[np.arange(shot.n_traces), first] = scipy.fft.irfft(taps.astype(spectra.dtype) @ spectra * shift, size)
        return record[:, size:-size]

    def best_velocity(self, shot: Gather, floor_time: np.ndarray) -> float | None:
        """Return the velocity at which the near traces stack best above the sea floor, if enough are clear of it."""
        distance = np.abs(require_offsets(shot))
        if np.count_nonzero(floor_time - distance / self.velocity > (SPAN - LEAD / 2) * self.period) < FEWEST_TRACES:
            return None
        rows, frequency = np.argsort(distance)[:48], scipy.fft.rfftfreq(shot.n_samples, self.dt)
        band = np.flatnonzero(np.abs(frequency * self.period - 1) < 0.5)
        band = band[:: band.size // 24 + 1]
        traces = (shot.data * self._quiet(floor_time, shot.time) * distance[:, None])[rows]
        trials = self.velocity * (1 + np.linspace(-1, 1, 91) * WATER_RANGE)
        phase = phasor((2 * np.pi * frequency[band] * distance[rows, None] / trials[:, None, None]).astype(np.float32))
        power = (np.abs((phase * scipy.fft.rfft(traces)[:, band]).sum(axis=1)) ** 2).sum(axis=1)
        return float(trials[power.argmax()]) if power.any() else None

    def align(self, shot: Gather, floor_time: np.ndarray, count: int | None = None) -> Aligned:
        """Take out the direct wave's moveout, for so many samples or for as long as the wave lasts."""
        distance, count = np.abs(require_offsets(shot)), count or self._size
        size, own = fft_length(count, 2 * MARGIN), np.s_[:, MARGIN : MARGIN + count]
        first, fraction = self._start(distance, size)
        pieces, live = (
            sliding_window_view(np.pad(each, ((0, 0), (size, size))), size, axis=1)[np.arange(len(each)), first]
            for each in (shot.data, shot.live)
        )
        pieces *= ramp(np.minimum(np.arange(size), np.arange(size)[::-1]), MARGIN)
        shift = phasor((2 * np.pi * scipy.fft.rfftfreq(size) * fraction).astype(np.float32))
        traces = scipy.fft.irfft(scipy.fft.rfft(pieces) * shift, size)
        time = distance[:, None] / self.velocity - LEAD * self.period + self.dt * np.arange(count)
        return Aligned(traces[own].astype(float) * live[own], live[own], self._quiet(floor_time, time), distance)

    def mean(self, shots: list[Aligned]) -> Aligned:
        """Average shots over the traces at each offset. It is quiet where all of them are."""
        traces, live, quiet, distance = (np.concatenate(part) for part in zip(*shots))
        step = usual_step(np.sort(max(shots, key=lambda shot: shot.distance.size).distance))
        bins = np.unique(np.rint((distance - distance.min()) / step), return_inverse=True)[1]
        order = np.argsort(bins, kind="stable")
        starts = np.flatnonzero(np.diff(bins[order], prepend=-1))
        total, count = (np.add.reduceat(part[order], starts, dtype=float) for part in (traces, live))
        offsets = np.bincount(bins, distance) / np.bincount(bins)
        return Aligned(total / np.maximum(count, 1), count > 0, np.minimum.reduceat(quiet[order], starts), offsets)

    def wavelet(self, shot: Aligned, usual: np.ndarray, widest: float = 0.0) -> tuple[np.ndarray, ...]:
        """Return the wavelet, and two factors of the wave: each trace's taps, and the wavelet's shapes.

        The wavelet leaves the `usual` one only on evidence. Under the reflections that comes from a stack of the
        offsets up to the `widest`, in m.
        """
        traces, width = shot.traces, [self.period / self.dt]
        if not usual.any():
            return usual, np.zeros((len(traces), 1)), usual[None]
        # The filters mix the wavelet with its Hilbert transform and its derivatives, scaled alike.
        scaled = self._omega * self.period / (2 * np.pi)
        shapes = np.array([np.ones(scaled.size), 1j * (scaled > 0), 1j * scaled, 1 - scaled**2])
        spreading = np.log(np.hypot(shot.distance / self.velocity, self.period / 4) / self.dt)
        amplitude, wave = np.exp(-2 * spreading), np.zeros_like(traces)
        wavelet, seen, power = usual.copy(), usual[: traces.shape[1]], local_power(traces, width)
        # Refractions enter the quiet water on far traces, as more power than a fall of 1/x in amplitude leaves.
        nearest = np.argsort(shot.distance)[:3]
        refractions = np.maximum(power - amplitude[:, None] * (power / amplitude[:, None])[nearest].max(axis=0), 0)
        # A trace that shows only the start of the pulse would take the floor's own start for the rest.
        clear = np.pad(shot.quiet, ((0, 0), (0, early := round(width[0] / 2))))[:, early:]
        shown = ramp(clear @ seen**2 / (usual @ usual or 1) - SHOWN, 1 - SHOWN) * shot.live.any(axis=1)
        precursor = FAINT**2 * power.max(axis=1, keepdims=True) * (1 - clear)
        for turn in range(PASSES):
            # At first nothing else is known of the noise, and the quiet water is taken to be 30 dB below the wave.
            rest = (local_power(traces - wave, width) if turn else refractions) + power * (1 - shot.quiet + 1e-3)
            weight = shot.live * shot.quiet * shown[:, None] / (rest + precursor + 1e-8 * power.max() + 1e-30)
            if turn:
                tail, trust, is_long = self._under_reflections(shot, amplitude, widest) if widest else (0.0, 0.0, 0)
                trust = trust * is_long
                precision = amplitude**2 @ weight + trust + 1e-100
                change = (
                    amplitude @ (weight * (traces - amplitude[:, None] * seen)) + trust * (tail - seen)
                ) / precision
                error = DOUBT**2 * smoothed(1 / np.maximum(precision, 1e-12 * precision.max()), width)
                wavelet[: seen.size] = seen + change * np.maximum(1 - error / (local_power(change, width) + 1e-30), 0)
            basis = scipy.fft.irfft(scipy.fft.rfft(wavelet, self._n_fft) * shapes, self._n_fft)[:, : wavelet.size]
            # Samples within half a period are not independent.
            taps, amplitude = _filters(traces, basis[:, : seen.size], weight / (width[0] / 2), spreading, shown)
            wave = taps @ basis[:, : seen.size]
        return wavelet, taps, basis

    def _under_reflections(self, shot: Aligned, amplitude: np.ndarray, widest: float) -> tuple[Any, ...]:
        """Return the wavelet from a tapered stack, the inverse of its variance, and whether crossing events cancel.

        The variance is judged from a second stack, which leans on the farther traces. Beyond the `widest` offset in m
        the floor's reflection runs along the direct wave, and would stack as well.
        """
        order = np.argsort(shot.distance)
        x, step = shot.distance[order], usual_step(shot.distance[order])
        span = min(APERTURE * self.velocity * self.period, np.ptp(x) + 2 * step, max(widest - x[0], step))
        share = np.diff(np.r_[x[0] - step, x, x[-1] + step])  # A trace beside a dead one stands for both.
        taper = np.sin(np.pi * np.minimum((x - x[0] + step) / span, 1)) ** 2 * (share[1:] + share[:-1])
        size, stacks = np.abs(amplitude[order]), []
        for weight in taper * size, taper * np.abs(amplitude).max() * (x - x[0] + step) / span:
            stacks.append(weight @ shot.traces[order] / ((weight * size) @ shot.live[order] + 1e-30))
        near, far = self._low_passed(np.array(stacks))
        variance = local_power(near - far, [3 * self.period / self.dt])
        usable = (taper @ shot.live[order] > taper.sum() / 2) & (shot.quiet.max(axis=0) < 1)
        usable &= np.count_nonzero(taper > 1e-6) > len(ECHOES)
        is_long = np.count_nonzero(taper > 1e-6) >= FEWEST_TRACES and span > APERTURE / 2 * self.velocity * self.period
        return near, usable / (variance + 1e-8 * variance.max() + 1e-30), is_long

    def _low_passed(self, traces: np.ndarray) -> np.ndarray:
        # A bubble is of lower frequency than the first pulse, and above it the reflections may be aliased.
        gain = 1 / (1 + (self._omega * self.period / (2 * np.pi)) ** 8)
        return scipy.fft.irfft(scipy.fft.rfft(traces, self._n_fft) * gain, self._n_fft)[..., : traces.shape[-1]]

    def _quiet(self, floor_time: np.ndarray, time: np.ndarray) -> np.ndarray:
        return ramp(floor_time[:, None] - self.onset * self.period - time, self.period / 4)

    def _start(self, distance: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return where the piece with the wave starts in traces padded by `size`, and what rounding left of that."""
        start = (distance / self.velocity - LEAD * self.period - self.t0) / self.dt - MARGIN + size
        return np.rint(start).astype(int).clip(0, self.n_samples + size), (start - np.rint(start))[:, None]

    @cached_property
    def _size(self) -> int:
        return round((self.length + LEAD * self.period) / self.dt)

    @cached_property
    def _n_fft(self) -> int:
        return fft_length(self._size, self._size)

    @cached_property
    def _omega(self) -> np.ndarray:
        return 2 * np.pi * scipy.fft.rfftfreq(self._n_fft, self.dt)


def _filters(
    traces: np.ndarray, basis: np.ndarray, weight: np.ndarray, spreading: np.ndarray, shown: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's mix of the basis, and its amplitude. Where the weights are small, it is the trend's."""
    normal = (weight @ (basis[:, None] * basis).reshape(-1, basis.shape[1]).T).reshape(-1, len(basis), len(basis))
    right = (weight * traces) @ basis.T
    plain = right[:, 0] / (normal[:, 0, 0] + 1e-100)
    trust = shown / np.hypot(1 / np.sqrt(np.abs(plain * right[:, 0]) + 1e-30), FREEDOM / 3) * (plain > 0)
    if shown.sum() > 1 and not trust.any():
        return np.zeros(right.shape), np.zeros(len(right))
    # The law starts from that of a dipole, the inverse square, and keeps near it if the traces say little.
    centred = spreading - np.average(spreading, weights=trust**2 + 1e-30)
    excess = np.log(np.where(plain > 0, plain, 1)) + 2 * spreading
    slope = np.clip((trust**2 * centred) @ excess / (trust**2 @ centred**2 + FREEDOM**-2), -1, 1.5)
    trend = np.exp(np.clip(trust**2 @ excess / (trust @ trust + 1), -20, 20) + slope * centred - 2 * spreading)
    prior = 1 / (FREEDOM * trend[:, None]) ** 2
    right[:, 0] += prior[:, 0] * trend
    taps = np.linalg.solve(normal + prior[..., None] * np.eye(len(basis)), right[..., None])[..., 0]
    return taps, taps[:, 0]

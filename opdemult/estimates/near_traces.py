"""What the nearest traces of a shot say about the sea: the floor's reflection, the direct wave and the echoes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.ndimage

from opdemult.core import components
from opdemult.core.amplitude import smoothed
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.spectrum import fft_length
from opdemult.core.windows import ramp
from opdemult.estimates.cepstrum import CHANCE, echo_deviations
from opdemult.estimates.events import Events, trial_curves
from opdemult.geometry.arrivals import PULSE
from opdemult.geometry.sea import WATER_RANGE

NEAR = 8  # Traces. Noise then stacks to a third, and the floor is about plane over them.
APERTURE = 3.5  # The wavelengths over which an event's slope is measured, if the traces reach so far.
BEND = 0.6  # The square of the water's velocity over that of the beds, as it usually is.
DISTINCT = 6.0  # The deviations of an echo that no other lag reaches by chance.
SILENT = 0.003  # Of a trace's peak. Even deep beds are louder beside the floor's first multiple.
QUIET = 30.0  # The power of noise is never so many times its mean.
RIPPLE = 1.25  # The smoothed spectrum of white noise has a mean of about so many times its lower quartile.
FINER = 4  # Linear interpolation between so many samples to each recorded one is exact enough.
CONE = 0.5  # The sine of the widest angle at which an echo has about the vertical delay.


def reflection_period(gathers: list[Gather], *, of_slope: bool = False) -> float:
    """Return the dominant period in s of the near traces, or of their slope. Swell and white noise hardly move it."""
    components.require_one(gathers[0].headers.get("trid", 1))
    rows = [gather.data[np.argsort(np.abs(require_offsets(gather)))[: 4 * NEAR]] for gather in gathers]
    traces = np.concatenate(rows).astype(float)
    frequency = scipy.fft.rfftfreq(traces.shape[1], gathers[0].dt)
    spectra = scipy.fft.rfft(traces[traces.any(axis=1)])
    power = smoothed(np.abs(spectra) ** 2, [frequency.size / 64])
    if not power.any():
        return gathers[0].dt
    # White noise is all that there is over the quietest part of the band. What stands out of it counts in full.
    # The slope weighs the highest frequencies most, so there the noise's own ripples must go too.
    white = np.quantile(power, 0.25, axis=1, keepdims=True) * (RIPPLE if of_slope else 1)
    power *= frequency ** (3 if of_slope else 1) * (1 - white / np.maximum(power, white + 1e-300)) ** 4
    found, split = _dominant(frequency, power), _dominant(frequency, power * frequency**4) / 4
    if found < split:  # There are two bands. Reflections come and go, while swell and hiss are always there.
        low, high = (np.square(scipy.fft.irfft(spectra * band)) for band in (frequency < split, frequency >= split))
        if np.median(np.median(high, axis=1) * low.mean(axis=1) - np.median(low, axis=1) * high.mean(axis=1)) < 0:
            found = _dominant(frequency, power * (frequency > split))
    return 1 / found


def _dominant(frequency: np.ndarray, power: np.ndarray) -> float:
    usual = np.median(power / np.maximum(power.sum(axis=1, keepdims=True), 1e-300), axis=0)
    return float(np.average(frequency, weights=usual**2 + 1e-300))


def plane_floor(x: np.ndarray, vertical: np.ndarray | float, dips: np.ndarray) -> np.ndarray:
    """Return the times of a plane floor's reflection, for the sines of some dips.

    The signed offsets, on the first axis of `x`, are times too. `vertical` is the first trace's, without its moveout.
    """
    return np.sqrt(np.maximum(vertical**2 + x**2 + 2 * dips * vertical * (x - x[0]), 0))


@dataclass(frozen=True, eq=False)
class NearTraces:
    """The live traces of a gather in the order of their distance. `period` is the dominant one in s."""

    gather: Gather
    period: float
    velocity: float
    whole: Gather | None = None  # The gather that they are from

    @classmethod
    def of(cls, gather: Gather, period: float, velocity: float, count: int | None = 2 * NEAR) -> "NearTraces | None":
        """Take so many from one side of the source, or else all. Return None if every trace is dead."""
        order = np.argsort(np.abs(offset := require_offsets(gather)), kind="stable")
        rows = order[(gather.live[order] & (gather.data[order] != 0)).any(axis=1)]
        if count:  # Over a dip, each side has a moveout of its own.
            rows = rows[offset[rows] * (np.sign(offset[rows[: 2 * count]]).sum() or 1) >= 0][:count]
        return cls(gather[rows].recorded, period, velocity, gather) if rows.size else None

    @property
    def offset(self) -> np.ndarray:
        """The signed offsets in m."""
        return require_offsets(self.gather)

    @property
    def nearest(self) -> float:
        """The time in s in which sound reaches the first trace."""
        return abs(float(self.offset[0])) / self.velocity

    @cached_property
    def lags(self) -> np.ndarray:
        """The vertical two-way times in s that are tried for the floor."""
        return (
            self.gather.dt / 2 * np.arange(2 * (self.gather.n_samples + max(self.gather.t0 / self.gather.dt, 0) // 1))
        )

    def retimed(self, time_zero: float) -> "NearTraces":
        """Return the traces with time counted from the firing of the gun."""
        if not time_zero:
            return self
        gather, whole = (each.with_t0(each.t0 - time_zero) for each in (self.gather, self.spread))
        return replace(self, gather=gather, whole=whole)

    @property
    def spread(self) -> Gather:
        """The gather that the traces are from."""
        return self.gather if self.whole is None else self.whole

    def wider(self, count: int | None = None) -> "NearTraces":
        """Return more traces of that gather, or all."""
        return NearTraces.of(self.spread, self.period, self.velocity, count) or self

    def along(self, times: np.ndarray) -> np.ndarray:
        """Return the analytic signal of the first few traces at times of the shape (n_traces, ...)."""
        fine = self._analytic
        position = np.clip((times - self.gather.t0) * (FINER / self.gather.dt) + 1.5, 0, fine.shape[1] - 1)
        rows = np.arange(len(times)).reshape(-1, *[1] * (times.ndim - 1))
        return fine.take(position.astype(np.intp) + fine.shape[1] * rows)

    def beams(self, curves: np.ndarray) -> np.ndarray:
        """Return the amplitude at each sample of the first trace, along delays of the shape (n_traces, n_curves).

        Square roots are stacked, so that no one trace outweighs the rest.
        """
        fine, n = self._analytic[: len(curves), 1:-1], self.gather.n_samples
        shifts = np.rint(FINER * np.clip(curves / self.gather.dt, -n, n)).astype(int)
        before, after = max(-shifts.min(), 0), max(shifts.max(), 0)
        roots = np.pad(fine / np.sqrt(np.abs(fine) + np.float32(1e-30)), ((0, 0), (before, after)))
        windows = np.lib.stride_tricks.sliding_window_view(roots, FINER * n, axis=1)[..., ::FINER]
        beams = np.abs(windows[np.arange(len(curves))[:, None], shifts + before].mean(axis=0)) ** 2
        # A steep curve also meets later events on the last traces, while the first are still silent.
        first = scipy.ndimage.maximum_filter1d(
            np.abs(fine[:2, ::FINER]).max(axis=0), round(self.period / self.gather.dt) + 1
        )
        return beams * np.minimum(4 * first / (beams.max(axis=0) + np.float32(1e-30)), 1)

    @cached_property
    def events(self) -> Events:
        """The events on the first few traces."""
        x = np.abs(self.offset[: 2 * NEAR]) / self.velocity
        slopes, curves = trial_curves(x[: max(np.searchsorted(x, x[0] + APERTURE * self.period), NEAR)], self.period)
        cut = self.start if self.start > max(self.nearest - self.period, 0) else -np.inf
        return Events.of(self.beams(curves), slopes, curves, self.gather.time, self.period, cut)

    @cached_property
    def first_breaks(self) -> np.ndarray:
        """Two rows of times in s: where the traces stop being quiet, and where a faint direct wave starts sooner."""
        time, count = self.gather.time, 1 + np.arange(self.gather.n_samples, dtype=np.float32)
        power = np.abs(self._analytic[:, 1:-1:FINER]) ** 2
        power = power / np.maximum(power.max(axis=1, keepdims=True), 1e-30) + 1e-6
        total, onsets = np.cumsum(power, axis=1, dtype=float), [np.full((len(power), 1), time.size)]
        before = count * np.log(total / count, dtype=np.float32)
        for contrast in 0, QUIET:
            peak = np.where(count <= onsets[-1] - bool(contrast) * PULSE * self.period / self.gather.dt, power, 0)
            peak = peak.argmax(axis=1, keepdims=True)
            early = np.s_[..., : peak.max() + 1]
            rest = np.maximum(np.take_along_axis(total, peak, 1) - total[early], 1e-30)
            left = np.maximum(peak + 1 - count[early], 1)
            cost = before[early] + left * np.log(rest / left)  # Akaike's criterion
            best = np.where(count[early] <= peak, cost, np.inf).argmin(axis=1, keepdims=True)
            is_clear = np.take_along_axis(power, peak, 1) > contrast * np.take_along_axis(total, best, 1) / (best + 1)
            onsets.append(np.where(is_clear, best, onsets[-1]))
        return time[np.hstack(onsets[1:]).T]

    @cached_property
    def hidden_until(self) -> float:
        """The time in s up to which the direct wave, or a mute, would hide a floor on the first trace."""
        return max(self.nearest, self.start) + PULSE * self.period

    @cached_property
    def start(self) -> float:
        """The time in s at which the first trace begins, or minus infinity if most traces begin in silence."""
        data, begins = self.gather.data[:NEAR], self.gather.live[:NEAR].argmax(axis=1)
        first = begins[:, None] + np.arange(round(self.period / self.gather.dt / 2) + 2)
        opening = np.ptp(np.take_along_axis(data, first.clip(max=data.shape[1] - 1), 1), axis=1)  # Swell adds little.
        is_loud = np.median(opening / np.ptp(data, axis=1).clip(1e-30)) > SILENT
        return float(self.gather.time[begins[0]]) if is_loud else -np.inf

    def direct_wave(self) -> tuple[float, float]:
        """Return how many s late the first strong event along the direct wave's line peaks, and its semblance."""
        events, x = self.events, np.abs(self.offset[:NEAR, None]) / self.velocity
        is_straight = np.abs(events.slope - 1) < WATER_RANGE + events.slope_error
        if not is_straight.any():
            return 0.0, 0.0
        size = (events.size - 1.5 * events.power * np.log(np.maximum(events.time, self.period)))[
            is_straight
        ]  # Without the gain
        peak = events.time[is_straight][np.argmax(size > size.max() - 2)]
        trials = 1 + WATER_RANGE * np.linspace(-1, 1, 7)
        return float(peak - self.nearest), float(self.stacked(peak + (x - x[0]) * trials)[1].max())

    def stacked(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean envelope, and the semblance of the phase, along curves as `along` takes them."""
        values = self.along(times)
        size = np.abs(values)
        return size.mean(axis=0), np.abs((values * (1 / (size + 1e-20))).mean(axis=0)) ** 2

    def curve_odds(self, times: np.ndarray) -> np.ndarray:
        """Return the logarithmic odds of curves, for phases that scatter as they do about the best of them."""
        semblance = self.stacked(times[..., None] + self.period * np.linspace(-0.25, 0.25, 3))[1]
        return -min(len(times), 30) / 2 * np.log(1.01 - semblance.mean(axis=-1))

    @cached_property
    def echoes(self) -> np.ndarray:
        """By how many deviations each of the `lags` stands out as that of an echo with reversed sign.

        Where the floor grazes or a mute has taken it, only the beds' peg-legs echo, and these traces may have too few.
        Farther ones have more, and on them the lags between the beds themselves shrink faster than the water's.
        """
        found = self._echoes(1.0, 1)
        is_faint = found.max() < DISTINCT and CONE * self.events.first < self.nearest + self.period
        if (self.is_cut or is_faint) and (wide := self.wider(6 * NEAR)).offset.size >= 3 * NEAR:
            # Ghosts echo on all traces too, so a floor that shows itself takes only what is beyond chance.
            return np.maximum(found, wide._echoes(BEND, 4) - CHANCE * (not self.is_cut))
        return found

    @property
    def is_cut(self) -> bool:
        """Whether a mute or a late start has taken the first arrivals."""
        return self.start > self.nearest + self.period

    def _echoes(self, bend: float, groups: int) -> np.ndarray:
        """Return the `echoes` of waves whose sine in the water is `bend` times that of the floor's multiples."""
        t, x = np.maximum(self.gather.time, self.gather.dt), bend * np.abs(self.offset[:, None]) / self.velocity
        traces = self.along(np.hypot(t, x)).real * ramp(CONE - x / np.hypot(t, x), CONE / 2)
        found = echo_deviations(np.array_split(traces, groups), self.period / self.gather.dt)
        return np.pad(found, (0, self.lags.size - found.size))

    @cached_property
    def _analytic(self) -> np.ndarray:
        """The traces without swell or high noise, more finely sampled, and with a zero at each end."""
        data, size = self.gather.data, fft_length(self.gather.n_samples, 4 * self.period / self.gather.dt)
        cycles = scipy.fft.rfftfreq(size, self.gather.dt) * self.period
        passed = (1 - 1 / (1 + (3 * cycles) ** 4)) / (1 + (cycles / 2.5) ** 8)
        spectra = scipy.fft.rfft(np.float32(data / np.abs(data).max()), size) * np.float32(passed)
        return np.pad(scipy.fft.ifft(spectra, FINER * size)[:, : FINER * data.shape[1]], ((0, 0), (1, 1)))

"""What the nearest traces of a shot say about the sea: the floor's reflection, the direct wave and the echoes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.ndimage

from opdemult.core import components
from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.spectrum import fft_length
from opdemult.core.windows import ramp
from opdemult.geometry.arrivals import PULSE
from opdemult.geometry.sea import WATER_RANGE

NEAR = 8  # Traces. Noise then stacks to a third, and the floor is about plane over them.
DIPS = np.linspace(-0.3, 0.3, 7)  # The sines that are tried.
QUIET = 30.0  # The power of noise is never so many times its mean.
FINER = 4  # Linear interpolation between so many samples to each recorded one is exact enough.
CONE = 0.5  # The sine of the widest angle at which an echo has about the vertical delay.
BEDS = 0.01  # The strength of the echoes that beds give by chance. A few beds give rare ones, which a median misses.


def reflection_period(gathers: list[Gather]) -> float:
    """Return the dominant period in s of the near traces. Neither swell nor white noise moves it."""
    components.require_one(gathers[0].headers.get("trid", 1))
    rows = [gather.data[np.argsort(np.abs(require_offsets(gather)))[: 4 * NEAR]] for gather in gathers]
    traces = np.concatenate(rows).astype(float)
    frequency = scipy.fft.rfftfreq(traces.shape[1], gathers[0].dt)
    spectra = scipy.fft.rfft(traces[traces.any(axis=1)])
    power = smoothed(np.abs(spectra) ** 2, [frequency.size / 64])
    if not power.any():
        return gathers[0].dt
    # White noise is all that there is over the quietest part of the band. What stands out of it counts in full.
    white = np.quantile(power, 0.25, axis=1, keepdims=True)
    power *= frequency * (1 - white / np.maximum(power, white + 1e-300)) ** 4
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

    @classmethod
    def of(cls, gather: Gather, period: float, velocity: float, count: int | None = 2 * NEAR) -> "NearTraces | None":
        """Take so many, or None if every trace is dead."""
        order = np.argsort(np.abs(require_offsets(gather)), kind="stable")
        rows = order[(gather.live[order] & (gather.data[order] != 0)).any(axis=1)][:count]
        return cls(gather[rows].recorded, period, velocity) if rows.size else None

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

    def along(self, times: np.ndarray) -> np.ndarray:
        """Return the analytic signal of the first few traces at times of the shape (n_traces, ...)."""
        fine = self._analytic
        position = np.clip((times - self.gather.t0) * (FINER / self.gather.dt) + 1.5, 0, fine.shape[1] - 1)
        rows = np.arange(len(times)).reshape(-1, *[1] * (times.ndim - 1))
        return fine.take(position.astype(np.intp) + fine.shape[1] * rows)

    def reflection(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the amplitudes, at each time of the first trace, along a plane floor's curve and along a line."""
        t, x = np.maximum(self.gather.time, 0), self.offset[:NEAR, None, None] / self.velocity
        curves = plane_floor(x, np.sqrt(np.maximum(t**2 - x[0] ** 2, 0)), DIPS[:, None])
        curved = np.abs(self.along(t + curves - curves[0]).mean(axis=0)).max(axis=0)
        straight = np.abs(self.along(t + np.abs(x[:, 0]) - self.nearest).mean(axis=0))
        return curved, straight

    @cached_property
    def arrivals(self) -> tuple[np.ndarray, np.ndarray]:
        """The times in s at which events peak on the first trace, and the logarithmic odds that each is the floor.

        The floor is far stronger than what comes before it, and not much weaker than what follows.
        """
        t, width = self.gather.time, 2 * round(self.period / self.gather.dt / 2) + 1
        curved, straight = self.reflection()
        size = curved * (curved / np.maximum(np.maximum(curved, straight), 1e-30)) ** 2
        size = size * np.maximum(t, self.period) * (t > self.nearest - self.period)
        size = size / (size.max() or 1) + 1e-3
        peaks = 1 + np.flatnonzero((size == scipy.ndimage.maximum_filter1d(size, width))[1:-1] & (size[1:-1] > 2e-3))
        # What is left of the direct wave dies away, so the later half of the time since then counts double.
        ends = np.maximum(peaks - round(0.7 * PULSE * width), 1)
        starts = np.minimum((ends + np.searchsorted(t, self.nearest)) // 2, ends - 3 * width).clip(0)
        earlier = np.maximum.accumulate(size)[ends - 1], [size[start:end].max() for start, end in zip(starts, ends)]
        rises = np.minimum(np.log(size[peaks] / earlier), 3)
        # The water is silent, so an event that barely stands out of those before it is a bed under a hidden floor.
        is_past = t[starts] > self.nearest + PULSE * self.period  # Sooner, what precedes it may be the direct wave.
        rise = (rises.sum(axis=0) - 3 * is_past * np.maximum(2 - rises[1], 0)) * (t[peaks] > self.hidden_until)
        before, at, after = (curved[peaks + step] for step in (-1, 0, 1))  # A gain would make the peaks late.
        shift = (after - before) / np.maximum(4 * at - 2 * before - 2 * after, 1e-12)
        return t[peaks] + self.gather.dt * shift.clip(-1, 1), rise + 1.5 * np.log(size[peaks])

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
        """The time in s at which the first trace begins, or minus infinity if it begins in silence."""
        first, start = self.gather.data[0], self.gather.live[0].argmax()
        opening = np.abs(first[start:][: round(self.period / self.gather.dt / 4) + 1]).max()
        return float(self.gather.time[start]) if opening > 0.01 * np.abs(first).max() else -np.inf

    def direct_wave(self) -> tuple[float, float]:
        """Return how many s late the first strong event along the direct wave's line peaks, and its semblance."""
        x, delay = np.abs(self.offset[:NEAR, None]) / self.velocity, self.gather.time - self.nearest
        trials = 1 + WATER_RANGE * np.linspace(-1, 1, 7)[:, None, None]
        size, semblance = self.stacked(np.moveaxis(delay + self.nearest + (x - x[0]) * trials, 1, 0))
        best = (size * semblance).max(axis=0)
        width = 2 * round(self.period / self.gather.dt) + 1
        first = np.argmax((best == scipy.ndimage.maximum_filter1d(best, width)) & (best >= 0.3 * best.max()))
        return float(delay[first]), float(semblance[:, first].max())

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

        In the cepstrum an echo is a spike, whatever the wavelet and the beds.
        """
        gather, width = self.gather, self.period / self.gather.dt
        t, x = np.maximum(gather.time, gather.dt), np.abs(self.offset[:, None]) / self.velocity
        traces = self.along(np.hypot(t, x)).real * ramp(CONE - x / np.hypot(t, x), CONE / 2)
        decay = np.maximum.accumulate(local_power(traces, [20 * width]).mean(axis=0)[::-1])[::-1]
        traces *= ramp(t[-1] - t, np.ptp(t) / 10) / np.sqrt(decay + (1e-3 * decay.max() or 1))
        size = fft_length(gather.n_samples)
        power = (np.abs(scipy.fft.rfft(traces, size)) ** 2).sum(axis=0)
        if not power.any():
            return 0 * self.lags
        reach, level = [0.7 * size / width], np.log(power + 1e-6 * power.max())
        weight = (usual := smoothed(power, reach)) / (usual + 0.02 * usual.max()) + 1e-12
        level -= smoothed(level * weight, reach, signed=True) / smoothed(weight, reach)
        cepstrum = scipy.fft.irfft(level * weight, 2 * size)[: 2 * gather.n_samples]
        # What the wavelet and thin beds leave there dies away with the lag.
        lag = self.lags[: cepstrum.size] / self.period
        shape = 1 + 4 / np.maximum(lag, 1)
        late = (lag > PULSE) & (lag < max(lag[-1] / 2, 2 * PULSE))
        scatter = 1.5 * np.median(np.abs(cepstrum / shape)[late]) if late.any() else np.inf
        scatter = max(scatter, BEDS * weight.mean() / 2)
        deviations = -cepstrum / (shape * scatter) * ramp(lag - PULSE / 2, PULSE / 2)
        return np.pad(deviations, (0, self.lags.size - lag.size))

    @cached_property
    def _analytic(self) -> np.ndarray:
        """The traces without swell or high noise, more finely sampled, and with a zero at each end."""
        data, size = self.gather.data, fft_length(self.gather.n_samples, 4 * self.period / self.gather.dt)
        cycles = scipy.fft.rfftfreq(size, self.gather.dt) * self.period
        passed = (1 - 1 / (1 + (3 * cycles) ** 4)) / (1 + (cycles / 2.5) ** 8)
        spectra = scipy.fft.rfft(np.float32(data / np.abs(data).max()), size) * np.float32(passed)
        return np.pad(scipy.fft.ifft(spectra, FINER * size)[:, : FINER * data.shape[1]], ((0, 0), (1, 1)))

"""Marine records whose sea, earth, cable, source and noise are all drawn at random, and the scores of a demultiple.

There are no internal multiples, since removing them is neither right nor wrong. The manual's figures come from the
seeds under 100. Work on a method with other seeds, or the figures mean nothing.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.fft

import opdemult as od
from opdemult.synthetic.folded_layers import folded_shots
from opdemult.synthetic.plane_waves import PlaneWaves

DT = 0.004
WATER = {"shallow": (40, 100), "shelf": (100, 400), "deep": (400, 1200)}  # m
MAX_STRETCH = 0.3


@dataclass(frozen=True, eq=False)
class Record:
    data: od.Gather | od.ShotLine
    truth: (
        od.Gather | od.ShotLine
    )  # What a perfect demultiple returns. It keeps the hiss, and in a gather the direct wave.
    velocity: od.Velocity
    water_depth: float

    @property
    def period(self):
        """The two-way time through the water."""
        return self.velocity.time[0]

    def without_multiples(self):
        return replace(self, data=self.truth)

    def _scored(self, time):
        """The zero-offset times from just above the first multiple. The last are cut off at far offsets."""
        return (time >= 2 * self.period - 0.04) & (time < time[-1] - 0.15)

    @property
    def middle(self):
        """The traces whose midpoints lie over half a cable inside the first and last shots, as most of a long line."""
        x, offset = self.truth.source_x[:, None], self.truth.offset
        return np.abs(x + offset / 2 - x.mean()) <= (np.ptp(x) - np.abs(offset).max()) / 2

    def score(self, estimate, traces=True):
        """The truth's energy over the error's in dB, gained by time squared and inside the stretch mute."""
        t = self.truth.time
        arrival = np.hypot(t, self.truth.offset[..., None] / self.velocity(t))
        top = np.where(self._scored(t) & (arrival <= (1 + MAX_STRETCH) * t), arrival, np.inf).min(-1, keepdims=True)
        weight = t**2 * (t >= top) * self._scored(t) * np.asarray(traces)[..., None]
        return od.qc.snr(weight * self.truth.data, weight * estimate.data)

    def stack_score(self, estimate):
        """The same for the stack of a line's middle, with the earth's mean velocities."""
        lines = (each.with_data(each.data * self.middle[..., None]) for each in (self.truth, estimate))
        right, found = (od.processing.stack(each, velocity=self.velocity).data for each in lines)
        weight = self.truth.time**2 * self._scored(self.truth.time)
        return od.qc.snr(weight * right, weight * found)

    def velocity_error(self, picks):
        """The RMS error of stacking velocities in percent, from the sea floor down."""
        time = self.truth.time[self.truth.time >= self.period]
        return 100 * np.sqrt(np.mean((picks(time) / self.velocity(time) - 1) ** 2))

    def avo_errors(self, estimate):
        """The RMS errors of the intercept and of the gradient, in percent of the RMS of the truth's."""
        right, found = (od.qc.avo(each, velocity=self.velocity, power=2) for each in (self.truth, estimate))
        used = self._scored(right.time) & (np.diff(right.angles, axis=0)[0] >= 10)  # Less shows no gradient.
        pairs = (right.intercept, found.intercept), (right.gradient, found.gradient)
        return [100 * np.linalg.norm((b - a)[used]) / np.linalg.norm(a[used]) for a, b in pairs]


def random_gather(water, seed):
    """A CMP gather from a point source over flat acoustic beds, with absorption, ghosts and the direct wave."""
    rng = np.random.default_rng([seed, *WATER[water]])
    depth, times, velocity, density = _earth(rng, water, bed_time=0.03, below_multiple=2.4)
    offset = np.round(rng.uniform(75, 250) + np.linspace(0, rng.uniform(1800, 3200), rng.integers(48, 97)))
    tow, low, high, bubble = rng.uniform((4, 6), (8, 12)), rng.uniform(5, 10), rng.uniform(40, 65), _bubble(rng)

    def source(f):
        return DT * (f / (f - 1j * low)) ** 3 * np.exp(-((f / high) ** 6)) * bubble(f)

    axes = {"n_samples": round((2 * times[0] + 2.4) / DT), "dt": DT}
    waves = PlaneWaves(offset, source, **axes, lead=6 / high, velocity=velocity, water_depth=depth)
    earth = waves.reflectivity(
        times * velocity[:-1] / 2, velocity, density, multiples=False, quality=rng.uniform(70, 200)
    )
    both = np.array([waves.record(r, tow_depths=tow, point_source=True) for r in (earth / (1 + earth), earth)])
    direct = _direct(offset, tow, velocity[0], source, **axes)
    live = rng.random((len(offset), 1)) > 0.02
    data, truth = _uneven(rng, both + direct, live.shape) + _hiss(rng, both[1], source)
    gathers = (od.Gather(np.float32(each * live), dt=DT, offset=offset) for each in (data, truth))
    return Record(*gathers, _rms_velocity(times, velocity), depth)


def random_line(water, seed, *, n_shots=60, n_channels=40):
    """Raw shots over folded beds, with the direct wave and swell. They are 2-D waves, weakened as a point source's."""
    rng = np.random.default_rng([seed, *WATER[water], n_shots])
    depth, times, velocity, density = _earth(rng, water, bed_time=0.07, below_multiple=1.4)
    source_x, distance = 25.0 * np.arange(n_shots), rng.integers(75, 200) + 25.0 * np.arange(n_channels)
    tow, peak, bubble = rng.uniform(5, 9), rng.uniform(16, 24), _bubble(rng)
    time, impedance = np.cumsum(times)[:, None], velocity * density
    # Two-way relief in s. The floor and the deep beds have folds of their own, and the beds between share both.
    relief = rng.uniform(0, [[0.12 * min(times[0], 0.25)], [0.05]], (2, 3)) / [1, 2, 4]
    phase, share = rng.uniform(0, 2 * np.pi, (2, 3, 1)), (time - time[0]) / np.ptp(time)

    def horizons(x, length):
        floor, deep = (relief[..., None] * np.cos(2 * np.pi * np.outer([2, 3, 5], x / length) + phase)).sum(axis=1)
        return time + (1 - share) * floor + share * deep

    def source(f):
        return (f / peak) ** 2 * np.exp(-((f / peak) ** 2)) * bubble(f)

    axes = {"n_samples": round((2 * times[0] + 1.4) / DT), "dt": DT}
    beds = {
        "times": horizons,
        "velocity": velocity[:-1],
        "reflectivity": np.diff(impedance) / (impedance[1:] + impedance[:-1]),
    }
    both = folded_shots(source_x, -distance, **beds, tow_depth=tow, peak=peak, **axes)
    both = _filtered(both / np.sqrt(DT * (1 + np.arange(axes["n_samples"]))), bubble)
    direct = _direct(distance, (tow, tow), velocity[0], source, **axes)
    both[0] += direct * rng.uniform(0.5, 2) * np.abs(both[1]).max() / np.abs(direct).max()
    live = rng.random((n_channels, 1)) > 0.02
    data, truth = _uneven(rng, _uneven(rng, both, (n_shots, 1, 1)), live.shape) + _hiss(rng, both[1], source)
    swell = 10 * _hiss(rng, both[1], lambda f: f / (1 + (f / 4) ** 6))
    data += swell * rng.lognormal(0, 1, (n_shots, n_channels, 1))
    where = {"source_x": source_x, "receiver_x": source_x[:, None] - distance}
    lines = (od.ShotLine(np.float32(each * live), dt=DT, **where) for each in (data, truth))
    return Record(*lines, _rms_velocity(times, velocity), depth)


def _earth(rng, water, *, bed_time, below_multiple):
    """The water's depth, the two-way time through the water and each bed, and their velocities and densities."""
    depth, speed = np.exp(rng.uniform(*np.log(WATER[water]))), rng.uniform(1470, 1530)
    times = rng.gamma(3, bed_time / 3, int((2 * depth / speed + below_multiple) / bed_time))
    burial, count = np.r_[0, np.cumsum(times)], len(times) + 1
    velocity = rng.uniform(1550, 1900) + rng.uniform(350, 900) * burial**0.85
    velocity *= np.exp(rng.laplace(0, rng.uniform(0.01, 0.03), count))
    if rng.random() < 0.3:  # A fast formation, such as chalk
        velocity *= 1 + 0.3 * (np.abs(burial - rng.uniform(0.4, 1.5)) < 0.1)
    density = rng.uniform(1550, 2000) * (velocity / velocity[0]) ** 0.3 * np.exp(rng.laplace(0, 0.015, count))
    return depth, np.r_[2 * depth / speed, times], np.r_[speed, velocity], np.r_[1025, density]


def _rms_velocity(times, velocity):
    return od.Velocity(np.cumsum(times), np.sqrt(np.cumsum(velocity[:-1] ** 2 * times) / np.cumsum(times)))


def _bubble(rng):
    """An air gun's echoes, as a function of frequency. Each is weaker and duller than the last."""
    size, period = rng.uniform(0.05, 0.35), rng.uniform(0.07, 0.14)
    return lambda f: 1 / (1 - size * np.exp(-2j * np.pi * f * period) / (1 + 1j * f / 25))


def _direct(distance, tow, speed, source, *, n_samples, dt):
    """The wave that runs straight through the water, less its image in the sea surface."""
    f = scipy.fft.rfftfreq(2 * n_samples, dt) + 1e-6
    near, far = (np.hypot(distance[:, None], tow[1] + sign * tow[0]) for sign in (-1, 1))
    paths = np.exp(-2j * np.pi * f * near / speed) / near - np.exp(-2j * np.pi * f * far / speed) / far
    strength = speed / (16j * np.pi**2 * f * dt * tow[0] * tow[1])  # As `PlaneWaves.record` scales the ghosts
    return scipy.fft.irfft(strength * source(f) * paths)[:, :n_samples]


def _filtered(traces, response):
    n = traces.shape[-1]
    return scipy.fft.irfft(scipy.fft.rfft(traces, 2 * n) * response(scipy.fft.rfftfreq(2 * n, DT)))[..., :n]


def _uneven(rng, traces, shape):
    """Errors of up to 1 ms and 8% RMS, one for each place in `shape`."""
    delay, gain = (rng.normal(0, rng.uniform(0, most), shape) for most in (0.001, 0.08))
    return _filtered(traces, lambda f: np.exp(gain - 2j * np.pi * f * delay))


def _hiss(rng, primaries, spectrum):
    """Random noise with 2 to 15% of the RMS of the primaries in the record's last quarter."""
    noise = _filtered(rng.standard_normal(primaries.shape), spectrum)
    return noise * rng.uniform(0.02, 0.15) * primaries[..., -primaries.shape[-1] // 4 :].std() / noise.std()

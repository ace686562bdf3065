"""Land shots drawn at random: refractions, reflections, ground roll and an air wave, with statics and noise."""

import numpy as np
import scipy.fft

import opdemult as od

DT, SAMPLES = 0.004, 500


def land_shot(seed, *, ground_roll=True):
    rng = np.random.default_rng(seed)
    step, count = rng.choice([10.0, 20.0, 25.0, 30.0, 50.0]), rng.integers(40, 80)
    offset = step * (rng.integers(1, 5) + np.arange(count))
    offset = np.r_[-offset[count // 2 :: -1], offset[: count // 2]] if rng.random() < 0.4 else offset
    x, f, peak = np.abs(offset)[:, None], scipy.fft.rfftfreq(4 * SAMPLES, DT), rng.uniform(20, 40)

    def wave(time, size, peak=peak):
        return size * (f / peak) ** 2 / peak * np.exp(-((f / peak) ** 2) - 2j * np.pi * f * (time + 0.5 / peak))

    soil, rock, delay = rng.uniform(400, 1200), np.exp(rng.uniform(*np.log([1650, 4000]))), rng.uniform(0.01, 0.06)
    spectra = wave(x / soil, 30 / x * np.exp(-x / 150)) + wave(delay + x / rock, rng.uniform(5, 30) / x)
    spectra += wave(delay + rng.uniform(0.03, 0.15) + x / (rock * rng.uniform(1.2, 1.6)), 5 / (x + 300))
    for time in delay + 0.1 + np.cumsum(rng.gamma(3, 0.015, 40)):
        arrival = np.hypot(time, x / (rock + 500 * time))
        spectra += wave(arrival, rng.laplace(0, 0.006) / arrival * (x < 2 * rock * time))
    spectra += wave(x / 340, rng.uniform(0, 2) / x, 2 * peak)
    slow, size = rng.uniform(0.35, 0.6) * soil, rng.uniform(0.5, 6) * ground_roll
    spectra += wave(
        x / (slow * (1 + 0.8 * np.exp(-f / 10))), size / np.sqrt(x) * np.exp(-f * x / slow / 15), peak / 2.5
    )
    spectra *= np.exp(rng.normal(0, 0.15, x.shape) - 2j * np.pi * f * rng.normal(0, rng.uniform(0, 0.005), x.shape))
    data = scipy.fft.irfft(spectra)[:, :SAMPLES]
    noise = scipy.fft.irfft(scipy.fft.rfft(rng.standard_normal((len(x), 4 * SAMPLES))) * wave(0, 1))[:, :SAMPLES]
    data += rng.uniform(0.05, 0.5) * np.median(np.abs(data[:, -100:])) * noise / noise.std()
    return od.Gather(np.float32(data), dt=DT, offset=offset)

"""A modern line: 2000 shots 25 m apart, each of 640 channels 12.5 m apart and 4000 samples at 2 ms."""

from functools import cache

import numpy as np

import opdemult as od

SHOTS, CHANNELS, SAMPLES, DT = 2000, 640, 4000, 0.002
SHOT, CMP = (SHOTS, CHANNELS), (4 * SHOTS, CHANNELS // 4)  # How many gathers there are, and their traces
DEPTH, NEAR = 250.0, 150.0
VELOCITY = od.Velocity([2 * DEPTH / 1500, 8], [1500, 3800])


@cache
def crowded(n_traces, spacing, n_samples):
    """Return a gather with a reflection every 30 ms and three orders of peg-legs, and a rough prediction of those."""
    rng, time_, offset = np.random.default_rng(0), DT * np.arange(n_samples), NEAR + spacing * np.arange(n_traces)
    period, orders = 2 * DEPTH / 1500, np.zeros((4, n_traces, n_samples))
    for start in np.r_[period, rng.uniform(period, time_[-1], int(time_[-1] / 0.03))]:
        size = 0.3 if start == period else 0.03 * rng.standard_normal()
        for order, traces in enumerate(orders):
            vertical = start + order * period
            squared = (start * VELOCITY(start) ** 2 + order * period * 1500**2) / vertical
            arrival = np.sqrt(vertical**2 + offset**2 / squared)[:, None]
            near = (np.rint(arrival / DT).astype(int) + np.arange(-25, 26)).clip(0, n_samples - 1)
            wavelet = od.synthetic.ricker(DT * near - arrival, 30) * size * (-0.3) ** order / arrival
            traces[np.arange(n_traces)[:, None], near] += wavelet
    gather = od.Gather(np.float32(orders.sum(axis=0)), dt=DT, offset=offset, live=True)
    return gather, gather.with_data(np.float32(0.7 * np.roll(orders[1:].sum(axis=0), 1, axis=1)))


def raw_shot(n_channels, n_samples):
    """Return a crowded shot with its direct wave, swell and hiss."""
    shot, rng = crowded(n_channels, 12.5, n_samples)[0], np.random.default_rng(1)
    offset, level = shot.offset[:, None], shot.data[:, -n_samples // 3 :].std()
    direct = 3e4 / offset**2 * od.synthetic.ricker(shot.time - offset / 1500, 30)
    hiss = shot.with_data(np.float32(level * rng.standard_normal(shot.shape)))
    swell = 10 * rng.lognormal(0, 1, offset.shape) * od.processing.bandpass(hiss, band=(1, 5)).data
    return shot + np.float32(direct + swell) + 0.03 * od.processing.bandpass(hiss, band=(5, 70))

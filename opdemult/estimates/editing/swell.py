"""Swell and bias in a gather, which would set the scale of every estimate and leak into every fit."""

import numpy as np
import scipy.fft
import scipy.signal

from opdemult.core.amplitude import smoothed
from opdemult.core.gather import Gather, require_offsets
from opdemult.estimates.near_traces import reflection_period

EDGE = (0.1, 0.4)  # Between these shares of the dominant frequency, swell gives way to the reflections.
MOST = 0.75  # The quantile over the traces that counts, so that a few bursts do not.
CHANCE = 4.0  # Noise has a mean too. Its square stays under so many times its variance.
HARMFUL = 0.01  # Of the reflections' power. Less does no more harm than losing that band's multiples.


def find_swell(gather: Gather) -> np.ndarray:
    """Return the lowest band of a gather with offsets, or zeros unless swell fills it at most times."""
    traces, live, n = gather.recorded.data.astype(float), gather.live, gather.n_samples
    bias = live * traces.sum(axis=1, keepdims=True) / live.sum(axis=1, keepdims=True).clip(1)
    # The slope has little swell, so that cannot pass for the dominant frequency.
    period = reflection_period([gather.with_data(traces - bias)], of_slope=True) / gather.dt
    if n < 2 * period / EDGE[0] or period < 2 or len(traces) < 2 or not traces.any():  # Too few to tell it by.
        return 0 * gather.data
    scale, cycles = np.abs(traces).max(), scipy.fft.rfftfreq(n) * period
    power = np.square(np.abs(scipy.fft.rfft((traces - bias) / scale * np.hanning(n)))).sum(axis=0)
    between = (cycles > EDGE[0]) & (cycles < EDGE[1])
    level = smoothed(power, [EDGE[0] / 2 / cycles[1]])[between]
    trough = cycles[between][level.argmin()]
    low, some = bias, np.s_[:, :: int(period / 2)]
    if power[cycles < trough].mean() > 2 * level.min():  # White noise has no more there than elsewhere.
        low_pass = scipy.signal.butter(6, trough / period, fs=1, output="sos")
        low = bias + live * scipy.signal.sosfiltfilt(low_pass, traces - bias, padtype="even", padlen=n - 1)
    # Neighbours share a reflection's lowest band, and not their swell.
    ragged = np.diff((low[some] - bias[some])[np.argsort(require_offsets(gather))], axis=0)
    parts = ragged / 2**0.5, bias[some], traces[some], traces[some] - low[some]
    swell, steady, whole, rest = (np.quantile(np.square(part / scale), MOST, axis=0) for part in parts)
    steady = steady - CHANCE * level.min() / (len(traces) * 3 / 8 * n**2)
    found = np.minimum(swell + steady, whole)  # Events that the record cuts off leave a mean, though none between them.
    # The silence before the first arrival says nothing, so times count from the strongest on.
    return (low * (np.median((found - HARMFUL * rest)[rest.argmax() :]) > 0)).astype(gather.dtype)

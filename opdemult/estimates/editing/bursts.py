"""Spikes and short bursts on traces that are otherwise good. The multiples predicted from one spread to many traces."""

import numpy as np
import scipy.ndimage

from opdemult.estimates.editing.neighbours import around
from opdemult.geometry.arrivals import PULSE

BESIDE = 2  # The traces on each side that say how strong a wave can be. One of them may have a burst too.
LOUDER = 3.0  # Events that cross add up to less.
FAINT = 0.005  # Of the usual trace's peak. A weaker burst does no harm, and a model's silence has ripples.


def find_bursts(traces: np.ndarray, delay: np.ndarray, period: float) -> np.ndarray:
    """Mark the samples of traces in a row that dwarf those of their neighbours.

    `delay` is the sample at which the slowest waves reach each trace, and `period` the dominant one in samples.
    """
    size, n = max(round(period), 1), traces.shape[1]
    peaks = np.maximum.reduceat(np.abs(traces), np.arange(0, n, size), axis=1)
    moveout = np.sort(np.abs(around(delay, BESIDE) - delay[:, None]))[:, 2] / size  # To the second nearest trace
    reach = int(np.ceil(np.median(moveout) * BESIDE + PULSE / 2))
    # A mute may hide any wave.
    nearby = scipy.ndimage.maximum_filter1d(np.where(peaks > 0, peaks, np.inf), 2 * reach + 1, axis=1)
    # The trace itself is among these.
    usual = np.maximum(np.sort(around(nearby, BESIDE), axis=-1)[..., -3], FAINT * np.median(peaks.max(axis=1)))
    ratio = peaks / usual * (moveout + PULSE / 2 <= reach)[:, None]
    # The first arrivals fall steeply with offset. And only the nearest traces may still hold the last event.
    near, block = np.argsort(delay)[:BESIDE], np.arange(peaks.shape[1])
    ratio[near] *= (block > delay[near, None] / size + 2 * PULSE) & (block < block.size - reach)
    wild = scipy.ndimage.binary_propagation(ratio > LOUDER, [[0, 0, 0], [1, 1, 1], [0, 0, 0]], ratio > 1)
    return np.repeat(wild, size, axis=1)[:, :n]

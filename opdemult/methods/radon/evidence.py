"""How much of what lies above the cut is taken to be multiples."""

import numpy as np

from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.gather import Gather
from opdemult.core.windows import ramp
from opdemult.estimates.misfits import MAX_STRETCH, by_distance
from opdemult.geometry.arrivals import PULSE
from opdemult.operators.base import Diagonal
from opdemult.operators.moveout.normal_moveout import NormalMoveout
from opdemult.schemes.misfit import WINDOW

LEAKAGE = 0.03  # The share of the primaries' power that parabolas may smear past the cut.
SHRUNK = 0.3  # The most that a sparse fit is taken to have withheld from an event, as a share of what it fitted.
RESIDUE = 10.0  # What a prediction leaves may have so many times the power of what it took.


def share_of_multiples(
    gather: Gather,
    slow: np.ndarray,
    predicted: Gather | None,
    leakage: float,
    residue: float,
    period: float,
    nmo: NormalMoveout | None,
) -> np.ndarray:
    """Return a weight from 0 to 1 for each sample of the `slow` events. `period` is the dominant one in s.

    They count where they are too strong to have leaked from the primaries, or where multiples were `predicted` of which
    a `residue` of so many times the power may be left.
    """
    order, scale = by_distance(gather, np.ones(gather.n_traces, bool)), np.abs(gather.data).max() or 1

    def power(samples: np.ndarray) -> np.ndarray:
        return local_power(samples[order] / scale, (WINDOW[1], WINDOW[0] * period / gather.dt))[np.argsort(order)]

    found = power(slow) + 1e-30
    share = 1 - leakage * power(gather.data - slow) / found
    if nmo is not None:
        share *= _below_crossings(nmo, period)
    if predicted is not None:
        share = np.maximum(share, residue * power(predicted.data) / found)
    return np.clip(share, 0, 1).astype(gather.dtype)


def _below_crossings(nmo: NormalMoveout, period: float) -> np.ndarray:
    """Return a mute that opens after the primaries that deeper ones overtake, as under salt. They look slow."""
    time = nmo.t0 + nmo.dt * np.arange(nmo.dims[1])
    arrival = np.hypot(time, nmo.offset[:, None] / nmo.velocity(time))
    is_overtaken = arrival > np.minimum.accumulate(arrival[:, ::-1], axis=1)[:, ::-1] + period
    # At wider angles the shallow events are the water's, and as slow as its multiples anyway.
    last = np.max(arrival, axis=1, where=is_overtaken & (arrival < (1 + MAX_STRETCH) * time), initial=-np.inf)
    return ramp((time - last[:, None]) / period - PULSE, PULSE)


def unshrunk(flat: Gather, fitted: np.ndarray, slow: np.ndarray, period: float) -> Diagonal:
    """Return the gain at each time that gives the `slow` events back what a sparse fit left among the noise."""
    scale, width = np.abs(flat.data).max() or 1, [WINDOW[0] * period / flat.dt]
    left, slow = ((part * flat.live / scale).astype(float) for part in (flat.data - fitted, slow))
    shared, own, noise = (
        smoothed((a * b).sum(axis=0), width, signed=True) for a, b in ((left, slow), (slow, slow), (left, left))
    )
    # Events that are no stronger than the noise of one trace may have been fitted to it.
    gain = 1 + np.clip(shared / (own + noise / flat.n_traces + 1e-30), 0, SHRUNK)
    return Diagonal(gain.astype(flat.dtype), flat.shape)

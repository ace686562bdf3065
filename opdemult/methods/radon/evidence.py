"""How much of what lies above the cut is taken to be multiples."""

import numpy as np
import scipy.ndimage

from opdemult.core.amplitude import smoothed
from opdemult.core.gather import Gather
from opdemult.core.windows import ramp
from opdemult.estimates.misfits import MAX_STRETCH, by_distance
from opdemult.estimates.moveout import CUT_PERIODS
from opdemult.geometry.arrivals import PULSE
from opdemult.operators.base import Diagonal
from opdemult.operators.moveout.normal_moveout import NormalMoveout
from opdemult.schemes.misfit import WINDOW

LEAKAGE = 0.03  # The share of the primaries' power that parabolas may smear past the cut.
# What the fits that are not sparse in time smear past it. Those of lambda-f that stack are fitted apart.
SMEAR = {"sparse-frequency": 0.1, "least-squares": 0.12, "lambda-f": 0.015}
SHRUNK = 0.3  # The most that a sparse fit is taken to have withheld from an event, as a share of what it fitted.
RESIDUE = 10.0  # What a prediction leaves may have so many times the power of what it took.
FILLED = 0.3  # The least share of a gather that multiples fill, once they have begun.
WIDE = 1.3  # Angles are wide until so many times the time at which the slowest waves can cross the offset.


def share_of_multiples(
    gather: Gather,
    slow: np.ndarray,
    predicted: Gather | None,
    leakage: float | np.ndarray,
    residue: float,
    period: float,
    nmo: NormalMoveout | None,
) -> np.ndarray:
    """Return a weight from 0 to 1 for each sample of the `slow` events. `period` is the dominant one in s.

    They count where they are too strong to have leaked from the primaries, or where multiples were `predicted` of which
    a `residue` of so many times the power may be left.
    """
    order, scale = by_distance(gather, np.ones(gather.n_traces, bool)), np.abs(gather.data).max() or 1
    step, n = max(int(period / gather.dt), 1), gather.n_samples  # The powers are smooth over many periods.

    def power(samples: np.ndarray) -> np.ndarray:
        sums = np.add.reduceat(np.square(samples / scale), np.arange(0, n, step), axis=1)
        widths = WINDOW[1], WINDOW[0] * period / gather.dt / step
        return smoothed(sums[order].astype(float), widths)[np.argsort(order)]

    def finely(values: np.ndarray) -> np.ndarray:
        held = np.repeat(values.clip(0, 1).astype(gather.dtype), step, axis=1)[:, :n]
        return scipy.ndimage.uniform_filter1d(held, step | 1)

    found = power(slow) + 1e-30
    share = finely(1 - np.broadcast_to(leakage, n)[::step] * power(gather.data - slow) / found)
    if nmo is not None:
        below, is_wide = _below_crossings(nmo, period)
        # At wide angles shallow primaries are slow and strong too. Multiples there would also fill the narrow angles.
        narrow = below * _narrow_angles(nmo, period)
        borne = finely(power(gather.data) / found)  # Not what a fit leaves in a silence
        filled = np.vdot(share * borne, seen := narrow * (slow != 0)) / (seen.sum() or 1)
        share *= (narrow + (1 - narrow) * min(filled / FILLED, 1) ** 2) * (1 if is_wide else below)
    return share if predicted is None else np.maximum(share, finely(residue * power(predicted.data) / found))


def smear_growth(cut: np.ndarray, period: float) -> np.ndarray:
    """Return how a fit's smear grows where a mute leaves the `cut`, in s at the farthest live offset, unresolved.

    The side lobes of a linear fit fall as one over the moveout.
    """
    resolved = min(cut[np.isfinite(cut)].max(initial=0), CUT_PERIODS[0] * period)
    return np.clip(resolved / np.maximum(cut, 1e-30), 1, 3) ** 2


def _narrow_angles(nmo: NormalMoveout, period: float) -> np.ndarray:
    time = nmo.t0 + nmo.dt * np.arange(nmo.dims[1])
    last = WIDE * np.abs(nmo.offset) / nmo.velocity(time).min()
    return ramp(((time - last[:, None]) / period - PULSE).astype(nmo.dtype), PULSE)


def _below_crossings(nmo: NormalMoveout, period: float) -> tuple[np.ndarray, bool]:
    """Return a mute that opens after the primaries that deeper ones overtake, as under salt. They look slow.

    Also say whether that happens only at wide angles.
    """
    time = nmo.t0 + nmo.dt * np.arange(nmo.dims[1])
    arrival = np.sqrt(time**2 + np.outer(nmo.offset**2, nmo.velocity(time) ** -2))
    is_overtaken = arrival > np.minimum.accumulate(arrival[:, ::-1], axis=1)[:, ::-1] + period
    last = np.max(arrival, axis=1, where=is_overtaken, initial=-np.inf)
    below = ramp(((time - last[:, None]) / period - PULSE).astype(nmo.dtype), PULSE)
    return below, not (is_overtaken & (arrival < (1 + MAX_STRETCH) * time)).any()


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

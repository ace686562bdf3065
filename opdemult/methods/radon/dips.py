"""Curves for the primaries of a shot over dip, whose apexes are shifted."""

from typing import Any

import numpy as np
import scipy.ndimage

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.velocity import Velocity
from opdemult.estimates.dips import STEEPEST
from opdemult.operators.radon.delay import DelayRadon, ParabolicRadon

BENDS = (0.0, 0.15, 0.3, 0.45)  # Of the tilt. A tilted event meets the velocities of other times, which bend it.
BETTER = 1.05  # How much more power a line must stack than any parabola nearby.
LEAST_FOLD = 12  # Fewer traces stack by chance.


def with_dips(radon: ParabolicRadon, flat: Gather, velocity: Velocity, period: float) -> DelayRadon:
    """Add straight lines, which are what normal moveout leaves of a dip. They have no curvature, so any cut keeps them.

    Lines would take a part of the multiples too, so only those are added that stack some event better than parabolas.
    """
    shape, step = require_offsets(flat) / radon.reference_offset, np.diff(radon.curves).mean()
    count, width = int(STEEPEST * radon.reference_offset / velocity(flat.time).mean() / step) + 1, period / flat.dt
    tilts, bends = np.meshgrid(step * np.arange(-count, count + 1), BENDS)
    delay = np.multiply.outer(shape, tilts) + np.multiply.outer(shape**2, bends * np.abs(tilts))
    axes: dict[str, Any] = {"n_samples": flat.n_samples, "dt": flat.dt, "dtype": flat.dtype}
    lines = DelayRadon(radon.offset, np.arange(tilts.size), delay.reshape(len(shape), -1), **axes)
    samples = flat.data / (np.abs(flat.data).max() or 1)
    balanced = (samples / np.sqrt(local_power(samples, [6 * width]) + 1e-6)).astype(flat.dtype)
    straight, curved = (local_power(op.H @ balanced, [width]) for op in (lines, radon))
    rival = scipy.ndimage.maximum_filter1d(curved.max(axis=0), 4 * int(width) + 1)
    is_event = (straight > BETTER * rival) & (straight > (0.5 * flat.live.sum(axis=0).clip(LEAST_FOLD)) ** 2)
    is_best = is_event & (straight == straight.max(axis=0))
    used = scipy.ndimage.binary_dilation(is_best.any(axis=1).reshape(tilts.shape), np.ones((3, 5), bool)) & (tilts != 0)
    if not used.any():
        return radon
    curves, label = (
        np.r_[np.outer(radon.curves, [1, 0]), np.outer(tilts[used], [0, 1])],
        f"{radon.label}; Tilt there (s)",
    )
    return DelayRadon(radon.offset, curves, np.c_[radon.delay, delay[:, used]], band=radon.band, label=label, **axes)

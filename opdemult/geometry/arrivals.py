"""When the first reflection and the first multiple can arrive, in sediments that are known or typical."""

import numpy as np

from opdemult.core.gather import Gather, require_offsets
from opdemult.core.velocity import Velocity
from opdemult.core.windows import ramp

COMPACTION = 0.012  # What sediments gain in velocity in a period, as a share of the water's.
PULSE = 2.0  # The periods that a wavelet lasts, with its ghosts.
FAINT = 0.05  # Of a trace's peak. A weaker direct wave does less harm than a close mute would.
LEAD = 4.0  # The periods by which a band-limited wavelet may start before its arrival.


def typical_interval_velocity(periods: np.ndarray, water_velocity: float) -> np.ndarray:
    """Return the velocity so many periods below the floor, in sediments that start a tenth faster than water."""
    return water_velocity * (1.1 + 2 * np.tanh(COMPACTION * periods / 2))


def typical_velocity(floor_time: float, water_velocity: float, period: float, end: float) -> Velocity:
    """Return the RMS velocity of such sediments down to the time `end`. Times are in s."""
    below = np.linspace(0, max(end - floor_time, period), 30)
    squares = typical_interval_velocity((below[1:] - below[1] / 2) / period, water_velocity) ** 2
    rms = np.sqrt((floor_time * water_velocity**2 + below[1] * squares.cumsum()) / (floor_time + below[1:]))
    return Velocity(floor_time + below, np.r_[water_velocity, rms])


def peg_leg_velocity(velocity: Velocity, time: np.ndarray, floor_time: float) -> np.ndarray:
    """Return the RMS velocity of the fastest multiple at each time: a primary with one more trip through the water."""
    primary = np.maximum(time - floor_time, floor_time or 1e-30)
    return np.sqrt((velocity(primary) ** 2 * primary + velocity(floor_time) ** 2 * floor_time) / (primary + floor_time))


def earliest_arrival(
    offset: np.ndarray, end: float, velocity: Velocity, floor_time: float, *, multiple: bool
) -> np.ndarray:
    """Return the first time at each offset of any reflection, or of any multiple. Far out, deep ones come first."""
    first = floor_time * (1 + multiple)
    time = np.linspace(first, max(end, first), 200)
    speed = peg_leg_velocity(velocity, time, floor_time) if multiple else velocity(time)
    return np.hypot(time, offset[..., None] / speed).min(axis=-1)


def after_direct_wave(gather: Gather, first: np.ndarray, velocity: float, period: float) -> np.ndarray:
    """Return a mute that opens before the `first` reflection: only just, if the nearest trace has a direct wave."""
    direct, time = np.abs(require_offsets(gather)) / velocity, gather.time
    nearest = np.where(gather.live.any(axis=1), direct, np.inf).argmin()
    size = np.abs(gather.data[nearest])
    is_there = size[time < first[nearest] - PULSE / 2 * period].max(initial=0) > FAINT * size.max()
    lead = np.clip((first - direct) / period - PULSE, PULSE / 2 if is_there else LEAD, LEAD)[:, None]
    return ramp(((time - first[:, None]) / (period * lead) + 1).astype(gather.dtype), 0.5)

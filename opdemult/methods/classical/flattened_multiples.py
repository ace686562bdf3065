"""What the K-L and model-trace demultiples share: flatten the multiples, then mix neighbouring traces."""

import numpy as np
import scipy.ndimage

from opdemult.core import checks
from opdemult.core.errors import quietly
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.limits import require_memory
from opdemult.core.spectrum import dominant_period
from opdemult.core.start_time import StartTime, fade_in, start_times
from opdemult.core.velocity import VelocityLike, as_velocity
from opdemult.estimates.sea_floor import estimate_water
from opdemult.geometry.arrivals import LEAD, PULSE
from opdemult.geometry.sea import Sea
from opdemult.operators.moveout.normal_moveout import NormalMoveout
from opdemult.processing.nmo import moveout_operator, resample

MIN_TRACES, NAME = 4, "multiple_velocity"
ECHO = 0.15  # The least amplitude of a multiple beside the one before it, where they are worth removing.


def multiples_start(gather: Gather, multiple_velocity: VelocityLike, start_time: StartTime) -> np.ndarray | None:
    """Return the start times that were given, or those of the first multiple if the gather holds the sea floor.

    The floor has the velocity of its multiples, and would go with them.
    """
    if start_time is not None:
        return start_times(gather, start_time)
    offset, velocity = require_offsets(gather, min_traces=MIN_TRACES), as_velocity(multiple_velocity, gather, name=NAME)
    with quietly():
        sea = estimate_water(gather, Sea())
    floor, zero, period = sea.floor_time, sea.time_zero or 0, dominant_period(gather.data, gather.dt)
    if not gather.t0 + PULSE * period < floor + zero < (gather.time[-1] + zero) / 2:
        return None
    flat = flatten_multiples(gather.with_t0(gather.t0 - zero), velocity, None, None)[1]
    size = scipy.ndimage.maximum_filter1d(np.abs(flat.data.sum(axis=0)), int(PULSE * period / gather.dt) | 1)
    own, twice, *sooner = np.interp(floor * np.array([1, 2, 3 / 2, 4 / 3]), flat.time, size)
    if max(sooner) > max(twice, ECHO * own):  # It is itself the first or the second multiple.
        return None
    first = np.hypot(2 * floor, offset / velocity(2 * floor))
    return zero + np.maximum(first - LEAD * period, (first + np.hypot(floor, offset / sea.velocity)) / 2)


def flatten_multiples(
    gather: Gather, multiple_velocity: VelocityLike, max_stretch: float | None, start: np.ndarray | None
) -> tuple[NormalMoveout, Gather]:
    """Return the multiples' moveout, and the gather corrected by it and muted above the start time."""
    require_offsets(gather, min_traces=MIN_TRACES)
    require_memory(48 * gather.n_traces**2, f"mixing {gather.n_traces} traces", "sort them into CMP gathers")
    velocity = as_velocity(multiple_velocity, gather, name=NAME)
    moveout = moveout_operator(gather, velocity, max_stretch=max_stretch)
    if start is not None:
        fade = fade_in(gather, start)
        gather = gather.with_data(gather.data * fade, live=gather.live & (fade > 0.5))
    return moveout, resample(gather, moveout.correction)


def squared_offsets(gather: Gather) -> np.ndarray:
    """Place the traces from 0 to 1 by squared offset, along which stretch, AVO and residual moveout are all linear."""
    squares = require_offsets(gather) ** 2
    return (squares - squares.min()) / (np.ptp(squares) or 1.0)


def neighbour_weights(gather: Gather, centres: np.ndarray, spread_fraction: float | None) -> np.ndarray:
    """Return the weight of each trace (columns) around each centre (rows), on the axis of `squared_offsets`."""
    if spread_fraction is None:
        return np.ones((len(centres), gather.n_traces))
    if checks.positive("spread_fraction", spread_fraction) > 2:
        raise ValueError(f"spread_fraction={spread_fraction:g} must be a fraction such as 0.5, or None for all traces")
    distance = np.minimum(np.abs(squared_offsets(gather) - centres[:, None]) / spread_fraction, 1)
    # Near traces crowd together on that axis, and primaries are flat across them too, so they count for less.
    reach = np.abs(require_offsets(gather))
    return np.cos(np.pi / 2 * distance) ** 2 * (distance < 1) * (reach / reach.max() + 0.5 / gather.n_traces)

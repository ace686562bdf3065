"""Where ground roll hides the reflections of a land gather."""

import numpy as np
import scipy.ndimage

from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.velocity import Velocity
from opdemult.estimates.trend import ROCK
from opdemult.geometry.arrivals import PULSE
from opdemult.operators.moveout.normal_moveout import moveout_time

LOUD = 5.0  # Times the power of the quieter traces along the same hyperbola. AVO changes a reflection less.
FAINT = 0.02  # Of the usual power over some twenty periods.
RAYS, MOST = 88, 0.6  # Their velocities are 8% apart. Multiples fill less of a ray than this share.
RAYLEIGH = 0.55  # The most that a surface wave has of the P velocity. On faster rays, multiples crowd together.
FEWEST = 4  # Traces.
WIDEST = 1.5  # An arrival's time over its zero-offset time. The first breaks lie beyond.


def ground_roll(gather: Gather, velocity: Velocity, period: float) -> np.ndarray:
    """Mark the samples on those rays from the source that are loud for most of their length.

    Reflections and their multiples only cross such a ray. Times count from the shot, and `period` is in s.
    """
    distance, width = np.abs(require_offsets(gather))[:, None], period / gather.dt
    tau = gather.time[gather.time > 0][:: max(round(width / 2), 1)]
    arrival = moveout_time(tau, distance, velocity(tau))
    at = (
        np.arange(gather.n_traces)[:, None],
        np.rint((arrival.clip(max=gather.time[-1]) - gather.t0) / gather.dt).astype(int),
    )
    used = (arrival < np.minimum(WIDEST * tau, gather.time[-1])) & gather.live[at]
    power = local_power(gather.data / (np.abs(gather.data).max() or 1), [width / 2])[at]
    quiet = np.sort(np.where(used, power, np.inf), axis=0)[used.sum(axis=0) // 4, np.arange(tau.size)]
    # Between the few events of a model, the tail of a wavelet would be loud.
    quiet += FAINT * smoothed(np.median(power * used, axis=0), [40]) + 1e-10
    slowness = np.geomspace(1 / ROCK[1], 1e3 / ROCK[1], RAYS - 1)
    rays, samples = (slowness.searchsorted(time / np.maximum(distance, 1e-30)) for time in (arrival, gather.time))
    loud, count = (np.bincount(rays[each], minlength=RAYS) for each in (used & (power > LOUD * quiet), used))
    speed = 1 / np.r_[slowness[0], slowness]
    # A ray that crosses only the nearest traces is too short to tell from a reflection.
    is_long = speed * gather.time[-1] > np.sort(distance[:, 0])[:FEWEST][-1]
    is_roll = scipy.ndimage.binary_dilation(
        (loud > MOST * count) & is_long & (speed < RAYLEIGH * velocity.velocity.min())
    )
    return scipy.ndimage.maximum_filter1d(is_roll[samples], int(2 * PULSE * width) | 1)

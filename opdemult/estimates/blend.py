"""How far to trust each of two estimates of the same multiples."""

import numpy as np

from opdemult.core.gather import Gather
from opdemult.core.spectrum import dominant_period
from opdemult.core.velocity import Velocity
from opdemult.estimates.misfits import flat_misfit

DOUBT = 0.2  # Either estimate lowers the misfit by chance with a share this small, so such a share is none.


def share_of_second(first: Gather, second: Gather, velocity: Velocity, start: float) -> float:
    """Return the share, from 0 to 1, of the second estimate of the primaries in the mean that leaves the least.

    The misfit counts from the zero-offset time `start` on, with all times alike and the flat events played down.
    """
    scale = np.abs(first.data).max() or 1
    misfit = flat_misfit(first, velocity, dominant_period(first.data, first.dt), 2, start=start)
    tables = np.stack([misfit.sampled(each.data / scale) for each in (first, second)], axis=-1)
    left, best = misfit.weighted(tables, misfit.live), 0.0
    # The weights start from the first alone, so that the second pays in full for what it spoils.
    for _ in range(2):
        one, other = misfit.weighted(tables, misfit.weight(misfit.power(left @ [1 - best, best]))).T
        best = np.clip(np.vdot(one, one - other) / (np.vdot(one - other, one - other) or np.inf), 0, 1)
    return float(np.clip((best - DOUBT) / (1 - 2 * DOUBT), 0, 1))

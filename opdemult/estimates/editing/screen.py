"""A glance at a gather, which spares a quick method the search for bad traces."""

import numpy as np
import scipy.ndimage

from opdemult.core.gather import Gather
from opdemult.estimates.editing.faults import FEWEST
from opdemult.estimates.editing.swell import HARMFUL

WINDOWS = 6  # So that strong early events do not hide late noise.
LIKE = (0.25, 0.7)  # The least correlation of two neighbours, and the least share of that of the pairs around them.
STRONGER = 2.0  # The most power beside the traces around.


def looks_sound(gather: Gather) -> bool:
    """Return whether each trace is plainly like the next. Steep events are not, so False does not mean a bad trace."""
    size = gather.n_samples // WINDOWS
    windows = gather.data[:, gather.n_samples - WINDOWS * size :].reshape(gather.n_traces, WINDOWS, size)
    with np.errstate(all="ignore"):  # Numbers out of range fail the tests.
        power = np.vecdot(windows, windows)
        if not (alive := power.any(axis=1)).all():
            windows, power = windows[alive], power[alive]
        if len(power) < FEWEST:
            return False
        whole, bias = power.sum(axis=1), np.vecdot(windows, np.ones(size, gather.dtype)).sum(axis=1)
        like = np.vecdot(windows[1:], windows[:-1]).sum(axis=1) / whole[1:] ** 0.5 / whole[:-1] ** 0.5
        usual = scipy.ndimage.median_filter(power, (5, 1), mode="mirror")
        return bool(
            (like > np.maximum(LIKE[0], LIKE[1] * scipy.ndimage.median_filter(like, 9, mode="mirror"))).all()
            and (power <= STRONGER * usual + 1e-6 * usual.max()).all()
            and np.abs(np.diff(np.log(whole))).max() < np.log(STRONGER)
            and bias @ bias < HARMFUL * WINDOWS * size * whole.sum()
        )

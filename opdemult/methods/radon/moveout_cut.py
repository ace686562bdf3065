"""The cut that parts primaries from multiples among parabolas, and what stretch does to it and to the fit."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.operators.moveout.normal_moveout import NormalMoveout

Cut: TypeAlias = ArrayLike | Callable[[np.ndarray], ArrayLike]

TAIL = 1.5  # The periods by which a wavelet's tail trails its centre.


def cut_values(cut: Cut, gather: Gather, moveout: ArrayLike) -> np.ndarray:
    """Return a cut that lies inside the moveouts as one value, or one for each sample."""
    values, low, high = checks.vector("cut", cut(gather.time) if callable(cut) else cut), *np.take(moveout, [0, -1])
    if len(values) not in (1, gather.n_samples):
        raise ValueError(
            f"cut must be a number, a function of time or {gather.n_samples} values, not {len(values)} values"
        )
    if (outside := values[(values <= low) | (values >= high)]).size:
        raise ValueError(f"cut={outside[0]:g} is outside the moveout range ({low:g}, {high:g}); both are in seconds")
    return values


def past_stretch(cut: np.ndarray, nmo: NormalMoveout | None, shape: np.ndarray, period: float) -> np.ndarray:
    """Raise a cut past the bend that `nmo` gives a primary's tail. `shape` is the parabola of unit moveout."""
    if nmo is None:
        return cut
    stretch = 1 / np.gradient(nmo.correction.position[shape > 0], axis=1) - 1
    bend = TAIL * period * np.fmax.reduce(stretch / shape[shape > 0, None])
    # The tail meets the velocities of later times, which at the top of salt rise sharply.
    size = int(TAIL * period / nmo.dt) | 1
    later = scipy.ndimage.maximum_filter1d(np.nan_to_num(bend), size, origin=-(size // 2))
    return np.maximum(cut, np.where(np.isnan(bend), np.inf, later))  # Where all is muted, nothing is a multiple.


def above_cut(moveouts: np.ndarray, cut: np.ndarray, taper: float, dtype: np.dtype) -> np.ndarray:
    """Return the mask of the moveouts above a cut, with an edge that is never sharper than one step between them."""
    steps, rows = np.unique(moveouts, return_inverse=True)
    if checks.number("taper", taper, minimum=0) > np.ptp(steps):
        raise ValueError(f"taper={taper:g} is wider than the moveout range of {np.ptp(steps):g} s; give it in seconds")
    width = np.maximum(taper, np.gradient(steps))[rows, None]
    return np.clip((moveouts[:, None] - cut) / width + 0.5, 0, 1).astype(dtype)


def stretch_weights(nmo: NormalMoveout) -> np.ndarray:
    """Return the weight of each corrected sample: less where it is stretched, and parabolas fit it worse."""
    return np.clip(np.nan_to_num(np.gradient(nmo.correction.position, axis=1)), 0, 1).astype(nmo.dtype)

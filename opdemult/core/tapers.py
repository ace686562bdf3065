"""Smooth edges for mutes and masks."""

import numpy as np
from numpy.typing import ArrayLike


def ramp(distance: ArrayLike, width: float) -> np.ndarray:
    """Return a raised cosine that is 0 up to a distance of zero and 1 from `width` on. Zero width gives a step."""
    past = np.asarray(distance)
    if width == 0:
        return (past > 0).astype(np.float64)
    return np.sin(np.pi / 2 * np.clip(past / width, 0, 1)) ** 2

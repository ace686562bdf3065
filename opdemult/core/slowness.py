"""The slowness axis that the slant-stack transforms share."""

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks

SLOWNESS_LABEL = "Slowness (s/m)"


def slownesses(value: ArrayLike) -> np.ndarray:
    """Require a vector of slownesses in s/m."""
    array = checks.vector("slowness", value)
    if (largest := np.abs(array).max()) > 1 / checks.SLOWEST_VELOCITY:
        raise ValueError(f"slowness reaches {largest:g}, which looks like s/km or a velocity; give it in s/m")
    return array

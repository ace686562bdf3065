"""Fitting a Radon panel to a gather."""

from typing import Any

import numpy as np
import scipy.ndimage

from opdemult.core.gather import Gather
from opdemult.core.solution import Solution
from opdemult.solvers.linear import least_squares
from opdemult.solvers.reweighted import sparse


def invert_radon(
    gather: Gather, operator: Any, *, method: Any = "sparse", weight: Any = None, **options: Any
) -> Solution:
    """Fit a panel to the live samples of a gather."""
    fit = gather.live if weight is None else gather.live * np.reshape(weight, (gather.n_traces, -1))
    if callable(method):
        return method(operator, gather.data, weight=fit, **options)
    if method == "least-squares":
        return least_squares(operator, gather.data, weight=fit, **{"damping": 0.01, "iterations": 50, **options})
    shared = 0 if hasattr(operator, "basis") else ()

    def reweight(model: np.ndarray) -> np.ndarray:
        power = ((model / (np.abs(model).max() or 1)) ** 2).sum(axis=shared)
        size = np.sqrt(scipy.ndimage.gaussian_filter1d(power, 1.5))
        return size / (size.max() or 1) + 1e-3

    return sparse(operator, gather.data, weight=fit, reweight=reweight, **options)

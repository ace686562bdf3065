"""Surface-related multiple elimination: prediction and subtraction in turn."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from opdemult.core.progress import progress_bar
from opdemult.operators.wavefield.prediction import Prediction


@dataclass(frozen=True, eq=False)
class Fit:
    """What the passes have made of the `data` so far.

    `noise` is the `prediction` after the last of the `filters`, of which each pass adds one set. `statics` are the
    errors of the traces that have been taken out of the data, and `changes` what each pass did to the noise.
    """

    data: np.ndarray
    noise: Any = 0.0
    prediction: Prediction | None = None
    filters: tuple[Any, ...] = ()
    statics: np.ndarray | None = None
    changes: tuple[float, ...] = ()

    @cached_property
    def primaries(self) -> np.ndarray:
        """The data less the noise."""
        return self.data - self.noise if np.ndim(self.noise) else self.data


Model = Callable[[np.ndarray, np.ndarray], Prediction]  # of the primaries and the data
Match = Callable[[Prediction, Fit], Fit]
Even = Callable[[Fit], Fit]


def eliminate(
    fit: Fit,
    model: Model,
    match: Match,
    passes: int,
    tolerance: float = 0.0,
    progress: bool = False,
    even: Even | None = None,
) -> Fit:
    """Solve ``P = D - a * (P K D)`` by substitution. Pass ``n`` completes the removal of the multiples of that order.

    The passes end early if one changes the result by under `tolerance` of the data, or finds nothing. Each ends
    with `even`, which takes the traces' errors out of the data, until it finds none.
    """
    size = _norm(fit.data) or 1.0
    for _ in progress_bar(range(passes), desc="passes", shown=progress):
        before, fit = fit.noise, replace(fit, prediction=None)  # It holds the last primaries.
        fit = match(model(fit.primaries, fit.data), fit)
        fit = replace(fit, changes=(*fit.changes, _distance(fit.noise, before) / size))
        if even is not None:
            data, fit = fit.data, even(fit)
            even = None if fit.data is data else even
        if fit.changes[-1] <= tolerance or not fit.noise.any():
            break
    return fit


def match_known(prediction: Prediction, fit: Fit, *, filters: Sequence[np.ndarray], mask: np.ndarray) -> Fit:
    """Subtract through this pass's `filters`, which may have been fitted on other data."""
    last = filters[len(fit.filters)]
    noise = prediction.filtered(last)
    noise *= mask
    return replace(fit, noise=noise, prediction=prediction, filters=(*fit.filters, last))


def _distance(one: np.ndarray, other: Any) -> float:
    """Return the norm of a difference, which for a line is taken shot by shot so that no copy is made."""
    shots = (np.array(each, copy=None, ndmin=3) for each in np.broadcast_arrays(one, other))
    return math.hypot(*(_norm(first - second) for first, second in zip(*shots)))


def _norm(samples: np.ndarray) -> float:
    return float(scipy.linalg.norm(samples.ravel(), check_finite=False))  # BLAS scales it, so it cannot overflow.

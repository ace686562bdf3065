"""The one matcher: a regression of the data on delayed copies of some predictions."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pylops

from opdemult.operators.wavefield.prediction import Prediction
from opdemult.schemes.misfit import Misfit
from opdemult.solvers.foreign import call_solver
from opdemult.solvers.relevance import relevance

Solver = Callable[..., Any]
PASSES = 4  # Of the regression. Later ones only thin out taps that are small already.
SILENT = 1e-12  # Of the data's peak. A model's wavelets have fainter tails, whose ratios overflow.
KNEE = 0.03  # The residual, over the rms of the data, at which the L1 norm turns quadratic.


def fit_filters(
    data: np.ndarray,
    prediction: Prediction,
    lags: Sequence[np.ndarray],
    misfit: Misfit,
    residual: np.ndarray | None = None,
    solver: Solver | None = None,
    l1_passes: int = 0,
    significance: float = 3.0,
    min_blocks: float = 0.0,
) -> np.ndarray:
    """Return the filters ``f`` that minimise ``|W (data - sum(f * term))|``, as rows with lag zero in the middle.

    Each term has its `lags`, in samples. ``W`` evens out the last `residual`, if there is one, so that strong primaries
    count for little. The default solver drops what does not explain samples that it was not fitted on, by
    `significance` standard errors and in at least `min_blocks`; with zero it drops nothing. With `l1_passes`, so many
    reweighted fits make the norm L1. Their weights favour the samples that the model fits, so they cannot be judged.
    """
    reach, counts = max(int(np.abs(each).max()) for each in lags), [each.size for each in lags]
    filters = np.zeros((len(lags), 2 * reach + 1))
    terms, target = prediction.terms(misfit.traces, reach), misfit.sampled(data)
    sizes = [float(np.abs(each).max(initial=0)) for each in (*terms[: len(lags)], target)]
    if sizes[-1] <= SILENT * np.abs(data).max(initial=0) or not any(sizes[:-1]):
        return filters
    weight = (
        misfit.weight(misfit.power(misfit.sampled(residual) / sizes[-1]))
        if residual is not None
        else misfit.live.astype(np.float32)
    )
    tables = [misfit.delayed(term / (size or 1), own) for term, size, own in zip(terms, sizes, lags)]
    design = misfit.weighted(np.concatenate([*tables, target[..., None] / sizes[-1]], -1), weight)
    design = design.reshape(-1, design.shape[-1])
    judging: dict[str, Any] = {"significance": 0.0 if l1_passes else significance, "min_blocks": min_blocks}
    solver = solver or partial(relevance, groups=counts, passes=PASSES, block=misfit.block * weight.shape[1], **judging)
    residual = design[:, -1]
    knee = KNEE * np.linalg.norm(residual) / np.count_nonzero(weight) ** 0.5 if l1_passes else 0.0
    for _ in range(l1_passes or 1):
        rows = design / np.sqrt(np.hypot(1, residual / knee))[:, None] if knee else design
        model = call_solver(solver, pylops.MatrixMult(rows[:, :-1], dtype=rows.dtype), rows[:, -1]).model.ravel()
        residual = design[:, -1] - design[:, :-1] @ model if knee else residual
    taps = np.split(model, np.cumsum(counts))
    for row, own, values, size in zip(filters, lags, taps, sizes):
        row[reach + own] = values * (sizes[-1] / (size or np.inf))
    return filters

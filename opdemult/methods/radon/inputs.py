"""Checks of what the Radon methods are given."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.limits import require_memory
from opdemult.operators.base import Operator, as_operator

MIN_TRACES = 3


def require_panel_memory(n_unknowns: int, gather: Gather, method: Any) -> None:
    """Refuse a fit whose copies of the model and of the data would not fit in memory."""
    copies = 14 if method == "sparse" else 8  # At the peak, with most of the panel in use.
    require_memory(
        copies * gather.dtype.itemsize * (n_unknowns + gather.data.size),
        f"a Radon panel of {n_unknowns:,} values",
        "use fewer curves, a narrower band or a shorter record",
    )


def sample_weights(gather: Gather, weight: ArrayLike | None) -> np.ndarray:
    """Return weights given for each trace or for each sample in the gather's shape, or a single one for all."""
    if weight is None:
        return np.ones((1, 1), bool)
    values = checks.real("weight", weight)
    values = checks.broadcast("weight", values[:, None] if values.ndim == 1 else values, gather.shape)
    return values.astype(gather.dtype)


def trusted(gather: Gather, weight: ArrayLike | None) -> Gather:
    """Return a gather without the samples that have no weight."""
    if weight is None:
        return gather
    return gather.with_data(gather.data, live=gather.live & (sample_weights(gather, weight) != 0)).recorded


def on_axes_of(gather: Gather, operator: Any) -> Operator:
    """Require an operator on the gather's axes."""
    op = as_operator("operator", operator)
    if op.dimsd != gather.shape:
        raise ValueError(f"operator makes data of the shape {op.dimsd}, but the gather has {gather.shape}")
    if (axes := op.model_axes) is not op:  # Another factor may move the traces or their samples.
        return op
    if gather.offset is not None and np.abs(axes.offset - gather.offset).max() > 1e-4 * np.abs(gather.offset).max():
        raise ValueError("operator was built for other offsets than the gather's; build it from gather.offset")
    if abs(axes.dt - gather.dt) > 1e-6 * gather.dt:
        raise ValueError(f"operator has dt={axes.dt:g} s, but the gather has dt={gather.dt:g} s")
    if axes.t0 is not None and abs(axes.t0 - gather.t0) > 1e-3 * gather.dt:
        raise ValueError(f"operator starts at t0={axes.t0:g} s, but the gather at {gather.t0:g} s; pass t0=gather.t0")
    return op


def has_own_factors(given: dict[str, Any]) -> bool:
    """Return whether a call brings statics, or more than a Radon transform, and so may allow for bad traces itself."""
    operator = given.get("operator")
    return bool(np.ndim(given.get("statics", 0))) or getattr(operator, "model_axes", None) is not operator

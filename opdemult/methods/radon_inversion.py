"""Fitting a Radon panel to a gather."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pylops
import scipy.ndimage
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.sampling import dominant_frequency
from opdemult.core.solution import Solution
from opdemult.kernels.envelopes import pooled_envelopes
from opdemult.operators.avo import AVORadon
from opdemult.operators.delay_radon import DelayRadon
from opdemult.operators.radon_base import RadonOperator
from opdemult.solvers.linear import least_squares
from opdemult.solvers.linear_maps import as_operator
from opdemult.solvers.reweighted import sparse
from opdemult.solvers.reweighting import without_bursts

Method: TypeAlias = str | Callable[..., Any]

METHODS = ("sparse", "sparse-frequency", "least-squares")
DAMPING = 0.015
THRESHOLD = 1.35  # Above one, because neighbouring curves are alike and share each event between them.
ENVELOPE_PERIODS = 0.17  # The width of the weights' smoothing: enough to bridge a wavelet's zero crossings.
BALANCE_PERIODS = 12.0  # The width of the gain's smoothing: many wavelets, so that it does not reshape them.
BALANCE_RANGE = 1e-3  # The gain stops rising at this fraction of the strongest power.


def invert_radon(
    gather: Gather, operator: Any, *, method: Method = "sparse", weight: ArrayLike | None = None, **options: Any
) -> Solution:
    """Fit a panel to the live samples of a gather. `options` go to the solver; see `radon_separate` for the rest."""
    operator = check_transform(gather, operator, method)
    fit = gather.live if weight is None else gather.live * sample_weights(gather, weight)
    if callable(method):
        return _call_solver(method, operator, gather.data, fit, options)
    if not (gather.data * fit).any():
        return Solution(np.zeros(operator.dims, gather.dtype), np.zeros(1), "direct")
    if is_direct(operator, method, weight, options):
        model = operator.damped_inverse(
            gather.data, options.get("damping", DAMPING), weight=trace_weights(gather, weight)
        )
        misfit = np.linalg.norm((fit * (operator @ model - gather.data)).astype(float))
        return Solution(model, np.array([misfit / np.linalg.norm((fit * gather.data).astype(float))]), "direct")
    if method == "least-squares":
        defaults: dict[str, Any] = {"damping": DAMPING, "iterations": 100, "tolerance": 1e-4}
        return least_squares(operator, gather.data, weight=fit, **(defaults | options))

    data = gather.data
    if options.get("norm") == "l1":
        gather = gather.with_data(without_bursts(data))  # The settings must not follow the bursts.
    period = 1 / (dominant_frequency(gather.data, gather.dt) * gather.dt)
    settings: dict[str, Any] = {"initial": _first_estimate(gather, operator, weight)}
    if method == "sparse":
        # Weak late events are fitted, and judged against the noise, on equal terms with strong early ones.
        gain = _balancing_gain(gather, BALANCE_PERIODS * period)
        settings |= {"weight": fit * gain, "preconditioner": 1 / gain, "iterations": 12, "threshold": THRESHOLD}
        settings["sparseness"] = _sparseness((gather.data * gain)[gather.live])
        settings["reweight"] = partial(
            _envelopes, width=ENVELOPE_PERIODS * period, terms=isinstance(operator, AVORadon)
        )
    else:
        settings |= {"weight": fit, "reweight": _curve_strengths, "passes": 8, "sparseness": 1.0, "threshold": 0.5}
    return sparse(operator, data, **(settings | options))


def check_transform(gather: Gather, operator: Any, method: Method) -> Any:
    """Require a known method and an operator on the gather's axes."""
    checks.instance("gather", gather, Gather)
    if not callable(method):
        checks.choice("method", method, METHODS)
    operator = as_operator("operator", operator)
    if tuple(operator.dimsd) != gather.shape:
        raise ValueError(f"operator makes data of the shape {operator.dimsd}, but the gather has {gather.shape}")
    if not isinstance(operator, RadonOperator):
        return operator
    if gather.offset is not None and np.abs(operator.offset - gather.offset).max() > 1e-4 * np.abs(gather.offset).max():
        raise ValueError("operator was built for other offsets than the gather's; build it from gather.offset")
    if abs(operator.dt - gather.dt) > 1e-6 * gather.dt:
        raise ValueError(f"operator has dt={operator.dt:g} s, but the gather has dt={gather.dt:g} s")
    if operator.t0 is not None and abs(operator.t0 - gather.t0) > 1e-3 * gather.dt:
        raise ValueError(
            f"operator starts at t0={operator.t0:g} s, but the gather at {gather.t0:g} s; pass t0=gather.t0"
        )
    return operator


def is_direct(operator: Any, method: Method, weight: ArrayLike | None, options: dict[str, Any]) -> bool:
    """Return whether the problem falls apart into one damped system for each frequency."""
    by_trace = weight is None or np.ndim(weight) < 2 or np.shape(weight)[1] == 1
    return (
        method == "least-squares" and hasattr(operator, "damped_inverse") and by_trace and set(options) <= {"damping"}
    )


def sample_weights(gather: Gather, weight: ArrayLike) -> np.ndarray:
    """Return weights given for each trace or for each sample in the gather's shape."""
    values = checks.real("weight", weight)
    return checks.broadcast("weight", values[:, None] if values.ndim == 1 else values, gather.shape).astype(
        gather.dtype
    )


def trace_weights(gather: Gather, weight: ArrayLike | None) -> np.ndarray:
    """Return one weight a trace, which is zero for a dead one."""
    alive = np.logical_or.reduce(gather.live, axis=1)
    return alive if weight is None else alive * np.abs(sample_weights(gather, weight)).max(axis=1)


def _call_solver(
    solver: Callable[..., Any], operator: Any, data: np.ndarray, weight: np.ndarray, options: dict[str, Any]
) -> Solution:
    if "weight" in inspect.signature(solver).parameters:
        result = solver(operator, data, weight=weight, **options)
    else:
        result = solver(
            pylops.Diagonal(weight.astype(data.dtype), dtype=data.dtype) @ operator, weight * data, **options
        )
    if isinstance(result, Solution):
        return result
    model = result[0] if isinstance(result, tuple) else result  # PyLops and SciPy return the model first.
    if np.size(model) != operator.shape[1]:
        raise ValueError(
            f"method must return a Solution or a model of the shape {operator.dims}, not {np.shape(model)}"
        )
    return Solution(np.reshape(model, operator.dims), np.zeros(0), "direct")


def _first_estimate(gather: Gather, operator: Any, weight: ArrayLike | None) -> np.ndarray | None:
    """Return the damped least-squares panel where Levinson's recursion makes it cheap."""
    table = operator.radon if isinstance(operator, AVORadon) else operator
    if not (isinstance(table, DelayRadon) and table.has_fast_inverse):
        return None
    panel = table.damped_inverse(gather.data, DAMPING, weight=trace_weights(gather, weight))
    if table is operator:
        return panel
    # The mix of terms that comes nearest to a constant amplitude.
    mix = np.linalg.lstsq(operator.basis.T, np.ones(gather.n_traces, operator.dtype))[0]
    return mix[:, None, None] * panel


def _balancing_gain(gather: Gather, width: float) -> np.ndarray:
    power = np.square(gather.data * gather.live / np.abs(gather.data).max()).sum(axis=0, dtype=float)
    power, fold = (scipy.ndimage.gaussian_filter1d(x, width) for x in (power, gather.live.sum(axis=0, dtype=float)))
    power /= np.maximum(fold, 1)
    return ((power / power.max() + BALANCE_RANGE) ** -0.5).astype(gather.dtype)


def _sparseness(samples: np.ndarray) -> float:
    """Return a mild exponent for dense reflectivity, whose kurtosis is near a Gaussian's 3, and else a strong one."""
    power = np.square(samples / np.abs(samples).max())
    return float(np.interp(np.square(power).mean() / power.mean() ** 2, [4, 6], [0.7, 0.85]))


def _envelopes(model: np.ndarray, *, width: float, terms: bool) -> np.ndarray:
    window = np.exp(-0.5 * (np.arange(-int(3 * width), int(3 * width) + 1) / width) ** 2)
    panels = model.reshape(len(model) if terms else 1, -1, model.shape[-1])
    sizes = np.empty_like(panels)
    pooled_envelopes(
        panels, model.dtype.type(1 / (max(model.max(), -model.min()) or 1)), window.astype(model.dtype), sizes
    )
    return sizes.reshape(model.shape)


def _curve_strengths(model: np.ndarray) -> np.ndarray:
    """Weigh each curve by its RMS over the band, which by Parseval's theorem is its RMS over time."""
    return np.sqrt(np.square(model, dtype=float).mean(axis=-1, keepdims=True))

"""Fitting a Radon panel to a gather: one function for each ``method``."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.solution import Solution
from opdemult.core.spectrum import Spectrum
from opdemult.methods.radon.coarse_time import CoarseTime
from opdemult.methods.radon.inputs import require_panel_memory, sample_weights, trusted
from opdemult.methods.radon.sparse_frequency import sparse_frequency
from opdemult.operators.base import Operator
from opdemult.processing.frequency_filter import bandpass
from opdemult.processing.panels.curve_sampling import Band, innermost, warn_if_aliased
from opdemult.processing.panels.radon_prior import RadonPrior
from opdemult.solvers.foreign import call_solver
from opdemult.solvers.linear import least_squares
from opdemult.solvers.reweighted import sparse
from opdemult.solvers.reweighting import without_bursts

Solver: TypeAlias = Callable[..., Any]
Method: TypeAlias = Literal["sparse", "sparse-frequency", "least-squares"] | Solver

LEAST_SQUARES: dict[str, Any] = {"damping": 0.015, "iterations": 100, "tolerance": 1e-4}  # Defaults of the options.
TIED_TO_THE_AXIS = {"reweight", "preconditioner", "regularizers", "callback"}


def fit_panel(
    op: Operator, gather: Gather, spectrum: Spectrum, method: Method, *, weight: ArrayLike | None = None, **options: Any
) -> Solution:
    """Fit an operator's model to the live samples of a gather that has no wild ones, with a `weight` on the misfit."""
    require_panel_memory(op.shape[1], gather, method)
    gather, weights = trusted(gather, weight), sample_weights(gather, weight)
    if op.model_axes is not None:
        radon = innermost(op)
        if method in ("sparse", "sparse-frequency"):
            # What lies outside the band stays in the residual, where it would pass for a high level of noise.
            gather, spectrum = within_band(gather, radon.band), in_band(spectrum, radon.band)
        # The library's own axes for crowded gathers alias the very top of the band, which does no harm.
        sampled = 0.99 * RadonPrior(crowding=1).value("oversampling") * spectrum.top
        warn_if_aliased(gather, radon, min(2 / spectrum.period, sampled))
    if callable(method):
        return call_solver(method, op, gather.data, gather.live * weights, **options)
    if not gather.data.any():
        return Solution(np.zeros(op.dims, gather.dtype), np.zeros(1), "direct")
    return FITS[method](op, gather, weights, spectrum, **options)


def sparse_in_time(op: Operator, gather: Gather, weight: np.ndarray, spectrum: Spectrum, **options: Any) -> Solution:
    """Solve on the coarsest time axis that the prior allows, unless an option is tied to the gather's own."""
    options = with_prior(options, "sparse", gather, spectrum, None)
    prior = options["prior"]
    if options.get("norm") == "l1":  # The prior must not follow the bursts that this misfit is there to ignore.
        options["prior"] = lambda data, op: prior(data.with_data(without_bursts(data.data)), op)
    if isinstance(prior, RadonPrior) and not options.keys() & TIED_TO_THE_AXIS:
        time = CoarseTime(gather, max(prior.value("oversampling"), 1) * spectrum.top)
        if time.pays and (coarse := op.resampled(time.n_samples, time.dt)) is not None:
            if isinstance(initial := options.get("initial"), Solution):
                options["initial"] = replace(
                    initial, model=time.down(checks.broadcast("initial", initial.model, op.dims))
                )
            elif initial is not None:
                options["initial"] = time.down(checks.broadcast("initial", initial, op.dims))
            solution = sparse(coarse, time.gather(gather), weight=time.weights(weight), **options)
            return replace(solution, model=time.up(solution.model))
    return sparse(op, gather, weight=weight, **options)


def damped(op: Operator, gather: Gather, weight: np.ndarray, spectrum: Spectrum, **options: Any) -> Solution:
    """Solve by least squares, which with one weight a trace may fall apart into one system for each frequency."""
    if options.keys() <= {"damping"} and (weight == weight[:, :1]).all():
        by_trace = gather.live.any(axis=1) * weight[:, 0]
        model = op.damped_inverse(gather.data, (LEAST_SQUARES | options)["damping"], weight=by_trace)
        if model is not None:
            return Solution(model, np.zeros(0), "direct")  # Its misfit would cost as much again, so that waits.
    return least_squares(op, gather, weight=gather.live * weight, **LEAST_SQUARES | options)


FITS: dict[str, Callable[..., Solution]] = {
    "sparse": sparse_in_time,
    "sparse-frequency": sparse_frequency,
    "least-squares": damped,
}


def fit_named(method: Any, solver: Solver | None, *others: str) -> Any:
    """Return the caller's solver if there is one, and otherwise the name of a fit."""
    if solver is not None and not callable(solver):
        raise TypeError(f"solver must be a function of (op, data), not {solver!r}; a fit is named by method=")
    named = method if callable(method) else checks.choice("method", method, (*FITS, *others))
    return named if solver is None else solver


def fit_settings(method: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords that give a fit again. A solver is no setting."""
    return options if callable(method) else {"method": method} | options


def with_prior(options: dict[str, Any], method: Any, gather: Gather, spectrum: Spectrum, band: Band) -> dict[str, Any]:
    """Return the options with what the sparse method's `RadonPrior` has to measure filled in."""
    prior = RadonPrior() if options.get("prior") is None else options["prior"]
    if method != "sparse" or not isinstance(prior, RadonPrior):
        return options
    prior = replace(prior, period=prior.period or in_band(spectrum, band).period)
    return options | {"prior": prior.measured(within_band(gather, band)) if prior.crowding is None else prior}


def panel_details(op: Operator, solution: Solution, mask: np.ndarray, gather: Gather, weight: Any) -> dict[str, Any]:
    """Return what a `Separation` keeps of a fit."""
    axes, model = op.model_axes, solution.model

    def with_misfit() -> Solution:
        if solution.reason != "direct" or len(solution.history):
            return solution
        weights = gather.live * sample_weights(gather, weight)
        before, after = (np.linalg.norm((weights * (gather.data - fit)).astype(float)) for fit in (0, op @ model))
        return replace(solution, history=np.array([after / before]))

    panel = None if axes is None else lambda: axes.panel(model, t0=gather.t0, noise_mask=mask)
    return {"operator": op, "model": model, "solution": with_misfit, "panel": panel}


def within_band(gather: Gather, band: Band) -> Gather:
    """Return a gather without the frequencies that a transform on this band leaves out."""
    limits = checks.band(band, gather.dt)
    return gather if limits == (0, 0.5 / gather.dt) else bandpass(gather, band=limits, rolloff=0.01)


def in_band(spectrum: Spectrum, band: Band) -> Spectrum:
    """Return the spectrum that `within_band` leaves."""
    if band is None:
        return spectrum
    low, high = checks.band(band, 0.5 / spectrum.frequency[-1])
    power = spectrum.power * (low <= spectrum.frequency) * (spectrum.frequency <= high)
    return replace(spectrum, power=power / power.max()) if power.any() else spectrum

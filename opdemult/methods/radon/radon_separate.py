"""Separation by a mask on a Radon panel."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather, require_traces
from opdemult.core.outliers import edited
from opdemult.core.separation import Separation
from opdemult.core.spectrum import Spectrum
from opdemult.core.start_time import StartTime, start_times
from opdemult.methods.chosen import chosen
from opdemult.methods.editing import with_trace_editing
from opdemult.methods.radon.fits import Method, Solver, fit_named, fit_panel, fit_settings, panel_details, with_prior
from opdemult.methods.radon.inputs import MIN_TRACES, has_own_factors, on_axes_of, trusted
from opdemult.operators.base import Diagonal
from opdemult.processing.panels.curve_sampling import innermost


@with_trace_editing(unless=has_own_factors, predicts=False, quick=lambda _: True)
def radon_separate(
    gather: Gather,
    operator: Any,
    *,
    noise_mask: ArrayLike,
    method: Method = "sparse",
    weight: ArrayLike | None = None,
    start_time: StartTime = None,
    subtract: bool = True,
    solver: Solver | None = None,
    **options: Any,
) -> Separation[Gather]:
    r"""Fit a Radon panel to a gather, and remove the part of it that a mask marks as noise.

    Parameters
    ----------
    gather : Gather
        The data.
    operator : pylops.LinearOperator
        Any Radon transform on the gather's axes, or another operator whose data have the gather's shape. A
        product that ends in a Radon transform keeps its speed, its prior and its panel.
    noise_mask : array_like
        From 0 (signal) to 1 (noise): one value a curve, or an array that broadcasts to the model.
    method : {"sparse", "sparse-frequency", "least-squares"} or callable, optional
        How to fit the panel; see `radon_demultiple`. A function is a `solver`.
    weight : array_like, optional
        A weight on the misfit, for each trace or for each sample.
    start_time : float, array_like or callable, optional
        {start_time}
    subtract : bool, optional
        Subtract the modelled noise, so that whatever the panel cannot explain stays in the signal. With False the
        signal is modelled instead, which also drops random noise. The result then has no ``noise_operator``.
    solver : callable, optional
        Fits the panel in place of `method`. It is called as ``solver(op, data, **options)``, with ``weight=`` if it
        takes that, and returns a `Solution` or a model.
    **options
        For the solver, such as ``prior``, ``damping``, ``iterations``, ``passes``, ``norm`` or ``progress``.

    Returns
    -------
    Separation
        Signal and noise, with the operator, the model, the panel and the settings.

    Notes
    -----
    With :math:`m` the fitted panel and :math:`M` the mask, the signal is :math:`d - L M m`, or :math:`L (I - M) m`.

    References
    ----------
    Hampson (1986), Inverse velocity stacking for multiple elimination, J. Can. Soc. Expl. Geophys. 22.

    Examples
    --------
    >>> gather, primaries = od.synthetic.multiple_gather(n_traces=30, n_samples=300)
    >>> moveout = np.linspace(-0.1, 0.5, 101)
    >>> radon = od.operators.ParabolicRadon(gather.offset, moveout, n_samples=300, dt=0.004, reference_offset=3000)
    >>> result = od.radon_separate(gather, od.operators.AVORadon(radon), noise_mask=moveout > 0.03)
    >>> result.model.shape
    (3, 101, 300)
    """
    require_traces(checks.instance("gather", gather, Gather), MIN_TRACES)
    fit, radon = fit_named(method, solver), on_axes_of(gather, operator)  # L
    mask, times = _check_mask(noise_mask, radon, gather), start_times(gather, start_time)  # M
    usable = edited(trusted(gather, weight))
    spectrum = Spectrum.of(usable.data, usable.dt)
    options = with_prior(options, fit, usable, spectrum, None if radon.model_axes is None else innermost(radon).band)
    settings = chosen(
        noise_mask=noise_mask, weight=weight, start_time=times, subtract=subtract, **fit_settings(fit, options)
    )

    solution = fit_panel(radon, usable, spectrum, fit, weight=weight, **options)  # m
    details = panel_details(radon, solution, mask, usable, weight)
    details |= {"operator": operator, "start_time": times, "settings": settings}
    if not subtract:
        return Separation.from_signal(gather, radon @ ((1 - mask) * solution.model), **details)
    noise = radon @ Diagonal(mask, radon.dims)
    return Separation.from_noise(gather, noise @ solution.model, noise_operator=noise, **details)


def _check_mask(noise_mask: ArrayLike, operator: Any, gather: Gather) -> np.ndarray:
    mask = checks.real("noise_mask", noise_mask)
    if mask.ndim == 1 and len(operator.dims) > 1:
        mask = mask[:, None]
    checks.broadcast("noise_mask", mask, operator.dims)
    if mask.min() < 0 or mask.max() > 1:
        raise ValueError(f"noise_mask must lie between 0 and 1, but runs from {mask.min():g} to {mask.max():g}")
    return mask.astype(gather.dtype)

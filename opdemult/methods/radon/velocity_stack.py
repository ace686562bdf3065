"""The high-resolution velocity stack."""

from typing import Any

from numpy.typing import ArrayLike

from opdemult.core.gather import Gather, require_offsets
from opdemult.core.outliers import edited
from opdemult.core.panel import Panel
from opdemult.core.spectrum import Spectrum
from opdemult.methods.editing import with_trace_editing
from opdemult.methods.radon.fits import Method, Solver, fit_named, fit_panel
from opdemult.methods.radon.inputs import MIN_TRACES, has_own_factors, on_axes_of, trusted
from opdemult.operators.radon.hyperbolic import HyperbolicRadon
from opdemult.processing.panels.curve_sampling import innermost, velocity_axis


@with_trace_editing(unless=has_own_factors, predicts=False)
def velocity_stack(
    gather: Gather,
    *,
    velocity: ArrayLike | None = None,
    method: Method = "sparse",
    operator: Any = None,
    solver: Solver | None = None,
    **options: Any,
) -> Panel:
    r"""Return the hyperbolic Radon panel of a CMP gather: a velocity spectrum that is sharper than semblance.

    Parameters
    ----------
    gather : Gather
        A CMP gather before moveout correction.
    velocity : array_like, optional
        The velocities in m/s, or a pair (min, max) to be sampled by `processing.velocity_axis`.
    method : {"sparse", "least-squares"} or callable, optional
        How to fit the panel, as in `radon_separate`.
    operator : pylops.LinearOperator, optional
        :math:`L` in place of the hyperbolas of `velocity`: any Radon transform on the gather's axes.
    solver : callable, optional
        {panel_solver}
    **options
        For the solver, as in `radon_separate`.

    Returns
    -------
    Panel
        One trace for each velocity, for `plot.velocity_spectrum` and `processing.pick_velocity`.

    Notes
    -----
    The panel is a sparse :math:`m` with :math:`d \approx L m`, where :math:`L` is `operators.HyperbolicRadon`.

    References
    ----------
    Thorson and Claerbout (1985), Velocity-stack and slant-stack stochastic inversion, Geophysics 50.

    Examples
    --------
    >>> event = od.synthetic.Event(0.8, velocity=2000)
    >>> gather = od.synthetic.event_gather([event], np.arange(0, 1000, 50), n_samples=300, dt=0.004)
    >>> panel = od.velocity_stack(gather, velocity=np.arange(1500, 2500, 50))
    >>> float(panel.curves[panel.data[:, 200].argmax()])
    2000.0
    """
    require_offsets(gather, min_traces=MIN_TRACES)
    if (velocity is None) == (operator is None):
        raise ValueError("give either velocity, for hyperbolas, or operator; not both")
    fit, usable = fit_named(method, solver), edited(trusted(gather, options.get("weight")), offsets=True)
    spectrum = Spectrum.of(usable.data, usable.dt)
    radon: Any  # L
    if velocity is None:
        innermost(radon := on_axes_of(gather, operator))
    else:
        axes: dict[str, Any] = {"n_samples": gather.n_samples, "dt": gather.dt, "t0": gather.t0, "dtype": gather.dtype}
        radon = HyperbolicRadon(
            require_offsets(usable), velocity_axis(usable, velocity, band=(0, spectrum.top)), **axes
        )
    return radon.model_axes.panel(fit_panel(radon, usable, spectrum, fit, **options).model, t0=gather.t0)

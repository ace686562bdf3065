"""New traces from a Radon panel."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.outliers import edited, spiked_traces, wild_offsets
from opdemult.core.spectrum import Spectrum
from opdemult.core.velocity import VelocityLike, as_velocity
from opdemult.estimates.editing.edits import edit_traces
from opdemult.methods.radon.fits import Method, Solver, fit_named, fit_panel
from opdemult.methods.radon.inputs import MIN_TRACES, on_axes_of, require_panel_memory, sample_weights, trusted
from opdemult.methods.radon.moveout_cut import stretch_weights
from opdemult.methods.radon.new_traces import blank_traces, nearest_traces
from opdemult.operators.radon.avo import AVORadon
from opdemult.operators.radon.base import RadonOperator
from opdemult.operators.radon.delay import ParabolicRadon
from opdemult.processing.nmo import moveout_operator, nmo_correct, resample
from opdemult.processing.panels.curve_sampling import moveout_axis


def radon_interpolate(
    gather: Gather,
    offset: ArrayLike | None = None,
    *,
    moveout: ArrayLike | None = None,
    reference_offset: float | None = None,
    transform: Callable[[np.ndarray], RadonOperator] | None = None,
    velocity: VelocityLike | None = None,
    method: Method = "sparse",
    avo: bool = True,
    keep_recorded: bool = True,
    weight: ArrayLike | None = None,
    solver: Solver | None = None,
    **options: Any,
) -> Gather:
    r"""Fill dead traces, refine the offsets, or extrapolate to zero offset, through a Radon panel.

    Parameters
    ----------
    gather : Gather
        A gather with offsets.
    offset : array_like, optional
        The offsets of the result in m. By default the gather's own, which fills its dead traces.
    moveout : array_like, optional
        The parabolas' moveouts in s at `reference_offset`, or a pair (min, max) that covers all events.
    reference_offset : float, optional
        {reference_offset}
    transform : callable, optional
        Instead of parabolas, a function that returns a Radon transform for given offsets, such as
        ``lambda x: LinearRadon(x, slowness, n_samples=n, dt=dt)`` for a shot.
    velocity : float, Velocity or VelocityField, optional
        Stacking velocity in m/s, for a gather before moveout correction. The result is before it too.
    method : str or callable, optional
        How to fit the panel, as in `radon_separate`. Only a sparse fit bridges aliasing and wide gaps.
    avo : bool, optional
        Let amplitudes vary with offset, as in `operators.AVORadon`.
    keep_recorded : bool, optional
        Return recorded traces as they are. False models them too, which drops random noise.
    weight : array_like, optional
        A weight on the misfit, for each trace or for each sample of `gather`.
    solver : callable, optional
        {panel_solver}
    **options
        For the solver, as in `radon_separate`.

    Returns
    -------
    Gather
        One trace for each offset. A new trace has the mute of its neighbours, and the headers of the nearest with the
        source and receiver coordinates moved along the spread.

    Notes
    -----
    The panel :math:`m` is fitted to the live samples, :math:`d \approx L_{old}\, m`, and the new traces are
    :math:`L_{new}\, m`.

    References
    ----------
    Kabir and Verschuur (1995), Restoration of missing offsets by parabolic Radon transform, Geophysical Prospecting 43.

    Examples
    --------
    >>> gather, _ = od.synthetic.multiple_gather(n_traces=30, n_samples=300)
    >>> od.radon_interpolate(gather, np.arange(0, 3001, 50), moveout=(-0.05, 0.5))
    Gather(61 traces x 300 samples, 0 to 1.196 s at 4 ms, float32, offsets 0 to 3000 m)
    """
    own = require_offsets(gather, min_traces=MIN_TRACES)
    wanted = own if offset is None else checks.vector("offset", offset)
    if (moveout is None) == (transform is None):
        raise ValueError("give either moveout (--moveout), for parabolas, or transform, a function of the offsets")
    if transform is not None and (isinstance(transform, RadonOperator) or not callable(transform)):
        raise TypeError("transform must be a function that builds an operator from offsets: lambda x: Radon(x, ...)")
    fit, velocity = fit_named(method, solver), None if velocity is None else as_velocity(velocity, gather)
    require_panel_memory(len(wanted) * max(gather.n_samples, gather.n_traces), gather, fit)

    edits = edit_traces(gather, keep=gather.is_edited or spiked_traces(gather.recorded.data), gain=False)
    edits.warn()
    usable = edited(edits.data, offsets=True)
    rows = np.asarray(usable.live.any(axis=1) | (not usable.live.any()))
    recorded, weights = usable.select(rows), None if weight is None else sample_weights(gather, weight)[rows]
    spectrum = Spectrum.of(trusted(recorded, weights).data, gather.dt)
    source, same = nearest_traces(gather, wanted)
    reached = np.where(same & wild_offsets(own)[source], require_offsets(usable)[source], wanted)  # Not a wild offset.

    flat, weights = (recorded, weights) if velocity is None else _flatten(recorded, weights, velocity)
    if transform is None:
        far = float(np.abs(require_offsets(usable)).max()) if reference_offset is None else reference_offset
        curves = moveout_axis(flat, np.asarray(moveout), reference_offset=far, band=(0, spectrum.top))
        axes: dict[str, Any] = {"n_samples": gather.n_samples, "dt": gather.dt, "dtype": gather.dtype}
        transform = partial(ParabolicRadon, moveout=curves, reference_offset=far, **axes)
    old, new = _operators(transform, require_offsets(recorded), reached, avo)
    model = fit_panel(on_axes_of(flat, old), flat, spectrum, fit, weight=weights, **options).model

    result = blank_traces(gather, rows, source, wanted)
    modelled = result.with_data(new @ model, live=True)
    if velocity is not None:
        modelled = nmo_correct(modelled, velocity=velocity, max_stretch=None, inverse=True)
    known = (same & gather.live[source].any(axis=1))[:, None]
    live = np.where(known, gather.live[source], result.live)
    data = np.where(known & (keep_recorded | (reached != wanted)[:, None]), gather.data[source], modelled.data * live)
    return result.with_data(data.astype(gather.dtype, copy=False), live=live)


def _flatten(gather: Gather, weights: np.ndarray | None, velocity: VelocityLike) -> tuple[Gather, np.ndarray]:
    """Correct a gather and its weights for moveout.

    Stretched samples are not muted, since the new traces need them too. They count for less, or the curves that fit
    their long wavelets would leave false events at the near offsets.
    """
    nmo = moveout_operator(gather, velocity)
    correction, trust = nmo.correction, stretch_weights(nmo)
    if weights is not None:
        trust *= np.take_along_axis(weights, np.rint(np.nan_to_num(correction.position)).astype(np.intp), axis=1)
    return resample(gather, correction), trust


def _operators(
    transform: Callable[[np.ndarray], RadonOperator], known: np.ndarray, wanted: np.ndarray, avo: bool
) -> tuple[RadonOperator, RadonOperator]:
    """Return the transform at the recorded and at the new offsets, with one model between them."""
    old, new = (checks.instance("what transform returns", transform(x), RadonOperator) for x in (known, wanted))
    if not np.array_equal(old.curves, new.curves) or old.dims != new.dims or old.label != new.label:
        raise ValueError("transform must keep its curves and its reference offset the same, whatever the offsets")
    if old.has_terms:
        raise ValueError("transform must not return an AVORadon, whose terms depend on the offsets; use avo=True")
    if not avo:
        return old, new
    fitted = AVORadon(old)
    terms = [
        np.polynomial.Polynomial.fit(np.abs(known), term, n) if n else np.polynomial.Polynomial(term[0])
        for n, term in enumerate(fitted.basis)
    ]
    # A polynomial says nothing about offsets beyond the spread, so the amplitude is held there.
    distance = np.minimum(np.abs(wanted), np.abs(known).max())
    return fitted, AVORadon(new, basis=[term(distance) for term in terms])

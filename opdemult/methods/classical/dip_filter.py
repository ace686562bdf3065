"""Time-variant dip filtering in the slant-stack domain."""

from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.outliers import edited
from opdemult.core.panel import Panel
from opdemult.core.separation import Separation
from opdemult.core.spectrum import Spectrum
from opdemult.core.start_time import StartTime, start_times
from opdemult.core.velocity import VelocityLike, as_velocity
from opdemult.methods.chosen import chosen
from opdemult.methods.radon.fits import Method, Solver, fit_named, fit_panel, fit_settings, with_prior
from opdemult.methods.radon.inputs import MIN_TRACES
from opdemult.operators.base import Diagonal, FunctionOperator
from opdemult.operators.radon.delay import LinearRadon
from opdemult.processing.panels.curve_sampling import Band, slowness_axis
from opdemult.processing.panels.masks import velocity_mask

LOUDEST = 2.0  # With `equalize`, no trace counts as stronger than this many times the median one.
SPARSENESS = 0.5  # Ground roll fades and disperses, so it takes many lines. A stronger prior would drop them all.


def dip_filter(
    gather: Gather,
    *,
    reject: tuple[float, VelocityLike],
    rolloff: float = 0.2,
    band: Band = None,
    equalize: bool = True,
    method: Method = "sparse",
    start_time: StartTime = None,
    solver: Solver | None = None,
    **options: Any,
) -> Separation[Gather]:
    r"""Remove slow linear events in the tau-p domain, with a cut that may change with time.

    Unlike `fk_filter` it takes any offsets, and its sparse fit also removes noise that is spatially aliased.

    Parameters
    ----------
    gather : Gather
        A gather with signed offsets.
    reject : (low, high)
        The apparent velocities in m/s to remove, in both directions. `low` is a number, somewhat under the slowest
        event. `high` is a number, or a `Velocity` that gives the cut against intercept time.
    rolloff : float, optional
        The width of the cut, as a fraction of `high`.
    band : (float, float), optional
        The frequencies of the noise, in Hz. Others are left alone, and the cost falls as the square of the top.
    equalize : bool, optional
        For the fit, scale down traces to at most twice the median RMS, so that strong near traces leave no streaks
        across a land record. The panel is then that of the scaled traces.
    method : str or callable, optional
        How to fit the panel, as in `radon_separate`.
    start_time : float, array_like or callable, optional
        {start_time}
    solver : callable, optional
        {panel_solver}
    **options
        For the solver, as in `radon_separate`.

    Returns
    -------
    Separation
        Signal and noise. The model and the operator reach beyond both ends of the record, for steep events whose
        intercept times lie there. The panel shows the part within it.

    Notes
    -----
    With :math:`m` the panel of `operators.LinearRadon`, the noise is the part of it where
    :math:`|p| > 1 / v_{high}(\tau)`.

    References
    ----------
    Yilmaz (2001), Seismic Data Analysis, section 6.3.

    Examples
    --------
    >>> events = [od.synthetic.Event(0.4), od.synthetic.Event(0.1, slowness=1 / 700, amplitude=3)]
    >>> gather = od.synthetic.event_gather(events, np.arange(0, 300, 10), n_samples=200, dt=0.004)
    >>> round(float(od.dip_filter(gather, reject=(500, 1500)).signal.data.max()))
    1
    """
    require_offsets(gather, min_traces=MIN_TRACES)
    fit, times = fit_named(method, solver), start_times(gather, start_time)
    if not isinstance(reject, tuple | list | np.ndarray) or len(reject) != 2:
        raise TypeError(f"reject must be a pair (low, high) of apparent velocities in m/s, not {reject!r}")
    low, high = checks.velocity("reject's low", reject[0]), as_velocity(reject[1], gather, name="reject's high")
    if low >= high.velocity.max():
        raise ValueError(f"reject must be (low, high), but {low:g} is not below {high.velocity.max():g} m/s")

    usable = edited(gather, offsets=True)
    samples, offset = usable.data, require_offsets(usable)
    rms = np.sqrt(np.square(samples, dtype=float).mean(axis=1, keepdims=True))
    # The others keep their amplitudes, since any scaling makes a steady event harder to fit.
    limit = LOUDEST * np.median(rms[rms > 0]) if equalize and rms.any() else np.inf
    scale = np.maximum(rms / limit, 1).astype(gather.dtype)
    margin = int(min(np.abs(offset).max() / low / gather.dt, gather.n_samples / 2))
    data, live = (np.pad(array, ((0, 0), (margin, margin))) for array in (samples / scale, usable.live))
    padded = Gather(data, dt=gather.dt, t0=gather.t0 - margin * gather.dt, offset=offset, live=live)
    spectrum = Spectrum.of(data, gather.dt)
    slowness = slowness_axis(usable, (-1 / low, 1 / low), band=(0, spectrum.top) if band is None else band)
    radon = LinearRadon(offset, slowness, n_samples=padded.n_samples, dt=gather.dt, band=band, dtype=gather.dtype)
    mask = velocity_mask(padded, radon, velocity=high, fraction=1, rolloff=rolloff)
    options = {"sparseness": SPARSENESS} | options if fit == "sparse" else options
    options = with_prior(options, fit, padded, spectrum, band)
    solution, record = fit_panel(radon, padded, spectrum, fit, **options), np.s_[:, margin : margin + gather.n_samples]

    pad = partial(np.pad, pad_width=((0, 0), (margin, margin)))
    crop = FunctionOperator(itemgetter(record), pad, padded.shape, gather.shape, dtype=gather.dtype)
    noise = Diagonal(scale, gather.shape) @ crop @ radon @ Diagonal(mask, radon.dims, dtype=gather.dtype)
    panel = Panel(solution.model[record], slowness, gather.time, radon.label, mask[record])
    used = chosen(
        reject=reject,
        rolloff=rolloff,
        band=band,
        equalize=equalize,
        start_time=times,
        **fit_settings(fit, options),
    )
    details = {"operator": radon, "solution": solution, "panel": panel, "noise_operator": noise, "settings": used}
    return Separation.from_noise(gather, noise @ solution.model, start_time=times, where=usable.live, **details)

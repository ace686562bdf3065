"""Demultiple by residual moveout, with the parabolic Radon transform."""

from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.outliers import edited
from opdemult.core.separation import Separation
from opdemult.core.spectrum import Spectrum
from opdemult.core.start_time import StartTime, start_times
from opdemult.core.traces import require_same_sampling
from opdemult.core.velocity import VelocityLike
from opdemult.estimates.dips import may_dip, shows_dip
from opdemult.estimates.ground_roll import ground_roll
from opdemult.estimates.moveout import ResidualMoveout
from opdemult.estimates.moveout_settings import moveout_settings
from opdemult.geometry.sea import Sea
from opdemult.methods.chosen import chosen
from opdemult.methods.editing import with_trace_editing
from opdemult.methods.radon.azimuthal import ellipses, search_for
from opdemult.methods.radon.dips import with_dips
from opdemult.methods.radon.evidence import LEAKAGE, RESIDUE, SMEAR, share_of_multiples, smear_growth, unshrunk
from opdemult.methods.radon.fits import (
    TIED_TO_THE_AXIS,
    Method,
    Solver,
    fit_named,
    fit_panel,
    fit_settings,
    in_band,
    panel_details,
    with_prior,
)
from opdemult.methods.radon.harm import does_harm
from opdemult.methods.radon.inputs import MIN_TRACES, has_own_factors, on_axes_of
from opdemult.methods.radon.lambda_f import fit_in_lambda
from opdemult.methods.radon.lead_in import lead_in, with_lead_in
from opdemult.methods.radon.moveout_cut import Cut, above_cut, cut_values, past_stretch, stretch_weights
from opdemult.methods.radon.parabolas import LINEAR, largest_moveout, moveouts_of, parabolas, span_and_cut
from opdemult.methods.radon.recording import estimate_statics, given_statics, recording, undone
from opdemult.operators.base import Diagonal, product
from opdemult.operators.moveout.normal_moveout import NormalMoveout
from opdemult.operators.radon.avo import AVORadon
from opdemult.operators.radon.delay import parabola
from opdemult.processing.nmo import moveout_operator, resample
from opdemult.processing.panels.ellipse_search import EllipseSearch
from opdemult.processing.panels.radon_prior import SCHEDULE, RadonPrior
from opdemult.schemes.band_gain import band_gain

# Field data are not quite parabolas, and what a prediction leaves is weak, so events need not be as few as by default.
MILD = RadonPrior(
    sparseness=(0.85, 0.6),
    noise_factor=(1.35, 1.2),
    balance=12.0,
    passes=(8, 7),
    schedule=replace(SCHEDULE, momentum=0.8, dropped=0.05),
)
ROUGH = {"passes": 3}  # Enough of a sparse fit to show the statics.


def _has_no_statics(given: dict[str, Any]) -> bool:
    """Return whether a call estimates none. Its settings say so too, and their replay is therefore edited alike."""
    is_plain = given.keys() & {"cut", "operator", "solver"} or callable(given.get("method"))
    return not given.get("statics", not (is_plain or given.get("azimuthal")))


@with_trace_editing(unless=has_own_factors, predicts=False, quick=_has_no_statics)
def radon_demultiple(
    gather: Gather,
    *,
    moveout: ArrayLike | None = None,
    reference_offset: float | None = None,
    cut: Cut | None = None,
    method: Method | Literal["lambda-f"] = "sparse",
    velocity: VelocityLike | None = None,
    corrected: bool | None = None,
    sea: Sea | None = None,
    water_depth: float | None = None,
    water_velocity: float | None = None,
    time_zero: float | None = None,
    statics: ArrayLike | bool | None = None,
    bubble: ArrayLike | None = None,
    predicted: Gather | None = None,
    leakage: float | None = None,
    residue: float = RESIDUE,
    dips: bool | None = None,
    taper: float = 0.0,
    start_time: StartTime = None,
    band: tuple[float, float] | None = None,
    avo: bool | None = None,
    max_stretch: float | None = 1.0,
    azimuthal: bool | EllipseSearch = False,
    operator: Any = None,
    solver: Solver | None = None,
    **options: Any,
) -> Separation[Gather]:
    r"""Remove multiples from a CMP gather by their residual moveout, with the parabolic Radon transform.

    Parameters
    ----------
    gather : Gather
        A CMP gather, before normal moveout or after it.
    moveout : (float, float) or array_like, optional
        The range of moveout in s at `reference_offset` that covers all events, or the moveouts themselves. A range
        is sampled as finely as the gather's band calls for. By default `processing.estimate_moveout`.
    reference_offset : float, optional
        {reference_offset}
    cut : float, array_like or callable, optional
        Moveout in s above which an event is a multiple. It may vary with time: one value a sample, or a function of
        time in s. By default `processing.estimate_cut`. With a cut, an `operator` or a `solver` of your own this is
        plain Radon: the sea, `statics`, `bubble`, `leakage` and `start_time` are then used only if they are given.
    method : {"sparse", "sparse-frequency", "least-squares", "lambda-f"} or callable, optional
        How to fit the panel. ``"sparse"`` is by far the cleanest, and the last two are the fastest. A function is a
        `solver`.
    velocity : float, Velocity or VelocityField, optional
        The primaries' stacking velocity in m/s, for a gather before normal moveout. Only the multiples go through
        the correction and back, so the primaries are never resampled. By default `processing.estimate_velocity`.
    corrected : bool, optional
        Whether the gather has had normal moveout. By default it has, unless its events are all curved.
    sea : Sea, optional
        What is known of the water, which says where multiples start and how slow they can be. The rest is measured.
    water_depth, water_velocity, time_zero : float, optional
        In m, m/s and s. Each replaces that field of `sea`.
    statics : bool or array_like, optional
        Allow for an error in each trace's gain and timing; they stay in the signal. Known ones are rows of gains and of
        delays in s, as in the ``solution.statics`` of `srme`. By default they are measured, unless `azimuthal`.
    bubble : array_like, optional
        The air gun's echoes as a filter that starts with 1. They are taken out for the fit, and stay in the signal. By
        default they are measured at sea.
    predicted : Gather, optional
        The multiples that an earlier step took from this gather. Where they were strong, all slow events are removed.
    leakage : float, optional
        Elsewhere, slow events with under this share of the primaries' local power may be smeared primaries, and stay.
        By default it is what the `method` smears. Lambda-f allows for that with any cut.
    residue : float, optional
        The earlier step may have left up to this multiple of the `predicted` multiples' local power.
    dips : bool, optional
        Also fit tilted lines, which are the primaries of a shot over dip, and keep them. It needs the sparse method
        and a gather before normal moveout. By default with `leakage`, if an event of a shot shows dip. A gather
        whose headers do not say what it is counts as a shot, unless multiples were `predicted`.
    taper : float, optional
        The width in s of the cut's linear edge, centred on it. It is never sharper than one curve.
    start_time : float, array_like or callable, optional
        Time in s above which nothing is subtracted: one value, one a trace, or a function of the gather. At sea it
        is by default just before the first multiple.
    band : (float, float), optional
        The frequencies in Hz in which multiples are removed. By default all that the data occupy.
    avo : bool, optional
        Let amplitudes vary with offset. By default only the sparse method does.
    max_stretch : float or None, optional
        With `velocity`, samples that the correction stretches by more than this fraction are left as they are.
    azimuthal : bool or EllipseSearch, optional
        Let moveout vary with azimuth, for a wide-azimuth gather. The cut applies to the mean over azimuth.
    operator : pylops.LinearOperator, optional
        :math:`L` in place of the parabolas: a Radon transform on the gather's axes, or a product that ends in one,
        whose curves are moveouts in s at `reference_offset`. It is used as it is.
    solver : callable, optional
        {panel_solver}
    **options
        For the solver: ``prior``, ``damping``, ``iterations``, ``passes``, ``norm``, ``progress`` and so on, or
        ``truncation`` for lambda-f, which by default is damped as far as the noise asks.

    Returns
    -------
    Separation
        Primaries as ``signal`` and multiples as ``noise``, with the Radon ``panel`` and the ``settings``.

    Notes
    -----
    A panel :math:`m` is fitted to the corrected gather, and its slow part is subtracted:

    .. math:: N^{-1} R^{-1} d = L m, \qquad p = d - E R N L M m .

    The mask :math:`M` keeps moveouts above the cut, :math:`N` gives events their normal moveout back, :math:`R` their
    statics and bubble, and the weight :math:`E` spares what may have leaked from the primaries. Whatever parabolas
    cannot explain stays with those. A gather with too little moveout or fold comes back with a `QualityWarning`.

    - ``"sparse"`` reweights each sample of three AVO panels by their envelope; see `processing.RadonPrior`.
    - ``"sparse-frequency"`` reweights each curve by its RMS over the band, so all frequencies share one set of weights
      and the low ones steer the high ones clear of aliasing. It suits short windows with few moveouts.
    - ``"least-squares"`` solves a damped system at each frequency.
    - ``"lambda-f"`` uses `operators.LambdaRadon`, and is poor where primaries lie near the cut.

    Stretch bends the tail of a corrected primary like a multiple. With `velocity` the cut is raised past that bend,
    which matters only at early times.

    References
    ----------
    Hampson (1986), Inverse velocity stacking for multiple elimination, J. Can. Soc. Expl. Geophys. 22.

    Trad, Ulrych and Sacchi (2003), Latest views of the sparse Radon transform, Geophysics 68.

    Examples
    --------
    >>> gather, primaries, velocity = od.synthetic.crowded_gather(water_depth=200, n_samples=300)
    >>> result = od.radon_demultiple(gather, velocity=velocity, moveout=(-0.1, 0.6), cut=0.05)
    >>> bool(od.qc.snr(primaries, result.signal) > od.qc.snr(primaries, gather) + 3)
    True
    """
    require_offsets(gather, min_traces=MIN_TRACES)
    fit, avo = _checked(method, solver, operator, moveout, avo, azimuthal)
    times, usable = start_times(gather, start_time), edited(gather, offsets=True)
    is_plain = cut is not None or operator is not None or callable(fit)
    spectrum = in_band(Spectrum.of(usable.data, usable.dt), band)
    sea = Sea.of(sea, water_depth=water_depth, water_velocity=water_velocity, time_zero=time_zero)
    expected = largest_moveout(usable, moveout, reference_offset, operator)
    s = moveout_settings(usable, spectrum, sea, corrected, velocity, bubble, is_plain=is_plain, expected=expected)
    statics = not is_plain and not azimuthal if statics is None else statics
    usual = SMEAR.get(fit, LEAKAGE) if not is_plain or fit == "lambda-f" else 0
    leakage = checks.number("leakage", usual if leakage is None else leakage, minimum=0)
    residue = checks.number("residue", residue, minimum=0)
    can_tilt = fit == "sparse" and s.velocity is not None and operator is None and not azimuthal
    if dips and not can_tilt:
        raise ValueError("dips needs the sparse method and a gather before normal moveout, and no operator or azimuth")

    timed, errors = usable.with_t0(usable.t0 - (s.sea.time_zero or 0)), given_statics(statics, gather)
    # Parabolas would smear ground roll over the whole gather.
    if leakage and s.velocity and s.sea.is_land and (cone := ground_roll(timed, s.velocity, spectrum.period)).any():
        usable, timed = (each.with_data(each.data, live=each.live & ~cone).recorded for each in (usable, timed))
        spectrum = in_band(Spectrum.of(usable.data, usable.dt), band)
    if dips is None:  # Lines take the far ends of multiples too, so a gather must show that it needs them.
        could = can_tilt and leakage and may_dip(gather, predicted is not None)
        dips = bool(could and s.velocity and shows_dip(timed, s.velocity, spectrum.period))
    nmo = None if s.velocity is None else moveout_operator(timed, s.velocity, max_stretch=max_stretch)  # N
    flat = _corrected(timed, nmo)
    residual = ResidualMoveout(
        timed, flat, spectrum.period, s.velocity, s.sea.water_depth, s.sea.velocity, predicted is not None
    )
    span, far, cuts = span_and_cut(residual, moveout, reference_offset, cut, operator)
    if times is None and not is_plain and s.sea.floor_time:
        times = residual.start_time() + (s.sea.time_zero or 0)
    # Noise stands out in what a prediction leaves, and would pass for isolated events.
    whole = flat if predicted is None else _corrected(timed + _predicted(predicted, gather), nmo)
    options = {"prior": MILD} | options if leakage and fit == "sparse" else options
    options = with_prior(options, fit, whole, spectrum, band)
    known = {"moveout": span if operator is None else None, "reference_offset": far, "cut": cuts.squeeze()[()]}
    known |= s.keywords | {"statics": statics, "leakage": leakage, "dips": dips, "avo": avo, "start_time": times}
    given = {"residue": residue, "taper": taper, "band": band, "max_stretch": max_stretch, "azimuthal": azimuthal}
    settings = chosen(**known, **given, **fit_settings(fit, options))
    is_tied = operator is not None or callable(fit) or options.keys() & {"weight", "initial", *TIED_TO_THE_AXIS}
    if not is_tied and (count := lead_in(residual, np.max(span) * (residual.far / far) ** 2)):
        values = partial(cut_values, gather=flat, moveout=span)
        return with_lead_in(radon_demultiple, gather, count, predicted, settings, values)

    options = {"weight": stretch_weights(nmo)} | options if nmo is not None and fit == "sparse" else options
    radon: Any = parabolas(flat, spectrum, span, far, band, fit, options.get("prior")) if operator is None else operator
    if (search := search_for(usable, azimuthal, fit, avo)) is not None:
        radon, first = ellipses(flat, spectrum, radon, search, options)
        options = {"initial": first} | options
    radon = with_dips(radon, flat, s.velocity, spectrum.period) if dips and s.velocity else radon
    radon = on_axes_of(flat, AVORadon(radon) if avo else radon)  # L
    edge_of = partial(past_stretch, nmo=nmo, shape=parabola(require_offsets(flat), far), period=spectrum.period)
    above_cut(moveouts_of(radon), cuts, taper, gather.dtype)  # Refuses a bad taper before the fit.

    def fitted(flat: Gather, **changes: Any) -> Any:
        return None if fit == "lambda-f" else fit_panel(radon, flat, spectrum, fit, **options | changes)

    def slow_events(flat: Gather, solution: Any, edge: np.ndarray) -> tuple[Any, dict[str, Any]]:
        """Return N L M, and the fit with its model m."""
        mask = above_cut(moveouts_of(radon), edge, taper, gather.dtype)  # M
        if fit == "lambda-f":
            masked, details = fit_in_lambda(radon, flat, spectrum, mask, edge.max(), taper, **options)
            return product(nmo, masked), details
        details = panel_details(radon, solution, mask, flat, options.get("weight"))
        slow = product(radon, Diagonal(mask, radon.dims))
        is_shrunk = leakage and fit == "sparse"
        full = unshrunk(flat, radon @ details["model"], slow @ details["model"], spectrum.period) if is_shrunk else None
        return product(nmo, full, slow), details

    def roughly(samples: np.ndarray) -> np.ndarray:
        rough = _corrected(timed.with_data(samples), nmo)
        slow, details = slow_events(rough, fitted(rough, **ROUGH if fit == "sparse" else {}), edge_of(cuts))
        return (slow @ details["model"]).real

    if errors is None and statics:
        errors = estimate_statics(undone(timed, None, s.bubble), s.velocity, spectrum.period, roughly)
    if (recorded := recording(timed, errors, s.bubble)) is not None:  # R
        flat = _corrected(undone(timed, errors, s.bubble), nmo)
    solution = fitted(flat)  # m

    def separate(cut: Cut, start_time: StartTime, **extra: Any) -> Separation[Gather]:
        """Subtract the part of the fit that lies above a cut."""
        cuts, times = cut_values(cut, flat, span), start_times(gather, start_time)
        slow, details = slow_events(flat, solution, edge := edge_of(cuts))
        multiples = product(recorded, slow)
        noise = (multiples @ details["model"]).real
        if leakage:
            reached = edge * (residual.reach / far) ** 2
            smear = leakage * (smear_growth(reached, spectrum.period) if fit in tuple(SMEAR) else 1)
            live = usable.live  # Curves run on into a mute, where the data cannot bear them out.
            share = live * share_of_multiples(usable, live * noise, predicted, smear, residue, spectrum.period, nmo)
            weight: Any = Diagonal(share)
            if fit != "lambda-f":  # It is damped where the data are weak.
                weight = band_gain(usable.data, share * noise, spectrum.period / gather.dt) @ weight  # E
            multiples, noise = product(weight, multiples), weight @ noise

        used = settings | chosen(cut=cuts.squeeze()[()], start_time=times)
        details |= {"start_time": times, "noise_operator": multiples, "settings": used}
        subtract = partial(Separation.from_noise, gather, noise, **details, **extra)
        result = subtract(where=None if usable is gather else usable.live)
        harms = does_harm(result.noise, flat, nmo, span, far, spectrum.top, smears=fit in LINEAR and edge.min() > 0)
        return subtract(where=False) if harms else result

    return separate(cuts, times, recut=separate)


def _corrected(gather: Gather, nmo: NormalMoveout | None) -> Gather:
    return gather if nmo is None else resample(gather, nmo.correction)


def _predicted(predicted: Gather, gather: Gather) -> np.ndarray:
    require_same_sampling("predicted", checks.instance("predicted", predicted, Gather), gather)
    return predicted.data


def _checked(
    method: Any, solver: Any, operator: Any, moveout: Any, avo: bool | None, azimuthal: Any
) -> tuple[Any, bool]:
    """Return the fit and whether it has AVO terms, if the parts that were given go together."""
    fit = fit_named(method, solver, "lambda-f")
    if avo and fit == "lambda-f":
        raise ValueError("avo=True cannot be used with lambda-f, whose model already fits any amplitudes")
    if operator is not None and (moveout is not None or avo or azimuthal or fit == "lambda-f"):
        raise ValueError("operator brings its own curves and terms; leave out moveout, avo, azimuthal and lambda-f")
    return fit, fit == "sparse" and operator is None if avo is None else avo

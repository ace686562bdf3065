"""The steps of `demultiple` for one gather."""

from dataclasses import replace
from typing import Any

from opdemult.core.errors import TooFewTraces, quietly, warn
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.outliers import edited
from opdemult.core.separation import Separation
from opdemult.core.spectrum import dominant_period
from opdemult.core.start_time import start_times
from opdemult.core.velocity import as_velocity
from opdemult.estimates.correction import is_corrected
from opdemult.estimates.editing.edits import edit_traces
from opdemult.estimates.moveout import ResidualMoveout
from opdemult.estimates.sea import estimate_sea
from opdemult.estimates.sea_floor import depth_at, estimate_water
from opdemult.estimates.velocity import analyse
from opdemult.flows.options import OF_RADON, Options
from opdemult.geometry.marine_checks import warn_of_muted_floor
from opdemult.geometry.sea import Sea
from opdemult.methods.chosen import chosen
from opdemult.methods.marine.remove_direct_wave import remove_direct_wave
from opdemult.methods.radon.evidence import LEAKAGE
from opdemult.methods.radon.radon_demultiple import radon_demultiple
from opdemult.methods.surface.srme import srme
from opdemult.processing.panels.ellipse_search import EllipseSearch

SPREADING = "point_source", "gain_power"
LEAST_FOLD = 12  # Fewer traces are fitted as well by the wrong moveout, or by a prediction that is no good.


def demultiple_gather(gather: Gather, given: Options, **evidence: Any) -> Separation[Gather]:
    """Do what `demultiple` does, but raise `TooFewTraces` where it warns, so that a run over a line counts those.

    The `evidence` is for `radon_demultiple`: what a line's prediction has taken, and how far to trust that.
    """
    given.require_gather()
    require_offsets(gather, min_traces=LEAST_FOLD)
    keep = gather.is_edited if given.edit is None else not given.edit
    edits = edit_traces(gather, keep=keep, gain=not given.corrected)
    edits.warn()
    given = replace(given, start_time=start_times(gather, given.start_time), edit=given.edit is not False)
    result = _separate(edits.data, given, evidence)
    if given.predict is not False and result.settings["water_depth"] and not result.settings["corrected"]:
        edits.require_amplitudes()
    return edits.restore(result)


def _separate(gather: Gather, given: Options, evidence: dict[str, Any]) -> Separation[Gather]:
    usable = edited(gather, offsets=True)
    if not usable.data.any():
        raise TooFewTraces("every trace is dead")
    options, sea = _choices(usable, given)
    primaries, fit, done = _steps(usable, sea, options, evidence)
    if options.predict:
        warn_of_muted_floor(usable, sea)

    def separate(primaries: Gather, fit: Any, done: Options, **extra: Any) -> Separation[Gather]:
        details = {"panel": fit and (lambda: fit.panel), "settings": chosen(**done.keywords()), **extra}
        noise = usable.data - primaries.data
        return Separation.from_noise(gather, noise, start_time=done.start_time, where=usable.live, **details)

    def recut(cut: Any, start_time: Any) -> Separation[Gather]:
        moved = fit.recut(cut, start_time=start_time)
        return separate(moved.signal, moved, replace(done, **_taken(moved, "cut", "start_time")))

    return separate(primaries, fit, done, recut=fit and recut)


def _steps(gather: Gather, sea: Sea, o: Options, evidence: dict[str, Any]) -> tuple[Gather, Any, Options]:
    """Return the primaries, the result of Radon if it ran, and what was done."""
    rest, statics = gather, o.statics
    surface: Any = None
    with quietly():  # Where one of these finds nothing, the settings say so.
        if o.direct_wave:
            rest = remove_direct_wave(rest, sea=sea).signal
        if o.predict:
            surface = srme(rest, sea=sea, velocity=o.velocity, bubble=o.bubble, statics=bool(o.statics))
            o = replace(o, predict=bool(surface.noise.data.any()), **_taken(surface, "velocity", "bubble", *SPREADING))
            sea = replace(sea, **o.keywords(*SPREADING))
    if o.predict:
        rest, evidence, statics = surface.signal, {"predicted": surface.noise}, o.statics and surface.solution.statics
    if o.velocity is None and not o.corrected:
        try:
            o = replace(o, velocity=analyse(rest, sea, predict=surface is None)[0])
        except TooFewTraces as reason:
            if not o.predict:
                raise
            if o.radon is not False:
                warn(f"only the predicted multiples are removed, as {reason}")
            return rest, None, replace(o, radon=False)

    timed = gather.with_t0(gather.t0 - (zero := sea.time_zero or 0))
    residual = ResidualMoveout.of(timed, o.velocity, o.max_stretch, sea.water_depth, sea.velocity)
    o = replace(o, start_time=residual.start_time() + zero) if o.start_time is None else o
    doubt = residual.doubt() if o.moveout is None and o.cut is None else None
    if doubt and not o.predict and o.radon is not False:
        raise TooFewTraces(doubt)
    if doubt or o.radon is False:
        return rest, None, replace(o, radon=False)
    known = o.keywords(*OF_RADON, "corrected", "velocity", "bubble", "azimuthal", "start_time")
    known |= {"leakage": LEAKAGE} | evidence
    fit = radon_demultiple(rest, sea=sea, statics=statics, **known)
    return fit.signal, fit, replace(o, radon=True, **_taken(fit, *OF_RADON, "bubble"))


def _choices(gather: Gather, o: Options) -> tuple[Options, Sea]:
    """Return the options with the steps to try, and the sea."""
    corrected, sea = o.corrected, o.sea(depth_at(gather, o.water_depth))
    if corrected is None:
        could_be = o.velocity is None and not o.predict
        corrected = could_be and bool(is_corrected(gather, dominant_period(gather.data, gather.dt)))
    if corrected:
        sea = Sea.of(sea, water_depth=sea.water_depth or 0.0)
    else:
        sea = estimate_water(gather, sea, checked=o.offset_shift is not None)
        sea = estimate_sea(gather, sea=sea) if o.direct_wave else sea
    o.require_floor(sea)
    azimuthal = EllipseSearch().suits(gather) if o.azimuthal is None else o.azimuthal
    # Moveout that changes with azimuth would pass for errors in timing.
    usual = {"direct_wave": False, "predict": bool(sea.floor_time and not corrected), "statics": not azimuthal}
    steps: dict[str, Any] = {name: value for name, value in usual.items() if getattr(o, name) is None}
    velocity = None if o.velocity is None else as_velocity(o.velocity, gather)
    return replace(o.at(sea), corrected=corrected, azimuthal=azimuthal, velocity=velocity, **steps), sea


def _taken(result: Separation, *names: str) -> dict[str, Any]:
    return {name: result.settings[name] for name in names}

"""Demultiple with nothing given but the data."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks, components
from opdemult.core.errors import TooFewTraces, warn
from opdemult.core.gather import Gather
from opdemult.core.ghosts import Ghosts
from opdemult.core.limits import require_memory
from opdemult.core.line import ShotLine
from opdemult.core.sea_floor import WaterDepth
from opdemult.core.separation import Separation
from opdemult.core.shots import Shots
from opdemult.core.start_time import StartTime
from opdemult.core.velocity import VelocityLike
from opdemult.estimates.section import is_section
from opdemult.flows.gather import LEAST_FOLD, demultiple_gather
from opdemult.flows.line import LineSeparation, demultiple_line
from opdemult.flows.offsets import with_true_offsets
from opdemult.flows.options import Options, Prediction
from opdemult.flows.section import demultiple_section
from opdemult.geometry.sea import Sea
from opdemult.methods.radon.moveout_cut import Cut

KEPT_LINES = 8  # The steps with their masks, the signal and the noise


def demultiple(
    data: Gather | ShotLine | Shots,
    *,
    corrected: bool | None = None,
    velocity: VelocityLike | None = None,
    sea: Sea | None = None,
    water_depth: WaterDepth | Mapping[int, float] | None = None,
    water_velocity: float | None = None,
    time_zero: float | None = None,
    point_source: bool | None = None,
    gain_power: float | None = None,
    ghosts: Ghosts | None = None,
    source_depth: float | None = None,
    receiver_depth: float | None = None,
    offset_shift: float | None = None,
    edit: bool | None = None,
    predict: bool | Prediction | None = None,
    statics: bool | None = None,
    bubble: ArrayLike | None = None,
    azimuthal: bool | None = None,
    moveout: ArrayLike | None = None,
    reference_offset: float | None = None,
    cut: Cut | None = None,
    start_time: StartTime = None,
    max_stretch: float | None = 0.6,
    swell: bool | None = None,
    direct_wave: bool | None = None,
    debubble: bool = False,
    deghost: bool = False,
    radon: bool | None = None,
    progress: bool = False,
) -> Separation[Any]:
    """Remove multiples by prediction and by moveout, with every setting chosen from the data.

    Parameters
    ----------
    data : Gather, ShotLine or Shots
        A CMP gather or a shot, a stack or a single-channel line, or a line of shots. `Shots` are taken block by block,
        and the signal is returned as `Shots`.
    corrected : bool, optional
        The gather has had normal moveout. Only residual moveout is then used. By default if its primaries are flat.
    velocity : float, Velocity or VelocityField, optional
        The primaries' stacking velocity in m/s. By default `processing.estimate_velocity`.
    sea : Sea, optional
        {sea}
    water_depth : float, (array_like, array_like) or dict of int to float, optional
        In m, or zero on land. A line takes the pair (x, depth), and a dict holds the depth at some CDP numbers. Like
        the next seven, it replaces that field of `sea`.
    water_velocity : float, optional
        In m/s.
    time_zero : float, optional
        {time_zero}
    point_source : bool, optional
        {point_source}
    gain_power : float, optional
        {gain_power}
    ghosts : {True, "one", False}, optional
        {ghosts}
    source_depth, receiver_depth : float, optional
        The tow depths in m. By default from the headers.
    offset_shift : float, optional
        How many m each receiver lies further from its source than the offsets say. By default it is measured by
        `processing.check_offsets`, which also finds feet, reversed channels and a cable on the wrong side. The result
        has the true offsets.
    edit : bool, optional
        First find the bad traces, channels and shots with `processing.edit_traces`. By default unless that was done.
    predict : bool or {"srme", "water-layer", "flat-earth", "joint"}, optional
        Subtract a prediction of the surface multiples first. By default wherever there is a sea floor. The names are
        the methods for a line. ``"flat-earth"`` is SRME on each shot alone, and ``"joint"`` is the mean of that and the
        line's SRME which leaves the least on each shot. A line gets it where it pays on a few shots.
    statics : bool, optional
        Allow for an error in each trace's timing and gain. They stay in the signal. By default unless `azimuthal`.
    bubble : array_like, optional
        The air gun's echoes as a filter that starts with 1. They stay in the signal. By default they are measured on a
        gather.
    azimuthal : bool, optional
        Let moveout change with azimuth. By default wherever `processing.EllipseSearch` suits the gather.
    moveout : (float, float), optional
        The range of residual moveout in s. By default `processing.estimate_moveout`.
    reference_offset : float, optional
        {reference_offset}
    cut : float, array_like or callable, optional
        Moveout in s above which an event is a multiple. By default `processing.estimate_cut`.
    start_time : float, array_like or callable, optional
        Time in s above which nothing is subtracted. By default `processing.estimate_start_time`.
    max_stretch : float or None, optional
        Where normal moveout stretches by more than this fraction, only the prediction is subtracted.
    swell : bool, optional
        On a line, first remove swell, bursts and spikes. By default wherever there is a sea floor.
    direct_wave : bool, optional
        First subtract the direct wave. By default on a line at sea. In a gather it stays above `start_time`.
    debubble : bool, optional
        On a line, also remove the bubble. This changes the wavelet.
    deghost : bool, optional
        On a line, also remove the receiver ghost. This changes the wavelet, and takes longer than all the rest.
    radon : bool, optional
        End with Radon, which on a line runs on the CMPs. By default wherever there is the fold and the moveout for
        it.
    progress : bool, optional
        On a line, print each choice, and show a bar for each pass.

    Returns
    -------
    Separation
        Primaries as ``signal`` and multiples as ``noise``, with the Radon ``panel``. Its ``settings`` say what was
        done, and ``demultiple(data, **result.settings)`` gives the same result. Its ``edits`` name the bad traces. For
        a line the noise also holds swell and the direct wave, there is no panel, ``reasons`` says why each choice was
        made, and ``steps`` holds the middle shot after each step.

    Warns
    -----
    QualityWarning
        If there are bad traces. Also if the gather has too little fold, or no prediction and no moveout to go by; it is
        then returned as it is.

    Notes
    -----
    The flow is `processing.edit_traces`, `processing.estimate_sea`, `srme` and `radon_demultiple` in a row. A line also
    goes through `remove_swell` and `remove_direct_wave`, and has its velocities picked after the prediction. Each step
    keeps only what the data bear out, so none is switched off for another's failure.

    A stack or a single-channel line has no moveout. Each trace is convolved with itself, and that prediction goes
    through `adaptive_subtract`.

    References
    ----------
    Berkhout and Verschuur (1997), Estimation of multiple scattering by iterative inversion, Part I, Geophysics 62.

    Trad, Ulrych and Sacchi (2003), Latest views of the sparse Radon transform, Geophysics 68.

    Examples
    --------
    >>> gather, primaries, _ = od.synthetic.crowded_gather(water_depth=200, n_samples=300)
    >>> result = od.demultiple(gather)
    >>> round(result.settings["water_depth"], -1), od.qc.snr(primaries, result.signal) > od.qc.snr(primaries, gather)
    (200.0, True)
    """
    checks.instance("data", data, Gather, ShotLine, Shots)
    if not isinstance(data, Shots) and not corrected and components.on_the_floor(data.headers, data.offset):
        raise ValueError(f"{components.ONE_SENSOR}; see separate_up_down")
    given = Options.of(
        sea, corrected=corrected, velocity=velocity, water_depth=water_depth, water_velocity=water_velocity,
        time_zero=time_zero, point_source=point_source, gain_power=gain_power, swell=swell, direct_wave=direct_wave,
        debubble=debubble, deghost=deghost, predict=predict, statics=statics, bubble=bubble, radon=radon,
        azimuthal=azimuthal, moveout=moveout, reference_offset=reference_offset, cut=cut, start_time=start_time,
        max_stretch=max_stretch, ghosts=ghosts, source_depth=source_depth, receiver_depth=receiver_depth, edit=edit,
        offset_shift=offset_shift,
    )  # fmt: skip
    if isinstance(data, Gather):
        try:
            if not given.needs_moveout and is_section(data):
                return demultiple_section(data, given)
            _require_one_gather(data)
            data, given = with_true_offsets(data, given)
            return demultiple_gather(data, given)
        except TooFewTraces as reason:
            warn(f"the gather is returned as it is: {reason}")
            nothing = replace(given, direct_wave=False, predict=False, radon=False)
            return Separation.from_noise(data, 0 * data.data, settings=nothing.keywords())
    if isinstance(data, ShotLine):
        way_out = "use the command, or process_line, which keep the steps on disk"
        require_memory(KEPT_LINES * data.data.nbytes, f"keeping each step of {len(data)} shots", way_out)
    run = demultiple_line(Shots.of(data, progress=progress), given, print if progress else lambda _: None)
    if progress:
        print(f"shares of what was removed: {run.shown_shares}")
    else:
        run.edits.warn()
    if isinstance(data, Shots):
        return run.shots  # type: ignore[return-value]
    result = LineSeparation.from_signal(run.edits.recorded.read(), run.shots.read().data, settings=run.done.keywords())
    levels = None if run.edits.levels is None else run.edits.levels.read()
    vars(result).update(
        reasons=run.reasons,
        _measure_shares=run.measure_shares,
        steps=run.middle_shots(),
        edits=replace(run.edits, recorded=data, levels=levels),
    )
    return result


def _require_one_gather(data: Gather) -> None:
    """Refuse a whole file that was read as one gather. Its traces would share one earth and one velocity."""
    cdp, fldr = (np.asarray(data.headers.get(name, 0)) for name in ("cdp", "fldr"))
    if cdp.all() and not np.ptp(cdp):
        return
    for numbers, what, reader in (cdp, "CMPs", "open_gathers"), (fldr, "shots", "read_line"):
        if (fold := np.unique(numbers, return_counts=True)[1]).size > 1 and np.median(fold) >= LEAST_FOLD:
            raise ValueError(
                f"the headers show {fold.size} {what} in this gather; read the file with od.io.{reader}, or use the "
                "command. To take the traces as one supergather, give them one cdp number"
            )

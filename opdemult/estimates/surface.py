"""The settings of a surface-multiple elimination, measured once for a gather or for a whole line."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.errors import TooFewTraces, quietly
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.outliers import edited, usual_peak
from opdemult.core.shots import Shots
from opdemult.core.spectrum import Spectrum
from opdemult.core.velocity import Velocity, VelocityField, VelocityLike, as_velocity
from opdemult.estimates.bubble import checked_bubble, estimate_bubble
from opdemult.estimates.dips import as_midpoint
from opdemult.estimates.lateral_likeness import likeness_at_ends
from opdemult.estimates.sea import sampled, whole_sea
from opdemult.estimates.sea_floor import estimate_water
from opdemult.estimates.shot_statics import ShotStatics, estimate_shot_statics
from opdemult.estimates.staged_match import StagedMatch, trusted_traces
from opdemult.estimates.surface_model import SurfaceSettings, as_seen, evening, from_trial, surface_model
from opdemult.estimates.trial import PASSES, primaries_of, trial_bubble, trial_of_gather, trial_shots, without_gain
from opdemult.estimates.velocity import pick_trend
from opdemult.geometry.arrivals import typical_velocity
from opdemult.geometry.choose_grid import choose_grid
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.marine_checks import warn_of_aliasing
from opdemult.geometry.sea import Sea
from opdemult.operators.wavefield.prediction import Terms
from opdemult.operators.wavefield.surface import Wavelet, as_wavelet
from opdemult.schemes.elimination import Fit, eliminate

# The share of the energy that the passes work on, for a line and for a gather, which can afford more. Multiples may be
# far stronger than the primaries, so even their faint top matters.
BAND = (0.9995, 0.9998)


def surface_settings(
    data: Gather | ShotLine | Shots,
    sea: Sea,
    *,
    velocity: VelocityLike | None = None,
    band: tuple[float, float] | None = None,
    grid: LineGrid | float | None = None,
    wavelet: Wavelet = None,
    length: float | None = None,
    bubble: ArrayLike | None = None,
    statics: ShotStatics | bool = True,
    terms: Terms | None = None,
    as_recorded: bool = False,
) -> SurfaceSettings:
    """Check what was given, and measure the rest. A gather must have no wild samples.

    A caller's operator takes the data `as_recorded`, with their spreading and their bubble.
    """
    sea = Sea.of(sea, point_source=False, gain_power=0.0) if as_recorded else sea
    if sea.is_land:
        raise ValueError("surface multiples need a sea floor, but water_depth is zero; give it, or leave it out")
    if isinstance(data, Gather) and not data.live.any():
        raise TooFewTraces("every trace is dead")
    wavelet, (sample, spectrum) = as_wavelet(wavelet, data.dt), sampled(data)
    band = checks.band((0.0, spectrum.holding(BAND[isinstance(data, Gather)])) if band is None else band, data.dt)
    _check_length(length, data)
    bubble = checked_bubble(bubble)
    checks.instance("statics", statics, ShotStatics, bool)
    positions = None if isinstance(data, Gather) else (data.source_x, data.receiver_x)
    choose: Any = {"spectrum": spectrum, "band": band, "positions": positions}
    choose_grid(sample, grid, velocity=sea.velocity, **choose)  # It refuses before the long work.
    is_given = isinstance(grid, LineGrid)
    if isinstance(data, Gather):
        trial, tried = trial_of_gather(data, estimate_water(data, sea, marine=True), spectrum)
        sea = tried.sea
    else:
        sea = whole_sea(data, sea, sample, spectrum, marine=True)
    grid = choose_grid(sample, grid, velocity=sea.velocity, **choose)
    typical = typical_velocity(sea.floor_time, sea.velocity, spectrum.period, data.time[-1])
    usual = Terms() if isinstance(data, Gather) else Terms(3, 3, 0)
    terms = checks.instance("terms", usual if terms is None else terms, Terms) if wavelet is None else Terms(1, 0, 0)
    s = SurfaceSettings(
        sea, spectrum, band, grid, typical, usual_peak(sample.data), terms, bubble, wavelet, length, statics
    )

    wants_bubble = bubble is None and wavelet is None and length is None and not as_recorded
    if isinstance(data, Gather):
        primaries = primaries_of(data, trial, tried)
        found = (
            pick_trend(primaries, sea, spectrum.period, data)[0] if velocity is None else as_velocity(velocity, data)
        )
        s = replace(s, velocity=found or typical, is_guess=not found, statics=bool(statics), trial=trial)
        return replace(s, bubble=estimate_bubble(without_gain(primaries, sea), spectrum.period)) if wants_bubble else s
    warn_of_aliasing(spectrum, band, grid.spacing, sea.velocity)
    if isinstance(velocity, VelocityField):  # It only tells primaries from multiples in the misfit.
        velocity = velocity.at(int(np.median(list(velocity.functions))))
    shots = Shots.of(data)
    statics = estimate_shot_statics(shots, grid, sea, spectrum.period) if statics is True else statics
    even = partial(_evened, statics)
    grid = grid if is_given else grid.continued(likeness_at_ends(shots, even, spectrum.period))
    s = replace(s, statics=statics, grid=grid)
    if velocity is None or wants_bubble:
        picked, echoes = velocity_and_bubble(even(sample), sea, spectrum)
        s = replace(s, velocity=picked, bubble=echoes if wants_bubble else bubble)
    return s if velocity is None else replace(s, velocity=as_velocity(velocity))


def statics_from_multiples(gather: Gather) -> np.ndarray:
    """Return the traces' logarithmic gains and delays in s under which they best predict their multiples, or zeros.

    Smooth errors bend the arrivals from which the sea is measured, so it is worth measuring again without them.
    """
    try:
        with quietly():
            gather = edited(gather, offsets=True)
            seen = as_seen(gather, s := surface_settings(gather, estimate_water(gather, Sea(), checked=True)))
            model, covered = surface_model(seen, s)
    except ValueError:  # No sea, or a gather that SRME refuses.
        return np.zeros(2)
    match = StagedMatch.of(seen, s, trusted_traces(seen, covered), True, None)
    fit = eliminate(from_trial(cast(Fit, s.trial), seen, s), model, match, PASSES, even=evening(seen, s))
    return fit.statics * [[1], [gather.dt]] if fit.statics is not None and fit.noise.any() else np.zeros(2)


def velocity_and_bubble(sample: ShotLine, sea: Sea, spectrum: Spectrum) -> tuple[Velocity, np.ndarray]:
    """Return one velocity for a whole line, and its bubble, from the trial primaries of a few of its shots."""
    typical = typical_velocity(sea.floor_time, sea.velocity, spectrum.period, sample.time[-1])
    trials = trial_shots([*zip(sample.source_x, sample)], sea, spectrum)
    trends = [pick_trend(as_midpoint(shot), local, spectrum.period)[0] for shot, local in trials]
    picks = [trend(typical.time) for trend in trends if trend]
    return Velocity(typical.time, np.median(picks, axis=0)) if picks else typical, trial_bubble(trials)


def _evened(statics: ShotStatics | bool, line: ShotLine) -> ShotLine:
    return line.with_data(statics.operator(line, -1) @ line.data) if isinstance(statics, ShotStatics) else line


def trace_settings(traces: Gather, sea: Sea, floor_time: float, length: float | None) -> SurfaceSettings:
    """Return the settings for traces whose offsets the match does not use. The floor's time is in s."""
    _check_length(length, traces)
    spectrum, end = Spectrum.of(traces.data, traces.dt), traces.time[-1]
    floor_time = float(np.clip(floor_time, spectrum.period, max(end, spectrum.period)))
    sea = Sea.of(sea, water_depth=sea.velocity * floor_time / 2)
    typical = typical_velocity(floor_time, sea.velocity, spectrum.period, end)
    return SurfaceSettings(sea, spectrum, (0.0, spectrum.top), 0.0, typical, usual_peak(traces.data), length=length)


def _check_length(length: float | None, data: Any) -> None:
    if length is not None and checks.number("length", length, minimum=0) >= data.n_samples * data.dt:
        raise ValueError(f"length={length:g} s is longer than the traces; give it in seconds")

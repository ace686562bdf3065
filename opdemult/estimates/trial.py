"""A quick elimination of the surface multiples, which shows the data's spreading and uncovers their primaries."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from opdemult.core.errors import quietly
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import ShotLine
from opdemult.core.outliers import usual_peak
from opdemult.core.spectrum import Spectrum, dominant_period
from opdemult.core.subsets import spread
from opdemult.estimates.bubble import PREWHITENING, estimate_bubble
from opdemult.estimates.misfits import by_distance, filter_misfit
from opdemult.estimates.staged_match import StagedMatch, trusted_traces
from opdemult.estimates.surface_model import (
    SurfaceSettings,
    as_seen,
    evening,
    recording,
    surface_model,
)
from opdemult.geometry.arrivals import typical_velocity
from opdemult.geometry.choose_grid import choose_grid
from opdemult.geometry.sea import Sea
from opdemult.operators.base import product
from opdemult.operators.wavefield.prediction import Terms
from opdemult.schemes.elimination import Fit, Model, eliminate
from opdemult.schemes.statics import recorded_with

PASSES, BAND = 4, 0.98  # The band is a share of the energy.
QUICK, PRODUCT = Terms(2, 1, 0), Terms(2, 0, 0)  # The water's terms would make up for a wrong spreading.
# A point source or not, and the power of a gain: each is flatter by half a power of time.
SPREADINGS = ((True, 0.0), (False, 0.0), *((True, halves / 2) for halves in range(2, 7)))
SHOTS, FEWEST = 3, 12  # So many shots stand for a line, if they have so many traces.
EARNED = 0.3  # The dB by which another spreading must lower the misfit, and as much again for each power of a gain.


def trial_primaries(data: Any, sea: Sea, spectrum: Spectrum, terms: Terms = QUICK) -> Any:
    """Return a gather or a line less most of its surface multiples."""
    return primaries_of(data, *trial_fit(data, sea, spectrum, terms))


def primaries_of(data: Any, fit: Fit, s: SurfaceSettings) -> Any:
    """Return the data less the noise of their `trial_fit`."""
    statics = None if fit.statics is None else recorded_with(fit.statics, fit.data)
    back = recording(data.with_t0(data.t0 - (s.sea.time_zero or 0)), s)
    return data.with_data(data.data - product(back, statics) @ fit.noise)


def trial_of_gather(gather: Gather, sea: Sea, spectrum: Spectrum) -> tuple[Fit, SurfaceSettings]:
    """Return a gather's `trial_fit` with the spreading that it shows, which the settings' sea then holds.

    Each other spreading takes a trial of its own. They are run only if one more pass on this one speaks for them.
    """
    usual = _usual(sea)
    fit, s, model, match = _trial(gather, usual, spectrum, QUICK)
    if sea.point_source is not None or not sea.floor_time:
        return fit, s
    if _seems_flatter(fit, model, match):
        found = estimate_spreading(gather, sea, spectrum)
        if (found.point_source, found.gain_power) != (usual.point_source, usual.gain_power):
            return trial_fit(gather, found, spectrum, QUICK)
    return fit, s


def _seems_flatter(fit: Fit, model: Any, match: StagedMatch) -> bool:
    """Return whether the product leaves less once the data fall faster, by what a line source lacks of a point's."""
    if not fit.noise.any():
        return bool(match.misfit.live.any())
    seen, levels = match.data, []
    for power in 0.0, -0.5:
        gain = (np.maximum(seen.time / match.s.sea.floor_time, 1) ** power).astype(seen.dtype)
        data = fit.data * gain if power else fit.data  # The model has the plane waves of these.
        product = model(fit.primaries * gain, data, count=Terms(1, 0, 0)).terms(match.traces, 0)[0]
        levels.append(match.level_without(product / gain, fit))
    return levels[1] < levels[0]


def trial_shots(shots: Sequence[tuple[float, Gather]], sea: Sea, spectrum: Spectrum) -> list[tuple[Gather, Sea]]:
    """Return the `trial_primaries` of a few shots, each as if over flat layers, with its sea. Each comes with its x."""
    shots = [
        (x, shot) for x, shot in shots if np.unique(np.abs(require_offsets(shot))[shot.live.any(axis=1)]).size >= FEWEST
    ]
    trials = []
    for x, shot in (shots[number] for number in spread(len(shots), SHOTS)):
        local = Sea.of(sea, water_depth=float(sea.floor(x)), point_source=sea.point_source is not False)
        trials.append((trial_primaries(shot[by_distance(shot, shot.live.any(axis=1))], local, spectrum), local))
    return trials


def trial_bubble(trials: list[tuple[Gather, Sea]]) -> np.ndarray:
    """Return the bubble that `trial_shots` share. In shallow water, multiples would pass for it."""
    if not trials:
        return np.ones(1)
    together = Gather(np.concatenate([without_gain(*trial).data for trial in trials]), dt=trials[0][0].dt)
    # Several shots need less prewhitening than one, and it would cut the later echoes short.
    return estimate_bubble(together, dominant_period(together.data, together.dt), PREWHITENING / len(trials))


def without_gain(gather: Gather, sea: Sea) -> Gather:
    """Return a gather without its gain in time, which makes the echoes of early events look too strong."""
    time = np.maximum(gather.time - (sea.time_zero or 0), max(sea.floor_time, gather.dt))
    return gather.recorded / (time**sea.gain_power).astype(gather.dtype) if sea.gain_power else gather.recorded


def trial_fit(data: Any, sea: Sea, spectrum: Spectrum, terms: Terms) -> tuple[Fit, SurfaceSettings]:
    """Return what a few passes in a narrow band make of the data `as_seen`, and their settings."""
    return _trial(data, sea, spectrum, terms)[:2]


def _trial(data: Any, sea: Sea, spectrum: Spectrum, terms: Terms) -> tuple[Fit, SurfaceSettings, Model, StagedMatch]:
    is_quick = terms is QUICK and isinstance(data, Gather)  # Its further terms join a pass sooner.
    s = replace(_settings(data, sea, spectrum), terms=terms, statics=is_quick)
    seen = as_seen(data, s)
    with quietly():
        model, covered = surface_model(seen, s)
        staged = StagedMatch.of(seen, s, trusted_traces(seen, covered), True, None)
        # Trials of the spreading are judged against each other, which one that gave up would spoil.
        match = replace(staged, may_give_up=terms is not PRODUCT)
        return eliminate(Fit(seen.data), model, match, PASSES - is_quick, even=evening(seen, s)), s, model, match


def estimate_spreading(data: Gather | ShotLine, sea: Sea, spectrum: Spectrum, *shots: tuple[Gather, Sea]) -> Sea:
    """Return the sea with the kind of source and the gain under which the data best predict their multiples.

    Field data without gain are the default. A given kind of source stands for data without gain. Beside a line,
    whole `shots` with their seas have a say: over flat beds they tell the spreadings apart far more clearly.
    """
    if sea.point_source is not None or sea.is_land or not data.data.any():
        return _usual(sea)
    trials = [replace(sea, point_source=point, gain_power=gain) for point, gain in SPREADINGS]
    if sea.gain_power is not None:
        trials = [replace(trial, gain_power=sea.gain_power) for trial in trials[:2]]
    judges = [
        judge
        for each, under in [(data, sea), *shots]
        if (judge := _judge(each, Sea.of(under, point_source=True), spectrum))
    ]
    if not judges:
        return trials[0]
    levels: list[float] = []
    for trial in trials:
        levels.append(sum(judge(trial) for judge in judges))
        if len(levels) > 1 and levels[-1] > levels[-2]:
            break
    unusual = [0, *(1 + power for _, power in SPREADINGS[1 : len(levels)])]
    return trials[np.argmin(levels + EARNED * np.array(unusual))]


def _judge(data: Any, sea: Sea, spectrum: Spectrum) -> Callable[[Sea], float] | None:
    """Return a function that gives the level in dB that the product leaves with a sea's spreading, if any shows."""
    if np.unique(np.abs(data.offset)).size < 2:
        return None
    timed, s = data.with_t0(data.t0 - (sea.time_zero or 0)), _settings(data, sea, spectrum)
    trusted = trusted_traces(timed, surface_model(timed, s)[1])
    misfit = filter_misfit(timed, trusted, s.velocity, spectrum.period, 1.5 * sea.floor_time)

    def level(trial: Sea) -> float:
        local = replace(trial, water_depth=sea.water_depth)
        return misfit.level(trial_primaries(data, local, spectrum, PRODUCT).data / s.unit)

    return level if misfit.live.any() else None


def _usual(sea: Sea) -> Sea:
    """Return the sea with the spreading of field data without gain, where it states no other."""
    return Sea.of(Sea(point_source=True, gain_power=0.0, ghosts=sea.ghosts), **vars(sea))


def _settings(data: Any, sea: Sea, spectrum: Spectrum) -> SurfaceSettings:
    band = 0.0, spectrum.holding(BAND)
    velocity = typical_velocity(sea.floor_time, sea.velocity, spectrum.period, data.time[-1])
    grid = choose_grid(data, None, velocity=sea.velocity, spectrum=spectrum, band=band)
    return SurfaceSettings(sea, spectrum, band, grid, velocity, usual_peak(data.data), bubble=np.ones(1))

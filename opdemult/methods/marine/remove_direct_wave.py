"""Subtracting the wave that runs through the water from the source to the cable."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.sea_floor import WaterDepth
from opdemult.core.separation import Data, Separation
from opdemult.core.shots import Shots
from opdemult.core.spectrum import Spectrum, dominant_period
from opdemult.estimates.misfits import by_distance
from opdemult.estimates.sea_floor import estimate_water
from opdemult.estimates.trial import trial_bubble, trial_shots
from opdemult.geometry.sea import Sea
from opdemult.methods.chosen import chosen
from opdemult.methods.marine.direct_wave_fit import DirectWaveFit, few
from opdemult.methods.marine.shot_by_shot import for_each_shot, offsets_of, shot_of

DESIGN_SHOTS = 32
NEAR = (32, 80.0)  # The traces and the periods of a shot whose primaries show the bubble.
LENGTH = 36.0  # The periods within which an air gun's bubble dies away.


def remove_direct_wave(
    data: Data,
    *,
    sea: Sea | None = None,
    water_depth: WaterDepth | None = None,
    water_velocity: float | None = None,
    time_zero: float | None = None,
    gain_power: float | None = None,
    length: float | None = None,
) -> Separation[Data]:
    r"""Subtract the direct wave and its bubble, so that the reflections under them stay.

    Parameters
    ----------
    data : Gather, ShotLine or Shots
        One shot with its offsets, or a line. Remove strong swell first. For `Shots` the signal is returned as `Shots`.
    sea : Sea, optional
        What is known of the water. Its depth, its velocity and time zero are otherwise measured, as by
        `processing.estimate_sea`.
    water_depth : float or (array_like, array_like), optional
        In m: one depth, or the pair (x, depth) along a line. Like the next three, it replaces that field of `sea`.
    water_velocity : float, optional
        In m/s. The wave's own moveout is sought near it, since it travels in the warm or cold water at the surface.
    time_zero : float, optional
        {time_zero}
    gain_power : float, optional
        The power of time by which the data have been multiplied. By default none.
    length : float, optional
        How long the wave lasts with its bubble, in s. By default 36 dominant periods.

    Returns
    -------
    Separation
        The direct wave is the ``noise``.

    Notes
    -----
    Each shot has one wavelet :math:`w`, and each trace a short filter :math:`a_i` that keeps near a power law of the
    offset :math:`x_i`. They are found in turn, to minimise

    .. math:: \sum_{i,t} \frac{\bigl(d_i(t) - (a_i * w)(t - |x_i| / c)\bigr)^2}{\sigma_i^2(t)},

    where :math:`\sigma^2` is the local power of all else. So the quiet water above the sea floor decides the fit.
    All shots start from one wavelet. Its first pulse is fitted together with the floor's reflection, which is the same
    pulse differentiated by the ghosts, so the two may overlap on every trace. Its bubble is the one that the
    reflections have, as strong as a stack along the wave shows it. Where the floor follows by under 0.4 periods even
    on the nearest trace, nothing is removed.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(100 + 12.5 * np.arange(24))
    >>> direct = od.synthetic.ricker(shot.time - shot.offset[:, None] / 1490, 20) * 1e3 / shot.offset[:, None] ** 2
    >>> result = od.remove_direct_wave(shot.with_data(shot.data + direct))
    >>> bool(np.abs(result.noise.data - direct).max() < 0.02 * direct.max())
    True
    """
    given: Any = checks.instance("data", data, Gather, ShotLine, Shots)
    # A few shots along the line give the speed and the usual wavelet: reflections that change fade in their mean.
    some: Any = data if isinstance(data, Gather) else Shots.of(given).sample(DESIGN_SHOTS)
    offsets_of(some)
    if length is not None:  # A longer wave than this was given in milliseconds.
        checks.number("length", length, minimum=data.dt, maximum=LENGTH * data.n_samples * data.dt)
    sea = Sea.of(sea, water_depth=water_depth, water_velocity=water_velocity, time_zero=time_zero)
    sea = estimate_water(given, Sea.of(sea, gain_power=gain_power))
    used = chosen(**sea.settings("water_depth", "water_velocity", "time_zero", "gain_power"), length=length)
    found = _design(some, sea, length)
    if isinstance(data, Shots):
        return given if found is None else given.map(partial(_subtracted, sea, *found), label="direct wave")
    if found is None:
        return Separation.from_signal(data, data.data, settings=used)
    return _subtracted(sea, *found, data, settings=used | {"length": found[0].length})


def _design(data: Gather | ShotLine, sea: Sea, length: float | None) -> tuple[DirectWaveFit, np.ndarray, float] | None:
    """Return the fit, the wavelet that the shots share and its unit, or None if there is nothing to subtract."""
    if sea.is_land:
        warn("no sea floor was found, so the direct wave was left in; give water_depth if these are marine records")
        return None
    (seen, _), (source_x, offset, floor_time) = _without_gain(data, sea), _floor_times(data, sea)
    shots = [(n, *shot_of(seen, n, offset)) for n in range(len(offset))]
    if not (design := [(gather, floor_time[n, rows]) for n, rows, gather in shots if gather is not None]):
        return None
    # Differences keep swell and the bubble from lengthening the period.
    period = float(np.median([dominant_period(np.diff(shot.data, prepend=0), data.dt) for shot, _ in few(design)]))
    scale = float(np.median([np.abs(shot.data).max() for shot, _ in design]))
    fit = DirectWaveFit(data.dt, seen.t0, data.n_samples, period, sea.velocity, length or LENGTH * period)
    near = [(source_x[n, 0], _near(gather, period)) for n, _, gather in shots if gather is not None]
    # The kind of source is measured after this step, so it must not matter whether it is known.
    plain = replace(sea, time_zero=0.0, gain_power=0.0, point_source=True)
    bubble = trial_bubble(trial_shots(near, plain, Spectrum.of(near[0][1].data, data.dt)))
    if (found := fit.usual([(shot / scale, floor) for shot, floor in design], bubble)) is None:
        warn(
            "the sea floor's reflection overlaps all of the direct wave on every trace, so the direct wave was left in"
        )
    return found and (*found, scale)


def _subtracted(sea: Sea, fit: DirectWaveFit, usual: np.ndarray, scale: float, data: Any, **details: Any) -> Separation:
    (seen, gain), floor_time = _without_gain(data, sea), _floor_times(data, sea)[2]
    noise = np.zeros((*floor_time.shape, data.n_samples), data.dtype)

    def estimate(shot: Gather, where: tuple[int, np.ndarray]) -> None:
        noise[where] = scale * gain * fit.wave(shot / scale, floor_time[where], usual)

    for_each_shot(estimate, seen)
    return Separation.from_noise(data, noise.reshape(data.shape), **details)


def _without_gain(data: Any, sea: Sea) -> tuple[Any, np.ndarray]:
    """Return the data as they were recorded, with times from the shot, and the gain that they had."""
    timed, power = data.with_t0(data.t0 - (sea.time_zero or 0)), sea.gain_power or 0
    gain = np.maximum(timed.time, data.dt).astype(data.dtype) ** power
    return timed.with_data(data.data / gain, live=data.live) if power else timed, gain


def _floor_times(data: Gather | ShotLine, sea: Sea) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sources, the offsets and the times of the floor's reflection, with one row a shot."""
    source_x, offset = data.source_x[:, None] if isinstance(data, ShotLine) else np.zeros((1, 1)), offsets_of(data)
    return source_x, offset, sea.floor.path_length(source_x, source_x + offset) / sea.velocity


def _near(shot: Gather, period: float) -> Gather:
    return shot[by_distance(shot, np.ones(shot.n_traces, bool))[: NEAR[0]], : round(NEAR[1] * period / shot.dt)]

"""The floor's depth along a line from its peg-legs, where its reflection lies in the gap or under the direct wave."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.interpolate
import scipy.sparse
import scipy.sparse.linalg

from opdemult.core.amplitude import local_power
from opdemult.core.errors import quietly
from opdemult.core.line import ShotLine, usual_step
from opdemult.core.outliers import edited
from opdemult.core.shots import Shots
from opdemult.core.spectrum import Spectrum
from opdemult.estimates.near_traces import PULSE
from opdemult.estimates.trial import trial_fit
from opdemult.geometry.choose_grid import too_few_shots
from opdemult.geometry.sea import Sea
from opdemult.operators.wavefield.prediction import Terms

TERMS = Terms(1, 2, 0)
CABLE = 8.0  # The wavelengths of it that are used. Farther out, deep events no longer rise steeply through the water.
BLOCK = 160  # Shots that share their filters.
ERROR = 1 / 8  # Of a wavelength: how far the first depths may be wrong.
BEND = 0.1  # How much the floor's slope usually changes over a wavelength.


def floor_from_peg_legs(shots: Shots, sea: Sea, spectrum: Spectrum) -> Sea:
    """Return the sea with the floor that best times its peg-legs, unless the floor's own reflection has timed it.

    A wrong depth at the source or the receiver delays that side's peg-legs, so what their subtraction leaves is
    their derivative in time. This is one Gauss-Newton step on all depths together.
    """
    distance, wavelength = np.abs(shots.offset), sea.velocity * spectrum.period
    gap = float(np.median(distance.min(axis=1)))
    if not 0 < sea.floor_time * sea.velocity < gap + PULSE * wavelength or too_few_shots(shots):
        return sea
    near = distance.min(axis=0) <= gap + CABLE * wavelength
    sums = partial(_sums, sea, spectrum, near)
    overlap = 2 * (gap + CABLE * wavelength)
    rows = np.concatenate(shots.collect(sums, overlap=overlap, block=BLOCK, own=True, label="peg-legs"))
    if not rows[:, 2:].any():
        return sea
    step = max(usual_step(np.unique(shots.source_x)), wavelength / 4)
    x = np.arange(rows[:, :2].min(), rows[:, :2].max() + 2 * step, step)
    source, receiver = (_between(x, each) for each in rows[:, :2].T)
    ss, sr, rr = (scipy.sparse.diags_array(each) for each in rows[:, 2:5].T)
    normal = source.T @ (ss @ source + sr @ receiver) + receiver.T @ (sr @ source + rr @ receiver)
    bend = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(x.size - 2, x.size))
    bend = (wavelength / (BEND * step**2)) ** 2 * bend.T @ bend
    normal += bend + scipy.sparse.eye_array(x.size) / (ERROR * wavelength) ** 2
    depth = sea.floor(x)
    change = scipy.sparse.linalg.spsolve(normal.tocsc(), source.T @ rows[:, 5] + receiver.T @ rows[:, 6] - bend @ depth)
    return replace(
        sea, water_depth=(x, depth + np.clip(change, -np.minimum(wavelength / 4, depth / 2), wavelength / 4))
    )


def _sums(sea: Sea, spectrum: Spectrum, near: np.ndarray, block: ShotLine, *, own: slice) -> np.ndarray:
    """Return for each trace the places of its two trips through the water, and its terms of the normal equations."""
    with quietly():
        line = edited(block[:, near])
    fit = trial_fit(line, sea, spectrum, TERMS)[0]
    if fit.prediction is None or len(filters := fit.filters[-1]) < 1 + 2 * TERMS.water:
        return np.empty((0, 7))
    side, time, samples = (
        np.r_[-1, np.repeat([0, 1], TERMS.water)][:, None],
        line.time - (sea.time_zero or 0),
        spectrum.period / line.dt,
    )
    # A deeper floor delays the peg-legs by twice its change, over the water's velocity.
    rates = [
        -2 / sea.velocity * np.gradient(fit.prediction.filtered(filters * (side == each))[own], line.dt, axis=-1)
        for each in (0, 1)
    ]
    left, offset = fit.primaries[own], line.offset[own]
    power = local_power(left, [2 * samples])
    is_steep = line.live[own] & (time > np.hypot(2 * sea.floor_time, 1.5 * offset[..., None] / sea.velocity))
    # Half a period holds one independent sample, and a wavelength of the cable one independent trace.
    count = samples / 2 * max(sea.velocity * spectrum.period / usual_step(np.sort(offset)), 1)
    weight = is_steep / (power + 1e-3 * power.mean(axis=-1, keepdims=True) + 1e-30) / count
    pairs = [(rates[0], rates[0]), (rates[0], rates[1]), (rates[1], rates[1]), (rates[0], left), (rates[1], left)]
    # A peg-leg from the middle of the record meets the floor this far inside its ends.
    inward = offset * sea.floor_time / (2 * sea.floor_time + time[-1])
    places = line.source_x[own, None] + inward, line.source_x[own, None] + offset - inward
    return np.stack([*places, *((a * b * weight).sum(axis=-1) for a, b in pairs)], axis=-1).reshape(-1, 7)


def _between(knots: np.ndarray, x: np.ndarray) -> scipy.sparse.csr_array:
    return scipy.sparse.csr_array(scipy.interpolate.BSpline.design_matrix(x, np.r_[knots[0], knots, knots[-1]], 1))

"""The water above a node, the calibration of its geophone and the source's wavelet, all from the sea's ghost."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.optimize
import scipy.signal

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather
from opdemult.core.spectrum import Spectrum
from opdemult.core.time_gain import TimeGain
from opdemult.core.windows import ramp
from opdemult.estimates.ghosting import DURATION, FITTED, Ghosting
from opdemult.geometry.sea import WATER_RANGE, Sea
from opdemult.operators.wavefield.node_waves import NodeWaves

STEEPEST = 0.2  # The dip of the floor that is looked for, in radians.
SOUND, BETTER = 0.02, 8.0  # A misfit that needs no explanation, and the factor by which one must fall.
MILD = (0.5, 1.0)  # The powers of time that are used as a gain, and are too weak to show in the first multiple.
TRIALS = 6  # The first multiple's likeliest times that are tried.


@dataclass(frozen=True)
class NodeFit:
    """What was found. `misfit` is the share of the hydrophone's ghost that the second record does not explain."""

    sea: Sea
    calibration: Gather
    misfit: float
    reflection: float  # of the floor, as the first multiple shows it


def fit_node(
    pressure: Gather, second: np.ndarray, sea: Sea, spectrum: Spectrum, *, is_net: bool, calibrates: bool
) -> NodeFit:
    """Measure what `sea` leaves open, starting from the headers or the direct wave. All traces must be sound."""
    period, (depth, doubt) = spectrum.period, first_depth(pressure, sea, spectrum.period)
    start = replace(sea, water_depth=depth)
    ghosting = Ghosting(
        pressure, second, from_peak(pressure, start), start, spectrum, is_net=is_net, calibrates=calibrates
    )
    free = np.array([sea.water_depth is None, sea.water_velocity is None, True, calibrates])
    wavelength = start.velocity * period

    def water(steps: np.ndarray) -> tuple[float, ...]:
        """Return the arguments of the fit after steps in periods, the range of sea water, wavelengths and periods."""
        every = np.zeros(4)
        every[free] = steps
        velocity = start.velocity * (1 + WATER_RANGE * every[1])
        time = start.floor_time + period * every[0] if free[0] else 2 * depth / velocity
        return time, velocity, wavelength * every[2], period * every[3]

    def residual(steps: np.ndarray) -> np.ndarray:
        return ghosting.fit(*water(steps))[0]

    # The misfit has a minimum each half period, so it is tried where the hydrophone alone shows a first multiple.
    spread = WATER_RANGE * start.floor_time / period
    high = np.array([spread + doubt, 1.0, 4 * STEEPEST * depth / wavelength, 0.5])[free]
    low = np.maximum(-high, np.array([-0.7 * start.floor_time / period, -1.0, -np.inf, -np.inf])[free])
    count = int(6 * (high[0] - low[0] if free[0] else 2 * spread)) + 3
    firsts = np.linspace(low[0], high[0], count)[1:-1] if free[:2].any() else [0]
    widest = high[-1 - calibrates]
    shifts, echo = widest * np.linspace(-1, 1, 2 * int(2 * widest) + 3)[1:-1], _echoes(pressure, start, period)
    grid = np.zeros((len(firsts), len(shifts), free.sum()))
    grid[..., 0], grid[..., -1 - calibrates] = np.c_[firsts], shifts
    likeness = np.array([[echo(*water(steps)[:3]) for steps in row] for row in grid])
    rows = np.argsort(-likeness.max(axis=1))[:TRIALS]

    def refined(steps: np.ndarray) -> Any:
        limits = {"ftol": 1e-2, "xtol": 1e-5, "max_nfev": 6}
        return scipy.optimize.least_squares(residual, steps, bounds=(low, high), method="dogbox", **limits)

    # A primary may pass for that multiple, so a flat floor is tried beside the likeliest dip.
    starts = {
        tuple(min(grid[rows, columns], key=lambda trial: np.sum(residual(trial) ** 2)))
        for columns in (likeness[rows].argmax(axis=1), len(shifts) // 2)
    }
    steps = min((refined(np.array(start)) for start in sorted(starts)), key=lambda found: found.cost).x
    for _ in range(2):
        ghosting.reweigh(*water(steps))
        steps = refined(steps).x
    (time, velocity, _, delay), taps = water(steps), ghosting.fit(*water(steps))[1]
    calibration = Gather(taps[None], dt=pressure.dt, t0=-ghosting.lead * pressure.dt - delay, live=True)
    found = replace(sea, water_depth=float(time * velocity / 2) if free[0] else depth, water_velocity=float(velocity))
    return NodeFit(found, calibration, ghosting.misfit(), likeness.max())


def shows_gain(
    pressure: Gather, geophone: np.ndarray, fit: NodeFit, sea: Sea, spectrum: Spectrum, *, calibrates: bool
) -> bool:
    """Return whether a poor fit is far better once a mild gain is taken off. Over a dip it is a little better too."""
    if fit.misfit < SOUND:
        return False
    time = pressure.time - (sea.time_zero or 0)
    gains = (TimeGain(-power, pressure.dt)(time).astype(pressure.dtype) for power in MILD)
    fits = (fit_node(pressure * g, geophone * g, sea, spectrum, is_net=False, calibrates=calibrates) for g in gains)
    return any(BETTER * plain.misfit < fit.misfit for plain in fits)


def _echoes(pressure: Gather, sea: Sea, period: float) -> Callable[[float, float, float], float]:
    """Return a function of the water: the floor's reflection coefficient, by the first multiple on near traces."""
    assert pressure.offset is not None
    distance, depth = np.abs(pressure.offset), sea.floor.depth[0]
    near = distance <= max(1.5 * depth, np.sort(distance)[3])
    x, time, traces = pressure.offset[near], from_peak(pressure, sea), pressure.data[near].astype(float)
    direct = traces * ramp(2 * period - np.abs(time - np.hypot(x, depth)[:, None] / sea.velocity), period)
    direct /= np.sum(direct**2, axis=1, keepdims=True) + 1e-300
    lags = scipy.signal.fftconvolve(traces, direct[:, ::-1], axes=1)[:, time.size - 1 :]

    def likeness(two_way: float, velocity: float, shift: float) -> float:
        down = two_way * velocity / 2
        first, second = np.hypot(x, down), np.hypot(x - shift, 3 * down)
        places = np.arange(x.size), (second - first) / (velocity * pressure.dt)
        # The source and its ghost are a dipole, which is stronger along the steeper ray.
        spreading = (second / first) ** (1 + sea.spreading) / 3
        return -np.mean(spreading * scipy.ndimage.map_coordinates(lags, places, order=1))

    return likeness


def first_depth(pressure: Gather, sea: Sea, period: float) -> tuple[float, float]:
    """Return the depth that is given, in the headers or under the direct wave, and its doubt in two-way periods."""
    assert pressure.offset is not None
    if sea.water_depth is not None:
        return float(sea.floor.depth[0]), 0.0
    for name in "gwdep", "gelev":
        if stated := float(np.median(np.abs(pressure.headers.get(name, 0)))):
            return stated, 1.0
    nearest = np.abs(pressure.offset).argmin()
    size = np.abs(pressure.data[nearest])
    path = sea.velocity * (pressure.time[np.argmax(size > size.max() / 3)] - (sea.time_zero or 0))
    return float(np.sqrt(max(path**2 - pressure.offset[nearest] ** 2, (sea.velocity * period / 2) ** 2))), 3.0


def from_peak(pressure: Gather, sea: Sea) -> np.ndarray:
    """Return the time axis from the wavelet's peak, which the nearest direct wave shows."""
    assert pressure.offset is not None
    nearest = np.abs(pressure.offset).argmin()
    envelope = np.abs(scipy.signal.hilbert(pressure.data[nearest], 2 * pressure.n_samples))[: pressure.n_samples]
    peak = scipy.signal.find_peaks(np.pad(envelope, 1), height=envelope.max() / 3)[0][0] - 1
    return pressure.time - pressure.time[peak] + np.hypot(pressure.offset[nearest], sea.floor.depth[0]) / sea.velocity


def asymmetry(pressure: Gather, sea: Sea, period: float) -> float:
    """Return the share of the gained gather that differs between the node's sides, at frequencies too low to alias."""
    assert pressure.offset is not None
    traces = pressure.data / np.abs(pressure.data).max()
    power = local_power(traces, [8 * period / pressure.dt])
    floor = np.median(power[np.abs(pressure.offset).argsort()[:FITTED]]) + 1e-14
    waves = NodeWaves(pressure.offset, sea, from_peak(pressure, sea), 0.5 / period, 1.0, "float32")
    # The gain must be the same on both sides, or it would make a difference of its own.
    order = np.abs(pressure.offset).argsort()
    power[order] = local_power(np.sqrt(power[order]), [4, 1])
    one, other = waves.decompose((traces / np.sqrt(power + floor)).astype("f4"), np.ones(len(traces), bool))
    both = np.abs(pressure.offset) <= 0.8 * min(pressure.offset.max(), -pressure.offset.min())
    even, odd = (np.sum(waves.compose(np.array([one + s * other, other + s * one]))[both] ** 2) for s in (1, -1))
    return float(min(odd / even, 1)) if even else 0.0


def direct_misfit(direct: np.ndarray, model: np.ndarray, waves: NodeWaves) -> float:
    """Return the share of the plane waves of the `direct` wave that no wavelet times those of a `model` explains."""
    weight, recorded = _near_vertical(waves), direct.mean(axis=0)
    shared, power = (np.abs(np.sum(weight * model.conj() * each, axis=0)) for each in (recorded, model))
    return float(1 - np.sum(shared[power > 0] ** 2 / power[power > 0]) / np.sum(weight * np.abs(recorded) ** 2))


def _near_vertical(waves: NodeWaves) -> np.ndarray:
    steep = waves.wavenumber[:, None] / np.hypot(waves.omega.real / waves.sea.velocity, 1 / waves.sea.floor.depth[0])
    return waves.measure[:, None] * ramp(0.6 - steep, 0.4)


def source_wavelet(direct: np.ndarray, model: np.ndarray, waves: NodeWaves, period: float, t0: float) -> Gather:
    """Return the wavelet that, times the plane waves of a `model`, best gives those of the `direct` wave."""
    weight = _near_vertical(waves) * model.conj()
    power = np.sum(weight * model, axis=0).real
    # A notch of the ghost is a dip below the lower frequencies.
    spectrum = np.sum(weight * direct.mean(axis=0), axis=0) / (power + 1e-3 * np.maximum.accumulate(power))
    dt, margin = waves.time.dt, waves.time.n_samples // 2
    trace = waves.time.with_margins(spectrum.astype(waves.time.dtype), margin)
    lag = (np.arange(trace.size) - np.abs(trace[:-margin]).argmax()) * dt / period
    gate = ramp(lag + 5, 2) * ramp(1.3 * DURATION - lag, 0.6 * DURATION)
    kept = np.flatnonzero(gate[:-margin])
    return Gather((gate * trace)[None, kept], dt=dt, t0=t0 + (kept[0] - margin) * dt, live=True)

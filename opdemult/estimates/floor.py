"""The time through the water under each shot, from its reflection, its echoes and the headers together."""

import numpy as np
import scipy.ndimage

from opdemult.estimates.events import vertex
from opdemult.estimates.near_traces import CONE, NEAR, NearTraces, plane_floor
from opdemult.estimates.water_waves import CLEAR, LEAD, LEAD_ERROR, SURE, WaterWaves, header_time

JUMP = -12.0  # The logarithmic odds of a step between two shots.
USUAL_DIP = 0.15  # A sine.
FINE_DIPS = np.linspace(-0.3, 0.3, 61)
SLACK = 0.45  # The periods by which a reflection usually peaks off the time that a path through many shots gives it.


def likeliest_times(shots: list[NearTraces], midpoint: np.ndarray) -> np.ndarray:
    """Return the vertical time in s under each of some shots in a row, along the likeliest floor that joins them."""
    lags, odds = shots[0].lags, np.array([WaterWaves(near).odds for near in shots])
    usual = np.maximum(2 * np.abs(np.diff(midpoint)) * USUAL_DIP / shots[0].velocity / lags[1], 1)
    total = odds.copy()
    for order in slice(None), slice(None, None, -1):
        reached = np.zeros(lags.size)
        for own, out, step in zip(odds[order], total[order][1:], usual[order]):
            here, reach = reached + own, min(int(5 * step), lags.size)
            cost = -0.5 * (np.arange(-reach, reach + 1) / step) ** 2
            reached = np.maximum(scipy.ndimage.grey_dilation(here - here.max(), structure=cost), JUMP)
            out += reached
    return lags[total.argmax(axis=1)]


def reflection_peak(near: NearTraces, vertical: float) -> float:
    """Return the time in s at which the reflection of such a floor peaks on the first trace, or NaN if none does."""
    times, odds = near.events.time, near.events.rise + near.events.size
    odds = odds - 0.5 * (((times - np.hypot(vertical, near.nearest)) / near.period - LEAD) / SLACK) ** 2
    odds *= times > near.hidden_until
    if odds.max(initial=0) <= 0 or vertical <= near.nearest:
        return np.nan
    # The events were picked along curves that only resemble a dipping floor's.
    time, x = near.gather.time, near.offset[:NEAR, None, None] / near.velocity
    around = time[np.abs(time - times[odds.argmax()]) <= near.period / 4 + 1.5 * near.gather.dt]
    curves = plane_floor(x, np.sqrt(np.maximum(around**2 - x[0] ** 2, 0)), FINE_DIPS[::10, None])
    size = np.abs(near.along(around + curves - curves[0]).mean(axis=0)).max(axis=0)
    at = 1 + size[1:-1].argmax()
    return float(around[at] + near.gather.dt * vertex(*size[at - 1 : at + 2]))


def is_guess(near: NearTraces, vertical: float) -> bool:
    """Return whether neither its waves, an echo nor the headers show the floor at this vertical time."""
    is_hidden = np.hypot(vertical, near.nearest) < near.hidden_until
    is_faint = is_hidden and np.interp(vertical, near.lags, near.echoes) < CLEAR and not header_time(near)
    return bool(is_faint and np.interp(vertical, near.lags, WaterWaves(near).odds) < SURE)


def wavelet_delay(shots: list[NearTraces], times: list[float]) -> float:
    """Return how many s after its arrival a reflection peaks, from its echo, or zero if that is unclear.

    The cepstrum finds the echo whatever the beds, and the first multiple of each trace then times it.
    """
    period = shots[0].period
    delays = period * (LEAD + SLACK * np.linspace(-2.5, 2.5, 201))
    peaks = [(near, time, reflection_peak(near, time)) for near, time in zip(shots, times)]
    evidence = [_echo_evidence(near, time, peak, delays) for near, time, peak in peaks if np.isfinite(peak)]
    if not evidence:
        return 0.0
    echoes, likeness = np.mean(evidence, axis=0)
    # Shots over one floor repeat each other, so many are worth little more than one.
    echoes *= min(len(evidence), 4) ** 0.5
    fitted = np.nanmedian([peak - np.hypot(time, near.nearest) for near, time, peak in peaks])
    best = np.argmax(echoes - 0.5 * ((delays - fitted) / (LEAD_ERROR * period)) ** 2)
    if echoes[best] <= max(CLEAR, np.interp(0, delays, echoes) + 1):  # A zero-phase wavelet may do as well.
        return 0.0
    same_cycle = np.abs(delays - delays[best]) < period / 4
    return float(delays[same_cycle][likeness[same_cycle].argmax()])


def _echo_evidence(near: NearTraces, vertical: float, peak: float, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each delay, the cepstrum at the lag of the first multiple, and its likeness to the reversed floor.

    Once the offset's moveout is out, that multiple takes twice the floor's time, times the cosine of the dip.
    """
    x = near.offset[:NEAR, None] / near.velocity
    x = x[: max(np.count_nonzero(np.abs(x) < CONE * np.hypot(vertical, x)), 1)]
    curves = peak - np.hypot(vertical, x[0]) + plane_floor(x, vertical, FINE_DIPS)
    best = (near.curve_odds(curves) - 0.5 * (FINE_DIPS / USUAL_DIP) ** 2).argmax()
    floor = np.sqrt(np.maximum((curves[:, best, None] - delays) ** 2 - x**2, 0))
    multiple = 2 * floor * np.sqrt(1 - FINE_DIPS[best] ** 2)
    pulse = near.period * np.linspace(-0.5, 0.5, 5)
    first = near.along(curves[:, best, None, None] + pulse)
    second = near.along((np.hypot(multiple, x) + delays)[..., None] + pulse)
    likeness = -np.cos(np.angle((first.conj() * second).sum(axis=(0, 2))))
    return np.interp((multiple - floor).mean(axis=0), near.lags, near.echoes), likeness

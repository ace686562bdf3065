"""The time through the water under each shot, from its reflection, its echoes and the headers together."""

import numpy as np
import scipy.ndimage

from opdemult.estimates.near_traces import CONE, DIPS, NEAR, PULSE, NearTraces, plane_floor

PEAK = (0.4, 0.45)  # The mean and the deviation of the periods from a wavelet's arrival to its envelope's peak.
# Logarithmic odds: for true headers, for a floor that should show and does not, and for a step between two shots.
HEADER, UNSEEN, JUMP = 3.0, -2.0, -12.0
CLEAR = 3.0  # The odds, or the deviations of an echo, that are evidence by themselves.
USUAL_DIP = 0.15  # A sine.
FINE_DIPS = np.linspace(DIPS[0], DIPS[-1], 61)


def floor_odds(near: NearTraces) -> np.ndarray:
    """Return the logarithmic odds of each of the `lags` as the vertical two-way time."""
    vertical, (times, odds) = near.lags, near.arrivals
    arrival = np.hypot(vertical, near.nearest)
    unseen = UNSEEN - np.log1p(vertical / near.period)  # Among more lags, more echoes stand out by chance.
    total = np.where(arrival < near.hidden_until - PEAK[0] * near.period, 0, unseen)
    # A wavelet has faint echoes of its own, so a floor within it needs a clear echo or its own reflection.
    total -= CLEAR * ((vertical < PULSE * near.period) & (near.echoes < CLEAR))
    for time, own_odds in zip(times[odds > unseen[-1]], odds[odds > unseen[-1]]):
        total = np.maximum(total, own_odds + _timing(time - arrival, near.period))
    total += near.echoes
    if stated := header_time(near):
        chosen = HEADER + np.log1p(vertical[-1] / near.period)  # The headers name one of so many distinct times.
        total += chosen * np.exp(-0.5 * ((vertical - stated) / (near.period / 2 + 0.03 * stated)) ** 2)
    return np.where(vertical > PULSE * near.period / 2, total, -np.inf)


def header_time(near: NearTraces) -> float:
    """Return the vertical time in s that the headers give, or zero if they give none that the record could hold."""
    depths = np.concatenate([np.ravel(near.gather.headers.get(name, 0)) for name in ("swdep", "gwdep")]).astype(float)
    time = 2 * float(np.median(depths[depths > 0])) / near.velocity if (depths > 0).any() else 0.0
    return time if time < near.gather.time[-1] else 0.0


def likeliest_times(shots: list[NearTraces], midpoint: np.ndarray) -> np.ndarray:
    """Return the vertical time in s under each of some shots in a row, along the likeliest floor that joins them."""
    lags, odds = shots[0].lags, np.array([floor_odds(near) for near in shots])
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
    times, odds = near.arrivals
    odds = odds + _timing(times - np.hypot(vertical, near.nearest), near.period)
    return float(times[odds.argmax()]) if odds.max(initial=0) > 0 and vertical > near.nearest else np.nan


def is_guess(near: NearTraces, vertical: float) -> bool:
    """Return whether neither a reflection, an echo nor the headers show the floor at this vertical time."""
    is_hidden = np.hypot(vertical, near.nearest) < near.hidden_until
    return bool(is_hidden and np.interp(vertical, near.lags, near.echoes) < CLEAR and not header_time(near))


def wavelet_delay(shots: list[NearTraces], times: list[float]) -> float:
    """Return how many s after its arrival a reflection peaks, from its echo, or zero if that is unclear.

    The cepstrum finds the echo whatever the beds, and the first multiple of each trace then times it.
    """
    period = shots[0].period
    delays = period * (PEAK[0] + PEAK[1] * np.linspace(-2.5, 2.5, 201))
    peaks = [(near, time, reflection_peak(near, time)) for near, time in zip(shots, times)]
    evidence = [_echo_evidence(near, time, peak, delays) for near, time, peak in peaks if np.isfinite(peak)]
    if not evidence:
        return 0.0
    echoes, likeness = np.mean(evidence, axis=0)
    # Shots over one floor repeat each other, so many are worth little more than one.
    echoes *= min(len(evidence), 4) ** 0.5
    if echoes.max() <= max(CLEAR, np.interp(0, delays, echoes) + 1):  # A zero-phase wavelet may do as well.
        return 0.0
    same_cycle = np.abs(delays - delays[echoes.argmax()]) < period / 4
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


def _timing(delay: np.ndarray, period: float) -> np.ndarray:
    return -0.5 * ((delay / period - PEAK[0]) / PEAK[1]) ** 2

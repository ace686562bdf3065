"""Picking the sea floor on near traces."""

from typing import overload

import numpy as np
import scipy.fft
import scipy.ndimage

from opdemult.core import checks
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import ShotLine

STRONG = 0.35  # The floor is the first envelope peak with this fraction of the largest.
EXTENSION = 3.0  # Water depths
SMOOTHING = 5  # Shots
STEEPEST = 0.7  # The sine of the largest dip that picks are trusted with.
CLEAR_MULTIPLE = 0.6  # The correlation with the floor reflection that identifies its multiple.
SMALLEST_DELAY = 0.15  # Periods; a primary that overlaps the multiple can shift it by as much.


@overload
def pick_water_depth(
    data: Gather, *, water_velocity: float = ..., min_depth: float = ..., delay: float | None = ...
) -> float: ...
@overload
def pick_water_depth(
    data: ShotLine, *, water_velocity: float = ..., min_depth: float = ..., delay: float | None = ...
) -> tuple[np.ndarray, np.ndarray]: ...
def pick_water_depth(
    data: Gather | ShotLine, *, water_velocity: float = 1500.0, min_depth: float = 0.0, delay: float | None = None
) -> float | tuple[np.ndarray, np.ndarray]:
    r"""Find the depth of the sea floor from its reflection on the nearest trace of each shot.

    Parameters
    ----------
    data : Gather or ShotLine
        Marine data before moveout correction. The direct wave may be present, if it ends before the floor arrives.
    water_velocity : float, optional
        In m/s.
    min_depth : float, optional
        Ignore anything shallower, in m, such as the bubble of the direct wave.
    delay : float, optional
        How long after an arrival the wavelet's envelope peaks, in s: zero for a zero-phase wavelet. By default it is
        measured from the time to the first multiple, or taken as zero if that is unclear.

    Returns
    -------
    float or (numpy.ndarray, numpy.ndarray)
        The depth in m for a gather, or the pair (x, depth) for a line, as `water_layer_demultiple` takes them.

    Notes
    -----
    The pick is the first strong peak of the envelope after the direct wave. A time :math:`t` at the offset :math:`h`
    and the midpoint :math:`y` gives the distance :math:`d` to a floor with the dip :math:`\alpha`, and migrates up-dip:

    .. math:: 4 d^2 = c^2 t^2 - h^2 \cos^2\alpha, \quad \sin\alpha = d'(y), \quad x = y - d \sin\alpha, \quad
        z = d \cos\alpha.

    Under receivers beyond the first or last pick, the floor keeps its dip for three water depths.
    Where the nearest offset is several times the depth, the pick is poor, and a refraction may come first.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(24))
    >>> round(od.processing.pick_water_depth(shot))
    200
    """
    checks.instance("data", data, Gather, ShotLine)
    velocity = checks.velocity("water_velocity", water_velocity)
    min_depth = checks.number("min_depth", min_depth, minimum=0)
    if delay is not None:
        checks.number("delay", delay, minimum=-1, maximum=1)
    traces, offset, midpoint = _near_traces(data)
    spectrum = _without_white_noise(scipy.fft.rfft(traces, 2 * data.n_samples))
    power = (np.abs(spectrum) ** 2).sum(axis=0)
    period = power.sum() / (power @ scipy.fft.rfftfreq(2 * data.n_samples, data.dt) + 1e-300)
    envelope = np.abs(scipy.fft.ifft(spectrum, 2 * data.n_samples))[:, : data.n_samples]
    earliest = np.maximum(offset / velocity + (delay or 0) + period / 2, np.hypot(offset, 2 * min_depth) / velocity)
    time = data.t0 + data.dt * _first_peaks(envelope, data.time > earliest[:, None])
    if not (found := np.isfinite(time)).any():
        raise ValueError(
            "no sea-floor reflection follows the direct wave on the near traces; give water_depth yourself"
        )
    traces, offset, midpoint, time = traces[found], offset[found], midpoint[found], time[found]
    if delay is None:
        window = np.abs(data.time - time[:, None]) < period
        distance, sine = _normal_rays(velocity * time, offset, midpoint)
        delay = _wavelet_delay(traces, window, time, offset, sine, velocity=velocity, dt=data.dt, period=period)
    distance, sine = _normal_rays(velocity * (time - delay), offset, midpoint)
    if isinstance(data, Gather):
        return float(distance[0])
    x = midpoint - distance * sine
    order = np.argsort(x)
    return _extend(x[order], (distance * np.sqrt(1 - sine**2))[order], data.receiver_x)


def _extend(x: np.ndarray, depth: np.ndarray, receiver_x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Carry the dip at each end on under the receivers, such as the first shot's cable, for a few water depths."""
    for end, limit in (0, receiver_x.min()), (-1, receiver_x.max()):
        span = EXTENSION * depth[end]
        near, step = np.abs(x - x[end]) <= span, np.clip(limit - x[end], -span, span)
        if np.ptp(x[near]) > span / 4 and (step > 0 if end else step < 0):
            change = step * np.polyfit(x[near] - x[end], depth[near], 1)[0]
            index = x.size if end else 0
            x, depth = (
                np.insert(x, index, x[end] + step),
                np.insert(depth, index, max(depth[end] + change, depth[end] / 2)),
            )
    return x, depth


def _near_traces(data: Gather | ShotLine) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each shot's nearest trace that holds anything, at unit height, with its absolute offset and midpoint."""
    if isinstance(data, Gather):
        samples, offset, midpoint = data.data[None], require_offsets(data)[None], np.zeros((1, data.n_traces))
    else:
        samples, offset, midpoint = data.data, data.offset, data.midpoint
    usable = np.logical_and(samples.any(axis=-1), data.live.any(axis=-1))
    shot = np.flatnonzero(usable.any(axis=1))
    if not shot.size:
        raise ValueError("every trace is dead, so there is no sea floor to pick; give water_depth yourself")
    channel = np.where(usable, np.abs(offset), np.inf).argmin(axis=1)[shot]
    once = np.unique(midpoint[shot, channel], return_index=True)[1]
    where = shot[once], channel[once]
    traces = samples[where].astype(float)
    return traces / np.abs(traces).max(axis=1, keepdims=True), np.abs(offset[where]), midpoint[where]


def _without_white_noise(spectrum: np.ndarray) -> np.ndarray:
    """Fade out the frequencies that hold only a floor of noise, whose ripples would be picked as peaks."""
    power = scipy.ndimage.uniform_filter1d((np.abs(spectrum) ** 2).sum(axis=0), spectrum.shape[1] // 12 + 1)
    noise = min(2 * np.median(power[power.size // 2 :]), power.max() / 3)
    return spectrum * (1 - noise / np.maximum(power, noise)) if noise > 0 else spectrum


def _first_peaks(envelope: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return the fractional sample of each row's first strong peak, or NaN."""
    padded = np.pad(envelope, ((0, 0), (1, 1)), constant_values=np.inf)
    before, after = padded[:, :-2], padded[:, 2:]
    height = envelope * (allowed & (envelope > before) & (envelope >= after))
    peak = (height >= STRONG * height.max(axis=1, keepdims=True)).argmax(axis=1)
    rows = np.flatnonzero(height.any(axis=1))
    left, middle, right = (item[rows, peak[rows]] for item in (before, envelope, after))
    sample = np.full(len(envelope), np.nan)
    sample[rows] = peak[rows] + (left - right) / (2 * (left - 2 * middle + right))
    return sample


def _normal_rays(path: np.ndarray, offset: np.ndarray, midpoint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distance from each midpoint to the floor, and the sine of the dip."""
    sine = np.zeros(path.size)
    for _ in range(3):
        distance = np.sqrt(np.maximum(path**2 - offset**2 * (1 - sine**2), 1)) / 2
        if path.size < SMOOTHING:
            break
        # A running median removes bad picks. Odd reflection carries the dip through the ends.
        padded = np.pad(distance, SMOOTHING // 2, mode="reflect", reflect_type="odd")
        medians = np.median(np.lib.stride_tricks.sliding_window_view(padded, SMOOTHING), axis=1)
        usual = np.median(np.abs(np.diff(medians))) + 1
        distance = np.where(np.abs(distance - medians) > 2 * usual, medians, distance)
        index = np.arange(path.size)
        low, high = np.maximum(index - SMOOTHING // 2, 0), np.minimum(index + SMOOTHING // 2, path.size - 1)
        sine = np.clip((distance[high] - distance[low]) / (midpoint[high] - midpoint[low]), -STEEPEST, STEEPEST)
    return distance, sine


def _wavelet_delay(
    traces: np.ndarray,
    window: np.ndarray,
    time: np.ndarray,
    offset: np.ndarray,
    sine: np.ndarray,
    *,
    velocity: float,
    dt: float,
    period: float,
) -> float:
    """Return the delay that puts the first multiple where it is. Its lag does not depend on the wavelet."""
    n_fft = 2 * traces.shape[1]
    floor = traces * window

    def correlate(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft(scipy.fft.rfft(first, n_fft) * scipy.fft.rfft(second, n_fft).conj())[:, : n_fft // 2]

    energy = np.abs(correlate(traces**2, window.astype(float))) + 1e-4 * (floor**2).sum(axis=1, keepdims=True)
    likeness = -correlate(traces, floor) / np.sqrt(energy * (floor**2).sum(axis=1, keepdims=True) + 1e-30)
    delays = period * np.linspace(-0.25, 1.5, 176)
    path, cosine_squared = velocity * (time[:, None] - delays), (1 - sine**2)[:, None]
    normal = np.maximum(path**2 - offset[:, None] ** 2 * cosine_squared, 0)
    multiple = np.sqrt(4 * normal * cosine_squared + (offset[:, None] * (2 * cosine_squared - 1)) ** 2)
    lags = (multiple - path) / velocity / dt
    score = np.mean([np.interp(lag, np.arange(row.size), row, right=0) for lag, row in zip(lags, likeness)], axis=0)
    best = float(delays[score.argmax()])
    return best if score.max() > CLEAR_MULTIPLE and abs(best) > SMALLEST_DELAY * period else 0.0

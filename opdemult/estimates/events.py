"""The events on the nearest traces, each with its time and its moveout, whatever the offsets and time zero."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from opdemult.geometry.arrivals import PULSE
from opdemult.geometry.sea import WATER_RANGE

STEEPEST = 0.3  # The sine of the largest dip that is looked for.
FAINT = 1e-3  # Of the strongest event. What is weaker counts as silence.
# What the water's velocity adds to the error of a slope, and the error of a moveout in periods.
SLOPE_ERROR, MOVEOUT_ERROR = 0.025, 0.07
SILENCE = 8.0  # The periods of quiet after a mute that it takes to show a full rise.
RISE, PROMINENCE = 6.0, 4.0  # The most that either can say, in logarithmic odds.


def trial_curves(across: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Return some slopes, and their hyperbolas as delays in s, for traces that sound reaches after `across` s.

    A slope is the moveout from the first trace to the last, as a share of the direct wave's.
    """
    x, aperture = across[:, None], across[-1] - across[0]
    step = np.clip(period / (4 * aperture + 1e-9), WATER_RANGE / 2, STEEPEST)
    slopes = 1 + step * np.arange(-np.ceil((1 + STEEPEST) / step) - 1, np.ceil(WATER_RANGE / step) + 2)
    moveout = np.abs(slopes).clip(1e-3, 1) * aperture + 1e-9
    first = np.maximum((x[-1] ** 2 - x[0] ** 2 - moveout**2) / (2 * moveout), x[0])
    return slopes, (np.sqrt(first**2 + x**2 - x[0] ** 2) - first) * np.sign(slopes) * np.maximum(np.abs(slopes), 1)


@dataclass(frozen=True, eq=False)
class Events:
    """When each event peaks on the first trace, in s, and its `slope` over an `aperture` that sound crosses in so many.

    The rest are logarithmic odds: its `rise` out of what came before, its `size` beside the strongest event, and its
    `prominence` among those that follow.
    """

    time: np.ndarray
    slope: np.ndarray
    rise: np.ndarray
    size: np.ndarray
    prominence: np.ndarray
    aperture: float
    slope_error: float
    power: float

    @classmethod
    def of(
        cls, beams: np.ndarray, slopes: np.ndarray, curves: np.ndarray, time: np.ndarray, period: float, start: float
    ) -> "Events":
        """Pick the amplitudes along some `trial_curves`. No event is seen to rise at the `start` of a record."""
        dt = (time[-1] - time[0]) / max(len(time) - 1, 1) or period
        width, best = 2 * round(period / dt / 2) + 1, beams.max(axis=0)
        power = _power(np.maximum(time, period), best, width)
        gain = np.maximum(time, period) ** power
        gain = gain / ((best * gain).max() or 1)
        # The direct wave and its bubble are straight, and a floor may rise out of them however strong they are.
        size = best * gain + FAINT
        straight = beams[np.abs(slopes - 1) <= WATER_RANGE].max(axis=0)
        smear = 0.4 * scipy.ndimage.maximum_filter1d(straight, 2 * width + 1)  # Other beams cross it on a few traces.
        bent, quiet = (np.maximum(best - each, 0) * gain + FAINT for each in (straight, np.maximum(straight, smear)))
        is_peak = (size == scipy.ndimage.maximum_filter1d(size, width)) & (size > 2 * FAINT)
        peaks = 1 + np.flatnonzero(is_peak[1:-1])
        ends = np.maximum(peaks - round(0.7 * PULSE * width), 1)
        rises = [2 * np.log(a[peaks] / np.maximum.accumulate(b)[ends - 1]) for a, b in ((size, size), (bent, quiet))]
        # Soon after a mute, a bed may rise as much by chance.
        since = (time[peaks] - start) / period
        trust = np.clip((since - 1) / SILENCE, 0, 1)
        rise = np.minimum(np.maximum(*rises), RISE * trust)
        rise = np.where(since > PULSE, np.maximum(rise, np.minimum(rises[0] - RISE / 2, RISE)), rise)
        level = np.log(size[peaks])
        later = scipy.ndimage.uniform_filter1d(level, 9, mode="nearest", origin=-4)
        rows = beams[:, peaks].argmax(axis=0).clip(1, len(slopes) - 2)
        slope = slopes[rows] + (slopes[1] - slopes[0]) * vertex(*(beams[rows + k, peaks] for k in (-1, 0, 1)))
        # A beam peaks where its middle crosses the event, so one that is a little too steep peaks early.
        middle = curves.mean(axis=0)
        times = time[peaks] + dt * vertex(*(beams[rows, peaks + k] for k in (-1, 0, 1)))
        times += middle[rows] - np.interp(slope, slopes, middle)
        aperture = float(curves[-1, np.abs(slopes - 1).argmin()])
        prominence = np.minimum(0.5 + 1.5 * (level - later), PROMINENCE)
        error = float(np.hypot(SLOPE_ERROR, MOVEOUT_ERROR * period / (aperture + 1e-9)))
        return cls(times, slope, rise, 1.5 * level, prominence, aperture, error, power)

    @property
    def first(self) -> float:
        """The time in s of the first event that rises clearly, or infinity."""
        return float(self.time[self.rise > RISE - 1].min(initial=np.inf))

    def nearest(self, times: np.ndarray) -> np.ndarray:
        """Return the number of the event that is closest to each of some times."""
        return np.searchsorted((self.time[1:] + self.time[:-1]) / 2, times)


def _power(time: np.ndarray, size: np.ndarray, width: int) -> float:
    """Return the power of time that makes up for spreading: one, less any by which the beds would then grow."""
    level = scipy.ndimage.maximum_filter1d(size, 8 * width)
    is_loud = level > 0.1 * np.median(level[-len(level) // 5 :])
    late = is_loud & (time > np.median(time[is_loud]) / 2 if is_loud.any() else False)
    if not np.ptp(time[late] if late.any() else 0):
        return 1.0
    return float(np.clip(-np.polyfit(np.log(time[late]), np.log(level[late]), 1)[0], -2, 1))


def vertex(before: np.ndarray, at: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return by how many steps the parabola through three values peaks after the middle one."""
    return np.clip((after - before) / np.maximum(4 * at - 2 * before - 2 * after, 1e-30), -1, 1)

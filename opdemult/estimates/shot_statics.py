"""How each shot and each channel differs from its neighbours, which would scatter a sum over the surface."""

import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse

from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.line import ShotLine
from opdemult.core.shots import Shots
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.sea import Sea
from opdemult.kernels.interpolation import PHASES, SINC, TAPS
from opdemult.operators.filters.shot_filter import ShotFilter

ORDER = 3  # A trend is smooth if its third differences are small, so that a dip and a bend are left alone.
SAMPLED, WINDOW = 16, 6.0  # The shots that show the channels' levels, and the half-width of a window in periods.
FEWEST = 12  # Fewer shots or channels cannot tell a trend from scatter.
SMOOTHEST = 30  # The most shots or channels over which a change can be taken for scatter, if the trend is that smooth.


@dataclass(frozen=True, eq=False)
class ShotStatics:
    """The strength and the firing time of each shot, and the sensitivity of each channel, beside their neighbours'.

    Attributes
    ----------
    source_x : numpy.ndarray
        The rising positions in m of the shots.
    strength, delay : numpy.ndarray
        The gain of each of those shots, and how many s late it is.
    sensitivity : numpy.ndarray
        The gain of each channel.

    Examples
    --------
    >>> x = 25.0 * np.arange(16)
    >>> line = od.synthetic.layered_line(x, x[:, None] - 50 - x, n_samples=100, dt=0.008, peak=12)
    >>> weak = line * np.where(x == 200, 0.8, 1)[:, None, None]
    >>> int(od.srme(weak, passes=1, grid=25).solution.statics.strength.argmin())
    8
    """

    source_x: np.ndarray
    strength: np.ndarray
    delay: np.ndarray
    sensitivity: np.ndarray

    def operator(self, line: ShotLine, power: int = 1) -> ShotFilter:
        """Return the operator that makes these shots uneven, or with a `power` of -1 makes them even.

        Parameters
        ----------
        line : ShotLine
            Any of the line's shots.
        power : {1, -1}, optional
            Which way.
        """
        if line.shape[1] != self.sensitivity.size:
            raise ValueError(f"the statics are for {self.sensitivity.size} channels, but the line has {line.shape[1]}")
        strength, delay = (np.interp(line.source_x, self.source_x, each) for each in (self.strength, self.delay))
        whole, phase = np.divmod(np.rint(power * delay / line.dt * PHASES).astype(int), PHASES)
        half = TAPS // 2 + np.abs(whole).max()
        taps = np.zeros((len(delay), 2 * half + 1))
        np.put_along_axis(taps, half + whole[:, None] + np.arange(TAPS) - (TAPS // 2 - 1), SINC[phase], axis=1)
        return ShotFilter(taps, line.shape, line.dtype, (strength[:, None] * self.sensitivity) ** power)


def estimate_shot_statics(shots: Shots, grid: LineGrid, sea: Sea, period: float) -> ShotStatics:
    """Compare each shot with the last at the same offsets, and keep what is not a smooth trend.

    `period` is the dominant one in s.
    """
    x, first = np.unique(shots.source_x, return_index=True)
    overlap = float(np.diff(x).max(initial=0, where=np.diff(x) <= grid.spacing * grid.neighbour_reach)), 0.0
    blocks = shots.collect(partial(_compare, grid), overlap=overlap, own=True, label="balance")
    order = np.argsort(np.argsort(shots.source_x, kind="stable"))
    is_alive, steps = (np.concatenate(part)[order] for part in zip(*blocks))
    gain, delay = np.zeros((2, x.size))
    # The sums of steps hold the geology too. A run ends where a shot could not be compared with the one before it.
    alive = np.flatnonzero(is_alive[first])
    for run in np.split(alive, np.flatnonzero(np.isnan(steps[first[alive]]).any(axis=1))):
        if run.size >= FEWEST:
            sums = np.r_[[[0, 0]], steps[first[run[1:]]].cumsum(axis=0)]
            differences = divided_differences(x[run])
            gain[run], delay[run] = (white_part(differences, differences @ each) for each in sums.T)
    return ShotStatics(x, np.exp(gain), delay, np.exp(_sensitivity(shots.sample(SAMPLED), sea, period)))


def _sensitivity(line: ShotLine, sea: Sea, period: float) -> np.ndarray:
    """Return the log gain of each channel: the roughness along the cable on which the times of a record agree.

    Events that interfere are as rough as the channels, and the same in every shot, but differ from time to time.
    """
    found, offset, width = np.zeros(line.shape[1]), np.median(line.offset, axis=0), WINDOW * period / line.dt
    channels = np.flatnonzero(line.live.any(axis=(0, 2)))
    channels = channels[np.unique(offset[channels], return_index=True)[1]]
    if channels.size < FEWEST:
        return found
    differences, times = divided_differences(offset[channels]), np.s_[round(width / 2) :: max(round(width), 1)]
    rough = []
    for shot, x in zip(line, line.source_x):
        # Differences in time leave out the swell.
        traces = np.diff(shot.data[channels] / (np.abs(shot.data).max() or 1), prepend=0) * shot.live[channels]
        power = local_power(traces, [width])[:, times]
        floor = sea.floor.path_length(x, x + offset[channels]) / sea.velocity + (sea.time_zero or 0)
        with np.errstate(divide="ignore"):
            rough.append(
                differences @ np.where((line.time[times] > floor[:, None]) & (power > 0), np.log(power) / 2, np.nan)
            )
    known = np.isfinite(each := _median(np.array(rough), axis=0))
    each, common = np.where(known, each, 0), np.zeros((len(each), 1))
    for _ in range(3):
        doubt = smoothed(known * (each - common) ** 2, [FEWEST / 2, 0]) / np.maximum(
            smoothed(1.0 * known, [FEWEST / 2, 0]), 0.1
        )
        weight = known / (doubt + 0.1 * np.median(doubt[known] if known.any() else 0) + 1e-12)
        common = (weight * each).sum(axis=1, keepdims=True) / np.maximum(weight.sum(axis=1, keepdims=True), 1e-30)
    found[channels] = white_part(differences, common[:, 0])
    return found


def _compare(grid: LineGrid, block: ShotLine, *, own: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return which shots are alive, and each one's log gain and delay beside the last one that is alive."""
    level, steps = np.full(block.shape[:2], np.nan), np.full((len(block), 2), np.nan)
    lag, last = grid.nodes(block.source_x, block.offset)[1], None
    spreading = (np.maximum(block.time, block.dt) / max(block.time[-1], block.dt)).astype(np.float32) ** 1.5
    for shot, (samples, live) in enumerate(zip(block.data, block.live)):
        # Differences in time leave out the swell, and the gain lets all reflectors count.
        traces = np.diff(samples, axis=1) * (live[:, 1:] & live[:, :-1]) * spreading[1:]
        peak = np.abs(traces).max(axis=1, initial=0)
        if not (alive := np.flatnonzero(peak)).size:
            continue
        traces = traces[alive] / peak[alive, None]
        size = np.sqrt(np.einsum("ij,ij->i", traces, traces))
        level[shot, alive], traces = np.log(size * peak[alive].astype(float)), traces / size[:, None]
        if last is not None:
            before, then, earlier = last
            _, old, new = np.intersect1d(lag[before, then], lag[shot, alive], return_indices=True)
            steps[shot, 0] = _median(level[shot, alive[new]] - level[before, then[old]], axis=0)
            steps[shot, 1] = block.dt * _median(_delays(earlier[old], traces[new]), axis=0)
        last = shot, alive, traces
    return np.isfinite(level[own]).any(axis=1), steps[own]


def _delays(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return how many samples the second of two like traces lags, from their phase at their mean frequency."""
    behind, ahead, along = (np.einsum("ij,ij->i", a, b) for a, b in _at_lags(first, second))
    own = sum(np.einsum("ij,ij->i", each[:, 1:], each[:, :-1]) for each in (first, second)) / 2
    angle = np.arccos(np.clip(own, -0.999, 0.999))  # In radians a sample.
    return np.arctan2((behind - ahead) / (2 * np.sin(angle)), along) / angle


def _at_lags(first: np.ndarray, second: np.ndarray) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    return (first[:, :-1], second[:, 1:]), (first[:, 1:], second[:, :-1]), (first, second)


def divided_differences(position: np.ndarray) -> scipy.sparse.csr_array:
    """Return the divided differences that a smooth trend lacks, at rising positions."""
    x, differences = position / np.median(np.diff(position)), scipy.sparse.eye_array(position.size, format="csr")
    for order in range(1, ORDER + 1):
        differences = scipy.sparse.diags_array(order / (x[order:] - x[:-order])) @ (differences[1:] - differences[:-1])
    return differences


def white_part(differences: scipy.sparse.csr_array, rough: np.ndarray) -> np.ndarray:
    """Return the white part of a smooth trend plus white noise with these differences, in the likeliest proportion."""
    square = differences @ differences.T
    bands = np.array([np.pad(square.diagonal(k), (k, 0)) for k in range(ORDER, -1, -1)])
    fits = []
    for trend in np.geomspace((2 * np.pi / SMOOTHEST) ** (2 * ORDER), 1e4, 30):
        factor = scipy.linalg.cholesky_banded(bands + trend * (np.arange(ORDER + 1) == ORDER)[:, None])
        solved = scipy.linalg.cho_solve_banded((factor, False), rough)
        fits.append((rough.size * np.log(rough @ solved + 1e-300) + 2 * np.log(factor[-1]).sum(), solved))
    return differences.T @ min(fits, key=lambda fit: fit[0])[1]


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # A dead shot or channel has none.
        return np.nanmedian(values, axis=axis)

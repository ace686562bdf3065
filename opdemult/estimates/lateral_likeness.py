"""How far along a line the earth stays alike, and so how flat its beds are."""

from collections.abc import Callable

import numpy as np

from opdemult.core.amplitude import local_power
from opdemult.core.line import ShotLine
from opdemult.core.shots import Shots

CHANNELS, DISTANCES, PLACES = 8, 10, 4
BALANCE = 6.0  # The periods over which traces are balanced, so that all reflectors count.


def likeness_at_ends(shots: Shots, even: Callable[[ShotLine], ShotLine], period: float) -> tuple[float, float]:
    """Return the distance in m over which near traces stay alike, at the line's start and at its end.

    It is the length of a Gaussian through their correlation with the last shot's. `even` takes out the statics,
    and `period` is the dominant one in s.
    """
    order = np.argsort(shots.source_x, kind="stable")
    return _length(shots, even, order, period), _length(shots, even, order[::-1], period)


def flatness(shots: Shots, period: float) -> float:
    """Return the mean likeness, from 0 to 1, of near traces that lie half a cable apart, as a multiple's legs do."""
    order, reach = np.argsort(shots.source_x, kind="stable"), np.abs(shots.offset).max()
    last = np.searchsorted(shots.source_x[order], shots.source_x.max() - reach / 2)
    starts = np.unique(np.linspace(0, last, PLACES).astype(int))
    lengths = np.array([_length(shots, lambda line: line, order[start:], period) for start in starts])
    return float(np.exp(-((reach / 2 / lengths.clip(reach / 20)) ** 2)).mean())


def _length(shots: Shots, even: Callable[[ShotLine], ShotLine], order: np.ndarray, period: float) -> float:
    reach, distance = np.abs(shots.offset).max(), np.abs(shots.source_x[order] - shots.source_x[order[0]])
    some = np.unique(np.r_[0, np.geomspace(1, max(np.searchsorted(distance, reach) - 1, 1), DISTANCES).astype(int)])
    line = even(shots.read(order[some[some < order.size]]))
    line = line[np.flatnonzero(line.live.any(axis=(1, 2)))] if line.live.any() else line[:1]
    if len(line) < 3:
        return 0.0
    # Channels are paired by their offset, which on a fixed spread moves from shot to shot.
    wanted = line.offset[0][np.argsort(np.where(line.live[0].any(axis=1), np.abs(line.offset[0]), np.inf))[:CHANNELS]]
    index = np.arange(len(line))[:, None], np.abs(line.offset[:, None] - wanted[:, None]).argmin(axis=2)
    live = line.live[index] & line.live[index][0]
    traces = np.diff(line.data[index] / (np.abs(line.data).max() or 1), prepend=0) * live  # That leaves out the swell.
    power = local_power(traces, [BALANCE * period / line.dt])
    traces = traces / np.sqrt(power + power.mean(axis=2, keepdims=True) / 100 + 1e-30)
    sums = [
        np.einsum("sct,sct->s", a, b)
        for a, b in [(traces, traces[:1] * live), (traces, traces), (traces[:1] * live,) * 2]
    ]
    likeness = (sums[0] / np.sqrt(sums[1] * sums[2] + 1e-30))[1:]
    # Noise lowers all of them alike.
    likeness = np.clip(likeness / max(likeness[:3].max(), 0.5), 1e-3, 0.999)
    last = np.argmax(np.r_[likeness[:-1] < 0.6, True])
    return round(float(abs(line.source_x[1 + last] - line.source_x[0]) / np.sqrt(-np.log(likeness[last]))), 1)

"""Traces that were scaled to one size, and the sizes that they had before."""

from typing import Any

import numpy as np

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather
from opdemult.core.outliers import trace_peaks
from opdemult.estimates.editing.neighbours import in_band
from opdemult.geometry.sea import WATER_VELOCITY

SILENT = 1e-10  # Of the peak power
APART = 200.0  # Balanced traces differ so many times as much in shape as in size, even in 16 bits. Equal events do not.
SHAPES = 0.01  # Traces that differ less in shape are alike in every measure, and need no balancing for it.
SAMPLED, EDGES = 32, 24  # The traces that are compared, and the times from which the search for a window starts.
SHORTEST = 1 / 6  # Of the record


def are_balanced(traces: np.ndarray, live: np.ndarray) -> bool:
    """Return whether traces have one peak, mean magnitude, RMS or deviation, over all times or in some window."""
    rows = np.unique(np.linspace(0, len(traces) - 1, SAMPLED).astype(int))
    traces, live = traces[rows] / np.abs(traces[rows]).max().astype(float), live[rows]
    size = np.abs(traces)
    count, *sums = (np.pad(each[::3].cumsum(axis=1), ((0, 0), (1, 0))) for each in (live, size, size**2))
    for window in np.s_[:], *(_window(each, count) for each in sums):
        part, n = size[:, window], live[:, window].sum(axis=1).clip(1)
        peak, total, energy = part.max(axis=1), part.sum(axis=1), np.vecdot(part, part)
        is_clipped = np.median((part == peak[:, None]).sum(axis=1)) > 1
        measures = [total, total / n, energy**0.5, (energy / n) ** 0.5, traces[:, window].std(axis=1)]
        least = min(map(_scatter, measures if is_clipped else [peak, *measures]))
        # A model of a few events in silence has equal traces without any gain.
        if _scatter(energy**0.5 / (total + 1e-300)) > max(APART * least, SHAPES) and np.median(part) ** 2 > SILENT:
            return True
    return False


def _window(sums: np.ndarray, count: np.ndarray) -> slice:
    """Return the samples between which running sums have the most equal means."""

    def scatter(first: np.ndarray, last: np.ndarray) -> np.ndarray:
        means = (sums[:, last] - sums[:, first]) / np.maximum(count[:, last] - count[:, first], 1)
        unlike = np.abs(means[1:] - means[:-1]).sum(axis=0) / (means.sum(axis=0) + 1e-300)
        return np.where((last - first >= SHORTEST * n) & means.all(axis=0), unlike, np.inf)

    n = sums.shape[1] - 1
    edges = np.linspace(0, n, EDGES + 1).astype(int)
    first, last = (edges[each] for each in np.triu_indices(EDGES + 1, round(SHORTEST * EDGES)))
    ends = [each[[scatter(first, last).argmin()]] for each in (first, last)]
    for end in 0, 1, 0, 1:
        ends[end] = np.arange(n + 1)
        ends[end] = scatter(*ends).argmin(0, keepdims=True)
    return slice(ends[0][0], ends[1][0])


def _scatter(sizes: np.ndarray) -> float:
    sizes = np.sort(np.log(sizes + 1e-300))
    return float(np.sort(np.abs(sizes - sizes[sizes.size // 2]))[3 * sizes.size // 4])


def magnitudes(gather: Gather, period: float, times: Any = 1.0) -> np.ndarray:
    """Return so many `times` each trace's mean magnitude without its swell. `period` is in samples."""
    sizes = np.abs(in_band(gather.data, period)[0]).mean(axis=1) * np.abs(gather.data).max() * times
    return np.where(sizes > 0, sizes, 1)


def true_sizes(gather: Gather, period: float) -> np.ndarray:
    """Return each trace's size along the water's hyperbolas, on which true amplitudes hardly change with offset."""
    sizes, distance = trace_peaks(gather.data), np.zeros(gather.n_traces) if gather.offset is None else gather.offset
    rows = np.flatnonzero(sizes)[np.argsort(np.abs(distance[sizes > 0]), kind="stable")]
    if not rows.size:
        return sizes + 1
    banded, step = in_band(gather.data[rows] / sizes[rows, None], period)
    power, live, time = local_power(banded, [1.5 * period / step]), gather.live[rows, ::step], gather.time[::step]
    energy = power[0].cumsum()
    vertical = time[energy >= energy[-1] / 2]  # From the strongest arrival on
    place = np.searchsorted(time, np.hypot(vertical, distance[rows, None] / WATER_VELOCITY))
    level = np.ma.masked_array(np.log(power + SILENT * power.max()) / 2, ~live)
    level = np.ma.masked_where(place == time.size, np.take_along_axis(level, np.minimum(place, time.size - 1), 1))
    # Far traces have fewer of those times, so each is compared with the one before it.
    steps = np.r_[0, np.diff(level, axis=0).mean(axis=1).filled(0).cumsum()]
    sizes[rows] *= np.exp(steps + np.ma.filled((level - steps[:, None]).mean(axis=0).mean(), 0))
    return np.where(sizes > 0, sizes, 1)

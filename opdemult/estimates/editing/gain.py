"""Gains that were computed from the traces themselves: AGC and balancing."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather
from opdemult.core.outliers import trace_peaks
from opdemult.core.shots import Shots
from opdemult.core.spectrum import dominant_period
from opdemult.estimates.correction import is_corrected
from opdemult.estimates.editing.agc import CHANCE, Window, exact_window, least_scatter
from opdemult.estimates.editing.neighbours import in_band
from opdemult.estimates.editing.search import side_by_side
from opdemult.estimates.near_traces import reflection_period
from opdemult.geometry.sea import WATER_VELOCITY

FEWEST = 12  # Fewer traces may be alike by chance.
EQUAL = 1e-3  # Balanced traces differ by less in size, even in 16 bits.
SILENT = 1e-10  # Of the peak power
FILLED = 0.005  # After AGC, the usual sample has a larger share of the peak.
NOISE = 3.0  # Equal events in noise have equal eigenvalues too, but scatter by over so many times that share.
PARTS, LEVEL = 4, 0.55  # After AGC, so many parts of each trace usually differ by less in logarithmic size.


@dataclass(frozen=True)
class Gain:
    """Balanced traces, or AGC. That can be undone only if its `window` is known."""

    is_agc: bool = False
    window: Window | None = None

    @property
    def is_lost(self) -> bool:
        """Whether the true amplitudes cannot be had."""
        return self.is_agc and self.window is None

    def levels(self, data: Any, period: float) -> Any:
        """Return a gather or a line of what its samples were divided by. `period` is in samples."""
        traces, live = (each.reshape(-1, data.n_samples) for each in (data.recorded.data, data.live))
        levels = np.ones(traces.shape) if self.window is None else self.window.levels(traces, live)[0]
        plain = data.with_data(data.recorded.data * (levels := levels.reshape(data.shape)))
        sizes = (
            _sizes(plain, period) if isinstance(data, Gather) else np.array([_sizes(shot, period) for shot in plain])
        )
        return data.with_data((levels / sizes[..., None]).astype(data.dtype), live=True)

    def __str__(self) -> str:
        if self.window is None:
            return "AGC that cannot be undone" if self.is_agc else "balanced traces"
        return f"AGC over {self.window.size * self.window.times} samples"


def find_gain(data: Gather | Shots) -> tuple[Gain | None, Any]:
    """Return the gain, and data of the same type that hold its `levels`. Either is None where there is none."""
    gather = data if isinstance(data, Gather) else data.sample(1)[0]
    rows, offset = side_by_side(gather)
    rows = rows[gather.recorded.data[rows].any(axis=1)]
    if rows.size < FEWEST:
        return None, None
    traces, live = gather.recorded.data[rows], gather.live[rows]
    # A model of a few events in silence has equal traces without any gain.
    usual = np.median(np.abs(traces[:, ::7][live[:, ::7]])) / np.abs(traces).max() if live[:, ::7].any() else 0
    scatter = least_scatter(traces) if usual > FILLED and _is_level(traces, live) else np.inf
    # The true window proves itself, so less evidence warrants a search than a refusal.
    window = exact_window(traces, live) if scatter < 2 * CHANCE else None
    if (gain := Gain(bool(window) or scatter < min(CHANCE, NOISE * usual), window)).is_lost:
        return gain, None
    if not (window or (usual**2 > SILENT and _are_balanced(traces, live))):
        return None, None
    period = reflection_period([gather.with_offset(offset)]) / gather.dt
    if isinstance(data, Gather):
        levels = gain.levels(data, period)
        return (None, None) if _is_corrected(data * levels.data) else (gain, levels)
    return gain, data.map(partial(gain.levels, period=period), label="gain")


def _is_level(traces: np.ndarray, live: np.ndarray) -> bool:
    starts = np.unique(np.arange(PARTS) * traces.shape[1] // PARTS)
    energy = np.add.reduceat((traces / np.abs(traces).max()) ** 2, starts, axis=1)
    parts = np.log(energy[energy > 0] / np.add.reduceat(live, starts, axis=1, dtype=int)[energy > 0]) / 2
    return bool(np.median(np.abs(parts - np.median(parts))) < LEVEL)


def _are_balanced(traces: np.ndarray, live: np.ndarray) -> bool:
    size, count = np.abs(traces / np.abs(traces).max()), live.sum(axis=1)
    peak, total, energy = size.max(axis=1), size.sum(axis=1), (size**2).sum(axis=1)
    is_model = _are_equal(energy / total**2, 10)  # Traces that are alike in every measure need no balancing for it.
    return not is_model and any(map(_are_equal, (peak, total, energy, total / count, energy / count)))


def _is_corrected(gather: Gather) -> bool:
    """Return whether a gather has had normal moveout. Nothing is then predicted, so its gain does no harm."""
    has_moveout = gather.offset is not None and np.ptp(gather.offset)
    return bool(has_moveout and is_corrected(gather, dominant_period(gather.data, gather.dt)))


def _are_equal(sizes: np.ndarray, slack: float = 1) -> bool:
    return bool(np.quantile(np.abs(sizes / np.median(sizes) - 1), 0.75) < slack * EQUAL)


def _sizes(gather: Gather, period: float) -> np.ndarray:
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

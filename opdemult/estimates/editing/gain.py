"""Gains that were computed from the traces themselves: AGC and balancing."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from opdemult.core.gather import Gather, require_offsets
from opdemult.core.shots import Shots
from opdemult.core.spectrum import dominant_period
from opdemult.estimates.correction import is_corrected
from opdemult.estimates.editing.agc import CHANCE, Window, exact_window, least_scatter
from opdemult.estimates.editing.balance import are_balanced, magnitudes, true_sizes
from opdemult.estimates.editing.neighbours import Neighbours, in_band
from opdemult.estimates.editing.search import side_by_side
from opdemult.estimates.near_traces import reflection_period

FEWEST = 12  # Fewer traces may be alike by chance.
FILLED, FULL = 0.005, 0.04  # After AGC, the usual sample has a larger share of the peak, and with noise a far larger.
PARTS, LEVEL = 4, 0.55  # After AGC, so many parts of each trace usually differ by less in logarithmic size.
RAISED = 3.0  # Over the unshared power at later times. Steady noise before the first arrival has twice that.
SHARED = 0.25  # The coherence of a window that holds waves.
SHOTS = 24  # They show how a line's traces change in size along the cable.


@dataclass(frozen=True)
class Gain:
    """Balanced traces, or AGC. That can be undone only if its `window` is known."""

    is_agc: bool = False
    window: Window | None = None

    @property
    def is_lost(self) -> bool:
        """Whether the true amplitudes cannot be had."""
        return self.is_agc and self.window is None

    def levels(self, data: Any, sizes: Callable[[Gather], np.ndarray]) -> Any:
        """Return a gather or a line of what its samples were divided by, if they should have such `sizes`."""
        traces, live = (each.reshape(-1, data.n_samples) for each in (data.recorded.data, data.live))
        levels = np.ones(traces.shape) if self.window is None else self.window.levels(traces, live)[0]
        plain = data.with_data(data.recorded.data * (levels := levels.reshape(data.shape)))
        found = sizes(plain) if isinstance(data, Gather) else np.array([sizes(shot) for shot in plain])
        return data.with_data((levels / found[..., None]).astype(data.dtype), live=True)

    def __str__(self) -> str:
        if self.window is None:
            return "AGC that cannot be undone" if self.is_agc else "balanced traces"
        return f"AGC over {self.window.size * self.window.times} samples"


def find_gain(data: Gather | Shots) -> tuple[Gain | None, Any]:
    """Return the gain, and data of the same type that hold its `levels`. Either is None where there is none."""
    gather = data if isinstance(data, Gather) else data.sample(1)[0]
    rows, offset = side_by_side(gather)
    rows = rows[gather.recorded.data[rows].any(axis=1)]
    if rows.size < FEWEST or (gain := _gain_of(gather := gather.with_offset(offset)[rows])) is None:
        return None, None
    if gain.is_lost:
        return None if _is_corrected(gather) else gain, None
    period = reflection_period([gather]) / gather.dt
    if isinstance(data, Gather):
        levels = gain.levels(data, partial(true_sizes, period=period))
        return (None, None) if _is_corrected(data * levels.data) else (gain, levels)
    # Structure changes the late multiples more than the whole trace, so they show only the usual change with offset.
    sample = data.sample(SHOTS)
    even = sample * gain.levels(sample, partial(magnitudes, period=period)).data
    sizes = np.ma.masked_array([true_sizes(shot, period) for shot in even], ~even.data.any(axis=-1))
    along = np.exp(np.ma.log(sizes).mean(axis=0).filled(np.log(np.ma.median(sizes))))
    return gain, data.map(partial(gain.levels, sizes=partial(magnitudes, period=period, times=along)), label="gain")


def _gain_of(gather: Gather) -> Gain | None:
    traces, live = gather.recorded.data, gather.live
    usual = np.median(np.abs(traces[:, ::7][live[:, ::7]])) / np.abs(traces).max() if live[:, ::7].any() else 0
    if usual > FILLED and np.median(np.abs(parts := _parts(traces, live))) < LEVEL:
        # The true window proves itself, so less evidence warrants a search than a refusal.
        window = exact_window(traces, live) if (scatter := least_scatter(traces)) < 2 * CHANCE else None
        is_full = usual > FULL and np.quantile(parts, 0.1) > -3 * LEVEL  # A gain in time leaves a silence on top.
        if window or (is_full and (scatter < CHANCE / 2 or _has_raised_noise(gather))):
            return Gain(True, window)
    return Gain() if are_balanced(traces, live) else None


def _parts(traces: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Return the logarithmic sizes of a few parts of each trace, beside the usual one."""
    starts = np.unique(np.arange(PARTS) * traces.shape[1] // PARTS)
    energy = np.add.reduceat((traces / np.abs(traces).max()) ** 2, starts, axis=1)
    parts = np.log(energy[energy > 0] / np.add.reduceat(live, starts, axis=1, dtype=int)[energy > 0]) / 2
    return parts - np.median(parts)


def _has_raised_noise(gather: Gather) -> bool:
    """Return whether the far traces start with more noise than they have later, which no filter hides."""
    period, far = reflection_period([gather]) / gather.dt, gather[gather.n_traces // 2 :]
    if gather.n_samples < 24 * period:
        return False
    banded, step = in_band(far.recorded.data, period)
    some = Neighbours(banded, far.live[:, ::step], np.abs(require_offsets(far)), period / step)
    power = np.exp(2 * np.nan_to_num(some.levels[1:, 1:-2], nan=-np.inf))
    if not np.median(power[:, 0]) > np.median(power) / 2 / RAISED or np.median(some.coherence[:, 1]) > SHARED:
        return False
    # Only waves hold the gain down, so there must be some, and noise is raised wherever there are none.
    level, is_noise = np.median(power, axis=0), np.median(some.coherence[:, 1:-2], axis=0) <= SHARED
    if is_noise.mean() > 0.75 or np.median(level[is_noise]) < level[0] / 2:
        return False
    noise = np.median(power * (1 - some.coherence[:, 1:-2]) / 2, axis=0)  # The rest is what neighbours share.
    return bool(np.median(power[:, 0]) > RAISED * np.quantile(noise[noise > 0], 0.25))


def _is_corrected(gather: Gather) -> bool:
    """Return whether a gather has had normal moveout. Nothing is then predicted, so its gain does no harm."""
    has_moveout = gather.offset is not None and np.ptp(gather.offset)
    return bool(has_moveout and is_corrected(gather, dominant_period(gather.data, gather.dt)))

"""Whether a gather has had normal moveout."""

import numpy as np

from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.gather import Gather, require_offsets
from opdemult.estimates.misfits import by_distance
from opdemult.estimates.trend import ROCK
from opdemult.geometry.sea import WATER_RANGE, WATER_VELOCITY
from opdemult.kernels.semblance import marked, moveout_sums

TRACES, CURVES = 24, 64
GATE = 4  # Times in a period.
CHANCE = (4.0, 7.0)  # What noise stacks to, in units of one trace's power: along one curve, and along the best of all.
NEARLY = 0.8  # Of its best stack. A correction is seldom exact, but an event of fast rock stacks far better when bent.
PRIMARIES = 0.05  # The least share of the coherent events that are primaries.


def is_corrected(gather: Gather, period: float, expected: float = 0.0) -> bool | None:
    """Return whether the primaries are flat, or None if no event is coherent.

    `period` is the dominant one, and `expected` the most moveout that a corrected gather is said to have, both in s.
    """
    alive, width = gather.live.any(axis=1), period / gather.dt
    rows, step = by_distance(gather, alive, min(TRACES, alive.sum())), max(round(width / GATE), 1)
    if rows.size < 3:
        return None
    x, traces, tau = np.abs(require_offsets(gather))[rows], gather.data[rows], gather.time[::step] / gather.dt
    traces = traces / np.maximum(np.abs(traces).max(axis=1, keepdims=True), np.finfo(traces.dtype).tiny)
    # Early events are primaries, and show their moveout best. The very first samples may hold the time break.
    weight, chance = (tau > 4 * width) / np.maximum(tau, width), np.minimum(CHANCE, rows.size / 2)
    least_moveout = np.diff(np.hypot(tau, x[[0, -1], None] / ROCK[1] / gather.dt), axis=0)[0]
    if (_flat_strength(traces[:, ::step]) * (weight > 0) * (least_moveout > width / 2)).max() > 0.75 * rows.size:
        return True  # No rock is fast enough for an event to be so flat.

    # Late on a short spread every event is nearly flat, corrected or not.
    weight = weight * np.minimum(3 * least_moveout / width, 1) ** 2
    traces = (traces / np.sqrt(local_power(traces, [6 * width]) + 1e-3)).astype(np.float32)
    slowness = np.linspace(1 / ROCK[1], 1 / ROCK[0], CURVES)[:, None] * np.ones(tau.size) / gather.dt
    sums, curves = np.zeros((CURVES, 3, tau.size), np.float32), (tau.astype(np.float32), slowness.astype(np.float32))
    moveout_sums(marked(traces, gather.live[rows]), gather.t0 / gather.dt, x, *curves, np.zeros(CURVES), 1e30, sums)
    # Within the expected moveout only the water's velocity shows that there was no correction.
    is_water = np.abs(slowness * gather.dt * WATER_VELOCITY - 1) < 2 * WATER_RANGE
    sums[:, 0] *= is_water | (np.hypot(tau, slowness * x[-1]) - tau > expected / gather.dt)
    # Only a correction with too slow a velocity makes events that rise with offset.
    rises = width * np.arange(1, CURVES // 2)[:, None, None] / 4 * (x[:, None] / (x[-1] or 1)) ** 2
    risen = traces[np.arange(x.size)[:, None], np.maximum(np.arange(0, gather.n_samples, step) - rises, 0).astype(int)]
    level, bent = _flat_strength(traces[:, ::step]), _strength(sums[:, 0] ** 2, sums[:, 1]).max(axis=0)
    flat, rising, curved = (
        np.maximum(strength - least, 0) @ weight / (weight.max() or 1)
        for strength, least in (
            (level * (level > NEARLY * bent), chance[0]),
            (_flat_strength(risen).max(axis=0), 1.5 * chance[1]),
            (bent, chance[1]),
        )
    )
    return True if flat + rising > 1 + PRIMARIES * curved else False if curved > 1 else None


def _flat_strength(traces: np.ndarray) -> np.ndarray:
    return _strength(traces.sum(axis=-2) ** 2, np.square(traces).sum(axis=-2))


def _strength(stack: np.ndarray, energy: np.ndarray) -> np.ndarray:
    """Return the stack's power in units of one trace's: about one for noise, and the fold for an event."""
    energy = smoothed(energy, [GATE])
    return smoothed(stack, [GATE]) / (energy + 0.01 * energy.max() + 1e-30)

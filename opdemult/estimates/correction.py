"""Whether a gather has had normal moveout."""

from dataclasses import dataclass

import numpy as np

from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.subsets import spread
from opdemult.estimates.dips import SINES, discounted
from opdemult.estimates.misfits import by_distance
from opdemult.estimates.trend import ROCK
from opdemult.geometry.arrivals import PULSE
from opdemult.geometry.sea import WATER_RANGE, WATER_VELOCITY
from opdemult.kernels.semblance import marked, moveout_sums
from opdemult.processing.velocity.spectra import log_odds

TRACES, CURVES = 32, 64
GATE = 4  # Times in a period.
WIDEST = 1.4  # An arrival's time over its zero-offset time. At wider angles no correction leaves a hyperbola.
CHANCE = 5.0  # The most evidence that noise gives.
STRONG = 0.15  # Of a trace's peak.
FLAT = 0.75  # The semblance of an event that is plainly flat.
HARD = 4500.0  # In m/s. A correction that is 5% too fast leaves the sea floor the moveout of such rock.
# What counts against flat events: shares of the slow ones, which may be multiples, and of those that rock or dip makes.
SLOW_SHARE, ROCK_SHARE = 0.05, 0.3


def is_corrected(gather: Gather, period: float, expected: float = 0.0) -> bool | None:
    """Return whether a gather has had normal moveout, or None if no event is coherent.

    The first events are primaries, whatever lies beneath. If they are slow, there was no correction, unless many later
    ones are too flat for any rock. If they are fast, they may be those of hard rock, whose multiples are as fast.

    `period` is the dominant one, and `expected` the most moveout that a corrected gather is said to have, both in s.
    """
    order = by_distance(gather, gather.live.any(axis=1))
    if order.size < 3 or gather.time[-1] <= period:
        return None
    if _has_flat_event(gather, order, period) or ends_on_ellipse(gather, period):  # These spare the scans.
        return True
    near, slowness = _NearTraces.of(gather, order, period), np.linspace(-0.3, 1, CURVES) / ROCK[0]
    evidence = near.evidence(slowness)
    kinds = np.split(evidence, slowness.searchsorted([1 / ROCK[1], 1 / HARD]))
    flat, hard, slow = (kind.max(axis=0) for kind in kinds)
    # Late on a short spread, statics decide which of the fast curves stacks best.
    least = np.ptp(np.hypot(near.time, near.distance[[0, -1], None] / ROCK[1]), axis=0)
    hard = np.where(least < period / 4, np.maximum(flat, hard), hard)

    def verdict(dipping: np.ndarray) -> bool | None:
        fast = _excess(np.maximum(flat, hard), slow, dipping)
        too_flat, curved = _excess(flat, hard, slow, dipping), _excess(slow, flat, hard)
        tilted = _excess(dipping, flat, hard, slow)
        explained, lead = ROCK_SHARE * (_excess(hard, flat, slow) + tilted).sum(), np.cumsum(fast - curved - tilted)
        if too_flat.sum() > CHANCE + SLOW_SHARE * curved.sum() + explained:
            return True
        if not (is_clear := np.abs(lead) > 1).any():
            return None
        return bool(lead[is_clear][0] > 0 and too_flat.sum() + curved.sum() > explained)

    # A shot that faces up the dip has events that are flat about their apexes. Only then is that scan worth its time.
    if (found := verdict(0 * flat)) and (found := verdict(near.dipping())):
        return True
    # Within the expected moveout only the water's velocity shows that there was no correction.
    best = slowness[evidence.argmax(axis=0)].clip(0)
    counts = np.hypot(near.time, best * near.distance[-1]) - near.time >= expected
    counts |= np.abs(best * WATER_VELOCITY - 1) < 2 * WATER_RANGE
    return found if _excess(evidence.max(axis=0)) @ counts > 1 else None


def ends_on_ellipse(gather: Gather, period: float) -> bool:
    """Return whether the traces end where the correction takes the record's last sample, which is earlier far out."""
    order = by_distance(gather, gather.live.any(axis=1))
    end = gather.time[::-1][gather.live[order, ::-1].argmax(axis=1)]
    x = np.abs(require_offsets(gather))[order]
    if min(np.unique(end).size, np.unique(x).size) < 4 or end[0] - end[-1] < period / 2:
        return False
    slope, top = np.polyfit(x**2, end**2, 1)
    misfit = np.abs(np.sqrt(np.maximum(top + slope * x**2, 0)) - end).mean()
    # The velocity changes a little over those times. Statics on a slope, or a reduced time, leave a straight end.
    allowed = min(gather.dt / 2 + 0.03 * np.ptp(end), np.abs(np.polyval(np.polyfit(x, end, 1), x) - end).mean())
    return bool(0 < -slope < ROCK[0] ** -2 and misfit < allowed)


def _has_flat_event(gather: Gather, order: np.ndarray, period: float) -> bool:
    """Return whether a strong event is flatter over the whole spread than any rock and dip allow."""
    rows, step = order[spread(order.size, TRACES)], max(round(period / gather.dt / GATE), 1)
    traces, time = gather.data[rows, ::step], gather.time[::step]
    traces = traces / np.maximum(np.abs(traces).max(axis=1, keepdims=True), np.finfo(traces.dtype).tiny)
    stack, energy = smoothed(np.array([traces.sum(axis=0) ** 2, np.square(traces).sum(axis=0)]), [GATE])
    # With its apex in the middle of the spread, an event keeps a quarter of its moveout.
    least = np.ptp(np.hypot(time, np.abs(require_offsets(gather))[order[[0, -1]], None] / ROCK[1]), axis=0) / 4
    is_flat = stack > FLAT * rows.size * (energy + 0.01 * energy.max())
    return bool((is_flat & (least > period / 2) & (time > 2 * PULSE * period)).any())  # Earlier lies the time break.


def _excess(evidence: np.ndarray, *rivals: np.ndarray) -> np.ndarray:
    """Return what the evidence at each time has over its rivals and over chance, scaled so that sums count periods."""
    return np.maximum(evidence - np.max([np.full_like(evidence, CHANCE), *rivals], axis=0), 0) / GATE


@dataclass(frozen=True, eq=False)
class _NearTraces:
    """Balanced traces, out to where the fastest rock shows its moveout, and the zero-offset times of a scan."""

    traces: np.ndarray
    distance: np.ndarray
    time: np.ndarray
    t0: float
    dt: float

    @classmethod
    def of(cls, gather: Gather, order: np.ndarray, period: float) -> "_NearTraces":
        # The first events are only on the nearest traces, so those are all taken.
        count, width = min(TRACES, order.size), period / gather.dt
        rows = order[np.arange(count) + np.rint((order.size - count) * np.linspace(0, 1, count) ** 2).astype(int)]
        x, traces, time = np.abs(require_offsets(gather))[rows], gather.data[rows], gather.time
        traces = traces / np.maximum(np.abs(traces).max(axis=1, keepdims=True), np.finfo(traces.dtype).tiny)
        # Before the first strong event there is only noise, or the tail of a direct wave that was muted.
        start = max(time[np.argmax(np.abs(traces[:3]).max(axis=0) > STRONG)] - PULSE * period, period)
        traces = (traces / np.sqrt(local_power(traces, [3 * width]) + 1e-3)).astype(np.float32)
        live = gather.live[rows] & (x[:, None] ** 2 - x[0] ** 2 <= 3 * time * period * ROCK[1] ** 2)
        return cls(marked(traces, live), x, time[time > start][:: max(round(width / GATE), 1)], gather.t0, gather.dt)

    def evidence(self, slowness: np.ndarray, sine: float = 0.0) -> np.ndarray:
        """Return the `log_odds` of an event along each hyperbola."""
        tau, sums = (self.time / self.dt).astype(np.float32), np.zeros((slowness.size, 3, self.time.size), np.float32)
        curves = np.outer(slowness / self.dt, np.ones(self.time.size)).astype(np.float32)
        moveout_sums(self.traces, self.t0 / self.dt, self.distance, tau, curves, 0 * slowness, sine, WIDEST, sums)
        stack, energy, fold = sums.transpose(1, 0, 2)
        semblance = smoothed(stack**2, [GATE]) / (smoothed((energy + 0.01 * fold) * fold, [GATE]) + 1e-30)
        return log_odds(semblance, fold)

    def dipping(self) -> np.ndarray:
        """Return the best evidence at each time for a dip that rises away from the source."""
        slowness = np.linspace(1 / ROCK[1], 1 / WATER_VELOCITY, CURVES // 3)
        found = [self.evidence(slowness, sine) for sine in SINES[SINES < 0]]
        return discounted(np.max(found, axis=(0, 1)))

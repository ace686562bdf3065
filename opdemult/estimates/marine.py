"""Whether a record was shot at sea."""

from dataclasses import replace

import numpy as np

from opdemult.core.gather import require_offsets
from opdemult.core.subsets import spread
from opdemult.estimates.events import trial_curves
from opdemult.estimates.near_traces import NEAR, PULSE, NearTraces
from opdemult.estimates.water_waves import CLEAR, LEAD, LEAD_ERROR, PRECRITICAL, SURE, WaterWaves, header_time
from opdemult.geometry.sea import WATER_RANGE

MARINE = 4.5  # The logarithmic odds of water that the waves on land seldom reach by chance.
SMOOTH = 0.92  # The semblance of a floor's reflection.
STEEP = 0.8  # The least slope of a direct wave, with the reflections that graze behind it.
GUIDED = 2.2  # Not even the guided waves of shallow water are so many times slower than it.
# Shares of each trace's peak: what any slow line may gain on the others by chance, and what a floor usually has.
CROSSED, STRONG = 0.35, 0.5


def is_marine(near: NearTraces, doubt: float = 0.0) -> bool:
    """Return whether the headers or the waves show water. Times count from the shot."""
    return bool(header_time(near)) or water_odds(near) > MARINE + doubt


def is_beyond_doubt(near: NearTraces, doubt: float = 0.0) -> bool:
    """Return whether there is water enough to correct offsets by. Some shift makes any one bed pass for a floor.

    So an echo, which cyclic beds have too, is not enough: the floor must graze, or another wave must bear it out.
    """
    return water_odds(near) > SURE + doubt and (grazes(near) or water_odds(near, listens=False) > SURE)


def grazes(near: NearTraces) -> bool:
    """Return whether the likeliest floor is recorded only at wide angles, as in shallow water."""
    return bool(near.events.slope[WaterWaves(near).floors[:1]].sum() > PRECRITICAL)


def has_direct_wave(near: NearTraces) -> bool:
    """Return whether the record starts with a steep event as sound arrives. Times count from the shot.

    Under some other offsets any bed and its multiples have the water's moveout, but no such wave comes before them.
    """
    events = near.events
    is_due = np.abs(events.time - near.nearest - LEAD * near.period) < PULSE * near.period
    return bool((is_due & (events.slope > STEEP) & (events.rise > CLEAR)).any())


def is_borne_out(stated: NearTraces, corrected: NearTraces, doubt: float = 0.0) -> bool:
    """Return whether the events' own times and moveouts favour a correction of time zero or of the offsets.

    Any two beds have an echo, and some correction makes that the floor's. It would not have the water's moveout.
    """
    before, after = (float(WaterWaves(each, listens=False).odds.max()) for each in (stated, corrected))
    multiple = spread_odds(corrected, 2 * corrected.lags[WaterWaves(corrected).odds.argmax()])
    return after + min(multiple, 0) / 2 > before + doubt


def water_odds(near: NearTraces, listens: bool = True) -> float:
    """Return the logarithmic odds of water, from its waves and echoes on the near traces and from the whole spread."""
    waves = WaterWaves(near, listens=listens)
    vertical, odds = near.lags[waves.odds.argmax()], float(waves.odds.max())
    odds -= 2 * np.clip(PULSE - vertical / near.period, 0, 1)  # So shallow a floor looks like any refraction.
    is_seen = waves.floors.size and np.hypot(vertical, near.nearest) > near.start
    if is_seen and np.interp(vertical, near.lags, near.echoes) < 2 * CLEAR:  # The sea has no weathering statics.
        curves = trial_curves(np.abs(near.offset[:NEAR]) / near.velocity, near.period)[1]
        odds -= np.clip(10 * (SMOOTH - near.stacked(near.events.time[waves.floors[0]] + curves)[1].max()), 0, CLEAR)
    return odds + spread_odds(near, vertical)


def spread_odds(near: NearTraces, vertical: float) -> float:
    """Return what the strongest arrivals farther out add to the logarithmic odds of a floor at a vertical time in s.

    The floor keeps the water's moveout, as no bed does. And no wave at sea is nearly as slow as ground roll.
    """
    distance, is_cut = np.abs(require_offsets(gather := near.spread)), np.hypot(vertical, near.nearest) < near.start
    # Under shallow water, the beds soon outshine the floor.
    reach = near.velocity * vertical * (2 if is_cut else np.clip(vertical / near.period - 2, 2, 6))
    rows = np.flatnonzero((distance <= max(reach, abs(near.offset[-1]))) & gather.data.any(axis=1))
    rows = rows[np.argsort(distance[rows])][spread(rows.size, 2 * NEAR)]
    traces, x = replace(near, gather=gather[rows].recorded), distance[rows, None] / near.velocity

    def gained(times: np.ndarray) -> np.ndarray:
        return (np.abs(traces.along(times)) * np.maximum(times, near.period) ** near.events.power).max(axis=-1)

    peaks = gained(np.broadcast_to(gather.time, traces.gather.shape))

    def strength(arrival: np.ndarray, pulse: np.ndarray) -> np.ndarray:
        return gained(arrival[..., None] + near.period * pulse) / (peaks[:, None] + 1e-30)

    slowness = np.geomspace(1.5, 10, 50)
    counts = (x * (slowness - 1) > PULSE * near.period) & (x * slowness < gather.time[-1])
    slow = (strength(x * slowness, np.linspace(0, PULSE, 5) - LEAD) * counts).sum(axis=0) / np.maximum(
        counts.sum(axis=0), NEAR
    )
    odds = -20 * max(slow[slowness > GUIDED].max() - np.median(slow) - CROSSED, 0)
    vertical *= 1 + is_cut  # The first multiple stands in for a floor that a mute has taken.
    is_recorded = np.hypot(vertical, x[:, 0]) < gather.time[-1]
    if np.hypot(vertical, near.nearest) < near.start or not is_recorded.any():
        return float(odds)
    slowness = np.geomspace(0.25, 4, 141)
    curves, is_water = np.hypot(vertical, x * slowness), np.abs(np.log(slowness)) < 3 * WATER_RANGE  # With a dip
    curves += np.hypot(vertical, x[0]) - curves[0]
    fast = strength(curves, LEAD + LEAD_ERROR * np.arange(-1, 2))[is_recorded].mean(axis=0) + 1e-3
    rival = max(fast[~is_water].max(), STRONG / (1 + is_cut))
    return float(odds + np.clip(8 * np.log(fast[is_water].max() / rival), -2 * CLEAR, 2))

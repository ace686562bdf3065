"""Whether a record was shot at sea, when the gun fired, and how fast the water is."""

from dataclasses import replace

import numpy as np

from opdemult.core.gather import Gather
from opdemult.estimates.floor import CLEAR, FINE_DIPS, PEAK, USUAL_DIP, floor_odds, header_time, reflection_peak
from opdemult.estimates.near_traces import NEAR, PULSE, NearTraces, plane_floor
from opdemult.geometry.sea import WATER_RANGE, WATER_VELOCITY, Sea

PRECRITICAL = 0.6  # The sine of the widest angle at which a floor reflects with no change of phase.
SILENT = 0.2  # Of the strongest arrival in the next trip through the water.
SIGNIFICANT = 5.0  # The deviations that no echo reaches by chance, among all the lags of a record.
COHERENT = 0.85  # The semblance of a direct wave.


def retimed(near: NearTraces, time_zero: float) -> NearTraces:
    """Return the traces with time counted from the firing of the gun."""
    return replace(near, gather=near.gather.with_t0(near.gather.t0 - time_zero)) if time_zero else near


def firing_time(near: NearTraces) -> float:
    """Return when the gun fired, in s: zero, unless the direct wave or the floor's echo clearly say otherwise."""
    (delay, semblance), (times, odds), lead = near.direct_wave(), near.arrivals, PEAK[0] * near.period
    trials = {0.0: 0.0}  # Each with its logarithmic odds. Up to a pulse late, a shallow floor would look the same.
    is_off = abs(delay - lead) > 2 * PEAK[1] * near.period  # Wavelets differ by that much in when they peak.
    if semblance > COHERENT and is_off and near.start < near.nearest:  # Behind a mute, a bubble would pass for it.
        trials[delay - lead] = min(abs(delay - lead) / near.period - PULSE - 1, 1)
    if odds.max(initial=0) > CLEAR:
        late = times[odds.argmax()] - lead - np.hypot(near.lags[near.echoes.argmax()], near.nearest)
        if 0 < late < (delay if semblance > COHERENT else np.inf):  # Nothing arrives before the gun fires.
            peak = times[odds.argmax()]  # Cyclic beds echo too, but a late gun also bends the floor's moveout.
            trials[late] = -2 * CLEAR + min(_moveout_odds(near, peak, late) - _moveout_odds(near, peak, 0) + CLEAR, 0)
    return float(max(trials, key=lambda time: trials[time] + floor_odds(retimed(near, time)).max()))


def _moveout_odds(near: NearTraces, peak: float, zero: float) -> float:
    """Return the logarithmic odds that what peaks at a time on the first trace is a plane floor, for a time zero."""
    x, vertical = near.offset[:, None] / near.velocity, max((peak - zero) ** 2 - near.nearest**2, 0) ** 0.5
    curves = plane_floor(x, vertical, FINE_DIPS)
    return float((near.curve_odds(peak + curves - curves[0]) - 0.5 * (FINE_DIPS / USUAL_DIP) ** 2).max())


def is_marine(traces: NearTraces, near: NearTraces, vertical: float) -> bool:
    """Return whether the headers, the direct wave, the echoes or the moveout of the strongest arrivals show water."""
    delay, semblance = near.direct_wave()
    if header_time(near) or _echoes_from_a_floor(traces, near, vertical):
        return True
    if semblance > COHERENT and abs(delay) < PULSE * near.period:
        return True
    times, odds = near.arrivals
    if np.hypot(vertical, near.nearest) < near.start and odds.size:  # The first beds under a muted floor are as slow.
        vertical = max(times[odds.argmax()] ** 2 - near.nearest**2, 0) ** 0.5
    speeds, x = WATER_VELOCITY * np.geomspace(0.25, 4, 141), np.abs(traces.offset)[:, None]
    t = np.maximum(traces.gather.time, traces.period)
    peaks = (np.abs(traces.along(np.broadcast_to(t, traces.gather.shape))) * t).max(axis=1)
    arrival = np.hypot(vertical, x / speeds)[..., None] + traces.period * np.linspace(0, PULSE, 5)
    size = (np.abs(traces.along(arrival)) * arrival).max(axis=2) / (peaks[:, None] + 1e-30)
    recorded = arrival[..., 0] < t[-1]
    mean = (size * recorded).sum(axis=0) / np.maximum(recorded.sum(axis=0), len(x) / 4)
    is_water = np.abs(np.log(speeds / WATER_VELOCITY)) < 3 * WATER_RANGE  # A dip changes the moveout.
    return bool(mean[is_water].max() > max(0.9 * mean[~is_water].max(), 0.5))


def _echoes_from_a_floor(traces: NearTraces, near: NearTraces, vertical: float) -> bool:
    """Return whether there are clear echoes. Cyclic beds have some too, but are silent where the floor would be."""
    echo, arrival = np.interp(vertical, near.lags, near.echoes), np.hypot(vertical, near.nearest)
    # Where a mute or a late start cuts the floor off, its moveout has no say, and the echoes must decide alone.
    begins = traces.gather.time[traces.gather.live.argmax(axis=1)]
    is_cut = np.mean(begins > np.hypot(vertical, traces.offset / near.velocity)) > 0.5
    size = np.abs(near.along(arrival + np.arange(0, vertical + near.period, near.period / 8)[None]))[0]
    is_there = arrival < near.hidden_until or size[:8].max() > SILENT * size.max()
    return bool(echo > (SIGNIFICANT if is_cut else 3 * CLEAR) and is_there)


def water_velocity(traces: NearTraces, near: NearTraces, vertical: float) -> float:
    """Return the likeliest velocity in m/s, from the moveout of the floor's reflection and of the direct wave."""
    peak, (delay, semblance) = reflection_peak(near, vertical), near.direct_wave()
    change = WATER_RANGE * np.linspace(-2, 2, 109)
    speeds, odds = WATER_VELOCITY * (1 + change), -0.5 * (3 * change / WATER_RANGE) ** 2
    count = np.count_nonzero(np.abs(traces.offset) < near.velocity * vertical * np.tan(np.arcsin(PRECRITICAL)))
    if np.isfinite(peak) and count >= NEAR:
        # A wavelet may peak late, but what comes early has had a shorter path: up to a deep cable, before its ghost.
        vertical = min(vertical, float(np.sqrt(max(peak**2 - near.nearest**2, 0))))
        dips = FINE_DIPS[:, None]
        curves = plane_floor(traces.offset[:count, None, None] / speeds, vertical, dips)
        # On one side of a shot, a dip can stand in for a change of velocity, so it must earn its place.
        odds += (traces.curve_odds(peak + curves - curves[0]) - 2 * np.log1p(np.abs(dips) / 0.003)).max(axis=0)
    x = np.abs(near.offset[:NEAR, None]) / speeds
    x = x[(np.hypot(vertical, x) - x).min(axis=1) > near.period]  # A floor that follows sooner would bend its phase.
    if semblance > COHERENT and abs(delay) < PULSE * near.period and len(x) > 2:
        odds += near.curve_odds(delay + near.nearest + x - x[0])
    return float(speeds[odds.argmax()])


def direct_wave_falls(gather: Gather, sea: Sea, period: float, *, point_source: bool) -> bool:
    """Return whether a direct wave is seen to fall as from such a source. Times count from the shot.

    With its ghosts it falls as its time to the power 2, and from a line source to the power 1.5. Arrays, head waves
    and noise all flatten that fall. So the nearest traces can show a point source, but a line source needs them all.
    """
    near, traces = (NearTraces.of(gather, period, sea.velocity, count) for count in (NEAR, None))
    if near is None or traces is None:
        return False
    (delay, semblance), x = near.direct_wave(), np.abs(traces.offset) / sea.velocity
    time, pulse = x + delay, PULSE * period
    # Within some wavelengths of the source the ghosts cancel less.
    clear = (time > 2 * pulse) & (time + pulse < np.minimum(np.hypot(x, sea.floor_time), gather.time[-1]))
    clear &= ~(point_source & (clear.cumsum() > 2 * NEAR))
    if semblance < COHERENT or clear.sum() < NEAR:
        return False
    size = np.abs(traces.along(time[:, None] + period * np.linspace(-1, 1, 9))).max(axis=1)
    (slope, _), scatter = np.polyfit(np.log(time[clear]), np.log(size[clear] + 1e-30), 1, cov=True)
    # The whole range of doubt must be nearer to that power than to any other.
    excess = slope + (2 if point_source else 1.5) - (sea.gain_power or 0)
    return bool(abs(excess) + CLEAR * np.sqrt(scatter[0, 0]) < 0.25)

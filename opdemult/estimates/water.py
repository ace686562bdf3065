"""How fast the water is, and how the direct wave falls in it."""

import numpy as np

from opdemult.estimates.floor import FINE_DIPS, reflection_peak
from opdemult.estimates.near_traces import NEAR, PULSE, NearTraces, plane_floor
from opdemult.estimates.water_waves import CLEAR, PRECRITICAL
from opdemult.geometry.sea import WATER_RANGE, WATER_VELOCITY

COHERENT = 0.85  # The semblance of a direct wave.


def water_velocity(near: NearTraces, traces: NearTraces, vertical: float) -> float:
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


def is_point_source(near: NearTraces, traces: NearTraces, vertical: float, gain_power: float) -> bool | None:
    """Return whether the direct wave falls as from a point source or a line source, or None if as from neither.

    With its ghosts it falls as its time to the power 2, and from a line source to the power 1.5. Arrays, head waves
    and noise all flatten that fall. So the nearest traces can show a point source, but a line source needs them all.
    """
    (delay, semblance), x = near.direct_wave(), np.abs(traces.offset) / near.velocity
    time, pulse = x + delay, PULSE * near.period
    # Within some wavelengths of the source the ghosts cancel less.
    ends = np.minimum(np.hypot(x, vertical), near.gather.time[-1])
    clear = np.flatnonzero((time > 2 * pulse) & (time + pulse < ends))
    if semblance < COHERENT or clear.size < NEAR:
        return None
    size = np.abs(traces.along(time[:, None] + near.period * np.linspace(-1, 1, 9))).max(axis=1)
    for rows, power in (clear[: 2 * NEAR], 2), (clear, 1.5):
        (slope, _), scatter = np.polyfit(np.log(time[rows]), np.log(size[rows] + 1e-30), 1, cov=True)
        # The whole range of doubt must be nearer to that power than to any other.
        if abs(slope + power - gain_power) + CLEAR * np.sqrt(scatter[0, 0]) < 0.25:
            return power == 2
    return None

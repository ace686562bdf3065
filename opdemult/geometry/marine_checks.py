"""Signs that marine data do not suit a wave-equation prediction: aliasing, a wide gap, too short a record."""

from typing import Any

import numpy as np

from opdemult.core.errors import warn
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.spectrum import Spectrum
from opdemult.core.traces import Traces
from opdemult.geometry.sea import Sea

ALIASED_ENERGY = 0.1
# Moveout cannot fill a gap whose edge sees the floor at more than about 35 degrees.
WIDEST_GAP_IN_DEPTHS = 1.4
# Fractions of a near trace's peak that mark a strong arrival, and the onset of even a soft floor's.
STRONG = 0.7
ONSET = 0.1


def warn_of_muted_floor(gather: Gather, sea: Sea) -> None:
    """Warn if some trace starts after the floor's reflection, at under 60 degrees."""
    across, start = np.abs(require_offsets(gather)) / sea.velocity, gather.time[gather.live.argmax(axis=1)]
    is_late = start - (sea.time_zero or 0) > np.hypot(sea.floor_time, across)
    if (is_late & gather.live.any(axis=1) & (across < 3**0.5 * sea.floor_time)).any():
        warn(
            "a mute or a late start cuts into the sea floor's reflection, so its multiples are only partly predicted "
            "and more of them stay; give the data before the mute if you have them"
        )


def warn_of_aliasing(
    spectrum: Spectrum, band: tuple[float, float], spacing: float, velocity: float, advice: str | None = None
) -> None:
    """Warn if much of the energy can be spatially aliased in the water. The usual advice is a finer grid."""
    limit = velocity / (2 * spacing)
    aliased = spectrum.power[(spectrum.frequency > limit) & (spectrum.frequency <= min(band[1], spectrum.top))].sum()
    if aliased > ALIASED_ENERGY * spectrum.power.sum():
        warn(
            f"spatial aliasing: traces {spacing:g} m apart alias steep waves above {limit:.0f} Hz, where the data "
            f"have {aliased / spectrum.power.sum():.0%} of their energy; the prediction will be noisy there. "
            f"Filter the data, or {advice or f'give a finer grid (grid={spacing / 2:g})'}"
        )


def warn_of_gap(data: Traces, depth: float, advice: str) -> None:
    """Warn if the usual near-offset gap is wide beside the water depth."""
    gaps = _near_traces(data)[1]
    if gaps.size and (gap := np.median(gaps)) > WIDEST_GAP_IN_DEPTHS * depth:
        warn(
            f"the near-offset gap of {gap:g} m is too wide for water about {depth:.0f} m deep, so multiples will be "
            f"poorly predicted; {advice}"
        )


def holds_multiples(data: Traces, vertical_time: float) -> bool:
    """Say whether the record reaches the floor's first multiple, and warn if not.

    Otherwise a prediction holds only faint artefacts, which a matching filter would amplify to fit the primaries.
    """
    if data.time[-1] < 2 * vertical_time < np.inf:
        warn(
            f"the record ends at {data.time[-1]:.3g} s, before the first multiple at about {2 * vertical_time:.3g} s, "
            "so there is nothing to remove"
        )
        return False
    return True


def require_floor_under(data: Any, sea: Sea) -> None:
    """Refuse a depth that does not fit the positions or the record."""
    floor, depth, velocity = sea.floor, sea.floor.depth, sea.velocity
    if np.ptp(depth):
        if isinstance(data, Gather):
            raise ValueError(
                "a Gather has no position, so water_depth must be one number; pass a ShotLine to follow the floor"
            )
        low, high, slack = data.midpoint.min(), data.midpoint.max(), depth.max()  # Picks migrate up-dip.
        if floor.x[-1] < low - slack or floor.x[0] > high + slack:
            raise ValueError(
                f"water_depth is given from x = {floor.x[0]:g} to {floor.x[-1]:g} m, but the line lies from {low:g} "
                f"to {high:g} m; use the line's coordinates"
            )
        depth = floor(data.source_x)
    if 2 * depth.min() / velocity > data.time[-1]:
        raise ValueError(
            f"water_depth={depth.min():g} m puts the floor at {2 * depth.min() / velocity:.3g} s, beyond the record, "
            f"which ends at {data.time[-1]:g} s; check that the depth is in m"
        )
    if depth.max() < velocity * data.dt:
        raise ValueError(
            f"water_depth={depth.max():g} m puts the floor within two samples of the surface; give it in m"
        )


def floor_time(data: Traces, velocity: float) -> float:
    """Return the usual vertical time in s of the first strong arrival on the near traces."""
    times = _vertical_times(data, velocity, STRONG)
    return float(np.median(times)) if times.size else np.inf


def earliest_floor_time(data: Traces, velocity: float) -> float:
    """Return a vertical time in s before which no shot has its floor reflection."""
    return float(_vertical_times(data, velocity, ONSET).min(initial=np.inf))


def _vertical_times(data: Traces, velocity: float, fraction: float) -> np.ndarray:
    traces, gaps = _near_traces(data)
    size = np.abs(traces)
    arrival = data.time[(size >= fraction * size.max(axis=1, keepdims=True)).argmax(axis=1)]
    return np.sqrt(np.maximum(np.maximum(arrival, 0) ** 2 - (gaps / velocity) ** 2, 0))


def _near_traces(data: Traces) -> tuple[np.ndarray, np.ndarray]:
    """Return each shot's nearest live trace, and its distance in m. Without offsets, each trace is a shot."""
    offset = getattr(data, "offset", None)
    distance = np.where(data.live.any(axis=-1), 0.0 if offset is None else np.abs(offset), np.inf)
    distance = distance.reshape(-1, 1 if offset is None else data.shape[-2])
    shots = np.flatnonzero(np.isfinite(distance).any(axis=1))
    nearest = shots, distance[shots].argmin(axis=1)
    return data.data.reshape(*distance.shape, -1)[nearest], distance[nearest]

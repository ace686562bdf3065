"""The water's depth and velocity and time zero, for a gather or along a line."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.ndimage

from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine, usual_step
from opdemult.core.shots import Shots
from opdemult.estimates.floor import is_guess, likeliest_times, reflection_peak, wavelet_delay
from opdemult.estimates.marine import is_marine
from opdemult.estimates.near_traces import NearTraces, reflection_period
from opdemult.estimates.offsets import require_plausible
from opdemult.estimates.origin import EARLY, LATE, firing_time
from opdemult.estimates.water import is_point_source, water_velocity
from opdemult.geometry.marine_checks import require_floor_under
from opdemult.geometry.sea import WATER_RANGE, WATER_VELOCITY, Sea

SAMPLED_SHOTS = 9  # They settle what holds for a whole line.
NEIGHBOURS = 10  # The shots on each side that help to pick a shot's floor.
STEEPEST = 0.7  # The sine of the largest dip that picks are trusted with.
EXTENSION = 3.0  # Water depths for which a dip is carried on beyond the picks.


def estimate_water(data: Gather | ShotLine | Shots, sea: Sea, *, marine: bool = False, checked: bool = False) -> Sea:
    """Return the sea with its depth, its velocity, time zero, the tow depths, and the kind of source if that shows.

    The depth is zero if the data show no water, unless they are known to be `marine`. Offsets that have not been
    `checked` are refused if they are implausible.
    """
    if sea.floor_time:
        require_floor_under(data, sea)
    if sea.water_depth is not None and sea.water_velocity and sea.time_zero is not None:
        return sea
    gathers = [data] if isinstance(data, Gather) else list(Shots.of(data).sample(SAMPLED_SHOTS).gathers(by="shot"))
    period = reflection_period(gathers)
    if not checked:
        require_plausible(gathers, period, sea)
    shots = [near for gather in gathers if (near := NearTraces.of(gather, period, sea.velocity))]
    unknown = Sea(0.0, WATER_VELOCITY, 0.0, **_tow_depths(gathers[0]))
    if sea.is_land or not shots:
        return Sea.of(unknown, **vars(sea))
    zero = firing_time(shots) if sea.time_zero is None else sea.time_zero
    shots = [near.retimed(zero) for near in shots]
    doubt = (EARLY if zero < 0 else LATE) * (zero != (sea.time_zero or 0))  # Some delay makes any event fit.
    if sea.water_depth is None and not marine and 2 * sum(is_marine(near, doubt) for near in shots) < len(shots):
        return Sea.of(unknown, **vars(sea))

    times = [likeliest_times([near], np.zeros(1))[0] for near in shots]
    whole = [near.wider() for near in shots]
    velocity = sea.water_velocity or _velocity(list(map(water_velocity, shots, whole, times)))
    # The direct wave shows the source whatever the earth, while over structure no prediction may.
    sources = [is_point_source(*each, sea.gain_power or 0) for each in zip(shots, whole, times)]
    source = next((kind for kind in (True, False) if 2 * sources.count(kind) > len(shots)), None)
    found = replace(unknown, water_velocity=velocity, time_zero=zero, point_source=source)
    if sea.water_depth is None:
        shots = [replace(near, velocity=velocity) for near in shots]
        pick = partial(_vertical_times, delay=wavelet_delay(shots, times))
        if isinstance(data, Gather):
            depth: Any = float(velocity * pick(shots, np.zeros(1))[0] / 2)
        else:
            # A reflection resolves no less than a wavelength of the floor. Echoes are faint, and need every shot.
            apart = velocity * period * np.isfinite([*map(reflection_peak, shots, times)]).all()
            depth = _along_line(Shots.of(data), partial(_block_picks, pick, found, period), apart)
        found = replace(found, water_depth=depth)
        if 2 * sum(map(is_guess, shots, times)) > len(shots):
            warn(
                "the direct wave or a mute hides the sea floor, and its echoes are faint; check it, or give water_depth"
            )
    return Sea.of(found, **vars(sea))


def depth_by_cdp(shots: Shots, sea: Sea) -> dict[int, float]:
    """Return the depth at up to a thousand CDP numbers of a line: a table small enough to go with every gather."""
    cdp, first = np.unique(shots.keys("cdp"), return_index=True)
    some = slice(None, None, cdp.size // 1000 + 1)
    depths = 0.0 * cdp[some] if sea.is_land else sea.floor(shots.midpoint.flat[first[some]])
    return dict(zip(cdp[some].tolist(), depths.tolist()))


def depth_at(gather: Gather, water_depth: Any) -> Any:
    """Return a gather's depth, which may be given for some CDP numbers and is then looked up by the header."""
    if not isinstance(water_depth, Mapping):
        return water_depth
    if len(water_depth) != 1 and not (water_depth and "cdp" in gather.headers):
        raise ValueError("water_depth as a dict needs some CDP numbers, and a cdp header to look them up by")
    return float(np.interp(np.median(gather.headers.get("cdp", 0)), *np.transpose(sorted(water_depth.items()))))


def depth_along(shots: Shots, water_depth: Any) -> Any:
    """Return a line's depth, which if it is given for some CDP numbers becomes the pair (x, depth)."""
    if not isinstance(water_depth, Mapping):
        return water_depth
    cdp, first = np.unique(shots.keys("cdp"), return_index=True)
    x, depth = shots.midpoint.flat[first], np.interp(cdp, *np.transpose(sorted(water_depth.items())))
    return np.sort(x), depth[np.argsort(x)]


def _velocity(values: list[float]) -> float:
    """Leave the usual velocity only if the shots agree, since a curved floor bends their moveout."""
    change = np.array(values) - WATER_VELOCITY
    middle, scatter = float(np.median(change)), float(np.median(np.abs(change - np.median(change))))
    is_sound = abs(middle) <= WATER_RANGE * WATER_VELOCITY and abs(middle) > 4 * scatter
    return round(WATER_VELOCITY + middle * is_sound, 1)


def _tow_depths(gather: Gather) -> dict[str, Any]:
    depths = np.median(gather.headers.get("sdepth", 0)), -np.median(gather.headers.get("gelev", 0))
    return {name: float(depth) for name, depth in zip(("source_depth", "receiver_depth"), depths) if depth > 0}


def _vertical_times(shots: list[NearTraces], midpoint: np.ndarray, *, delay: float) -> np.ndarray:
    """Time the floor by its reflection where that shows, and by its echoes elsewhere."""
    times = likeliest_times(shots, midpoint)
    path = np.array([reflection_peak(near, time) for near, time in zip(shots, times)]) - delay
    nearest = np.array([near.nearest for near in shots])
    return np.where(path > nearest, np.sqrt(np.abs(path**2 - nearest**2)), times)


def _block_picks(pick: Any, sea: Sea, period: float, picked: np.ndarray, block: ShotLine, *, own: slice) -> np.ndarray:
    """Return rows of the nearest trace's midpoint and half offset, and the distance to a level floor, all in m."""
    rows, shots = [], []
    for number, source in enumerate(block.source_x):
        if source in picked and (near := NearTraces.of(block[number], period, sea.velocity)):
            near = near if near.is_cut else replace(near, whole=None)  # Its neighbours say more than its far traces.
            shots.append(near.retimed(sea.time_zero or 0))
            rows.append([source, near.offset[0] / 2, own.start <= number < own.stop])
    if not shots:
        return np.empty((0, 3))
    source, half, is_own = np.transpose(rows)
    return np.c_[source + half, half, sea.velocity * pick(shots, source) / 2][is_own > 0]


def _along_line(shots: Shots, picks: Any, apart: float) -> tuple[np.ndarray, np.ndarray]:
    """Migrate picks that are up to so many m `apart` up-dip, and return the pair (x, depth)."""
    x = np.unique(shots.source_x)
    stride = max(min(int(apart / usual_step(x)), x.size // (2 * NEIGHBOURS)), 1)
    picks, overlap = partial(picks, np.r_[x[::stride], x[-1]]), NEIGHBOURS * usual_step(x)
    rows = np.concatenate(shots.collect(picks, overlap=overlap, own=True, label="sea floor"))
    midpoint, half, level = rows[np.unique(rows[:, 0], return_index=True)[1]].T
    distance, sine = level, np.zeros(level.size)
    if level.size > 2:
        # A median keeps a slope as it is, and brings back a pick that went astray.
        size = 5 if stride == 1 else 3
        level = scipy.ndimage.median_filter(level, size, mode="nearest" if level.size > 5 else "wrap")
        slope = scipy.ndimage.uniform_filter1d(np.gradient(level, midpoint), size, mode="nearest")
        sine = np.clip(slope, -STEEPEST, STEEPEST)
        distance = np.hypot(level, half * sine)
    x, depth = midpoint - distance * sine, distance * np.sqrt(1 - sine**2)
    return _extended(np.sort(x), depth[np.argsort(x)], shots.receiver_x)


def _extended(x: np.ndarray, depth: np.ndarray, receiver_x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Carry the dip at each end on under the receivers, such as the first shot's cable."""
    for end, limit in (0, receiver_x.min()), (-1, receiver_x.max()):
        span = EXTENSION * depth[end]
        near, step = np.abs(x - x[end]) <= span, np.clip(limit - x[end], -span, span)
        if np.ptp(x[near]) > span / 4 and (step > 0 if end else step < 0):
            last = max(depth[end] + step * np.polyfit(x[near] - x[end], depth[near], 1)[0], depth[end] / 2)
            x, depth = np.insert(x, x.size if end else 0, x[end] + step), np.insert(depth, x.size if end else 0, last)
    return x, depth

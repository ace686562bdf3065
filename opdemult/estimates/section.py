"""Whether traces lie side by side along a line, and where the sea floor is on each."""

import numpy as np
import scipy.ndimage

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.spectrum import dominant_period
from opdemult.core.windows import ramp
from opdemult.estimates.near_traces import NearTraces
from opdemult.estimates.water_waves import CLEAR
from opdemult.geometry.arrivals import PULSE
from opdemult.geometry.sea import Sea

SAME_OFFSET = 0.2  # The offsets of one channel wander by less than this share.
WANDER = 0.3  # Or at most by this deviation, which is half of that of a spread.
RECURRING = 4  # Traces to each offset, which no single gather has.
STRONG = 0.1  # Of the power of a trace's strongest event.
PLACES = 15  # Along a section, where the echo is looked for.
NEIGHBOURS = 9  # The traces whose picks check each other.


def offsets_differ(offset: np.ndarray | None) -> bool:
    """Say whether offsets are further apart than those of one channel usually are."""
    return offset is not None and bool(np.ptp(size := np.abs(offset)) > SAME_OFFSET * size.mean())


def is_section(gather: Gather) -> bool:
    """Say whether traces are a stack or the records of one channel, and not a gather that has lost its offsets."""
    cdp, record = (np.ravel(gather.headers.get(name, 0)) for name in ("cdp", "fldr"))
    if offsets_differ(gather.offset):  # A stack may keep any offsets, and those of one channel may wander.
        size, is_single = np.abs(require_offsets(gather)), not cdp.any() or 2 * np.unique(cdp).size > gather.n_traces
        wanders = is_single and _recur(size) and size.std() < WANDER * size.mean()
        return _is_stack(gather) or bool(wanders and np.unique(record).size == gather.n_traces)
    if np.ptp(record) and not np.ptp(cdp):
        return not cdp.any() and 2 * np.unique(record).size > gather.n_traces
    if np.ptp(cdp):  # A shot, too, has a CMP number for each trace.
        is_shot = record.any() and not np.ptp(record) and _has_moveout(gather)
        return 2 * np.unique(cdp).size > gather.n_traces and not is_shot
    return not cdp.any() and (gather.offset is None or not np.ptp(gather.offset)) and not _has_moveout(gather)


def section_floor(section: Gather, period: float, sea: Sea) -> tuple[np.ndarray, np.ndarray, bool]:
    """Return the floor's time in s on each trace, the offsets in m, and whether the traces hold the floor's echo.

    A first event that never moves may be the direct wave, whose time then gives an offset that the headers lack.
    """
    offset = np.zeros(section.n_traces) if section.offset is None or _is_stack(section) else np.abs(section.offset)
    if sea.floor_time:
        return np.hypot(sea.floor_time, offset / sea.velocity), offset, True
    gained = section * np.maximum(section.time, period)
    trials = [(first := _first_event(gained, period, 0 * offset), offset)]
    if np.median(np.abs(first - (level := np.median(first)))) <= period / 4:
        direct = offset if offset.any() else offset + sea.velocity * max(level - period / 2, 0)
        trials.append((_first_event(gained, period, first + PULSE * period), direct))
    echoes = [_echo(section.with_offset(x), floor, period, sea.velocity) for floor, x in trials]
    return *trials[int(np.argmax(echoes))], max(echoes) > CLEAR


def below_floor(section: Gather, floor: np.ndarray, period: float) -> np.ndarray:
    """Return weights that mute what comes before the floor's pulse, which peaks at some times in s."""
    return ramp(section.time - floor[:, None] + PULSE * period, period).astype(section.dtype)


def _recur(offset: np.ndarray) -> bool:
    return RECURRING * np.unique(offset.round()).size <= offset.size


def _is_stack(gather: Gather) -> bool:
    """Say whether each trace is the sum of its own CMP. A shot's may be sums too, but then has each offset once."""
    cdp, record, fold = (np.ravel(gather.headers.get(name, 0)) for name in ("cdp", "fldr", "nhs"))
    if fold.max() < 2 or np.unique(cdp).size < gather.n_traces:
        return False
    offset = require_offsets(gather)
    tapers = np.ptp(offset) and np.ptp(fold[fold > 0]) and (np.ptp(record) or not record.any())
    return bool(tapers or (offsets_differ(offset) and _recur(offset)))


def _echo(section: Gather, floor: np.ndarray, period: float, velocity: float) -> float:
    """Return by how many deviations the echo of a floor usually stands out, on a few traces at a time."""
    section = section * below_floor(section, floor, period)  # A near channel's direct wave would drown the echo.
    found, rows = [], np.flatnonzero(section.data.any(axis=1) & (2 * floor < section.time[-1]))
    for row in np.unique(rows[np.linspace(0, rows.size - 1, PLACES).astype(int)]) if rows.size else ():
        near = NearTraces(section[max(row - 1, 0) : row + 2], period, velocity)
        late = np.sqrt(max(floor[row] ** 2 - near.nearest**2, 0)) - near.lags  # A wavelet peaks after it arrives.
        found.append(near.echoes[np.abs(late - period / 2) < period].max(initial=0))
    return float(np.median(found or [0]))


def _first_event(section: Gather, period: float, after: np.ndarray) -> np.ndarray:
    """Return the time at which each trace's first strong event after some time peaks."""
    width = 2 * round(period / section.dt / 2) + 1
    later = section.data * (section.time > after[:, None])  # Cut first, or smoothing would spread what came before.
    power = local_power(later / (np.abs(later).max() or 1), [width])
    is_peak = power == scipy.ndimage.maximum_filter1d(power, 2 * width)
    picks = section.time[(is_peak & (power >= STRONG * power.max(axis=1, keepdims=True))).argmax(axis=1)]
    rows = np.flatnonzero(power.any(axis=1))
    if not rows.size:
        return picks
    return np.interp(np.arange(len(picks)), rows, scipy.ndimage.median_filter(picks[rows], NEIGHBOURS, mode="nearest"))


def _has_moveout(gather: Gather) -> bool:
    """Say whether the first event runs on across the traces, more steeply than a sea floor does."""
    if gather.n_traces < NEIGHBOURS or not gather.data.any():
        return False
    period = dominant_period(gather.data, gather.dt)
    picks = _first_event(gather, period, np.full(gather.n_traces, -np.inf))
    return bool(np.abs(np.diff(picks)).mean() > period / 8 and picks.max() > 1.25 * picks.min())

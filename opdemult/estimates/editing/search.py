"""The search for bad traces in a gather, and for bad traces, channels and shots along a line."""

from functools import partial

import numpy as np

from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine, usual_step
from opdemult.core.outliers import wild_offsets
from opdemult.core.parts import block_size
from opdemult.core.shots import Shots
from opdemult.core.subsets import spread
from opdemult.estimates.editing.bursts import find_bursts
from opdemult.estimates.editing.changes import Windows, breaks
from opdemult.estimates.editing.faults import FEWEST, STRONGER, find_faults, no_faults
from opdemult.estimates.editing.hum import find_hum
from opdemult.estimates.editing.neighbours import AROUND, around
from opdemult.estimates.editing.statics import advanced
from opdemult.estimates.editing.swell import find_swell
from opdemult.estimates.near_traces import reflection_period
from opdemult.geometry.sea import WATER_VELOCITY

RUN = 16  # The shots on each side that vote on a channel, and the most that go without a search.
CHANNELS = 7  # They vote on each shot. What the earth does shows at another shot on each of them.


def gather_faults(gather: Gather, alone: bool = False) -> np.ndarray:
    """Return the faults of each trace, with delays in s. Unless it is `alone`, its line sees to swell and statics."""
    hum, faults = find_hum(gather.recorded.data, gather.live, gather.dt), no_faults(gather.n_traces)
    (rows, offset), gather = side_by_side(gather), gather.with_data(gather.recorded.data - hum)
    gather = gather.with_data(gather.data - (low := swell_of(gather) if alone else 0 * hum))
    period = reflection_period([gather.with_offset(offset)]) / gather.dt
    statics = alone and offset is gather.offset  # Along a section, they could not be told from the structure.
    faults[rows] = find_faults(gather.data[rows], gather.live[rows], np.abs(offset[rows]), period, statics)
    faults["delay"] *= gather.dt
    faults["hum"], faults["swell"] = hum.any(axis=1), low.any(axis=1)
    if alone:
        faults["burst"] = bursts_in(gather, faults, period).any(axis=1)
    return faults


def bursts_in(gather: Gather, faults: np.ndarray, period: float) -> np.ndarray:
    """Mark the samples of spikes and bursts on the traces that are otherwise usable, once they are put right.

    `period` is in samples.
    """
    (rows, offset), marks = side_by_side(gather), np.zeros(gather.shape, bool)
    if (rows := rows[~(faults["dead"] | faults["noisy"])[rows]]).size >= FEWEST:
        delay = (np.abs(offset[rows]) / WATER_VELOCITY - gather.t0) / gather.dt
        traces = gather.data[rows] / faults["gain"][rows, None]
        if faults["delay"].any():
            traces = advanced(traces, gather.live[rows], faults["delay"][rows] / gather.dt)[0]
        marks[rows] = find_bursts(traces, delay, period)
    return marks


def swell_of(gather: Gather) -> np.ndarray:
    """Return the swell and the bias in a gather, if they matter."""
    return find_swell(gather.with_offset(side_by_side(gather)[1]))


def line_faults(shots: Shots) -> np.ndarray:
    """Return the faults of each trace, which it may share with its channel or its shot."""
    overlap = 2 * AROUND * usual_step(np.unique(shots.source_x))
    nearer = np.argsort(np.abs(shots.offset).mean(axis=0), kind="stable")[: max(shots.shape[1] // 2, CHANNELS)]
    voters = np.unique(nearer[np.linspace(0, nearer.size - 1, CHANNELS).astype(int)])
    # A shot may inherit its faults within a block, so the blocks must not follow the caller's choice.
    size = block_size(shots.source_x, shots.shape[1] * shots.n_samples, overlap)
    blocks = shots.collect(partial(_block_faults, voters), overlap=overlap, block=size, own=True, label="editing")
    traces, by_shot = np.concatenate([block[0] for block in blocks]), _joined([block[1:] for block in blocks])
    by_channel = _voted(around(traces, RUN))
    # A gain near the limit is found on only some shots, and is better left to the channel's statics on all.
    is_slight = np.abs(np.log(np.abs(traces["gain"]))) < 2 * STRONGER
    traces["gain"] = np.where(is_slight, np.sign(traces["gain"]), traces["gain"])
    is_good = (traces["gain"] == 1) & (traces["delay"] == 0)
    for name in "gain", "delay":
        traces[name] = np.where(is_good, by_channel[name], traces[name])
    traces["gain"] *= by_shot["gain"][:, None]
    traces["delay"] += by_shot["delay"][:, None]
    for name in "dead", "noisy":
        traces[name] |= by_shot[name][:, None]
    return traces[np.argsort(np.argsort(shots.source_x, kind="stable"))]


def _joined(blocks: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Join the faults of blocks of shots, which each block has measured against most of its own."""
    whole = no_faults(0)
    for before, own in blocks:
        own, count = own.copy(), min(before.size, whole.size, AROUND + 1)
        if count:
            own["gain"] *= _middle(whole["gain"][-count:] / before["gain"][-count:])
            own["delay"] += _middle(whole["delay"][-count:] - before["delay"][-count:])
        whole = np.r_[whole, own]
    whole["gain"] /= _middle(whole["gain"])
    whole["delay"] -= _middle(whole["delay"])
    return whole


def _middle(values: np.ndarray) -> np.ndarray:
    return np.quantile(values, 0.5, method="lower")


def _block_faults(voters: np.ndarray, block: ShotLine, *, own: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the faults of the traces within their shots, and of the shots before the `own` and among them."""
    period = reflection_period([block[shot] for shot in spread(len(block), 3)]) / block.dt
    traces, channels = _in_shots(block[own], period), [block[:, channel] for channel in voters]
    if np.sum([_odd_shots(channel, period) for channel in channels], axis=0).max(initial=0) < len(voters) // 2:
        shots = no_faults(len(block))
    else:
        along = block.source_x - block.source_x.min()
        shots = _voted(np.array([gather_faults(channel.with_offset(along)) for channel in channels]).T)
    return traces, shots[: own.start or 0], shots[own]


def _in_shots(block: ShotLine, period: float) -> np.ndarray:
    """Return the faults within each shot. One that has not changed has those of the last, if they were found twice."""
    faults, searched = no_faults(block.shape[:2]), no_faults(block.shape[1])
    models: list[tuple[Windows, np.ndarray]] = []
    for number, shot in enumerate(block):
        samples = shot.recorded.data
        now, empty = Windows.of(samples, period), np.asarray(~samples.any(axis=1))
        # A fault of one shot alone parts it from the next, which is still like the one before.
        same = (found for before, found in models if number % RUN and _is_unchanged(now, empty, before, found))
        if (found := next(same, None)) is None:
            last, searched = searched, (found := gather_faults(shot))
            is_sure = not (_is_bad(found) & ~_is_bad(last)).any()
        else:
            is_sure = True
        faults[number], models = found, [(now, found), *models[:1]] if is_sure else models[:1]
    return faults


def _is_bad(faults: np.ndarray) -> np.ndarray:
    return (faults != no_faults(1)) & ~faults["empty"]


def _is_unchanged(now: Windows, empty: np.ndarray, before: Windows, faults: np.ndarray) -> bool:
    if not np.array_equal(empty, faults["empty"]):
        return False
    good = ~(faults["dead"] | faults["noisy"])[~empty]
    return not any(marks.any() for marks in breaks(now[~empty], before[~empty], good))


def _odd_shots(channel: Gather, period: float) -> np.ndarray:
    """Mark the places along a channel at which one step from shot to shot is unlike the next."""
    windows = Windows.of(channel.recorded.data, period)
    return np.logical_or(*breaks(windows[1:], windows[:-1]))


def _voted(votes: np.ndarray) -> np.ndarray:
    """Return the faults that most of the votes on the last axis show."""
    counts = ~votes["empty"]
    faults, half = no_faults(votes.shape[:-1]), counts.sum(axis=-1) / 2
    for name in "dead", "noisy":
        faults[name] = (votes[name] & counts).sum(axis=-1) > half
    counts = counts & ~votes["dead"] & ~votes["noisy"]
    for name, good in ("gain", 1), ("delay", 0):
        odd = (votes[name] != good) & counts
        if (most := odd.sum(axis=-1) > half).any():
            values = np.where(odd[most], votes[name][most], np.nan)
            faults[name][most] = np.nanquantile(values, 0.5, axis=-1, method="lower")
    return faults


def side_by_side(gather: Gather) -> tuple[np.ndarray, np.ndarray]:
    """Return the traces in the order of their offsets, and those. Traces without any lie side by side as they are."""
    offset = gather.offset
    if offset is None or not np.ptp(offset):
        offset = np.arange(float(gather.n_traces))
    rows = np.flatnonzero(~wild_offsets(offset))
    # A split spread with unsigned offsets runs through its range twice, and is in order as it is.
    is_shuffled = np.abs(np.diff(offset[rows])).sum() > 2.5 * np.ptp(offset[rows])
    rows = rows[np.argsort(offset[rows], kind="stable")] if is_shuffled else rows
    return rows[:: 1 if abs(offset[rows[0]]) <= abs(offset[rows[-1]]) else -1], offset

"""Which of some traces side by side are dead, noisy, reversed, mistimed or of the wrong strength."""

from dataclasses import replace
from typing import Any

import numpy as np

from opdemult.estimates.editing.neighbours import AROUND, Neighbours, around, in_band
from opdemult.estimates.editing.statics import advanced, large_gains, large_statics

FAULTS = np.dtype(
    [*((flag, bool) for flag in ("empty", "dead", "noisy", "hum", "burst", "swell")), ("gain", "f4"), ("delay", "f4")]
)
FEWEST = 2 * AROUND  # Fewer traces cannot outvote a bad one.
ALIKE = 0.5  # The correlation from which neighbours can vouch for a trace. Noise reaches about 0.3 at some lag.
CLEAR = 0.75  # The correlation from which one link is evidence by itself.
STRONGER = np.log(2)  # Smaller errors in gain are left to the statics,
LATER = 0.2  # and so are fewer periods of delay.
FEW, EVENTS = 2.0, 5.0  # The coherent windows that one event fills, and two.
ROUNDS = 5


def no_faults(shape: tuple[int, ...] | int) -> np.ndarray:
    """Return the table of good traces. The `gain` of a reversed one is negative."""
    faults = np.zeros(shape, FAULTS)
    faults["gain"] = 1
    return faults


def find_faults(
    traces: np.ndarray, live: np.ndarray, distance: np.ndarray, period: float, statics: bool = False
) -> np.ndarray:
    """Return the faults of traces in a row, and perhaps large `statics`. The `period` and the delays are in samples."""
    faults = no_faults(len(traces))
    faults["empty"] = faults["dead"] = ~traces.any(axis=1)
    if (rows := np.flatnonzero(~faults["dead"])).size < FEWEST or traces.shape[1] < 8 * period:
        return faults
    samples, step = in_band(traces, period)
    everyone = Neighbours(samples, live[:, ::step], distance, period / step)
    some = _without(everyone, faults[rows], rows, step)
    if statics and np.median(some.links.delayed) > ALIKE:  # Where all traces err, none stands out until that is gone.
        if np.median(np.abs(some.links.delay)) > LATER / 2 * some.period:
            faults["delay"][rows] = step * large_statics(some)
        if _has_uneven_gain(some):
            faults["gain"][rows] = large_gains(_steps(some, (0.5,))[0])
    is_shifted, is_scaled = faults["delay"].any(), (faults["gain"] != 1).any()
    # A bad trace spoils the links around it, so the rest are linked again once it is left out or put right.
    for turn in range(ROUNDS):
        some = _without(everyone, faults[rows], rows, step) if turn or is_shifted or is_scaled else some
        dead, noisy = marks if np.any(marks := _by_strength(some)) else _sections(some)
        gain, (sign, delay) = _gains(some), _by_timing(some)
        if (dead | noisy).any():
            faults["dead"][rows], faults["noisy"][rows] = dead, noisy
        elif (sign * gain != 1).any() or delay.any():
            faults["gain"][rows] *= sign * gain
            faults["delay"][rows] += step * delay
        elif (strangers := _strangers(some)).any():
            faults["noisy"][rows] = strangers
        else:
            break
        if (rows := np.flatnonzero(~faults["dead"] & ~faults["noisy"])).size < FEWEST:
            break
    faults["delay"] *= is_shifted | (np.abs(faults["delay"]) > LATER * period)
    is_large = is_scaled | (np.abs(np.log(np.abs(faults["gain"]))) > STRONGER)
    faults["gain"] = np.where(is_large, faults["gain"], np.sign(faults["gain"]))
    return faults


def _has_uneven_gain(some: Neighbours) -> bool:
    """Return whether the level jumps from trace to trace, alike at all times and at the peaks."""
    bends = np.abs(np.diff(some.ranked[:, 0], 2))
    if bends.size < 2 * FEWEST or np.median(bends) < STRONGER / 2:
        return False
    low, rises, high = _steps(some, (0.25, 0.5, 0.75))
    return bool(np.median(np.abs(np.diff(rises))) > max(STRONGER / 2, 2 * np.median(high - low)))


def _without(everyone: Neighbours, faults: np.ndarray, rows: np.ndarray, step: int) -> Neighbours:
    """Return some rows without their faults."""
    traces, live = everyone.traces[rows] / faults["gain"][:, None], everyone.live[rows]
    if (late := np.flatnonzero(faults["delay"])).size:
        traces[late], live[late] = advanced(traces[late], live[late], faults["delay"][late] / step)
    return replace(everyone, traces=traces, live=live, distance=everyone.distance[rows])


def _vouched(some: Neighbours, correlation: np.ndarray) -> np.ndarray:
    """Return the usual correlation around each pair, or zero where too little is coherent to judge by."""
    usual, windows = _usual(correlation), some.events
    # Where the waves are about to leave the record, the last traces differ from the rest by nature.
    least = np.where(_off_centre(usual.size) > 0, np.median(windows) / 2, 0)
    return usual * (usual > ALIKE) * (_usual(windows) > 1) * (windows > np.maximum(least, 0.5))


def _by_strength(some: Neighbours) -> tuple[np.ndarray, np.ndarray]:
    """Mark the dead and the noisy traces, where most of those around them are good."""
    usual, levels = _vouched(some, some.links.best), some.levels
    # Only where there are waves does it matter how strong a trace is.
    low, middle, high = _quantiles(_excess(levels), _at_traces(some.coherence) ** 2, (0.25, 0.5, 0.75))
    scatter = _at_traces(_usual(np.abs(_steps(some, (0.5,))[0])))
    # At the ends all neighbours lie on one side, so a trend adds to the excess.
    limit = np.where(_at_traces(usual) > 0, STRONGER + scatter * (3 + _off_centre(len(levels))), np.inf)
    likeness, ranked = _at_traces(some.links.best / np.maximum(usual, ALIKE)), _excess(some.ranked)
    dead = (low < -limit) & (likeness < 0.7) & (middle < 0) & (ranked[:, 0] < -STRONGER)
    is_scaled = (likeness > 0.8) & (high - low < STRONGER / 2 + np.abs(middle) / 4)
    louder = np.nan_to_num(ranked).mean(axis=1)
    noisy = (high > limit) & (louder > STRONGER / 3) & ~is_scaled & (likeness < 0.9)
    # Noise that drowns all but a trace's peak shows even where nothing is coherent. A gain would raise the peak too.
    alike = _at_traces(_usual(_apart(some.ranked[1:], some.ranked[:-1])))
    noisy |= louder - ranked[:, 0].clip(0) > STRONGER + alike * (3 + _off_centre(len(levels)) / 2)
    return dead, noisy & ~dead


def _sections(some: Neighbours) -> tuple[np.ndarray, np.ndarray]:
    """Mark the runs of dead and of noisy traces. Good traces end there at a step, beyond which far less is coherent."""
    marks, step = np.zeros((2, len(some.traces)), bool), _apart(some.ranked[1:], some.ranked[:-1])
    is_step = (step > STRONGER + 3 * _usual(step)) & _is_regular(some, 1)
    for way in np.s_[::1], np.s_[::-1]:
        ranked, events, best, steps = some.ranked[way], some.events[way], some.links.best[way], step[way]
        for last in np.flatnonzero(is_step[way][AROUND:]) + AROUND:
            beyond, good = ranked[last + 1 :], np.s_[max(last - 2 * AROUND, 0) : last]
            if steps[last - AROUND : last].max() > steps[last] / 2 or np.median(best[good]) < CLEAR:
                continue
            goes_on = (_apart(beyond, ranked[last]) > _apart(beyond, beyond[0]))[1:] & (
                steps[last + 1 :] < steps[last] / 2
            )
            goes_on[AROUND:] &= events[last + 1 + AROUND :] < events[good].max() / 2
            count = 1 + np.cumprod(goes_on).sum()
            left = np.median(events[last : last + min(count, 2 * AROUND) + 1])
            is_alike = np.median(best[last : last + count]) > CLEAR  # Events that cross are not coherent either.
            if count >= AROUND and events[good].max() > max(FEW, 2 * left) and not is_alike:
                marks[int(beyond[0, 0] > ranked[last, 0] - STRONGER), way][last + 1 : last + 1 + count] = True
    return marks[0], marks[1] & ~marks[0]


def _apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the mean difference of levels, over the windows that both have."""
    apart = np.abs(first - second)
    return np.nansum(apart, axis=1) / np.isfinite(apart).sum(axis=1).clip(1)


def _gains(some: Neighbours) -> np.ndarray:
    """Return the gains of the traces that are only too weak or too strong, beside most of the others."""
    usual, (low, step, high) = _vouched(some, some.links.best), _steps(some, (0.25, 0.5, 0.75))
    # A gain scales all times alike, and the peak too. Before their first arrivals, traces are merely silent.
    spread, peaks = high - low - np.abs(step) / 4, np.diff(some.ranked[:, 0])
    is_scaled = (usual > 0) & (some.links.best > 0.7 * usual) & (peaks * step > step**2 / 2)
    odd = is_scaled & (np.abs(step) > STRONGER + 2 * _usual(np.abs(step))) & (spread < STRONGER)
    is_clear = (spread < STRONGER / 2) & _is_regular(some, 1) & (_usual(some.events) > FEW)
    gain = _beside_most(_closed(odd, is_clear, step, STRONGER, alone=True))
    return np.exp(gain * (np.abs(gain) > STRONGER))


def _strangers(some: Neighbours) -> np.ndarray:
    """Mark the traces that are like neither neighbour, where all the rest are much alike."""
    best = some.links.best
    broken = (best < _vouched(some, best) / 2) & _is_regular(some)
    sound = np.r_[True, best > CLEAR, True]
    return np.r_[False, broken[:-1] & broken[1:] & sound[:-3] & sound[3:], False]


def _by_timing(some: Neighbours) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's sign and its delay in samples, beside most of the others."""
    links, period = some.links, some.period
    usual = _vouched(some, links.plain)
    # How many times the misfit falls if the link is taken for a fault.
    gain = np.where((usual > 0) & (links.best > 0.7 * usual), (1.05 - links.plain) / (1.05 - links.best), 0)
    is_clear = (gain > 3) & (usual > CLEAR) & _is_regular(some) & (some.events > FEW)  # One event may change sign.
    # Half a period of delay is much like a reversal, which is the commoner fault.
    flips = (links.reversed > 0.9 * links.delayed) & (links.plain < 0)
    jumps = ~flips & (np.abs(links.delay) > LATER * period + 2 * _usual(np.abs(links.delay)))
    # One or two events are like any others, so a long delay needs more of them.
    jumps &= (np.abs(links.delay) < period) | (_usual(some.events) > EVENTS)
    flips &= gain > 1.5
    at_end, turns = _off_centre(gain.size) > 1, np.where(np.cumsum(flips) % 2, 1.0, -1.0)
    sign = np.cumprod(
        np.r_[1, np.where(_closed(flips, is_clear, turns, 0.5, at_end | (links.reversed > links.delayed)), -1, 1)]
    )
    # At an end, the slopes come from one side and can be wrong by a part of a period.
    is_far = (np.abs(links.delay) > 0.75 * period) & (links.best > 0.9 * usual)
    alone = is_far & (at_end | (some.events > EVENTS))
    delay = _beside_most(_closed(jumps & (gain > 1.5), is_clear, links.delay, LATER * period, alone))
    return sign * (np.sign(sign.sum()) or 1), delay * (np.abs(delay) > LATER * period)


def _closed(odd: np.ndarray, is_clear: np.ndarray, change: np.ndarray, within: float, alone: Any) -> np.ndarray:
    """Return the `change` at the odd links where those that follow undo it, and at clear ones that may stand `alone`.

    One link may have skipped a cycle, and would put the blame on all the traces beyond it.
    """
    kept, places = np.zeros(odd.size), np.flatnonzero(odd)
    groups = [places[first : first + size] for size in (2, 3) for first in range(places.size - size + 1)]
    for group in sorted(groups, key=np.ptp):
        is_near = np.ptp(group) < AROUND or is_clear[group].all()
        if is_near and not kept[group].any() and abs(change[group].sum()) < within:
            kept[group] = change[group] - change[group].mean()
    return np.where(odd & is_clear & alone & (kept == 0), change, kept)


def _beside_most(steps: np.ndarray) -> np.ndarray:
    total = np.cumsum(np.r_[0, steps])
    return total - np.quantile(total, 0.5, method="lower")


def _excess(levels: np.ndarray) -> np.ndarray:
    """Return how far levels lie above the median of those around them that are not muted."""
    ordered = np.sort(around(levels), axis=-1)
    return levels - np.take_along_axis(ordered, np.isfinite(ordered).sum(axis=-1, keepdims=True) // 2, axis=-1)[..., 0]


def _steps(some: Neighbours, shares: tuple[float, ...]) -> list[np.ndarray]:
    """Return quantiles of the change in level from each trace to the next, at the times that hold waves."""
    return _quantiles(np.diff(some.levels, axis=0), some.coherence**2, shares)


def _is_regular(some: Neighbours, missing: int = 0) -> np.ndarray:
    """Mark the pairs between which at most so many traces are `missing`. A longer step is less alike by nature."""
    steps = np.abs(np.diff(some.distance))
    return steps <= (1.25 + missing) * np.median(steps)


def _off_centre(count: int) -> np.ndarray:
    """Return how far each of so many rows lies from the middle of those `around` it."""
    return np.maximum(AROUND - np.minimum(np.arange(count), np.arange(count)[::-1]), 0)


def _usual(of_pairs: np.ndarray) -> np.ndarray:
    return np.median(around(of_pairs, 2 * AROUND), axis=-1)


def _at_traces(of_pairs: np.ndarray) -> np.ndarray:
    """Return for each trace the larger value of its two pairs."""
    return np.maximum(np.r_[of_pairs[:1], of_pairs], np.r_[of_pairs, of_pairs[-1:]])


def _quantiles(values: np.ndarray, weights: np.ndarray, shares: tuple[float, ...]) -> list[np.ndarray]:
    """Return weighted quantiles of each row without its NaNs, or zero if nothing has weight."""
    order, rows = np.argsort(values, axis=1), np.arange(len(values))
    total = np.take_along_axis(weights * np.isfinite(values), order, axis=1).cumsum(axis=1)
    places = ((total >= share * total[:, -1:]).argmax(axis=1) for share in shares)
    return [np.where(total[:, -1] > 0, values[rows, order[rows, place]], 0) for place in places]

"""Which of some traces side by side are dead, noisy, reversed, mistimed or of the wrong strength."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from opdemult.estimates.editing.neighbours import AROUND, Neighbours, around, in_band
from opdemult.estimates.shot_statics import divided_differences, white_part
from opdemult.geometry.arrivals import PULSE
from opdemult.operators.moveout.resampling import Resampling

FAULTS = np.dtype(
    [*((flag, bool) for flag in ("empty", "dead", "noisy", "hum", "swell")), ("gain", "f4"), ("delay", "f4")]
)
FEWEST = 2 * AROUND  # Fewer traces cannot outvote a bad one.
ALIKE = 0.5  # The correlation from which neighbours can vouch for a trace. Noise reaches about 0.3 at some lag.
CLEAR = 0.75  # The correlation from which one link is evidence by itself.
STRONGER = np.log(2)  # Smaller errors in gain are left to the statics,
LATER = 0.2  # and so are fewer periods of delay.
EVENTS = 5.0  # The coherent windows that two events fill.
ROUNDS = 5
RUN = 16  # The most traces in a row that share a fault: a section of a cable.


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
    if statics and (found := _statics(some)).any():
        faults["delay"][rows] = step * found
    least = 0 if faults["delay"].any() else LATER * period
    # A bad trace spoils the links around it, so the rest are linked again once it is left out or put right.
    for turn in range(ROUNDS):
        some = _without(everyone, faults[rows], rows, step) if turn or not least else some
        dead, noisy, gain = _by_strength(some)
        sign, delay = _by_timing(some)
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
    faults["delay"] *= np.abs(faults["delay"]) > least
    faults["gain"] = np.where(
        np.abs(np.log(np.abs(faults["gain"]))) > STRONGER, faults["gain"], np.sign(faults["gain"])
    )
    return faults


def _statics(some: Neighbours) -> np.ndarray:
    """Return the part of the delays that is rough along the row, where it is large. The fits find the smooth rest."""
    rows, faults, moved = np.arange(len(some.traces)), no_faults(len(some.traces)), some
    if np.median(np.abs(some.links.delay)) < LATER / 2 * some.period or np.median(some.links.delayed) < ALIKE:
        return faults["delay"]
    differences = divided_differences(1.0 * rows)
    # The statics bend the slopes along which they are measured, less in each round.
    for _ in range(ROUNDS):
        steps = moved.links.delay * (np.abs(moved.links.delay) < PULSE * some.period)
        faults["delay"] = white_part(differences, differences @ (faults["delay"] + np.r_[0, steps.cumsum()]))
        moved = _without(some, faults, rows, 1)
    before, after = (1 - each.links.plain.mean() for each in (some, moved))
    # Aliased traces can be shifted to match one event each, but only true statics leave them clearly alike.
    return faults["delay"] * (after < min(before / 2, 1 - CLEAR))


def _without(everyone: Neighbours, faults: np.ndarray, rows: np.ndarray, step: int) -> Neighbours:
    """Return some rows without their faults."""
    traces, live = everyone.traces[rows] / faults["gain"][:, None], everyone.live[rows]
    if (late := np.flatnonzero(faults["delay"])).size:
        traces[late], live[late] = advanced(traces[late], live[late], faults["delay"][late] / step)
    return replace(everyone, traces=traces, live=live, distance=everyone.distance[rows])


def advanced(traces: np.ndarray, live: np.ndarray, delay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return traces, and which of their samples are live, without a delay of so many samples."""
    position = np.arange(traces.shape[1]) + delay[:, None].astype(float)
    nearest = np.rint(position).astype(int)
    live = np.take_along_axis(live, nearest % traces.shape[1], axis=1) & (nearest >= 0) & (nearest < traces.shape[1])
    return (Resampling(position, n_samples=traces.shape[1], dtype=traces.dtype) @ traces) * live, live


def _vouched(some: Neighbours, correlation: np.ndarray) -> np.ndarray:
    """Return the usual correlation around each pair, or zero where too little is coherent to judge by."""
    usual, windows = _usual(correlation), (some.coherence**2).sum(axis=1)
    # Where the waves are about to leave the record, the last traces differ from the rest by nature.
    least = np.where(_off_centre(usual.size) > 0, np.median(windows) / 2, 0)
    return usual * (usual > ALIKE) * (_usual(windows) > 1) * (windows > np.maximum(least, 0.5))


def _by_strength(some: Neighbours) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Mark the dead and the noisy traces, and return the gains of those that are only too weak or too strong."""
    usual, levels = _vouched(some, some.links.best), some.levels
    excess = levels - np.ma.median(np.ma.masked_invalid(around(levels)), axis=-1).filled(np.nan)
    # Only where there are waves does it matter how strong a trace is.
    low, middle, high = _quantiles(excess, _at_traces(some.coherence) ** 2, (0.25, 0.5, 0.75))
    scatter = _at_traces(_usual(np.abs(_quantiles(np.diff(levels, axis=0), some.coherence**2, (0.5,))[0])))
    # At the ends all neighbours lie on one side, so a trend adds to the excess.
    limit = np.where(_at_traces(usual) > 0, STRONGER + scatter * (3 + _off_centre(len(levels))), np.inf)
    likeness = _at_traces(some.links.best / np.maximum(usual, ALIKE))
    is_scaled = (likeness > 0.8) & (high - low < STRONGER / 2 + np.abs(middle) / 4)
    dead = (low < -limit) & (likeness < 0.7) & (middle < 0)
    # Steep events make the last traces outgrow the rest too, but step by step.
    beside = np.fmin(np.r_[levels[1:2], levels[:-1]], np.r_[levels[1:], levels[-2:-1]])
    steps_out = _quantiles(levels - beside, _at_traces(some.coherence) ** 2, (0.75,))[0] > STRONGER
    noisy = (high > limit) & steps_out & ~is_scaled & ~dead & (likeness < 0.9)
    # A gain scales the peak too. Before their first arrivals, the neighbours are merely silent.
    peaks = np.fmax.reduce(levels, axis=1)
    is_scaled &= ~(np.abs(peaks - np.median(around(peaks), axis=-1)) < np.abs(middle) / 2 - STRONGER)
    return dead, noisy, np.where(is_scaled & (np.abs(middle) > limit), np.exp(middle), 1)


def _strangers(some: Neighbours) -> np.ndarray:
    """Mark the traces that are like neither neighbour, where all the rest are much alike."""
    best, steps = some.links.best, np.abs(np.diff(some.distance))
    broken = (best < _vouched(some, best) / 2) & (steps <= 2 * np.median(steps))
    sound = np.r_[True, best > CLEAR, True]
    return np.r_[False, broken[:-1] & broken[1:] & sound[:-3] & sound[3:], False]


def _by_timing(some: Neighbours) -> tuple[np.ndarray, np.ndarray]:
    """Return each trace's sign and its delay in samples, beside most of the traces around it."""
    links, period = some.links, some.period
    usual = _vouched(some, links.plain)
    # How many times the misfit falls if the link is taken for a fault.
    gain = np.where((usual > 0) & (links.best > 0.7 * usual), (1.05 - links.plain) / (1.05 - links.best), 0)
    is_clear = (gain > 3) & (usual > CLEAR)
    # Half a period of delay is much like a reversal, which is the commoner fault.
    flips = (links.reversed > 0.9 * links.delayed) & (links.plain < 0)
    jumps = ~flips & (np.abs(links.delay) > LATER * period + 2 * _usual(np.abs(links.delay)))
    # One or two events are like any others, so a long delay needs more of them.
    jumps &= (np.abs(links.delay) < period) | (_usual((some.coherence**2).sum(axis=1)) > EVENTS)
    flips = _closed(flips & (gain > 1.5), is_clear, np.pi + 0 * gain, lambda turn: np.cos(turn) > 0)
    # At an end, the slopes come from one side and can be wrong by a part of a period.
    is_clear &= (np.abs(links.delay) > 0.75 * period) & (links.best > 0.9 * usual)
    jumps = _closed(jumps & (gain > 1.5), is_clear, links.delay, lambda left: abs(left) < LATER * period)
    sign, delay = np.cumprod(np.r_[1, 1 - 2 * flips]), np.cumsum(np.r_[0, links.delay * jumps])
    sign = np.where(sign * around(sign, RUN).sum(axis=-1) < 0, -1, 1)
    delay -= np.median(around(delay, RUN), axis=-1)
    return sign, delay * (np.abs(delay) > LATER * period)


def _closed(odd: np.ndarray, is_clear: np.ndarray, change: np.ndarray, cancels: Callable[[float], bool]) -> np.ndarray:
    """Return the odd links whose `change` is undone by those that follow, or that cut off the traces at an end.

    One link alone may have skipped a cycle, and would put the blame on all the traces beyond it.
    """
    kept, places = np.zeros(odd.size, bool), np.flatnonzero(odd)
    groups = [places[first : first + size] for size in (2, 3) for first in range(places.size - size + 1)]
    for group in sorted(groups, key=np.ptp):
        longest = RUN if is_clear[group].all() else AROUND - 1
        if not kept[group].any() and np.ptp(group) <= longest and cancels(change[group].sum()):
            kept[group] = True
    return kept | odd & is_clear & (_off_centre(odd.size) > 1)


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

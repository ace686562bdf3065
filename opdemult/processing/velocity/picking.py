"""Automatic picks along the ridge of a velocity spectrum."""

from typing import Any, TypeAlias

import numpy as np
import scipy.ndimage

from opdemult.core import checks
from opdemult.core.errors import TooFewTraces
from opdemult.core.panel import Panel
from opdemult.core.velocity import Velocity, VelocityLike, as_velocity
from opdemult.kernels.semblance import viterbi
from opdemult.operators.radon.hyperbolic import VELOCITY_LABEL

Corridor: TypeAlias = tuple[VelocityLike, VelocityLike] | None

STEP = 5  # Samples between the points of the path: most of a period.
# What the path pays for a change in velocity by a factor of e, in steps spent on a perfect event.
RISE_COST, FALL_COST = 1.0, 15.0
STEEPEST = 0.15  # The greatest change in the logarithm of velocity in a step, which the top of shallow salt reaches.
SLOWEST_LAYER = 0.5  # the least interval velocity, as a fraction of the stacking velocity
BALANCE, BALANCE_FLOOR = 30, 0.03  # A velocity stack is scaled by its peak over so many steps, down to this level.
CHANCE = (8.0, 0.55)  # The semblance that noise reaches somewhere: times that around it, and where traces are few.


class NoTrend(TooFewTraces):
    """A gather shows no velocity. Like one that is too small, it is left out along a line."""


def pick_velocity(panel: Panel, *, corridor: Corridor = None, min_gap: float = 0.1, threshold: float = 0.2) -> Velocity:
    """Pick a velocity function along the ridge of a velocity spectrum.

    Dynamic programming finds the path through the most energy, at a price for each change in velocity that is higher
    for a fall than for a rise. The picks are the peaks on that path, less the weaker of any two that Dix's formula
    cannot join. Strong multiples can still draw the path away, so give a corridor that leaves them out.

    Parameters
    ----------
    panel : Panel
        From `semblance` or `velocity_stack`.
    corridor : (low, high), optional
        The least and the greatest velocity in m/s, each a number or a `Velocity`.
    min_gap : float, optional
        The least time between picks in s.
    threshold : float, optional
        The weakest peak to pick, as a fraction of the strongest on the path.

    Returns
    -------
    Velocity
        The picks.

    Raises
    ------
    TooFewTraces
        If the events lie beyond the scan, or all peaks are as weak as noise.

    Examples
    --------
    >>> events = [od.synthetic.Event(0.8, velocity=1800), od.synthetic.Event(1.4, velocity=2300)]
    >>> gather = od.synthetic.event_gather(events, np.arange(0, 1500, 50), n_samples=500, dt=0.004)
    >>> picks = od.processing.pick_velocity(od.processing.semblance(gather, velocity=(1400, 3000)))
    >>> picks.time.round(1), picks.velocity.round(-2)
    (array([0.8, 1.4]), array([1800., 2300.]))
    """
    if checks.instance("panel", panel, Panel).label != VELOCITY_LABEL or min(panel.data.shape) < 3:
        raise ValueError(f"panel must be a velocity spectrum of at least 3 curves and 3 samples, not {panel!r}")
    if checks.positive("min_gap", min_gap) > max(np.ptp(panel.time), 1):
        raise ValueError(f"min_gap={min_gap:g} is longer than the record; give it in seconds")
    checks.number("threshold", threshold, minimum=0, maximum=1)
    order = np.argsort(panel.curves)
    speeds, strength = panel.curves[order], spectrum_strength(panel)[order]
    low, high = corridor_limits(corridor, panel.time)
    inside = (low <= speeds[:, None]) & (speeds[:, None] <= high)
    if not (strength * inside).any():
        where = "" if corridor is None else f" in the corridor; its velocities are {speeds[0]:g} to {speeds[-1]:g} m/s"
        raise ValueError(f"there is nothing to pick: the spectrum has no energy{where}")

    # Semblance is flat across its gate, so it is smoothed to peak in the middle.
    strength = scipy.ndimage.gaussian_filter1d(strength, 0.75 * STEP) * inside
    coarse = best_path((strength[:, ::STEP] / strength.max()) ** 2, np.log(speeds))
    path = coarse[np.minimum((np.arange(len(panel.time)) + STEP // 2) // STEP, len(coarse) - 1)]
    peaks = {_climb(strength, path[sample], sample) for sample in _maxima(strength[path, np.arange(len(path))])}
    # A peak against the side of the corridor is the flank of something outside it.
    interior = scipy.ndimage.binary_erosion(inside, np.ones((3, 1), bool))
    ranked = sorted([peak for peak in peaks if interior[peak]] or peaks, key=lambda peak: -strength[peak])
    _require_events(panel.data[order], speeds, ranked)
    picks: dict[float, float] = {}
    for curve, sample in ranked:
        time, speed = panel.time[sample], np.interp(vertex(strength, curve, sample), range(len(speeds)), speeds)
        strong = strength[curve, sample] >= threshold * strength[ranked[0]]
        if strong and all(abs(time - t) >= min_gap and _has_layer(time, speed, t, v) for t, v in picks.items()):
            picks[time] = float(speed)
    return Velocity(*zip(*sorted(picks.items())))


def _require_events(values: np.ndarray, speeds: np.ndarray, peaks: list[tuple[int, int]]) -> None:
    """Refuse peaks that are only the flanks of events beyond the scan, or that noise could make."""
    ends, strongest = (0, len(speeds) - 1), int(np.abs(values).max(axis=1).argmax())
    # Around a peak, the mean semblance is about one over the fold.
    around = scipy.ndimage.uniform_filter(values, (len(speeds) // 5 + 1, BALANCE * STEP + 1))
    is_weak = (
        values.min() >= 0
        and all(  # A velocity stack has no scale.
            values[curve, max(sample - 2, 0) : sample + 3].max() < min(CHANCE[0] * around[curve, sample], CHANCE[1])
            for curve, sample in peaks
        )
    )
    scan = f"from {speeds[0]:.0f} to {speeds[-1]:.0f} m/s"
    if strongest in ends and (is_weak or all(curve in ends for curve, _ in peaks)):
        side = "faster" if strongest else "slower"
        raise NoTrend(f"there is nothing to pick {scan}: the events seem to be {side}, so widen the scan")
    if is_weak:
        raise NoTrend(f"there is nothing to pick {scan}: noise could have made every peak")


def spectrum_strength(panel: Panel) -> np.ndarray:
    """Return semblance as it is, and the magnitude of a velocity stack, smoothed and balanced in time."""
    values = checks.samples("panel.data", panel.data).astype(float)
    if values.min() >= 0 or len(panel.time) < 2:
        return np.abs(values)
    size, length = np.sqrt(scipy.ndimage.gaussian_filter(values**2, (1, STEP / 2))), BALANCE * STEP + 1
    level = scipy.ndimage.uniform_filter1d(scipy.ndimage.maximum_filter1d(size.max(axis=0), length), length)
    return size / (level + BALANCE_FLOOR * size.max())


def corridor_limits(corridor: Corridor, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the least and the greatest velocity at each time."""
    if corridor is None:
        return np.zeros(len(time)), np.full(len(time), np.inf)
    if not isinstance(corridor, tuple | list | np.ndarray) or len(corridor) != 2:
        raise TypeError(f"corridor must be a pair (low, high) of numbers or Velocity functions, not {corridor!r}")
    low, high = (as_velocity(side, name="each side of corridor")(time) for side in corridor)
    if (low >= high).all():
        raise ValueError(f"corridor must be (low, high), but starts as ({low[0]:g}, {high[0]:g})")
    return low, high


def best_path(gain: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return the row of the best path in each column, by Viterbi's recursion. Columns are about a period apart."""
    rows = np.arange(len(level))
    reach = max((np.searchsorted(level, level + STEEPEST, "right") - 1 - rows).max(), 1)
    steps = np.arange(-reach, reach + 1)[:, None]
    rise = level - level[(rows + steps).clip(0, rows[-1])]
    cost = np.where(
        (np.abs(rise) > STEEPEST) & (np.abs(steps) > 1), np.inf, np.maximum(RISE_COST * rise, -FALL_COST * rise)
    )
    total, path = np.full((gain.shape[1], rows.size + 2 * reach), -np.inf), np.zeros(gain.shape[1], np.intp)
    total[:, reach:-reach] = gain.T
    viterbi(total, cost, path)
    return path


def _has_layer(time: float, speed: float, other_time: float, other_speed: float) -> bool:
    """Return whether Dix's formula gives a believable interval velocity between two picks."""
    squared = (speed**2 * time - other_speed**2 * other_time) / (time - other_time)
    return squared >= (SLOWEST_LAYER * min(speed, other_speed)) ** 2


def _maxima(values: np.ndarray) -> np.ndarray:
    return np.flatnonzero((values == scipy.ndimage.maximum_filter1d(values, 3)) & (values > 0))


def _climb(strength: np.ndarray, curve: int, sample: int) -> tuple[int, int]:
    """Walk uphill to the nearest peak."""
    while True:
        top, left = max(curve - 1, 0), max(sample - 1, 0)
        around = strength[top : curve + 2, left : sample + 2]
        if around.max() <= strength[curve, sample]:
            return curve, sample
        down, right = divmod(int(around.argmax()), around.shape[1])
        curve, sample = top + down, left + right


def vertex(values: np.ndarray, rows: Any, columns: Any) -> np.ndarray:
    """Return the fractional row of each peak, from a parabola through it and its neighbours in its column."""
    before, top, after = (values[np.clip(rows + step, 0, len(values) - 1), columns] for step in (-1, 0, 1))
    bend = (2 * top - before - after) * (rows > 0) * (rows < len(values) - 1)
    return rows + 0.5 * (after - before) / np.where(bend > 0, bend, np.inf)

"""The smooth trend of the primaries through a velocity spectrum."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.ndimage
import scipy.optimize

from opdemult.core.panel import Panel
from opdemult.core.velocity import Velocity
from opdemult.core.windows import ramp
from opdemult.estimates.ridges import CHANCE, RESOLVED, Ridges
from opdemult.geometry.arrivals import peg_leg_velocity, typical_interval_velocity

ROCK = (1000.0, 6500.0)  # The least and the greatest interval velocity in m/s. Under the sea the least is the water's.
LAYER = (3.5, 0.1)  # The periods in a layer, and the usual change in velocity from one to the next.
PASSES, STRAY = 4, 4.0  # Of reweighting, and the errors by which a pick may miss before it counts for less.
RIVALS = 13.0  # An event is taken for a multiple if a clearly faster one came within so many periods before it.
FAST = 1.65  # Times the RMS velocity above it, for a layer to bend the moveout far from a hyperbola.
STEEPEST = 0.65  # The cosine of the largest dip, fifty degrees, by which stacking velocities are too fast.
CLEAR, ALONE = 0.4, 0.7  # The semblance of an event that no aliasing makes, and of one that no other crowds.


@dataclass(frozen=True, eq=False)
class Layers:
    """The times in s at which layers meet, from the sea floor down, and the velocity of the water above them."""

    edges: np.ndarray
    water_velocity: float
    period: float
    has_fast_rock: bool = False

    @classmethod
    def under(cls, floor_time: float, end: float, water_velocity: float, period: float) -> "Layers":
        """Fill the record. A floor time of zero stands for land."""
        count = max(round((end - floor_time) / (LAYER[0] * period)), 2)
        return cls(np.linspace(floor_time, max(end, floor_time + period), count + 1), water_velocity, period)

    def for_fast_rock(self) -> "Layers":
        """Return layers of half the thickness, among which a jump in velocity is expected."""
        edges = np.linspace(self.edges[0], self.edges[-1], 2 * self.edges.size - 1)
        return replace(self, edges=edges, has_fast_rock=True)

    def typical(self) -> Velocity:
        """Return the RMS velocity of sediments that start a tenth faster than water."""
        return self._rms(self._typical**2)

    def slowed(self, trend: Velocity, time: float) -> Velocity:
        """Return a trend with no layers below a time that are faster than typical ones."""
        own, typical = (self.edges * each(self.edges) ** 2 for each in (trend, self.typical()))
        carried = typical + time * (trend(time) ** 2 - self.typical()(time) ** 2)
        return Velocity(self.edges, np.sqrt(np.where(self.edges > time, np.minimum(own, carried), own) / self.edges))

    def fastest(self, time: np.ndarray) -> np.ndarray:
        """Return the RMS velocity that the fastest rock under the water would give."""
        water = np.minimum(self.edges[0] / np.maximum(time - self.period, 1e-9 * self.period), 1)
        return np.sqrt(1.05 * (water * self.water_velocity**2 + (1 - water) * ROCK[1] ** 2))

    def around_fast_rock(self, trend: Velocity, time: np.ndarray) -> np.ndarray:
        """Mark the times in or beside layers that are far faster than those above, such as salt."""
        squares = np.diff(self.edges * trend(self.edges) ** 2) / np.diff(self.edges)
        is_fast = squares > FAST**2 * np.maximum(trend(self.edges[:-1]) ** 2, self._typical**2 / 2)
        return np.interp(time, self.edges[1:], scipy.ndimage.binary_dilation(is_fast, iterations=2)) > 0

    def fitted(self, time: np.ndarray, picks: np.ndarray, trust: np.ndarray, error: np.ndarray) -> Velocity:
        """Fit picks robustly, with layers that change as typical ones do. It is linear in their squared velocities."""
        if not (used := trust > 0).any():
            return self.typical()
        time, picks, trust, error, edges = time[used], picks[used], trust[used], error[used], self.edges
        unit = np.interp(edges[1:], time, picks) ** 2
        crossed = np.clip(time[:, None] - edges[:-1], 0, np.diff(edges)) * unit / (time * picks**2)[:, None]
        target = 1 - edges[0] * self.water_velocity**2 / (time * picks**2)
        change = np.diff(np.diag(unit), axis=0) / (unit[1:, None] * LAYER[1])
        growth = np.diff(self._typical**2) / (unit[1:] * LAYER[1])
        # Rock that is far faster than sediments is seldom thick, so the layers beneath it slow down again.
        if edges[0]:
            change, growth = np.r_[change, np.diag(unit / self._typical**2)], np.r_[growth, np.ones(unit.size)]
        slowest = 0.95 * self.water_velocity if edges[0] else ROCK[0]
        bounds = slowest**2 / unit, ROCK[1] ** 2 / unit

        def doubts(layers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Return the error of each pick, and of each step between layers. Now and then one is salt or gas."""
            return np.hypot(error, (crossed @ layers - target) / STRAY), np.hypot(1, change @ layers - growth)

        def reweighted(trust: np.ndarray, believed: int) -> np.ndarray:
            """Return the layers. No pick is doubted in the first few passes."""
            doubt, jump = error, np.ones(growth.size)
            for done in range(-believed, PASSES):
                design = np.r_[(trust / doubt)[:, None] * crossed, change / jump[:, None]]
                wanted = np.r_[trust / doubt * target, growth / jump]
                layers = np.linalg.solve(design.T @ design + 1e-9 * np.eye(unit.size), design.T @ wanted + 1e-9)
                if (layers != layers.clip(*bounds)).any():
                    layers = scipy.optimize.lsq_linear(design, wanted, bounds, "bvls").x
                doubt, jump = doubts(layers) if done >= 0 else (error, doubts(layers)[1])
            return layers

        def cost(layers: np.ndarray) -> float:
            doubt, jump = doubts(layers)
            return (STRAY * is_real) ** 2 @ np.log(doubt / error) + np.log(jump).sum()

        layers, is_real = reweighted(trust, 0), trust**2 / (trust**2 + (3 * CHANCE) ** 2)
        # A lone fast event may be the base of salt. It is weaker than what lies above, but no less real.
        if self.has_fast_rock or ((trust > CHANCE) & (target - crossed @ layers > 4 * RESOLVED)).any():
            layers = min(layers, reweighted(is_real, 2 * PASSES), key=cost)
        return self._rms(unit * layers)

    @cached_property
    def _typical(self) -> np.ndarray:
        depth = (self.edges[1:] + self.edges[:-1]) / 2 - self.edges[0]
        return typical_interval_velocity(depth / self.period, self.water_velocity)

    def _rms(self, squares: np.ndarray) -> Velocity:
        edges = self.edges
        rms = np.sqrt((edges[0] * self.water_velocity**2 + np.cumsum(squares * np.diff(edges))) / edges[1:])
        return Velocity(edges, np.r_[self.water_velocity if edges[0] else rms[0], rms].round(1))


def primary_trend(spectrum: Panel, layers: Layers, is_raw: bool) -> Velocity:
    """Return the trend of the primaries. The velocities rise in equal ratios. `is_raw` data have their multiples.

    It is picked from the top down. The primaries above say where their multiples lie, so those places are left out
    of the next picks, and where no primary shows the trend is carried on. Among conflicting dips it keeps to the
    flattest beds, which are the slowest.
    """
    ridges, (floor_time, period) = (
        Ridges.of(spectrum, layers.period, layers.fastest, layers.edges[0]),
        (layers.edges[0], layers.period),
    )
    time, speeds = ridges.time, ridges.speeds[:, None]
    strength = ridges.strength * (1 - _rivalry(ridges.strength, ridges.apart))
    trend, horizon, found = layers.typical(), floor_time, None
    while horizon < time[-1]:
        last = floor_time if found is None else time[found[1] > CHANCE].max(initial=floor_time)
        slowest = 0 if found is None else _beyond_multiples(layers.slowed(trend, last), time, horizon, layers)
        horizon = 2 * horizon or np.inf
        found = ridges.picks(allowed := strength * (speeds > slowest) * (time < horizon - 2 * period))
        trend = layers.fitted(time, *found)
    if found is None:
        return trend
    if (flatter := _flatter(ridges, trend, found[1], layers, is_raw)).any():
        # No bed above one of them is faster, and just below it the trend grows no more than it did.
        slowest, span = np.where(flatter, speeds, np.inf).min(axis=0), int(RIVALS / 2) | 1
        below = scipy.ndimage.minimum_filter1d(slowest / trend(time), span, origin=span // 2) * trend(time)
        slowest = np.minimum(np.minimum.accumulate(slowest[::-1])[::-1], below)
        allowed = np.maximum(allowed * (speeds < (1 + RESOLVED / 2) * slowest), ridges.strength * flatter)
        trend = layers.fitted(time, *ridges.picks(allowed))
    return trend


def _flatter(ridges: Ridges, trend: Velocity, trust: np.ndarray, layers: Layers, is_raw: bool) -> np.ndarray:
    """Mark the events that are slower than the trend by no more than a dip explains, and that no multiple explains.

    A multiple has a parent one trip earlier, through the water or on land to the first reflector, or at half its time.
    """
    time, speeds, size = ridges.time, ridges.speeds[:, None], (ridges.apart | 1, 3)
    peaks = ridges.strength * (ridges.strength == scipy.ndimage.maximum_filter(ridges.strength, size))
    is_clear = peaks > np.maximum(0.7 * scipy.ndimage.maximum_filter1d(trust, int(RIVALS) | 1), CLEAR)
    is_slow = is_clear & (speeds < (1 - RESOLVED / 2) * trend(time))
    if not is_slow.any():
        return is_slow

    trip = layers.edges[0] or max(time[np.argmax(trust > trust.max() / 2)], layers.period)
    earlier = np.maximum(time - trip, layers.period)
    parent = np.sqrt(np.maximum(speeds**2 * time - trend(trip) ** 2 * trip, 1) / earlier)
    rows, columns = (
        np.searchsorted(axis[:-1], at) for axis, at in ((ridges.speeds, parent), (time + layers.period / 2, earlier))
    )
    around = scipy.ndimage.maximum_filter(peaks, size)
    could_be = speeds < (1 + RESOLVED / 2) * peg_leg_velocity(trend, time, trip)
    # Dip moves the floor's own multiples out of their places.
    is_water, is_late = speeds < (1 + RESOLVED) * trend(trip), time > 2 * trip - 2 * layers.period
    is_flat = is_slow & ~is_water & (speeds > STEEPEST * trend(time))
    if is_raw and layers.edges[0] and not (is_water & is_late & (peaks > CLEAR / 2)).any():
        # A floor without multiples has no peg-legs, wherever an event may happen to lie.
        return scipy.ndimage.maximum_filter(is_flat & (peaks > ALONE), size)
    # A parent may be lost in a crowd, but an event that holds most of the energy at its time is in none.
    is_flat &= ~could_be | ((around[rows, columns] < CLEAR / 2) & (peaks > ALONE))
    is_flat &= around[:, np.searchsorted(time[:-1], (time - layers.period) / 2)] < CLEAR
    if (is_slow & is_late).sum() > 2 * is_flat.sum():
        is_flat &= ~could_be  # Where most slow events are multiples, so are the few whose parents were missed.
    # Beds come in packs, while one event may be the multiple of something else.
    return scipy.ndimage.maximum_filter(is_flat, size) & (is_flat.sum() > 1)


def _beyond_multiples(trend: Velocity, time: np.ndarray, horizon: float, layers: Layers) -> np.ndarray:
    """Return the velocity halfway from the fastest multiple of what lies above the `horizon` to the trend.

    A trip through the water adds nothing to an event's time times its squared velocity beyond the water's.
    """
    floor_time, water = layers.edges[0], layers.water_velocity**2
    known = np.minimum(time, horizon + floor_time)
    peg_leg, primary = peg_leg_velocity(trend, known, floor_time), trend(known)
    fastest = np.sqrt(water + np.maximum((peg_leg**2 - water) * known / np.maximum(time, layers.period), 0))
    between = np.minimum(fastest + (primary - peg_leg) / 2, (1 - RESOLVED) * primary)
    return np.maximum(between, (1 + RESOLVED / 2) * layers.water_velocity) * (time > 2 * floor_time - 2 * layers.period)


def _rivalry(strength: np.ndarray, apart: int) -> np.ndarray:
    """Return, from 0 to nearly 1, how clearly a faster peak came just before each point."""
    peaks = strength * (strength == scipy.ndimage.maximum_filter1d(strength, apart // 2 | 1, axis=0))
    peaks[-1] = 0
    span, highest = int(RIVALS) | 1, np.maximum.accumulate(peaks[::-1])[::-1]
    faster = np.pad(highest[apart:], ((0, apart), (0, 0)))
    # Little moveout makes a ridge wide, and its flank is no other event.
    faster = np.minimum(faster, np.maximum.accumulate((highest * (strength < highest / 2))[::-1])[::-1])
    return 0.9 * ramp(scipy.ndimage.maximum_filter1d(faster, span, origin=span // 2, mode="constant") - 0.1, 0.2)

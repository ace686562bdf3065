"""The velocity spectrum that is picked, with the dips that move an event's apex away from the source of a shot."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.ndimage

from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.gather import Gather
from opdemult.core.panel import Panel
from opdemult.core.velocity import Velocity
from opdemult.estimates.misfits import by_distance
from opdemult.processing.velocity.spectra import FEWEST_TRACES, TIMES_PER_PERIOD, coarse_semblances, log_odds

PROBED = 20  # Traces that show whether there are dips or statics.
SCAN_STEP = 0.006  # Between trial velocities, as a fraction: a quarter period for forty periods of moveout.
MAX_STRETCH = 0.35  # Wider angles bend away from the hyperbola, and make the picks too fast.
CHANCE = 6.0  # The `log_odds` that a scan of noise reaches.
STEEPEST = 0.35  # The sine of the dips that are spared, which is twenty degrees.
SINES = STEEPEST * np.arange(-8, 9) / 8
BEDS = 5  # The periods over which beds share a dip. The wrong one moves an event's best curve by half as many.


def may_dip(gather: Gather, is_predicted: bool) -> bool:
    """Return whether a gather is a shot by its headers, or may be one and flat beds predict no multiples in it."""
    moves = {name: bool(np.ptp(gather.headers.get(name, 0))) for name in ("sx", "sy", "gx", "gy", "fldr", "cdp")}
    if moves["sx"] or moves["sy"]:
        return False
    is_midpoint = moves["fldr"] or (np.any(gather.headers.get("cdp", 0)) and not moves["cdp"])
    return moves["gx"] or moves["gy"] or not (is_midpoint or is_predicted)


def shows_dip(gather: Gather, velocity: Velocity, period: float) -> bool:
    """Return whether some event has its apex beside the source. Times count from the shot, and `period` is in s."""
    alive = gather.live.any(axis=1)
    if alive.sum() < FEWEST_TRACES:
        return False
    few, known = balanced(gather[by_distance(gather, alive, min(PROBED, alive.sum()))], period), velocity(gather.time)
    speeds = np.exp(np.arange(np.log(0.9 * known.min()), np.log(1.1 * known.max()), SCAN_STEP))
    odds = _scanned(few, speeds, period, MAX_STRETCH)[2]
    return bool((odds[SINES != 0].max(axis=0) > np.maximum(odds[SINES == 0][0], CHANCE)).any())


def balanced(gather: Gather, period: float) -> Gather:
    """Return a gather in which no trace or event outweighs the rest."""
    samples = gather.data / (np.abs(gather.data).max() or 1)
    power = local_power(samples, (1, 6 * period / gather.dt), gather.live)
    return gather.with_data(samples / np.sqrt(power + 1e-8).astype(gather.dtype))


def as_midpoint(shot: Gather) -> Gather:
    """Return a shot without the headers that show it, for a velocity that only has to flatten its events."""
    return shot._with(headers={})


def discounted(odds: np.ndarray) -> np.ndarray:
    """Return the log of the odds for a dip, less what the choice among so many gains on noise and on any event."""
    return (odds - 2) / 1.5


def dip_spectrum(
    gather: Gather, speeds: np.ndarray, period: float, max_stretch: float, dips: bool
) -> tuple[Panel, np.ndarray]:
    """Return the semblance and its fold. With `dips`, each time has the one that stacks its events best."""
    if not dips:
        return next(coarse_semblances(gather, speeds, period, max_stretch))
    panels, fold, odds = _scanned(gather, speeds, period, max_stretch)
    best, values = odds.argmax(axis=0)[None, None], np.array([panel.data for panel in panels])
    return replace(panels[0], data=np.take_along_axis(values, best, 0)[0]), np.take_along_axis(fold, best, 0)[0]


def _scanned(
    gather: Gather, speeds: np.ndarray, period: float, max_stretch: float
) -> tuple[Any, np.ndarray, np.ndarray]:
    """Return each dip's spectrum, its fold, and the `discounted` odds of its best event about each time."""
    panels, folds = zip(*coarse_semblances(gather, speeds, period, max_stretch, SINES))
    fold = np.array(folds)
    odds = smoothed(log_odds(np.array([panel.data for panel in panels]), fold), [TIMES_PER_PERIOD]).max(axis=1)
    odds = scipy.ndimage.maximum_filter1d(odds, BEDS * TIMES_PER_PERIOD | 1)
    return panels, fold, np.where(SINES[:, None], discounted(odds), odds)

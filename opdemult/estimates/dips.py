"""The velocity spectrum of a shot, in which dip moves an event's apex away from the source."""

from dataclasses import replace

import numpy as np
import scipy.ndimage

from opdemult.core.amplitude import smoothed
from opdemult.core.gather import Gather
from opdemult.core.panel import Panel
from opdemult.processing.velocity.spectra import TIMES_PER_PERIOD, coarse_semblances, log_odds

STEEPEST = 0.35  # The sine of the dips that are spared, which is twenty degrees.
SINES = STEEPEST * np.arange(-8, 9) / 8
BEDS = 5  # The periods over which beds share a dip. The wrong one moves an event's best curve by half as many.


def may_dip(gather: Gather, is_predicted: bool) -> bool:
    """Return whether a gather is a shot by its headers, or may be one and flat beds predict no multiples in it."""
    moves = {name: bool(np.ptp(gather.headers.get(name, 0))) for name in ("sx", "sy", "gx", "gy", "fldr", "cdp")}
    if moves["sx"] or moves["sy"]:
        return False
    if moves["gx"] or moves["gy"]:
        return True
    is_midpoint = moves["fldr"] or (np.any(gather.headers.get("cdp", 0)) and not moves["cdp"])
    return not (is_midpoint or is_predicted)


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
    panels, folds = zip(*coarse_semblances(gather, speeds, period, max_stretch, SINES))
    values, fold = np.array([panel.data for panel in panels]), np.array(folds)
    odds = smoothed(log_odds(values, fold), [TIMES_PER_PERIOD]).max(axis=1)
    odds = scipy.ndimage.maximum_filter1d(odds, BEDS * TIMES_PER_PERIOD | 1)
    best = np.where(SINES[:, None], discounted(odds), odds).argmax(axis=0)[None, None]
    return replace(panels[0], data=np.take_along_axis(values, best, 0)[0]), np.take_along_axis(fold, best, 0)[0]

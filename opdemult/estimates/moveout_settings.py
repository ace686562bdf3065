"""What a demultiple by moveout must know of a gather before it can correct it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.spectrum import Spectrum
from opdemult.core.velocity import Velocity, VelocityLike, as_velocity
from opdemult.estimates.bubble import checked_bubble, estimate_bubble
from opdemult.estimates.correction import is_corrected
from opdemult.estimates.sea_floor import estimate_water
from opdemult.estimates.trial import trial_primaries
from opdemult.estimates.velocity import require_trend
from opdemult.geometry.sea import Sea
from opdemult.processing.velocity.picking import NoTrend


@dataclass(frozen=True, eq=False)
class MoveoutSettings:
    """The sea, the primaries' velocity, which is None for a corrected gather, and the bubble."""

    sea: Sea
    velocity: Velocity | None
    bubble: np.ndarray

    @property
    def keywords(self) -> dict[str, Any]:
        """The options of `radon_demultiple` that give these settings again."""
        known = {"corrected": self.velocity is None, "velocity": self.velocity, "bubble": self.bubble}
        return known | self.sea.settings("water_depth", "water_velocity", "time_zero")


def moveout_settings(
    gather: Gather,
    spectrum: Spectrum,
    sea: Sea,
    corrected: bool | None,
    velocity: VelocityLike | None,
    bubble: ArrayLike | None,
    *,
    is_plain: bool,
    expected: float,
) -> MoveoutSettings:
    """Check what was given, and measure the rest. A plain Radon measures only a velocity that it cannot do without.

    `expected` is the most moveout in s that the caller gave.
    """
    if checks.choice("corrected", corrected, (None, True, False)) and velocity is not None:
        raise ValueError("a corrected gather takes no velocity; give it before normal moveout")
    bubble, none = checked_bubble(bubble), np.ones(1)
    as_it_is = MoveoutSettings(sea, None, none if bubble is None else bubble)
    if corrected is None:
        corrected = velocity is None and is_corrected(gather, spectrum.period, expected)
    if corrected or (corrected is None and is_plain):
        return as_it_is
    if is_plain and velocity is not None:
        return replace(as_it_is, velocity=as_velocity(velocity, gather))

    sea = estimate_water(gather, sea)
    wants_bubble, primaries = bubble is None and not is_plain and sea.floor_time, gather
    if sea.floor_time and (velocity is None or wants_bubble):
        primaries = trial_primaries(gather, Sea.of(Sea(point_source=True), **vars(sea)), spectrum)
    try:
        picked = require_trend(primaries, sea, spectrum.period, gather)[0] if velocity is None else velocity
    except NoTrend:
        if corrected is None and expected:  # The caller's range is that of a corrected gather.
            return as_it_is
        raise
    if wants_bubble:
        bubble = estimate_bubble(primaries, spectrum.period)
    return MoveoutSettings(sea, as_velocity(picked, gather), none if bubble is None else bubble)

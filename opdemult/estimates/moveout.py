"""The settings of a Radon demultiple, each worked out from the gather."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.amplitude import local_power, smoothed
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.outliers import edited, far_offset
from opdemult.core.spectrum import dominant_period
from opdemult.core.velocity import Velocity, VelocityLike, as_velocity
from opdemult.geometry.arrivals import LEAD, PULSE, earliest_arrival, peg_leg_velocity, typical_velocity
from opdemult.processing.nmo import nmo_correct

CUT_PERIODS = (1.4, 3.0)  # The least cut that parts two wavelets at the farthest live offset, and the most that pays.
# Between those, the cut is this share of the fastest peg-leg's moveout, or less for the misshapen rest of a prediction.
PEG_LEG_SHARE = (0.4, 0.25)
SAFE_CUT = 4.5  # The periods by which dip and an uncertain pick may bend primaries that do not stack.
MARGIN = 2 * CUT_PERIODS[1]  # The periods by which the range passes the events at either end.
LONGEST_PERIODS = 30.0  # The most moveout that is fitted. Steeper curves are aliased, and would fit primaries.


def estimate_reference_offset(gather: Gather) -> float:
    """Return the largest distance from the source in m, leaving out dead traces and wild headers.

    Parameters
    ----------
    gather : Gather
        A gather with offsets.

    Examples
    --------
    >>> od.processing.estimate_reference_offset(od.synthetic.multiple_gather()[0])
    3000.0
    """
    offset, alive = require_offsets(gather), gather.live.any(axis=1)
    return far_offset(offset[alive] if alive.any() else offset)


def estimate_start_time(
    gather: Gather,
    *,
    velocity: VelocityLike | None = None,
    water_depth: float | None = None,
    water_velocity: float = 1500.0,
) -> np.ndarray:
    """Return the time in s on each trace above which there can be no surface multiple.

    Parameters
    ----------
    gather : Gather
        A CMP gather after normal moveout, or before it if `velocity` is given.
    velocity : float, Velocity or VelocityField, optional
        The primaries' stacking velocity in m/s.
    water_depth : float, optional
        In m. By default, or if it is zero, the first strong reflection stands for the sea floor.
    water_velocity : float, optional
        In m/s.

    Notes
    -----
    The first multiple comes at twice the floor's time. At far offsets the peg-legs of deeper beds overtake it.

    Examples
    --------
    >>> gather, _, velocity = od.synthetic.crowded_gather([0, 600], water_depth=150, n_samples=150)
    >>> od.processing.estimate_start_time(gather, velocity=velocity).round(1)
    array([0.2, 0.4])
    """
    return ResidualMoveout.of(gather, velocity, None, water_depth, water_velocity).start_time()


def estimate_moveout(
    gather: Gather,
    *,
    velocity: VelocityLike | None = None,
    water_depth: float | None = None,
    reference_offset: float | None = None,
    max_stretch: float | None = 1.0,
    water_velocity: float = 1500.0,
) -> tuple[float, float]:
    """Return the range of residual moveout in s that covers the primaries and the slowest multiples.

    Parameters
    ----------
    gather, velocity, water_depth, water_velocity
        As in `estimate_start_time`. For a corrected gather the velocity is taken to be that of typical sediments.
    reference_offset : float, optional
        The offset in m at which moveout is measured. By default `estimate_reference_offset`.
    max_stretch : float or None, optional
        The stretch mute that goes with `velocity`.

    Examples
    --------
    >>> low, high = od.processing.estimate_moveout(od.synthetic.multiple_gather()[0])
    >>> low < 0 and high > 0.45
    True
    """
    return ResidualMoveout.of(gather, velocity, max_stretch, water_depth, water_velocity).span(reference_offset)


def estimate_cut(
    gather: Gather,
    *,
    velocity: VelocityLike | None = None,
    water_depth: float | None = None,
    reference_offset: float | None = None,
    moveout: ArrayLike | None = None,
    max_stretch: float | None = 1.0,
    water_velocity: float = 1500.0,
) -> np.ndarray:
    """Return, for each sample, the moveout in s above which an event is a multiple.

    The cut follows the fastest peg-leg, but is never less than the offsets that are live at that time can resolve.

    Parameters
    ----------
    gather, velocity, water_depth, reference_offset, max_stretch, water_velocity
        As in `estimate_moveout`.
    moveout : (float, float), optional
        The range that the cut must lie in. By default `estimate_moveout`.

    Examples
    --------
    >>> od.processing.estimate_cut(od.synthetic.multiple_gather()[0])[-1].round(2)
    np.float64(0.06)
    """
    residual = ResidualMoveout.of(gather, velocity, max_stretch, water_depth, water_velocity)
    return residual.cut(reference_offset, residual.span(reference_offset) if moveout is None else moveout)


def first_strong_time(flat: Gather, period: float | None = None) -> float:
    """Return the time in s of the first strong reflection in a corrected gather, which stands for the sea floor."""
    distance, period = np.abs(require_offsets(flat)), period or dominant_period(flat.data, flat.dt)
    near = flat.data[distance <= np.quantile(distance, 0.2)].mean(axis=0, dtype=float)
    power = local_power(near, [period / flat.dt / 2])
    return float(max(flat.time[np.argmax(power >= power.max() / 10)], period))


@dataclass(frozen=True, eq=False)
class ResidualMoveout:
    """The moveout that the correction leaves to multiples, measured once for all that is estimated from it.

    `gather` has no wild samples or offsets, `flat` is the same after the correction, and `period` is in s.
    """

    gather: Gather
    flat: Gather
    period: float
    velocity: VelocityLike | None
    water_depth: Any = None
    water_velocity: float = 1500.0
    is_predicted: bool = False

    @classmethod
    def of(
        cls,
        gather: Gather,
        velocity: VelocityLike | None,
        max_stretch: float | None,
        water_depth: Any,
        water_velocity: float,
    ) -> "ResidualMoveout":
        """Measure it on a gather as it was recorded."""
        require_offsets(gather := edited(gather, offsets=True), min_traces=2)
        depth = None if water_depth is None else checks.number("water_depth", water_depth, minimum=0)
        flat = gather if velocity is None else nmo_correct(gather, velocity=velocity, max_stretch=max_stretch)
        period = dominant_period(gather.data, gather.dt)
        return cls(gather, flat, period, velocity, depth, checks.velocity("water_velocity", water_velocity))

    def start_time(self) -> np.ndarray:
        """Return `estimate_start_time`."""
        first = np.full(self.gather.n_traces, 2 * self.floor_time)
        if self.velocity is not None:
            first = earliest_arrival(
                require_offsets(self.gather), self._time[-1], self.primaries, self.floor_time, multiple=True
            )
        return np.minimum(first - LEAD * self.period, self.gather.time[-1])

    def span(self, reference_offset: float | None) -> tuple[float, float]:
        """Return `estimate_moveout`."""
        growth = self._growth(reference_offset)
        unit = self.period * growth.min()
        high = np.clip((self.slowest * growth).max(), MARGIN * unit, LONGEST_PERIODS * unit)
        return float(-MARGIN * unit), float(high + MARGIN * unit)

    def cut(self, reference_offset: float | None, moveout: ArrayLike) -> np.ndarray:
        """Return `estimate_cut`."""
        peg_leg = self._left_to(peg_leg_velocity(self.primaries, self._time, self.floor_time))
        cut = np.clip(
            PEG_LEG_SHARE[self.is_predicted] * peg_leg * (self.velocity is not None),
            *np.multiply(CUT_PERIODS, self.period),
        )
        if self.is_predicted:  # Peg-legs among the primaries are the prediction's, so a low cut would only risk those.
            among = np.clip(2 - peg_leg / (CUT_PERIODS[0] * self.period), 0, 1)
            cut = np.maximum(cut, np.minimum(SAFE_CUT * self.period * among * (1 - self._semblance), self.slowest / 4))
        low, high = np.sort(checks.vector("moveout", moveout))[[0, -1]]
        return np.clip(cut * self._growth(reference_offset), low + (high - low) / 1000, high - (high - low) / 1000)

    def doubt(self) -> str | None:
        """Return why moveout is of no use, if even the slowest multiple parts from primaries by under half a period."""
        nearest = np.abs(require_offsets(self.gather))[self.gather.live.any(axis=1)].min()
        if (self.slowest * (1 - (nearest / self.reach) ** 2)).max() >= self.period / 2:
            return None
        return f"offsets from {nearest:g} to {self.far:g} m give the multiples too little moveout"

    @cached_property
    def far(self) -> float:
        """The largest offset in m."""
        return estimate_reference_offset(self.gather)

    @cached_property
    def floor_time(self) -> float:
        """The two-way time of the sea floor in s."""
        if self.water_depth:
            return 2 * self.water_depth / self.water_velocity
        return self.gather.t0 / 2 if self.starts_late else first_strong_time(self.flat, self.period)

    @cached_property
    def starts_late(self) -> bool:
        """Whether the record starts among its events, so that multiples may lie anywhere in it."""
        gather, pulse = self.gather, PULSE * self.period
        if gather.t0 < pulse or not gather.data[:, 0].any():
            return False
        return first_strong_time(gather, self.period) < gather.t0 + pulse

    @cached_property
    def primaries(self) -> Velocity:
        """The primaries' velocity, which for a corrected gather is that of typical sediments."""
        if self.velocity is None:
            return typical_velocity(self.floor_time, self.water_velocity, self.period, self._time[-1])
        return as_velocity(self.velocity, self.gather)

    @cached_property
    def reach(self) -> np.ndarray:
        """The farthest live offset at each time."""
        reach = np.maximum.accumulate((self.flat.live * np.abs(require_offsets(self.flat))[:, None]).max(axis=0))
        reach = np.maximum(reach, reach[np.argmax(reach > 0)])  # Curves from above a mute run on below it.
        return np.maximum(smoothed(reach, [4 * self.period / self.flat.dt]), self.far / 100)

    @property
    def slowest(self) -> np.ndarray:
        """The moveout in s of the slowest multiple at the farthest live offset, or zero before the first."""
        primary = self.primaries(self._time)
        share = 1 if np.ptp(primary) else 0.75  # A constant velocity says nothing of the slower beds above.
        return self._left_to(min(share * primary.min(), self.water_velocity)) * (self._time >= 2 * self.floor_time)

    @property
    def _semblance(self) -> np.ndarray:
        """How well the corrected gather stacks about each time, with its traces balanced, from 0 to 1."""
        data, width = self.flat.data / (np.abs(self.flat.data).max() or 1), 7 * self.period / self.flat.dt
        data = data / np.sqrt(local_power(data, [width], self.flat.live) + 1e-12)
        whole = smoothed(np.square(data).sum(axis=0) * self.flat.live.sum(axis=0), [2 * width])
        return smoothed(np.square(data.sum(axis=0)), [2 * width]) / (whole + 1e-30)

    @cached_property
    def _time(self) -> np.ndarray:
        return np.maximum(self.gather.time, self.gather.dt)

    def _left_to(self, speed: np.ndarray | float) -> np.ndarray:
        """Return the moveout in s that is left at the farthest live offset, for events of another velocity."""
        corrected = self._time
        for _ in range(4):  # The event lands at a later time, where it is corrected with a higher velocity.
            excess = np.maximum(speed**-2.0 - self.primaries(corrected) ** -2, 0)
            corrected = np.sqrt(self._time**2 + self.reach**2 * excess)
        return corrected - self._time

    def _growth(self, reference_offset: float | None) -> np.ndarray:
        """Return the factor from a parabola's moveout at the farthest live offset to that at the reference offset."""
        reference = self.far if reference_offset is None else checks.positive("reference_offset", reference_offset)
        return (reference / self.reach) ** 2

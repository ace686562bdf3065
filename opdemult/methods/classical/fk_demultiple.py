"""Demultiple by dip in the frequency-wavenumber plane."""

from typing import Literal

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import warn
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.limits import require_memory
from opdemult.core.outliers import edited
from opdemult.core.separation import Separation
from opdemult.core.spectrum import dominant_period
from opdemult.core.start_time import StartTime, start_times
from opdemult.core.velocity import Velocity, VelocityLike, as_velocity
from opdemult.core.windows import ramp
from opdemult.geometry.trace_grid import trace_grid
from opdemult.methods.chosen import chosen
from opdemult.methods.classical.fk_spread import filter_spread, on_stations
from opdemult.methods.editing import with_quick_editing
from opdemult.operators.filters.fk_zones import Zone, as_response
from opdemult.operators.moveout.normal_moveout import moveout_time
from opdemult.processing.nmo import moveout_operator, resample

MULTIPLE_SHARE = {"intermediate": 0.5, "multiple": 1.0, "primary": 0.0}
# Removal fades in between these differences of far-offset moveout, in periods. Below the first the dips are alike.
RESOLVED = (0.25, 1.0)


@with_quick_editing
def fk_demultiple(
    gather: Gather,
    *,
    velocity: VelocityLike,
    multiple_velocity: VelocityLike,
    method: Literal["intermediate", "multiple", "primary"] = "intermediate",
    reject: Zone | None = None,
    max_stretch: float | None = None,
    start_time: StartTime = None,
) -> Separation[Gather]:
    r"""Remove slow multiples by the sign of their dip after a moveout correction.

    Parameters
    ----------
    gather : Gather
        A CMP gather before NMO, with regular offsets as for `fk_filter`.
    velocity : float, Velocity or VelocityField
        Stacking velocity of the primaries in m/s.
    multiple_velocity : float, Velocity or VelocityField
        {multiple_velocity}
    method : {"intermediate", "multiple", "primary"}, optional
        The velocity of the correction. "intermediate" is halfway between the two in :math:`1/v^2`, and rejects what
        still dips down. "multiple" flattens the multiples, which then cannot alias, and rejects flat events too.
        "primary" flattens the primaries and keeps only flat events.
    reject : pair of float, optional
        A further zone to reject from the corrected gather, as in `fk_filter`, such as where aliased multiples fall.
    max_stretch : float, optional
        {max_stretch}
    start_time : float, array_like or callable, optional
        {start_time}

    Returns
    -------
    Separation
        Primaries and multiples before NMO, with the `operators.FKFilter` that passes the corrected primaries.

    Notes
    -----
    Nothing is removed at times where the two velocities differ by under a quarter of a period of moveout at the far
    offset, which spares the sea floor. Near offsets have little dip of either kind, so primaries there are weakened.

    References
    ----------
    Yilmaz (2001), Seismic Data Analysis, section 6.2.

    Examples
    --------
    >>> offset = 25.0 * np.arange(8, 72)
    >>> multiple = od.synthetic.ricker(0.004 * np.arange(500) - np.hypot(1.2, offset[:, None] / 1500), 20)
    >>> gather = od.Gather(multiple, dt=0.004, offset=offset)
    >>> result = od.fk_demultiple(gather, velocity=2000, multiple_velocity=1500)
    >>> bool(result.signal.data.std() < 0.25 * multiple.std())
    True
    """
    require_offsets(gather, min_traces=4)
    require_memory(30 * gather.data.nbytes, f"fk_demultiple of {gather}", "take one gather at a time")
    usable = edited(gather, offsets=True)
    grid = trace_grid(usable[on_stations(usable, None)])
    share = MULTIPLE_SHARE[checks.choice("method", method, MULTIPLE_SHARE)]
    extra = None if reject is None else as_response("reject", reject, 0.3)
    start_time = start_times(gather, start_time)
    time = np.maximum(gather.time, 0)
    primary = as_velocity(velocity, gather)
    fast, slow = primary(time), as_velocity(multiple_velocity, gather, name="multiple_velocity")(time)
    if not (fast > slow).any():
        raise ValueError(
            f"multiple_velocity ({slow.min():g} m/s or more) must be below velocity (at most {fast.max():g} m/s) "
            "somewhere in the gather, since only slower events are removed"
        )
    between = ((1 - share) / fast**2 + share / slow**2) ** -0.5
    eta = (1 - share) * primary.eta_at(time)
    moveout = moveout_operator(usable, Velocity(gather.time, between, eta=eta), max_stretch=max_stretch)
    sides = [grid.station[side] for side in (grid.ahead, ~grid.ahead) if side.any()]
    resolution = 1 / (grid.spacing * (max(map(np.ptp, sides)) + 1))

    def multiples(frequency: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        k = wavenumber / resolution
        if method == "primary":
            zone = ramp(np.abs(k) - 0.5, 3)
        else:
            zone = ramp(k + 3, 2.5) if method == "multiple" else ramp(k + 1, 2)
        return zone if extra is None else np.maximum(zone, extra(frequency, wavenumber))

    corrected = resample(usable, moveout.correction)
    primaries, operator = filter_spread(corrected, None, symmetric=False, reject=multiples)
    far, period = np.abs(require_offsets(usable)).max(keepdims=True), dominant_period(usable.data, gather.dt)
    least, enough = np.multiply(RESOLVED, period)
    resolved = ramp(moveout_time(time, far, slow) - moveout_time(time, far, fast) - least, enough - least)
    if not resolved.any():
        warn(f"the two velocities differ by under {least:.2g} s of moveout at {far[0]:g} m, so nothing is removed")
    noise = moveout @ ((corrected.data - primaries) * resolved.astype(gather.dtype))
    used = chosen(
        velocity=velocity,
        multiple_velocity=multiple_velocity,
        method=method,
        reject=reject,
        max_stretch=max_stretch,
        start_time=start_time,
    )
    return Separation.from_noise(
        gather, noise, start_time=start_time, where=usable.live, operator=operator, settings=used
    )

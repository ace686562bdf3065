"""The offsets of a gather or a line, checked against the times of its arrivals."""

from dataclasses import replace
from functools import cache

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import ShotLine
from opdemult.core.shots import Shots
from opdemult.estimates.lateness import Lateness, remedy
from opdemult.estimates.layback import MOVED, UNKNOWN_DIP, Arrivals, apex_on_line, likeliest_cable
from opdemult.estimates.near_traces import NearTraces, reflection_period
from opdemult.estimates.offsets import gross_errors
from opdemult.geometry.sea import Sea
from opdemult.processing.offset_correction import OffsetCorrection

SAMPLED_SHOTS = 7
EARLY = "the direct wave arrives before the offsets allow, and the floor does not show which is wrong"
ADVICE = "give offset_shift (--offset-shift) for a wrong layback, or time_zero (--time-zero) if the times are right"


def check_offsets(
    data: Gather | ShotLine | Shots, *, sea: Sea | None = None, offset_shift: float | None = None
) -> OffsetCorrection:
    r"""Find lengths in feet, channels numbered from the far end, a wrong layback and a cable on the wrong side.

    Parameters
    ----------
    data : Gather, ShotLine or Shots
        Data before normal moveout. Only a line can show the side.
    sea : Sea, optional
        Its ``water_velocity`` and ``time_zero`` are used. On land, only the order of the channels is checked.
    offset_shift : float, optional
        How many m each receiver lies further from its source, if that is known.

    Returns
    -------
    OffsetCorrection
        Its ``apply`` gives the data with true offsets.

    Raises
    ------
    ValueError
        If the direct wave is too early and nothing shows why, or if the channels have another spacing.

    Notes
    -----
    The first breaks give the order of the channels, and the speed of the direct wave and of the floor's reflection
    gives the unit. A shift :math:`\delta` needs two of three witnesses: the direct wave's time, the apex of the floor's
    reflection, and the time :math:`\Delta` between the two events against the lag :math:`T` of the floor's echo,

    .. math:: x + \delta = c \, \frac{T^2 - \Delta^2}{2 \Delta} .

    A dip moves the apex too. On a line it is measured between shots, and the apex then shows the cable's side. Where
    the witnesses cannot tell a shift from a gun delay, the multiples are predicted under each, and the better is kept.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(24))
    >>> print(od.processing.check_offsets(shot.with_offset(shot.offset[::-1] / 0.3048)))
    lengths are in feet, and the channels are numbered from the far end
    """
    checks.instance("data", data, Gather, ShotLine, Shots)
    sea, shift = Sea.of(sea), checks.number("offset_shift", offset_shift or 0)
    if isinstance(data, Gather):
        numbers, read = [0], lambda _: data
    else:
        count, line = min(SAMPLED_SHOTS, data.shape[0]), Shots.of(data)
        numbers = np.argsort(data.source_x)[(2 * np.arange(count) + 1) * data.shape[0] // (2 * count)].tolist()
        read = cache(lambda number: line.read(number)[0])
    period = reflection_period(gathers := list(map(read, numbers)))
    found = replace(gross_errors(gathers, period, sea, spacing=offset_shift is None), shift=shift)
    if sea.is_land or any(np.ptp(np.sign(require_offsets(gather))) == 2 for gather in gathers):
        return found

    def cable(known: OffsetCorrection, moved: float) -> tuple[float, bool]:
        arrivals = cache(lambda k: Arrivals.of(known.apply(read(k)._with(headers={})), period, sea.velocity))
        if not (shots := {number: shot for number in numbers if (shot := arrivals(number))}):
            return 0.0, False
        if isinstance(data, Gather):
            apexes, leads = [[shots[0].by_apex(0.0, 0.0 if _is_cmp(data) else UNKNOWN_DIP)]], False
        else:
            side = np.sign(sum(require_offsets(gather).sum() for gather in gathers))
            along = [towards * known.unit * data.source_x for towards in (side, -side)]
            apexes, leads = [[apex_on_line(arrivals, x, k) for k in shots] for x in along], side * _heading(line) > 0
        return likeliest_cable(list(shots.values()), apexes, sea.time_zero, leads=leads, moved=moved)

    more, other_side = cable(found, MOVED if offset_shift is None else np.inf)
    if offset_shift is None and not np.nan_to_num(more):
        shift, zero = _by_multiples([found.apply(each._with(headers={})) for each in gathers], period, sea)
        if np.isnan(more) and not (shift or zero):
            raise ValueError(f"{EARLY}; {ADVICE}")
        found = replace(found, shift=shift)
    elif offset_shift is None and more:  # The echo is timed better under offsets that are nearly right.
        found = replace(found, shift=round(more + float(np.nan_to_num(cable(replace(found, shift=more), 0)[0])), 1))
    return replace(found, other_side=other_side)


def _by_multiples(gathers: list[Gather], period: float, sea: Sea) -> tuple[float, float]:
    """Return the shift in m, or else the delay in s, under which gathers predict their multiples clearly better."""
    gathers = [gather.with_t0(gather.t0 - (sea.time_zero or 0)) for gather in gathers]
    shots = [Lateness.of(each, near) for each in gathers if (near := NearTraces.of(each, period, sea.velocity))]
    return remedy(shots, 0.0, shift=True, delay=sea.time_zero is None)


def _is_cmp(gather: Gather) -> bool:
    """Say whether the headers show traces from many shots, around one midpoint."""
    sources = [gather.headers.get(name, 0) for name in ("sx", "sy")]
    cdp = np.ravel(gather.headers.get("cdp", 0))
    return bool(cdp.all() and not np.ptp(cdp) and (any(map(np.ptp, sources)) or not np.any(sources[0])))


def _heading(line: Shots) -> float:
    """Return the sign of the ship's course, from the field records or else from the order of the shots."""
    index = line.header("trace_index")
    first = np.take_along_axis(line.header("fldr"), index.argmax(axis=1)[:, None], 1)[:, 0]
    order = first if np.ptp(first) else index.max(axis=1) if index.any() else np.arange(len(first))
    return float(np.sign((order - order.mean()) @ (line.source_x - line.source_x.mean())))

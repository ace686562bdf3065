"""The offsets of a gather or a line, checked against the times of its arrivals."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import ShotLine
from opdemult.core.shots import Shots
from opdemult.estimates.events import STEEPEST
from opdemult.estimates.marine import grazes, has_direct_wave, is_beyond_doubt, is_borne_out
from opdemult.estimates.near_traces import NEAR, NearTraces, reflection_period
from opdemult.estimates.offsets import gross_errors
from opdemult.estimates.origin import LATE, Origins, likeliest_shift
from opdemult.estimates.water_waves import WaterWaves
from opdemult.geometry.sea import Sea
from opdemult.processing.offset_correction import OffsetCorrection

SAMPLED_SHOTS = 7
OTHER_SIDE = 3.0, 8.0  # Logarithmic odds against it: for a cable that is said to lead the ship, and to trail it.
EARLY = "the direct wave arrives before the offsets allow, and the floor does not show which is wrong"
ADVICE = "give offset_shift (--offset-shift) or time_zero (--time-zero); zero says that the offsets or times are right"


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
    The first breaks give the order of the channels. After :math:`n` bounces on a floor with the vertical time
    :math:`T`, a wave in the water arrives at

    .. math:: t_n = t_0 + \sqrt{(n T)^2 + (x + \delta)^2 / c^2} .

    The times and slopes of the direct wave, the floor and two multiples, and the lag of the floor's echo, are fitted
    for the shift :math:`\delta` and time zero :math:`t_0` together, under each unit of :math:`x`. A dip changes the
    slopes too. On a line it is measured between shots, and the slopes then show the cable's side. Where some shift fits
    better than none, the multiples of a CMP are predicted under each, which tells it from a gun delay.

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

    @cache
    def near(number: int, known: OffsetCorrection = found) -> NearTraces | None:
        traces = NearTraces.of(known.apply(read(number)._with(headers={})), period, sea.velocity)
        return traces if traces and len(traces.offset) >= NEAR else None

    if not (numbers := [number for number in numbers if near(number)]):
        return found

    def fitted(known: OffsetCorrection, tilts: list[float | None], zero: float = 0.0) -> Origins:
        shots = [(cast(NearTraces, near(number, known)).retimed(zero), tilt) for number, tilt in zip(numbers, tilts)]
        waves, given = (WaterWaves(*shot, len(shots) ** 0.5) for shot in shots), 0.0 if zero else sea.time_zero
        return Origins.pooled([Origins.of(each, given, moves=offset_shift is None) for each in waves])

    middle, result = numbers[len(numbers) // 2], found
    if isinstance(data, Gather):
        tilts, flat = [0.0 if _is_cmp(data) else None], lambda: found.apply(data._with(headers={}))
        origins = fitted(found, tilts)
    else:
        along = np.sign(sum(require_offsets(gather).sum() for gather in gathers)) * found.unit * data.source_x
        tilts = [_tilt(near, along, number) for number in numbers]
        origins, other = fitted(found, tilts), fitted(found, turned := [tilt and -tilt for tilt in tilts])
        if other.odds.max() - origins.odds.max() > OTHER_SIDE[not _leads(line, along)]:
            origins, tilts, along, result = other, turned, -along, replace(found, other_side=True)
        flat = partial(_cmp, read, along, middle, found)
    more, zero = likeliest_shift(origins, flat, cast(NearTraces, near(middle)))
    if not (more or result.other_side):
        return found
    moved = replace(found, shift=shift + float(np.nan_to_num(more)) * period * sea.velocity)
    doubt = LATE * (zero != (sea.time_zero or 0))

    def is_shown(number: int) -> bool:
        before, after = (cast(NearTraces, near(number, each)) for each in (found, moved))
        before, after = before.retimed(sea.time_zero or 0), after.retimed(zero)
        is_needed = moved == found or ((has_direct_wave(after) or grazes(after)) and is_borne_out(before, after, doubt))
        return is_needed and is_beyond_doubt(after, doubt)

    if 2 * sum(map(is_shown, numbers)) <= len(numbers):
        return found
    if np.isnan(more):
        raise ValueError(f"{EARLY}; {ADVICE}")
    # The echo is timed better under offsets that are nearly right.
    left = fitted(moved, tilts, zero).remainder() if more else 0.0
    return replace(result, shift=round(moved.shift + left * period * sea.velocity, 1) if more else shift)


def _tilt(near: Callable[[int], NearTraces | None], along: np.ndarray, number: int) -> float | None:
    """Return what a dip adds to the slope of a shot's floor, if the cable lies towards rising `along`, in m.

    That is half the change in the floor's time from this shot to the one whose first midpoint is its last.
    """
    if (own := near(number)) is None:
        return None
    apart = (along - along[number]) / own.velocity
    other = near(neighbour := int(np.abs(apart - own.events.aperture / 2).argmin()))
    if not (other and apart[neighbour] and abs(other.offset[0] - own.offset[0]) < own.velocity * own.period / 8):
        return None
    times = [each.events.time[WaterWaves(each).floors[:1]].sum() for each in (own, other)]
    return tilt if abs(tilt := float(times[1] - times[0]) / (2 * apart[neighbour])) < STEEPEST else None


def _cmp(read: Callable[[int], Gather], along: np.ndarray, number: int, known: OffsetCorrection) -> Gather:
    """Return each channel of the shot that gives it the midpoint of one shot's first. No dip tilts such a gather."""
    shot = known.apply(read(number)._with(headers={}))
    half = np.abs(require_offsets(shot)) / 2
    shots = np.abs(along - along[number] + (half - half.min())[:, None]).argmin(axis=1)
    return shot.with_data(np.array([read(each).data[channel] for channel, each in enumerate(shots.tolist())]))


def _is_cmp(gather: Gather) -> bool:
    """Say whether the headers show traces from many shots, around one midpoint."""
    sources = [gather.headers.get(name, 0) for name in ("sx", "sy")]
    cdp = np.ravel(gather.headers.get("cdp", 0))
    return bool(cdp.all() and not np.ptp(cdp) and (any(map(np.ptp, sources)) or not np.any(sources[0])))


def _leads(line: Shots, along: np.ndarray) -> bool:
    """Say whether the ship sails towards rising `along`, by the field records or else by the order of the shots."""
    index = line.header("trace_index")
    first = np.take_along_axis(line.header("fldr"), index.argmax(axis=1)[:, None], 1)[:, 0]
    order = first if np.ptp(first) else index.max(axis=1) if index.any() else np.arange(len(first))
    return bool((order - order.mean()) @ (along - along.mean()) > 0)

"""Whether the offsets are those that the waves travelled: their unit, and the order of the channels."""

from dataclasses import replace

import numpy as np

from opdemult.core.gather import Gather, require_offsets
from opdemult.estimates.correction import is_corrected
from opdemult.estimates.events import RISE
from opdemult.estimates.marine import MARINE, has_direct_wave, spread_odds, water_odds
from opdemult.estimates.near_traces import NEAR, NearTraces
from opdemult.estimates.origin import LATE, NONE, Origins
from opdemult.estimates.water_waves import CLEAR, SURE, WaterWaves
from opdemult.geometry.arrivals import PULSE
from opdemult.geometry.binning import FOOT
from opdemult.geometry.sea import Sea
from opdemult.processing.offset_correction import UNITS, OffsetCorrection

TRACES = 12  # Among fewer, some scale fits by chance.
STEEPEST = 0.8  # The cosine of the largest dip. Shot up that dip, a reflection's time falls to this share.
SLIPS = 2, 1 / 2, 3 / 2, 2 / 3, 3, 1 / 3, 4, 1 / 4  # The ratios between the usual spacings that no dip can mimic.
UNIT, SLIP = 4.0, 5.5  # Logarithmic odds against another unit, and against another spacing.
Scale = tuple[float, float]  # the unit in m, and the factor on the distances between channels
STATED = 1.0, 1.0


def gross_errors(gathers: list[Gather], period: float, sea: Sea, *, spacing: bool = False) -> OffsetCorrection:
    """Return the unit and the order of channels that most of some gathers show. `period` is the dominant one in s.

    A wrong `spacing` is refused, since the arrivals show it only roughly, and not whether the shots share it.
    """
    spreads = [traces for gather in gathers if (traces := NearTraces.of(gather, period, sea.velocity, None))]
    found = OffsetCorrection(far_end_first=2 * sum(map(runs_backwards, spreads)) > len(spreads))
    scales: list[Scale] = []
    for traces in spreads * (not sea.is_land):
        scale = likeliest_scale(found.apply(traces.spread._with(headers={})), period, sea.velocity, spacing)
        if scale == STATED:
            return found
        scales += [scale] if scale else []
    unit, ratio = sorted(scales)[(len(scales) - 1) // 2] if 3 * len(scales) > len(spreads) else STATED
    found = replace(found, unit=unit)
    if found or ratio != 1:  # Normal moveout leaves flat events under any offsets, and moves the first breaks.
        middle = found.apply(spreads[len(spreads) // 2].spread._with(headers={}))
        if is_corrected(_spaced(middle, ratio), period):
            return OffsetCorrection()
    if ratio != 1:
        raise ValueError(
            f"waves cross the cable as in water only if the channels are about {ratio:.2g} times as far apart as "
            "stated; assign the true spacing with opdemult geometry --channel-spacing, or give offset_shift=0 "
            "(--offset-shift 0) if the offsets are right"
        )
    return found


def require_plausible(gathers: list[Gather], period: float, sea: Sea) -> None:
    """Refuse offsets under which any sea that was measured would be false."""
    if found := gross_errors(gathers, period, sea):
        way = 'read the file with length_unit="ft" (--length-unit ft)'
        if found != OffsetCorrection(FOOT):
            way = "opdemult geometry IN OUT or processing.check_offsets puts that right"
        raise ValueError(f"the arrivals show that {found}; {way}")


def runs_backwards(traces: NearTraces) -> bool:
    """Say whether the first arrivals reach the far end of a spread on one side long before its near end."""
    if len(traces.offset) < NEAR or traces.offset.min() < 0 < traces.offset.max():
        return False
    for onset in traces.first_breaks:
        near, far = (np.median(part) for part in np.array_split(onset, 3)[::2])
        falling = np.sign(onset[:, None] - onset)[np.triu_indices(len(onset), 1)].mean()  # Kendall's rank correlation
        if falling > 0.6 and far < min(STEEPEST * near, near - PULSE * traces.period):
            return True
    return False


def likeliest_scale(gather: Gather, period: float, velocity: float, spacing: bool = False) -> Scale | None:
    """Return the unit, or the factor on the `spacing`, under which waves cross a spread as in water, or None.

    Hard rock is as fast in metres as water is in feet, so another scale must also show water beyond doubt.
    """
    if (near := NearTraces.of(gather, period, velocity)) is None or len(near.offset) < TRACES:
        return None
    if _is_plain(near) and _fit(near, False)[0] > MARINE:
        return STATED
    stated, shown = _fit(near)[0], {}
    for unit, ratio in [(unit, 1.0) for unit in UNITS if unit != 1] + [(1.0, ratio) for ratio in SLIPS * spacing]:
        traces = NearTraces.of(_spaced(gather.with_offset(unit * require_offsets(gather)), ratio), period, velocity)
        if not traces or traces.events.aperture <= period or not _has_moveout(traces):
            continue
        (odds, zero), against = _fit(traces), UNIT if ratio == 1 else SLIP
        # Sediments on land are commonly up to twice as fast as water, so there one such event is not enough.
        is_better = odds > max(stated + against, RISE + CLEAR * (1 / 3 < ratio < 1))
        is_better = is_better and (ratio == 1 or has_direct_wave(traces.retimed(zero)))
        if is_better and (water := water_odds(traces.retimed(zero))) > SURE + LATE * (zero != 0):
            shown[unit, ratio] = odds + water - against
    return max(shown, key=lambda scale: shown[scale], default=STATED if stated > MARINE else None)


def _spaced(gather: Gather, ratio: float) -> Gather:
    nearest = np.sign(offset := require_offsets(gather)) * np.abs(offset).min()
    return gather.with_offset(nearest + ratio * (offset - nearest))


def _has_moveout(near: NearTraces) -> bool:
    """Say whether the first wave in the water would bend across the spread. On a short one any flat event fits it."""
    first = near.events.time[WaterWaves(near).floors[:1]].min(initial=near.events.first)
    far = np.abs(require_offsets(near.spread)).max() / near.velocity
    return bool(np.sqrt(first**2 + far**2 - near.nearest**2) > first + near.period / 2)


def _fit(near: NearTraces, moves: bool = True) -> tuple[float, float]:
    """Return the logarithmic odds of water from moveout alone, since the echoes suit any scale, and time zero."""
    found = Origins.of(WaterWaves(near, listens=False), None, moves=moves)
    odds, zero, vertical = found.odds.max(), found.zero[NONE], found.vertical[NONE]
    return odds + spread_odds(near.retimed(zero), vertical), zero


def _is_plain(near: NearTraces) -> bool:
    """Say whether all that rises clearly before the likeliest floor is a direct wave, so that no scale can gain."""
    events, floor = near.events, WaterWaves(near).floors[:1].sum()
    slopes = events.slope[:floor][events.rise[:floor] > SLIP]
    return bool(not slopes.size or abs(slopes[0] - 1) < 3 * events.slope_error)

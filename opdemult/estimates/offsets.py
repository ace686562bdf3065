"""Whether the offsets are those that the waves travelled: their unit, and the order of the channels."""

from dataclasses import replace

import numpy as np

from opdemult.core.gather import Gather
from opdemult.estimates.floor import CLEAR, FINE_DIPS
from opdemult.estimates.near_traces import NEAR, NearTraces, plane_floor
from opdemult.geometry.arrivals import PULSE
from opdemult.geometry.binning import FOOT
from opdemult.geometry.sea import WATER_RANGE, Sea
from opdemult.processing.offset_correction import UNITS, OffsetCorrection

COHERENT = 0.7  # The semblance of an event that follows a curve.
TRACES = 12  # Among fewer, some curve is that coherent by chance.
STEEPEST = 0.8  # The cosine of the largest dip. Shot up that dip, a reflection's time falls to this share.
SLOWNESS = 1 + WATER_RANGE * np.linspace(-1, 1, 13)  # Trials, as shares of the usual one.
GUIDED = 1.5  # Not even the guided waves of shallow water are so many times slower than it.
SLIPS = 2, 1 / 2, 3 / 2, 2 / 3, 3, 1 / 3, 4, 1 / 4  # The ratios between the usual spacings that no dip can mimic.
MOVEOUT = 2 * PULSE  # The periods of moveout that it takes to tell a velocity.


def gross_errors(gathers: list[Gather], period: float, sea: Sea, *, spacing: bool = False) -> OffsetCorrection:
    """Return the unit and the order of channels that most of some gathers show. `period` is the dominant one in s.

    A wrong `spacing` is refused, since the arrivals show it only roughly, and not whether the shots share it.
    """
    spreads = [traces for gather in gathers if (traces := NearTraces.of(gather, period, sea.velocity, None))]
    found = OffsetCorrection(far_end_first=2 * sum(map(runs_backwards, spreads)) > len(spreads))
    units: list[float] = []
    for traces in spreads * (not sea.is_land):
        turned = found and NearTraces.of(found.apply(traces.gather._with(headers={})), period, sea.velocity, None)
        if (unit := length_unit(turned or traces)) == 1:
            return found
        units += [unit] if unit else []
    unit = float(np.quantile(units, 0.5, method="lower")) if 3 * len(units) > len(spreads) else 1.0
    tried = [found.apply(each.gather._with(headers={})) for each in spreads * (spacing and not sea.is_land)]
    ratios = [spacing_ratio(each, period, sea.velocity, unit) for each in tried]
    if ratios and (ratio := sorted(each or 1 for each in ratios)[len(ratios) // 2]) != 1:
        raise ValueError(
            f"waves cross the cable as in water only if the channels are about {ratio:.2g} times as far apart as "
            "stated; assign the true spacing with opdemult geometry --channel-spacing, or give offset_shift=0 "
            "(--offset-shift 0) if the offsets are right"
        )
    return replace(found, unit=unit)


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


def length_unit(stated: NearTraces) -> float | None:
    """Return the length in m of the offsets' unit, under which waves cross the spread as in water, or None.

    The direct wave and the floor's reflection each bear witness to a unit. Hard rock is as fast in metres as water is
    in feet, so one of them alone must also have the water's echo, and no slower wave may be stronger.
    """
    for unit in UNITS if len(stated.offset) >= TRACES else ():
        traces = stated if unit == 1 else replace(stated, velocity=stated.velocity / unit)
        if _is_water(traces, stated.first_breaks, unit == 1):
            return unit
    return None


def spacing_ratio(gather: Gather, period: float, velocity: float, unit: float) -> float | None:
    """Return the factor on the distances between channels under which waves cross them as in water, or None.

    With a dip, the floor takes some such factors for another `unit`. Only the direct wave can then overrule that.
    """
    if (stated := NearTraces.of(gather, period, velocity, None)) is None or len(stated.offset) < TRACES:
        return None
    if not np.ptp(np.abs(stated.offset[:TRACES])):
        return None
    onset, crossing = stated.first_breaks, np.abs(stated.offset[:TRACES]) / velocity
    if unit != 1:
        shown = (ratio for ratio in SLIPS if all(_direct_wave(_spaced(stated, ratio), onset)))
        return None if all(_direct_wave(replace(stated, velocity=velocity / unit), onset)) else next(shown, None)
    is_cut = stated.start > stated.nearest  # The edge of a mute has a slope of its own.
    if is_cut or np.abs(np.polyfit(crossing, onset[:, :TRACES].T, 1)[0] - 1).min() < 0.2:
        return None
    return next((ratio for ratio in SLIPS if _is_water(_spaced(stated, ratio), onset, False)), None)


def _spaced(stated: NearTraces, ratio: float) -> NearTraces:
    nearest = np.sign(stated.offset) * abs(stated.offset[0])
    return replace(stated, gather=stated.gather.with_offset(nearest + ratio * (stated.offset - nearest)))


def _direct_wave(traces: NearTraces, onset: np.ndarray, near: NearTraces | None = None) -> tuple[bool, bool]:
    """Say whether an event runs straight across the traces as sound does in water, and whether it is on time."""
    near = near or replace(traces, gather=traces.gather[: 2 * NEAR])
    x, delay = np.abs(traces.offset)[:, None] / traces.velocity * SLOWNESS, near.direct_wave()[0]
    return _is_followed(traces, onset, delay + near.nearest + x - x[0]), abs(delay) < PULSE * traces.period


def _is_water(traces: NearTraces, onset: np.ndarray, is_stated: bool) -> bool:
    """Say whether the direct wave or the floor crosses the traces as in water. What `is_stated` needs less evidence."""
    near, period = replace(traces, gather=traces.gather[: 2 * NEAR]), traces.period
    x, (direct, is_on_time) = traces.offset[:, None] / traces.velocity * SLOWNESS, _direct_wave(traces, onset, near)
    if direct and is_stated:
        return True
    direct &= is_on_time  # A head wave is as straight, but late.
    times, odds = near.arrivals
    peak = max(times[odds.argmax()], near.nearest) if odds.max(initial=0) > 0 else near.nearest
    vertical = np.sqrt(peak**2 - near.nearest**2)
    curves = plane_floor(x[:, None, ::2], vertical, FINE_DIPS[15:-15, None]).reshape(len(x), -1)
    floor = vertical > 0 and _is_followed(traces, onset, peak + curves - curves[0])
    if is_stated or not (direct or floor):
        return bool(floor)
    lags = np.abs(near.lags - vertical) < PULSE * period if floor else slice(None)
    is_water = (direct and floor) or near.echoes[lags].max() > CLEAR * (1 if floor else 2)
    return bool(is_water and not _has_slower_waves(traces, vertical * floor))


def _has_slower_waves(traces: NearTraces, vertical: float) -> bool:
    """Say whether the strongest arrivals on the farther traces are much slower than sound in the water."""
    t, x = np.maximum(traces.gather.time, traces.period), np.abs(traces.offset)[:, None] / traces.velocity
    peaks = (np.abs(traces.along(np.broadcast_to(t, traces.gather.shape))) * t).max(axis=1)
    slowness = np.geomspace(1, 8, 100)
    arrival = np.hypot(vertical, x * slowness)[..., None] + traces.period * np.linspace(0, MOVEOUT, 9)
    size = (np.abs(traces.along(arrival)) * arrival).max(axis=2) / peaks[:, None]
    return bool(slowness[size.mean(axis=0).argmax()] > GUIDED)


def _is_followed(traces: NearTraces, onset: np.ndarray, curves: np.ndarray) -> bool:
    """Say whether an event follows one of some curves for long enough, and the first breaks keep up with it."""
    moveout = np.median(curves - curves[0], axis=1)
    if (count := max(int(np.argmax(moveout > MOVEOUT * traces.period)) + 1, TRACES)) > len(moveout):
        return False
    if moveout[count - 1] < MOVEOUT * traces.period:
        return False
    later = (np.median(onset[:, count // 2 : count], axis=1) - np.median(onset[:, : count // 2], axis=1)).max()
    expected = np.median(moveout[count // 2 : count]) - np.median(moveout[: count // 2])
    return bool(later > expected / 2 and traces.stacked(curves[:count])[1].max() > COHERENT)

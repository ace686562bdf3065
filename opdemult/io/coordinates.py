"""What the coordinate headers mean, and the positions, offsets, azimuths and bins that follow from them."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from opdemult.geometry.bin_grid import BinGrid
from opdemult.geometry.binning import FOOT, Bins, shot_numbers
from opdemult.geometry.projection import DEGREES, UNIT_NAMES, Projection
from opdemult.geometry.sea import WATER_VELOCITY
from opdemult.io import headers
from opdemult.io.fields import HEADER_SIZE
from opdemult.io.file_header import STACKED, binary_header
from opdemult.io.layout import Layout

COORDINATES = ("sx", "sy", "gx", "gy")
FARTHEST = 50_000.0  # m; a source at (0, 0) this far from every receiver is an empty header
FEWEST_SAMPLES = 8  # in which sound crosses the shortest spread
FINEST_DEGREES = 1e-4  # that a header can hold
SHORT_SPREAD = 100  # whole units of the offset header; on a shorter one their rounding shows
EXACT_OFFSET = "uint2"  # These unassigned bytes hold it as a float, where neither its header nor coordinates can.


def with_map(layout: Layout, fields: np.ndarray) -> Layout:
    """Return a layout that knows whether the coordinates are angles. The offsets are believed over counit."""
    x, y = ("gx", "gy") if headers.any_set(fields, "gx", "gy") else ("sx", "sy")
    fields = fields[(fields[x] != 0) | (fields[y] != 0) | (layout.header_size > HEADER_SIZE)]
    if not fields.size:
        return layout
    lengths = replace(layout, projection=None)
    stored = _stored(fields, replace(lengths, length_unit="m"))
    stated = int(np.quantile(fields["counit"], 0.5, method="lower"))
    maps = {
        unit: Projection.around(stored[2:] if x == "gx" else stored[:2], unit)
        for unit in (stated, *UNIT_NAMES)
        if unit in UNIT_NAMES
    }
    angles = [replace(layout, projection=projection) for projection in maps.values() if projection]
    readings = [angles[0], lengths, *angles[1:]] if maps.get(stated) else [lengths, *angles]
    if x == "sx":
        return readings[0]
    return next((each for each in readings if 0.9 < offset_ratio(fields, each) < 1.1), None) or _in_one_unit(
        readings[0], fields
    )


def _in_one_unit(layout: Layout, fields: np.ndarray) -> Layout:
    """Return a layout under which offsets and coordinates agree, if one of them is in feet or lacks its scalar.

    Such a slip makes numbers too large, so the smaller are believed, unless they make a spread of a few samples.
    """
    stated, distance = _both_offsets(fields, layout)
    if np.unique(stated[stated > 0]).size < 3:
        return layout
    ratio = distance.sum() / stated.sum()
    factors = (FOOT, 1 / FOOT, *(10.0**power for power in (-4, -3, -2, -1, 1, 2, 3, 4)))
    factor = min(factors, key=lambda each: abs(np.log(each / ratio))) if ratio else 1.0
    if np.median(np.abs(distance / factor - stated)) > 0.02 * np.median(stated) or factor == 1:
        return layout
    if factor in factors[:2]:  # The smaller are in metres, whatever the file says.
        offset_unit, map_unit = (FOOT, 1.0) if factor < 1 else (1.0, FOOT)
        if layout.projection:
            return replace(layout, offset_scale=factor)
        return replace(layout, offset_scale=offset_unit / layout.metres, map_scale=map_unit / layout.metres)
    shortest = FEWEST_SAMPLES * WATER_VELOCITY * (layout.dt or np.median(fields["dt"]) / 1e6)
    trusts_map = (distance.max() > shortest) if factor < 1 else (stated.max() < shortest)
    return (
        replace(layout, offset_scale=factor)
        if trusts_map or layout.projection
        else replace(layout, map_scale=1 / factor)
    )


def _both_offsets(fields: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances in the offset header, and between the coordinates, of the traces that are seismic."""
    fields = fields[~headers.auxiliary(fields["trid"], layout)]
    sources, receivers = ends(fields, layout)
    return np.abs(headers.decode(fields, "offset", layout)), np.hypot(*(receivers - sources))


def lacks_receivers(fields: np.ndarray, layout: Layout) -> bool:
    """Say whether traces have sources that move and offsets, but receivers that are empty or copies of the sources."""
    if not layout.has_offsets or not headers.any_set(fields, "sx", "sy"):
        return False
    stated, distance = _both_offsets(fields, layout)
    shot = shot_numbers(ends(fields, layout)[0])
    if not (shot.any() and stated.size and np.ptp(stated)) or (layout.has_receivers and distance.any()):
        return False
    # Processed gathers may have their midpoint in the place of the source.
    return not np.unique(shot + 1j * fields["cdp"]).size == shot.max() + 1 == np.unique(fields["cdp"]).size


def disagreement(fields: np.ndarray, layout: Layout) -> str | None:
    """Say if the offset header differs from the distance between the coordinates by more than rounding or scatter."""
    if not (layout.has_offsets and layout.has_receivers) or too_coarse(fields, layout):
        return None
    stated, distance = _both_offsets(fields, layout)
    if not distance.any():
        return None
    rounding = layout.metres + (0 if layout.projection else 2 * headers.coordinate_step(fields["scalco"], layout).max())
    error, reach = distance - stated, np.quantile(distance, 0.9)
    if abs(np.median(error)) <= rounding + 0.005 * reach and np.median(np.abs(error)) <= rounding + 0.02 * reach:
        return None
    return f"the offset header differs from the coordinates' offsets by some {np.median(np.abs(error)):.0f} m"


def scale_doubt(layout: Layout) -> str | None:
    """Say if the offsets or the coordinates are not taken in the file's unit."""
    if (ratio := layout.offset_scale / layout.map_scale) == 1:
        return None
    scaled = "offsets are" if layout.map_scale == 1 else "coordinates are"
    found = f"the coordinates give offsets {ratio:.3g} times those in the offset header"
    return f"{found}, so the {scaled} scaled to agree; check scalco"


def unit_doubt(fields: np.ndarray, layout: Layout) -> str | None:
    """Say if the coordinates are not taken for what counit says they are."""
    stated = int(np.quantile(fields["counit"], 0.5, method="lower"))
    said, taken = UNIT_NAMES.get(stated, "lengths"), UNIT_NAMES[p.unit] if (p := layout.projection) else "lengths"
    if not layout.has_receivers:
        return None
    if said == taken:
        return degree_doubt(fields, layout)
    reason = "agree with the offsets" if 0.9 < offset_ratio(fields, layout) < 1.1 else "are in range"
    return f"counit says that the coordinates are {said}, but they are taken as {taken}, since only then they {reason}"


def degree_doubt(fields: np.ndarray, layout: Layout) -> str | None:
    """Say if lengths are in the range of angles, with a spread that is tiny beside its distance from the origin."""
    if layout.projection:
        return None
    sources, receivers = ends(fields, layout)
    usual, size = np.median(np.hypot(*(receivers - sources))), np.median(np.abs(receivers), axis=1)
    if 0 < usual < min(0.2, size.max() / 50) and (size <= (360, 90)).all():
        return f"the coordinates look like degrees, as the usual offset would be {usual:.2g} m; if so, set counit to 3"
    return None


def too_coarse(fields: np.ndarray, layout: Layout) -> str | None:
    """Say if angles have too few decimals to tell neighbouring channels apart."""
    if not layout.projection:
        return None
    step = headers.coordinate_step(fields["scalco"], layout).min() / (1 if layout.projection.unit == DEGREES else 3600)
    if step < 2 * FINEST_DEGREES:
        return None
    return (
        f"its longitudes and latitudes are rounded to some {step * 111_000:.0f} m, which cannot place the traces; give "
        "it true positions with opdemult geometry, from the cable's lengths and --shot-spacing or --navigation"
    )


def offset_ratio(fields: np.ndarray, layout: Layout) -> float:
    """Return the usual ratio of the distances between the coordinates to the offset header, or NaN."""
    sources, receivers = ends(fields, layout)
    stated = np.abs(headers.decode(fields, "offset", layout))
    return (
        float(np.median(np.hypot(*(receivers - sources))[stated > 0] / stated[stated > 0])) if stated.any() else np.nan
    )


def ends(fields: np.ndarray, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Return the sources and the receivers of structured headers as map points in m, of the shape (2, n)."""
    stored = _stored(fields, layout)
    return to_metres(stored[:2], layout), to_metres(stored[2:], layout)


def ends_of(given: Mapping[str, np.ndarray], origin: Any) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the same from a gather's or a line's headers, or None if they have no coordinates."""
    stored = np.array(np.broadcast_arrays(*(given.get(name, 0.0) for name in COORDINATES)), float)
    placed = stored[2:].any() or (stored.any() and isinstance(origin, Layout) and origin.has_receivers)
    return (to_metres(stored[:2], origin), to_metres(stored[2:], origin)) if placed else None


def to_metres(points: np.ndarray, origin: Any) -> np.ndarray:
    """Return header values as map points."""
    return origin.projection.to_metres(points) if isinstance(origin, Layout) and origin.projection else points


def from_metres(points: np.ndarray, origin: Any) -> np.ndarray:
    """Return map points as header values."""
    return origin.projection.to_angles(points) if isinstance(origin, Layout) and origin.projection else points


def spans(fields: np.ndarray, layout: Layout) -> np.ndarray | None:
    """Return how far east and north of its source each receiver is, or None if there are no positions."""
    if not (layout.has_receivers or headers.any_set(fields, "gx", "gy")):
        return None
    sources, receivers = ends(fields, layout)
    if not headers.any_set(fields, "sx", "sy") and np.hypot(*(receivers - sources)).min() > FARTHEST:
        return None
    return receivers - sources


def coordinate_offsets(fields: np.ndarray, layout: Layout) -> np.ndarray | None:
    """Return signed offsets from the coordinates, or None if there are no positions to give them."""
    if (span := spans(fields, layout)) is None:
        return None
    east, north = span
    # The threshold avoids 45 degrees, where lines are often laid and gathers would then differ in sign.
    return np.copysign(np.hypot(east, north), north if np.abs(north).sum() > 1.9 * np.abs(east).sum() else east)


def offsets(fields: np.ndarray, layout: Layout) -> np.ndarray | None:
    """Return the offset header, or offsets from the coordinates where it is empty, or None."""
    stated = headers.decode(fields, "offset", layout)
    if (exact := exact_offsets(fields, layout)) is not None:
        return exact
    if stated.any():
        return _refined(stated, fields, layout) if rounding_shows(stated, fields, layout) else stated
    # A stack keeps the coordinates of one of its traces, but its offset truly is zero.
    stacked = layout.stacked or (layout.has_offsets and fields["nhs"].max() > 1)
    derived = None if stacked else coordinate_offsets(fields, layout)
    return stated if derived is None and layout.has_offsets else derived


def rounding_shows(offset: np.ndarray, fields: np.ndarray, layout: Layout) -> bool:
    """Say whether whole offsets are too coarse: for a short spread, or for samples in which sound goes less far."""
    dt = layout.dt or fields["dt"].max() / 1e6
    return bool(np.abs(offset).max() < SHORT_SPREAD * layout.metres or WATER_VELOCITY * dt < layout.metres)


def exact_offsets(fields: np.ndarray, layout: Layout) -> np.ndarray | None:
    """Return the offsets that were written with their fractions, if the header still holds the same ones rounded."""
    if not fields[EXACT_OFFSET].any():
        return None
    stated, stored = headers.decode(fields, "offset", layout), fields[EXACT_OFFSET].astype("i4").view("f4")
    with np.errstate(invalid="ignore"):
        exact = np.where(fields[EXACT_OFFSET] == 0, stated, stored.astype(float) * layout.metres)
        is_same = (np.abs(exact - stated) < 0.5001 * layout.metres).all() and np.abs(stored).max() > 1e-6
    return exact if is_same else None


def is_stack(fields: np.ndarray, layout: Layout) -> bool:
    """Say whether a file's first traces are a stack, and not field records, which may be sums of traces too."""
    if headers.any_set(fields, "offset") or fields["nhs"].max() <= 1:
        return False
    labelled = layout.is_segy and binary_header(layout.file_header, layout.order)["sorting"] == STACKED
    if labelled or not headers.any_set(fields, "sx", "sy", "fldr"):
        return True
    n_sources = shot_numbers(ends(fields, layout)[0]).max() + 1
    # The end of a stack may come from one shot too, but there the fold falls to one.
    long_records = len(fields) > 1 and n_sources <= max(1, len(fields) // 8) and fields["nhs"].min() > 1
    return not long_records and np.unique(fields["cdp" if fields["cdp"].any() else "fldr"]).size == len(fields)


def azimuths(fields: np.ndarray, layout: Layout) -> np.ndarray | None:
    """Return the direction of each receiver from its source in degrees clockwise from +y, or None."""
    if layout.projection is None and layout.header_size == HEADER_SIZE and fields["sx"].any():
        # The scalar cancels, and applying it would take as long as reading a small gather.
        span: Any = [
            np.subtract(fields[end], fields[start], dtype=float) for end, start in (("gx", "sx"), ("gy", "sy"))
        ]
    elif (span := spans(fields, layout)) is None:
        return None
    east, north = span
    return np.degrees(np.arctan2(east, north)) % 360 if east.any() or north.any() else None


def hold_centres(given: Mapping[str, np.ndarray]) -> np.ndarray:
    """Mark the traces whose cdpx and cdpy lie near their coordinates, as what SU keeps in those bytes does not."""
    sx, sy, gx, gy, x, y = (given.get(name, 0.0) for name in (*COORDINATES, "cdpx", "cdpy"))
    return np.asarray(np.hypot(x - (sx + gx) / 2, y - (sy + gy) / 2) < FARTHEST)


def put_bins(fields: np.ndarray, layout: Layout, bins: Bins | BinGrid, *, after: int = 0) -> None:
    """Set cdp in structured headers, and cdpx, cdpy, iline and xline, whose bytes SU uses for other things."""
    sources, receivers = ends(fields, layout)
    cdp = np.where(headers.auxiliary(fields["trid"], layout), 0, bins.numbers((sources + receivers) / 2))
    changes = {"cdp": cdp + after * (cdp > 0)}
    if layout.is_segy:
        changes["cdpx"], changes["cdpy"] = np.where(cdp > 0, from_metres(bins.centres(cdp), layout), 0)
        if isinstance(bins, BinGrid):
            changes["iline"], changes["xline"] = bins.lines(cdp)
    headers.store(fields, changes, layout, rescale=False)


def _refined(stated: np.ndarray, fields: np.ndarray, layout: Layout) -> np.ndarray:
    """Return offsets with the fractions that the header cannot hold, if it is the coordinates' distance rounded."""
    span = spans(fields, layout)
    if span is None or np.abs(np.hypot(*span) - np.abs(stated)).max() > 0.5001 * layout.metres * layout.offset_scale:
        return stated
    return np.copysign(np.hypot(*span), np.where(stated == 0, stated.sum(), stated))


def _stored(fields: np.ndarray, layout: Layout) -> np.ndarray:
    return np.array([headers.decode(fields, name, layout) for name in COORDINATES], float)

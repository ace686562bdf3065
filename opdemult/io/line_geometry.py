"""Arranging traces with map coordinates into shots and receivers along a line."""

import warnings
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from opdemult.core.errors import QualityWarning

SCATTER = 0.25  # of the receiver spacing: the default for how far a position may be moved onto the grid
WIDEST_LINE = 0.1  # of the largest offset: traces further off the line than this make it a poor 2-D line


@dataclass(frozen=True)
class LineAxis:
    """The straight line that positions are measured along."""

    east: float
    north: float
    across: float  # its distance from the origin of the map
    tolerance: float = 0.0  # how far binning may have moved a position

    def along(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return the positions of map points."""
        return x * self.east + y * self.north

    def point(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the map points at positions."""
        return position * self.east - self.across * self.north, position * self.north + self.across * self.east


@dataclass(frozen=True)
class LineGeometry:
    """Which trace of a file belongs at each shot and receiver, and where those are."""

    traces: np.ndarray  # (n_shots, n_receivers); -1 where a shot lacks the receiver
    source_x: np.ndarray
    receiver_x: np.ndarray
    axis: LineAxis


def arrange(sources: np.ndarray, receivers: np.ndarray, records: np.ndarray, tolerance: float | None) -> LineGeometry:
    """Return the geometry of traces, given map points of the shape (2, n_traces) and field record numbers."""
    axis = _fit_axis(sources, receivers)
    source, receiver = axis.along(*sources), axis.along(*receivers)
    shot = _shot_numbers(source, receiver, records)
    order = np.lexsort((receiver, shot))
    shot, source, receiver = shot[order], source[order], receiver[order]
    source_x = np.bincount(shot, source) / np.bincount(shot)
    steps = np.diff(receiver)[np.diff(shot) == 0]
    if not steps.size:
        raise ValueError("no two traces share a source position, so it does not hold shot gathers")
    spacing = _spacing(steps)
    tolerance = SCATTER * spacing if tolerance is None else tolerance

    # Either the receivers stand still, or they follow the source. The truer view needs fewer distinct positions.
    views = [(_stations(receiver - towed * source_x[shot], spacing), towed) for towed in (False, True)]
    views = [view for view in views if (np.diff(view[0])[np.diff(shot) == 0] > 0).all()]
    fold = np.bincount(shot)
    station, towed = min(views, key=lambda view: view[0].max(), default=(None, True))
    if station is None or (np.ptp(fold) == 0 and station.max() >= fold[0]):
        if np.ptp(fold) > 0:
            raise ValueError(
                f"its shots have {fold.min()} to {fold.max()} traces, and their receivers do not fall on common "
                "stations or offsets"
            )
        station, towed = np.arange(shot.size) % fold[0], True

    traces = np.full((fold.size, station.max() + 1), -1)
    traces[shot, station] = order
    relative = receiver - towed * source_x[shot]
    places = np.bincount(station, relative) / np.bincount(station)
    grid = np.tile(places, (fold.size, 1))
    grid[shot, station] = relative
    places, spacing = _on_grid(places, spacing, tolerance)
    if np.abs(grid - places).max() <= tolerance:
        grid = places
    else:  # Some traces are too far from their stations, so all stay where they were recorded.
        grid = grid + towed * source_x[:, None]
        return LineGeometry(traces, source_x, grid, axis)
    source_x = _sources_on_grid(source_x, 0.0 if towed else places[0], spacing, tolerance, towed)
    moved = LineAxis(axis.east, axis.north, axis.across, 2 * tolerance)
    return LineGeometry(traces, source_x, grid + source_x[:, None] if towed else grid, moved)


def _fit_axis(sources: np.ndarray, receivers: np.ndarray) -> LineAxis:
    points = np.hstack([sources, receivers])
    reach = np.hypot(*(receivers - sources)).max()
    # Sources mark the line better than a feathered cable does, once they cover some distance.
    guide = sources if np.hypot(*np.ptp(sources, axis=1)) > 0.25 * reach else points
    centre = guide.mean(axis=1, keepdims=True)
    east, north = np.linalg.eigh((guide - centre) @ (guide - centre).T)[1][:, -1].round(12) + 0.0
    if (north if abs(north) > 1.9 * abs(east) else east) < 0:
        east, north = -east, -north
    across = points[1] * east - points[0] * north
    middle = float(centre[1, 0] * east - centre[0, 0] * north)
    if (width := np.abs(across - middle).max()) > WIDEST_LINE * reach:
        message = f"traces lie up to {width:.0f} m off the straight line that they are projected onto"
        warnings.warn(f"{message}, so offsets along it are too short", QualityWarning, stacklevel=5)
    return LineAxis(float(east), float(north), middle)


def _shot_numbers(source: np.ndarray, receiver: np.ndarray, records: np.ndarray) -> np.ndarray:
    """Return shot numbers in the order of their positions. Field records tell repeated shots at one place apart."""
    place = np.unique(source.round(3), return_inverse=True)[1]
    record = np.unique(records, return_inverse=True)[1]
    for shot in (place, np.unique(place * (record.max() + 1) + record, return_inverse=True)[1]):
        order = np.lexsort((receiver, shot))
        twins = np.flatnonzero((np.diff(shot[order]) == 0) & (np.diff(receiver[order]) < 1e-3))
        if not twins.size:
            return shot
    first, second = sorted(order[twins[0] : twins[0] + 2] + 1)
    raise ValueError(
        f"traces {first} and {second} have the same source and receiver positions; keep one cable and one component, "
        "and leave out auxiliary traces"
    )


def _spacing(steps: np.ndarray) -> float:
    """Return the usual step, which the median alone misses when positions are rounded: 12.5 m gives 12 and 13."""
    typical = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - typical) <= 0.4 * typical].mean())


def _stations(position: np.ndarray, spacing: float) -> np.ndarray:
    """Return the number of each position's cluster, in rising order."""
    order = np.argsort(position)
    station = np.empty(position.size, np.int64)
    station[order] = np.cumsum(np.diff(position[order], prepend=position[order[0]]) > 0.3 * spacing)
    return station


def _on_grid(places: np.ndarray, spacing: float, tolerance: float) -> tuple[np.ndarray, float]:
    """Return rising positions moved onto an even grid, gaps allowed, and its spacing; or as they are if too far."""
    index = np.append(0, np.cumsum(np.rint(np.diff(places) / spacing)))
    if index[-1] == 0:
        return places, spacing
    fitted = np.polyfit(index, places - places[0], 1)[0]
    # A survey is laid out in round numbers, which are preferred if the positions cannot tell them from the fit.
    scatter = np.ptp(places - fitted * index)
    for step in (round(fitted * 8) / 8, round(fitted / 0.1524) * 0.1524, fitted):
        residual = places - step * index
        if (
            step > 0
            and np.ptp(residual) <= 1.5 * scatter + 1e-6
            and np.abs(residual - residual.mean()).max() <= tolerance
        ):
            return (residual.mean() + step * index).round(6) + 0.0, step
    return places, spacing


def _sources_on_grid(source_x: np.ndarray, anchor: float, spacing: float, tolerance: float, towed: bool) -> np.ndarray:
    """Return source positions on a grid that is commensurate with the receivers', if one is near enough."""
    steps = np.diff(source_x)
    if not (steps > 0).any():
        return source_x
    own, step = _on_grid(source_x, _spacing(steps[steps > 0]), tolerance)
    step_on_grid = float(Fraction(step / spacing).limit_denominator(4)) * spacing
    index = np.rint((own - own[0]) / step)
    start = np.mean(source_x - step_on_grid * index)
    starts = [start] if towed else [anchor + round((start - anchor) / (spacing / 2)) * spacing / 2, start]
    scatter = np.abs(source_x - own).max()
    for first in starts:
        if np.abs(first + step_on_grid * index - source_x).max() <= min(tolerance, 2 * scatter + 0.02 * spacing):
            return (first + step_on_grid * index).round(6) + 0.0
    return own

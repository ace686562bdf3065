"""The even grid of traces that a spatial Fourier transform needs."""

from dataclasses import dataclass

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather, require_offsets, require_traces

ROUNDING = 0.5  # m; headers hold whole metres.
SCATTER = 0.15  # of the spacing; it turns the phase at the Nyquist wavenumber by under half a radian.
SPARSEST = 0.4  # The least share of a side's stations that must hold a trace.


@dataclass(frozen=True)
class TraceGrid:
    """Where the traces of a gather stand among evenly spaced stations."""

    station: np.ndarray
    spacing: float
    ahead: np.ndarray  # Whether each trace is on the side of the source on which offset rises with station.

    def scatter(self, values: np.ndarray, margin: int = 0) -> np.ndarray:
        """Put one row a trace on the grid, with zeros at empty stations and in a margin at each end."""
        grid = np.zeros((self.station.max() + 1 + 2 * margin, *values.shape[1:]), values.dtype)
        grid[self.station + margin] = values
        return grid


def trace_grid(gather: Gather, dx: float | None = None, *, min_traces: int = 4) -> TraceGrid:
    """Find the grid from the offsets, or take the traces in their order at a given spacing."""
    require_traces(gather, min_traces)
    if dx is not None:
        station = np.arange(gather.n_traces)
        distance = np.zeros(1) if gather.offset is None else np.abs(gather.offset)
        source = distance.argmin()
        ahead = station >= source if source < gather.n_traces - 1 else np.zeros(gather.n_traces, bool)
        return TraceGrid(station, checks.positive("dx", dx), ahead)
    if gather.offset is None or np.ptp(gather.offset) == 0:
        raise ValueError("an f-k transform needs the trace spacing, but the gather has no offsets that differ; give dx")
    offset = signed_offsets(require_offsets(gather))
    order = np.argsort(offset, kind="stable")
    station, spacing = _stations(offset[order])
    return TraceGrid(station[np.argsort(order)], spacing, offset >= 0)


def signed_offsets(offset: np.ndarray) -> np.ndarray:
    """Restore the signs of a split spread whose offsets fall to the source and rise again. Others are unchanged."""
    nearest = int(offset.argmin())
    before, after = -np.diff(offset[: nearest + 1]), np.diff(offset[nearest:])
    if offset[nearest] < 0 or min(len(before), len(after)) < 2 or min(before.min(), after.min()) < 0:
        return offset
    # The nearest trace belongs to the side whose spacing it continues.
    continues_before = abs(before[-1] - np.median(before)) < abs(after[0] - np.median(after))
    return np.where(np.arange(len(offset)) < nearest + continues_before, -offset, offset)


def _stations(offset: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the stations of sorted offsets, and their spacing. The gap between the two sides of the source is free."""
    steps = np.diff(offset)
    usual = np.median(steps[steps > 0])
    single = steps[np.abs(steps - usual) <= max(0.3 * usual, min(2 * ROUNDING, 0.5 * usual))]
    station = np.r_[0, np.cumsum(np.rint(steps / (single.mean() if single.size else usual)))].astype(int)
    sides = [side for side in (offset < 0, offset >= 0) if side.any()]
    cells, metres = (np.concatenate([x[side] - x[side].mean() for side in sides]) for x in (station, offset))
    spacing = float(cells @ metres / (cells @ cells)) if cells.any() else float(usual)
    error = np.abs(metres - spacing * cells).max()
    shared = np.diff(station) == 0
    filled = len(offset) / sum(np.ptp(station[side]) + 1 for side in sides)
    if shared.any():
        fault = f"two traces stand at or near {offset[shared.argmax()]:g} m"
    elif error > max(1.3 * ROUNDING, SCATTER * spacing):
        fault = f"they stray by up to {error:.1f} m from a spacing of {spacing:.1f} m"
    elif filled < SPARSEST or station[-1] > 20 * len(offset):
        fault = f"most stations at their spacing of {spacing:.1f} m are empty"
    else:
        return station, spacing
    raise ValueError(
        f"an f-k transform needs regular offsets, but these are irregular: {fault}. Use dip_filter (opdemult dip), "
        "which takes any offsets, or regularise them with radon_interpolate, or give dx to treat the traces as evenly "
        "spaced in their order"
    )

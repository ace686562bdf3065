"""The water layer that a prediction assumes, and how far its multiples reach over the grid."""

from dataclasses import dataclass
from typing import Any, Literal, TypeAlias, cast

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.sea_floor import SeaFloor
from opdemult.core.shots import Shots
from opdemult.core.spectrum import Spectrum
from opdemult.geometry.choose_grid import choose_grid
from opdemult.geometry.edge_taper import EDGE_TAPER
from opdemult.geometry.gather_grid import GatherGrid
from opdemult.geometry.grid import Grid
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.regularization import Regularization
from opdemult.geometry.sea import Sea

Scheme: TypeAlias = Literal["three-term", "one-sided"]
Form: TypeAlias = Literal["shot", "cmp"]


BACKWARD_REACH = 1.4  # The water depths beyond the cable at which a ray 35 degrees from the vertical bounces.
FRESNEL_WAVELENGTHS = 3.0  # The room that an integral needs around a bounce point.


@dataclass(frozen=True)
class WaterModel:
    """Every choice that depends on the whole line, so that its parts can share them.

    `aperture` is one leg's reach in m. The rest of the reach is in nodes: `lags` are the offsets that bounce points
    have, and `beside` the shots before and after a shot that its source-side multiples need.
    """

    floor: SeaFloor
    sea: Sea
    spectrum: Spectrum
    grid: LineGrid | float
    one_sided: bool
    locally_flat: bool
    floor_length: float
    aperture: float = 0.0
    lags: tuple[float, float] = (-np.inf, np.inf)
    beside: tuple[int, int] = (0, 0)
    overlap: tuple[float, float] = (0.0, 0.0)  # How far before and after a shot, in m, others bear on its multiples.

    @classmethod
    def of(
        cls,
        data: Gather | ShotLine | Shots,
        sea: Sea,
        some: Gather | ShotLine,
        spectrum: Spectrum,
        method: Scheme,
        form: Form,
        floor_length: float | None,
        grid: LineGrid | float | None,
    ) -> "WaterModel":
        """Check a user's options against the data, of which `some` stand for all, and build it."""
        floor, wavelength = sea.floor, sea.velocity * spectrum.period
        one_sided = checks.choice("method", method, ("three-term", "one-sided")) == "one-sided"
        locally_flat = checks.choice("form", form, ("shot", "cmp")) == "cmp"
        length = 3 * spectrum.period  # A Ricker wavelet with its two ghosts lasts so long.
        if floor_length is not None and checks.positive("floor_length", floor_length) > max(
            data.n_samples * data.dt, length
        ):
            raise ValueError(f"floor_length={floor_length:g} looks like milliseconds; give it in seconds")
        length = floor_length or length
        if isinstance(data, Gather):
            # Trapped waves are so strong in shallow water that even the top of their band must not alias.
            widest = grid.spacing if isinstance(grid, LineGrid) else grid
            widest = sea.velocity / (2 * spectrum.top) if widest is None else checks.positive("grid", widest)
            return cls(floor, sea, spectrum, widest, one_sided, False, length)

        sampling: dict[str, Any] = {"spectrum": spectrum, "band": (0, np.inf), "velocity": sea.velocity}
        nodes = choose_grid(cast(ShotLine, some), grid, positions=(data.source_x, data.receiver_x), **sampling)
        dx, lag = nodes.spacing, nodes.nodes(data.source_x, data.offset)[1]
        deepest = floor.between(nodes.origin, nodes.origin + dx * nodes.n_nodes).max()
        aperture = max(default_aperture(deepest, dx * nodes.reach, wavelength), dx)
        margin = int((BACKWARD_REACH * deepest + FRESNEL_WAVELENGTHS * wavelength) / dx) + EDGE_TAPER
        # A source-side multiple meets the surface in the first half of its way to the receiver.
        limit = min(int(2 * aperture / dx) + EDGE_TAPER, nodes.reach)
        before, after = (min(max(int(side), 0) // 2 + margin, limit) for side in (-lag.min(), lag.max()))
        lags = lag.min() - margin, lag.max() + margin
        # Those shots get the offsets that the cable lacks from yet others, by reciprocity and as neighbours.
        mirrored = max(-lags[0], 0) * (lag.max() > 0), max(lags[1], 0) * (lag.min() < 0)
        overlap = dx * (np.add((before, after), mirrored) + nodes.neighbour_reach + nodes.gap // 2 + EDGE_TAPER)
        reach = aperture, lags, (before, after), tuple(overlap) if nodes.banded else (np.inf, np.inf)
        return cls(floor, sea, spectrum, nodes, one_sided, locally_flat, length, *reach)

    def timed(self, data: Any) -> Any:
        """Return the data with their time counted from the shot."""
        return data.with_t0(data.t0 - (self.sea.time_zero or 0))

    def grid_for(self, data: Gather | ShotLine) -> Grid:
        """Return the grid of the data that this was built for, or of some of their shots."""
        if isinstance(data, Gather):
            return GatherGrid(self.timed(data), velocity=self.sea.velocity, widest=self.grid)  # type: ignore[arg-type]
        return Regularization(self.timed(data), grid=self.grid, water_velocity=self.sea.velocity)

    def columns(self, grid: Grid) -> slice:
        """Return the columns of a grid in which multiples bounce."""
        lag = np.rint(grid.offset / grid.spacing)
        first, last = np.flatnonzero(((lag >= self.lags[0]) & (lag <= self.lags[1])).any(axis=0))[[0, -1]]
        return slice(first, last + 1)


def default_aperture(depth: float, offset: float, wavelength: float) -> float:
    """Return a leg's reach in m: half the longest offset with room for the taper and dips, or 5 depths if less."""
    return float(min(5 * depth, 0.7 * offset + 0.5 * depth) + FRESNEL_WAVELENGTHS * wavelength)

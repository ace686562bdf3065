"""The water that marine data were shot in, and how they were recorded there."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.ghosts import Ghosts, ghost_count
from opdemult.core.sea_floor import SeaFloor, WaterDepth, as_sea_floor
from opdemult.core.spectrum import complex_root

WATER_VELOCITY = 1500.0
WATER_RANGE = 0.045  # Sea water lies within this fraction of that.
KEYWORDS = "water_depth", "water_velocity", "time_zero", "point_source", "gain_power", "ghosts"
GRAZING_DECAY = 0.012  # The imaginary share of a frequency that keeps the obliquity finite at grazing angles.


@dataclass(frozen=True, eq=False)
class Sea:
    """What every marine method needs to know. `processing.estimate_sea` measures whatever is left as None.

    Attributes
    ----------
    water_depth : float or (array_like, array_like)
        In m below the surface: one value, or the pair (x, depth) along a line. Zero stands for land.
    water_velocity : float
        In m/s.
    time_zero : float
        When the source fired, in s on the record's time axis.
    point_source : bool
        Whether the waves spread in three dimensions, as in the field, or in two, as in 2-D modelling.
    gain_power : float
        The data have been multiplied by this power of time.
    ghosts : {True, "one", False}
        Whether the source and receiver ghosts are still in the data: both, one or neither.
    source_depth, receiver_depth : float
        The tow depths in m, where the headers give them.

    Examples
    --------
    >>> od.Sea(water_depth=300, water_velocity=1500).floor_time
    0.4
    >>> od.Sea(water_depth=([0, 500, 1000], [80, 95, 120]))
    Sea(water_depth=80.0 to 120.0 m at 3 places, ghosts=True)
    """

    water_depth: WaterDepth | None = None
    water_velocity: float | None = None
    time_zero: float | None = None
    point_source: bool | None = None
    gain_power: float | None = None
    ghosts: Ghosts = True
    source_depth: float | None = None
    receiver_depth: float | None = None

    def __post_init__(self) -> None:
        if self.water_depth is not None and not self.is_land:
            as_sea_floor(self.water_depth)
        if self.water_velocity is not None:
            checks.velocity("water_velocity", self.water_velocity)
        for name in "time_zero", "gain_power", "source_depth", "receiver_depth":
            checks.number(name, getattr(self, name) or 0)
        checks.choice("point_source", self.point_source, (None, True, False))
        ghost_count(self.ghosts)

    def __repr__(self) -> str:
        shown = {name: f"{value:.6g}" if isinstance(value, float) else str(value) for name, value in vars(self).items()}
        if np.size(depth := self.floor.depth if self.floor_time else 0) > 1:
            shown["water_depth"] = f"{np.min(depth):.1f} to {np.max(depth):.1f} m at {np.size(depth)} places"
        return f"Sea({', '.join(f'{name}={text}' for name, text in shown.items() if text != 'None')})"

    @classmethod
    def of(cls, sea: "Sea | None" = None, **given: Any) -> "Sea":
        """Return a method's ``sea``, with those of its other keywords that are not None in place of its fields."""
        known = {name: value for name, value in given.items() if value is not None}
        return replace(cls() if sea is None else checks.instance("sea", sea, cls), **known)

    def settings(self, *names: str) -> dict[str, Any]:
        """Return some fields as keywords, by default all that the methods take."""
        return {name: getattr(self, name) for name in names or KEYWORDS}

    @property
    def velocity(self) -> float:
        """The water's velocity in m/s, or the usual one if it is not known."""
        return float(self.water_velocity or WATER_VELOCITY)

    @property
    def is_land(self) -> bool:
        """Whether there is known to be no water."""
        return bool(np.isscalar(self.water_depth) and self.water_depth == 0)

    @property
    def floor(self) -> SeaFloor:
        """The depth as a function of position."""
        if self.water_depth is None or self.is_land:
            raise ValueError("this method needs a sea floor, and none was found; give water_depth")
        return as_sea_floor(self.water_depth)

    @property
    def floor_time(self) -> float:
        """The usual two-way time through the water in s, or zero if there is none."""
        return (
            0.0 if self.water_depth is None or self.is_land else 2 * float(np.median(self.floor.depth)) / self.velocity
        )

    @property
    def spreading(self) -> float:
        """The power of time by which amplitudes in the water fall."""
        return (1.0 if self.point_source else 0.5) - (self.gain_power or 0.0)

    def obliquity(self, frequency: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        """Return the weight of a plane wave that bounces at the surface, for frequencies in Hz and rad/m."""
        omega = 2 * np.pi * frequency
        k = (omega - 1j * GRAZING_DECAY * np.abs(omega).mean()) / self.velocity
        return complex_root(1 - wavenumber**2 * k**-2) ** (1 - ghost_count(self.ghosts))

"""Where on the surface a trace's multiples can bounce."""

from dataclasses import dataclass, replace

import numpy as np

from opdemult.core.line import usual_step
from opdemult.core.windows import ramp
from opdemult.geometry.line_grid import LineGrid

MARGIN = 1.8  # How far beyond its ends a multiple may bounce, in Fresnel radii at the end of the record.
MARGIN_TAPER = 0.6  # The share of that margin over which the sum fades, since one that stops abruptly diffracts.
CABLE_TAPER = 2.0  # The wavelengths over which it fades at the cable's end.
# The sines of the angles between which a leg that runs away from the cable fades. Only a steep dip could turn it back.
BACKWARD = (0.2, 0.6)
TURNED = (0.4, 0.7)  # Those between which such a wave fades where it may be an alias.
GRAZING = (0.92, 1.02)  # And those between which any wave does.
END_TAPER = 12  # The nodes over which it fades at the ends of the line.


@dataclass(frozen=True)
class Aperture:
    """The nodes from `first` to `last`, counted from a shot, at which its multiples bounce, with their tapers.

    `cable` is how many nodes the receivers reach before and after a shot, and `channels` how many m apart they are.
    `velocity` is the water's, and `period` the dominant one.
    """

    grid: LineGrid
    first: int
    last: int
    margin: int
    fades: tuple[float, float]
    end_taper: float
    cable: tuple[int, int]
    channels: float
    velocity: float
    period: float

    @classmethod
    def of(cls, grid: LineGrid, offset: np.ndarray, end: float, velocity: float, period: float) -> "Aperture":
        """Cover the cable and a margin at each end, for a record that ends at `end` s and its dominant `period`."""
        fresnel = velocity * np.sqrt(max(end, 0) * period)
        margin = min(int(np.ceil(MARGIN * fresnel / grid.spacing)), grid.reach)
        lag = grid.nodes(offset, offset)[1]
        cable = np.array([max(-lag.min(), 0), max(lag.max(), 0)])
        ends = np.minimum(cable + margin, grid.reach)
        least = min(CABLE_TAPER * velocity * period / grid.spacing, grid.reach / 4)
        fades = np.maximum(MARGIN_TAPER * (ends - cable), least)
        end_taper = grid.spacing * min(END_TAPER, grid.reach // 4)
        channels = max(usual_step(np.sort(offset)), grid.spacing)
        return cls(
            grid, -int(ends[0]), int(ends[1]), margin, tuple(fades), end_taper, tuple(cable), channels, velocity, period
        )

    def along_cable(self, lag: np.ndarray) -> np.ndarray:
        """Return the weight of a bounce point so many nodes from the shot."""
        return ramp(lag - self.first + 0.5, self.fades[0]) * ramp(self.last + 0.5 - lag, self.fades[1])

    def by_angle(self, lag: np.ndarray, time: np.ndarray) -> np.ndarray:
        """Return the weight (lag, time) of a leg so many nodes long.

        Wide angles are strong, and where no multiple is stationary among them they leave only aliases.
        """
        beyond = self.grid.spacing * np.maximum(lag - self.cable[1], -self.cable[0] - lag)[:, None]
        sine = (beyond / self.velocity - self.period) / np.maximum(time, self.period)
        return ramp(BACKWARD[1] - sine, BACKWARD[1] - BACKWARD[0])

    def waves(self, frequency: np.ndarray, wavenumber: np.ndarray) -> np.ndarray:
        """Return the weight of each plane wave that a shot sends to the surface, for Hz and rad/m.

        It must travel in the water. One that runs steeply away from the cable is left out where the channels cannot
        tell it from the alias of one that runs along it.
        """
        frequency, along = np.maximum(frequency.real, 1e-6 / self.period), int(np.sign(self.cable[0] - self.cable[1]))
        sine = wavenumber * self.velocity / (2 * np.pi * frequency)
        blur = 0.1 / (frequency * self.period)  # A long wave has no sharp direction.
        travels = ramp((GRAZING[1] + blur - np.abs(sine)) / (GRAZING[1] - GRAZING[0] + blur), 1)
        if min(self.cable) > self.margin / 2:  # A split spread records waves that run both ways.
            return travels * (np.abs(wavenumber) <= np.pi / self.grid.spacing)
        unaliased = np.maximum(self.velocity / (frequency * self.channels) - 1, TURNED[1])
        return travels * ramp((along * sine + unaliased + blur) / (TURNED[1] - TURNED[0] + blur), 1)

    def mirrored(self) -> "Aperture":
        """Return the aperture as a receiver sees it."""
        return replace(self, first=-self.last, last=-self.first, fades=self.fades[::-1], cable=self.cable[::-1])

    def along_line(self, x: np.ndarray) -> np.ndarray:
        """Return the weight of a bounce point at these positions in m."""
        along = (x - self.grid.origin) / self.grid.spacing
        return ramp(self.grid.spacing * (np.minimum(along, self.grid.n_nodes - 1 - along) + 0.5), self.end_taper)

    def covers(self, source_x: np.ndarray, receiver_x: np.ndarray) -> np.ndarray:
        """Say which traces lie well within an unbroken run of shots, so that their multiples can be predicted."""
        shots = np.sort(source_x)
        breaks = np.flatnonzero(np.diff(shots) > self.grid.spacing * self.grid.neighbour_reach)
        starts, stops = shots[np.r_[0, breaks + 1]], shots[np.r_[breaks, -1]]
        run, room = np.searchsorted(stops, source_x)[:, None], 0.7 * self.end_taper - 1e-3
        ends = np.broadcast_arrays(source_x[:, None], receiver_x)
        return (np.minimum(*ends) >= starts[run] + room) & (np.maximum(*ends) <= stops[run] - room)

    def overlap(self, *, of_primaries: bool = False) -> tuple[float, float]:
        """Return how far in m before and after a shot lie the shots whose data, or primaries, bear on its result."""
        ends, beside = np.array([-self.first, self.last]), self.grid.neighbour_reach + self.grid.gap // 2 + 2
        # Along its own cable a shot needs no other's primaries. Those that it does need have their own apertures.
        primaries = np.where(ends == ends.min(), self.margin, 0) + beside
        before, after = self.grid.spacing * (primaries if of_primaries else primaries + ends)
        return float(before), float(after)

"""A short line that stands for a long one while filters are fitted."""

from dataclasses import dataclass, replace

import numpy as np

from opdemult.core.line import ShotLine
from opdemult.core.shots import Shots
from opdemult.geometry.aperture import Aperture
from opdemult.geometry.sea import Sea

COVERED = 16  # The shots of each run whose multiples all bounce within it.


@dataclass(frozen=True, eq=False)
class DesignShots:
    """The `near` channels of some `runs` of shots. Each run is moved up by its `shift` in m, so that they lie close."""

    runs: np.ndarray
    near: np.ndarray
    shift: np.ndarray
    reach: float

    @classmethod
    def of(cls, shots: Shots, aperture: Aperture, count: int, samples: float = 0) -> "DesignShots":
        """Choose up to so many runs from along a line, with more of the cable as far as so many `samples` allow."""
        grid, order = aperture.grid, np.argsort(shots.source_x, kind="stable")
        nearest = np.abs(grid.nodes(shots.source_x, shots.offset)[1]).min(axis=0)
        reaches = np.arange(min(grid.gap + aperture.margin, grid.reach), grid.reach + 1)
        lengths = np.minimum((reaches + aperture.margin) // grid.shot_step + COVERED, order.size)
        sizes = lengths * (nearest <= reaches[:, None]).sum(axis=1) * shots.n_samples
        best = max(int(np.count_nonzero(sizes <= samples)) - 1, 0)
        longest, length, near = reaches[best], lengths[best], nearest <= reaches[best]
        count = int(max(min(order.size // length, count, samples // max(sizes[best], 1)), 1))
        runs = order[(2 * np.arange(count)[:, None] + 1) * order.size // (2 * count) - length // 2 + np.arange(length)]
        # They are moved by whole nodes, until only a gap that no multiple spans parts them.
        reach = longest + grid.neighbour_reach
        spare = (shots.source_x[runs[1:, 0]] - shots.source_x[runs[:-1, -1]]) // grid.spacing - 2 * reach
        return cls(runs, near, grid.spacing * np.r_[0, np.maximum(spare, 0).cumsum()], grid.spacing * reach)

    def share_of(self, shots: Shots) -> float:
        """Return what part of the line's traces they are."""
        return float(self.runs.size * self.near.mean() / shots.shape[0])

    def read(self, shots: Shots) -> ShotLine:
        """Return them from the line, or from another with the same traces."""
        parts = [shots.read(run)[:, self.near] for run in self.runs]
        data, live, offset = (np.concatenate([getattr(p, name) for p in parts]) for name in ("data", "live", "offset"))
        x = (shots.source_x[self.runs] - self.shift[:, None]).ravel()
        return ShotLine(data, dt=shots.dt, t0=parts[0].t0, source_x=x, receiver_x=x[:, None] + offset, live=live)

    def sea(self, shots: Shots, sea: Sea) -> Sea:
        """Return the sea with its floor moved as the runs are."""
        if not sea.floor_time or not self.shift.any():
            return sea
        ends = shots.source_x[self.runs[:, [0, -1]]] + [-self.reach, self.reach]
        x = np.linspace(ends[:, 0], ends[:, 1], 4 * self.runs.shape[1], axis=1)
        return replace(sea, water_depth=((x - self.shift[:, None]).ravel(), sea.floor(x).ravel()))

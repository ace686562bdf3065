"""The regular grid that the shots and receivers of a line stand on."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.errors import TooFewTraces
from opdemult.core.line import usual_step


@dataclass(frozen=True)
class LineGrid:
    """The grid of a 2-D line. It holds every choice that depends on the whole line, so parts of a line can share it.

    Build one with `fit`.

    Attributes
    ----------
    origin, spacing : float
        The position of the first node, and the distance between nodes, in m.
    n_nodes : int
        The number of nodes.
    offset_shift : float
        What the recorded offsets have beyond a whole number of spacings, in m.
    reach : int
        The longest offset, in nodes.
    gap : int
        The shortest offset, in nodes.
    shot_step : int
        The usual distance between shots, in nodes.
    alike : (float, float)
        Over how many m the traces stay alike at the line's two ends. They are continued that far beyond them.

    Examples
    --------
    >>> shots = 25.0 * np.arange(100)
    >>> od.processing.LineGrid.fit(shots, shots[:, None] - 100 - 12.5 * np.arange(48))
    LineGrid(origin=-687.5, spacing=12.5, n_nodes=254, offset_shift=0.0, reach=55, gap=8, shot_step=2)
    """

    origin: float
    spacing: float
    n_nodes: int
    offset_shift: float
    reach: int
    gap: int
    shot_step: int
    alike: tuple[float, float] = field(default=(0.0, 0.0), repr=False)

    @classmethod
    def fit(cls, source_x: ArrayLike, receiver_x: ArrayLike, *, spacing: float | None = None) -> "LineGrid":
        """Find the grid from the positions alone.

        Parameters
        ----------
        source_x : array_like, shape (n_shots,)
            Shot positions in m.
        receiver_x : array_like, shape (n_receivers,) or (n_shots, n_receivers)
            Receiver positions in m.
        spacing : float, optional
            Distance between nodes in m. By default that of the receivers, divided if the shots are much closer.
            Shots and receivers may lie anywhere between the nodes.
        """
        sources = checks.vector("source_x", source_x)
        offset = checks.finite("receiver_x", checks.real("receiver_x", receiver_x)) - sources[:, None]
        shots = np.unique(sources)
        if shots.size < 2 or not np.ptp(offset, axis=1).any():
            raise TooFewTraces(
                f"a line needs at least 2 shot positions and 2 receiver positions a shot, but has {shots.size} and "
                f"{np.unique(offset[0]).size}; check the coordinates, or pass a single shot as a Gather"
            )
        shot_interval = usual_step(shots[None])
        if spacing is None:
            spacing = usual_step(np.sort(offset))
            spacing = _refine(shots, offset, spacing / max(round(spacing / shot_interval), 1), shot_interval)
        spacing = checks.positive("spacing", spacing)
        origin, shift = _phase(shots, spacing), _phase(offset, spacing)
        shot, lag = np.rint((sources - origin) / spacing), np.rint((offset - shift) / spacing)
        occupied = np.r_[shot, shot + lag.min(axis=1), shot + lag.max(axis=1)]
        return cls(
            origin=float(origin + spacing * occupied.min()),
            spacing=spacing,
            n_nodes=int(np.ptp(occupied)) + 1,
            offset_shift=shift,
            reach=int(np.abs(lag).max()),
            gap=int(np.median(np.abs(lag).min(axis=1))),
            shot_step=max(1, round(shot_interval / spacing)),
        )

    @property
    def banded(self) -> bool:
        """Whether the line is longer than its spread, and so is stored by offset instead of by receiver."""
        return self.n_nodes > 2 * self.reach + 1

    @property
    def neighbour_reach(self) -> int:
        """How many nodes away a trace may be from the missing one that it stands in for."""
        return 4 * self.shot_step + self.gap // 2

    def halved(self) -> "LineGrid":
        """Return the grid with a node between each two."""
        spacing = self.spacing / 2
        shift = self.offset_shift - spacing * round(self.offset_shift / spacing)
        # Positions now go to other nodes, so each end gets one of the old spacings to spare.
        counts = 2 * self.n_nodes + 3, shift, 2 * self.reach + 2, 2 * self.gap, 2 * self.shot_step
        return LineGrid(self.origin - self.spacing, spacing, *counts, self.alike)

    @property
    def beyond(self) -> tuple[int, int]:
        """How many nodes at each end lie beyond all shots and receivers."""
        before, after = (min(int(2 * each / self.spacing), self.reach // 2) for each in self.alike)
        return before, after

    def continued(self, alike: tuple[float, float]) -> "LineGrid":
        """Return the grid of the line continued beyond its ends.

        Parameters
        ----------
        alike : (float, float)
            The attribute of that name, in m.
        """
        grid = replace(self, alike=alike)
        before, after = np.subtract(grid.beyond, self.beyond).tolist()
        return replace(grid, origin=self.origin - before * self.spacing, n_nodes=self.n_nodes + before + after)

    def astray(self, source_x: np.ndarray, offset: np.ndarray) -> np.ndarray:
        """Return by how many nodes the midpoint of each trace lies beyond that of its nodes.

        Parameters
        ----------
        source_x, offset : numpy.ndarray
            Shot positions and offsets in m.
        """
        shot, lag = self.nodes(source_x, offset)
        return (source_x - self.origin + (offset - self.offset_shift) / 2) / self.spacing - shot - lag / 2

    def nodes(self, source_x: np.ndarray, offset: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the node of each shot, and each offset in nodes.

        Parameters
        ----------
        source_x, offset : numpy.ndarray
            Shot positions and offsets in m.
        """
        shot = np.rint((source_x - self.origin) / self.spacing).astype(np.int64)
        return shot, np.rint((offset - self.offset_shift) / self.spacing).astype(np.int64)


def _refine(shots: np.ndarray, offset: np.ndarray, spacing: float, shot_interval: float) -> float:
    """Measure the spacing over the whole line, since a small error in it adds up from shot to shot."""
    candidates = [spacing]
    # One miscounted step shifts every later shot. Counting whole shot intervals bears more scatter; counting
    # nodes bears shots at odd distances.
    for stride in 1, max(round(shot_interval / spacing), 1):
        node = stride * np.r_[0, np.cumsum(np.rint(np.diff(shots) / (stride * spacing)))]
        if node[-1] and abs((fitted := np.polyfit(node, shots - shots[0], 1)[0]) / spacing - 1) < 0.05:
            candidates.append(fitted)
    # The offsets count for more: moveout changes faster with offset than the earth does along the line.
    return round(float(max(candidates, key=lambda step: abs(_turn(shots, step)) + 2 * abs(_turn(offset, step)))), 9)


def _phase(position: np.ndarray, spacing: float) -> float:
    """Return where the nodes that fit these positions lie, within half a spacing of zero."""
    return round(float(np.angle(_turn(position, spacing)) / (2 * np.pi) * spacing), 6) + 0.0


def _turn(position: np.ndarray, spacing: float) -> complex:
    return complex(np.exp(2j * np.pi * position / spacing).mean())

"""Putting a line on a grid where every node has a shot and a receiver, and taking results back."""

from functools import cached_property

import numpy as np
import scipy.sparse

from opdemult.core import checks
from opdemult.core.line import ShotLine
from opdemult.core.velocity import Velocity, as_velocity
from opdemult.geometry.grid import Grid
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.neighbours import lateral_weights, neighbour_weights

# A grid with this many traces for each recorded one comes from a wild coordinate, and would exhaust the memory.
MOST_TRACES_PER_RECORDED = 200


class Regularization(Grid):
    r"""A line on a regular grid with a shot and a receiver at every node, and the way back.

    Wave-equation methods need the traces that a streamer lacks. They are filled in this order:

    1. Traces between nodes are moved onto them, by interpolation along their common-offset sections.
    2. The other side of each shot comes from reciprocity, by swapping source and receiver.
    3. Missing shots and dead traces are interpolated along common-offset sections.
    4. Missing offsets are interpolated in shot or receiver gathers. Each neighbour is first moved from its offset
       :math:`g` as :math:`d_h(t) = d_g(\sqrt{t^2 + (g^2 - h^2) / v^2})`, with a line source's spreading.
    5. Near offsets are extrapolated linearly in :math:`h^2` from two such neighbours at the same midpoint.
    6. Beyond the line's ends the last trace of each offset is repeated, and fades over the grid's ``alike``.

    Traces with nothing recorded near them stay zero.

    Parameters
    ----------
    line : ShotLine
        The recorded line, on a fixed spread or a streamer.
    grid : LineGrid or float, optional
        The grid, or just its spacing in m. By default it is fitted to the line.
    water_velocity : float or Velocity, optional
        The moveout velocity :math:`v` in m/s. The water's suits the multiples.

    Attributes
    ----------
    grid : LineGrid
        The grid. If it is ``banded``, column ``j`` of shot ``s`` is the node ``s + j - grid.reach``, as
        `operators.MultidimensionalConvolution` takes it. Otherwise column ``j`` is node ``j``.
    x : numpy.ndarray, shape (n_nodes,)
        The position of each node in m.
    shots : range
        The nodes from the first recorded shot to the last.
    offset : numpy.ndarray, shape (n_nodes, n_columns)
        The offset of each trace of the grid in m.
    recorded, filled : numpy.ndarray of bool, shape (n_nodes, n_columns)
        Which traces were recorded, directly or by reciprocity, and which hold anything at all.

    Examples
    --------
    >>> shots = 25.0 * np.arange(40)
    >>> line = od.synthetic.layered_line(shots, shots[:, None] - 100 - 12.5 * np.arange(24), n_samples=150)
    >>> regular = od.processing.Regularization(line)
    >>> regular.line
    ShotLine(110 shots x 63 receivers x 150 samples, ..., offsets -387.5 to 387.5 m)
    """

    data: ShotLine

    def __init__(
        self, line: ShotLine, *, grid: LineGrid | float | None = None, water_velocity: float | Velocity = 1500.0
    ) -> None:
        self.data, self.velocity = checks.instance("line", line, ShotLine), as_velocity(water_velocity)
        self.grid = grid if isinstance(grid, LineGrid) else LineGrid.fit(line.source_x, line.receiver_x, spacing=grid)
        self.spacing, self.reach, self.banded = self.grid.spacing, self.grid.reach, self.grid.banded
        reach = self.reach
        shot, lag = self.grid.nodes(line.source_x[:, None], line.offset)
        first, last = min(shot.min(), (shot + lag).min()), max(shot.max(), (shot + lag).max())
        if np.abs(lag).max() > reach or first < 0 or last >= self.grid.n_nodes:
            raise ValueError(f"the line has positions or offsets outside {self.grid}; fit the grid to the whole line")
        # Part of a line gets part of the grid, with room for the traces that it can fill.
        before, after = np.add(self.grid.beyond, self.grid.neighbour_reach)
        first = max(first - before, 0)
        n_nodes = int(min(last + after + 1, self.grid.n_nodes) - first)
        width = 2 * reach + 1 if self.grid.banded else n_nodes
        if n_nodes * width > max(MOST_TRACES_PER_RECORDED * lag.size, 10**5):
            raise ValueError(
                f"a grid {self.grid.spacing:g} m apart needs {n_nodes} x {width} traces for the {lag.size} recorded; "
                "look for a wild coordinate, give a wider spacing, or take each of a few shots alone (--by fldr)"
            )
        self.nodes = range(int(first), int(first) + n_nodes)
        self.x = self.grid.origin + self.grid.spacing * (first + np.arange(n_nodes))
        row = np.broadcast_to(shot - first, lag.shape)
        self.shots, self.place = range(int(row.min()), int(row.max()) + 1), (row, lag + (reach if self.banded else row))
        self._distance = np.abs(line.offset).ravel()

        node = np.arange(n_nodes)[:, None]
        grid_lag = np.broadcast_to(np.arange(width) - (reach if self.grid.banded else node), (n_nodes, width))
        self.offset = self.grid.spacing * grid_lag
        is_alive, astray = line.live.any(axis=-1).ravel(), self.grid.astray(line.source_x[:, None], line.offset).ravel()
        weights, self.recorded = self._plan(np.flatnonzero(is_alive), lag.ravel()[is_alive], grid_lag)
        self._weights = weights @ lateral_weights(lag.ravel(), row.ravel() + astray, -astray, is_alive, self.grid)
        self._returns = lateral_weights(lag.ravel(), row.ravel(), astray, np.ones(lag.size, bool), self.grid)
        self.filled = (np.diff(self._weights.indptr) > 0).reshape(n_nodes, width)

    @cached_property
    def line(self) -> ShotLine:
        """The whole line on the grid."""
        receivers = self.x[:, None] + self.offset if self.grid.banded else self.x
        data = self.to_grid(self.data.data)
        return ShotLine(data, dt=self.data.dt, t0=self.data.t0, source_x=self.x, receiver_x=receivers)

    def cell(self, source: np.ndarray, receiver: np.ndarray) -> np.ndarray:
        """Return the numbers of the traces between nodes of the whole line. A longer offset gets the last in reach."""
        row, width = source - self.nodes.start, self.offset.shape[1]
        column = receiver - (source - self.reach if self.banded else self.nodes.start)
        return row * width + np.clip(column, 0, width - 1)

    def ends(self, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the nodes of the source and of the receiver of the traces with these numbers."""
        row, column = np.divmod(cells, self.offset.shape[1])
        return self.nodes.start + row, self.nodes.start + column + (row - self.reach if self.banded else 0)

    def reciprocal(self, data: np.ndarray) -> np.ndarray:
        """Swap sources and receivers.

        Parameters
        ----------
        data : numpy.ndarray, shape (n_nodes, n_columns, n_samples)
            Samples on the grid.
        """
        samples = self._require_shape(data, self.offset.shape)
        if not self.grid.banded:
            return samples.swapaxes(0, 1).copy()
        shot, column = np.arange(len(self.x))[:, None], np.arange(self.offset.shape[1])
        receiver = shot + column - self.grid.reach
        swapped = samples[receiver % len(self.x), column[::-1]]
        swapped[(receiver < 0) | (receiver >= len(self.x))] = 0
        return swapped

    def _plan(
        self, alive: np.ndarray, lag: np.ndarray, grid_lag: np.ndarray
    ) -> tuple[scipy.sparse.csr_array, np.ndarray]:
        """Return the weights of the recorded traces in each trace of the grid, and which of those were recorded."""
        shot, column = (index.ravel() for index in self.place)
        n_nodes, n_traces, reach = len(self.x), shot.size, self.reach
        table = np.full((n_nodes, reach + 1), -1)
        for side in lag > 0, lag <= 0:  # One side always wins, so that the order of the shots does not matter.
            table[shot[alive[side]] + np.minimum(lag[side], 0), np.abs(lag[side])] = alive[side]
        node = np.arange(n_nodes)[:, None]
        inside = (np.abs(grid_lag) <= reach) & (node + grid_lag >= 0) & (node + grid_lag < n_nodes)
        cell = np.where(inside, (node + np.minimum(grid_lag, 0)) * (reach + 1) + np.abs(grid_lag), 0)
        recorded = inside & (table.ravel()[cell] >= 0)
        # The choices are the table's cells, then each recorded trace in its own place, then nothing.
        choices = scipy.sparse.vstack(
            [neighbour_weights(table, n_traces, self.grid), scipy.sparse.eye_array(n_traces + 1, n_traces)],
            format="csr",
        )
        choice = np.where(inside, cell, table.size + n_traces)
        choice[shot[alive], column[alive]] = table.size + alive
        return choices[choice.ravel()], recorded

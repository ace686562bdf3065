"""The traces of a block of the grid as the filters see them: in shot or CMP gathers, with the samples to fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from opdemult.geometry.edge_taper import EDGE_TAPER
from opdemult.geometry.grid import Block, Grid
from opdemult.geometry.water_model import WaterModel
from opdemult.operators.base import FunctionOperator, product
from opdemult.operators.wavefield.gridding import Back, Onto


def blocks_of(grid: Grid, runs: Sequence[Any], overlap: tuple[int, int]) -> list[Block]:
    """Return the rows of each run of recorded shots, in rising order. A row that two runs share goes to the first."""
    blocks, stop = [], 0
    for rows in (grid.place[0][run] for run in runs):
        start, stop = max(int(rows.min()), stop), int(rows.max()) + 1
        if start < stop:
            blocks.append(
                Block(slice(start, stop), slice(max(start - overlap[0], 0), min(stop + overlap[1], len(grid.x))))
            )
    return blocks


class BlockGathers:
    """The gathers of a block's own rows. `back` is the operator from them to the recorded geometry."""

    def __init__(self, grid: Grid, block: Block, water: WaterModel) -> None:
        self._grid, self._rows, self._columns = grid, block.own, water.columns(grid)
        self._beside = water.beside
        self._lag = lag = np.rint(grid.offset[block.own, self._columns] / grid.spacing).astype(int)
        self._own = (grid.place[0] >= block.own.start) & (grid.place[0] < block.own.stop)
        self._place = grid.place[0][self._own] - block.own.start, grid.place[1][self._own] - self._columns.start
        # A CMP is two neighbours, one with the even offsets and one with the odd, so it aliases no more than a shot.
        midpoint = np.arange(len(lag))[:, None] + lag // 2
        self._cmp = (midpoint - midpoint.min(), lag - lag.min()) if water.locally_flat else None
        self.recorded: Any = self._marked(np.ones((self._place[0].size, 1), bool)).any(axis=(1, 2))
        back, unsort = Back(grid, block.own, self._columns), None
        if (cmp := self._cmp) is not None:
            dims = (*(index.max() + 1 for index in cmp), back.dims[-1])
            unsort = FunctionOperator(lambda gathers: gathers[cmp], self.sort, dims, back.dims, dtype=back.dtype)
        self.back = product(back, unsort)

    def sort(self, rows: np.ndarray) -> np.ndarray:
        """Return the gathers of (..., rows, columns, samples)."""
        if self._cmp is None:
            return rows
        gathers = np.zeros((*rows.shape[:-3], *(index.max() + 1 for index in self._cmp), rows.shape[-1]), rows.dtype)
        gathers[..., self._cmp[0], self._cmp[1], :] = rows
        return gathers

    def data(self, samples: np.ndarray) -> np.ndarray:
        """Return the gathers of samples in the recorded geometry."""
        return self.sort(Onto(self._grid, self._rows, self._columns).forward(samples))

    def worth_fitting(self, live: np.ndarray) -> np.ndarray:
        """Return the live samples, less those of traces whose terms are incomplete, unless few others are left."""
        shots, source = self._grid.shots, self._rows.start + self._place[0]
        bounce = source + np.clip(self._lag[self._place] // 2, -self._beside[0], self._beside[1])
        # Terms need shots over their bounce points, and those are tapered at the ends of the line.
        low, high = shots.start + EDGE_TAPER, shots.stop - EDGE_TAPER
        covered = (np.minimum(source, bounce) >= low) & (np.maximum(source, bounce) < high)
        return self._marked(live[self._own] & (covered[:, None] | (covered.mean() < 0.1)))

    def _marked(self, marks: np.ndarray) -> np.ndarray:
        rows = np.zeros((*self._lag.shape, marks.shape[-1]), bool)
        rows[self._place] = marks
        return self.sort(rows)

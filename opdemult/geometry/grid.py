"""What every grid of traces offers: the way onto it, the way back, and blocks with their overlaps."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from opdemult.core import arrays, checks
from opdemult.core.arrays import Array
from opdemult.core.traces import Traces
from opdemult.core.velocity import Velocity
from opdemult.geometry.moved_traces import moved_sums
from opdemult.kernels.lanes import or_else
from opdemult.kernels.offset_moves import add_moved, spaced_sinc

ALL = slice(None)
OFFSET_PRECISION = 1 / 128  # Offsets are rounded to this share of the spacing, so that traces share their moves.
NEARBY = 4  # Offsets within so many spacings are moved together, while their traces are in the cache.


@dataclass(frozen=True)
class Block:
    """A run of a grid's rows, that run with its overlap, and where the first lies in the second."""

    own: slice
    under: slice

    @property
    def kept(self) -> slice:
        """The block's own rows, counted from the start of its overlap."""
        return slice(self.own.start - self.under.start, self.own.stop - self.under.start)


class TraceMap:
    """Traces as weighted sums of others, each moved from its old offset to the new one by differential moveout."""

    def __init__(
        self, grid: "Grid", weights: scipy.sparse.sparray, old: np.ndarray, new: np.ndarray, margin: int = 0
    ) -> None:
        terms = weights.tocoo()
        old, new = old[terms.col], new[terms.row]
        unit = OFFSET_PRECISION * grid.spacing
        step, middle = (unit * np.rint(x / unit) for x in (old - new, (old + new) / 2))
        order = np.lexsort((step * middle, middle // (NEARBY * grid.spacing)))
        self._source, self._target = (index[order].astype(np.int64) for index in (terms.col, terms.row))
        self._weight, self._move = terms.data[order], (2 * step * middle)[order]
        self._axes, self._velocity, self._margin, self.shape = grid.data, grid.velocity, margin, weights.shape

    def _add_plainly(self, samples: np.ndarray, out: np.ndarray, adjoint: bool = False) -> np.ndarray:
        out += self.applied(samples[None], out.shape[-1], adjoint=adjoint).reshape(out.shape)
        return out

    @or_else(_add_plainly)
    def add(self, samples: np.ndarray, out: np.ndarray, *, adjoint: bool = False) -> np.ndarray:
        """Add the map of some samples, or its adjoint, to a contiguous array. The two may differ in their length."""
        traces, rows = (array.reshape(-1, array.shape[-1]) for array in (np.ascontiguousarray(samples), out))
        if (len(rows), len(traces))[:: -1 if adjoint else 1] != self.shape or not out.flags.c_contiguous:
            raise ValueError(f"a map of {self.shape} traces cannot take {samples.shape} to {out.shape}")
        source, target, weight, *moves = self._terms(max(traces.shape[1], rows.shape[1]), adjoint)
        traces = traces.astype(out.dtype, copy=False)
        traces.flags.writeable = False  # Or the kernel would be compiled once for each kind.
        add_moved(traces, (source, target, weight.astype(out.dtype), *moves), spaced_sinc(out.dtype), adjoint, rows)
        return out

    def applied(self, samples: Array, n_samples: int, *, adjoint: bool = False) -> Array:
        """Return the map of a batch of any library, or its adjoint, in the shape (n, n_traces, `n_samples`)."""
        size = max(samples.shape[-1], n_samples)
        traces = arrays.namespace(samples).reshape(samples, (samples.shape[0], -1, samples.shape[-1]))
        traces = arrays.padded(traces, 0, size - samples.shape[-1])
        return moved_sums(traces, self._terms(size, adjoint), adjoint, self.shape[adjoint])[..., :n_samples]

    def _terms(self, size: int, adjoint: bool) -> tuple[np.ndarray, ...]:
        dt = self._axes.dt
        time = self._axes.t0 / dt - self._margin + np.arange(size)
        source, target = (self._target, self._source) if adjoint else (self._source, self._target)
        return source, target, self._weight, self._move, time, 1 / (dt * self._velocity(dt * time))


class Grid:
    """Shots (rows) at even offsets (columns), made from recorded traces.

    A subclass says where each recorded trace stands, and which of them make up each trace of the grid.

    Attributes
    ----------
    data, velocity : Gather or ShotLine, and Velocity
        What was recorded, and the velocity at which traces are moved between offsets.
    spacing, reach, banded : float, int and bool
        The distance between nodes in m, the longest offset in nodes, and whether columns are offsets or receivers.
    x, offset : numpy.ndarray
        The position of each row, and the offset of each trace, in m.
    shots : range
        The rows from the first recorded shot to the last.
    place : tuple of numpy.ndarray
        The row and the column of each recorded trace, in the shape of the data less time.
    recorded, filled : numpy.ndarray of bool
        Which traces were recorded, directly or by reciprocity, and which hold anything at all.
    """

    data: Traces
    velocity: Velocity
    spacing: float
    reach: int
    banded: bool
    x: np.ndarray
    offset: np.ndarray
    shots: range
    place: tuple[np.ndarray, np.ndarray]
    recorded: np.ndarray
    filled: np.ndarray
    _distance: np.ndarray  # The absolute offset of each recorded trace.
    _weights: scipy.sparse.csr_array  # Of each recorded trace (columns) in each trace of the grid (rows).
    _returns: scipy.sparse.csr_array  # Of the place of each recorded trace (columns) in each such trace (rows).

    def cells(self, rows: slice = ALL, columns: slice = ALL) -> np.ndarray:
        """Return the numbers of the traces in a part of the grid."""
        n_rows, width = self.offset.shape
        return width * np.arange(n_rows)[rows, None] + np.arange(width)[columns]

    def onto(self, cells: np.ndarray, weight: ArrayLike = 1.0) -> TraceMap:
        """Return the map from the recorded traces to these traces of the grid, each with a weight."""
        scale = scipy.sparse.diags_array(np.broadcast_to(weight, cells.shape).ravel().astype(float))
        weights = scale @ self._weights[cells.ravel()]
        return TraceMap(
            self, weights, self._distance, np.abs(self.offset[np.divmod(cells, self.offset.shape[1])]).ravel()
        )

    def back(self, cells: np.ndarray, traces: np.ndarray | slice = ALL, margin: int = 0) -> TraceMap:
        """Return the map from these traces of the grid to the recorded `traces` that stand on or beside them.

        Both may start `margin` samples early.
        """
        held, wanted, terms = cells.ravel(), self.cells_under(traces), self._returns[traces].tocoo()
        order = np.argsort(held, kind="stable")
        source = order[np.searchsorted(held, wanted, sorter=order).clip(max=held.size - 1)]
        here = held[source] == wanted
        weights = scipy.sparse.coo_array(
            (terms.data[here], (terms.row[here], source[here])), (terms.shape[0], held.size)
        )
        old = np.abs(self.offset[np.divmod(held, self.offset.shape[1])])
        return TraceMap(self, weights, old, self._distance[traces], margin)

    def cells_under(self, traces: np.ndarray | slice = ALL) -> np.ndarray:
        """Return the traces of the grid that `back` reads for some recorded ones."""
        return np.ravel_multi_index(self.place, self.offset.shape).ravel()[self._returns[traces].indices]

    def blocks(self, size: int, overlap: int | tuple[int, int] = 0) -> Iterator[Block]:
        """Yield even runs of at most `size` rows that cover the shots, with so many rows before and after each."""
        before, after = np.broadcast_to(overlap, 2).tolist()
        count = -(-len(self.shots) // max(size, 1))
        for start, stop in pairwise(self.shots.start + len(self.shots) * block // count for block in range(count + 1)):
            yield Block(slice(start, stop), slice(max(start - before, 0), min(stop + after, len(self.x))))

    def to_grid(self, data: ArrayLike, *, shots: slice = ALL) -> np.ndarray:
        """Put samples in the recorded geometry on the grid.

        Parameters
        ----------
        data : array_like, shape (n_shots, n_receivers, n_samples)
            The line's samples, or others like them.
        shots : slice, optional
            Make only this run of the grid's shots.
        """
        samples, cells = self._require_shape(data, self.data.shape[:-1]), self.cells(shots)
        return self.onto(cells).add(samples, np.zeros((*cells.shape, samples.shape[-1]), samples.dtype))

    @staticmethod
    def _require_shape(data: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
        samples = checks.real("data", data)
        if samples.shape[:-1] != shape:
            raise ValueError(f"data must have the shape ({', '.join(map(str, shape))}, n_samples), not {samples.shape}")
        return samples if samples.dtype in (np.float32, np.float64) else samples.astype(np.float32)

"""Lokshtanov's prediction of water-layer multiples, as an operator on the recorded geometry."""

from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np

from opdemult.core import arrays, checks
from opdemult.core.arrays import Array
from opdemult.core.gather import Gather
from opdemult.core.ghosts import Ghosts
from opdemult.core.limits import memory_budget, memory_limit, require_memory
from opdemult.core.line import ShotLine
from opdemult.core.sea_floor import WaterDepth
from opdemult.core.shots import Shots
from opdemult.core.spectrum import Spectrum
from opdemult.core.windows import ramp
from opdemult.geometry.edge_taper import edge_taper
from opdemult.geometry.grid import Block, Grid
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.marine_checks import require_floor_under
from opdemult.geometry.sea import Sea
from opdemult.geometry.water_model import Form, Scheme, WaterModel
from opdemult.operators.base import Diagonal, FunctionOperator, Operator, Product, product
from opdemult.operators.wavefield.floor_mute import FloorMute
from opdemult.operators.wavefield.gridding import Blockwise, Onto
from opdemult.operators.wavefield.line_source import LineSource
from opdemult.operators.wavefield.phase_shift import PhaseShift
from opdemult.operators.wavefield.spreading import Spreading
from opdemult.operators.wavefield.water_layer import WaterLayer

# At the peak a block holds so many copies of its grid with the overlap, of its own rows, and of its recorded shots.
WITH_OVERLAP, OWN, RECORDED = 4, 3, 3


class WaterLayerMultiples(Product):
    r"""Turn data into their water-layer multiples and peg-legs, for a floor of known reflectivity.

    Parameters
    ----------
    data : ShotLine or Gather
        The geometry, the band and the live samples. A single gather is taken to lie over flat layers.
    reflectivity : float
        The floor's reflection coefficient :math:`r`.
    sea, water_depth, water_velocity, method, form, ghosts, point_source, floor_length, grid : optional
        As in `water_layer_demultiple`, but nothing of the sea is measured. It must have a depth. By default the water
        has 1500 m/s, and the source is a line.

    Notes
    -----
    With :math:`Q_g` and :math:`Q_s` the `WaterLayer` of each side, and :math:`M` a mute of the floor reflection, the
    forward is :math:`-(r Q_g + r Q_s M + r^2 Q_s M Q_g)`, between the way onto a grid and the way back.

    References
    ----------
    Lokshtanov (undated), Suppression of multiples from complex sea-floor by a wave-equation approach.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(12.5 * np.arange(60))
    >>> multiples = od.operators.WaterLayerMultiples(shot, water_depth=200, reflectivity=0.37) @ shot
    >>> round(float(shot.time[multiples[0].argmin()]), 2)
    0.53
    """

    def __init__(
        self,
        data: Gather | ShotLine,
        *,
        reflectivity: float,
        sea: Sea | None = None,
        water_depth: WaterDepth | None = None,
        water_velocity: float | None = None,
        method: Scheme = "three-term",
        form: Form = "shot",
        ghosts: Ghosts | None = None,
        point_source: bool | None = None,
        floor_length: float | None = None,
        grid: LineGrid | float | None = None,
    ) -> None:
        r = checks.number("reflectivity", reflectivity, minimum=-1, maximum=1)
        checks.instance("data", data, Gather, ShotLine)
        sea = Sea.of(sea, water_depth=water_depth, water_velocity=water_velocity)
        sea = Sea.of(sea, ghosts=ghosts, point_source=point_source)
        require_floor_under(data, sea)
        water = WaterModel.of(data, sea, data, Spectrum.of(data.data, data.dt), method, form, floor_length, grid)
        nodes, (before, after) = water.grid_for(data), conditioning(data, water)
        weights = np.array([r] if water.one_sided else [r, r, r * r], data.dtype)
        weighted_sum = partial(_weighted_sum, nodes, water, weights)
        trips = Blockwise(nodes, blocks(nodes, water), weighted_sum, water.columns(nodes))
        super().__init__(product(after, trips, before).parts)


class WaterTerms(Operator):
    """From a line source's recorded traces to ``-Qg D``, ``-Qs M D`` and ``-Qs M Qg D`` on a block's own rows.

    The mute in the last has no effect in deep water. In shallow water it keeps the sum right when the first multiple
    falls inside the mute.
    """

    def __init__(self, grid: Grid, block: Block, water: WaterModel) -> None:
        data, columns = grid.data, water.columns(grid)
        rows = block.own if water.one_sided else _filled_rows(grid.filled[:, columns], block)
        source_x, receiver_x = grid.x[rows], grid.x[rows, None] + grid.offset[rows, columns]
        shape, self._kept = (*receiver_x.shape, data.n_samples), Block(block.own, rows).kept
        own = (1 if water.one_sided else 3, block.own.stop - block.own.start, *shape[1:])
        require_memory(
            (WITH_OVERLAP * shape[0] + OWN * own[1]) * np.prod(shape[1:], dtype=float) * data.dtype.itemsize,
            "a grid of {} x {} traces of {} samples".format(*shape),
            "give a wider grid, resample in time, or cut the record or the far offsets",
        )
        super().__init__(data.shape, own, dtype=data.dtype)
        # The receiver side needs no other shots, so only the source side is tapered along the line.
        across, along = (edge_taper(grid.filled[rows, columns], axis, data.dtype) for axis in (1, 0))
        self._onto = Onto(grid, rows, columns, weight=across[..., 0])
        floor_time = water.floor.path_length(source_x[:, None], receiver_x) / water.sea.velocity
        mute: Operator = FloorMute(floor_time, data.time, water.floor_length, dtype=data.dtype)
        if isinstance(data, Gather):  # Over flat layers both sides make the same trip, along the offsets.
            depth, velocity = water.floor.depth[0], water.sea.velocity
            shift = PhaseShift(
                shape, dt=data.dt, dx=grid.spacing, distance=2 * depth, velocity=velocity, dtype=data.dtype
            )
            self._receiver_side, self._source_side = shift, shift @ mute
            return
        trip = partial(
            WaterLayer,
            source_x,
            receiver_x,
            n_samples=data.n_samples,
            dt=data.dt,
            water_depth=(water.floor.x, water.floor.depth),
            water_velocity=water.sea.velocity,
            locally_flat=water.locally_flat,
            ghosts=water.sea.ghosts,
            aperture=water.aperture,
            band=(0, water.spectrum.top),
            dtype=data.dtype,
        )
        self._receiver_side = trip(side="receiver")
        self._source_side = None if water.one_sided else trip(side="source") @ mute @ Diagonal(along, shape)

    def plain_forward(self, model: Array) -> Array:
        """Send the data on their trips."""
        wavefield = self._onto.apply(model)
        terms = [self._receiver_side.apply(wavefield)]
        if self.dimsd[0] > 1:
            terms += [self._source_side.apply(each) for each in (wavefield, terms[0])]
        return -arrays.namespace(model).stack([term[:, self._kept, ...] for term in terms], axis=1)

    def plain_backward(self, data: Array) -> Array:
        """Take the trips away, and add up."""
        terms = arrays.padded(-data, int(self._kept.start), self._onto.dimsd[0] - int(self._kept.stop), 2)
        source, both = 0, 0
        if self.dimsd[0] > 1:
            source, both = (self._source_side.apply(terms[:, index, ...], adjoint=True) for index in (1, 2))
        return self._onto.apply(source + self._receiver_side.apply(terms[:, 0, ...] + both, adjoint=True), adjoint=True)

    def forward(self, model: np.ndarray) -> np.ndarray:
        """Make the trips with one wavefield in memory at a time."""
        terms, wavefield = np.empty(self.dimsd, self.dtype), self._onto.forward(model)
        if len(terms) > 1:
            terms[1] = self._source_side.forward(wavefield)[self._kept]
        wavefield = self._receiver_side.forward(wavefield)
        terms[0] = wavefield[self._kept]
        if len(terms) > 1:
            terms[2] = self._source_side.forward(wavefield)[self._kept]
        return np.negative(terms, out=terms)

    def backward(self, data: np.ndarray) -> np.ndarray:
        """Take them away likewise."""
        terms = np.zeros((len(data), *self._onto.dimsd), self.dtype)
        terms[:, self._kept] = -data
        if len(terms) == 1:
            return self._onto.backward(self._receiver_side.backward(terms[0]))
        source, both = (self._source_side.backward(term) for term in terms[1:])
        return self._onto.backward(source + self._receiver_side.backward(terms[0] + both))


def conditioning(data: Gather | ShotLine, water: WaterModel) -> tuple[Operator, Operator]:
    """Return the step from recorded samples to those of a line source, and the step back for their multiples."""
    data, sea = water.timed(data), water.sea
    axes: dict[str, Any] = {"dt": data.dt, "t0": data.t0, "dtype": data.dtype}
    there, back = (
        LineSource(data.shape, inverse=inverse, velocity=sea.velocity, **axes) if sea.point_source else None
        for inverse in (False, True)
    )
    ungain, gain = (
        Spreading(data.shape, power=sign * sea.gain_power, **axes) if sea.gain_power else None for sign in (-1, 1)
    )
    # Each of a multiple's four legs is at least as long as the water is deep.
    earliest = 4 * water.floor.depth.min() / water.sea.velocity - water.floor_length
    causal = Diagonal(ramp(data.time - earliest, water.floor_length / 2), data.shape, dtype=data.dtype)
    live = Diagonal(data.live, dtype=data.dtype)
    return product(there, ungain, live), product(live, causal, gain, back)


def blocks(grid: Grid, water: WaterModel) -> Iterator[Block]:
    """Yield blocks that fit the memory budget, where that leaves them no smaller than their overlaps."""
    row = (
        (WITH_OVERLAP + OWN) * grid.offset[0, water.columns(grid)].size * grid.data.n_samples * grid.data.dtype.itemsize
    )
    return grid.blocks(max(int(memory_budget() / row) - sum(water.beside), sum(water.beside), 1), water.beside)


def most_shots(line: ShotLine | Shots, water: WaterModel) -> int:
    """Return how many shots a block can have within the memory limit. With too few, all the work is overlap."""
    grid, trace = cast(LineGrid, water.grid), line.n_samples * line.dtype.itemsize
    if not grid.banded:  # Every block holds the whole grid.
        return line.shape[0]
    row, shot = (water.lags[1] - water.lags[0] + 1) * trace, RECORDED * line.shape[1] * trace
    overlap = WITH_OVERLAP * sum(water.beside) * row + sum(water.overlap) / (grid.spacing * grid.shot_step) * shot
    fitting = (memory_limit() - overlap) / ((WITH_OVERLAP + OWN) * grid.shot_step * row + shot)
    return int(max(fitting, sum(water.beside) / grid.shot_step / 8, 1))


def _weighted_sum(grid: Grid, water: WaterModel, weights: np.ndarray, block: Block) -> Operator:
    terms = WaterTerms(grid, block, water)
    pair = partial(_mixed, weights[None]), partial(_mixed, weights[:, None])
    return FunctionOperator(*pair, terms.dimsd, terms.dimsd[1:], dtype=terms.dtype, plain=True) @ terms


def _mixed(matrix: np.ndarray, terms: Array) -> Array:
    return arrays.like(matrix, terms) @ arrays.namespace(terms).reshape(terms, (terms.shape[0], matrix.shape[1], -1))


def _filled_rows(filled: np.ndarray, block: Block) -> slice:
    """Return a block with its overlap, less the empty rows beyond the ends of the line."""
    used = block.under.start + np.flatnonzero(filled[block.under].any(axis=1))
    return slice(used.min(initial=block.own.start), used.max(initial=block.own.stop - 1) + 1)

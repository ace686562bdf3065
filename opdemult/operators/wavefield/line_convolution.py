"""The sum over the surface for a line, as a matrix product in tiles of shots and receivers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from opdemult.core import arrays
from opdemult.core.arrays import Array
from opdemult.core.limits import memory_limit, require_memory
from opdemult.core.threads import run_in_blocks
from opdemult.geometry.aperture import Aperture
from opdemult.geometry.grid import TraceMap
from opdemult.geometry.regularization import Regularization
from opdemult.kernels.lanes import NATIVE
from opdemult.kernels.surface_sums import add_products
from opdemult.kernels.tiles import aligned_zeros, numbers
from opdemult.operators.base import Operator
from opdemult.operators.wavefield.spectra import LateralFilter, WavenumberFilter, filtered_legs
from opdemult.operators.wavefield.surface import Surface

# Shots or receivers in a tile. Fewer would cost more calls, and more would mostly multiply zeros.
TILE = 16


@dataclass(frozen=True, eq=False)
class Tile:
    """The nodes of some shots or receivers, and the run of nodes at which their multiples bounce."""

    stations: np.ndarray
    bounces: np.ndarray

    def holds(self, nodes: np.ndarray) -> np.ndarray:
        """Say which nodes lie among the stations."""
        return (nodes >= self.stations[0]) & (nodes <= self.stations[-1])

    def shared_with(self, other: "Tile") -> slice:
        """Return the bounce points that another tile has too."""
        return slice(*np.searchsorted(self.bounces, [other.bounces[0], other.bounces[-1] + 1]).tolist())

    def join(self, legs: np.ndarray, other: "Tile", second: np.ndarray, places: np.ndarray, out: np.ndarray) -> None:
        """Add the sums over bounce points of its legs times the other's to the rows of `out` at their `places`."""
        own, theirs = self.shared_with(other), other.shared_with(self)
        _add_products(legs, second, (own.start, theirs.start, own.stop - own.start), places, out)


@dataclass(frozen=True, eq=False)
class Run:
    """Some tiles of shots, with the traces of the grid that they are to make and the nodes at their ends."""

    shots: list[Tile]
    cells: np.ndarray
    source: np.ndarray
    receiver: np.ndarray


class LineConvolution(Operator):
    """Join the traces of `grid`, as first legs, to those of `kernel` at the surface, and sum over the bounce points.

    Only those points are the grid's nodes. Shots and receivers stay where they were recorded, so halving the spacing
    doubles the work, where a square grid would take eight times as much. The kernel's spectra are kept if they fit in
    a quarter of the memory, and are otherwise made again for each run of shots that does.
    """

    def __init__(self, grid: Regularization, kernel: Regularization, aperture: Aperture, surface: Surface) -> None:
        super().__init__(grid.data.shape, grid.data.shape, dtype=grid.data.dtype)
        self.grid, self.aperture, self.surface, self.time = grid, aperture, surface, surface.transform(grid.data)
        self.cells = np.ravel_multi_index(grid.place, grid.offset.shape).ravel()
        self._kernel = kernel
        self.receivers = _tiles(kernel, grid.ends(self.cells)[1], -aperture.last, -aperture.first, TILE)
        shots = _tiles(grid, grid.ends(self.cells)[0], aperture.first, aperture.last, TILE)
        self.width = width = max(tile.bounces.size for tile in self.receivers + shots)
        each = self.time.dtype.itemsize * self.time.frequency.size
        require_memory(8 * TILE * width * each, f"a sum over {width} nodes", "give a wider grid or a narrower band")
        self.obliquity = self.lateral(self.time.shaped(surface), -1)
        self.keeps = each * TILE * sum(tile.bounces.size for tile in self.receivers) <= memory_limit() / 4
        self._run = 1 if self.keeps else max(int(memory_limit() / 4 / (2.5 * TILE * width * each)), 1)
        self._by_angle = aperture.by_angle(np.arange(aperture.first, aperture.last + 1), grid.data.time).astype(
            self.dtype
        )
        self._kept: dict[tuple[Tile, bool], np.ndarray] = {}
        self._maps: dict[tuple[str, bytes], TraceMap] = {}

    def plain_forward(self, model: Array) -> Array:
        """Convolve with the kernel. Spectra have the shape (batch, frequency, ...)."""
        xp, (count, *_, n_samples), data = arrays.namespace(model), model.shape, arrays.zeros((1, 1, 1), model)
        for run in self.runs(self.cells):
            legs, spectra = [], cast(Array, 0)
            for shot in run.shots:
                leg = self.time.forward(self._onto(shot).applied(model, n_samples) * self._mute(shot, model))
                legs.append(xp.reshape(leg.mT, (count, -1, shot.stations.size, shot.bounces.size)))
            for index, tile, second, places in self.pairs(run, plain=True):
                shot, second = run.shots[index], arrays.constant(second, model)
                product = legs[index][..., shot.shared_with(tile)] @ second[..., tile.shared_with(shot)].mT
                place, which = (arrays.like(each, model) for each in (np.flatnonzero(places >= 0), places[places >= 0]))
                traces = arrays.gather(xp.reshape(product, (*product.shape[:2], -1)), place)
                spectra = spectra + arrays.scatter(traces, which, run.cells.size)
            data = data + self.back(run).applied(self.time.inverse(spectra.mT), n_samples)
        return xp.reshape(data, (-1, *self.dimsd))

    def plain_backward(self, data: Array) -> Array:
        """Correlate with the kernel. The data are conjugated, since that is cheaper than conjugating the kernel."""
        xp, n_samples, model = arrays.namespace(data), data.shape[-1], arrays.zeros((1, 1, 1), data)
        for run in self.runs(self.cells):
            samples = self.back(run).applied(data, n_samples, adjoint=True)
            spectra, legs = xp.conj(self.time.forward(samples, adjoint=True)).mT, dict[int, Array]()
            for index, tile, second, places in self.pairs(run, plain=True):
                shot, width = run.shots[index], tile.stations.size
                place, which = (arrays.like(each, data) for each in (np.flatnonzero(places >= 0), places[places >= 0]))
                product = arrays.scatter(arrays.gather(spectra, which), place, shot.stations.size * width)
                second, shared = arrays.constant(second, data)[..., tile.shared_with(shot)], shot.shared_with(tile)
                leg = xp.reshape(product, (*product.shape[:2], -1, width)) @ second
                legs[index] = legs.get(index, 0) + arrays.padded(leg, shared.start, shot.bounces.size - shared.stop)
            for index, leg in legs.items():
                samples = self.time.inverse(xp.conj(xp.reshape(leg, (*leg.shape[:2], -1))).mT, adjoint=True)
                shot = run.shots[index]
                model = model + self._onto(shot).applied(samples * self._mute(shot, data), n_samples, adjoint=True)
        return xp.reshape(model, (-1, *self.dims))

    def _mute(self, tile: Tile, x: Array) -> Array:
        ones = np.ones((tile.stations.size, tile.bounces.size, self.dims[-1]), self.dtype)
        return arrays.like(self._muted(ones, tile, 1).reshape(-1, self.dims[-1]), x)

    def forward(self, model: np.ndarray) -> np.ndarray:
        """Convolve in tiles of frequencies, on all the threads."""
        data = np.zeros(self.dimsd, self.dtype)
        for run in self.runs(self.cells):
            legs, spectra = [self.first_leg(model, tile) for tile in run.shots], self.zeros(run.cells.size)
            for index, tile, second, places in self.pairs(run):
                run.shots[index].join(legs[index], tile, second, places, spectra)
            del legs
            self.back(run).add(self.time.untiled(spectra), data)
        return data

    def backward(self, data: np.ndarray) -> np.ndarray:
        """Correlate likewise."""
        model, conjugate = np.zeros(self.dims, self.dtype), np.array([[1], [-1]], self.dtype)
        for run in self.runs(self.cells):
            samples = np.zeros((run.cells.size + 1, self.dims[-1]), self.dtype)  # The place -1 stays zero.
            self.back(run).add(data, samples[:-1], adjoint=True)
            spectra = self.time.tiled(samples, True) * conjugate
            legs = [self.zeros(shot.stations.size * shot.bounces.size) for shot in run.shots]
            for index, tile, second, places in self.pairs(run):
                shot, second = run.shots[index], second[:, :, tile.shared_with(run.shots[index])].swapaxes(1, 2).copy()
                rows = np.arange(legs[index].shape[1]).reshape(len(places), -1)[:, shot.shared_with(tile)].copy()
                _add_products(spectra.take(places, axis=1), second, (0, 0, places.shape[1]), rows, legs[index])
            for tile, leg in zip(run.shots, legs):
                samples = self.time.untiled(leg * conjugate, True).reshape(tile.stations.size, tile.bounces.size, -1)
                self._onto(tile).add(self._muted(samples, tile, 1), model, adjoint=True)
        return model

    def zeros(self, *shape: int) -> np.ndarray:
        """Return spectra of zero in tiles, for traces in such a shape."""
        return aligned_zeros((self.time.n_tiles, *shape, 2, NATIVE), self.dtype)

    def lateral(self, function: WavenumberFilter, sign: int) -> LateralFilter:
        """Return a filter of the waves that a first leg brings to the surface, or with a negative `sign` a second."""
        waves = self.aperture.waves if sign > 0 else self.aperture.mirrored().waves
        return LateralFilter(function, self.time.frequency, self.width, self.grid.spacing, self.dtype, waves)

    def runs(self, cells: np.ndarray, size: int = TILE) -> Iterator[Run]:
        """Yield the runs that make some traces of the grid, in tiles of so many shots."""
        source, receiver = self.grid.ends(cells := np.unique(cells))
        tiles = _tiles(self.grid, source, self.aperture.first, self.aperture.last, size)
        for start in range(0, len(tiles), count := self._run * TILE // size):
            shots = tiles[start : start + count]
            own = slice(*np.searchsorted(source, [shots[0].stations[0], shots[-1].stations[-1] + 1]))
            yield Run(shots, cells[own], source[own], receiver[own])

    def pairs(self, run: Run, *, plain: bool = False) -> Iterator[tuple[int, Tile, np.ndarray, np.ndarray]]:
        """Yield each tile of shots by its index, with each tile of receivers, its second legs, and their places.

        Those say which of the run's traces each shot and receiver make, or are -1. The legs are in tiles of
        frequencies, or if `plain` complex numbers (frequency, receiver, bounce point).
        """
        for number in np.unique(np.searchsorted([tile.stations[-1] for tile in self.receivers], run.receiver)):
            tile = self.receivers[number]
            if (second := self._kept.get((tile, plain))) is None:
                second = self._second_leg(tile, plain)
            if self.keeps:
                self._kept[tile, plain] = second
            held = np.flatnonzero(tile.holds(run.receiver))
            for index, shot in enumerate(run.shots):
                if (which := held[shot.holds(run.source[held])]).size:
                    places = np.full((shot.stations.size, tile.stations.size), -1)
                    row, column = shot.stations.searchsorted(run.source[which]), run.receiver[which]
                    places[row, tile.stations.searchsorted(column)] = which
                    yield index, tile, second, places

    def first_leg(self, model: np.ndarray, tile: Tile) -> np.ndarray:
        """Return the spectra (shot, bounce point) of a tile of shots, in tiles of frequencies."""
        return self._spectra(self._onto(tile), model, tile, 1)

    def weight(self, tile: Tile) -> np.ndarray:
        """Return the taper on the bounce points of a tile of shots."""
        along_line = self.aperture.along_line(self.grid.grid.origin + self.grid.spacing * tile.bounces)
        return self.aperture.along_cable(tile.bounces - tile.stations[:, None]) * along_line

    def back(self, run: Run) -> TraceMap:
        """Return the map from the traces of a run to the recorded ones."""
        if (key := ("back", run.cells.tobytes())) not in self._maps:
            self._maps[key] = self.grid.back(run.cells)
        return self._maps[key]

    def _onto(self, tile: Tile) -> TraceMap:
        if (key := ("onto", tile.stations.tobytes())) not in self._maps:
            self._maps[key] = self.grid.onto(self.grid.cell(tile.stations[:, None], tile.bounces), self.weight(tile))
        return self._maps[key]

    def _second_leg(self, tile: Tile, plain: bool) -> np.ndarray:
        # Half the taper follows the filter, so that a leg does not depend on the tile that it is in.
        taper, kernel = np.sqrt(self.aperture.along_cable(tile.stations[:, None] - tile.bounces)), self._kernel
        onto = kernel.onto(kernel.cell(tile.bounces, tile.stations[:, None]), taper)
        legs = self._spectra(onto, kernel.data.data, tile, -1)
        filtered_legs(legs, self.obliquity.tiles, kernel.spacing * taper, legs)
        if not plain:
            return legs
        return numbers(legs.reshape(len(legs), -1, 2, NATIVE)).T[: self.time.frequency.size].reshape(-1, *taper.shape)

    def _spectra(self, onto: TraceMap, samples: np.ndarray, tile: Tile, sign: int) -> np.ndarray:
        traces = np.zeros((tile.stations.size, tile.bounces.size, self.dims[-1]), self.dtype)
        legs = self.time.tiled(self._muted(onto.add(samples, traces), tile, sign).reshape(-1, self.dims[-1]))
        return legs.reshape(len(legs), *traces.shape[:2], 2, NATIVE)

    def _muted(self, legs: np.ndarray, tile: Tile, sign: int) -> np.ndarray:
        """Mute in place the legs that leave a tile's stations, or with a negative `sign` those that end there."""
        first, last, (before, after) = self.aperture.first, self.aperture.last, self.aperture.cable
        for traces, lag in zip(legs[:, ::sign], sign * (tile.bounces[::sign][0] - tile.stations)):
            for low, high in (first, -before), (after + 1, last + 1):
                if (low := max(low, lag)) < (high := min(high, lag + len(traces))):
                    traces[low - lag : high - lag] *= self._by_angle[low - first : high - first]
        return legs


def _tiles(grid: Regularization, nodes: np.ndarray, first: int, last: int, size: int) -> list[Tile]:
    """Group the stations, and give each group the bounce points that the grid has traces for."""
    stations, tiles = np.unique(nodes), []
    for run in np.split(stations, np.flatnonzero(np.diff(stations) > last - first) + 1):
        for part in np.array_split(run, -(-run.size // size)):
            bounces = np.arange(max(part[0] + first, grid.nodes.start), min(part[-1] + last + 1, grid.nodes.stop))
            tiles.append(Tile(part, bounces))
    return tiles


def _add_products(
    left: np.ndarray, right: np.ndarray, span: tuple[int, int, int], places: np.ndarray, out: np.ndarray
) -> None:
    work = 4.0 * len(out) * NATIVE * places.size * span[2]
    run_in_blocks(partial(add_products, left, right, span, places, out), len(out), work=work)

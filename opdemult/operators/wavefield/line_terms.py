"""The terms of a line's surface multiples: by angle, and with one more trip through the water on either side."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby
from operator import itemgetter

import numpy as np

from opdemult.core.threads import run_in_blocks
from opdemult.core.windows import ramp
from opdemult.kernels.lanes import NATIVE
from opdemult.kernels.surface_sums import add_spikes
from opdemult.kernels.tiles import aligned_empty, numbers, to_tiles
from opdemult.operators.wavefield.line_convolution import TILE, LineConvolution, Run, Tile
from opdemult.operators.wavefield.prediction import Kind, Terms
from opdemult.operators.wavefield.spectra import LateralFilter, filtered_legs

WIDEST = 0.9  # The sine of the widest angle at the floor. Beyond it lie few multiples and many nodes.
Spikes = tuple[np.ndarray, np.ndarray, np.ndarray]


class LineTerms:
    r"""The model of a line's multiples, of which a call with the primaries :math:`P` gives a `Prediction`.

    .. math:: M = \sum_n a_n (P \sin^{2n} \theta) K D + \sum_j b_j \, G_j K D + \sum_j c_j \, P \, G_j

    Each :math:`G_j` is a spike at the floor's reflection, times a power of its angle's squared sine. Through their
    filters they become the floor's response as far as the data lack it, above all in the near-offset gap: on the
    source's side of a multiple, or on the receiver's.
    """

    def __init__(self, convolution: LineConvolution, count: Terms) -> None:
        self.convolution, self.angles, sea, grid = convolution, count.angles, convolution.surface.sea, convolution.grid
        self.shapes = count.water * (sea.floor_time > 0)
        widest = 2 * sea.floor.depth.max() * WIDEST / np.sqrt(1 - WIDEST**2) if self.shapes else 0
        self.reach = int(min(max(grid.grid.gap, widest / grid.spacing, 2), grid.reach))
        shapes: list[Kind] = ["correction" if shape else "water" for shape in range(self.shapes)]
        self.kinds: list[Kind] = ["product", *["correction"] * (self.angles - 1), *shapes, *shapes]  # type: ignore[list-item]
        self._kept: dict[tuple[bytes, bool], Spikes] = {}

    def __call__(self, primaries: np.ndarray, data: np.ndarray) -> "_Prediction":
        """Return the terms. The data are those that the convolution was built with."""
        return _Prediction(self, primaries)

    def spectra(
        self, primaries: np.ndarray, cells: np.ndarray, size: int, mixes: np.ndarray
    ) -> Iterator[tuple[Run, list[np.ndarray]]]:
        """Yield runs with their spectra in tiles for each mix, which weighs each term at each frequency."""
        convolution, time = self.convolution, self.convolution.time
        by_angle, source_side, receiver_side = np.split(mixes, [self.angles, self.angles + self.shapes], axis=1)
        responses = [self._response(mix) for mix in by_angle]
        source_side = source_side * np.exp(2j * np.pi * time.frequency * convolution.grid.data.t0).astype(time.dtype)
        at_shots, at_receivers = ([_tiled(mix) for mix in side] for side in (source_side, receiver_side))
        receivers, kept = np.unique(convolution.grid.ends(cells)[1]), dict[Tile, tuple]()
        for run in convolution.runs(cells, size):
            plain = [convolution.first_leg(primaries, tile) for tile in run.shots]
            legs = [[self._leg(*shot, *mix) for mix in zip(responses, at_shots)] for shot in zip(run.shots, plain)]
            spectra = [convolution.zeros(run.cells.size) for _ in mixes]
            last, kept = kept, {}  # The next run shares most receivers.
            for tile, pairs in groupby(convolution.pairs(run), key=itemgetter(1)):
                used, near, floors = side = last.pop(tile, None) or self._floors(tile, receivers, at_receivers)
                kept |= {tile: side} if convolution.keeps else {}
                for index, _, second, places in pairs:
                    for out, leg, floor in zip(spectra, legs[index], floors):
                        if leg is not None:
                            run.shots[index].join(leg, tile, second, places, out)
                        if floor is not None:
                            run.shots[index].join(plain[index], near, floor, places.compress(used, axis=1), out)
            del plain, legs
            yield run, spectra

    def _response(self, by_angle: np.ndarray) -> np.ndarray | None:
        """Return in tiles the response at each wavenumber of a mix of the powers of the sine, unless it is zero."""
        if not by_angle.any():
            return None
        powers = (each.response * weight for each, weight in zip(self._sines, by_angle[1:]) if weight.any())
        return _tiled(sum(powers, np.broadcast_to(by_angle[0], self.convolution.obliquity.response.shape)))

    def _leg(
        self, tile: Tile, plain: np.ndarray, response: np.ndarray | None, in_water: np.ndarray | None
    ) -> np.ndarray | None:
        leg = None
        if response is not None:
            leg = aligned_empty(plain.shape, plain.dtype)
            filtered_legs(plain, response, self.convolution.weight(tile) > 0, leg)
        return leg if in_water is None else self._floor(tile, in_water, True, leg)

    def _floors(self, tile: Tile, receivers: np.ndarray, mixes: list) -> tuple[np.ndarray, Tile, list]:
        """Return which of a tile's stations are among the `receivers`, their own tile, and its floor in each mix."""
        stations = tile.stations[used := np.isin(tile.stations, receivers)]
        near = Tile(stations, np.arange(stations[0] - self.reach, stations[-1] + self.reach + 1))
        return used, near, [None if mix is None else self._floor(near, mix, False) for mix in mixes]

    def _floor(self, tile: Tile, weights: np.ndarray, of_shots: bool, legs: np.ndarray | None = None) -> np.ndarray:
        """Return a tile's `legs`, by default zero, with the weighted sum of the spikes added in place."""
        legs = self.convolution.zeros(tile.stations.size, tile.bounces.size) if legs is None else legs
        if (spikes := self._kept.get(key := (tile.stations.tobytes(), of_shots))) is None:
            spikes = self._spikes(tile, self.convolution.weight(tile) if of_shots else 1.0)
        if self.convolution.keeps:
            self._kept[key] = spikes
        kernel = partial(add_spikes, *spikes, weights, legs.reshape(len(legs), -1, 2, NATIVE))
        run_in_blocks(kernel, len(legs), work=10 * len(legs) * NATIVE * len(spikes[0]))
        return legs

    def _spikes(self, tile: Tile, weight: np.ndarray | float) -> Spikes:
        """Return the places of a tile's legs that see the floor, the floor's delays, and each shape's size there."""
        time, sea, grid = self.convolution.time, self.convolution.surface.sea, self.convolution.grid.grid
        lag = np.abs(tile.bounces - tile.stations[:, None])
        weight = weight * ramp(self.reach - lag, self.reach / 4)
        row, column = np.nonzero(weight)
        ends = (grid.origin + grid.spacing * end for end in (tile.stations[row], tile.bounces[column]))
        arrival = sea.floor.path_length(*ends) / sea.velocity
        sine = np.minimum((grid.spacing * lag[row, column] / (arrival * sea.velocity)) ** 2, 1)
        size = weight[row, column] * ramp(WIDEST**2 - sine, 0.3) * np.sqrt((1 - sine) / arrival)
        shapes, seen = size[:, None] * np.vander(sine, self.shapes, increasing=True), size > 0
        return np.flatnonzero(weight)[seen], time.delays(arrival[seen]), shapes[seen].astype(self.convolution.dtype)

    @cached_property
    def _sines(self) -> list[LateralFilter]:
        convolution = self.convolution
        frequency, velocity = convolution.time.frequency, convolution.surface.sea.velocity

        def power_of_sine(power: int) -> LateralFilter:
            def response(f: np.ndarray, k: np.ndarray) -> np.ndarray:
                sine = (k * velocity / (2 * np.pi * f - 1e-6j * np.abs(frequency).max())) ** 2
                return (sine / np.maximum(np.abs(sine) / 1.5, 1)) ** power

            return convolution.lateral(response, 1)

        return [power_of_sine(power) for power in range(1, self.angles)]


def _tiled(spectra: np.ndarray) -> np.ndarray | None:
    return to_tiles(spectra, range(spectra.shape[1])) if spectra.any() else None


@dataclass(frozen=True, eq=False)
class _Prediction:
    model: LineTerms
    primaries: np.ndarray

    @property
    def kinds(self) -> list[Kind]:
        return self.model.kinds

    def terms(self, traces: np.ndarray, margin: int, count: int | None = None) -> np.ndarray:
        convolution = self.model.convolution
        time, grid = convolution.time, convolution.grid
        each = np.eye(len(self.kinds), dtype=time.dtype)[:count, :, None] * np.ones(time.frequency.size, time.dtype)
        out = np.zeros((len(each), traces.size, time.n_samples + 2 * margin), convolution.dtype)
        for run, spectra in self.model.spectra(self.primaries, grid.cells_under(traces), 1, each):
            back = grid.back(run.cells, traces, margin)
            for tiles, total in zip(spectra, out):
                back.add(time.with_margins(numbers(tiles)[:, : time.frequency.size], margin), total)
        return out

    def filtered(self, filters: np.ndarray) -> np.ndarray:
        convolution = self.model.convolution
        data, mix = np.zeros(convolution.dimsd, convolution.dtype), convolution.time.responses(filters)[None]
        for run, spectra in self.model.spectra(self.primaries, convolution.cells, TILE, mix) if mix.any() else ():
            convolution.back(run).add(convolution.time.untiled(spectra[0]), data)
        return data

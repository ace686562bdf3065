"""The sum over the surface for one gather over flat layers: a product of plane waves."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from opdemult.core import arrays
from opdemult.core.arrays import Array
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.spectrum import complex_root, phasor
from opdemult.core.velocity import Velocity
from opdemult.geometry.arrivals import after_direct_wave, earliest_arrival
from opdemult.operators.base import Operator
from opdemult.operators.moveout.mute_filling import mute_filling
from opdemult.operators.moveout.offset_interpolation import OffsetInterpolation, random_share
from opdemult.operators.wavefield.plane_waves import PlaneWaves
from opdemult.operators.wavefield.prediction import Kind, Terms
from opdemult.operators.wavefield.surface import Surface

EDGE_WAVELENGTHS = 6.0  # The spread is continued, and faded out, over so many dominant wavelengths.
FILLED = 5.0  # A mute is filled so many times as far. It cuts the strongest events, whose fading would diffract.
LEAST_SPREAD = 0.01  # The least error in an event's squared slowness, as a fraction of the water's.


class FlatEarthConvolution(Operator):
    r"""Primaries at the nodes of `PlaneWaves` to the multiples that they make with a gather's traces, over flat layers.

    `surface` holds the sea, the band and any wavelet, `velocity` is that of the primaries, `period` the dominant one in
    s, and `spacing` that of the nodes in m. `interpolation` takes primaries from the gather's offsets to the nodes.
    """

    def __init__(self, gather: Gather, surface: Surface, velocity: Velocity, period: float, spacing: float) -> None:
        sea, offset = surface.sea, require_offsets(gather)
        self.gather, self.surface, self.period, time = gather, surface, period, surface.transform(gather)
        edge = EDGE_WAVELENGTHS * sea.velocity * period
        self.waves = waves = PlaneWaves(offset, sea, time, spacing, edge)
        super().__init__((waves.nodes.size, gather.n_samples), gather.shape, dtype=gather.dtype)
        self._noise = random_share(gather, (sea.velocity**-2 + velocity(gather.time) ** -2.0) / 2)
        self._onto, self.interpolation = (self._interpolation(velocity, multiples=each) for each in (True, False))
        # The direct wave makes no multiples.
        first = earliest_arrival(offset, gather.time[-1], velocity, sea.floor_time, multiple=False)
        self.reflections = after_direct_wave(gather, first, sea.velocity, period)
        self._last: tuple = (None,)
        self._fills: list[Callable[[np.ndarray], np.ndarray]] = [np.asarray] * 2
        if (self.reflections * ~gather.live)[gather.live.any(axis=1)].max(initial=0) > 0.5:
            with_multiples = Velocity(velocity.time, (2 / (velocity.velocity**-2.0 + sea.velocity**-2)) ** 0.5)
            self._fills = [mute_filling(gather, each, FILLED * edge) for each in (with_multiples, velocity)]
        # A point source is transformed as such, so it needs no correction to a line source.
        cosine, frequency = complex_root(1 - waves.sine), time.frequency.astype(time.dtype)
        factor = replace(surface, sea=replace(sea, point_source=False)).vertical(time.frequency[:, None]).T
        factor = (factor * (2 * np.pi if sea.point_source else 1)).astype(time.dtype)
        self._bounce = waves.travelling * factor * sea.obliquity(frequency, waves.wavenumber.astype(self.dtype))
        phase = (-2 * np.pi * sea.floor_time) * frequency * cosine
        self._trip = phasor(phase.real, waves.travelling * np.exp(-phase.imag.clip(min=0)))

    def plain_forward(self, model: Array) -> Array:
        """Multiply each plane wave by that of the data."""
        back, kernel = (arrays.constant(table, model) for table in (self.waves.back, self._kernel))
        return self.waves.time.inverse(back @ (kernel * self.waves.decompose(model)))

    def plain_backward(self, data: Array) -> Array:
        """Correlate with the data. They are conjugated, as the smaller factor."""
        onto, back, kernel = (arrays.constant(each, data) for each in (self.waves.onto, self.waves.back, self._kernel))
        product = kernel * (back.T @ arrays.conj(self.waves.time.forward(data, adjoint=True)))
        return self.waves.time.inverse(arrays.conj(onto.T @ product), adjoint=True)

    def predict(self, primaries: np.ndarray, data: np.ndarray, count: Terms = Terms()) -> "_Prediction":
        """Return the terms of the multiples, for primaries and data on the gather's own traces."""
        waves = self.waves
        if data is not self._last[0]:  # Only statics change the data from one pass to the next.
            muted = self._fills[0](data) * self.reflections
            self._last = data, muted, waves.decompose(self._onto @ muted)
        (_, data, recorded), primaries = self._last, self._fills[1](primaries) * self.reflections
        first = waves.decompose(self.interpolation @ primaries)
        plane = [(self._bounce * first * recorded, count.angles)]
        plane += [(self._trip * side, count.water) for side in (recorded, first) if count.water]
        kinds: list = ["product", *["correction"] * (count.angles - 1)]
        kinds += ["water", *["correction"] * (count.water - 1)] * (len(plane) - 1)
        place = np.sqrt(np.abs(require_offsets(self.gather)))
        zones = [
            np.interp(place, np.linspace(place.min(), place.max(), count.zones), row) for row in np.eye(count.zones)
        ]
        echoes = [waves.time.forward(side) * self._trip[0] for side in (data, primaries) if zones]
        kinds += ["echo"] * (2 * count.zones)
        return _Prediction(waves, kinds, plane, echoes, np.array(zones, data.dtype))

    @cached_property
    def _kernel(self) -> np.ndarray:
        return self._bounce * self.waves.decompose(self._onto @ (self.gather.data * self.reflections))

    def _interpolation(self, velocity: Velocity, *, multiples: bool) -> OffsetInterpolation:
        gather, water = self.gather, self.surface.sea.velocity**-2
        lead = water - velocity(gather.time) ** -2.0
        # Multiples lie anywhere between the primaries and the water; a third of a range is its standard deviation.
        return OffsetInterpolation(
            require_offsets(gather),
            self.waves.nodes,
            time=gather.time,
            slowness=water - lead * (0.5 if multiples else 1),
            spread=np.abs(lead) / (3 if multiples else 6) + LEAST_SPREAD * water,
            period=self.period,
            usable=np.asarray(gather.live.any(axis=1)),
            noise=self._noise,
            dtype=gather.dtype,
        )


@dataclass(frozen=True, eq=False)
class _Prediction:
    """Terms as plane waves, and then the spectra of `echoes` on the traces themselves, in each of some `zones`."""

    waves: PlaneWaves
    kinds: list[Kind]
    plane: list[tuple[np.ndarray, int]]  # Each with the number of powers of the squared sine that weigh it
    echoes: list[np.ndarray]
    zones: np.ndarray

    def terms(self, traces: np.ndarray, margin: int, count: int | None = None) -> np.ndarray:
        plane = [(each, power) for each, powers in self.plane for power in range(powers)]
        spectra = [self.waves.compose(each, traces, power) for each, power in plane[:count]]
        echoes = [(echo, zone) for echo in self.echoes for zone in self.zones][: count and count - len(spectra)]
        spectra += [echo[traces] * zone[traces, None] for echo, zone in echoes]
        return self.waves.time.with_margins(np.array(spectra), margin)

    def filtered(self, filters: np.ndarray) -> np.ndarray:
        *angles, last = np.split(self.waves.time.responses(filters), np.cumsum([count for _, count in self.plane]))
        parts = [each * self.waves.by_angle(own) for (each, _), own in zip(self.plane, angles)]
        spectra = self.waves.compose(sum(parts[1:], parts[0]))
        for echo, own in zip(self.echoes, np.split(last, 2)):
            spectra += echo * (self.zones.T @ own)
        return self.waves.time.inverse(spectra)

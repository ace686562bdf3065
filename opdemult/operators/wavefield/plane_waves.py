"""One gather over flat layers as plane waves, each of which reverberates by itself."""

from itertools import pairwise

import numpy as np
import scipy.integrate
from scipy.special import j0, y0

from opdemult.core import arrays
from opdemult.core.arrays import Array
from opdemult.core.limits import require_memory
from opdemult.core.spectrum import phasor
from opdemult.core.windows import ramp
from opdemult.geometry.sea import Sea
from opdemult.operators.wavefield.spectra import TimeTransform

FAR_FIELD = (5.0, 30.0)  # The phase k x at which waves begin to have a direction, and how long that takes.
GRAZING = (0.85, 1.05)  # The squared sines between which waves fade, since the obliquity is singular at one.
# Waves that all travel outward need little more than a node to a wavelength. The spacing grows to so many times the
# first, from one node on and over so many.
SPARSER, WIDENING = 1.6, (6, 14)
# They fade over at least so many cycles in the time that sound takes to cross the edge. A sharper cut would ring at the
# lowest frequencies for longer than the record.
LEAST_FADE = 0.3
BANDS = 5  # Low frequencies have few waves that travel, so each band is transformed by itself.


class PlaneWaves:
    r"""The transform from traces at some `nodes` to arrays (n_wavenumbers, n_frequencies), and back to any offsets.

    The nodes start `spacing` m apart. They pass the last offset by `edge` m, over which they fade out.

    Notes
    -----
    A point source has :math:`D(k, f) = \int d(x, f) J_0(k x)\, x\, dx`, and a line source the same with a cosine. Far
    from the source, either kernel is the mean of a wave that travels outward and one that travels inward. Flat layers
    make only the first. The second would carry the errors of aliasing and of the spread's end, so it is left out.
    """

    def __init__(self, offset: np.ndarray, sea: Sea, time: TimeTransform, spacing: float, edge: float) -> None:
        self.sea, self.time, distance = sea, time, np.abs(offset)
        n_nodes = (distance.max() + edge) / spacing
        # Nothing may wrap around. A multiple reaches twice as far as the nodes, and a grazing wave never stops.
        width = max(2.2 * spacing * (int(n_nodes) + 1), sea.velocity * time.dt * time.n_samples)
        require_memory(
            width / (2.2 * spacing) * (60 * n_nodes + 200 * time.n_samples),
            f"predicting multiples every {spacing:.3g} m out to {distance.max():g} m",
            "check the offsets, give a wider grid, or filter the high frequencies away",
        )
        steps = spacing * (1 + (SPARSER - 1) * ramp(np.arange(int(n_nodes) + 2) - WIDENING[0], WIDENING[1]))
        nodes = scipy.integrate.cumulative_trapezoid(steps, initial=0)
        self.nodes = nodes[: np.searchsorted(nodes, spacing * n_nodes) + 1]
        step = 2 * np.pi / width
        self.wavenumber = np.arange(0, np.pi / spacing, step)[:, None]
        real = time.dtype.type().real.dtype
        along = self._measure(self.nodes, steps[: self.nodes.size]) * ramp(self.nodes[-1] - self.nodes, edge)
        self.onto = self._outward(self.wavenumber[:, 0], self.nodes, real).conj() * along.astype(real)
        across = self._measure(self.wavenumber[:, 0], step) / (1 if sea.point_source else 2 * np.pi)
        self.back = self._outward(distance, self.wavenumber[:, 0], real) * across.astype(real)
        omega = 2 * np.pi * time.frequency - 1e-6j * np.abs(time.frequency).max()
        # The squared sine of a wave's angle in the water is the product of these two.
        self._squares = ((self.wavenumber / self.wavenumber[-1]) ** 2).astype(real)
        self._inverse_squares = ((self.wavenumber[-1] * sea.velocity / omega) ** 2).astype(time.dtype)
        #: The squared sine of each wave's angle in the water.
        self.sine = self._squares * self._inverse_squares
        #: One for the waves in the band that travel in the water, fading to zero about grazing.
        self.travelling = ramp(GRAZING[1] - self._squares * np.abs(self._inverse_squares), GRAZING[1] - GRAZING[0])
        above = np.abs(time.frequency) - self.wavenumber * sea.velocity / (2 * np.pi * GRAZING[1] ** 0.5)
        np.minimum(self.travelling, ramp(above.astype(real), LEAST_FADE * sea.velocity / edge), out=self.travelling)
        self.travelling *= time.shaped(lambda *_: np.ones(1))(time.frequency, self.wavenumber).T
        edges = np.linspace(0, omega.size, min(BANDS, omega.size) + 1).astype(int)
        counts = (self._squares < GRAZING[1] / np.abs(self._inverse_squares[edges[1:] - 1])).sum(axis=0)
        self._bands = [(slice(count), slice(*ends)) for count, ends in zip(counts, pairwise(edges))]

    def decompose(self, nodes: Array) -> Array:
        """Return the plane waves of traces at the nodes. Those that do not travel may be left out."""
        spectra = self.time.forward(nodes)
        if arrays.is_tensor(nodes):
            return arrays.constant(self.onto, nodes) @ spectra
        waves = np.zeros((*nodes.shape[:-2], *self.sine.shape), self.sine.dtype)
        for rows, band in self._bands:
            np.matmul(self.onto[rows], spectra[..., band], out=waves[..., rows, band])
        return waves

    def compose(self, waves: np.ndarray, traces: np.ndarray | slice = slice(None), power: int = 0) -> np.ndarray:
        """Return the spectra on some `traces` of travelling waves, times a `power` of their squared sines."""
        back = self.back[traces] * self._squares.T**power
        return (
            np.hstack([back[:, rows] @ waves[rows, band] for rows, band in self._bands]) * self._inverse_squares**power
        )

    def by_angle(self, responses: np.ndarray) -> np.ndarray:
        """Return the polynomial in the squared sine whose coefficients are these rows of frequencies."""
        powers = np.arange(len(responses), dtype=self._squares.dtype)
        coefficients = responses * self._inverse_squares ** powers[:, None]
        return (self._squares**powers @ coefficients.view(powers.dtype)).view(responses.dtype)

    def _outward(self, first: np.ndarray, second: np.ndarray, real: np.dtype) -> np.ndarray:
        """Return the kernel at the products of two axes. Far from the source it is asymptotic, which is quicker."""
        phase, point = np.multiply.outer(first.astype(real), second.astype(real)), self.sea.point_source
        far, is_near = np.maximum(phase, sum(FAR_FIELD)), phase < sum(FAR_FIELD)
        kernel = phasor(np.pi / 4 - far + 0.125 / far, (2 * np.pi * far) ** -0.5) if point else phasor(-far, 0.5)
        near = phase[is_near]
        standing, quadrature = (j0(near), y0(np.maximum(near, 1))) if point else (np.cos(near), np.sin(near))
        kernel[is_near] = standing - ramp(near - FAR_FIELD[0], FAR_FIELD[1]) * (standing + 1j * quadrature) / 2
        return kernel

    def _measure(self, axis: np.ndarray, step: np.ndarray | float) -> np.ndarray:
        """Return the weights of the trapezoidal rule, with its correction at zero."""
        if self.sea.point_source:
            return step * np.r_[axis[1] / 12, axis[1:]]
        return step * np.r_[1, np.full(len(axis) - 1, 2)]

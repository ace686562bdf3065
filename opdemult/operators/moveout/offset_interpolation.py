"""Reflections carried from the recorded offsets to any others, zero among them."""

from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse
from numpy.typing import DTypeLike

from opdemult.core import arrays
from opdemult.core.amplitude import smoothed
from opdemult.core.arrays import Array
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.sparse_matrix import SparseMatrix
from opdemult.core.windows import ramp
from opdemult.kernels.differential_moveout import KNOTS, mix_along_hyperbolas
from opdemult.kernels.interpolation import TAPS, oversampled, taps
from opdemult.operators.base import Operator
from opdemult.operators.moveout.resampling import Resampling
from opdemult.operators.moveout.time_stretch import sinc_matrix

STEPS_PER_PERIOD = 50  # Linear interpolation is then true to 54 dB.
WIDE = (0.75, 0.15)  # The sine of the angle in the slowest layer at which wide angles begin, and how long that takes.
NEIGHBOURS = 4  # The traces that make one node. More would swing in the near-offset gap.
NOISE = 1e-3  # The least random power that they are taken to have, as a fraction of the events'.


class OffsetInterpolation(Operator):
    r"""Interpolate a CMP gather along hyperbolas, by kriging in squared offset.

    Along the right hyperbola nothing is aliased, and the gap at near offsets is short in squared offset.

    Parameters
    ----------
    offset, nodes : numpy.ndarray
        The recorded and the wanted offsets in m. Their signs do not matter.
    time : numpy.ndarray
        The time of each sample in s.
    slowness, spread : numpy.ndarray
        The mean and the standard deviation of the events' squared slowness in (s/m)², at each zero-offset time.
    period : float
        The dominant period in s.
    usable : numpy.ndarray of bool
        The traces to read.
    noise : float or numpy.ndarray, optional
        The power of their random noise as a fraction of the events', at each time. It keeps the weights small.

    Notes
    -----
    Once the mean moveout is taken out, an event whose squared slowness is off by :math:`\sigma` has the correlation

    .. math:: C = \exp\left(-\tfrac12 \left(\pi f \sigma (x_1^2 - x_2^2) / t\right)^2\right)

    between two offsets. The weights are those of least error that sum to one.
    """

    def __init__(
        self,
        offset: np.ndarray,
        nodes: np.ndarray,
        *,
        time: np.ndarray,
        slowness: np.ndarray,
        spread: np.ndarray,
        period: float,
        usable: np.ndarray,
        noise: float | np.ndarray = 0.0,
        dtype: DTypeLike = "float32",
    ) -> None:
        super().__init__((len(offset), len(time)), (len(nodes), len(time)), dtype=dtype)
        dt, tau = time[1] - time[0], np.maximum(time, 0)
        factor = int(np.ceil(STEPS_PER_PERIOD * dt / period))
        self._n_fine = factor * len(time)
        self._phases = taps(np.arange(factor) / factor + TAPS, 3 * TAPS)[1].astype(self.dtype)
        distance = np.where(usable, np.abs(np.abs(offset) - nodes[:, None]), np.inf)
        nearest = np.argsort(distance, axis=1, kind="stable")[:, : min(NEIGHBOURS, max(int(usable.sum()), 1))]
        lag = offset[nearest] ** 2 - nodes[:, None] ** 2
        # Where hyperbolas cross, the shallower reflection is the stronger.
        some = np.unique(np.r_[0 : len(time) : max(int(period / dt), 1), len(time) - 1])  # Velocities change slowly.
        arrival = np.maximum.accumulate(np.sqrt(tau[some] ** 2 + nodes[:, None] ** 2 * slowness[some]), axis=1)
        apart = (arrival.max() + 1) * np.arange(len(nodes))[:, None]  # One interpolation then serves all nodes.
        wanted = time[some].clip(arrival[:, :1], arrival[:, -1:]) + apart
        local = np.interp(wanted, (arrival + apart).ravel(), np.tile(slowness[some], len(nodes)))
        # At wide angles slow waves that are totally reflected outweigh the deep ones which cross them.
        sine = nodes[:, None] * slowness.max() ** 0.5 / np.maximum(time[some], dt)
        local += (slowness.max() - local) * ramp(sine - WIDE[0], WIDE[1])
        knots = np.geomspace(max(time[0], period), max(time[-1], time[0] + dt, 2 * period), KNOTS)
        noise = np.maximum(np.interp(knots, time, np.broadcast_to(noise, time.shape)), NOISE)
        weights = _kriging(lag, np.pi / period * np.interp(knots, time, spread) / knots, noise)
        knot = np.interp(time, knots, np.arange(KNOTS))
        hats = np.maximum(1 - np.abs(knot - np.arange(KNOTS)[:, None]), 0)
        place = np.minimum(np.interp(np.arange(len(time)), some, np.arange(some.size)), some.size - 1 - 1e-9)
        (share, below), local = np.modf(place), local.astype(dtype)
        local = local[:, below.astype(int)] + share.astype(dtype) * np.diff(local)[:, below.astype(int)]
        tables = lag * (factor / dt) ** 2, local, weights, hats, time * factor / dt
        lag, local, weights, hats, time = (np.ascontiguousarray(each, dtype) for each in tables)
        self._tables = np.ascontiguousarray(nearest), lag, local, weights, hats, time

    def plain_forward(self, model: Array) -> Array:
        """Sum each node's neighbours."""
        xp, fine = arrays.namespace(model), self._oversample.times(model)
        return xp.reshape(self._mixing.times(xp.reshape(fine, (model.shape[0], -1))), (-1, *self.dimsd))

    def plain_backward(self, data: Array) -> Array:
        """Spread each node over its neighbours."""
        xp = arrays.namespace(data)
        fine = self._mixing.times(xp.reshape(data, (data.shape[0], -1)), adjoint=True)
        return self._oversample.times(xp.reshape(fine, (-1, self.dims[0], self._n_fine)), adjoint=True)

    @cached_property
    def _oversample(self) -> SparseMatrix:
        return SparseMatrix(sinc_matrix(np.arange(self._n_fine) / len(self._phases), self.dims[1]).astype(self.dtype))

    @cached_property
    def _mixing(self) -> SparseMatrix:
        """From the oversampled traces to the nodes, by linear interpolation along each hyperbola."""
        nearest, lag, slowness, weights, hats, time = self._tables
        square = time**2 + lag[..., None] * slowness[:, None]
        position = np.sqrt(square.clip(0)) - time[0]
        node, neighbour, sample = at = np.nonzero(
            (square > 0) & (time > 0) & (position >= 0) & (position < self._n_fine - 1)
        )
        weight = (weights @ hats)[at]
        share, below = np.modf(position[at])
        row, column = time.size * node + sample, self._n_fine * nearest[node, neighbour] + below.astype(int)
        entries = np.r_[weight * (1 - share), weight * share], (np.r_[row, row], np.r_[column, column + 1])
        return SparseMatrix(scipy.sparse.coo_array(entries, (self.shape[0], self.dims[0] * self._n_fine)))

    def forward(self, model: np.ndarray) -> np.ndarray:
        """Sum with the kernel."""
        data, fine = np.zeros(self.dimsd, self.dtype), oversampled(np.pad(model, ((0, 0), (TAPS, TAPS))), self._phases)
        silent = self._tables[-1][np.maximum((model != 0).argmax(axis=1) - TAPS, 0)]
        mix_along_hyperbolas(fine, data, *self._tables, silent, False)
        return data

    def backward(self, data: np.ndarray) -> np.ndarray:
        """Spread with the kernel."""
        fine = np.zeros((self.dims[0], self._n_fine), self.dtype)
        mix_along_hyperbolas(fine, data, *self._tables, np.zeros(len(fine), self.dtype), True)
        return self._oversample.times(fine, adjoint=True)


def random_share(gather: Gather, slowness: np.ndarray) -> np.ndarray | float:
    """Return the share of the nearest traces' power that is random at each time, as the `noise` of an interpolation.

    After the moveout of a mean squared `slowness`, late events are smooth in squared offset. Early ones are not, so no
    time is given more noise than a later one shows.
    """
    distance, alive = np.abs(require_offsets(gather)), np.flatnonzero(gather.live.any(axis=1))
    near = alive[np.unique(distance[alive], return_index=True)[1][: 2 * NEIGHBOURS]]
    if near.size < 2 * NEIGHBOURS:
        return 0.0
    lag = distance[near] ** 2 - distance[near[0]] ** 2
    position = (np.sqrt(gather.time**2 + lag[:, None] * slowness) - gather.t0) / gather.dt
    flat = Resampling(position, n_samples=gather.n_samples, dtype=gather.dtype).forward(gather.data[near]).astype(float)
    rough = scipy.linalg.null_space(np.vander(lag / lag[-1], NEIGHBOURS + 1).T).T @ flat
    noise, whole = (smoothed(np.square(each).mean(axis=0), [gather.n_samples / 8]) for each in (rough, flat))
    share = np.divide(noise, whole, out=np.ones_like(whole), where=whole > 1e-12 * whole.max())
    return np.minimum.accumulate(share[::-1])[::-1]


def _kriging(lag: np.ndarray, rate: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return weights of the shape (n_nodes, n_neighbours, n_rates), where `rate` is the phase for a unit of lag."""
    phase = lag[:, None] * rate[:, None]
    among = np.exp(-0.5 * (phase[..., None] - phase[..., None, :]) ** 2) + noise[:, None, None] * np.eye(lag.shape[1])
    sides = np.stack([np.exp(-0.5 * phase**2), np.ones_like(phase)], axis=-1)
    simple, mean = np.moveaxis(np.linalg.solve(among, sides), -1, 0)
    weights = simple + mean * (1 - simple.sum(axis=-1, keepdims=True)) / mean.sum(axis=-1, keepdims=True)
    return np.ascontiguousarray(weights.transpose(0, 2, 1))

"""The travel-time Radon engine, for curves whose shape changes with time."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from opdemult.core import checks
from opdemult.core.threads import run_in_blocks
from opdemult.kernels import travel_time as kernels
from opdemult.operators.radon_base import RadonOperator

Formula: TypeAlias = Callable[[np.ndarray, np.ndarray, float], ArrayLike]


class TravelTimeRadon(RadonOperator):
    r"""A Radon transform along any curves, given as a formula for their arrival time.

    No table is stored: the formula is evaluated for one curve at a time, whenever the operator is applied.

    Parameters
    ----------
    offset : array_like, shape (n_traces,)
        Offsets in m.
    curves : array_like, shape (n_curves,)
        The parameter of each curve.
    travel_time : callable
        ``travel_time(tau, offset, curve)`` returns arrival times in s, for a row of intercept times, a column of
        offsets and one number from `curves`. Intercept times that arrive earlier than the one before are left out.
        The operator pickles if this function does.
    n_samples : int
        Samples in a trace, of the model and of the data.
    dt : float
        Sample interval in s.
    t0 : float, optional
        Time of the first sample in s.
    label : str, optional
        The name and unit of `curves`.
    dtype : dtype, optional
        float32 or float64.

    Notes
    -----
    With :math:`\tau_c(x, t)` the intercept time that arrives at :math:`t`, the forward is

    .. math:: d(x, t) = \sum_c m\left(c, \tau_c(x, t)\right),

    so a unit event keeps unit amplitude. The adjoint spreads each data sample back around its :math:`\tau_c`.
    Interpolation is accurate to 50 dB up to half the Nyquist frequency. It is fastest where
    :math:`0 \le \partial t / \partial \tau \le 1`, which holds for reflections.

    References
    ----------
    Thorson and Claerbout (1985), Velocity-stack and slant-stack stochastic inversion, Geophysics 50.

    Examples
    --------
    >>> def anelliptic(tau, x, v, eta=0.1):
    ...     lag = (x / v) ** 2
    ...     return np.sqrt(tau**2 + lag - 2 * eta * lag**2 / (tau**2 + (1 + 2 * eta) * lag))
    >>> radon = od.operators.TravelTimeRadon([100, 2000], [2000, 2500], anelliptic, n_samples=500, dt=0.004)
    >>> panel = np.zeros(radon.dims, "float32")
    >>> panel[0, 250] = 1
    >>> (radon @ panel).argmax(axis=1)
    array([250, 345])
    """

    t0: float

    def __init__(
        self,
        offset: ArrayLike,
        curves: ArrayLike,
        travel_time: Formula,
        *,
        n_samples: int,
        dt: float,
        t0: float = 0.0,
        label: str = "Curve",
        dtype: DTypeLike = "float32",
    ) -> None:
        t0 = checks.number("t0", t0)
        super().__init__(offset, curves, n_samples=n_samples, dt=dt, t0=t0, label=label, dtype=dtype)
        if not callable(travel_time):
            raise TypeError("travel_time must be a function of (tau, offset, curve); DelayRadon takes a table")
        self.travel_time = travel_time
        self._width = kernels.padded_width(self.n_samples)
        self._tau = self.t0 + self.dt * np.minimum(np.arange(self._width), self.n_samples)
        for curve in self.curves[[0, -1]]:  # A faulty formula is reported now, not inside a solver.
            self._arrivals(curve, slice(None))

    def delay_at(self, time: float) -> np.ndarray:
        """Return the (n_traces, n_curves) table of delays in s, for events at one intercept time."""
        tau, x = np.full(1, float(time)), self.offset[:, None]
        return np.hstack([np.broadcast_to(self.travel_time(tau, x, curve), x.shape) for curve in self.curves]) - time

    def forward(self, model: np.ndarray) -> np.ndarray:
        """Spread each trace of the panel along its curves."""
        data = np.zeros((len(self.offset), self._width), self.dtype)

        def spread(start: int, stop: int) -> None:
            rows = slice(start, stop)
            for curve, trace in enumerate(model):
                kernels.spread(trace, data[rows], self._edges(curve, rows))

        run_in_blocks(spread, len(data), work=self._work)
        return np.ascontiguousarray(data[:, : self.n_samples])

    def backward(self, data: np.ndarray) -> np.ndarray:
        """Stack the gather along each curve."""
        model = np.empty(self.dims, self.dtype)
        padded = np.zeros((len(data), self._width), self.dtype)
        padded[:, : self.n_samples] = data

        def stack(start: int, stop: int) -> None:
            for curve in range(start, stop):
                kernels.stack(model[curve], padded, self._edges(curve, slice(None)))

        run_in_blocks(stack, len(model), work=self._work)
        return model

    def _edges(self, curve: int, rows: slice) -> kernels.Curve:
        """Return one curve's arrival times in samples, in either of the kernels' forms."""
        table = np.subtract(self._arrivals(self.curves[curve], rows), self.t0, order="C")
        table /= self.dt
        unused = np.empty(0, self.dtype)
        return table, unused, unused, unused

    def _arrivals(self, curve: float, rows: slice) -> np.ndarray:
        offset = self.offset[rows, None].astype(self.dtype)
        with np.errstate(all="ignore"):
            times = np.asarray(self.travel_time(self._tau.astype(self.dtype), offset, float(curve)), self.dtype)
        return checks.broadcast(f"travel_time(tau, offset, {curve:g})", times, (len(offset), self._width))

    @property
    def _work(self) -> float:
        return 4.0 * self.shape[0] * len(self.curves)

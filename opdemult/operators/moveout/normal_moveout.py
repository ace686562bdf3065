"""Normal moveout as a linear operator."""

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from opdemult.core import arrays, checks
from opdemult.core.arrays import Array
from opdemult.core.velocity import Velocity, VelocityLike, as_velocity
from opdemult.operators.moveout.resampling import Resampling


class NormalMoveout(Resampling):
    r"""Give flat events their normal moveout.

    The adjoint flattens events too, but scales them by the stretch. `correction` flattens them at true amplitude.

    Parameters
    ----------
    offset : array_like, shape (n_traces,)
        Offsets in m.
    velocity : float or Velocity
        Stacking velocity in m/s. A `Velocity` with ``eta`` gives anelliptic moveout. Gradients reach a tensor, or
        those in a `Velocity`, with the mute held still.
    n_samples : int
        Samples in a trace.
    dt : float
        Sample interval in s.
    t0 : float, optional
        Time of the first sample in s.
    max_stretch : float, optional
        Mute samples whose wavelet the correction lengthens by more than this fraction (0.5 is 50%). The mute has
        one edge, so a short stretch at a kink of the velocity stays. By default only samples where the travel-time
        curves cross are muted.
    dtype : dtype, optional
        float32 or float64.

    Attributes
    ----------
    correction : Resampling
        The moveout correction, which inverts this operator outside the mute.

    Notes
    -----
    The forward is :math:`d(x, t(\tau, x)) = m(x, \tau)`, by sinc interpolation, with

    .. math:: t^2 = \tau^2 + \frac{x^2}{v^2} - \frac{2 \eta x^4}{v^2 \left(\tau^2 v^2 + (1 + 2 \eta) x^2\right)}.

    The adjoint spreads each data sample back around its :math:`\tau` with the same weights. The stretch is
    :math:`d\tau / dt - 1`.

    References
    ----------
    Alkhalifah and Tsvankin (1995), Velocity analysis for transversely isotropic media, Geophysics 60.

    Examples
    --------
    >>> flat = np.zeros((1, 400), "float32")
    >>> flat[0, 200] = 1
    >>> moveout = od.operators.NormalMoveout([1200], 2000, n_samples=400, dt=0.004)
    >>> int((moveout @ flat).argmax())
    250
    """

    def __init__(
        self,
        offset: ArrayLike,
        velocity: VelocityLike,
        *,
        n_samples: int,
        dt: float,
        t0: float = 0.0,
        max_stretch: float | None = None,
        dtype: DTypeLike = "float32",
    ) -> None:
        self.offset, self.velocity = checks.vector("offset", offset), as_velocity(velocity)
        self.dt, self.t0 = checks.interval(dt), checks.number("t0", t0)
        tau = self.t0 + self.dt * np.arange(checks.count("n_samples", n_samples, minimum=2))
        arrival, kept, single = arrivals(self.offset, self.velocity, tau, max_stretch)
        position = np.array([_invert(*trace) for trace in zip(arrival, kept & single)])
        recorded = np.where(kept & (arrival <= n_samples - 1 + 1e-6), arrival, np.nan)
        if (later := self._arrival_variation(tau)) is not None:
            position = arrays.like(position, later) + _inverse_variation(position, arrival, later)
            recorded = arrays.like(recorded, later) + later
        super().__init__(position, n_samples=n_samples, dtype=dtype)
        self.correction = Resampling(recorded, n_samples=n_samples, dtype=dtype)

    def _arrival_variation(self, tau: np.ndarray) -> Array | None:
        """Return the `arrays.variation` of the arrivals in samples, if the velocity or eta is a tensor."""
        values, terms = np.array([self.velocity(tau), self.velocity.eta_at(tau)]), []
        for tensor, step in zip(self.velocity._tensors, np.diag([1e-6 * values[0].min(), 1e-6])[..., None]):
            if tensor is not None:
                late, early = (moveout_time(tau.clip(0), self.offset[:, None], *values + s) for s in (step, -step))
                slope = arrays.like((late - early) / (2 * step.sum() * self.dt), tensor)
                terms.append(slope * arrays.interpolated(tau, self.velocity.time, arrays.variation(tensor)))
        return sum(terms[1:], terms[0]) if terms else None


def arrivals(
    offset: np.ndarray, velocity: Velocity, tau: np.ndarray, max_stretch: float | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the sample at which each even time `tau` arrives at each offset, if it is kept, and if it is unique."""
    time = moveout_time(np.maximum(tau, 0), offset[:, None], velocity(tau), velocity.eta_at(tau))
    arrival = (time - tau[0]) * ((tau.size - 1) / (tau[-1] - tau[0]))
    single = _single_valued(arrival)
    kept = single & (tau >= 0)
    if max_stretch is not None:
        if checks.positive("max_stretch", max_stretch) > 10:
            raise ValueError(f"max_stretch={max_stretch:g} looks like a percentage; give a fraction (0.5 is 50%)")
        kept = _without_holes(kept & (np.gradient(arrival, axis=1) * (1 + max_stretch) >= 1))
    return arrival, kept, single


def moveout_time(
    tau: np.ndarray, offset: np.ndarray, velocity: np.ndarray, eta: np.ndarray | float = 0.0
) -> np.ndarray:
    """Return the arrival time of a reflection with hyperbolic or anelliptic moveout. The arguments broadcast."""
    lag = (offset / velocity) ** 2
    if np.any(eta):
        lag = lag - 2 * eta * lag**2 / np.maximum(tau**2 + (1 + 2 * eta) * lag, np.finfo(float).tiny)
    return np.sqrt(tau**2 + lag)


def _single_valued(arrival: np.ndarray) -> np.ndarray:
    """Mark the samples that no deeper reflection overtakes, so that the mapping can be inverted."""
    earliest_below = np.minimum.accumulate(arrival[:, ::-1], axis=1)[:, ::-1]
    return np.pad(arrival[:, :-1] < earliest_below[:, 1:], ((0, 0), (0, 1)), constant_values=True)


def _without_holes(kept: np.ndarray) -> np.ndarray:
    """Return each trace's run of samples, up to the last that is kept, that misplaces the fewest of them."""
    before_end = np.logical_or.accumulate(kept[:, ::-1], axis=1)[:, ::-1]
    gain = np.pad(np.cumsum(np.where(kept, -1, 1) * before_end, axis=1), ((0, 0), (1, 0)))
    return before_end & (np.arange(kept.shape[1]) >= gain.argmax(axis=1)[:, None])


def _invert(arrival: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """Return the zero-offset sample of each recorded sample, or NaN where it is muted."""
    samples = np.arange(arrival.size)
    if not (known := arrival[kept]).size:
        return np.full(arrival.size, np.nan)
    position, first, last = np.interp(samples, known, samples[kept]), known[0], known[-1]
    inside = (first - 1e-6 <= samples) & (samples <= last + 1e-6) & kept[np.rint(position).astype(int)]
    return np.where(inside, position, np.nan)


def _inverse_variation(position: np.ndarray, arrival: np.ndarray, later: Array) -> Array:
    """Return how the positions of `_invert` vary: an arrival that is `later` leaves its sample to an earlier time."""
    n_traces, n_samples = arrival.shape
    flat = (np.nan_to_num(position).clip(max=n_samples - 1 - 1e-6) + n_samples * np.arange(n_traces)[:, None]).ravel()
    rate = np.diff(arrival.ravel())[flat.astype(int)]
    stretch = np.divide(1, rate, out=np.zeros_like(rate), where=rate > 0)
    xp = arrays.namespace(later)
    shift = arrays.interpolated(flat, np.arange(arrival.size), xp.reshape(later, (-1,)))
    return xp.reshape(-arrays.like(stretch, later) * shift, arrival.shape)

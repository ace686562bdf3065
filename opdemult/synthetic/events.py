"""Gathers of analytic events. Wavelets are evaluated at their exact arrival times, so nothing is interpolated."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from opdemult.core import checks
from opdemult.core.gather import Gather


def ricker(time: ArrayLike, peak: float = 25.0) -> np.ndarray:
    r"""Return the zero-phase Ricker wavelet :math:`(1 - 2a) e^{-a}`, where :math:`a = (\pi f t)^2`.

    Parameters
    ----------
    time : array_like
        Time from the wavelet's centre in s.
    peak : float, optional
        Peak frequency :math:`f` in Hz.

    Examples
    --------
    >>> float(od.synthetic.ricker(0.0))
    1.0
    """
    argument = (np.pi * checks.positive("peak", peak) * np.asarray(time, float)) ** 2
    return (1 - 2 * argument) * np.exp(-argument)


@dataclass(frozen=True)
class Event:
    r"""One arrival, with its moveout and its amplitude against offset.

    Parameters
    ----------
    time : float
        Zero-offset time :math:`\tau` in s.
    velocity : float, optional
        Hyperbolic moveout velocity :math:`v` in m/s.
    moveout : float, optional
        Parabolic moveout :math:`q` in s at the reference offset.
    slowness : float, optional
        Linear moveout :math:`p` in s/m.
    amplitude : float or tuple of float, optional
        The amplitude, or the coefficients of :math:`a_0 + a_1 y + a_2 y^2 + \dots` with :math:`y = |x| / x_r`.
    peak : float, optional
        Peak frequency of the Ricker wavelet in Hz.

    Notes
    -----
    .. math:: t(x) = \sqrt{\tau^2 + x^2 / v^2} + q (x / x_r)^2 + p x

    Examples
    --------
    >>> dimming = od.synthetic.Event(1.0, velocity=2000, amplitude=(1, 0, -0.8))
    """

    time: float
    _: KW_ONLY
    velocity: float | None = None
    moveout: float = 0.0
    slowness: float = 0.0
    amplitude: float | tuple[float, ...] = 1.0
    peak: float = 25.0


def event_gather(
    events: Iterable[Event],
    offset: ArrayLike,
    *,
    n_samples: int,
    dt: float,
    t0: float = 0.0,
    reference_offset: float | None = None,
    dtype: DTypeLike = "float32",
) -> Gather:
    """Return the sum of analytic events.

    Parameters
    ----------
    events : iterable of Event
        The arrivals.
    offset : array_like
        Offsets in m.
    n_samples : int
        Samples in a trace.
    dt : float
        Sample interval in s.
    t0 : float, optional
        Time of the first sample in s.
    reference_offset : float, optional
        The offset in m to which moveouts and amplitudes refer. By default the largest.
    dtype : dtype, optional
        float32 or float64.

    Returns
    -------
    Gather
        The events. Every sample is ``live``, also before the first arrival.

    Examples
    --------
    >>> event = od.synthetic.Event(0.2, moveout=0.1)
    >>> od.synthetic.event_gather([event], [0, 1000], n_samples=100, dt=0.004).data.argmax(axis=1)
    array([50, 75])
    """
    x = checks.vector("offset", offset)
    far = (
        (np.abs(x).max() or 1.0) if reference_offset is None else checks.positive("reference_offset", reference_offset)
    )
    time = checks.number("t0", t0) + checks.interval(dt) * np.arange(checks.count("n_samples", n_samples))
    data = np.zeros((len(x), len(time)))
    for event in events:
        checks.instance("each event", event, Event)
        apex = (
            event.time
            if event.velocity is None
            else np.hypot(event.time, x / checks.velocity("velocity", event.velocity))
        )
        arrival = apex + event.moveout * (x / far) ** 2 + event.slowness * x
        amplitude = np.polynomial.polynomial.polyval(np.abs(x) / far, np.atleast_1d(event.amplitude))
        data += amplitude[:, None] * ricker(time - arrival[:, None], event.peak)
    return Gather(data.astype(checks.float_dtype(dtype)), dt=dt, offset=x, t0=t0, live=True)


def multiple_gather(
    *, n_traces: int = 60, n_samples: int = 750, noise: float = 0.0, seed: int = 0, dtype: DTypeLike = "float32"
) -> tuple[Gather, Gather]:
    """Return a moveout-corrected CMP gather with multiples, and its true primaries.

    Offsets run from 100 to 3000 m, and samples are 4 ms apart. Every second of record has about five flat primaries
    and five multiples with 0.06 to 0.45 s of moveout at 3000 m. All have random amplitudes that vary with offset.

    Parameters
    ----------
    n_traces, n_samples : int, optional
        The size of the gather.
    noise : float, optional
        The RMS of added white noise, relative to that of the events.
    seed : int, optional
        Seed of the random events.
    dtype : dtype, optional
        float32 or float64.

    Returns
    -------
    gather : Gather
        Primaries, multiples and noise.
    primaries : Gather
        The primaries alone.

    Examples
    --------
    >>> gather, primaries = od.synthetic.multiple_gather()
    >>> gather.shape
    (60, 750)
    """
    rng, dt = np.random.default_rng(seed), 0.004
    offset = np.linspace(100, 3000, checks.count("n_traces", n_traces))
    duration = checks.count("n_samples", n_samples) * dt

    def draw(earliest: float, moveout: tuple[float, float]) -> Gather:
        events = []
        for time in duration * rng.uniform(earliest, 0.92, max(round(5 * duration), 1)):
            size = rng.choice([-1, 1]) * rng.uniform(0.4, 1)
            amplitude = size, size * rng.uniform(-0.3, 0.3), size * rng.uniform(-0.8, 0.4)
            events.append(Event(time, moveout=rng.uniform(*moveout), amplitude=amplitude))
        return event_gather(events, offset, n_samples=n_samples, dt=dt, dtype=dtype)

    primaries = draw(0.08, (-0.005, 0.005))
    data = primaries.data + draw(0.25, (0.06, 0.45)).data
    data += checks.number("noise", noise, minimum=0) * data.std() * rng.standard_normal(data.shape)
    return primaries.with_data(data), primaries

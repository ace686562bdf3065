"""Semblance over velocity and over anellipticity."""

from collections.abc import Iterable, Iterator

import numpy as np
import scipy.ndimage
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.limits import require_memory
from opdemult.core.panel import Panel
from opdemult.core.threads import run_in_blocks
from opdemult.core.velocity import Velocity, VelocityLike, as_velocity
from opdemult.kernels.interpolation import PHASES, SINC, TAPS, oversampled
from opdemult.kernels.semblance import marked, moveout_sums
from opdemult.operators.radon.hyperbolic import VELOCITY_LABEL
from opdemult.processing.panels.curve_sampling import velocity_axis

OVERSAMPLING = 4  # makes linear interpolation as good as a sinc for this purpose
FEWEST_TRACES = 8  # Fewer agree by chance, so their semblance is scaled down.
FEWEST_VELOCITIES = 101
FLOOR, FLOOR_GATES = 0.01, 7  # The quiet tails of a wavelet are judged against this much of the energy near them.
SEARCH_STEP = 0.0025
TIMES_PER_PERIOD = 4
BYTES_PER_VALUE = 80  # Of the spectrum, while it is formed.
ETA_LABEL = "Anellipticity, eta"


def semblance(
    gather: Gather, *, velocity: ArrayLike, eta: float = 0.0, length: float = 0.04, max_stretch: float | None = 1.0
) -> Panel:
    r"""Return the velocity spectrum of a CMP gather: how alike the traces are along each moveout curve.

    Parameters
    ----------
    gather : Gather
        A CMP gather before moveout correction.
    velocity : array_like
        The trial velocities in m/s, or a pair (min, max) to be sampled evenly in slowness.
    eta : float, optional
        The anellipticity of the curves, as in `operators.NormalMoveout`.
    length : float, optional
        The length in s of the window that is summed, about one period.
    max_stretch : float or None, optional
        Leave out samples that moveout correction would stretch by more than this fraction.

    Returns
    -------
    Panel
        Values from zero to one, for each velocity and zero-offset time.

    Notes
    -----
    With :math:`a` the :math:`N` live samples along a curve,

    .. math:: S = \frac{\sum_{gate} \left(\sum_x a\right)^2}{\sum_{gate} N \sum_x a^2 + \epsilon}.

    :math:`N` counts as at least eight, and :math:`\epsilon` is 1% of the largest such denominator nearby, so that
    neither a few traces nor the tails of a wavelet pass for an event.

    References
    ----------
    Neidell and Taner (1971), Semblance and other coherency measures for multichannel data, Geophysics 36.

    Examples
    --------
    >>> event = od.synthetic.Event(1.0, velocity=2000)
    >>> gather = od.synthetic.event_gather([event], np.arange(0, 2000, 100), n_samples=400, dt=0.004)
    >>> spectrum = od.processing.semblance(gather, velocity=np.arange(1500, 2500, 50))
    >>> float(spectrum.curves[spectrum.data[:, 250].argmax()])
    2000.0
    """
    scan, speeds = _Scan(gather, length, max_stretch), velocity_axis(gather, velocity)
    if np.size(velocity) == 2:
        speeds = 1 / np.linspace(1 / speeds[0], 1 / speeds[-1], max(len(speeds), FEWEST_VELOCITIES))
    values = scan.semblance(speeds[:, None], _etas(checks.number("eta", eta)))[0]
    return Panel(values.astype(gather.dtype), speeds, gather.time, VELOCITY_LABEL)


def coarse_semblances(
    gather: Gather, speeds: np.ndarray, period: float, max_stretch: float, sines: Iterable[float] = (0.0,)
) -> Iterator[tuple[Panel, np.ndarray]]:
    """Yield `semblance` over one period, at no more times than that needs, and its fold, for the sine of each dip."""
    stride = max(round(period / gather.dt / TIMES_PER_PERIOD), 1)
    scan = _Scan(gather, min(period, 1), max_stretch, stride)
    for sine in sines:
        values, _, fold = scan.semblance(speeds[:, None], np.zeros(1), sine)
        yield Panel(values.astype(gather.dtype), speeds, gather.time[::stride], VELOCITY_LABEL), fold


def log_odds(semblance: np.ndarray, fold: np.ndarray) -> np.ndarray:
    """Return the log of the odds that so many traces hold an event and not only noise, for which it is about one."""
    return -np.maximum(fold - 1, 0) * np.log1p(-0.95 * semblance)  # No event is perfect.


def eta_scan(
    gather: Gather,
    *,
    velocity: VelocityLike,
    eta: ArrayLike,
    search: float = 0.08,
    length: float = 0.04,
    max_stretch: float | None = None,
) -> Panel:
    """Return semblance against anellipticity, around a velocity function.

    Anellipticity trades off against velocity, so each value is the best over the nearby velocities. It is resolved
    only where the offsets exceed the depth by half or more.

    Parameters
    ----------
    gather : Gather
        A CMP gather before moveout correction.
    velocity : float, Velocity or VelocityField
        The velocity in m/s, as picked with hyperbolas.
    eta : array_like
        The trial anellipticities.
    search : float, optional
        How far to look on either side of `velocity`, as a fraction of it. Zero holds it fixed.
    length, max_stretch : optional
        As in `semblance`.

    Returns
    -------
    Panel
        Values from zero to one, for each anellipticity and zero-offset time.

    References
    ----------
    Alkhalifah and Tsvankin (1995), Velocity analysis for transversely isotropic media, Geophysics 60.

    Examples
    --------
    >>> event = od.synthetic.Event(1.0, velocity=2000)
    >>> gather = od.synthetic.event_gather([event], np.arange(0, 3000, 100), n_samples=500, dt=0.004)
    >>> int(od.processing.eta_scan(gather, velocity=2000, eta=[0, 0.1, 0.2]).data[:, 250].argmax())
    0
    """
    best, _, _ = _search(gather, velocity, eta, search, length, max_stretch)
    return Panel(best.astype(gather.dtype), _etas(eta), gather.time, ETA_LABEL)


def pick_eta(
    gather: Gather,
    *,
    velocity: Velocity,
    eta: ArrayLike,
    search: float = 0.08,
    length: float = 0.04,
    max_stretch: float | None = None,
) -> Velocity:
    """Refine hyperbolic picks into the time, velocity and anellipticity of the highest semblance nearby.

    Parameters
    ----------
    gather : Gather
        A CMP gather before moveout correction.
    velocity : Velocity
        Picks that lie on reflections, as from `pick_velocity`.
    eta, search, length, max_stretch : optional
        As in `eta_scan`.

    Returns
    -------
    Velocity
        The picks with their ``eta``, ready for `nmo_correct`. Those with no energy stay hyperbolic.

    Examples
    --------
    >>> event = od.synthetic.Event(1.0, velocity=2000)
    >>> gather = od.synthetic.event_gather([event], np.arange(0, 3000, 100), n_samples=500, dt=0.004)
    >>> od.processing.pick_eta(gather, velocity=od.Velocity([1.0], [2000]), eta=[0, 0.1, 0.2]).eta
    array([0.])
    """
    picks = checks.instance("velocity", velocity, Velocity)
    best, power, factor = _search(gather, picks, eta, search, length, max_stretch)
    sample = np.clip(np.rint((picks.time - gather.t0) / gather.dt).astype(int), 0, gather.n_samples - 1)
    # A hyperbola that is fitted to anelliptic moveout is late as well as fast.
    reach = int(min(length, np.diff(picks.time).min(initial=length)) / 2 / gather.dt - 0.5)
    nearby = np.clip(sample[:, None] + np.arange(-reach, reach + 1), 0, gather.n_samples - 1)
    # Semblance is as high on the flanks of a wavelet as in its middle, so the power of the stack sets the time.
    centred = scipy.ndimage.gaussian_filter1d(best * power, length / 4 / gather.dt)
    moved = nearby[np.arange(len(sample)), centred.max(axis=0)[nearby].argmax(axis=1)]
    chosen = centred[:, moved].argmax(axis=0)
    found = best[chosen, moved] > 0
    times = picks.time + found * (moved - sample) * gather.dt
    speeds = np.where(found, picks(gather.time[moved]) * factor[chosen, moved], picks.velocity)
    return Velocity(times, speeds, eta=found * _etas(eta)[chosen])


class _Scan:
    """A gather, prepared for semblance along many curves."""

    def __init__(self, gather: Gather, length: float, max_stretch: float | None, stride: int = 1) -> None:
        self.offset = require_offsets(gather, min_traces=2).copy()
        if checks.positive("length", length) > 1:
            raise ValueError(f"length={length:g} looks like milliseconds or samples; give it in seconds")
        self.gate, self.step = 2 * int(length / (stride * gather.dt) / 2) + 1, gather.dt / OVERSAMPLING
        self.stretch = (
            1e30 if max_stretch is None else 1 + checks.number("max_stretch", max_stretch, minimum=0, maximum=10)
        )
        self.tau, self.first = (gather.time[::stride] / self.step).astype(np.float32), gather.t0 / self.step
        require_memory(20 * OVERSAMPLING * gather.data.size, f"semblance of {gather}", "take fewer traces or samples")
        samples = gather.recorded.data
        scaled = (samples / (np.abs(samples).max() or 1)).astype(np.float32, order="C")
        phases = SINC[: PHASES : PHASES // OVERSAMPLING].astype(np.float32)
        fine = oversampled(np.pad(scaled, ((0, 0), (TAPS, TAPS))), phases)
        self.fine = marked(fine, np.repeat(gather.live, OVERSAMPLING, axis=1))
        self.least_fold = min(FEWEST_TRACES, int(gather.live.any(axis=1).sum()))

    def semblance(self, velocity: np.ndarray, eta: np.ndarray, sine: float = 0.0) -> tuple[np.ndarray, ...]:
        """Return semblance, the stack's power and the fold, for each row of velocities, which may change with time."""
        work = f"a scan of {len(velocity):,} velocities and {self.tau.size:,} times"
        require_memory(BYTES_PER_VALUE * len(velocity) * self.tau.size, work, "scan fewer velocities")
        slowness = np.ones_like(self.tau) / (velocity * self.step).astype(np.float32)
        etas, sums = np.ones(len(slowness)) * eta, np.zeros((len(slowness), 3, self.tau.size), np.float32)
        traces = self.fine, self.first, self.offset, self.tau
        run_in_blocks(
            lambda a, b: moveout_sums(*traces, slowness[a:b], etas[a:b], sine, self.stretch, sums[a:b]),
            len(sums),
            work=10.0 * slowness.size * len(self.offset),
        )
        stack, energy, fold = sums.transpose(1, 0, 2)
        # A running sum would leave rounding errors behind each strong event.
        coherent, total = (
            scipy.ndimage.convolve1d(part, np.ones(self.gate), mode="constant")
            for part in (stack**2, energy * np.maximum(fold, self.least_fold))
        )
        nearby = scipy.ndimage.maximum_filter1d(total.max(axis=0), FLOOR_GATES * self.gate)
        return coherent / (total + FLOOR * nearby + 1e-9), stack**2, fold


def _search(
    gather: Gather, velocity: VelocityLike, eta: ArrayLike, search: float, length: float, max_stretch: float | None
) -> np.ndarray:
    """Return the best semblance for each anellipticity and time, its stack's power, and its factor on the velocity."""
    scan, speed = _Scan(gather, length, max_stretch), as_velocity(velocity, gather)(gather.time)
    reach = int(checks.number("search", search, minimum=0, maximum=0.5) / SEARCH_STEP + 0.5)
    factors, rows = 1 + SEARCH_STEP * np.arange(-reach, reach + 1), []
    require_memory(BYTES_PER_VALUE * np.size(eta) * len(speed), f"a scan of {np.size(eta):,} etas", "scan fewer")
    for trial in _etas(eta):
        values, power, _ = scan.semblance(np.outer(factors, speed), trial)
        best = values.argmax(axis=0), np.arange(len(speed))
        rows.append([values[best], power[best], factors[best[0]]])
    return np.stack(rows, axis=1)


def _etas(eta: ArrayLike) -> np.ndarray:
    values = checks.vector("eta", eta)
    if values.min() <= -0.5 or values.max() > 2:
        raise ValueError(f"eta must be a fraction in (-0.5, 2], but runs from {values.min():g} to {values.max():g}")
    return values

"""How finely to sample the curves of a Radon transform, and how steep they may be."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.sampling import largest_curve_step, warn_if_coarse
from opdemult.core.slowness import slownesses
from opdemult.core.spectrum import dominant_period, highest_frequency
from opdemult.operators.base import as_operator
from opdemult.operators.radon.base import RadonOperator
from opdemult.operators.radon.delay import parabola

Band = tuple[float, float] | None

# Curves at the aliasing limit only just represent the events between them. A sparse fit needs them closer.
OVERSAMPLING = 2
MOST_CURVES = 20_000


@dataclass(frozen=True)
class AliasingLimits:
    """The limits that a spread and a band set on linear and parabolic Radon transforms.

    Attributes
    ----------
    frequency : float
        The highest frequency in Hz.
    reference_offset : float
        The offset in m at which the moveouts are measured.
    slowness_step, moveout_step : float
        The largest steps, in s/m and s, at which neighbouring curves part by one period across the spread.
    slowness_range, moveout_range : float
        The widest spans of the axes. Curves further apart than this differ by a period between neighbouring traces,
        and look alike to a least-squares fit. A sparse fit can go beyond.

    Examples
    --------
    >>> od.processing.aliasing_limits([0, 50, 100], band=(0, 50)).slowness_step
    0.0002
    """

    frequency: float
    reference_offset: float
    slowness_step: float
    slowness_range: float
    moveout_step: float
    moveout_range: float


def aliasing_limits(
    geometry: Gather | ArrayLike, *, band: Band = None, reference_offset: float | None = None
) -> AliasingLimits:
    r"""Return the largest steps and the widest ranges of slowness and of moveout that do not alias.

    Parameters
    ----------
    geometry : Gather or array_like
        A gather, or offsets in m.
    band : (float, float), optional
        {occupied_band}
    reference_offset : float, optional
        {reference_offset}

    Returns
    -------
    AliasingLimits
        The limits.

    Notes
    -----
    For curves :math:`t = \tau + q\, g(x)`, with :math:`\Delta g` the largest step between neighbouring traces,

    .. math:: \Delta q \le \frac{1}{f (g_{max} - g_{min})}, \qquad q_{max} - q_{min} \le \frac{1}{f \Delta g}.

    References
    ----------
    Hugonnet and Canadas (1995), Aliasing in the parabolic Radon transform, SEG Expanded Abstracts.

    Examples
    --------
    >>> limits = od.processing.aliasing_limits(np.arange(0, 2001, 25), band=(5, 50))
    >>> limits.moveout_step, round(limits.moveout_range, 2)
    (0.02, 0.81)
    """
    if isinstance(geometry, Gather):
        offset, frequency = require_offsets(geometry, min_traces=2), top_frequency(geometry, band)
    elif band is None:
        raise ValueError("offsets alone have no spectrum; give band=(low, high) in Hz, or a Gather")
    else:
        offset, frequency = checks.vector("geometry", geometry), checks.band(band, np.finfo(float).eps)[1]
    far = float(np.abs(offset).max() or 1.0) if reference_offset is None else reference_offset
    limits = []
    for shape in offset, parabola(offset, far):
        gap = np.diff(np.sort(shape)).max(initial=0)
        limits += [largest_curve_step(shape, frequency), largest_curve_step(np.array([0, gap]), frequency)]
    return AliasingLimits(frequency, far, *limits)


def moveout_axis(
    gather: Gather,
    moveout: ArrayLike,
    *,
    reference_offset: float,
    band: Band = None,
    oversampling: float = OVERSAMPLING,
) -> np.ndarray:
    """Sample a range of parabolic moveouts evenly, by default at half the step that would alias.

    Parameters
    ----------
    gather : Gather
        The gather to be transformed.
    moveout : (float, float)
        The least and the greatest moveout in s. A longer array is returned as it is.
    reference_offset : float
        The offset in m at which moveout is measured.
    band : (float, float), optional
        {occupied_band}
    oversampling : float, optional
        How many times finer than the step that would alias.

    Examples
    --------
    >>> gather, _ = od.synthetic.multiple_gather()
    >>> od.processing.moveout_axis(gather, (-0.1, 0.5), reference_offset=3000, band=(0, 50)).shape
    (61,)
    """
    shape = parabola(require_offsets(gather), reference_offset)
    frequency = top_frequency(gather, band) * checks.positive("oversampling", oversampling) / OVERSAMPLING
    return _sample("moveout", checks.vector("moveout", moveout), shape, frequency)


def slowness_axis(gather: Gather, slowness: ArrayLike, *, band: Band = None) -> np.ndarray:
    """Sample a range of slownesses evenly, at half the step that would alias.

    Parameters
    ----------
    gather : Gather
        The gather to be transformed.
    slowness : (float, float)
        The least and the greatest slowness in s/m. A longer array is returned as it is.
    band : (float, float), optional
        {occupied_band}

    Examples
    --------
    >>> gather, _ = od.synthetic.multiple_gather()
    >>> od.processing.slowness_axis(gather, (0, 1 / 1500), band=(0, 50)).shape
    (201,)
    """
    shape = np.append(require_offsets(gather), 0)  # Zero is included so that the axis also serves to extrapolate.
    return _sample("slowness", slownesses(slowness), shape, top_frequency(gather, band))


def velocity_axis(gather: Gather, velocity: ArrayLike, *, band: Band = None) -> np.ndarray:
    r"""Sample a range of velocities evenly in :math:`1 / v^2`, at half the step that would alias.

    Parameters
    ----------
    gather : Gather
        The gather to be transformed, before moveout correction.
    velocity : (float, float)
        The least and the greatest velocity in m/s. A longer array is returned as it is.
    band : (float, float), optional
        {occupied_band}

    Notes
    -----
    A step in :math:`1 / v^2` moves a hyperbola by :math:`x^2 / 2t`, so early events are the most demanding. The step
    is set by :math:`t = x / v_{min}` at the far offset, where the direct wave arrives, or by the start of the record.

    Examples
    --------
    >>> gather, _ = od.synthetic.multiple_gather()
    >>> od.processing.velocity_axis(gather, (1500, 3000), band=(0, 50)).shape
    (76,)
    """
    speeds, offset = checks.velocities("velocity", velocity), require_offsets(gather)
    if len(speeds) != 2:
        return speeds
    _require_order("velocity", speeds)
    time = max(np.abs(offset).max() / speeds[0], gather.t0, gather.dt)
    shape = np.append(offset, 0) ** 2 / (2 * time)
    return _sample("velocity", speeds[::-1] ** -2, shape, top_frequency(gather, band))[::-1] ** -0.5


def check_sampling(gather: Gather, operator: RadonOperator, *, band: Band = None) -> None:
    """Warn if the curves of a Radon transform are too far apart for a gather's band.

    Curves that change with time are judged at the time that halves the gather's energy.

    Parameters
    ----------
    gather : Gather
        The gather to be transformed.
    operator : RadonOperator
        The transform.
    band : (float, float), optional
        The band in Hz. By default the gather's main band, up to twice its dominant frequency.

    Warns
    -----
    QualityWarning
        With the frequency at which aliasing sets in, and the number of curves that would avoid it.

    Examples
    --------
    >>> gather, _ = od.synthetic.multiple_gather()
    >>> velocity = od.processing.velocity_axis(gather, (1500, 3000))
    >>> radon = od.operators.HyperbolicRadon(gather.offset, velocity, n_samples=750, dt=0.004)
    >>> od.processing.check_sampling(gather, radon)
    """
    radon, dt = innermost(operator), checks.instance("gather", gather, Gather).dt
    warn_if_aliased(gather, radon, 2 / dominant_period(gather.data, dt) if band is None else checks.band(band, dt)[1])


def warn_if_aliased(gather: Gather, radon: RadonOperator, frequency: float) -> None:
    """Warn if the curves are too far apart for a frequency in Hz, at the time that halves the gather's energy."""
    energy = np.cumsum(np.square(gather.data[:: gather.n_traces // 16 + 1], dtype=float).sum(axis=0))
    if not energy[-1] and not gather.data.any():
        return
    delay = radon.delay_at(max(gather.time[np.searchsorted(energy, energy[-1] / 2)], gather.dt))
    if delay is not None:
        order = np.lexsort(np.atleast_2d(radon.curves.T))
        warn_if_coarse(delay[:, order], min(frequency, 0.5 / gather.dt, (radon.band or (0, np.inf))[1]))


def innermost(operator: Any) -> RadonOperator:
    """Return the Radon transform inside any products and wrappers."""
    radon = as_operator("operator", operator).model_axes
    if radon is None:
        raise TypeError(f"operator must be a RadonOperator, or a product that ends in one, not {operator}")
    return radon if radon.radon is None else innermost(radon.radon)


def top_frequency(gather: Gather, band: Band) -> float:
    """Return the top of a band in Hz, or the highest frequency in the gather."""
    checks.instance("gather", gather, Gather)
    return highest_frequency(gather.recorded.data, gather.dt) if band is None else checks.band(band, gather.dt)[1]


def _sample(name: str, values: np.ndarray, shape: np.ndarray, frequency: float) -> np.ndarray:
    if len(values) != 2:
        return values
    _require_order(name, values)
    steps = max(np.ceil(OVERSAMPLING * np.ptp(values) / largest_curve_step(shape, frequency) - 1e-9), 2)
    if steps > MOST_CURVES:
        raise ValueError(f"this range of {name} needs {steps:.0f} curves; check its unit and that of the offsets")
    return np.linspace(values[0], values[1], int(steps) + 1)


def _require_order(name: str, pair: np.ndarray) -> None:
    if pair[0] >= pair[1]:
        raise ValueError(f"{name}=({pair[0]:g}, {pair[1]:g}) must be (least, greatest)")

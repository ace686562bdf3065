"""Deconvolution along radial traces."""

import numpy as np

from opdemult.core.gather import Gather, require_offsets
from opdemult.core.outliers import edited
from opdemult.core.separation import Separation
from opdemult.core.start_time import StartTime, start_times
from opdemult.core.velocity import VelocityLike, as_velocity
from opdemult.methods.chosen import chosen
from opdemult.methods.classical.periodic_prediction import WIDEST_SINE, PeriodicPrediction
from opdemult.methods.classical.radial_sides import MIN_TRACES, radial_transform, sides
from opdemult.methods.editing import with_quick_editing
from opdemult.operators.moveout.radial_trace import RadialTrace
from opdemult.operators.moveout.resampling import Resampling
from opdemult.processing.gain import time_gain

STAND_IN_ERROR = 0.2  # The timing error, in dominant periods, up to which the nearest trace stands in for the gap.


@with_quick_editing
def radial_decon(
    gather: Gather,
    *,
    water_depth: float,
    water_velocity: float = 1500.0,
    velocity: VelocityLike | None = None,
    length: float | None = None,
    power: float = 1.0,
    sine_width: float = 0.4,
    prewhitening: float = 0.001,
    start_time: StartTime = None,
) -> Separation[Gather]:
    r"""Remove the sea floor's own long-period multiples, which are periodic along radial traces.

    Peg-legs of deeper reflections are roughly so at small angles, along radial or Snell traces; `taup_decon` removes
    them better. A multiple is predicted only where the previous bounce, at a smaller offset, was recorded.

    Parameters
    ----------
    gather : Gather
        A shot or CMP gather before NMO and gain, with any offsets.
    water_depth : float
        Depth of the flat sea floor in m.
    water_velocity : float, optional
        Speed of sound in the water in m/s.
    velocity : float, Velocity or VelocityField, optional
        {snell_velocity}
    length : float, optional
        {period_length}
    power : float, optional
        The power of time that corrects spreading during the prediction: 1 for a point source, 0.5 for a line source,
        and 0 if the gather is already corrected.
    sine_width : float, optional
        {sine_width}
    prewhitening : float, optional
        The fraction added to the diagonal of the normal equations.
    start_time : float, array_like or callable, optional
        {start_time}

    Returns
    -------
    Separation
        Primaries and multiples.

    Notes
    -----
    The radial trace :math:`x = u t` has the angle :math:`\sin\theta = u / v_w` in the water, and the period
    :math:`2 h / (v_w \cos\theta)`. The prediction is made in the intercept time :math:`t - x \sin\theta / v_w`, in
    which the period is :math:`2 h \cos\theta / v_w` along Snell traces too.

    References
    ----------
    Taner (1980), Long-period sea-floor multiples and their suppression, Geophysical Prospecting 28.

    Examples
    --------
    >>> offset, time = 12.5 * np.arange(60), 0.004 * np.arange(400)
    >>> arrival = np.hypot(0.4 * np.arange(1, 4)[:, None, None], offset[:, None] / 1500)
    >>> bounces = np.reshape([0.5, -0.25, 0.125], (3, 1, 1)) * od.synthetic.ricker(time - arrival, 20) / arrival
    >>> result = od.radial_decon(od.Gather(bounces.sum(axis=0), dt=0.004, offset=offset), water_depth=300)
    >>> bool((result.signal.data - bounces[0]).std() < 0.1 * bounces[1].std())
    True
    """
    require_offsets(gather, min_traces=MIN_TRACES)
    predict = PeriodicPrediction.checked(gather, water_depth, water_velocity, length, sine_width, prewhitening)
    function = as_velocity(water_velocity if velocity is None else velocity, gather)
    start_time = start_times(gather, start_time)
    usable = edited(gather, offsets=True)
    data, noise = time_gain(usable, power=power).data, np.zeros_like(gather.data)

    # Neighbouring radial traces end one and a half samples' travel apart.
    sine = np.linspace(0, WIDEST_SINE, max(round(gather.time[-1] / gather.dt / 1.5), 16))
    sine = np.r_[-sine[6:0:-1], sine]  # So that interpolation at zero offset meets no edge.
    for rows, distance in sides(usable):
        radial = radial_transform(gather, distance, sine * function(0.0) ** 2 / water_velocity, velocity=function)
        traces = radial.transform(data[rows], slope=sine[:, None] / water_velocity)
        # Inside the nearest offset that trace stands in, as long as a hyperbola stays close to its tangent.
        inside = np.maximum(distance.min() - radial.path, 0) / water_velocity
        traces *= inside**2 <= 2 * STAND_IN_ERROR * predict.dominant * gather.time
        # Along a bent path the period drifts, but in intercept time it is fixed.
        to_intercept, from_intercept = _intercept_time(radial, sine / water_velocity)
        previous = radial.path - (2 * water_depth * sine / np.sqrt(1 - sine**2))[:, None]
        fit = to_intercept @ (radial.live & (previous >= distance.min())).astype(gather.dtype) > 0.5
        noise[rows] = radial @ (from_intercept @ predict(to_intercept @ traces, sine, fit))
    noise = time_gain(gather.with_data(noise), power=power, inverse=True).data
    used = chosen(
        water_depth=water_depth,
        water_velocity=water_velocity,
        velocity=velocity,
        length=predict.length,
        power=power,
        sine_width=sine_width,
        prewhitening=prewhitening,
        start_time=start_time,
    )
    return Separation.from_noise(gather, noise, start_time=start_time, where=usable.live, settings=used)


def _intercept_time(radial: RadialTrace, slowness: np.ndarray) -> tuple[Resampling, Resampling]:
    """Return the resamplings from time to ``t - p x`` along each path and back, down to where the ray turns."""
    samples = np.arange(radial.dims[1])
    intercept = samples - slowness[:, None] * (radial.path - radial.path[:, :1]) / radial.dt
    rising = np.logical_and.accumulate(np.diff(intercept, axis=1, prepend=-1) > 0, axis=1)
    inverse = [np.interp(samples, row[keep], samples[keep], right=np.nan) for row, keep in zip(intercept, rising)]
    size = {"n_samples": len(samples), "dtype": radial.dtype}
    return Resampling(inverse, **size), Resampling(np.where(rising, intercept, np.nan), **size)

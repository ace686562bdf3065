"""Predictive deconvolution of plane waves."""

import numpy as np

from opdemult.core.errors import warn
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.limits import require_memory
from opdemult.core.outliers import edited
from opdemult.core.sampling import largest_curve_step
from opdemult.core.separation import Separation
from opdemult.core.spectrum import dominant_period, highest_frequency
from opdemult.core.start_time import StartTime, start_times
from opdemult.methods.chosen import chosen
from opdemult.methods.classical.periodic_prediction import PeriodicPrediction
from opdemult.methods.editing import with_quick_editing
from opdemult.operators.radon.delay import LinearRadon

DAMPING = 0.01
# The sines that the slant stack covers, away from the source and towards it. Past one, the direct arrival has a place,
# and backward dips fit the cut-off near end of a one-sided spread.
SINES = (1.05, 0.2)


@with_quick_editing
def taup_decon(
    gather: Gather,
    *,
    water_depth: float,
    water_velocity: float = 1500.0,
    length: float | None = None,
    sine_width: float = 0.4,
    prewhitening: float = 0.001,
    start_time: StartTime = None,
) -> Separation[Gather]:
    r"""Remove water-layer multiples and peg-legs at all offsets, by deconvolving each plane wave at its own period.

    Parameters
    ----------
    gather : Gather
        A shot or CMP gather before NMO, with any offsets. Apply no gain first.
    water_depth : float
        Depth of the flat sea floor in m.
    water_velocity : float, optional
        Speed of sound in the water in m/s.
    length : float, optional
        {period_length}
    sine_width : float, optional
        {sine_width}
    prewhitening : float, optional
        The fraction added to the diagonal of the normal equations.
    start_time : float, array_like or callable, optional
        {start_time}

    Returns
    -------
    Separation
        Primaries and multiples. The operator is the `operators.LinearRadon`, the model is the multiples' panel, and
        the panel is the input's.

    Notes
    -----
    At slowness :math:`p` the multiples repeat every

    .. math:: T(p) = \frac{2 h}{v_w} \sqrt{1 - p^2 v_w^2}.

    Only the predicted multiples are transformed back and subtracted, so what the transform misses is kept. Plane
    waves with :math:`p v_w > 0.95`, or with a lag under half a dominant period, are left alone.

    References
    ----------
    Yilmaz (2001), Seismic Data Analysis, section 6.3.

    Examples
    --------
    >>> offset, time = 12.5 * np.arange(80), 0.004 * np.arange(400)
    >>> arrival = np.hypot(0.3 * np.arange(1, 6)[:, None, None], offset[:, None] / 1500)
    >>> bounces = (-0.5) ** np.arange(5)[:, None, None] * od.synthetic.ricker(time - arrival, 20) / np.sqrt(arrival)
    >>> result = od.taup_decon(od.Gather(bounces.sum(axis=0), dt=0.004, offset=offset), water_depth=225)
    >>> bool((result.signal.data - bounces[0]).std() < 0.4 * bounces[1:].sum(axis=0).std())
    True
    """
    require_offsets(gather, min_traces=4)
    predict = PeriodicPrediction.checked(gather, water_depth, water_velocity, length, sine_width, prewhitening)
    start_time = start_times(gather, start_time)

    usable = edited(gather, offsets=True)
    offset, top = require_offsets(usable), highest_frequency(usable.data, gather.dt)
    low, high = (SINES[0 if (sign * offset > 0).any() else 1] for sign in (-1, 1))
    count = int((low + high) / water_velocity / largest_curve_step(offset, top)) + 2
    far = np.abs(offset).max()
    size = 16 * count * (3 * (gather.n_samples + far / water_velocity / gather.dt) + 2 * count)
    require_memory(size, f"a slant stack of {count} slownesses", f"check the offsets, which reach {far:g} m")
    sine = np.linspace(-low, high, max(count, 32))
    radon = LinearRadon(
        offset, sine / water_velocity, n_samples=gather.n_samples, dt=gather.dt, band=(0, top), dtype=gather.dtype
    )
    _warn_if_aliased(usable, offset, (low + high) / water_velocity)
    alive = usable.live.any(axis=1)
    panel = radon.damped_inverse(usable.data, DAMPING, weight=alive if alive.any() else None)

    # Nothing but the transform's artefacts precedes the sea floor, so the fit starts at its first multiple.
    multiples = predict(panel, sine, gather.time >= 1.5 * predict.period_at(sine)[:, None])
    used = chosen(
        water_depth=water_depth,
        water_velocity=water_velocity,
        length=predict.length,
        sine_width=sine_width,
        prewhitening=prewhitening,
        start_time=start_time,
    )
    return Separation.from_noise(
        gather,
        radon @ multiples,
        start_time=start_time,
        where=usable.live,
        operator=radon,
        noise_operator=radon,
        model=multiples,
        panel=radon.panel(panel, t0=gather.t0),
        settings=used,
    )


def _warn_if_aliased(gather: Gather, offset: np.ndarray, slowness_range: float) -> None:
    spacing = np.median(np.diff(np.unique(offset)))
    if gather.data.any() and (limit := 1 / (spacing * slowness_range)) < 1 / dominant_period(gather.data, gather.dt):
        warn(
            f"traces {spacing:.0f} m apart alias the slant stack above {limit:.0f} Hz, within the main band; "
            "use shot gathers, or radon_interpolate first"
        )

"""Demultiple by subtracting the stack of the flattened multiples."""

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.outliers import edited
from opdemult.core.separation import Separation
from opdemult.core.start_time import StartTime
from opdemult.core.velocity import VelocityLike
from opdemult.methods.chosen import chosen
from opdemult.methods.classical.flattened_multiples import (
    flatten_multiples,
    multiples_start,
    neighbour_weights,
    squared_offsets,
)
from opdemult.methods.editing import with_quick_editing
from opdemult.processing.frequency_filter import bandpass


@with_quick_editing
def model_trace_demultiple(
    gather: Gather,
    *,
    multiple_velocity: VelocityLike,
    spread_fraction: float | None = 0.5,
    band: tuple[float, float] | None = None,
    max_stretch: float | None = None,
    start_time: StartTime = None,
) -> Separation[Gather]:
    r"""Flatten the multiples, stack them into model traces, and subtract those.

    One pass removes one velocity trend; run it again on the signal for another. At sea it starts by default at
    the first multiple, since the floor has the same velocity.

    Parameters
    ----------
    gather : Gather
        A CMP gather before NMO, with any offsets.
    multiple_velocity : float, Velocity or VelocityField
        {multiple_velocity}
    spread_fraction : float or None, optional
        How far to each side a trace's own model reaches, as a fraction of the range of squared offsets. Smaller
        values follow the multiples better and take more of the primaries. None gives one global model trace.
    band : pair of float, optional
        Frequencies of the model in Hz. A low cut spares primaries whose moveout differs by less than a period.
    max_stretch : float, optional
        {max_stretch}
    start_time : float, array_like or callable, optional
        {start_time}

    Returns
    -------
    Separation
        Primaries and multiples before NMO. The model holds the model traces, and the operator restores their moveout.

    Notes
    -----
    With :math:`f` the corrected gather, the model for trace :math:`i` is :math:`\sum_j w_{ij} f_j / \sum_j w_{ij}`
    over the live samples. The weights are a raised cosine in :math:`x_i^2 - x_j^2`, times :math:`|x_j|`.

    References
    ----------
    Yilmaz (2001), Seismic Data Analysis, section 6.1.

    Examples
    --------
    >>> offset = 25.0 * np.arange(8, 72)
    >>> multiple = od.synthetic.ricker(0.004 * np.arange(500) - np.hypot(1.2, offset[:, None] / 1500), 20)
    >>> result = od.model_trace_demultiple(od.Gather(multiple, dt=0.004, offset=offset), multiple_velocity=1500)
    >>> bool(result.signal.data.std() < 0.1 * multiple.std())
    True
    """
    checks.instance("gather", gather, Gather)
    usable = edited(gather, offsets=True)
    start_time = multiples_start(usable, multiple_velocity, start_time)
    moveout, flat = flatten_multiples(usable, multiple_velocity, max_stretch, start_time)
    weights = neighbour_weights(flat, squared_offsets(flat), spread_fraction).astype(gather.dtype)
    fold = weights @ flat.live.astype(gather.dtype)
    # Beside a mute a trace would be its own model, and lose everything; so the fold counts as at least four traces.
    least = np.minimum(4 * weights.diagonal(), weights @ flat.live.any(axis=1))[:, None]
    model = weights @ flat.data / np.maximum(fold, np.maximum(least, np.finfo(gather.dtype).eps))
    if band is not None:
        model = bandpass(flat.with_data(model), band=band).data
    used = chosen(
        multiple_velocity=multiple_velocity,
        spread_fraction=spread_fraction,
        band=band,
        max_stretch=max_stretch,
        start_time=start_time,
    )
    details = {"operator": moveout, "noise_operator": moveout, "model": model, "settings": used}
    return Separation.from_noise(gather, moveout @ model, start_time=start_time, where=usable.live, **details)

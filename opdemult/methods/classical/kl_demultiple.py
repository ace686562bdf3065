"""Demultiple by the eigenimages of the flattened multiples."""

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
from opdemult.processing.eigenimages import Leading, covariance

FLAT = 0.7  # The share of its energy that an eigenimage of multiples keeps in a stack.


@with_quick_editing
def kl_demultiple(
    gather: Gather,
    *,
    multiple_velocity: VelocityLike,
    rank: int | None = None,
    energy: float | None = None,
    spread_fraction: float | None = 0.5,
    max_stretch: float | None = None,
    start_time: StartTime = None,
) -> Separation[Gather]:
    r"""Flatten the multiples, and subtract the leading eigenimages.

    Unlike a model trace, an eigenimage has its own amplitude on every trace. At sea it starts by default at the
    first multiple, since the floor has the same velocity.

    Parameters
    ----------
    gather : Gather
        A CMP gather before NMO, with any offsets.
    multiple_velocity : float, Velocity or VelocityField
        {multiple_velocity}
    rank : int, optional
        How many eigenimages to subtract. By default one: primaries are also flat at near offsets, and more remove
        them.
    energy : float, optional
        Subtract as many as hold this fraction of the energy, in place of `rank`.
    spread_fraction : float or None, optional
        How far to each side each decomposition reaches, as a fraction of the range of squared offsets. Local
        decompositions follow the stretch of the wavelet. None decomposes the whole gather, unweighted.
    max_stretch : float, optional
        {max_stretch}
    start_time : float, array_like or callable, optional
        {start_time}

    Returns
    -------
    Separation
        Primaries and multiples before NMO. The model is the flattened multiples, and the operator restores their
        moveout.

    Notes
    -----
    With :math:`F` the corrected gather and :math:`V` the leading right singular vectors of :math:`W F`, the
    multiples are :math:`F V V^T`. The trace weights :math:`W^2` are those of `model_trace_demultiple`, and the
    results for overlapping parts of the spread are blended. Where the first eigenimage is not flat it holds primaries,
    and nothing is removed.

    References
    ----------
    Yilmaz (2001), Seismic Data Analysis, section 6.1.

    Examples
    --------
    >>> offset = 25.0 * np.arange(8, 72)
    >>> multiple = od.synthetic.ricker(0.004 * np.arange(500) - np.hypot(1.2, offset[:, None] / 1500), 20)
    >>> result = od.kl_demultiple(od.Gather(multiple, dt=0.004, offset=offset), multiple_velocity=1500)
    >>> bool(result.signal.data.std() < 0.1 * multiple.std())
    True
    """
    checks.instance("gather", gather, Gather)
    leading = Leading.checked(rank, energy, gather.n_traces)
    count = (
        1
        if spread_fraction is None
        else min(round(2 / checks.positive("spread_fraction", spread_fraction)) + 1, gather.n_traces)
    )
    usable = edited(gather, offsets=True)
    start_time = multiples_start(usable, multiple_velocity, start_time)
    moveout, flat = flatten_multiples(usable, multiple_velocity, max_stretch, start_time)

    centres, products = np.linspace(0, 1, count), covariance(flat.data)
    mixing = np.zeros_like(products)
    for weights, share in zip(np.sqrt(neighbour_weights(flat, centres, spread_fraction)), np.eye(count)):
        values, vectors = leading.eigenvectors(weights[:, None] * products * weights)
        recipe = weights[:, None] * vectors / np.sqrt(values)  # V = F^T recipe, so the long axis is never needed.
        if len(values) and not _is_flat(products @ recipe[:, 0], weights**2 * flat.live.any(axis=1)):
            continue
        mixing += np.interp(squared_offsets(flat), centres, share)[:, None] * (products @ recipe) @ recipe.T
    model = mixing.astype(gather.dtype) @ flat.data
    used = chosen(
        multiple_velocity=multiple_velocity,
        rank=leading.rank,
        energy=energy,
        spread_fraction=spread_fraction,
        max_stretch=max_stretch,
        start_time=start_time,
    )
    details = {"operator": moveout, "noise_operator": moveout, "model": model, "settings": used}
    return Separation.from_noise(gather, moveout @ model, start_time=start_time, where=usable.live, **details)


def _is_flat(amplitude: np.ndarray, weights: np.ndarray) -> bool:
    """Return whether an eigenimage keeps most of its energy in a stack. One of near-offset primaries does not."""
    return bool((weights @ amplitude) ** 2 >= FLAT * weights.sum() * (weights @ amplitude**2))

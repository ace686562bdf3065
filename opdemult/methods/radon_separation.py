"""Separation by a mask on a Radon panel."""

from typing import Any

from opdemult.core.gather import Gather
from opdemult.core.separation import Separation
from opdemult.methods.radon_inversion import invert_radon


def radon_separate(
    gather: Gather,
    operator: Any,
    *,
    noise_mask: Any,
    method: Any = "sparse",
    weight: Any = None,
    start_time: Any = None,
    subtract: bool = True,
    **options: Any,
) -> Separation[Gather]:
    """Fit a Radon panel, and subtract the part of it that a mask marks as noise."""
    solution = invert_radon(gather, operator, method=method, weight=weight, **options)
    panel = operator.panel(solution.model, t0=gather.t0, noise_mask=noise_mask)
    details = {"operator": operator, "solution": solution, "panel": panel, "start_time": start_time}
    if subtract:
        return Separation.from_noise(gather, operator @ (solution.model * noise_mask), **details)
    return Separation.from_signal(gather, operator @ (solution.model - solution.model * noise_mask), **details)

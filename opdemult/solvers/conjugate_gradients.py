"""Conjugate gradients on the normal equations: the one iteration behind every solver.

It is written here because the ready-made ones break the library's conventions. PyLops' ``cgls`` has an absolute
tolerance, its ``lsqr`` returns NaN for zero data, and both set a process-wide flag that is unsafe in threads. SciPy's
``lsqr`` and ``lsmr`` work in float64 and offer neither a callback nor a history.
"""

from collections.abc import Callable, Sequence

import numpy as np

from opdemult.core.solution import Solution
from opdemult.kernels import vectors
from opdemult.solvers.linear_maps import LinearMap, as_real, energy

# One goal of the fit: a map, and what it should give.
Goal = tuple[LinearMap, np.ndarray]


def cgls(
    goals: Sequence[Goal],
    *,
    iterations: int,
    tolerance: float,
    min_improvement: float = 0.0,
    reference: float | None = None,
    reference_slope: float = 0.0,
    after_step: Callable[[Callable[[], np.ndarray]], object] | None = None,
) -> Solution:
    """Minimise the sum of ``|A x - b|**2`` over the goals, from zero.

    The history is the misfit of the first goal, relative to the norm `reference`, by default that of the targets.
    The gradient is judged against the larger of its first norm and `reference_slope`.
    `after_step` gets a function that returns the current estimate, and stops the iteration by returning True.
    """
    maps = [linear for linear, _ in goals]
    # Unit targets keep float32 in range whatever the scale of the data.
    scale = float(sum(energy(target) for _, target in goals) ** 0.5)
    residuals = [target / (scale or 1.0) for _, target in goals]
    unit = scale / (reference or scale or 1.0)

    def descent() -> np.ndarray:
        first, *others = (linear.adjoint(residual) for linear, residual in zip(maps, residuals))
        return sum(others, first)

    direction = descent().copy()
    estimate, real = np.zeros_like(direction), as_real(direction).dtype.type
    slope = _finite(energy(direction))
    first_slope = max(slope, (reference_slope / (scale or 1.0)) ** 2)
    misfit, history = 1.0, [unit * energy(residuals[0]) ** 0.5]
    reason = "tolerance" if slope <= tolerance**2 * first_slope or unit <= tolerance else ""
    while not reason and len(history) <= iterations:
        images = [linear.forward(direction) for linear in maps]
        curvature = _finite(sum(map(energy, images)))
        if curvature == 0:
            reason = "stalled"
            break
        step = slope / curvature
        vectors.add_scaled(as_real(estimate), real(step), as_real(direction))
        energies = [vectors.add_scaled(as_real(r), real(-step), as_real(image)) for r, image in zip(residuals, images)]
        previous, misfit = misfit, sum(energies)
        if misfit > 1.001 * previous:
            # A true step never raises the misfit: rounding has taken over, or the adjoint is wrong.
            vectors.add_scaled(as_real(estimate), real(-step), as_real(direction))
            reason = "stalled" if slope < 1e-8 * first_slope else "diverged"
            break
        history.append(unit * energies[0] ** 0.5)
        if after_step is not None and after_step(lambda: scale * estimate) in (True,):
            reason = "callback"
        elif unit * misfit**0.5 <= tolerance:
            reason = "tolerance"
        elif min_improvement and previous - misfit < min_improvement * previous:
            reason = "stalled"
        else:
            gradient = descent()
            previous_slope, slope = slope, _finite(energy(gradient))
            if slope <= tolerance**2 * first_slope:
                reason = "tolerance"
            vectors.scale_and_add(as_real(direction), real(slope / previous_slope), as_real(gradient))
    return Solution(scale * estimate, np.array(history), reason or "iterations")


def _finite(value: float) -> float:
    if not np.isfinite(value):
        raise ValueError("the operator returned NaN or infinity; check it with opdemult.testing.check_operator")
    return float(value)

"""Robust least squares where the normal matrix is bounded by small diagonal blocks that are cheap to form.

Short filters of band-limited data are so ill-conditioned that conjugate gradients need hundreds of steps, whereas a
few direct solves of the blocks get there.
"""

from collections.abc import Callable

import numpy as np
import pylops

from opdemult.core.solution import Solution
from opdemult.kernels.normal_equations import cholesky_solve

# The share of the damping that does not follow a block's own group, so that an empty group is damped too.
SHARED_DAMPING = 0.01


def robust_cost(residual: np.ndarray, weight: np.ndarray, knee: float) -> float:
    """Return the weighted L1 norm rounded off below `knee`, or half the squared L2 norm if that is infinite."""
    square = residual * residual
    return float(np.vdot(weight, square / (1 + np.sqrt(1 + square / knee**2))))


def solve_blockwise(
    op: pylops.LinearOperator,
    data: np.ndarray,
    blocks: Callable[[np.ndarray], np.ndarray],
    *,
    weight: np.ndarray,
    knee: float,
    damping: float,
    passes: int,
    n_groups: int = 1,
) -> Solution:
    """Minimise `robust_cost` of the residual, with damping relative to the rms column of the operator.

    ``blocks(w)`` returns the lower triangles, as (size, size, n_blocks), of a block-diagonal matrix that is no less
    than ``A' diag(w) A``. Each pass minimises that bound, so none overshoots. The blocks fall into `n_groups`
    equal runs, and each is damped relative to its own columns.
    """
    model, residual = np.zeros(op.dims), data
    history = [robust_cost(data, weight, knee)]
    reason = "iterations"
    for _ in range(passes):
        reweighted = weight / np.sqrt(1 + (residual / knee) ** 2)
        matrices = blocks(reweighted)
        diagonal = np.einsum("iik->ik", matrices)
        sizes = diagonal.mean(axis=0).reshape(n_groups, -1)
        shift = damping**2 * np.repeat(sizes.mean(axis=1) + SHARED_DAMPING * sizes.mean(), sizes.shape[1])
        diagonal += shift
        gradient = op.rmatvec((reweighted * residual).ravel()).reshape(shift.size, -1)
        step = (gradient - shift[:, None] * model.reshape(gradient.shape)).T.copy()
        cholesky_solve(matrices, step)
        model += step.T.reshape(op.dims)
        residual = data - op.matvec(model.ravel()).reshape(data.shape)
        history.append(robust_cost(residual, weight, knee))
        if abs(history[-2] - history[-1]) <= 1e-6 * history[-2]:
            reason = "tolerance"
            break
    return Solution(model, np.sqrt(np.array(history) / (history[0] or 1)), reason)

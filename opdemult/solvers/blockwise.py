"""Robust least squares where the normal matrix is bounded by small diagonal blocks that are cheap to form.

Short filters of band-limited data are so ill-conditioned that conjugate gradients need hundreds of steps, whereas a
few direct solves of the blocks get there.
"""

from collections.abc import Callable

import numpy as np
import pylops

from opdemult.core.solution import Solution
from opdemult.kernels.normal_equations import cholesky_solve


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
) -> Solution:
    """Minimise `robust_cost` of the residual, with damping relative to the rms column of the operator.

    ``blocks(w)`` returns the lower triangles, as (size, size, n_blocks), of a block-diagonal matrix that is no less
    than ``A' diag(w) A``. Each pass minimises that bound, so none overshoots.
    """
    model, residual = np.zeros(op.dims), data
    history = [robust_cost(data, weight, knee)]
    reason = "iterations"
    for _ in range(passes):
        reweighted = weight / np.sqrt(1 + (residual / knee) ** 2)
        matrices = blocks(reweighted)
        diagonal = np.einsum("iik->ik", matrices)
        shift = damping**2 * diagonal.mean()
        diagonal += shift
        step = (op.rmatvec((reweighted * residual).ravel()) - shift * model.ravel()).reshape(-1, len(matrices)).T.copy()
        cholesky_solve(matrices, step)
        model += step.T.reshape(op.dims)
        residual = data - op.matvec(model.ravel()).reshape(data.shape)
        history.append(robust_cost(residual, weight, knee))
        if abs(history[-2] - history[-1]) <= 1e-6 * history[-2]:
            reason = "tolerance"
            break
    return Solution(model, np.sqrt(np.array(history) / (history[0] or 1)), reason)

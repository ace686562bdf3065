"""Sparse and robust solutions by iteratively reweighted least squares."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.solution import Solution
from opdemult.solvers.linear_maps import IDENTITY, from_weights
from opdemult.solvers.problem import Problem
from opdemult.solvers.progress import Callback, reporter


def magnitude_weights(model: np.ndarray) -> np.ndarray:
    """Weigh each unknown by its magnitude."""
    magnitude = np.abs(model)
    return magnitude / (magnitude.max() or 1) + 1e-3


def sparse(
    op: Any,
    data: ArrayLike,
    *,
    norm: str = "l2",
    reweight: Callable[[np.ndarray], np.ndarray] | None = magnitude_weights,
    passes: int = 6,
    damping: float = 0.0,
    regularizers: Sequence[Any] = (),
    weight: Any = None,
    preconditioner: Any = None,
    initial: ArrayLike | None = None,
    iterations: int = 45,
    tolerance: float = 1e-6,
    min_improvement: float = 0.005,
    callback: Callback | None = None,
    progress: bool = False,
) -> Solution:
    """Find a sparse model by iteratively reweighted least squares."""
    checks.choice("norm", norm, ("l2", "l1"))
    problem = Problem(
        op, data, damping=damping, regularizers=regularizers, weight=weight, preconditioner=preconditioner
    )
    model = problem.model("initial", initial)
    model_weight = data_weight = IDENTITY
    history = [1.0]
    with reporter(callback, progress, checks.count("passes", passes) * iterations) as report:
        for _ in range(passes):
            if model is not None and reweight is not None:
                model_weight = from_weights(
                    "reweight", reweight(model.reshape(problem.dims)), problem.dims, problem.dtype
                )
            if model is not None and norm == "l1":
                residual = np.abs(problem.target - problem.fit.forward(model.ravel()))
                knee = 0.01 * np.abs(problem.target).max() or 1.0
                data_weight = from_weights("norm", (1 + (residual / knee) ** 2) ** -0.25, residual.shape, problem.dtype)
            solution = problem.solve(
                iterations=iterations,
                tolerance=tolerance,
                min_improvement=min_improvement,
                model_weight=model_weight,
                data_weight=data_weight,
                report=report,
            )
            model = solution.model
            history.extend(solution.history[1:])
            if solution.reason == "callback":
                break
    return Solution(solution.model, np.array(history), solution.reason)

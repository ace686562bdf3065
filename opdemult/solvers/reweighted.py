"""Sparse and robust solutions by iteratively reweighted least squares."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.solution import Solution
from opdemult.solvers.problem import Problem
from opdemult.solvers.progress import Callback, reporter
from opdemult.solvers.reweighting import Reweighting


def sparse(
    op: Any,
    data: ArrayLike,
    *,
    norm: str = "l2",
    reweight: Callable[[np.ndarray], np.ndarray] | None = np.abs,
    sparseness: float = 0.8,
    noise_factor: float = 1.0,
    passes: int = 10,
    damping: float = 0.0,
    regularizers: Sequence[Any] = (),
    weight: Any = None,
    preconditioner: Any = None,
    initial: ArrayLike | None = None,
    iterations: int = 30,
    tolerance: float = 1e-4,
    min_improvement: float = 1e-4,
    callback: Callback | None = None,
    progress: bool = False,
) -> Solution:
    r"""Find a sparse model by iteratively reweighted least squares.

    The penalty follows the noise level, which is measured from the residual.

    Parameters
    ----------
    op : pylops.LinearOperator
        Any linear operator :math:`A`, real or complex, whose columns are of similar size.
    data : array_like
        The data :math:`d`, shaped or flat.
    norm : {"l2", "l1"}, optional
        The norm of the misfit. ``"l1"`` resists bursts of noise.
    reweight : callable or None, optional
        Maps a model to the expected size :math:`w` of each unknown, on any scale. A rule that pools neighbours makes
        them vanish or stay together. None asks for no sparseness, which with ``norm="l1"`` is a robust fit.
    sparseness : float, optional
        The exponent :math:`p`: 0.5 is the L1 norm, and 1 a logarithmic penalty.
    noise_factor : float, optional
        The factor :math:`c` on the noise level. Raise it for a sparser model, and lower it to keep weaker events.
    passes : int, optional
        The most reweighting passes.
    damping, regularizers, weight : optional
        As in `least_squares`.
    preconditioner : array_like or pylops.LinearOperator, optional
        :math:`P` in :math:`m = Pu`. It is then :math:`u` that is sparse, and that `reweight` sees.
    initial : array_like, optional
        The model that gives the first weights. By default a short least-squares solve.
    iterations : int, optional
        The most iterations in a pass. The last pass may take twice as many.
    tolerance : float, optional
        Stop when a pass changes the model by less than this fraction.
    min_improvement : float, optional
        End a pass when a step lowers its objective by less than this fraction.
    callback : callable, optional
        Called with the model after each iteration. Returning True stops the solver.
    progress : bool, optional
        Show a progress bar.

    Returns
    -------
    Solution
        The model, with the history of all passes in a row.

    Notes
    -----
    Each pass starts from the last one, and minimises

    .. math:: \|W (A m - d)\|^2 + a^2 \sum_i \left(\frac{c \sigma}{a w_i}\right)^{2p} |m_i|^2 ,

    where :math:`a` is the typical norm of a column, :math:`w` has the model's energy, and :math:`\sigma` is the noise
    level. That level starts high and falls
    from pass to pass until it meets the residual's RMS, so strong events settle first and noise stays out. Unknowns
    far below it are dropped, and come back if the residual correlates with them. An operator with a method
    ``restricted(support)`` is asked for a cheaper form on the remaining unknowns.

    References
    ----------
    Sacchi and Ulrych (1995), High-resolution velocity gathers and offset space reconstruction, Geophysics 60.

    Chartrand and Yin (2008), Iteratively reweighted algorithms for compressive sensing, Proc. IEEE ICASSP.

    Examples
    --------
    >>> matrix = np.random.default_rng(0).standard_normal((20, 50))
    >>> model = od.solvers.sparse(matrix, matrix[:, 7] - 2 * matrix[:, 30]).model
    >>> np.flatnonzero(abs(model) > 0.01)
    array([ 7, 30])
    """
    checks.choice("norm", norm, ("l2", "l1"))
    checks.count("passes", passes)
    checks.number("tolerance", tolerance, minimum=0)
    if reweight is not None and not callable(reweight):
        raise TypeError(f"reweight must be a function of the model, or None, not {type(reweight).__name__}")
    problem = Problem(
        op, data, damping=damping, regularizers=regularizers, weight=weight, preconditioner=preconditioner
    )
    irls = Reweighting(
        problem,
        reweight,
        exponent=checks.number("sparseness", sparseness, minimum=0.1, maximum=1),
        noise_factor=checks.positive("noise_factor", noise_factor),
        robust=norm == "l1",
    )
    with reporter(callback, progress, (passes + 2) * checks.count("iterations", iterations)) as report:
        limits: dict[str, Any] = {"min_improvement": min_improvement, "report": report}
        solution = irls.start(problem.model("initial", initial), iterations=iterations, **limits)
        history = list(solution.history)
        for index in range(passes):
            if solution.reason in ("callback", "diverged") or irls.has_settled(tolerance):
                break
            last = index == passes - 1
            solution = irls.refine(index / max(passes - 1, 1), iterations=iterations * (2 if last else 1), **limits)
            history.extend(solution.history[1:])
    if solution.reason not in ("callback", "diverged"):
        solution = replace(solution, reason="tolerance" if irls.has_settled(tolerance) else "iterations")
    return replace(solution, history=np.array(history))

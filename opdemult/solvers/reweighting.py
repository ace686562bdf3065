"""The passes of iteratively reweighted least squares."""

from collections.abc import Callable

import numpy as np

from opdemult.core import checks
from opdemult.core.solution import Solution
from opdemult.solvers.active_set import ActiveSet
from opdemult.solvers.conjugate_gradients import Goal, cgls
from opdemult.solvers.linear_maps import IDENTITY, LinearMap, diagonal, energy
from opdemult.solvers.problem import Problem
from opdemult.solvers.progress import Report

# The assumed noise falls between these fractions of the data's RMS, unless the residual is larger.
FIRST_LEVEL, LAST_LEVEL = 0.4, 0.015
# The rest are in units of what noise alone would put into one unknown.
DROPPED_VARIANCE = 0.1  # Below this an unknown is left out.
SATURATED_VARIANCE = 8.0  # Above this the preconditioner levels off, so that strong and weak events converge alike.
REVIVAL = 0.7  # A correlation beyond this fraction of the largest that noise would give brings an unknown back,
REVIVED_SHARE = 0.15  # at a fraction of its value, since its neighbours correlate too.
REVIVAL_PERIOD = 3  # It costs a whole adjoint, so it is not done on every pass.

KNEE = 0.7  # Of the median residual: where the robust misfit turns from quadratic to linear.
PROBED_COLUMNS = 2000
TOLERANCE = 1e-6


def without_bursts(values: np.ndarray) -> np.ndarray:
    """Return values with their magnitudes limited to a few times what nine in ten of them stay under."""
    size = np.abs(values)
    if not size.any():
        return values
    limit = 4 * np.quantile(size[size > 1e-6 * size.max()], 0.9)
    return values * (limit / np.maximum(size, limit))


class Reweighting:
    """The state that one pass hands to the next: the unknowns ``u`` of ``m = P u``, and the residual."""

    def __init__(
        self,
        problem: Problem,
        reweight: Callable[[np.ndarray], np.ndarray] | None,
        *,
        exponent: float,
        noise_factor: float,
        robust: bool,
    ) -> None:
        self.problem, self.reweight = problem, reweight
        self.exponent, self.noise_factor, self.robust = exponent, noise_factor, robust
        self.real = np.finfo(problem.dtype).dtype
        self.fit = problem.fit @ problem.preconditioner
        self.penalties = [(linear @ problem.preconditioner, target) for linear, target in problem.penalties()]
        self.reference = energy(problem.target) ** 0.5
        self.passes, self.change = 0, np.inf

    def start(self, initial: np.ndarray | None, *, iterations: int, min_improvement: float, report: Report) -> Solution:
        """Take the first estimate from the user, or from a solve without weights."""
        problem = self.problem
        self.column_norm = self._typical_column_norm()
        # Muted data are no evidence of a low noise level.
        self.fitted = problem.weight.forward(np.random.default_rng(0).random(problem.op.shape[0], self.real) + 1) != 0
        # Many unknowns can fit a burst and leave no residual to show it, so bursts are cut down beforehand.
        typical = without_bursts(problem.target) if self.robust else problem.target
        self.residual, self.data_rms = problem.target, self._rms(typical)
        if initial is None:
            goals = [(self.fit, typical), *self.penalties]
            solution = self._solve(goals, lambda unknowns: unknowns, iterations, min_improvement, report)
        else:
            self.unknowns = problem.unknowns(initial)
            solution = Solution(initial.reshape(problem.dims), np.ones(1), "iterations")
        if self.reference == 0 or self.column_norm == 0:
            self.change = 0.0
        return solution

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.problem.n_unknowns

    def has_settled(self, tolerance: float) -> bool:
        """Return whether the last pass left the model as it was, with nothing more to come from the schedule."""
        return self.change <= tolerance

    def refine(self, progress: float, *, iterations: int, min_improvement: float, report: Report) -> Solution:
        """Take one pass. `progress` runs from 0 in the first to 1 in the last."""
        problem, previous = self.problem, self.unknowns
        level = FIRST_LEVEL * (LAST_LEVEL / FIRST_LEVEL) ** progress
        scheduled = level * self.data_rms
        if self.robust:
            # Weights that make the misfit quadratic for typical residuals, and linear for larger ones.
            misfit = np.abs(self.residual)
            typical = KNEE * float(np.median(misfit[self.fitted])) if self.passes else scheduled
            # With no sparse prior to keep in step with, the knee may fall much further.
            noise = max(scheduled if self.reweight else level * scheduled, typical)
            balance = diagonal((1 + (misfit / noise) ** 2) ** -0.25)
        else:
            noise, balance = max(scheduled, self._rms(self.residual) if self.passes else 0.0), IDENTITY

        embedding, fit, start, scaling, prior = IDENTITY, self.fit, previous, IDENTITY, []
        if self.reweight is not None:
            active, variance = self._prior(noise / self.column_norm, balance)
            embedding, fit = active.embedding, active.fit
            start = active.select(previous) * np.minimum(1, 30 * variance)
            scaling = diagonal(np.sqrt(variance / (1 + variance / SATURATED_VARIANCE)) / self.column_norm)
            stiffness = self.column_norm / np.sqrt(np.maximum(variance, 1e-8))
            prior = [(diagonal(scaling.forward(stiffness)), -stiffness * start)]

        goals = [(balance @ fit, balance.forward(problem.target))]
        goals += [(linear @ embedding, target) for linear, target in self.penalties]
        goals = [(linear @ scaling, target - linear.forward(start)) for linear, target in goals] + prior
        solution = self._solve(
            goals, lambda step: embedding.forward(start + scaling.forward(step)), iterations, min_improvement, report
        )
        self.residual = problem.target - fit.forward(embedding.adjoint(self.unknowns))
        self.passes += 1
        # While the schedule sets the noise level, and until dropped unknowns have had their chance, more is to come.
        is_final = progress == 1 or (noise > scheduled and self.passes % REVIVAL_PERIOD == 0)
        self.change = (energy(self.unknowns - previous) / (energy(previous) or 1)) ** 0.5 if is_final else np.inf
        return solution

    def _typical_column_norm(self) -> float:
        """Return the RMS norm of an even spread of columns, from their sum with random signs."""
        support = np.zeros(self.size, bool)
        support[:: self.size // PROBED_COLUMNS | 1] = True
        columns = ActiveSet(self.problem, support)
        signs = np.random.default_rng(0).choice([-1, 1], len(columns.index)) * columns.select(support)
        return (energy(columns.fit.forward(signs.astype(self.problem.dtype))) / np.count_nonzero(signs)) ** 0.5

    def _prior(self, unit: float, balance: LinearMap) -> tuple[ActiveSet, np.ndarray]:
        """Return the unknowns that stay in, and the variance of each in units of ``unit**2``."""
        assert self.reweight is not None
        evidence = self.unknowns
        if self.passes % REVIVAL_PERIOD == REVIVAL_PERIOD - 1:
            correlation = self.fit.adjoint(balance.adjoint(balance.forward(self.residual)) / self.column_norm)
            limit = REVIVAL * float(2 * np.log(self.size)) ** 0.5 * unit
            strong = np.flatnonzero(np.abs(correlation) > limit * self.column_norm)
            value = correlation[strong] / self.column_norm
            evidence = evidence.copy()
            evidence[strong] += REVIVED_SHARE * (value - limit * np.sign(value))
        shape = self.problem.unknown_dims
        sizes = np.asarray(self.reweight(evidence.reshape(shape)))
        if sizes.shape != shape or sizes.dtype != self.real:
            sizes = checks.broadcast("the result of reweight", sizes, shape).astype(self.real)
        sizes = sizes.ravel()
        if not np.isfinite(total := energy(sizes)) or sizes.min() < -1e-4 * total**0.5:  # Rounding may dip below.
            raise ValueError("reweight must return finite sizes that are not negative")
        scale = (energy(evidence) / (total or 1)) ** 0.5 / (self.noise_factor * unit)
        active = ActiveSet(self.problem, sizes > DROPPED_VARIANCE ** (0.5 / self.exponent) / (scale or 1))
        return active, (scale * np.abs(active.select(sizes))) ** (2 * self.exponent)

    def _rms(self, values: np.ndarray) -> float:
        return (energy(values) / max(int(np.count_nonzero(self.fitted)), 1)) ** 0.5

    def _solve(
        self,
        goals: list[Goal],
        to_unknowns: Callable[[np.ndarray], np.ndarray],
        iterations: int,
        min_improvement: float,
        report: Report,
    ) -> Solution:
        def to_model(unknowns: np.ndarray) -> np.ndarray:
            return self.problem.preconditioner.forward(unknowns).reshape(self.problem.dims)

        solution = cgls(
            goals,
            iterations=iterations,
            tolerance=TOLERANCE,
            min_improvement=checks.number("min_improvement", min_improvement, minimum=0, maximum=1),
            reference=self.reference,
            after_step=lambda current: report(lambda: to_model(to_unknowns(current()))),
        )
        self.unknowns = to_unknowns(solution.model)
        return Solution(to_model(self.unknowns), solution.history, solution.reason)

"""The passes of iteratively reweighted least squares."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from opdemult.core import arrays, checks
from opdemult.core.arrays import Array, known
from opdemult.core.solution import Solution
from opdemult.operators.base import Embedding, Operator, columns, product
from opdemult.solvers import vectors
from opdemult.solvers.conjugate_gradients import CALLBACK, ITERATIONS, TOLERANCE, Run, minimise, reason
from opdemult.solvers.norms import typical_column_norm
from opdemult.solvers.numbers import Number, choose, in_a_row, larger, may, ratio, root, surely
from opdemult.solvers.priors import Prior
from opdemult.solvers.problem import Problem, as_array
from opdemult.solvers.progress import Report
from opdemult.solvers.vectors import Penalty, adjoint, energy, forward, norm, quantile

RMS_PER_MEDIAN = 1.48  # Of the magnitudes of Gaussian noise.
MEDIAN_SAMPLES = 20_000  # They give a median to about one per cent.
FAINTEST = 1e-8  # Keeps a division by a vanished weight finite.
UNNOTICED_ERROR = 0.2  # Of the noise level: so far a restricted form may be from the operator, uncorrected.
CORRECTABLE_ERROR = 0.03  # Of what it predicts. After a correction, this share of one pass's change is left.


def without_bursts(values: Array) -> Array:
    """Return values with their magnitudes limited to a few times what nine in ten of them stay under."""
    size, xp = abs(values), arrays.namespace(values)
    peak = size.max() if xp is np else xp.max(size, axis=-1, keepdims=True)
    limit = 4 * quantile(size, size > 1e-6 * peak, 0.9)
    return values * (limit / xp.maximum(size, choose(limit > 0, limit, 1.0)))


def expected_sizes(rule: Callable[[Array], Array], model: Array, shape: tuple[int, ...]) -> Array:
    """Return what a prior's rule makes of a model, as a vector of some shape."""
    xp, sizes = arrays.namespace(model), arrays.like(as_array(abs(model) if rule is np.abs else rule(model)), model)
    if arrays.dtype_of(sizes).kind == "c":
        raise TypeError("reweight must return real sizes, not complex numbers")
    if sizes.shape != model.shape:
        checks.broadcast("the result of reweight", np.zeros(sizes.shape), tuple(model.shape))
        sizes = 1 * xp.broadcast_to(sizes, model.shape)
    return xp.reshape(arrays.cast(sizes, np.finfo(arrays.dtype_of(model)).dtype), shape)


class Reweighting:
    """The state that one pass hands to the next: the unknowns ``u`` of ``m = P u``, and the residual.

    On NumPy a pass solves for the unknowns in use, with the operator's restricted form. Tensors keep their shape, so
    there the others are held at zero.
    """

    def __init__(self, problem: Problem, prior: Prior, *, robust: bool, min_improvement: float, report: Report) -> None:
        self.problem, self.prior, self.schedule = problem, prior, prior.schedule
        self.robust, self.min_improvement, self.report = robust, min_improvement, report
        self.xp, self.real = arrays.namespace(problem.data), np.finfo(problem.dtype).dtype
        self.fit = product(problem.fit, problem.preconditioner)
        self.penalties = [(product(op, problem.preconditioner), target) for op, target in problem.penalties()]
        whole, embedding = self._whole
        self.reference, column_norm = (
            norm(problem.target),
            typical_column_norm(whole, problem.data, embedding.index >= 0),
        )
        self.is_empty = (self.reference == 0) | (column_norm == 0)
        self.column_norm = choose(self.is_empty, 1.0, column_norm)
        # Muted data are no evidence of a low noise level.
        probe = vectors.shared(np.random.default_rng(0).random(problem.op.shape[0], self.real) + 1, problem.data)
        self.fitted = (probe if problem.weight is None else forward(problem.weight, probe)) != 0
        self.n_fitted = larger(energy(arrays.cast(self.fitted, self.real)), 1.0)
        self.unknowns: Array = None
        self.step: Array = None
        self.error = 0.0  # Of the restricted form, as a share of what it predicts.

    def solve(self, tolerance: float) -> Solution:
        """Take the passes, until one changes the unknowns by less than `tolerance`."""
        schedule, earlier = self.schedule, getattr(self.prior.initial, "state", None)
        state = earlier or {"level": schedule.first_level, "progress": 0.0, "passes": 0}
        level, progress, self.passes = state["level"], state["progress"], state["passes"]
        histories, status = self._start(earlier)
        # An earlier solve has had its pass at the level where it stopped.
        shares = np.linspace(0, 1, schedule.passes + bool(earlier))[bool(earlier) :].tolist()
        settled = self.is_empty
        for count, share in enumerate(shares, 1):
            if surely(self.is_empty | (status >= CALLBACK)):
                break
            level = state["level"] * (schedule.last_level / state["level"]) ** share
            progress = state["progress"] + (1 - state["progress"]) * share
            is_last = count == len(shares) or surely(settled)
            run, change = self._refine(level, progress, is_first=count == 1, is_last=is_last)
            histories.append(run.history[..., 1:])
            status, settled = choose(status >= CALLBACK, status, run.status), settled | (change <= tolerance)
            if is_last:
                break
        status = choose(status >= CALLBACK, status, choose(settled, 0.0 * status + TOLERANCE, float(ITERATIONS)))
        problem, state = self.problem, {"level": level, "progress": progress, "passes": self.passes}
        if not problem.is_diagonal:
            state["unknowns"] = problem.shaped(self.unknowns, problem.unknown_dims)
        history = problem.shaped(in_a_row(*histories), (-1,))
        return Solution(problem.to_model(self.unknowns), history, reason(status), state=state)

    def _start(self, earlier: dict[str, Any] | None) -> tuple[list[Array], Number]:
        """Take the first estimate from the prior, or from a solve without weights. Return its history and status."""
        problem = self.problem
        # Many unknowns can fit a burst and leave no residual to show it, so bursts are cut down beforehand.
        typical = without_bursts(problem.target) if self.robust else problem.target
        self.residual, self.data_rms = problem.target, choose(self.is_empty, 1.0, norm(typical) / root(self.n_fitted))
        if (initial := problem.vector("initial", self.prior.initial)) is None:
            run = self._solve(*self._whole, typical, self._iterations(0))
            return [run.history], run.status
        if earlier and "unknowns" in earlier and not problem.is_diagonal:
            self.unknowns = problem.vector("initial's unknowns", earlier["unknowns"], problem.unknown_dims)
        else:
            self.unknowns = problem.unknowns(initial)
        self.unknowns = choose(self.is_empty, 0 * self.unknowns, self.unknowns)
        if earlier:
            self.residual = problem.target - forward(self.fit, self.unknowns)
        return [arrays.detached(ratio(norm(self.residual), self.reference))], 0.0 * self.reference

    def _refine(self, level: float, progress: float, *, is_first: bool, is_last: bool) -> tuple[Run, Number]:
        """Take one pass, and return how much it changed the unknowns, if that says anything yet."""
        schedule, previous, scheduled, trust = self.schedule, self.unknowns, level * self.data_rms, None
        # Noise is everywhere, whereas events that are not yet fitted are in few places, so a median tells them apart.
        some = np.s_[..., :: self.residual.shape[-1] // MEDIAN_SAMPLES | 1]
        median = quantile(abs(self.residual[some]), self.fitted[some], 0.5) if self.passes else 0.0
        noise = larger(scheduled, RMS_PER_MEDIAN * median)
        if self.robust:
            # With no sparse prior to keep in step with, the knee may fall much further.
            is_free = self.passes and not self.prior.reweight
            noise = larger(level * scheduled if is_free else scheduled, schedule.knee * median)
            # Weights that make the misfit quadratic for typical residuals, and linear for larger ones.
            trust = vectors.diagonal((1 + (abs(self.residual) / noise) ** 2) ** -0.25)

        ahead = previous if self.step is None else vectors.scale_and_add(self.step, schedule.momentum, previous)
        if self.prior.reweight is None:
            (fit, embedding), penalty = self._whole, None
            start = embedding.backward(ahead)
        else:
            unit = noise / self.column_norm
            fit, embedding, variance = self._in_use(self._reentered(ahead, trust, unit), unit)
            spread = self.xp.sqrt(self.xp.clip(variance, FAINTEST, None))
            scaling = self.xp.where(variance > 0, spread, 0.0) / self.xp.sqrt(1 + variance / schedule.saturated)
            penalty = Penalty(self.column_norm / spread, scaling / self.column_norm)
            # A restricted form may hold dropped unknowns too.
            start = embedding.backward(ahead) * self.xp.clip(variance / schedule.dropped, None, 1)
        fit, target = self._held_to_account(fit, embedding, start, noise, measure=is_first or is_last)
        if trust is not None:
            fit, target = product(trust, fit), forward(trust, target)
        run = self._solve(fit, embedding, target, self._iterations(progress) * (1 + is_last), start, penalty)
        self.residual = run.residual if trust is None else run.residual / self.xp.clip(trust.weights, FAINTEST, None)
        self.passes, step = self.passes + 1, self.unknowns - previous
        self.step = None if is_first else step  # The first is a jump from another kind of model.
        # While the schedule sets the noise level, and until dropped unknowns have had their chance, more is to come.
        is_final = (noise > scheduled) & (self.passes % schedule.reentry_period == 0) | (progress == 1)
        if not may(is_final):
            return run, np.inf
        size = norm(previous)
        return run, choose(is_final, norm(step) / choose(size > 0, size, 1.0), np.inf)

    def _held_to_account(
        self, fit: Operator, embedding: Any, start: Array, noise: Number, *, measure: bool
    ) -> tuple[Operator, Array]:
        """Return the operator and the target of a pass, so that its answer is that of the operator that was given.

        A restricted form may be inexact. A small error is taken off the target, and after a large one it is not used.
        """
        target = self.problem.target
        if self.problem.on_device:
            return fit, target
        if self.error <= CORRECTABLE_ERROR and (measure or self.error * self.data_rms > UNNOTICED_ERROR * noise):
            exact = forward(self.fit, embedding.forward(start))
            error = exact - forward(fit, start)
            self.error, target = ratio(norm(error), norm(exact)), target - error
        return (fit, target) if self.error <= CORRECTABLE_ERROR else (product(self.fit, embedding), self.problem.target)

    @cached_property
    def _whole(self) -> tuple[Operator, Any]:
        # Even on all unknowns a restricted form is cheaper, since it need not be exact.
        return self._columns(np.ones(self.problem.n_unknowns, bool))

    def _columns(self, support: Array) -> tuple[Operator, Any]:
        if self.problem.on_device:
            return self.fit, _InPlace(self.problem.n_unknowns)
        return columns(self.fit, support)

    def _iterations(self, progress: float) -> int:
        return max(round(self.schedule.iterations * self.schedule.growth ** (progress - 1)), 1)

    def _reentered(self, unknowns: Array, trust: Operator | None, unit: Number) -> Array:
        """Add a share of each unknown that correlates with the residual more than noise would, in some passes."""
        if (self.passes + 1) % self.schedule.reentry_period:
            return unknowns
        fit, embedding = self._whole
        residual = self.residual if trust is None else forward(trust, forward(trust, self.residual))
        limit = self.schedule.reentry_level * float(2 * np.log(self.problem.n_unknowns + 1)) ** 0.5 * unit
        value = adjoint(fit, residual / (self.column_norm * limit) / self.column_norm)
        if not self.problem.on_device:  # Few are strong, so the rest is left alone.
            strong = np.flatnonzero(abs(value) > 1)
            value, embedding = value[strong], Embedding(embedding.index[strong], unknowns.size, dtype=value.dtype)
        excess = value - value / self.xp.clip(abs(value), 1, None)
        return vectors.scale_and_add(embedding.forward(excess), self.schedule.reentry * limit, unknowns)

    def _in_use(self, evidence: Array, unit: Number) -> tuple[Operator, Any, Array]:
        """Return the operator on the unknowns that stay in, their places, and their variances in ``unit**2``."""
        xp, (sizes, total) = self.xp, self._sizes(evidence)
        power, strength, least = self._per_unknown
        scale = ratio(norm(evidence), total) / unit
        support = sizes > least / choose(scale > 0, scale, 1.0)
        fit, embedding = self._columns(support)
        power, strength = (each if isinstance(each, float) else embedding.backward(each) for each in (power, strength))
        size = scale * strength * abs(embedding.backward(sizes))
        variance = xp.exp(2 * power * xp.log(size + FAINTEST))  # NumPy's power is slower.
        return fit, embedding, xp.where(support if self.problem.on_device else size > 0, variance, 0.0)

    def _sizes(self, evidence: Array) -> tuple[Array, Number]:
        """Return the vector that the prior's rule makes of the unknowns, and its norm."""
        assert self.prior.reweight is not None
        model = self.problem.shaped(evidence, self.problem.unknown_dims)
        total = norm(sizes := expected_sizes(self.prior.reweight, model, evidence.shape))
        lowest = self.xp.min(sizes, axis=-1, keepdims=True)  # Rounding may dip below zero.
        if np.any(known((total < np.inf) & (lowest >= -1e-4 * total)) == np.False_):
            raise ValueError("reweight must return finite sizes that are not negative")
        return sizes, total

    @cached_property
    def _per_unknown(self) -> list[Any]:
        """The exponent, the inverse of the noise factor, and the least size that stays in: numbers or vectors."""
        shape, kind = self.problem.unknown_dims, abs(self.problem.zeros(1))

        def spread(name: str) -> Any:
            if not arrays.is_tensor(value := getattr(self.prior, name)) and not np.ndim(value):
                return float(value)
            values = arrays.like(value, kind)
            checks.broadcast(name, np.broadcast_to(0, values.shape), shape)
            return self.xp.reshape(self.xp.broadcast_to(values, shape), (-1,))

        power, factor = spread("sparseness"), spread("noise_factor")
        return [power, 1 / factor, factor * self.schedule.dropped ** (0.5 / power)]

    def _solve(
        self,
        fit: Operator,
        embedding: Any,
        target: Array,
        iterations: int,
        start: Array | None = None,
        penalty: Penalty | None = None,
    ) -> Run:
        run = minimise(
            [(fit, target), *((op @ embedding, goal) for op, goal in self.penalties)],
            iterations=iterations,
            tolerance=1e-6,
            start=start,
            penalty=penalty,
            min_improvement=self.min_improvement,
            reference=self.reference,
            after_step=lambda current: self.report(lambda: self.problem.to_model(embedding.forward(current()))),
        )
        self.unknowns = embedding.forward(run.estimate)
        return run


class _InPlace(Operator):
    """The embedding of all unknowns where they are."""

    index = 0

    def __init__(self, size: int) -> None:
        super().__init__((size,), (size,))

    def forward(self, model: Array) -> Array:
        return model

    def backward(self, data: Array) -> Array:
        return data

    def _applied(self, x: Array, adjoint: bool) -> Array:
        return x

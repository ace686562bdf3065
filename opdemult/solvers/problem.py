"""A checked least-squares problem, as the solvers share it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.solution import Solution
from opdemult.solvers import linear_maps
from opdemult.solvers.conjugate_gradients import Goal, cgls
from opdemult.solvers.linear_maps import IDENTITY, LinearMap, as_operator, energy, flat, from_operator, from_weights
from opdemult.solvers.progress import Report


class Problem:
    """The terms of ``|W (A m - d)|**2 + (damping |W A|)**2 |m|**2 + sum |R m - r|**2``, with ``m = P u``."""

    def __init__(
        self,
        op: Any,
        data: ArrayLike,
        *,
        damping: float = 0.0,
        regularizers: Sequence[Any] = (),
        weight: Any = None,
        preconditioner: Any = None,
    ) -> None:
        self.op = as_operator("op", op)
        self.dtype = linear_maps.working_dtype(self.op, data)
        self.dims, self.damping = tuple(self.op.dims), checks.number("damping", damping, minimum=0)
        self.target = flat("data", data, self.op.dimsd, self.dtype)
        self.weight = IDENTITY
        if weight is not None:
            # An operator without a shape of its own takes the data's.
            self.weight = self._factor("weight", weight, np.shape(data) if np.ndim(data) > 1 else self.op.dimsd, side=1)
        self.fit, self.target = self.weight @ from_operator(self.op, self.dtype), self.weight.forward(self.target)
        self.preconditioner, self.unknown_dims = IDENTITY, self.dims
        self.is_diagonal = not hasattr(preconditioner, "matvec")
        if preconditioner is not None:
            self.preconditioner = self._factor("preconditioner", preconditioner, self.dims, side=0)
            if not self.is_diagonal:
                self.unknown_dims = tuple(as_operator("preconditioner", preconditioner).dims)
        self.n_unknowns = int(np.prod(self.unknown_dims))
        if not isinstance(regularizers, list | tuple):
            raise TypeError("regularizers must be a list of operators or (operator, target) pairs")
        self.regularizers = [self._regularizer(item) for item in regularizers]

    @cached_property
    def norm(self) -> float:
        """The largest singular value of the weighted operator."""
        return linear_maps.largest_singular_value(self.fit, self.op.shape[1], self.dtype)

    def penalties(self) -> list[Goal]:
        """Return the goals on the model alone."""
        if not self.damping:
            return self.regularizers
        size = self.op.shape[1]
        ridge = from_weights("damping", self.damping * self.norm, (size,), self.dtype)
        return [*self.regularizers, (ridge, np.zeros(size, self.dtype))]

    def model(self, name: str, value: ArrayLike | None) -> np.ndarray | None:
        """Return a user's model as a flat vector."""
        return None if value is None else flat(name, value, self.dims, self.dtype)

    @cached_property
    def diagonal(self) -> np.ndarray:
        """The entries of a diagonal preconditioner."""
        return self.preconditioner.forward(np.ones(self.n_unknowns, np.finfo(self.dtype).dtype))

    def unknowns(self, model: np.ndarray) -> np.ndarray:
        """Return the ``u`` of a flat model."""
        if not self.is_diagonal:
            raise ValueError("initial cannot be used with a preconditioner that is an operator; give it as an array")
        return np.divide(model, self.diagonal, out=np.zeros_like(model), where=self.diagonal != 0)

    def head_start(self) -> np.ndarray | None:
        """Return the operator's own damped inverse of the data, if it has a fast one for this problem."""
        plain = self.weight is IDENTITY and self.preconditioner is IDENTITY and not self.regularizers
        if not (
            plain and self.damping >= 1e-6 and self.dtype.kind == "f" and getattr(self.op, "has_fast_inverse", False)
        ):
            return None
        return self.model("the inverse", self.op.damped_inverse(self.target.reshape(self.op.dimsd), self.damping))

    def solve(
        self,
        *,
        iterations: int,
        tolerance: float,
        min_improvement: float,
        initial: np.ndarray | None,
        report: Report,
    ) -> Solution:
        """Solve for the change from `initial`."""
        goals = [(self.fit, self.target), *self.penalties()]
        reference = sum(energy(target) for _, target in goals) ** 0.5
        substitution, slope = self.preconditioner, 0.0
        if initial is not None:
            # Stopping is judged as if from zero, so that a good start saves work instead of tightening the test.
            slope = energy(substitution.adjoint(np.add.reduce([linear.adjoint(b) for linear, b in goals]))) ** 0.5
            goals = [(linear, target - linear.forward(initial)) for linear, target in goals]

        def to_model(unknowns: np.ndarray) -> np.ndarray:
            change = substitution.forward(unknowns)
            return (change if initial is None else initial + change).reshape(self.dims)

        solution = cgls(
            [(linear @ substitution, target) for linear, target in goals],
            iterations=checks.count("iterations", iterations),
            tolerance=checks.number("tolerance", tolerance, minimum=0),
            min_improvement=checks.number("min_improvement", min_improvement, minimum=0, maximum=1),
            reference=reference,
            reference_slope=slope,
            after_step=lambda current: report(lambda: to_model(current())),
        )
        return Solution(to_model(solution.model), solution.history, solution.reason)

    def _factor(self, name: str, value: Any, shape: tuple[int, ...], *, side: int) -> LinearMap:
        if not hasattr(value, "matvec"):
            return from_weights(name, value, shape, self.dtype)
        if value.shape[side] != np.prod(shape):
            raise ValueError(f"{name} is a {value.shape} operator, which does not fit an array of shape {shape}")
        return from_operator(as_operator(name, value), self.dtype)

    def _regularizer(self, item: Any) -> Goal:
        rough, target = item if isinstance(item, list | tuple) else (item, None)
        rough = as_operator("each regularizer", rough)
        linear = self._factor("a regularizer", rough, self.dims, side=1)
        if target is None:
            return linear, np.zeros(rough.shape[0], self.dtype)
        return linear, flat("a regularizer's target", target, rough.dimsd, self.dtype)

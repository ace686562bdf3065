"""The unknowns whose weights have not vanished, which are all that a sparse solver needs to iterate on."""

import numpy as np

from opdemult.solvers.linear_maps import LinearMap, diagonal, from_operator
from opdemult.solvers.problem import Problem


class ActiveSet:
    """A problem's weighted operator on a boolean support, through the operator's ``restricted`` if it offers one."""

    def __init__(self, problem: Problem, support: np.ndarray) -> None:
        self.size, self.dtype = support.size, problem.dtype
        offer = getattr(problem.op, "restricted", None) if problem.is_diagonal else None
        cheaper = offer(support.reshape(problem.dims)) if offer else None
        self.index = np.flatnonzero(support) if cheaper is None else cheaper.index.ravel()
        self.padding = np.flatnonzero(self.index < 0)
        self.embedding = LinearMap(self.embed, self.select)
        if cheaper is None:
            self.fit = problem.fit @ problem.preconditioner @ self.embedding
        else:
            self.fit = problem.weight @ from_operator(cheaper, self.dtype) @ diagonal(self.select(problem.diagonal))

    def select(self, model: np.ndarray) -> np.ndarray:
        """Return the active entries of a flat model."""
        values = model.take(self.index)
        values[self.padding] = 0
        return values

    def embed(self, values: np.ndarray) -> np.ndarray:
        """Return the flat model with these active entries."""
        model = np.zeros(self.size + 1, self.dtype)  # The padding, at index -1, lands in the spare last entry.
        model[self.index] = values
        return model[:-1]

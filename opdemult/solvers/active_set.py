"""The unknowns whose weights have not vanished, which are all that a sparse solver needs to iterate on."""

import numpy as np

from opdemult.solvers.linear_maps import LinearMap, diagonal, from_operator
from opdemult.solvers.problem import Problem


class ActiveSet:
    """A problem's weighted operator on a boolean support, through the operator's ``restricted`` if it offers one."""

    def __init__(self, problem: Problem, support: np.ndarray) -> None:
        offer = getattr(problem.op, "restricted", None) if problem.is_diagonal else None
        cheaper = offer(support.reshape(problem.dims)) if offer else None
        self.index = index = np.flatnonzero(support) if cheaper is None else cheaper.index.ravel()
        padding, size, dtype = np.flatnonzero(index < 0), support.size, problem.dtype

        # These refer to no `self`, so that a pass's arrays are freed at once and not by the cycle collector.
        def select(model: np.ndarray) -> np.ndarray:
            values = model.take(index)
            values[padding] = 0
            return values

        def embed(values: np.ndarray) -> np.ndarray:
            model = np.zeros(size + 1, dtype)  # The padding, at index -1, lands in the spare last entry.
            model[index] = values
            return model[:-1]

        self.select, self.embedding = select, LinearMap(embed, select)
        if cheaper is None:
            self.fit = problem.fit @ problem.preconditioner @ self.embedding
        else:
            self.fit = problem.weight @ from_operator(cheaper, dtype) @ diagonal(select(problem.diagonal))

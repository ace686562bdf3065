"""What a sparse inversion assumes, and how it gets there."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.arrays import is_tensor, known


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How `sparse` spends its passes.

    Parameters
    ----------
    passes, iterations : int, optional
        The most reweighting passes, and the most iterations in each. The last may take twice as many.
    growth : float, optional
        The first pass takes this many times fewer iterations, since at a high noise level it converges sooner.
    first_level, last_level : float, optional
        The assumed noise falls between these fractions of the data's RMS, unless the residual shows more.
    momentum : float, optional
        Each pass starts beyond the last, by this share of its change. That saves passes.
    dropped : float, optional
        Unknowns are left out where their variance is under this multiple of what noise alone would put there.
    saturated : float, optional
        Above this multiple the preconditioner levels off, so that strong and weak events converge alike.
    reentry, reentry_level, reentry_period : optional
        Active-set re-entry. Once in `reentry_period` passes, a dropped unknown comes back at the share `reentry` of
        its value, if it correlates with the residual beyond `reentry_level` of the most that noise would. Otherwise
        a Radon fit of aliased or irregular traces would lose weak events for good.
    knee : float, optional
        Where an L1 misfit turns from quadratic to linear, as a fraction of the median residual.

    Examples
    --------
    >>> od.solvers.Prior(schedule=od.solvers.Schedule(last_level=0.001)).schedule.passes
    10
    """

    passes: int = 10
    iterations: int = 30
    growth: float = 1.0
    first_level: float = 0.4
    last_level: float = 0.015
    momentum: float = 0.6
    dropped: float = 0.1
    saturated: float = 8.0
    reentry: float = 0.15
    reentry_level: float = 0.7
    reentry_period: int = 3
    knee: float = 0.7

    def __post_init__(self) -> None:
        for name in "passes", "iterations", "reentry_period":
            checks.count(name, getattr(self, name))
        for name in "growth", "first_level", "last_level", "dropped", "saturated", "reentry_level", "knee":
            checks.positive(name, getattr(self, name))
        for name in "momentum", "reentry":
            checks.number(name, getattr(self, name), minimum=0, maximum=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Prior:
    """What `sparse` assumes about a model and about the noise.

    Parameters
    ----------
    reweight : callable or None, optional
        Maps a model to the expected size :math:`w` of each unknown, on any scale. A rule that pools neighbours makes
        them vanish or stay together. It is given the data's kind of array, with a tensor's axes of a batch.
        None asks for no sparseness, which with ``norm="l1"`` is a robust fit.
    sparseness : float or array_like, optional
        The exponent :math:`p`: 0.5 is the L1 norm, and 1 a logarithmic penalty. An array gives each unknown its own.
    noise_factor : float or array_like, optional
        The factor :math:`c` on the noise level. Raise it for a sparser model, and lower it to keep weaker events.
        Gradients reach a tensor, here and in `sparseness`.
    weight : array_like or pylops.LinearOperator, optional
        A weight on the misfit that makes the noise even. It acts after the solver's own ``weight``.
    preconditioner : array_like or pylops.LinearOperator, optional
        :math:`P` in :math:`m = Pu`. It is then :math:`u` that is sparse, and that `reweight` sees.
    initial : array_like or Solution, optional
        The model that gives the first weights. By default a short least-squares solve. A solution of `sparse` also
        gives the noise level from which the schedule goes on.
    schedule : Schedule, optional
        The passes and their noise levels.

    Examples
    --------
    >>> by_row = od.solvers.Prior(reweight=lambda model: abs(model).max(axis=-1, keepdims=True), sparseness=1)
    >>> od.solvers.sparse(od.operators.Diagonal(np.ones((2, 2))), [[3, 4], [0, 0]], prior=by_row).model.round()
    array([[3., 4.],
           [0., 0.]])
    """

    reweight: Callable[[np.ndarray], np.ndarray] | None = np.abs
    sparseness: Any = 0.8
    noise_factor: Any = 1.0
    weight: Any = field(default=None, repr=False)
    preconditioner: Any = field(default=None, repr=False)
    initial: Any = field(default=None, repr=False)
    schedule: Schedule = Schedule()

    def __post_init__(self) -> None:
        if self.reweight is not None and not callable(self.reweight):
            raise TypeError(f"reweight must be a function of the model, or None, not {type(self.reweight).__name__}")
        for name in "sparseness", "noise_factor":
            if np.ndim(value := getattr(self, name)) and not is_tensor(value):
                object.__setattr__(self, name, checks.real(name, value))
        for power in _extremes(self.sparseness):
            checks.number("sparseness", power, minimum=0.1, maximum=1)
        for factor in _extremes(self.noise_factor):
            checks.positive("noise_factor", factor)
        checks.instance("schedule", self.schedule, Schedule)

    def changed(self, **fields: Any) -> "Prior":
        """Return it with other values in some of its fields or of its schedule's. None changes nothing."""
        given = {name: value for name, value in fields.items() if value is not None}
        scheduled = {name: given.pop(name) for name in vars(self.schedule).keys() & given}
        given.setdefault("schedule", replace(self.schedule, **scheduled))
        return replace(self, **given)

    def __call__(self, data: Any, op: Any) -> "Prior":
        """Return itself, so that it serves wherever a function of the data and the operator does."""
        return self


def prior_for(prior: Any, data: Any, op: Any) -> Prior:
    """Return a user's prior for these data and this operator."""
    if not callable(prior):
        raise TypeError(f"prior must be a Prior, or a function of (data, op), not {type(prior).__name__}")
    return checks.instance("what prior returns", prior(data, op), Prior)


def _extremes(value: Any) -> list[Any]:
    if is_tensor(value):
        return [] if (values := known(value)) is None else [values.min(), values.max()]
    return [value.min(), value.max()] if np.ndim(value) else [value]

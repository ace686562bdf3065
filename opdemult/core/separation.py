"""What every method returns: signal and noise that sum to the input."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.panel import Panel
from opdemult.core.solution import Solution
from opdemult.core.start_time import StartTime, fade_in, start_times
from opdemult.core.traces import Frozen, Traces, require_same_sampling

Data = TypeVar("Data", bound=Traces)


class Separation(Frozen, Generic[Data]):
    """Signal and noise, each of the input's type, that sum to the input.

    Build one with `from_noise` or `from_signal`, which keep that sum and leave unrecorded samples alone.

    Parameters
    ----------
    signal, noise : Gather or ShotLine
        What was kept, and what was removed.
    operator : pylops.LinearOperator, optional
        The operator that the method inverted or applied.
    model : numpy.ndarray or callable, optional
        The operator's model, or a function that computes it on first use. By default the solution's.
    solution : Solution or callable, optional
        The solver's result, or a function that computes it on first use.
    panel : Panel or callable, optional
        The model with its axes, for methods that have such a domain.

    Examples
    --------
    >>> gather = od.Gather(np.ones((2, 100)), dt=0.004)
    >>> od.Separation.from_noise(gather, 0.9 * gather.data)
    Separation(energy down 20.0 dB in Gather(2 traces x 100 samples, ...))
    """

    signal: Data
    noise: Data
    operator: Any
    _deferred: dict[str, Any]

    def __init__(
        self,
        signal: Data,
        noise: Data,
        *,
        operator: Any = None,
        model: np.ndarray | Callable[[], np.ndarray] | None = None,
        solution: Solution | Callable[[], Solution] | None = None,
        panel: Panel | Callable[[], Panel] | None = None,
    ) -> None:
        require_same_sampling("noise", noise, signal)
        deferred = {"model": model, "solution": solution, "panel": panel}
        vars(self).update(signal=signal, noise=noise, operator=operator, _deferred=deferred)

    @classmethod
    def from_noise(
        cls, data: Data, noise: ArrayLike, *, start_time: StartTime = None, **details: Any
    ) -> "Separation[Data]":
        """Subtract an estimate of the noise from the recorded samples.

        Parameters
        ----------
        data : Gather or ShotLine
            The input.
        noise : array_like
            The estimate, in the input's shape.
        start_time : float, array_like or callable, optional
            Time in s above which nothing is subtracted: one value, one a trace, or a function of the input. The
            subtraction fades in over the next 20 ms.
        **details
            ``operator``, ``model``, ``solution`` and ``panel``.
        """
        removed = np.multiply(_same_shape("noise", noise, data), data.live, dtype=data.dtype)
        if (times := start_times(data, start_time)) is not None:
            removed *= fade_in(data, times)
        noise_part = data.with_data(checks.finite("the noise estimate", removed))
        return cls(data.with_data(data.data - removed), noise_part, **details)

    @classmethod
    def from_signal(
        cls, data: Data, signal: ArrayLike, *, start_time: StartTime = None, **details: Any
    ) -> "Separation[Data]":
        """Keep an estimate of the signal, and call the rest noise. The options are those of `from_noise`."""
        return cls.from_noise(data, data.data - _same_shape("signal", signal, data), start_time=start_time, **details)

    @cached_property
    def solution(self) -> Solution | None:
        """The solver's result, or None."""
        return self._resolve("solution")

    @cached_property
    def model(self) -> np.ndarray | None:
        """The operator's model, or None."""
        model = self._resolve("model")
        return self.solution.model if model is None and self.solution is not None else model

    @cached_property
    def panel(self) -> Panel | None:
        """The model with its axes, or None."""
        return self._resolve("panel")

    def _resolve(self, name: str) -> Any:
        value = self._deferred[name]
        return value() if callable(value) else value

    def __getstate__(self) -> dict[str, Any]:
        # Closures do not pickle, so they are evaluated first.
        return {**vars(self), "_deferred": {name: getattr(self, name) for name in self._deferred}}

    def __repr__(self) -> str:
        before, after = (
            np.square(x, dtype=float).sum() for x in (self.signal.data + self.noise.data, self.signal.data)
        )
        change = f"energy down {10 * np.log10(before / after):.1f} dB" if before and after else "no signal"
        return f"Separation({change} in {self.signal!r})"


def _same_shape(name: str, estimate: ArrayLike, data: Traces) -> np.ndarray:
    array = checks.real(name, estimate)
    if array.shape != data.shape:
        raise ValueError(f"{name} has the shape {array.shape}, but the data have {data.shape}")
    return array

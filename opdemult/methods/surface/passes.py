"""The passes of a surface-multiple elimination on traces in memory."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import quietly
from opdemult.core.gather import Gather
from opdemult.core.separation import Separation
from opdemult.estimates.misfits import filter_misfit, flat_events
from opdemult.estimates.staged_match import WELL_TIMED, StagedMatch, trusted_traces
from opdemult.estimates.surface_model import (
    SurfaceSettings,
    evening,
    from_trial,
    multiples_mask,
    surface_model,
    through,
)
from opdemult.methods.subtraction.adaptive_subtract import adaptive_subtract
from opdemult.operators.base import Diagonal, as_operator, product
from opdemult.operators.wavefield.prediction import Prediction
from opdemult.schemes.band_gain import band_gain
from opdemult.schemes.elimination import Fit, Model, eliminate, match_known
from opdemult.schemes.matching import Solver

CORRECTION = 0.4  # The periods of a filter that corrects only the size and the phase.
Subtract = Callable[[Any, Any], Separation]


@dataclass(frozen=True)
class Passes:
    """How the passes run: the options of `srme` of the same names."""

    passes: int
    tolerance: float
    norm: str = "l1"
    solver: Solver | None = None
    match: Subtract | None = None
    operator: Any = None
    window: tuple[float, float] | None = None
    align: bool = False
    progress: bool = False

    def __post_init__(self) -> None:
        checks.count("passes", self.passes)
        checks.number("tolerance", self.tolerance, minimum=0)
        checks.choice("norm", self.norm, ("l1", "l2"))
        for name in "solver", "match":
            if getattr(self, name) is not None and not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function, not {getattr(self, name)!r}")

    @property
    def keywords(self) -> dict[str, Any]:
        """Those of its fields that are settings."""
        return {name: getattr(self, name) for name in ("passes", "tolerance", "norm", "window", "align")}

    def run(
        self,
        data: Any,
        s: SurfaceSettings,
        first: Any = None,
        beside: Any = None,
        filters: Sequence = (),
        model: Model | None = None,
    ) -> Fit:
        """Eliminate the multiples of data `as_seen`, from a `first` estimate of the primaries or with known `filters`.

        The second legs come from the longer line `beside`, unless there is an operator or another `model`.
        """
        is_plain = first is None and self.match is None and self.operator is None and s.wavelet is None
        start, even = Fit(data.data, 0.0 if first is None else data.data - first.data), evening(data, s)
        if is_plain and s.trial is not None and s.trial.noise.any() and self.passes > len(s.trial.filters):
            start = from_trial(s.trial, data, s)
        elif even:
            start = even(start)
        covered = getattr(self.operator, "covered", data.live.any(axis=-1))
        if self.operator is not None:
            if as_operator("operator", self.operator).shape != (data.data.size,) * 2:
                raise ValueError(f"operator must take primaries of the shape {data.shape} to multiples of the same")
            model = through(self.operator)
        elif model is None:
            evened = data.with_data(start.data) if even else data
            model, covered = surface_model(evened, s, None if beside is None or len(beside) == len(data) else beside)
        if self.match is not None:
            match: Any = partial(_match_with, self.match, data)
        elif filters:
            match = partial(match_known, filters=filters, mask=multiples_mask(data, s))
        else:
            match = StagedMatch.of(data, s, trusted_traces(data, covered), self.norm == "l1", self.solver)
        passes, tolerance = (len(filters), 0.0) if filters else (self.passes - len(start.filters), self.tolerance)
        return eliminate(start, model, match, passes, tolerance, self.progress, even)

    def locally(self, data: Any, s: SurfaceSettings, fit: Fit) -> Separation | None:
        """Return the noise after local corrections, unless none are asked for or none is significant."""
        if (self.window is None and not self.align) or not fit.noise.any():
            return None  # Warped, a prediction that explains nothing would fit primaries.
        model, target, is_asked = fit.noise, fit.data, self.window is not None
        if not is_asked:
            misfit = filter_misfit(data, data.live.any(axis=-1), s.velocity, s.spectrum.period, 1.5 * s.sea.floor_time)
            left, taken = misfit.unflat(fit.data, fit.primaries, fit.noise)
            if left < WELL_TIMED * taken:
                return None
        if isinstance(data, Gather):  # Short windows would fit flat events, which the first filters did not.
            target = target - flat_events(data.with_data(fit.primaries), s.velocity, s.spectrum.period)
        options: dict[str, Any] = {"norm": self.norm, "window": self.window, "align": self.align}
        if is_asked and not isinstance(data, Gather):  # The wavelet is undone, and a long filter would fit primaries.
            options["length"] = min(CORRECTION * s.spectrum.period, data.dt * (data.n_samples // 4))
        with quietly():
            local = adaptive_subtract(
                data.with_data(target), data.with_data(model * multiples_mask(data, s)), **options
            )
        if is_asked or not local.noise.data.any():
            return local if local.noise.data.any() else None
        mask = Diagonal(multiples_mask(data, s), dtype=data.dtype)  # The filter rings before the first multiple.
        gain = mask @ band_gain(fit.data, local.noise.data, s.spectrum.period / data.dt)
        if misfit.unflat(fit.data, fit.data - (noise := gain @ local.noise.data))[0] > left:
            return None
        details: dict[str, Any] = {"model": local.model, "noise_operator": lambda: product(gain, local.noise_operator)}
        return Separation.from_noise(data.with_data(fit.data), noise, **details)


def _match_with(subtract: Subtract, like: Any, prediction: Prediction, fit: Fit) -> Fit:
    """Hand the plain prediction to a caller's subtraction."""
    plain = _plain(prediction, like)
    result = checks.instance(
        "what match returns", subtract(like.with_data(fit.data), like.with_data(plain)), Separation
    )
    return replace(fit, noise=result.noise.data, prediction=prediction, filters=(*fit.filters, result))


def _plain(prediction: Prediction, like: Any) -> np.ndarray:
    return prediction.filtered(np.eye(len(prediction.kinds), 1)) * like.live

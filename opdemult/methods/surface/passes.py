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
from opdemult.estimates.staged_match import PLAIN, WELL_TIMED, StagedMatch, trusted_traces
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
# Of the data's energy. A bubble or cyclic beds let a prediction explain so much of the primaries. That would gain next
# to nothing, while at wide angles, where no filter is fitted, the same prediction is strong.
SLIGHT = 0.02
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

    def finished(self, data: Any, s: SurfaceSettings, fit: Fit) -> tuple[Fit, Separation | None]:
        """Return the fit if it is worth subtracting, and its noise after any local corrections that are significant."""
        if (self.window is None and not self.align) or not fit.noise.any():
            return fit, None  # Warped, a prediction that explains nothing would fit primaries.
        if self.window is not None:
            return fit, local if (local := self._locally(data, s, fit)).noise.data.any() else None
        misfit = filter_misfit(data, data.live.any(axis=-1), s.velocity, s.spectrum.period, 1.5 * s.sea.floor_time)
        whole, left, taken = misfit.unflat(fit.data, fit.data, fit.primaries, fit.noise)
        if left < WELL_TIMED * taken:
            return fit, None
        local = _within_the_data(self._locally(data, s, fit), data, s, fit)
        (aligned,) = misfit.unflat(fit.data, local.signal.data)
        (energy,) = replace(misfit, flat=misfit.flat[:, :0]).unflat(fit.data, fit.data)
        if left > (1 - PLAIN) * whole and whole - min(left, aligned) < SLIGHT * energy and self.match is None:
            return replace(fit, noise=0 * fit.noise, filters=(0 * fit.filters[-1],)), None
        return fit, local if aligned <= left and local.noise.data.any() else None

    def _locally(self, data: Any, s: SurfaceSettings, fit: Fit) -> Separation:
        options: dict[str, Any] = {"norm": self.norm, "window": self.window, "align": self.align}
        target = fit.data
        if isinstance(data, Gather):  # Short windows would fit flat events, which the first filters did not.
            target = target - flat_events(data.with_data(fit.primaries), s.velocity, s.spectrum.period)
        elif self.window is not None:  # The wavelet is undone, and a long filter would fit primaries.
            options["length"] = min(CORRECTION * s.spectrum.period, data.dt * (data.n_samples // 4))
        with quietly():
            model = data.with_data(fit.noise * multiples_mask(data, s))
            return adaptive_subtract(data.with_data(target), model, **options)


def _within_the_data(local: Separation, data: Any, s: SurfaceSettings, fit: Fit) -> Separation:
    """Keep a subtraction to the data's band, and below the first multiple, before which its filter rings."""
    mask = Diagonal(multiples_mask(data, s), dtype=data.dtype)
    gain = mask @ band_gain(fit.data, local.noise.data, s.spectrum.period / data.dt)
    details: dict[str, Any] = {"model": local.model, "noise_operator": lambda: product(gain, local.noise_operator)}
    return Separation.from_noise(data.with_data(fit.data), gain @ local.noise.data, **details)


def _match_with(subtract: Subtract, like: Any, prediction: Prediction, fit: Fit) -> Fit:
    """Hand the plain prediction to a caller's subtraction."""
    plain = _plain(prediction, like)
    result = checks.instance(
        "what match returns", subtract(like.with_data(fit.data), like.with_data(plain)), Separation
    )
    return replace(fit, noise=result.noise.data, prediction=prediction, filters=(*fit.filters, result))


def _plain(prediction: Prediction, like: Any) -> np.ndarray:
    return prediction.filtered(np.eye(len(prediction.kinds), 1)) * like.live

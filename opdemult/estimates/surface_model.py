"""The parts of a surface-multiple elimination, built from its settings."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.spectrum import Spectrum
from opdemult.core.velocity import Velocity
from opdemult.core.windows import ramp
from opdemult.estimates.bubble import BUBBLE_PERIODS
from opdemult.estimates.misfits import flat_misfit
from opdemult.estimates.shot_statics import ShotStatics
from opdemult.geometry.arrivals import LEAD, earliest_arrival
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.sea import Sea
from opdemult.operators.base import Diagonal, Operator, product
from opdemult.operators.filters.trace_filter import TraceFilter
from opdemult.operators.wavefield.line_terms import LineTerms
from opdemult.operators.wavefield.prediction import Kind, Predicted, Terms
from opdemult.operators.wavefield.surface_multiples import SurfaceConvolution, spreading
from opdemult.schemes.elimination import Even, Fit, Model
from opdemult.schemes.statics import EVIDENCE, evened

# The periods that each kind of term's filter reaches, earlier and later. The water's takes in the first beds too.
REACH: dict[Kind, tuple[float, float]] = {
    "product": (2.0, 2.0),
    "water": (1.0, 6.0),
    "correction": (1.0, 1.0),
    "echo": (1.0, 1.0),
}
HIDDEN = 2.5  # A bed's path in near offsets. Beyond it, moveout carries its reflection across the gap.
STATICS_TERMS = 3  # The polynomials that describe a primary, where it is to show a trace's errors.


@dataclass(frozen=True, eq=False)
class SurfaceSettings:
    """All that was given or measured for the passes, so that every part of a line can share it.

    `unit` is the data's usual peak, which keeps a product of two wavefields within the range of float32. `bubble` is
    taken out before the passes; where it is None, the filter must undo it. A gather's `trial` is the quick
    elimination that its velocity, bubble and spreading were measured on. The velocity `is_guess` if no event showed it.
    """

    sea: Sea
    spectrum: Spectrum
    band: tuple[float, float]
    grid: LineGrid | float
    velocity: Velocity
    unit: float
    terms: Terms = field(default_factory=Terms)
    bubble: np.ndarray | None = None
    wavelet: Gather | None = None
    length: float | None = None
    statics: ShotStatics | bool = False
    trial: Fit | None = None
    is_guess: bool = False

    @property
    def keywords(self) -> dict[str, Any]:
        """The options of `srme` that give these settings again, but for the statics."""
        names = "velocity", "wavelet", "bubble", "terms", "length", "band", "grid"
        guessed = {"velocity": None} if self.is_guess else {}
        return self.sea.settings() | {name: getattr(self, name) for name in names} | guessed


def recording(data: Any, s: SurfaceSettings, power: int = 1) -> Operator:
    """Return the operator from the data that the passes see to those that were recorded, or its inverse."""
    bubble = np.ones(1) if s.bubble is None else s.bubble
    factors = [
        Diagonal(s.unit**power, data.shape, dtype=data.dtype),
        spreading(data, s.sea, -power),
        s.statics.operator(data, power) if isinstance(s.statics, ShotStatics) else None,
        TraceFilter(data.shape, echoes=bubble, power=power, dtype=data.dtype) if bubble.size > 1 else None,
    ]
    return product(*factors[::power])


def as_seen(data: Any, s: SurfaceSettings) -> Any:
    """Return data as the passes see them: without their gain, bubble and shot statics, and timed from the shot."""
    data = data.recorded.with_t0(data.t0 - (s.sea.time_zero or 0))
    samples = recording(data, s, -1) @ data.data
    return data.with_data(np.multiply(samples, data.live, out=samples))


def surface_model(data: Any, s: SurfaceSettings, beside: ShotLine | None = None) -> tuple[Model, np.ndarray]:
    """Return the model of the multiples of data `as_seen`, and the traces whose bounce points it covers."""
    wavelet = None if s.wavelet is None else s.wavelet / s.unit
    options: dict[str, Any] = {"band": s.band, "grid": s.grid, "velocity": s.velocity, "spectrum": s.spectrum}
    convolution = SurfaceConvolution(data, sea=s.sea, wavelet=wavelet, beside=beside, **options)
    if isinstance(data, Gather):
        return partial(convolution.sum.predict, count=s.terms), convolution.covered
    return LineTerms(convolution.sum, s.terms), convolution.covered


def evening(data: Any, s: SurfaceSettings) -> Even | None:
    """Return the step that evens out the traces of a gather, if its settings ask for that."""
    if s.statics is not True:
        return None
    misfit = flat_misfit(data, s.velocity, s.spectrum.period, STATICS_TERMS)
    # Editing leaves a smooth rest of the gains and the statics that it has taken off. Otherwise, with no weathered
    # layer, a delay that changes smoothly is an error of the model and not of the traces.
    gained, shifted = (np.ptp(data.headers.get(name, 0)) for name in ("igc", "tstat"))
    evidence = 0.0 if gained else EVIDENCE, 0.0 if shifted else np.inf
    return partial(evened, misfit=misfit, period=s.spectrum.period / data.dt, evidence=evidence)


def from_trial(trial: Fit, data: Gather, s: SurfaceSettings) -> Fit:
    """Return a `trial` as the start of more passes on data `as_seen`, which lack the bubble that it still had."""
    bubble = np.ones(1) if s.bubble is None else s.bubble
    debubble = TraceFilter(data.shape, echoes=bubble, power=-1, dtype=data.dtype)
    if s.statics is not True:
        return replace(trial, data=data.data, noise=debubble.forward(trial.noise), statics=None)
    return replace(trial, data=debubble.forward(trial.data) * (data.data != 0), noise=debubble.forward(trial.noise))


def multiples_mask(data: Any, s: SurfaceSettings) -> np.ndarray:
    """Return the live samples, which for a gather start just before its first multiple."""
    if not isinstance(data, Gather) or data.offset is None:
        return data.live
    first = earliest_arrival(data.offset, data.time[-1], s.velocity, s.sea.floor_time, multiple=True)
    periods = ((data.time - first[:, None]) / s.spectrum.period + LEAD + 1).astype(data.dtype)
    return ramp(periods, LEAD / 2) * data.live


def hidden_time(data: Any, s: SurfaceSettings) -> float:
    """Return the time in s after the floor's reflection down to which the near-offset gap hides the beds."""
    if isinstance(s.grid, LineGrid):
        gap = s.grid.gap * s.grid.spacing
    else:
        gap = np.inf if data.offset is None else np.abs(data.offset[data.live.any(axis=1)]).min(initial=np.inf)
    return HIDDEN * gap / s.sea.velocity - s.sea.floor_time


def filter_lags(kind: Kind, data: Any, s: SurfaceSettings) -> np.ndarray:
    """Return the lags in samples of a term's filter, which are no closer than the band asks."""
    period, step = s.spectrum.period, max(int(0.5 / (s.band[1] * data.dt)), 1)
    earlier, later = np.multiply(REACH[kind], period)
    # A filter that could advance the first multiple onto the floor's reflection would subtract that too.
    earlier = min(earlier, max(0.4 * s.sea.floor_time, period / 2))
    if kind == "product" and (s.bubble is None or isinstance(data, ShotLine)):  # A line can afford to check it.
        later = max(later, min(BUBBLE_PERIODS[1] * period, s.sea.floor_time))
    if kind == "water":
        # Deeper beds are recorded well enough, and a filter that reached them could delay one primary onto the next.
        # A gather's bubble is not checked, so there it also makes up for the first echo.
        later = np.clip(hidden_time(data, s), (2 if isinstance(data, ShotLine) else 4) * period, later)
    if kind == "product" and (s.length is not None or s.wavelet is not None):
        earlier = later = checks.number("length", s.length or 0, minimum=0) / 2
    earlier, later = (round(min(each / data.dt, data.n_samples / 4) / step) for each in (earlier, later))
    return step * np.arange(-earlier, later + 1)


def through(operator: Any) -> Model:
    """Return the model whose one term comes from an operator on the primaries."""
    return lambda primaries, _: Predicted([np.reshape(operator.matvec(primaries.ravel()), primaries.shape)])

"""What the passes of a surface-multiple elimination return to the user."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft

from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.separation import Separation
from opdemult.core.solution import Solution
from opdemult.core.spectrum import Spectrum
from opdemult.estimates.surface_model import SurfaceSettings, multiples_mask, recording
from opdemult.geometry.marine_checks import holds_multiples
from opdemult.methods.surface.passes import Passes
from opdemult.operators.base import Diagonal, FunctionOperator, Operator, product
from opdemult.operators.filters.matching import MatchingFilter
from opdemult.operators.wavefield.surface import WATER_LEVEL, Surface
from opdemult.schemes.elimination import Fit
from opdemult.schemes.statics import recorded_with

WAVELET_PERIODS = 7.0  # The least length of a fitted wavelet.
LARGEST_GROWTH = 4.0  # Of a trace's energy. Multiples that cancel primaries hide far less of it.


@dataclass(frozen=True, eq=False, repr=False)
class WaveletSolution(Solution):
    """A `Solution` whose model is a filter for each term of the prediction, with lag zero in the middle.

    Attributes
    ----------
    wavelet : Gather
        The wavelet that the first of them undoes, as one trace and as the option ``wavelet`` takes it. It is known
        only within the data's band.
    statics : numpy.ndarray or processing.ShotStatics or None
        The scalars and statics that were allowed for. For a gather, rows of each trace's gain and of its delay in s.

    Examples
    --------
    >>> od.srme(od.synthetic.layered_shot(12.5 * np.arange(60)), passes=2).solution.wavelet.n_traces
    1
    """

    wavelet: Gather
    statics: Any = None


def separation(
    data: Any, seen: Any, s: SurfaceSettings, passes: Passes, fit: Fit, own: Any = slice(None), **details: Any
) -> Separation:
    """Subtract from the `data` what the passes found in the `own` shots of those that they have `seen`."""
    fit, local = passes.finished(seen, s, fit)
    noise, mask = fit.noise if local is None else local.noise.data, multiples_mask(seen, s)
    model, operator = _fitted_noise(fit, local or fit.filters[-1], mask, own)
    statics = None if fit.statics is None else recorded_with(fit.statics, fit.data)
    back = product(recording(data.with_t0(seen.t0), s), statics)

    def noise_operator() -> Operator | None:
        return None if (inner := operator()) is None else product(back, inner)

    where = sound_samples(seen, s, noise, own)
    stopped = "tolerance" if fit.changes[-1] <= passes.tolerance else "iterations"
    reason = "stalled" if not noise.any() else stopped if np.array_equal(where, seen.live[own]) else "diverged"
    details |= {"model": model, "noise_operator": noise_operator, "solution": solution(fit, s, reason, data.dt)}
    return Separation.from_noise(data, back @ noise[own], where=where, **details)


def sound_samples(seen: Any, s: SurfaceSettings, noise: np.ndarray, own: Any) -> np.ndarray:
    """Return the live samples of the `own` shots, less traces on which the passes diverged. Warn of any failure."""
    if not noise.any():
        _warn_of_no_multiples(seen, s)
    data, noise = seen.data[own], noise[own]
    energy, shared, added = (
        np.einsum("...t,...t->...", *pair) for pair in [(data, data), (data, noise), (noise, noise)]
    )
    if not (grown := energy - 2 * shared + added > LARGEST_GROWTH * energy).any():
        return seen.live[own]
    warn(
        "the passes diverge on some traces, which are left as they were; the usual causes are a direct wave, guided "
        "waves, aliasing and a wrong wavelet"
    )
    return seen.live[own] & ~grown[..., None]


def _warn_of_no_multiples(data: Any, s: SurfaceSettings) -> None:
    """Say why nothing is removed."""
    if data.data.any() and holds_multiples(data, s.sea.floor_time):
        warn(
            "the predicted multiples' match to the data is not significant, so nothing is removed. There may "
            "be none; or check water_depth, and that the direct wave is gone and the moveout is not corrected"
        )


def solution(fit: Fit, s: SurfaceSettings, reason: str, dt: float) -> Solution:
    """Return the last filters, with the wavelet that they undo and the history of the passes."""
    history, filters = np.array([1.0, *fit.changes]), fit.filters[-1]
    if isinstance(filters, Separation):
        return Solution(np.zeros(0), history, reason)
    statics = s.statics or None if fit.statics is None else np.array([np.exp(fit.statics[0]), dt * fit.statics[1]])
    surface = Surface(s.sea, s.wavelet, filters[0] / (s.unit if s.wavelet is None else 1), s.band, dt, 0.0)
    wavelet = _fitted_wavelet(surface, s.spectrum, s.bubble, fit.data.dtype)
    return WaveletSolution(filters.astype(fit.data.dtype), history, reason, wavelet, statics)


def _fitted_noise(fit: Fit, last: Any, mask: np.ndarray, own: Any) -> tuple[Any, Callable[[], Any]]:
    """Return the `last` filters or subtraction as a model, and a function that builds its operator to the noise."""
    shape = fit.data.shape
    traces = np.arange(np.prod(shape[:-1])).reshape(shape[:-1])[own]
    if isinstance(last, Separation):
        whole = last.noise_operator
        return last.model, lambda: None if whole is None else product(_part_of(shape, own, fit.data.dtype), whole)

    def build() -> Operator:
        assert fit.prediction is not None
        margin, dtype = last.shape[1] // 2, fit.data.dtype
        terms = fit.prediction.terms(traces.ravel(), margin).reshape(len(last), *traces.shape, -1)
        matching = MatchingFilter(list(terms), n_taps=last.shape[1], dtype=dtype)
        inside = _part_of(matching.dimsd, np.s_[..., margin : margin + shape[-1]], dtype)
        return product(Diagonal(mask[own], dtype=dtype), inside, matching)

    return last.astype(fit.data.dtype), build


def _part_of(shape: tuple[int, ...], index: Any, dtype: np.dtype) -> Operator:
    """Return the operator that takes part of an array."""

    def place(samples: np.ndarray) -> np.ndarray:
        whole = np.zeros(shape, samples.dtype)
        whole[index] = samples
        return whole

    kept = np.broadcast_to(False, shape)[index].shape
    return FunctionOperator(lambda whole: whole[index].copy(), place, shape, kept, dtype=dtype)


def _fitted_wavelet(surface: Surface, spectrum: Spectrum, bubble: np.ndarray | None, dtype: np.dtype) -> Gather:
    """Return the wavelet that the surface's filter undoes, with its bubble."""
    taps, dt = surface.taps, surface.dt
    if surface.wavelet is not None and taps.size == 1:
        return surface.wavelet.with_data(surface.wavelet.data / float(taps[0] or np.inf))
    inverse = surface.undoing(spectrum.frequency[:, None])[:, 0]
    # The filter was fitted to a product of two wavefields, so it is as certain as that is strong.
    weighted = inverse.conj() * spectrum.power**2
    strength, size = (weighted * inverse).real, 2 * (inverse.size - 1)
    weighted *= scipy.fft.rfft([1.0] if bubble is None else bubble, size)
    trace = scipy.fft.irfft(weighted / (strength + (WATER_LEVEL * strength.max() or 1))) / dt
    half = max(
        taps.size // 2, 0 if bubble is None else bubble.size, round(WAVELET_PERIODS * spectrum.period / (2 * dt))
    )
    half = min(half, trace.size // 2 - 1)
    return Gather(np.roll(trace, half)[None, : 2 * half + 1].astype(dtype), dt=dt, t0=-dt * half, live=True)

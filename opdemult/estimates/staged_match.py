"""The filters of a pass in stages: the wavelet's inverse first, and then the terms that refine it.

Fitted all at once, they can move a multiple onto a primary with the same moveout. The further terms can also stand in
for the product on the shots that they are fitted on, and then fail where the floor differs.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, get_args

import numpy as np
import scipy.ndimage
import scipy.signal

from opdemult.core.amplitude import local_power
from opdemult.core.gather import Gather
from opdemult.estimates.misfits import filter_misfit, plain_misfit
from opdemult.estimates.surface_model import SurfaceSettings, filter_lags, multiples_mask
from opdemult.geometry.arrivals import PULSE as WAVELET
from opdemult.operators.wavefield.prediction import Kind, Predicted, Prediction
from opdemult.schemes.elimination import Fit, match_known
from opdemult.schemes.matching import Solver, fit_filters
from opdemult.schemes.misfit import Misfit

PULSE = 0.6  # Periods on each side: the reach of an envelope, and of a filter that sets only a scale and a phase.
SILENCE = 1e-5  # Of the peak power. It keeps a ratio of envelopes finite.
SIGNIFICANCE = 5.0  # Standard errors. A bubble and cyclic beds give primaries some echoes of their own.
WELL_TIMED = 0.2  # A prediction that leaves under this share of what it took is right to a small part of a period.
PLAIN = 0.15  # A share of the data, or of what is not flat, that so short a filter does not explain by chance.
CLEARLY = 8.0  # A refinement is blind to primaries that are so many times the multiples. Weaker ones may be its errors.
MIN_BLOCKS = 4.0  # Events. What only one or two of them show may be a primary that lies on a multiple.
# Those of the product alone, on a line and on a gather. They overstate the high orders, which a refinement would fit.
PLAIN_PASSES = (2, 1)
# The powers of the residual's envelope that divide the misfit of each stage. A half makes the norm L1. One would
# even it out, and the filters would then suit the weak, late multiples at the cost of the first.
INVERSE, REFINEMENT = 0.5, 0.75
# Of flat events, in the fit of the inverse. At full weight, each pass would draw it further onto a primary that lies
# beside the first multiple.
FLAT_WEIGHT = 0.3


@dataclass(frozen=True, eq=False)
class StagedMatch:
    """The `Match` of data `as_seen`. The fits see only some `traces`, among which the `misfit` counts."""

    data: Any
    s: SurfaceSettings
    traces: np.ndarray
    misfit: Misfit
    mask: np.ndarray
    robust: bool
    solver: Solver | None
    may_give_up: bool = True

    @classmethod
    def of(cls, data: Any, s: SurfaceSettings, trusted: np.ndarray, robust: bool, solver: Solver | None) -> Self:
        """Fit on some of the `trusted` traces."""
        period, start = s.spectrum.period, 1.5 * s.sea.floor_time
        if data.offset is None:
            misfit = plain_misfit(data.live & (data.time > start), period / data.dt)
        else:
            misfit = filter_misfit(data, trusted, s.velocity, period, start)
        compact = replace(misfit, trace=np.searchsorted(misfit.traces, misfit.trace))
        return cls(data, s, misfit.traces, compact, multiples_mask(data, s), robust, solver)

    def __call__(self, prediction: Prediction, fit: Fit) -> Fit:
        """Fit the filters, and subtract the prediction through them."""
        lags = [self._lags[kind] for kind in prediction.kinds]
        filters = np.zeros((len(lags), 2 * max(np.abs(each).max() for each in lags) + 1))
        if self.misfit.live.any():
            data, last = (each.reshape(-1, self.data.n_samples)[self.traces] for each in (fit.data, fit.primaries))
            has_begun = any(each[1:].any() for each in fit.filters)
            is_due = has_begun or len(fit.filters) >= PLAIN_PASSES[isinstance(self.data, Gather)]
            terms = list(prediction.terms(self.traces, 0, None if is_due else 1))
            own, taken = self._power(last), self._power(data - last)
            left = self._residual(own)
            if not np.ndim(fit.noise):
                _add(filters, self._first_inverse(data, terms[0], lags[0]))
            else:
                _add(filters, self._inverse(data - _strong(last, own, taken), terms[0], lags[0], left))
            # Where the gap hides the floor, the product alone may explain nothing, and the water's terms must start.
            # A trip that is shorter than the wavelet cannot, since it would predict the primaries' own tails.
            may_start = has_begun or self.s.sea.floor_time > WAVELET * self.s.spectrum.period
            if (is_due if filters.any() else may_start) and len(lags) > 1:
                terms = terms if is_due else list(prediction.terms(self.traces, 0))
                rest = data - _through(filters, terms[0]) - filters.any() * _strong(last, own, CLEARLY**2 * taken)
                envelope = self._envelope(left, data, REFINEMENT)
                _add(filters, self._refinement(data, last, rest, envelope, terms, prediction.kinds, not filters.any()))
        return match_known(prediction, fit, filters=(*fit.filters, filters), mask=self.mask)

    def level_without(self, product: np.ndarray, fit: Fit) -> float:
        """Return the level in dB that the data have on the `traces`, less a product through its own filter."""
        data, last = (each.reshape(-1, self.data.n_samples)[self.traces] for each in (fit.data, fit.primaries))
        taps = self._inverse(data, product, self._lags["product"], self._residual(self._power(last)))
        return self.misfit.level(data - _through(taps, product))

    def _refinement(
        self,
        data: np.ndarray,
        last: np.ndarray,
        left: np.ndarray,
        envelope: np.ndarray | None,
        terms: list,
        kinds: Sequence[Kind],
        starts: bool,
    ) -> np.ndarray:
        """Return the filters of all terms, for what the product has `left`. It `starts` if that took nothing."""
        missed, taken = self.misfit.unflat(data, last, data - last)
        # Corrections could fit the floor's own wide angles, so they are no evidence of multiples. The rest look more
        # like the primaries than the product does, and need more.
        unwanted = ["correction"] * starts + ["echo"] * (missed < WELL_TIMED * taken)
        used = [index for index, kind in enumerate(kinds) if kind not in unwanted]
        lags = [self._lags[kinds[i]] for i in used]
        judging: dict[str, Any] = {"significance": 3 * SIGNIFICANCE} if starts else {"min_blocks": MIN_BLOCKS}
        found = fit_filters(
            left, Predicted([terms[i] for i in used]), lags, self.misfit, envelope, self.solver, **judging
        )
        if starts and found.any():  # Beds and wide-angle primaries have echoes too, but not strong ones at all times.
            rest = data - Predicted([terms[i] for i in used]).filtered(found)
            found *= self.misfit.level(rest) < self.misfit.level(data) + 10 * np.log10(1 - PLAIN)
        return np.eye(len(terms))[:, used] @ found

    def _first_inverse(self, data: np.ndarray, product: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """Return a short filter about the wavelet's lag, or zeros if its fit is not significant."""
        near, misfit = lags[np.abs(lags - self._best_lag(data, product, lags)) <= self._pulse], self.misfit
        taps = self._inverse(data, product, near, self._residual(self._power(data)))
        parts = data, data - _through(taps, product)
        sizes = misfit.unflat(data, *parts), [np.abs(misfit.sampled(part))[misfit.live].sum() for part in parts]
        # A record of a few events has too few parts to hold some out, so a large share counts as evidence too.
        if not self.may_give_up or any(after < (1 - PLAIN) * before for before, after in sizes):
            return taps
        held_out = fit_filters(data, Predicted([product]), [near], misfit, data, self.solver, significance=SIGNIFICANCE)
        return taps * held_out.any()

    def _inverse(self, data: np.ndarray, product: np.ndarray, lags: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """Return the product's filter. Each sample has its own weight, so that it is fitted between the primaries."""
        envelope = self._envelope(residual, data, INVERSE)
        return fit_filters(data, Predicted([product]), [lags], self._by_sample, envelope, self.solver, significance=0)

    def _best_lag(self, data: np.ndarray, product: np.ndarray, lags: np.ndarray) -> int:
        """Return the lag that aligns the most events, whatever their size and phase. No bubble's lag is tried."""
        first, second = (each / np.sqrt(_floored(self._power(each))) for each in (data, product))
        lags = lags[lags <= -lags[0]]
        tables = self.misfit.delayed(second, lags)
        likeness = np.tensordot(self.misfit.sampled(first) * self.misfit.live, tables)
        return int(lags[np.abs(scipy.signal.hilbert(likeness, 2 * lags.size)[: lags.size]).argmax()])

    def _residual(self, power: np.ndarray) -> np.ndarray:
        """Return a residual's power above a floor, without which a silence would hold the filters at zero."""
        nearby = scipy.ndimage.maximum_filter1d(power, round(30 * self._pulse), axis=-1)
        return power + 10 * SILENCE * nearby + (1e-8 * power.max() or 1)

    def _envelope(self, residual: np.ndarray, data: np.ndarray, exponent: float) -> np.ndarray | None:
        """Return a power of the envelope of a `_residual`, in the data's units."""
        return residual ** (exponent / 2) * np.abs(data).max() ** (1 - exponent) if self.robust else None

    def _power(self, traces: np.ndarray) -> np.ndarray:
        return local_power(traces, [self._pulse + 1])

    @cached_property
    def _by_sample(self) -> Misfit:
        return replace(self.misfit, flat_weight=FLAT_WEIGHT, period=0.0)

    @cached_property
    def _lags(self) -> dict[Kind, np.ndarray]:
        return {kind: filter_lags(kind, self.data, self.s) for kind in get_args(Kind)}

    @property
    def _pulse(self) -> float:
        return PULSE * self.s.spectrum.period / self.data.dt


def trusted_traces(data: Any, covered: np.ndarray) -> np.ndarray:
    """Return the traces that are `covered`, or all that are live if those are few."""
    alive = data.live.any(axis=-1)
    return covered if covered.sum() >= min(alive.sum() / 20, alive.shape[-1]) else alive


def _strong(primaries: np.ndarray, own: np.ndarray, multiples: np.ndarray) -> np.ndarray:
    """Return the last primaries where their `own` power stands above the multiples', so that no fit need see them."""
    return (primaries * own / (_floored(own) + multiples)).astype(primaries.dtype)


def _floored(power: np.ndarray) -> np.ndarray:
    return power + (SILENCE * power.max() or 1)


def _through(filters: np.ndarray, product: np.ndarray) -> np.ndarray:
    return Predicted([product]).filtered(filters)


def _add(filters: np.ndarray, more: np.ndarray) -> None:
    """Add filters that may be fewer and shorter."""
    start = (filters.shape[1] - more.shape[1]) // 2
    filters[: len(more), start : start + more.shape[1]] += more

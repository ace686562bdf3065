"""Each trace's error in gain and in timing, as a regression on the traces themselves."""

from dataclasses import replace

import numpy as np
import scipy.fft
import scipy.signal

from opdemult.operators.filters.trace_filter import TraceFilter
from opdemult.schemes.elimination import Fit
from opdemult.schemes.misfit import Misfit

USUAL = 0.15  # The usual error, as a fraction of the gain and in radians at the dominant frequency.
STEPS, SETTLED = 8, USUAL / 3  # A step is linear in the errors, so large ones take several.
WORTH = 0.003  # Of the misfit. A step that lowers it by less leaves the traces as they are.
CLEARLY = 0.5  # What the misfit of a trace and of most others must fall to, for it to be moved by more than a step.
EVIDENCE = 8.0  # The logarithmic odds by which errors must be seen to change smoothly from trace to trace.
ROUNDING = 1e-5  # Of the normal matrix's diagonal. It outweighs the errors of single precision.
LEAST_POWER = 1e-4  # No residual counts as less than this fraction of the data's power, there or at any later time.


def evened(fit: Fit, misfit: Misfit, period: float, *, evidence: tuple[float, float] = (EVIDENCE, EVIDENCE)) -> Fit:
    """Refine the statics until a step is small, and take them out of the data. `period` is in samples.

    They are rows of each trace's logarithmic gain and of its delay in samples. Each kind of error is taken to change
    smoothly along the gather only with so much `evidence`.
    """
    known = np.zeros((2, len(fit.data))) if fit.statics is None else fit.statics
    if misfit.traces.size <= 2 * misfit.flat.shape[1] or not misfit.live.any() or not fit.data.any():
        return replace(fit, statics=known)
    unit, traces = np.array([[1], [period / (2 * np.pi)]]), misfit.trace[0]
    found, data = known.copy(), fit.data
    for _ in range(STEPS):
        before = found[:, traces] / unit
        if (after := _step(fit, before, misfit, float(unit[1, 0]), evidence)) is None:
            return replace(fit, statics=found)
        found[:, traces] = unit * after
        fit = replace(fit, data=recorded_with(found - known, data, power=-1).forward(data) * (data != 0), statics=found)
        if np.linalg.norm(after - before) <= SETTLED * traces.size**0.5:
            break
    return fit


def recorded_with(statics: np.ndarray, like: np.ndarray, *, power: int = 1) -> TraceFilter:
    """Return the operator that gives even traces these statics."""
    return TraceFilter(like.shape, gain=np.exp(statics[0]), delay=statics[1], power=power, dtype=like.dtype)


def _step(
    fit: Fit, errors: np.ndarray, misfit: Misfit, radian: float, evidence: tuple[float, float]
) -> np.ndarray | None:
    """Return the errors after a Gauss-Newton step on ``|(I - F) W (exp(-gain) d(t + delay) - multiples)|``.

    ``F`` projects on flat events, and ``W`` evens out the residual. Times that hold only primaries, or well predicted
    multiples, thus decide. A step that would explain next to nothing gives None.
    """
    data, primaries = (each / np.abs(fit.data).max() for each in (fit.data, fit.primaries))
    whole, rest = misfit.sampled(data), misfit.sampled(primaries)
    later = np.maximum.accumulate(misfit.power(whole)[::-1])[::-1]
    weight = misfit.weight(misfit.power(misfit.weighted(rest[..., None], None, 0)[..., 0]) + LEAST_POWER * later)
    basis = misfit.basis(weight)

    def unflat(table: np.ndarray) -> np.ndarray:
        return table - (table[:, None] @ basis.transpose(0, 2, 1) @ basis)[:, 0]

    # Noise would shorten the step if it were among the regressors, so they hold only what the model explains.
    slopes = [-radian * misfit.sampled(each, slope=True) for each in (data, primaries)]
    columns = np.stack([weight * first - unflat(weight * second) for first, second in ((whole, rest), slopes)], axis=1)

    # Some may lie on another cycle, which no linear step leaves.
    if fit.statics is None or errors[1].std() > 2 * USUAL:
        # Polynomials would follow the multiples of the last few traces, and a plain stack does not.
        stack = (rest * weight**2).sum(axis=1, keepdims=True) / ((weight**2).sum(axis=1, keepdims=True) + 1e-30)
        pilot = weight * (stack + whole - rest)
        lags = _clear_lags(data, pilot, weight, misfit, round(3 * np.pi * radian)) / radian
        if (skipped := np.abs(lags) > 1).any():
            return np.array([errors[0] * ~skipped, errors[1] + lags])

    # Each unknown touches one trace, so but for the flat part the normal matrix has diagonal blocks.
    shared = (basis[:, :, None] * columns[:, None]).reshape(-1, errors.size)
    own = np.einsum("tin,tjn->ijn", columns, columns).astype(float)
    usual = np.maximum(np.mean(errors**2, axis=1), USUAL**2).repeat(errors.shape[1])
    prior = misfit.period / 2 / usual  # Half a period holds one independent sample.
    normal = np.block([[np.diag(block) for block in row] for row in own]) - shared.T @ shared
    inverse = np.linalg.inv(normal + np.diag(prior + ROUNDING * np.concatenate(np.diagonal(own).T)))

    def gradients(step: np.ndarray) -> np.ndarray:
        left = unflat(rest * weight - np.einsum("tin,in->tn", columns, step.astype(np.float32)))
        sums = np.add.reduceat(columns * left[:, None], np.arange(0, len(left), misfit.block))
        return sums.reshape(-1, errors.size)

    step = (inverse @ (gradients(0 * errors).sum(axis=0) - prior * errors.ravel())).reshape(errors.shape)
    # What is left of the multiples differs from one time to the next, and the errors do not. So each cosine across the
    # gather is kept as far as the times agree on it.
    cosines = scipy.fft.dct(errors + step, norm="ortho")
    doubt = 4 * np.square(scipy.fft.dct((gradients(step) @ inverse).reshape(-1, *step.shape), norm="ortho")).sum(axis=0)
    events = len(rest) / misfit.block
    power = np.array([_spectrum(*each, events) for each in zip(cosines, doubt, evidence)])
    cosines = np.clip(cosines * power / (power + doubt + 1e-30), -3 * power**0.5, 3 * power**0.5)
    # A common error, or a straight tilt, cannot be told from the earth: the prediction has it too.
    found = scipy.signal.detrend(scipy.fft.idct(cosines, norm="ortho"))
    change = (found - errors).ravel()
    return found if change @ normal @ change > WORTH * np.square(unflat(rest * weight)).sum() else None


def _clear_lags(data: np.ndarray, model: np.ndarray, weight: np.ndarray, misfit: Misfit, reach: int) -> np.ndarray:
    """Return the delay in whole samples at which each trace is clearly more like its column of the weighted `model`.

    Its early and its late half must agree and most traces must fit, which a wrong velocity or multiples prevent.
    """
    lags, count = np.arange(-reach, reach + 1), np.cumsum(misfit.live, axis=0)
    tables = misfit.delayed(data[misfit.traces], -lags) * weight[..., None]
    halves = np.array([2 * count <= count[-1], 2 * count > count[-1]], tables.dtype)
    shared, own = np.einsum("htn,tnl->hnl", halves * model, tables), np.einsum("htn,tnl->hnl", halves, tables**2)
    unlike = (1 - shared / (np.sqrt(own * (halves * model**2).sum(axis=1)[..., None]) + 1e-30)).max(axis=0)
    least = unlike.min(axis=1)
    return lags[unlike.argmin(axis=1)] * (least < CLEARLY * unlike[:, reach].clip(max=1)) * (np.median(least) < CLEARLY)


def _spectrum(cosines: np.ndarray, doubt: np.ndarray, evidence: float, events: float) -> np.ndarray:
    """Return the likeliest power of the errors in each cosine, given estimates that have the variance `doubt`.

    Shots and channels err independently, which is white. Balancing and a weathered layer add smooth errors. Each
    of so many `events` varies smoothly too, and a few of them may agree by chance.
    """
    white, order = np.mean(cosines[cosines.size // 2 :] ** 2), np.arange(cosines.size)
    if np.isinf(evidence):
        return np.full(cosines.size, white)
    shapes = [1 / (1 + (order / knee) ** slope) for knee in (1, 3, 9) for slope in (2, 6)]
    trials = white + np.r_[[0 * order], np.kron(np.geomspace(1e-3, 1e2, 16)[:, None], shapes)]
    total = (trials + doubt + USUAL**2 * cosines.size / (events * (1 + order**2)))[:, 2:]
    odds = -0.5 * (cosines[2:] ** 2 / total + np.log(total)).sum(axis=1)
    odds[0] += evidence
    return trials[odds.argmax()]

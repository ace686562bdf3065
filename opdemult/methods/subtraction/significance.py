"""Whether a prediction is significant: whether it fits the data better in its own place than at null lags.

A null lag is a shift so large that the prediction can match the data only by coincidence.
"""

from collections.abc import Sequence

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from opdemult.core.amplitude import local_power
from opdemult.core.errors import warn
from opdemult.core.spectrum import dominant_period
from opdemult.core.subsets import spread
from opdemult.methods.subtraction.matching import rms

# The number of ranges into which the lags are cut. One is centred on zero, and the others are null lags.
RANGES = 6
# Traces that are looked at, and how many neighbours among them share a local correlation.
TRACES, NEIGHBOURS = 128, 16
# A correlation that explains half of the balanced data is significant as it stands. Periodic multiples would fail the
# test against null lags, since they match there too.
SURE_CORRELATION = 0.5**0.5
# A share of the energy that is not worth subtracting.
NEGLIGIBLE = 0.005
ADVICE = "check that it belongs to these traces and, if it is mistimed, give align=True"


def is_significant(data: np.ndarray, prediction: np.ndarray, live: ArrayLike = True, reach: int | None = None) -> bool:
    """Return whether a prediction correlates with the data better at small lags than at large ones.

    The arrays are (..., n_samples). `reach` is the largest lag in samples that matching may correct, by default two
    dominant periods. Only the times of events count, so neither the wavelet nor a wild sample does. The correlation is
    taken over everything, which finds weak multiples, and in patches, which finds a prediction whose errors drift.
    Data that are too short to hold null lags, or silent, get the benefit of the doubt.
    """
    recorded = np.broadcast_to(live, data.shape) & (data != 0)
    useful = np.flatnonzero((recorded & (prediction != 0)).any(axis=-1))
    if useful.size == 0:
        return bool(prediction.any() or not recorded.any())
    chosen = np.unravel_index(useful[spread(useful.size, TRACES)], data.shape[:-1] or (1,))
    mask = np.atleast_2d(np.broadcast_to(live, data.shape))[chosen]
    pair = [np.atleast_2d(array)[chosen] * mask for array in (data, prediction)]
    period = dominant_period(pair[0])
    width = 2 * (reach or round(2 * period)) + 1
    length = min(RANGES, data.shape[-1] // width) * width
    if length < 3 * width:
        return True
    pair = [_even(traces, period) for traces in pair]
    first, second = (scipy.fft.rfft(_patches(traces, length)) for traces in pair)
    local = scipy.fft.ifft((first * second.conj()).sum(axis=1), length).reshape(-1, length)  # Analytic: any phase.
    whole = local.sum(axis=0, keepdims=True)
    if 2 * np.abs(np.roll(whole, width // 2)[0, :width]).max() > SURE_CORRELATION * np.prod(
        [*map(np.linalg.norm, pair)]
    ):
        return True
    return any(_stands_out(np.abs(each) ** 2, width) for each in (whole, local))


def warn_of_useless_prediction(outcome: str) -> None:
    """Say that `is_significant` failed, and what the method did about it."""
    warn(f"the prediction's match to the data is not significant, so {outcome}; {ADVICE}")


def warn_if_negligible(data: np.ndarray, noise: np.ndarray, predictions: Sequence[np.ndarray]) -> None:
    """Warn if the noise is next to nothing beside the data around the predicted events."""
    rows = np.unravel_index(spread(data.size // data.shape[-1], TRACES), data.shape[:-1])
    units = np.array([item[rows] / rms(item[rows]) for item in predictions])
    among, size = local_power(units, [dominant_period(units)]).sum(axis=0), rms(data[rows])
    found, there = (np.vdot(among, np.square(part[rows] / size)) for part in (noise, data))
    if found < NEGLIGIBLE * there:
        warn(
            f"the matched prediction has only {100 * found / there:.1g}% of the energy around it, so next to nothing "
            f"is subtracted; {ADVICE}"
        )


def _even(traces: np.ndarray, period: float) -> np.ndarray:
    unit = traces / np.abs(traces).max()
    energy = local_power(unit, [2 * period])
    return (unit / np.sqrt(energy + 1e-3 * np.median(energy[unit != 0]) + 1e-30)).astype(np.float32)


def _patches(traces: np.ndarray, length: int) -> np.ndarray:
    padded = np.pad(traces, [(0, -n % size) for n, size in zip(traces.shape, (NEIGHBOURS, length))])
    return padded.reshape(-1, NEIGHBOURS, padded.shape[1] // length, length)


def _stands_out(power: np.ndarray, width: int) -> bool:
    """Return whether the power near lag zero exceeds that at the null lags by three standard deviations.

    The summed power of n unrelated correlations has a relative deviation of one over the root of n.
    """
    near, *null = np.roll(power.sum(axis=0), width // 2).reshape(-1, width).max(axis=1)
    shares = power.sum(axis=1, dtype=float)
    count = shares.sum() ** 2 / (np.vdot(shares, shares) or 1)
    return bool(near > (1 + 3 / np.sqrt(max(count, 1))) * np.median(null))

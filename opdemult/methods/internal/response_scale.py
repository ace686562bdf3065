"""Signs that a response is not at true amplitude."""

import numpy as np
import scipy.fft

from opdemult.core.errors import warn
from opdemult.core.subsets import spread

# No earth returns more than it is sent, but cutting the record short lets the spectrum overshoot.
LARGEST_GAIN = 2.0
SMALLEST_GAIN = 0.03
# The multiples are reported as too weak or strong if the best factor on them lies beyond the first of these, and
# lowers the misfit by the second.
TOLERATED_FACTOR = 1.3
CLEAR_IMPROVEMENT = 0.03
UNITS = (
    "its samples must be reflection coefficients, so deconvolve the wavelet, and multiply a sampled impulse response "
    "by dt, and on a line by dx too"
)


def check_gain(traces: np.ndarray) -> None:
    """Refuse responses to a vertical plane wave that no earth gives, and warn of negligible ones."""
    gain = np.abs(scipy.fft.rfft(traces[spread(len(traces), 256)].astype(float))).max()
    if gain > LARGEST_GAIN:
        raise ValueError(
            f"response has a spectrum of up to {gain:.3g}, but no earth exceeds 1; its scale is wrong: {UNITS}"
        )
    if gain < SMALLEST_GAIN:
        message = (
            f"response has a spectrum of at most {gain:.3g}, which predicts next to nothing; check its scale: {UNITS}"
        )
        warn(message)


def check_fit(data: np.ndarray, multiples: np.ndarray) -> None:
    """Refuse multiples so strong that subtracting them would leave more than there was, and warn of a lesser misfit.

    Their best factor is found in the L1 norm, which primaries hardly bias.
    """
    rows = spread(data.size // data.shape[-1], 1024)
    data, multiples = (item.reshape(-1, item.shape[-1])[rows].astype(float).ravel() for item in (data, multiples))
    if not (used := np.abs(multiples) > 1e-3 * np.abs(multiples).max()).any():
        return
    factor = np.quantile(data[used] / multiples[used], 0.5, weights=np.abs(multiples[used]), method="inverted_cdf")
    improvement = 1 - np.abs(data - factor * multiples).sum() / np.abs(data - multiples).sum()
    if factor > 0 and abs(np.log(factor)) > np.log(TOLERATED_FACTOR) and improvement > CLEAR_IMPROVEMENT:
        message = (
            f"the data's multiples are {factor:.3g} times those predicted, so the scale of response looks wrong; "
            f"try a factor between 1 and {np.sqrt(factor):.3g} on it"
        )
        if factor < 0.5:
            raise ValueError(message)
        warn(message)

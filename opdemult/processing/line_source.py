"""Making point-source data look like a line source's, and back."""

import numpy as np
import scipy.fft

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.separation import Data
from opdemult.core.threads import run_in_blocks

TRACES_PER_BLOCK = 256


def line_source_correction(gather: Data, *, velocity: float = 1500.0, inverse: bool = False) -> Data:
    r"""Give field data the spreading and the phase of a line source, which 2-D wave equations assume.

    Parameters
    ----------
    gather : Gather or ShotLine
        Data from a point source.
    velocity : float, optional
        Velocity in m/s. It only sets the overall scale.
    inverse : bool, optional
        Remove the correction. This restores the samples to rounding.

    Returns
    -------
    Gather or ShotLine
        The corrected data.

    Notes
    -----
    Far from the source in a uniform medium, the two wavefields differ by a gain and half an integration:

    .. math:: p_\mathrm{line} = (i \omega)^{-1/2} \, v \sqrt{2 \pi t} \; p_\mathrm{point} .

    The half integral is the square root of the trapezoidal rule, which is causal and turns the phase by exactly 45°.

    References
    ----------
    Wapenaar, Verschuur and Herrmann (1992), Amplitude preprocessing of single and multicomponent seismic data,
    Geophysics 57.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot([100, 200], point_source=True, dtype="float64")
    >>> corrected = od.processing.line_source_correction(shot)
    >>> np.allclose(od.processing.line_source_correction(corrected, inverse=True).data, shot.data, atol=1e-15)
    True
    """
    checks.instance("gather", gather, Gather, ShotLine)
    speed = checks.velocity("velocity", velocity)
    return gather.with_data(to_line_source(gather.data, gather.dt, gather.t0, speed, inverse=inverse) * gather.live)


def to_line_source(data: np.ndarray, dt: float, t0: float, velocity: float, *, inverse: bool = False) -> np.ndarray:
    """Apply the correction, or its inverse, to an array with time last."""
    n_samples = data.shape[-1]
    lag = np.arange(n_samples)
    gain = (velocity * np.sqrt(np.pi * dt * np.maximum(t0 + dt * lag, dt))).astype(data.dtype)
    # The series of sqrt((1 + z) / (1 - z)) is 1, 1, 1/2, 1/2, 3/8, 3/8, ... and its reciprocal's alternates in sign.
    taps = np.cumprod(np.r_[1, 1 - 0.5 / lag[1:]])[lag // 2] * (-1.0 if inverse else 1.0) ** lag
    n_fft = scipy.fft.next_fast_len(2 * n_samples, real=True)
    response = scipy.fft.rfft(taps.astype(data.dtype), n_fft)
    traces = data.reshape(-1, n_samples)
    result = np.empty_like(traces)

    def correct(start: int, stop: int) -> None:
        for first in range(start, stop, TRACES_PER_BLOCK):
            rows = slice(first, min(first + TRACES_PER_BLOCK, stop))
            spectrum = scipy.fft.rfft(traces[rows] if inverse else gain * traces[rows], n_fft) * response
            filtered = scipy.fft.irfft(spectrum, n_fft)[:, :n_samples]
            result[rows] = filtered / gain if inverse else filtered

    run_in_blocks(correct, len(traces), work=100 * traces.size)
    return result.reshape(data.shape)

"""Removing the air gun's bubble."""

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal
from numpy.typing import ArrayLike

from opdemult.core import checks, components
from opdemult.core.errors import warn
from opdemult.core.gather import Gather
from opdemult.core.limits import require_memory
from opdemult.core.line import ShotLine
from opdemult.core.separation import Separation
from opdemult.core.spectrum import dominant_period, fft_length
from opdemult.estimates.bubble import inverse_bubble
from opdemult.methods.chosen import chosen
from opdemult.methods.marine.shot_by_shot import BY_SHOT, Data
from opdemult.operators.base import FunctionOperator, Operator

GAP, LENGTH = 2.5, 13.0  # The dominant periods between which an air gun's echoes lie.
PREWHITENING, DECAY = 0.005, 0.05  # Both are small, since the caller knows that there is a bubble.


def debubble(
    data: Data,
    *,
    gap: float | None = None,
    length: float | None = None,
    wavelet: Gather | ArrayLike | None = None,
) -> Separation[Data]:
    r"""Remove the air gun's bubble with one filter for all traces. The first pulse keeps its shape and size.

    Parameters
    ----------
    data : Gather or ShotLine
        Marine data before moveout correction and gain, with a wide range of offsets. The direct wave helps.
    gap : float, optional
        The first pulse ends within so many s, and the bubble comes later. By default 2.5 dominant periods.
    length : float, optional
        The filter's last lag in s: about two of the bubble's periods, and less than the two-way time in the water.
        By default 13 dominant periods.
    wavelet : Gather or array_like, optional
        A known first pulse and bubble, as a 1 followed by its echoes. By default it is estimated.

    Returns
    -------
    Separation
        The bubbles are the ``noise``. ``settings["wavelet"]`` is the wavelet :math:`b`, which can be given back for
        other shots, and ``operator`` convolves with it.

    Notes
    -----
    The data are :math:`d = b * s`. The inverse of :math:`b` is :math:`\delta - h`, where :math:`h` is positive, is zero
    within the gap and makes the signal as sparse as it can be:

    .. math:: s = d - h * d, \qquad h = \arg\min \sum \log \sigma^2(s),

    with :math:`\sigma^2` the local power. A bubble follows every event by the same time at every offset, and the beds
    do not, so the filter takes little of the geology. Lags that explain little are damped away.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(100 + 25.0 * np.arange(40))
    >>> bubbly = shot + 0.3 * np.pad(shot.data, ((0, 0), (30, 0)))[:, :-30]
    >>> int(od.debubble(bubbly).settings["wavelet"][1:].argmax()) + 1
    30
    """
    checks.instance("data", data, Gather, ShotLine)
    components.require_one(data.headers.get("trid", 1))
    require_memory(10 * data.data.nbytes, f"removing the bubble from {data.data[..., 0].size} traces", BY_SHOT)
    # Differences keep swell and the bubble from lengthening the period.
    period = dominant_period(np.diff(data.recorded.data, prepend=0), data.dt)
    longest = max(data.n_samples * data.dt, LENGTH * period)  # Anything longer was given in milliseconds.
    gap = checks.number("gap", GAP * period if gap is None else gap, minimum=data.dt, maximum=longest)
    length = max(LENGTH * period, gap) if length is None else length
    checks.number("length", length, minimum=gap, maximum=longest)
    spike = np.eye(1, data.n_samples)[0]
    if wavelet is None:
        inverse = inverse_bubble(data, round(gap / data.dt), round(length / data.dt), period, PREWHITENING, DECAY)
        echoes = scipy.signal.lfilter([1.0], inverse, spike)
    else:
        echoes = checks.vector("wavelet", np.squeeze(wavelet))[: data.n_samples]
        if abs(echoes[0]) <= np.abs(echoes[1:]).max(initial=0):
            raise ValueError("wavelet must start with its largest value, the first pulse, followed by weaker echoes")
        echoes = np.pad(echoes / echoes[0], (0, data.n_samples - echoes.size))
        inverse = scipy.signal.lfilter([1.0], echoes, spike)
    if not (np.abs(np.r_[inverse[1:], echoes[1:]]) < 1).all():
        warn("the bubble would be stronger than the first pulse, so nothing was removed; try a longer gap")
        inverse = echoes = spike

    signal = _convolution(inverse, data) @ data.recorded.data
    bubbles = _convolution(echoes - spike, data)
    used = chosen(gap=gap, length=length, wavelet=echoes)
    details = {"operator": _convolution(echoes, data), "model": signal, "settings": used}
    return Separation.from_noise(data, data.recorded.data - signal, noise_operator=bubbles, **details)


def _convolution(taps: np.ndarray, data: Gather | ShotLine) -> Operator:
    n, n_fft = data.n_samples, fft_length(data.n_samples, taps.size)
    response = scipy.fft.rfft(taps.astype(data.dtype), n_fft)

    def apply(traces: np.ndarray, factor: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft(scipy.fft.rfft(traces, n_fft) * factor, n_fft)[..., :n]

    forward, backward = (lambda x: apply(x, response)), (lambda x: apply(x, response.conj()))
    return FunctionOperator(forward, backward, data.shape, data.shape, dtype=data.dtype)

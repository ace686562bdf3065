"""Surface multiple elimination for single traces."""

from typing import Literal

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.limits import require_memory
from opdemult.core.outliers import edited
from opdemult.core.separation import Separation
from opdemult.core.start_time import StartTime, start_times
from opdemult.estimates.surface import trace_settings
from opdemult.estimates.surface_model import through
from opdemult.geometry.marine_checks import earliest_floor_time
from opdemult.geometry.sea import Sea
from opdemult.methods.chosen import chosen
from opdemult.methods.surface.passes import Passes
from opdemult.methods.surface.result import separation
from opdemult.operators.wavefield.surface import Surface, Wavelet, as_wavelet
from opdemult.operators.wavefield.trace_product import TraceProduct
from opdemult.schemes.matching import Solver

# Primaries are seldom larger than their data, and a recursion with too weak a wavelet grows without bound.
LARGEST_GROWTH = 3.0


def noah_demultiple(
    gather: Gather,
    *,
    wavelet: Wavelet = None,
    passes: int = 12,
    tolerance: float = 0.001,
    norm: Literal["l1", "l2"] = "l1",
    length: float | None = None,
    start_time: StartTime = None,
    solver: Solver | None = None,
) -> Separation[Gather]:
    r"""Remove the surface multiples of each trace on its own, as if it were a vertical plane wave.

    Parameters
    ----------
    gather : Gather
        Traces without spreading losses or gain, such as a slant stack's. Offsets are not used.
    wavelet : Gather or array_like, optional
        What a reflection coefficient of one would give, at its true scale: one trace with its ``t0``, or an odd
        number of samples with time zero in the middle. By default one wavelet is estimated for all the traces.
    passes : int, optional
        The most passes, when the wavelet is estimated.
    tolerance : float, optional
        Stop when a pass changes the result by less than this fraction of the data.
    norm : {"l1", "l2"}, optional
        The norm of the result that the estimate minimises.
    length : float, optional
        The length in s of the filter that undoes the wavelet. By default as for `srme`.
    start_time : float, array_like or callable, optional
        {start_time}
    solver : callable, optional
        As in `srme`.

    Returns
    -------
    Separation
        The primaries and the multiples. An estimated wavelet is in ``solution.wavelet``.

    Notes
    -----
    The surface feeds the data back with a factor of -1, so :math:`D = P - P D / W`. With the wavelet known,

    .. math:: P = \frac{D}{1 - D / W}

    is a recursion in time that removes all orders at once. Otherwise the passes are those of `srme`.

    References
    ----------
    Riley and Claerbout (1976), 2-D multiple reflections, Geophysics 41.

    Examples
    --------
    >>> ringing = od.Gather([[0, 0.4, -0.16, 0.064, -0.0256]], dt=0.004)
    >>> np.abs(od.noah_demultiple(ringing, wavelet=[1.0]).signal.data).round(4)
    array([[0. , 0.4, 0. , 0. , 0. ]])
    """
    checks.instance("gather", gather, Gather)
    require_memory(40 * gather.data.nbytes, f"noah_demultiple of {gather}", "take one gather at a time")
    scheme, known, dt = Passes(passes, tolerance, norm, solver), as_wavelet(wavelet, gather.dt), gather.dt
    times, usable = start_times(gather, start_time), edited(gather)
    settings = chosen(wavelet=known, passes=passes, tolerance=tolerance, norm=norm, length=length, start_time=times)
    traces, sea = Gather(usable.data, dt=dt, t0=gather.t0, live=usable.live), Sea(ghosts="one")
    if known is not None:
        noise = usable.data - _recursion(traces, Surface(sea, known, np.ones(1), (0, 0.5 / dt), dt, gather.t0))
        return Separation.from_noise(gather, noise, start_time=times, where=usable.live, settings=settings)
    s = trace_settings(traces, sea, earliest_floor_time(traces, sea.velocity), length)
    data = traces / s.unit
    multiples = TraceProduct(data, Surface(sea, None, np.ones(1), s.band, dt, gather.t0))  # P to -P D
    fit = scheme.run(data, s, model=through(multiples))
    return separation(gather, data, s, scheme, fit, start_time=times, settings=settings)


def _recursion(gather: Gather, surface: Surface) -> np.ndarray:
    from scipy.signal import lfilter

    traces = Gather(gather.data.astype(np.float64), dt=gather.dt, t0=gather.t0, live=True)
    spike = np.zeros(traces.shape)
    spike[:, 0] = 1
    # The multiples of a spike are -D / W, on an axis of lags from zero.
    feedback = TraceProduct(traces, surface) @ spike
    primaries = np.array([lfilter([1.0], np.r_[1, taps[1:]], trace) for taps, trace in zip(feedback, traces.data)])
    if not np.abs(primaries).max() <= LARGEST_GROWTH * np.abs(traces.data).max():
        raise ValueError(
            "the recursion diverges: wavelet is too weak for these data, or has the wrong sign or delay; give what a "
            "reflection coefficient of one would return, or leave it out to have it estimated"
        )
    return primaries

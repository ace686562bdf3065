"""The pictures by which filters are chosen: f-k spectrum, autocorrelogram and amplitude spectrum."""

from collections.abc import Mapping

import numpy as np
import scipy.fft
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.line import ShotLine
from opdemult.core.separation import Separation
from opdemult.core.spectrum import fft_length
from opdemult.core.traces import Traces
from opdemult.geometry.trace_grid import trace_grid
from opdemult.operators.filters.fk_zones import Zone, as_response
from opdemult.plot import canvas, gathers
from opdemult.processing.correlation import autocorrelation


def fk_spectrum(
    gather: Gather,
    *,
    reject: Zone | None = None,
    band: ArrayLike | None = None,
    decibels: float = 60.0,
    reference: Gather | None = None,
    dx: float | None = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """Draw the amplitude against frequency and wavenumber. Time rises with offset at positive wavenumbers.

    Parameters
    ----------
    gather : Gather
        Traces with regular offsets, as for `fk_filter`.
    reject : pair of float, array_like or callable, optional
        A zone to outline; see `operators.FKFilter`.
    band : pair of float, optional
        The frequencies to show, in Hz.
    decibels : float, optional
        The range of the colours below the peak.
    reference : Gather, optional
        The gather whose peak is 0 dB, so that pictures before and after a filter share one gain.
    dx : float, optional
        Treat the traces as this far apart in m, in their order.
    ax : matplotlib.axes.Axes, optional
        {ax}
    title : str, optional
        A title.

    Returns
    -------
    matplotlib.axes.Axes
        The axes, with a colour bar beside them.

    Examples
    --------
    >>> gather = od.Gather(np.eye(20, 100), dt=0.004, offset=5 * np.arange(20))
    >>> od.plot.fk_spectrum(gather, reject=(800, 2000)).get_ylabel()
    'Frequency (Hz)'
    """
    amplitude, wavenumber, frequency = _fk_amplitude(gather, dx)
    peak = (amplitude if reference is None else _fk_amplitude(reference, dx)[0]).max()
    limits, decibels = checks.band(band, gather.dt), checks.positive("decibels", decibels)
    zone = None if reject is None else as_response("reject", reject, 0.0)
    ax = canvas.axes_or_new(ax, (6.0, 5.0))
    picture = canvas.image(ax, _decibels(amplitude, peak), wavenumber, frequency, vmin=-decibels, vmax=0)
    ax.figure.colorbar(picture, ax=ax, label="Amplitude (dB)")
    if zone is not None:
        k, f = np.linspace(*ax.get_xlim(), 800), np.linspace(*limits, 800)
        inside = np.broadcast_to(zone(f, k[:, None]), (800, 800)).astype(float)
        if inside.min() < 0.5 < inside.max():
            ax.contour(k, f, inside.T, levels=[0.5], colors="tab:red", linewidths=1.2)
    ax.set_ylim(limits)
    canvas.label(ax, "Wavenumber (cycles/m)", "Frequency (Hz)", title)
    return ax


def autocorrelogram(
    gather: Gather | ShotLine,
    *,
    length: float = 0.6,
    style: str = "image",
    clip: float = 0.4,
    shot: int | None = None,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """Draw the autocorrelation of each trace, in which multiples stand at their period.

    Parameters
    ----------
    gather : Gather or ShotLine
        The traces.
    length : float, optional
        The longest lag to show, in s.
    style : {"image", "wiggle"}, optional
        How the traces are drawn; see `gather`.
    clip : float, optional
        The correlation at which the picture saturates. Every trace is 1 at zero lag.
    shot : int, optional
        The index of the shot to draw from a `ShotLine`. By default the middle one.
    ax : matplotlib.axes.Axes, optional
        {ax}
    title : str, optional
        A title.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> od.plot.autocorrelogram(od.Gather(np.eye(20, 300), dt=0.004)).get_ylabel()
    'Lag (s)'
    """
    traces = gathers.one_gather(gather, shot)
    n_lags = min(round(checks.positive("length", length) / traces.dt) + 1, traces.n_samples)
    lags = Gather(autocorrelation(traces.data, n_lags), dt=traces.dt, offset=traces.offset)
    ax = gathers.gather(lags, style=style, clip=clip, ax=ax, title=title)
    ax.set_ylabel("Lag (s)")
    return ax


def spectrum(
    data: Gather | ShotLine | Separation | Mapping[str, Gather | ShotLine],
    *,
    decibels: float = 60.0,
    ax: Axes | None = None,
    title: str | None = None,
) -> Axes:
    """Draw amplitude spectra, averaged in power over the traces, at one gain.

    Parameters
    ----------
    data : Gather, ShotLine, Separation or mapping
        The traces. A separation gives curves for the input, the signal and the noise, and a mapping one for each name.
    decibels : float, optional
        The range to show below the highest peak.
    ax : matplotlib.axes.Axes, optional
        {ax}
    title : str, optional
        A title.

    Returns
    -------
    matplotlib.axes.Axes
        The axes.

    Examples
    --------
    >>> gather = od.Gather(np.eye(20, 100), dt=0.004)
    >>> ax = od.plot.spectrum(od.Separation.from_noise(gather, 0.9 * gather.data))
    >>> [round(line.get_ydata()[0]) for line in ax.lines]
    [0, -20, -1]
    """
    if isinstance(data, Separation):
        before = data.signal.with_data(data.signal.data + data.noise.data)
        data = {"Input": before, "Signal": data.signal, "Noise": data.noise}
    named = data if isinstance(data, Mapping) else {"": data}
    if not named:
        raise ValueError("data is empty; give at least one name with its Gather")
    decibels = checks.positive("decibels", decibels)
    curves = {name: _mean_amplitude(checks.instance("data", part, Gather, ShotLine)) for name, part in named.items()}
    peak = max(amplitude.max() for _, amplitude in curves.values())
    ax = canvas.axes_or_new(ax, (6.5, 4.0))
    for name, (frequency, amplitude) in curves.items():
        ax.plot(frequency, _decibels(amplitude, peak), label=name, linewidth=1)
    ax.set_ylim(-decibels, 3)
    ax.margins(x=0)
    ax.grid(alpha=0.3)
    if len(curves) > 1:
        ax.legend()
    canvas.label(ax, "Frequency (Hz)", "Amplitude (dB)", title)
    return ax


def _fk_amplitude(gather: Gather, dx: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    grid = trace_grid(gather, dx, min_traces=2)
    traces = grid.scatter(gather.data).astype(float)
    traces *= np.sqrt(np.hanning(len(traces) + 2)[1:-1, None])  # Or the ends of the spread streak across the picture.
    size = fft_length(len(traces), real=False)
    amplitude = np.abs(scipy.fft.fft(scipy.fft.rfft(traces), size, axis=0))
    return amplitude, -scipy.fft.fftfreq(size, grid.spacing), scipy.fft.rfftfreq(gather.n_samples, gather.dt)


def _mean_amplitude(data: Traces) -> tuple[np.ndarray, np.ndarray]:
    traces = data.data.reshape(-1, data.n_samples)
    blocks = np.array_split(traces, len(traces) // 1000 + 1)
    power = sum((np.abs(scipy.fft.rfft(block.astype(float))) ** 2).sum(axis=0) for block in blocks)
    return scipy.fft.rfftfreq(data.n_samples, data.dt), data.dt * np.sqrt(power / len(traces))


def _decibels(amplitude: np.ndarray, peak: float) -> np.ndarray:
    return 20 * np.log10(np.maximum(amplitude / (peak or 1), 1e-15))

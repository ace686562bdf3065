"""Removing swell, bursts and spikes from marine records."""

import numpy as np
import scipy.ndimage

from opdemult.core import checks
from opdemult.core.errors import warn
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.line import usual_step
from opdemult.core.separation import Separation
from opdemult.estimates.near_traces import reflection_period
from opdemult.methods.chosen import chosen
from opdemult.methods.marine.short_time import ShortTime
from opdemult.methods.marine.shot_by_shot import Data, noise_by_shot, offsets_of
from opdemult.methods.marine.spikes import NEIGHBOURS, find_spikes, neighbours_level
from opdemult.methods.marine.swell_model import incoherent_part

TOP = 0.5  # Of the waves' dominant frequency
LENGTH = 13.0  # Dominant periods. From longer windows, the loud start of a record leaks.
BIAS_SAMPLES = 10_000


def remove_swell(
    data: Data,
    *,
    max_frequency: float | None = None,
    threshold: float = 5.0,
    length: float | None = None,
    water_velocity: float = 1500.0,
) -> Separation[Data]:
    r"""Remove swell noise, bursts and spikes from marine shots, and keep the low frequencies of the waves.

    Parameters
    ----------
    data : Gather or ShotLine
        One shot with its offsets, or a line.
    max_frequency : float, optional
        Swell is sought below this, in Hz. By default half the dominant frequency of each shot's waves. With zero, only
        spikes and bursts are removed.
    threshold : float, optional
        A spike or a burst is this many times as strong as the traces around it.
    length : float, optional
        The length of the windows in s. By default 13 dominant periods of each shot's waves.
    water_velocity : float, optional
        In m/s. No wave crosses the cable more slowly.

    Returns
    -------
    Separation
        The swell, bursts and spikes are the ``noise``, with any constant bias.

    Notes
    -----
    At a low frequency :math:`f`, waves vary slowly along the cable and fade with time. Swell differs from one trace to
    the next, and lasts. In each short window the waves have the covariance :math:`S`, and the swell the diagonal
    :math:`N`, so the expected swell in the data :math:`d` is

    .. math:: n = N (S + N)^{-1} d, \qquad S_{ij} = s(f)\, a_i a_j \operatorname{sinc}\bigl(2 f (x_i - x_j) / c\bigr).

    The amplitudes :math:`a` are measured above the swell's band. The spectra :math:`s` and :math:`N` are the likeliest
    for each shot, so a trace drowned in swell is filled from its neighbours. Where :math:`N` neither rises
    toward low frequencies nor stands out of the next traces', the record is left as it is.
    Noise that crosses the cable as fast as sound, such as another ship's, is kept.

    Examples
    --------
    >>> shot = od.synthetic.layered_shot(100 + 12.5 * np.arange(24))
    >>> swell = np.zeros(shot.shape, "float32")
    >>> swell[7] = shot.data.max() * np.sin(2 * np.pi * 3 * shot.time)
    >>> result = od.remove_swell(shot.with_data(shot.data + swell))
    >>> bool(np.abs(result.noise.data - swell).max() < 0.05 * swell.max())
    True
    """
    n_traces = offsets_of(data).shape[1]
    checks.number("max_frequency", max_frequency or 0, minimum=0)
    checks.number("threshold", threshold, minimum=2)
    checks.velocity("water_velocity", water_velocity)
    if length is not None:
        checks.number("length", length, minimum=4 * data.dt)
    if n_traces <= NEIGHBOURS:
        warn(f"swell is found by comparing traces, and {n_traces} are too few; nothing was removed")

    def sizes(shot: Gather) -> tuple[float, float]:
        period = reflection_period([shot])
        return TOP / period if max_frequency is None else max_frequency, length or LENGTH * period

    if isinstance(data, Gather):  # Each shot of a line has its own, so that no block of them gives another result.
        max_frequency, length = sizes(data)
    noise = noise_by_shot(lambda shot, _: _noise(shot, *sizes(shot), threshold, water_velocity), data)
    used = chosen(max_frequency=max_frequency, threshold=threshold, length=length, water_velocity=water_velocity)
    return Separation.from_noise(data, noise, settings=used)


def _noise(shot: Gather, top: float, length: float, threshold: float, velocity: float) -> np.ndarray:
    offset = require_offsets(shot)
    if shot.n_traces <= NEIGHBOURS:
        return np.zeros(shot.shape)
    # A recorder's bias is alike on all traces, so it would pass for a wave. The weak samples decide the median.
    samples = shot.data[recorded := shot.data != 0]
    bias = recorded * (np.median(samples[:: samples.size // BIAS_SAMPLES + 1]) * (top > 0))
    traces = shot.data - bias
    # The direct wave falls as the square of the offset, so on the nearest traces it would pass for a burst.
    distance, step = np.abs(offset)[:, None], usual_step(offset)
    louder = np.maximum(neighbours_level(distance) / np.maximum(distance, step / 10), 1).astype(shot.dtype) ** 2
    louder = np.where(shot.time < distance / velocity + length / 2, louder, 1)
    spikes = find_spikes(traces, threshold * louder, reach=round(NEIGHBOURS * step / velocity / shot.dt) + 4)

    transform = ShortTime(shot.n_samples, round(length / shot.dt), shot.dt)
    cells, frequency = transform.forward(traces - spikes), transform.frequency
    power = _over_three(np.abs(cells) ** 2)
    starts = np.clip(transform.hop * (np.arange(cells.shape[1]) - 1), 0, shot.n_samples - 1)
    usual = neighbours_level(power) * louder[:, starts, None] ** 2
    # A trace at an end has neighbours on one side only, where a slow wave has passed already or is yet to come.
    ends = np.r_[:NEIGHBOURS, -NEIGHBOURS:0]
    burst = power > threshold**2 * usual
    burst[ends] = power[ends] > threshold**2 * scipy.ndimage.maximum_filter1d(usual[ends], 3, axis=1)
    noise = np.zeros_like(cells)
    noise[burst] = cells[burst] * (1 - usual[burst] / power[burst])
    if count := np.count_nonzero(frequency < top):
        low, high = np.s_[..., :count], np.s_[..., min(count, frequency.size // 2) :]
        levels = {"usual": usual[low], "loudness": usual[high].sum(axis=-1), "bursts": power[low] * burst[low]}
        wavenumber = (frequency[low] + frequency[1]) / velocity  # Each cell also holds the next frequency up.
        noise[low] = incoherent_part(cells[low], offset, wavenumber, **levels)
    return bias + spikes + transform.inverse(noise)


def _over_three(power: np.ndarray) -> np.ndarray:
    """Return the mean of each frequency and those beside it."""
    padded = np.concatenate([power[..., :1], power, power[..., -1:]], axis=-1)
    return (padded[..., :-2] + power + padded[..., 2:]) / 3

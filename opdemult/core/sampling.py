"""The band that data occupy, and the sampling of Radon curves that this band calls for."""

import numpy as np

from opdemult.core.errors import warn

_PROBE_TRACES = 16
_SUB_BANDS = 32


def highest_frequency(data: np.ndarray, dt: float) -> float:
    """Return the frequency in Hz above which the traces hold nothing, or only a floor of white noise.

    The answer is one of 32 steps up to the Nyquist frequency, so that similar gathers share it.
    """
    power = _power_spectrum(data)
    if not power.any() or len(power) < 2 * _SUB_BANDS:
        return 0.5 / dt
    edges = np.arange(_SUB_BANDS) * len(power) // _SUB_BANDS
    power = np.add.reduceat(power, edges) / np.diff(edges, append=len(power))
    # The floor counts as noise only where it lies 20 dB down, and nothing 50 dB down is of interest.
    threshold = np.clip(2 * power[_SUB_BANDS // 2 :].min(), 1e-5 * power.max(), 1e-2 * power.max())
    return float(min(np.flatnonzero(power > threshold)[-1] + 2, _SUB_BANDS) / _SUB_BANDS * 0.5 / dt)


def dominant_frequency(data: np.ndarray, dt: float) -> float:
    """Return the centre of the traces' spectrum in Hz. Squaring the power keeps a noise floor from pulling it up."""
    weight = _power_spectrum(data)[1:].astype(float) ** 2
    return (
        float(np.average(np.arange(1, len(weight) + 1), weights=weight) / len(weight) * 0.5 / dt)
        if weight.any()
        else 0.25 / dt
    )


def _power_spectrum(data: np.ndarray) -> np.ndarray:
    import scipy.fft

    traces = data.reshape(-1, data.shape[-1])
    strength = np.maximum(traces.max(axis=1), -traces.min(axis=1))
    # A few traces are enough. Choosing them by strength skips dead ones, and does not depend on their order.
    ranked = np.argsort(-strength)[: max(np.count_nonzero(strength), 1)]
    probe = traces[ranked[:: -(-len(ranked) // _PROBE_TRACES)]] / (strength.max() or 1)
    return (np.abs(scipy.fft.rfft(probe, scipy.fft.next_fast_len(traces.shape[1], real=True))) ** 2).sum(axis=0)


def largest_curve_step(shape: np.ndarray, frequency: float) -> float:
    """Return the largest step in ``q`` that samples the curves ``t = tau + q * shape`` without aliasing.

    Neighbouring curves must part by less than one period across the spread (Hugonnet and Canadas, 1995).
    """
    spread = float(np.ptp(shape))
    return 1 / (frequency * spread) if spread * frequency > 0 else np.inf


def warn_if_coarse(delay: np.ndarray, frequency: float, *, name: str = "the curves") -> None:
    """Warn if neighbours in a (n_traces, n_curves) table of delays part by more than a period across the spread."""
    parting = float(np.ptp(np.diff(delay, axis=1), axis=0).max(initial=0))
    if parting * frequency > 1 + 1e-6:
        warn(
            f"{name} are aliased above {1 / parting:.0f} Hz, and the data reach {frequency:.0f} Hz; "
            f"use {parting * frequency:.1f} times as many, or a lower band"
        )

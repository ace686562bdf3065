"""Errors in the timing and the gain of all traces that are too large for a fit to start from."""

from dataclasses import replace

import numpy as np
import scipy.fft

from opdemult.estimates.editing.neighbours import FINER, Neighbours
from opdemult.estimates.shot_statics import divided_differences, white_part
from opdemult.operators.moveout.resampling import Resampling

ROUNDS = 3  # A round measures only what the last has left, so its peaks are higher.
LONGEST = 500  # The traces that are solved for together. The work grows as its cube.
ERROR = 0.01  # In periods, of a bend whose correlation is 0.7.
MOVEOUT_TERMS = 3  # The events' own bend is small, and a polynomial along the row.
WILD = 5.0  # The standard errors by which the other bends must contradict one.
TRUE = 0.5  # Aliased traces can be shifted to match one event each. Only true statics leave so little of their misfit.


def large_statics(some: Neighbours) -> np.ndarray:
    """Return each trace's delay in samples, or zeros. Their smoothest part is left, as it is like the moveout."""
    steps = np.diff(some.distance)
    steps = steps / (np.median(np.abs(steps)) or 1)
    delay, moved = np.zeros(len(some.traces)), some
    for _ in range(ROUNDS):
        for rows in np.array_split(np.arange(delay.size), -(-delay.size // LONGEST)):
            bends = _bends(moved.cross_spectra[rows[:-1]], steps[rows[:-1]])
            delay[rows] = _likeliest(*bends, steps[rows[:-1]], delay[rows], ERROR * some.period)
        traces, live = advanced(some.traces, some.live, delay)
        moved = replace(some, traces=traces, live=live)
    before, after = (1 - each.links.plain.mean() for each in (some, moved))
    return delay * (after < TRUE * min(before, TRUE))


def large_gains(rises: np.ndarray) -> np.ndarray:
    """Return each trace's gain, but for a smooth part, from how the logarithmic level `rises` to the next."""
    differences = divided_differences(np.arange(rises.size + 1.0))
    gain = white_part(differences, differences @ np.r_[0, rises.cumsum()])
    most = WILD * np.median(np.abs(gain))  # A dead or a noisy trace must still stand out.
    return np.exp(gain.clip(-most, most))


def advanced(traces: np.ndarray, live: np.ndarray, delay: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return traces, and which of their samples are live, without a delay of so many samples."""
    position = np.arange(traces.shape[1]) + delay[:, None].astype(float)
    nearest = np.rint(position).astype(int)
    live = np.take_along_axis(live, nearest % traces.shape[1], axis=1) & (nearest >= 0) & (nearest < traces.shape[1])
    return (Resampling(position, n_samples=traces.shape[1], dtype=traces.dtype) @ traces) * live, live


def _bends(cross_spectra: np.ndarray, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return how much each pair's slopes exceed those of the pair before, and the correlation of the two.

    A static adds the same to every slope of a pair, so no slope need be picked, and aliasing does no harm.
    """
    size = 2 * (cross_spectra.shape[-1] - 1)
    lags = np.outer(steps, np.arange(-size, size) / 2).astype(np.float32)
    waves = np.exp(2j * np.pi * scipy.fft.rfftfreq(size).astype(np.float32)[:, None] * lags[:, None])
    votes = np.maximum((cross_spectra @ waves).real, 0) * (np.abs(lags) <= size / 2)[:, None]
    votes -= votes.mean(axis=-1, keepdims=True)
    spectra, power = scipy.fft.rfft(votes, 4 * size), np.square(votes).sum(axis=(1, 2))
    curves = scipy.fft.irfft((spectra[1:] * spectra[:-1].conj()).sum(axis=1), 4 * size * FINER**2) * FINER**2
    shift = scipy.fft.fftfreq(curves.shape[1], 1 / (2 * size))[curves.argmax(axis=1)]
    return shift, curves.max(axis=1) / (np.sqrt(power[1:] * power[:-1]) + 1e-20)


def _likeliest(
    bends: np.ndarray, likeness: np.ndarray, steps: np.ndarray, known: np.ndarray, error: float
) -> np.ndarray:
    """Return the white delays that explain the `bends` which are left once the `known` ones are out."""
    before, after, rise = steps[:-1, None], steps[1:, None], np.diff(np.eye(known.size), axis=0)
    scale = 2**0.5 / (np.hypot(before, after) + 1e-9)
    bend, span = (before * rise[1:] - after * rise[:-1]) * scale, before * after * scale  # A step may be zero.
    seen = bends * span[:, 0] + bend @ known
    size = np.median(np.abs(seen)) / 0.67 / 6**0.5  # Of normal delays, from the median of their bends
    moveout = 2 * error * span * np.polynomial.legendre.legvander(np.linspace(-1, 1, bends.size), MOVEOUT_TERMS - 1)
    doubt = error**2 * np.maximum(1 / (likeness**2 + 1e-9) - 1, 0.05)
    inverse = np.linalg.inv(size**2 * bend @ bend.T + moveout @ moveout.T + np.diag(doubt))
    # One bend on the wrong cycle would put a kink in all the traces around it, so it is left out.
    while (surprise := (inverse @ seen) ** 2 / np.maximum(np.diag(inverse), 1e-9 / error**2)).max() > WILD**2:
        worst = inverse[surprise.argmax()]
        inverse = inverse - np.outer(worst, worst) / worst[surprise.argmax()]
    return size**2 * bend.T @ inverse @ seen

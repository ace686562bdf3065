"""Sums of delayed blocks of samples in the time domain, for a model that is mostly zeros.

The cost follows the number of blocks, and no transform is needed. Each trace is held at four times its sampling rate,
as four interleaved phases. A block lands on two neighbouring phases by linear interpolation, in whole vectors, and one
filter for each phase then brings the trace down to its own rate.

Block ``b`` holds the samples from ``start[b]`` on of one curve, for one or three terms. The ``k``-th curve in use has
the blocks from ``bounds[k]`` to ``bounds[k + 1]``. Trace ``x`` takes term ``j`` with the weight ``basis[x, j]``.
`position` is each delay in quarter samples, plus the margin that keeps it positive.
"""

import numpy as np

from opdemult.kernels.jit import kernel
from opdemult.kernels.lanes import LANES, load, splat, store

PHASES = 4
TAPS = 16


def _phase_filters() -> np.ndarray:
    """Fit each phase's fractional delay up to 0.8 of the Nyquist frequency, undoing linear interpolation's droop."""
    frequency = np.linspace(0, 0.4, 200)[:, None]
    weight = 1 / (1 + (frequency / 0.2) ** 2)
    taps = weight * np.exp(-2j * np.pi * frequency * (TAPS // 2 - np.arange(TAPS)))
    wanted = weight * np.exp(-2j * np.pi * frequency * np.arange(PHASES) / PHASES) / np.sinc(frequency / PHASES) ** 2
    return np.linalg.lstsq(np.vstack([taps.real, taps.imag]), np.vstack([wanted.real, wanted.imag]))[0].T.copy()


FILTERS = _phase_filters()


@kernel
def _neighbours(position: float, length: int) -> tuple[int, int, float]:
    """Return where the two phases around a position start in the flat work space, and the later one's share."""
    early = int(position)
    late = early + 1
    return (early & 3) * length + (early >> 2), (late & 3) * length + (late >> 2), position - early


@kernel
def spread_blocks(
    blocks: np.ndarray,
    start: np.ndarray,
    bounds: np.ndarray,
    position: np.ndarray,
    basis: np.ndarray,
    margin: int,
    fine: np.ndarray,
    data: np.ndarray,
) -> None:
    """Set each trace to the sum of the delayed blocks."""
    length, three, n_samples = fine.size // PHASES, blocks.shape[1] == 3, data.shape[1]
    filters = FILTERS.astype(data.dtype)
    trace = np.empty(n_samples + 4 * LANES, data.dtype)
    for x in range(data.shape[0]):
        fine[:] = 0
        b0, b1, b2 = splat(data, basis[x, 0]), splat(data, basis[x, 1]), splat(data, basis[x, 2])
        for k in range(position.shape[1]):
            early, late, share = _neighbours(position[x, k], length)
            early_share, late_share = splat(data, 1 - share), splat(data, share)
            for b in range(bounds[k], bounds[k + 1]):
                value = b0 * load(blocks, (b, 0, 0))
                if three:
                    value = value + b1 * load(blocks, (b, 1, 0)) + b2 * load(blocks, (b, 2, 0))
                i, j = (early + start[b],), (late + start[b],)
                store(fine, i, load(fine, i) + early_share * value)
                store(fine, j, load(fine, j) + late_share * value)
        for t in range(0, n_samples, 4 * LANES):
            d0 = d1 = d2 = d3 = splat(data, 0)
            for phase in range(PHASES):
                for tap in range(TAPS):
                    weight, n = splat(data, filters[phase, tap]), phase * length + margin + t + tap - TAPS // 2
                    d0, d1 = d0 + weight * load(fine, (n,)), d1 + weight * load(fine, (n + LANES,))
                    d2, d3 = d2 + weight * load(fine, (n + 2 * LANES,)), d3 + weight * load(fine, (n + 3 * LANES,))
            for index, d in enumerate((d0, d1, d2, d3)):
                store(trace, (t + index * LANES,), d)
        for t in range(n_samples):
            data[x, t] = trace[t]


@kernel
def stack_blocks(
    data: np.ndarray,
    start: np.ndarray,
    bounds: np.ndarray,
    position: np.ndarray,
    basis: np.ndarray,
    margin: int,
    fine: np.ndarray,
    blocks: np.ndarray,
) -> None:
    """Add the adjoint of `spread_blocks` to the blocks. `fine` must start as zeros."""
    length, three, n_samples = fine.size // PHASES, blocks.shape[1] == 3, data.shape[1]
    filters = FILTERS.astype(data.dtype)
    trace = np.zeros(n_samples + 2 * TAPS + LANES, data.dtype)
    for x in range(data.shape[0]):
        for t in range(n_samples):
            trace[TAPS + t] = data[x, t]
        for t in range(0, n_samples + TAPS, LANES):
            f0 = f1 = f2 = f3 = splat(data, 0)
            for tap in range(TAPS):
                d = load(trace, (t + TAPS - tap,))
                f0, f1 = f0 + splat(data, filters[0, tap]) * d, f1 + splat(data, filters[1, tap]) * d
                f2, f3 = f2 + splat(data, filters[2, tap]) * d, f3 + splat(data, filters[3, tap]) * d
            for phase, f in enumerate((f0, f1, f2, f3)):
                store(fine, (phase * length + margin + t - TAPS // 2,), f)
        b0, b1, b2 = splat(data, basis[x, 0]), splat(data, basis[x, 1]), splat(data, basis[x, 2])
        for k in range(position.shape[1]):
            early, late, share = _neighbours(position[x, k], length)
            early_share, late_share = splat(data, 1 - share), splat(data, share)
            for b in range(bounds[k], bounds[k + 1]):
                value = early_share * load(fine, (early + start[b],)) + late_share * load(fine, (late + start[b],))
                store(blocks, (b, 0, 0), load(blocks, (b, 0, 0)) + b0 * value)
                if three:
                    store(blocks, (b, 1, 0), load(blocks, (b, 1, 0)) + b1 * value)
                    store(blocks, (b, 2, 0), load(blocks, (b, 2, 0)) + b2 * value)

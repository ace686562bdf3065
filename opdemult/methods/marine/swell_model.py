"""Telling swell from waves at low frequencies, where a wave must look alike on neighbouring traces."""

from functools import lru_cache

import numpy as np
import scipy.sparse

from opdemult.core.windows import tiles
from opdemult.kernels.small_systems import solve_loaded
from opdemult.methods.marine.spikes import neighbours_level

TRACES = 16  # That are solved together.
PASSES = 3  # Of the variances.
STANDS_OUT, RED = 8.0, 4.0  # Ratios of power beyond the scatter of its estimates: among traces, and among frequencies.
LASTING = 12.0  # Steady noise is so far above its geometric mean power in one window of a thousand.
UNEVEN = 0.003  # The part of a wave's power that may differ between channels: gains within 5%.


def incoherent_part(
    cells: np.ndarray,
    offset: np.ndarray,
    wavenumber: np.ndarray,
    *,
    usual: np.ndarray,
    loudness: np.ndarray,
    bursts: np.ndarray,
) -> np.ndarray:
    """Return the expected swell in short-time spectra of the shape (traces, windows, frequencies).

    `wavenumber` is the water's at each frequency, in cycles a metre. `usual` is the power that neighbouring traces
    have, `bursts` that of the cells far above it, and `loudness` the strength of the waves at each trace and window.
    """
    (index, blend), real = _tiles(offset.size), cells.real.dtype
    lag = (offset[index][:, None] - offset[index])[..., None]
    cone = np.sinc((2 * wavenumber * lag).astype(real))
    cone[np.diag_indices(len(index))] += UNEVEN
    loudness = (loudness / (loudness.max() or 1) + 1e-8)[..., None]

    def tiled(values: np.ndarray) -> np.ndarray:
        """Return the shape (windows, place in a tile, tiles, frequencies)."""
        return np.ascontiguousarray(np.moveaxis(values[index], 2, 0))

    def joined(values: np.ndarray) -> np.ndarray:
        return (blend @ values.reshape(index.size, -1)).reshape(-1, *values.shape[2:])

    # To start with, swell is what the quiet windows hold, and the waves' spectrum is what the loud ones hold besides.
    tiny = 1e-10 * usual.mean(dtype=float) + 1e-30
    # Near traces have no quiet window, but there the waves are nearly level and so cancel in a second difference.
    rough = np.diff(cells, 2, axis=0)[np.arange(-1, offset.size - 1).clip(0, offset.size - 3)] * (2 / 6**0.5)
    swell = 4 * _quartile(np.abs([cells, rough]) ** 2, axis=2).min(axis=0).astype(float) + tiny
    excess = np.maximum(usual - np.median(swell, axis=0), usual / 100)
    spectrum = (excess * loudness).sum(axis=(0, 1)) / (loudness**2).sum()

    # In units of the waves' amplitude, all windows share the cone and differ only in the swell on its diagonal.
    power = tiled(loudness)
    values = tiled(cells / np.sqrt(loudness, dtype=real))
    values, own = np.stack([values.real, values.imag], axis=2), np.empty(values.shape, real)
    for remaining in range(PASSES, -1, -1):
        variance, spectrum = np.where(bursts > 10 * swell[:, None], bursts, swell[:, None]), spectrum + tiny
        load, dual = tiled(np.minimum(variance / loudness / spectrum, 1e15).astype(real)), np.zeros_like(values)
        solve_loaded(*(each.reshape(*each.shape[:-2], -1) for each in (cone, load, values, dual, own)))
        if not remaining:
            break
        # Each variance is scaled by the power that it explains over the power that it should: 1 at the likeliest.
        size = dual[:, :, 0] ** 2 + dual[:, :, 1] ** 2
        # Swell lasts. What one window has in excess is a wave that the cone misses, such as a shallow floor's.
        size = np.minimum(size, LASTING * own * np.exp(np.log(size / (own + 1e-30) + 1e-30).mean(axis=0)))
        found, expected = (joined((each / power).sum(axis=0)) for each in (size, own))
        swell = swell * found / (spectrum * expected) + tiny
        found = np.einsum("wistf,wistf->f", dual, values - load[:, :, None] * dual, dtype=float)
        spectrum = np.abs(found) / (np.abs(np.einsum("witf->f", 1 - own * load, dtype=float)) + 1e-30)
    # Swell is red, or stands out of the next traces. Other incoherent noise is no worse than at any frequency.
    typical = _quartile(swell, axis=0)
    general = 1 - (RED * typical[-2:].min() / typical.max()) ** 2 if typical.size > 3 else 1.0
    share = np.clip(np.maximum(general, 1 - STANDS_OUT * neighbours_level(swell)[:, None] / variance), 0, 1)
    return share * np.sqrt(loudness) * joined(np.moveaxis(load * (dual[:, :, 0] + 1j * dual[:, :, 1]), 0, 2))


def _quartile(values: np.ndarray, axis: int) -> np.ndarray:
    ordered, (below, share) = np.sort(values, axis=axis), divmod((values.shape[axis] - 1) / 4, 1)
    return (1 - share) * ordered.take(int(below), axis) + share * ordered.take(int(below) + (share > 0), axis)


@lru_cache(16)
def _tiles(n_traces: int) -> tuple[np.ndarray, scipy.sparse.csr_array]:
    """Return the traces of each tile as a column, and the matrix that blends the tiles back into a shot."""
    parts = tiles(n_traces, min(TRACES, n_traces), np.dtype("f4"))
    index, weights = (np.stack(each, axis=1) for each in zip(*((np.arange(n_traces)[p], w) for p, w in parts)))
    return index, scipy.sparse.csr_array((weights.ravel(), (index.ravel(), np.arange(index.size))))

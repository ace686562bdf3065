"""Overlapping windows along one axis."""

import numpy as np


def tiles(size: int, width: int, dtype: np.dtype) -> list[tuple[slice, np.ndarray]]:
    """Return slices that cover an axis with at least half overlap, each with weights that sum to one over all."""
    starts = np.unique(np.rint(np.linspace(0, size - width, -(-2 * (size - width) // width) + 1)).astype(int))
    bell, total = np.sin(np.pi * (np.arange(width) + 0.5) / width) ** 2, np.zeros(size)
    slices = [slice(start, start + width) for start in starts]
    for part in slices:
        total[part] += bell
    return [(part, (bell / total[part]).astype(dtype)) for part in slices]

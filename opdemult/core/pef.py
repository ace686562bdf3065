"""Prediction-error filters on a helix."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.traces import Frozen, read_only


class PEF(Frozen):
    r"""A causal filter with a leading one, in any number of dimensions: stationary, or with one filter a cell.

    Causal means causal on the helix: every tap reads a sample that comes earlier when the array is flattened. So the
    filter can be undone by a recursion. `estimate_pef` finds one from data.

    Parameters
    ----------
    coefficients : array_like, shape (n_taps,) or (cells along each axis..., n_taps)
        The coefficients :math:`a`, without the leading one.
    lags : array_like of int, shape (n_taps, n_dimensions)
        How many samples back each tap reads along each axis. The first lag of a tap that is not zero must be positive.
    cell : tuple of int, optional
        The samples along each axis that share a filter. Leave it out for a stationary filter.

    Notes
    -----
    The output is :math:`y(k) = x(k) + \sum_l a_l(k)\, x(k - l)`, with the filter of the cell that holds :math:`k`.

    References
    ----------
    Claerbout (1998), Multidimensional recursive filters via a helix, Geophysics 63.

    Examples
    --------
    This filter destroys events that arrive two samples later on each trace.

    >>> od.PEF([-1.0], lags=[(1, 2)])
    PEF(1 taps in 2-D, stationary)
    """

    coefficients: np.ndarray
    lags: np.ndarray
    cell: tuple[int, ...] | None

    def __init__(self, coefficients: ArrayLike, *, lags: ArrayLike, cell: Sequence[int] | None = None) -> None:
        table = np.array(checks.real("lags", lags))
        if table.ndim != 2 or table.size == 0 or table.dtype.kind not in "iu":
            raise ValueError(
                f"lags must be whole numbers of shape (n_taps, n_dimensions), not {table.dtype} of shape {table.shape}"
            )
        if (acausal := table[~_is_causal(table)]).size:
            raise ValueError(
                f"lags includes {tuple(acausal[0].tolist())}, which does not read an earlier sample; "
                "the first lag that is not zero must be positive, and the leading one is implied"
            )
        cell = None if cell is None else sizes("cell", cell, table.shape[1])
        values = checks.samples("coefficients", coefficients).copy()
        if values.shape[-1] != len(table) or values.ndim != len(cell or ()) + 1:
            cells = "" if cell is None else "cells, " * len(cell)
            raise ValueError(f"with cell={cell}, coefficients must be ({cells}{len(table)} taps), not {values.shape}")
        vars(self).update(coefficients=read_only(values), lags=read_only(table.astype(np.int64)), cell=cell)

    @property
    def ndim(self) -> int:
        """The number of axes that the filter spans."""
        return self.lags.shape[1]

    def damped(self, factor: float) -> "PEF":
        """Return the filter with each tap scaled by `factor` to the power of its distance, which steadies division.

        Parameters
        ----------
        factor : float
            From 0 to 1. The distance is the sum of the lags' magnitudes.
        """
        decay = checks.number("factor", factor, minimum=0, maximum=1) ** np.abs(self.lags).sum(axis=1)
        return PEF(self.coefficients * decay.astype(self.coefficients.dtype), lags=self.lags, cell=self.cell)

    def __repr__(self) -> str:
        grid = " x ".join(map(str, self.coefficients.shape[:-1]))
        kind = "stationary" if self.cell is None else f"{grid} cells of {self.cell} samples"
        return f"PEF({len(self.lags)} taps in {self.ndim}-D, {kind})"


def sizes(name: str, value: Sequence[int], ndim: int | None = None) -> tuple[int, ...]:
    """Require a count of samples along each axis."""
    counts = tuple(checks.count(f"each entry of {name}", item) for item in np.array(value, object, ndmin=1))
    if ndim is not None and len(counts) != ndim:
        raise ValueError(f"{name}={counts} must have {ndim} entries, one for each axis")
    return counts


def box_lags(shape: tuple[int, ...]) -> np.ndarray:
    """Return the causal lags of a box that is one-sided on its first axis longer than one, and centred on the rest."""
    if max(shape) == 1:
        raise ValueError(f"shape={shape} leaves no tap beside the leading one; make it longer")
    first = next(axis for axis, size in enumerate(shape) if size > 1)
    centre = [0 if axis <= first else (size - 1) // 2 for axis, size in enumerate(shape)]
    lags = np.indices(shape).reshape(len(shape), -1).T - centre
    return lags[_is_causal(lags)]


def covered(lags: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Mark the samples at which the whole filter lies on live samples inside the array."""
    reach = np.abs(lags).max(axis=0)
    padded = np.pad(live, np.column_stack([reach, reach]))
    result = np.array(live)
    for start in reach - lags:
        result &= padded[tuple(map(slice, start, start + live.shape))]
    return result


def _is_causal(lags: np.ndarray) -> np.ndarray:
    return lags[np.arange(len(lags)), (lags != 0).argmax(axis=1)] > 0

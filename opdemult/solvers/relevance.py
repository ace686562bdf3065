"""Regression that learns from the data how large each coefficient may be."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg
import scipy.ndimage
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.limits import require_memory
from opdemult.core.solution import Solution
from opdemult.operators.base import as_operator

POOLED = 2.0  # Neighbouring coefficients share a variance over this deviation, since one alone says little of it.


def relevance(
    op: Any,
    data: ArrayLike,
    *,
    weight: ArrayLike = 1.0,
    groups: Sequence[int] | None = None,
    block: int = 1,
    passes: int = 6,
    significance: float = 3.0,
    min_blocks: float = 0.0,
) -> Solution:
    r"""Fit up to a few hundred coefficients, and keep them as far as they explain data that they were not fitted on.

    There is no damping to choose. Coefficients that the data do not call for fall to zero, and so does the whole model
    if what it explains is not significant.

    Parameters
    ----------
    op : pylops.LinearOperator or array_like
        A real operator :math:`A`, which is made into a matrix.
    data : array_like
        The data :math:`d`.
    weight : array_like, optional
        A weight on each residual.
    groups : sequence of int, optional
        The sizes of the runs of coefficients that belong together, such as the taps of each filter. By default one.
    block : int, optional
        How many data in a row may have related errors.
    passes : int, optional
        How often the variances are updated. The held-out fits take half as many.
    significance : float, optional
        The standard errors that the held-out fit must exceed. Zero skips that test.
    min_blocks : float, optional
        The least number of blocks, counted by their shares, that the held-out fit must rest on. One large event can
        be fitted very well by chance.

    Returns
    -------
    Solution
        The model, and the misfit after each pass.

    Notes
    -----
    Each pass minimises :math:`\|A m - d\|^2 / \sigma^2 + \sum m_i^2 / s_i^2`. It then sets :math:`s_i^2` to
    :math:`m_i^2` over the share of that coefficient which the data determine, and :math:`\sigma^2` from the scatter of
    the gradient among the blocks. Last, every other block is predicted from a fit to the rest. If those predictions
    correlate with their data by :math:`z` standard errors, the model is scaled by
    :math:`1 - (\text{significance} / z)^2`.

    References
    ----------
    MacKay (1992), Bayesian interpolation, Neural Computation 4.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> columns, noise = rng.standard_normal((400, 20)), rng.standard_normal(400)
    >>> found = od.solvers.relevance(columns, 2 * columns[:, 3] + noise).model
    >>> round(float(found[3])), od.solvers.relevance(columns, noise).model.any()
    (2, np.False_)
    """
    matrix, op = getattr(op, "A", op), as_operator("op", op)
    n_rows, n_columns = op.shape
    require_memory(16 * n_rows * n_columns, f"a matrix of {n_rows:,} x {n_columns:,}", "use least_squares")
    sizes = np.array([n_columns] if groups is None else groups)
    if sizes.sum() != n_columns:
        raise ValueError(f"groups must add up to the {n_columns} coefficients, not to {sizes.sum()}")
    # Every other block goes to one half. A last column holds the data.
    n_blocks, dtype = -(-n_rows // checks.count("block", block)), np.result_type(op.dtype, np.float32)
    place = (np.argsort(np.r_[0:n_blocks:2, 1:n_blocks:2])[:, None] * block + np.arange(block)).ravel()[:n_rows]
    rows = np.zeros((n_blocks * block, n_columns + 1), dtype)
    rows[place, :-1] = matrix if isinstance(matrix, np.ndarray) else op.todense()
    rows[place, -1] = checks.broadcast("data", data, op.dimsd).ravel()
    if np.ndim(weight) or weight != 1:
        rows[place] *= checks.broadcast("weight", weight, op.dimsd).reshape(-1, 1)
    # Fourth powers must stay in range, whatever the units of the operator and of the data.
    columns, target = (float(max(part.max(), -part.min())) or 1 for part in (rows[:, :-1], rows[:, -1]))
    rows /= np.array([*[columns] * n_columns, target], dtype)
    blocks = rows.reshape(-1, block, n_columns + 1)
    halves = np.split(blocks, [-(-n_blocks // 2)])
    normals = [((flat := half.reshape(-1, n_columns + 1)).T @ flat).astype(float) for half in halves]

    model, history = _fit(blocks, normals[0] + normals[1], sizes, checks.count("passes", passes))
    if significance and model.any():
        models = [_fit(half, normal, sizes, -(-passes // 2))[0] for half, normal in zip(halves, normals)]
        model *= _kept(halves, models[::-1], significance, min_blocks)
    return Solution((model * target / columns).reshape(op.dims).astype(op.dtype), np.array(history), "iterations")


def _fit(blocks: np.ndarray, normal: np.ndarray, sizes: np.ndarray, passes: int) -> tuple[np.ndarray, list[float]]:
    """Return the model and its history. The blocks and their normal matrix have the data as their last column."""
    energy, starts = normal[-1, -1], np.cumsum(sizes) - sizes
    columns = np.repeat(np.add.reduceat(np.diag(normal)[:-1], starts), sizes)
    model, history = np.zeros(columns.size), [1.0]
    if not energy or not columns.any():
        return model, history
    # At first each group could explain all of the data, and every block counts as one datum.
    variance, noise = np.divide(energy, columns, out=0 * columns, where=columns > 0), energy / blocks[..., 0].size
    # Prewhitening that outweighs the rounding of the normal matrix keeps it positive.
    normal = normal + np.diag(np.diag(normal) * np.finfo(blocks.dtype).eps * (columns.size + 16))
    rows, pooling = blocks.reshape(-1, blocks.shape[-1]), _pooling(tuple(sizes))
    for _ in range(passes):
        spread = np.sqrt(variance)
        system = normal[:-1, :-1] * spread * spread[:, None]
        system.flat[:: spread.size + 1] += (noise := max(noise, 1e-10 * energy))
        root = scipy.linalg.lapack.dtrtri(scipy.linalg.cholesky(system.T, overwrite_a=True, check_finite=False))[0]
        model = spread * (root @ (spread * normal[-1, :-1] @ root))
        determined = np.maximum(1 - noise * np.einsum("ij,ij->i", root, root), 1e-9)
        residual = (rows @ np.append(-model, 1).astype(rows.dtype)).reshape(len(blocks), 1, -1)
        gradients = (residual @ blocks)[:, 0, :-1] * spread
        noise = np.square(gradients @ root).sum() / determined.sum()
        history.append(float(np.linalg.norm(residual) / energy**0.5))
        variance = (pooling @ model**2) / (pooling @ determined)
    return model, history


@lru_cache(maxsize=16)
def _pooling(sizes: tuple[int, ...]) -> np.ndarray:
    """Return the matrix that averages neighbouring coefficients within each group."""
    groups = (scipy.ndimage.gaussian_filter1d(np.eye(size), POOLED, axis=0, mode="nearest") for size in sizes)
    return scipy.linalg.block_diag(*groups)


def _kept(halves: list[np.ndarray], models: list[np.ndarray], significance: float, min_blocks: float) -> float:
    predicted = np.concatenate([half @ np.append(model, 0).astype(half.dtype) for half, model in zip(halves, models)])
    data = np.concatenate([half[..., -1] for half in halves])
    shared, own = ((predicted * each).sum(axis=1, dtype=float) for each in (data, predicted))
    if shared.sum() <= np.sqrt(min_blocks * (shared @ shared)):
        return 0.0
    error = np.sum((shared - own * shared.sum() / own.sum()) ** 2)
    return max(1 - significance**2 * error / shared.sum() ** 2, 0.0)

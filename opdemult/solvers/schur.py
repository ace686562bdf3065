"""Gaussian elimination of ``I - L L.T`` for a causal block convolution ``L``, by Schur's algorithm."""

from collections.abc import Iterator

import numpy as np


class NotPositive(ValueError):
    """The convolution amplifies some input that is no longer than `step` samples."""

    def __init__(self, step: int) -> None:
        super().__init__(step)
        self.step = step


def eliminate(taps: np.ndarray, residual: np.ndarray, *, damping: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Eliminate the unknowns of ``((1 + damping) I - L L.T) x = b`` one block at a time.

    The leading blocks of this matrix are the same system for a shorter record, so one elimination solves them all.
    The shift structure brings the cost from the cube of the record's length to its square; SciPy has that only for
    scalar Toeplitz matrices, which this is not.

    Parameters
    ----------
    taps : numpy.ndarray, shape (n_systems, n_steps, size, size)
        The first block column of ``L``.
    residual : numpy.ndarray, shape (n_systems, n_steps, size, n_right_sides)
        ``b``, contiguous. It is overwritten: after each step, the later blocks hold what is left to explain.
    damping : float
        Added to the diagonal.

    Yields
    ------
    column : numpy.ndarray, shape (n_systems, n_steps - step, size, size)
        The Schur complement's first block column, whose top block is the pivot. The next step overwrites it.
    unknown : numpy.ndarray, shape (n_systems, size, n_right_sides)
        This step's unknown, if it were the last.
    """
    n_steps, size = taps.shape[1:3]
    # The matrix minus itself shifted by a block is P inv(P[0]) P.T - Q inv(gram) Q.T.
    positive, negative = np.zeros(taps.shape, taps.dtype), np.array(taps, order="C")
    positive[:, 0] = (1 + damping) * np.eye(size)
    gram = np.tile(np.eye(size, dtype=taps.dtype), (len(taps), 1, 1))
    for step in range(n_steps):
        column, rest = positive[:, : n_steps - step], negative[:, step:]
        top = rest[:, 0].copy()
        if top.any():
            to_rest, to_column = _solve(column[:, 0], top), _solve(gram, top.mT)
            change = _times(column, to_rest)
            column -= _times(rest, to_column)
            rest -= change
            gram -= top.mT @ to_rest
            try:
                np.linalg.cholesky(column[:, 0])
            except np.linalg.LinAlgError:
                raise NotPositive(step) from None
        unknown = _solve(column[:, 0], residual[:, step])
        residual[:, step + 1 :] -= _times(column[:, 1:], unknown)
        yield column, unknown


def first_unknown(steps: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Back-substitute through consecutive steps of `eliminate`, as if the system ended with the last of them."""
    later = steps[-1][1]
    size = later.shape[1]
    for column, unknown in steps[-2::-1]:
        below = column[:, 1:].reshape(len(column), -1, size)[:, : later.shape[1]]
        later = np.concatenate([unknown - _solve(column[:, 0], below.mT @ later), later], axis=1)
    return later[:, :size]


def _solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    return right / matrix if matrix.shape[-1] == 1 else np.linalg.solve(matrix, right)


def _times(blocks: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Multiply each block of a column by a matrix, as one tall product."""
    if blocks.shape[-1] == 1:
        return blocks * matrix[:, None]
    tall = blocks.reshape(len(blocks), -1, blocks.shape[-1])
    return (tall @ matrix).reshape(*blocks.shape[:-1], matrix.shape[-1])

"""Many Toeplitz systems whose solutions are sparse in the same places."""

import numpy as np
import scipy.fft

from opdemult.core.solution import Solution
from opdemult.core.spectrum import fft_length
from opdemult.core.threads import run_in_blocks
from opdemult.solvers.priors import Prior
from opdemult.solvers.reweighting import FAINTEST

DESIGN_SYSTEMS = 48  # The shared weights are learnt from so many, since neighbouring systems are much alike.
BLOCK = 64  # Systems that are solved together, and stay in the cache.


def jointly_sparse(column: np.ndarray, right: np.ndarray, power: np.ndarray, n_data: float, prior: Prior) -> Solution:
    """Solve ``(T + 1 / variance) x = right`` for each row, with variances that follow the mean of ``|x|**2``.

    Each row holds the normal equations of one least-squares problem, scaled to a unit diagonal: the first `column` of
    ``T``, and the mean `power` of its `n_data` data. The prior's rule is not used.
    """
    schedule, (n_systems, size) = prior.schedule, right.shape
    scale = float(power.mean()) ** 0.5
    right, power = right / scale, power / scale**2
    circulant = np.zeros((n_systems, fft_length(size, size - 1, real=False)), right.dtype)
    circulant[:, :size], circulant[:, :-size:-1] = column, column[:, 1:].conj()
    spectrum = scipy.fft.fft(circulant).real.copy()

    rounding = size * np.finfo(right.dtype).eps  # Less damping than this is lost in T.

    design = slice(None, None, max(n_systems // DESIGN_SYSTEMS, 1))
    model, history = np.zeros_like(right[design]), [1.0]
    strength, mean_power = np.full(size, 1 / size, power.dtype), power[design].mean()
    for level in np.geomspace(schedule.first_level, schedule.last_level, schedule.passes):
        noise = prior.noise_factor * max(level, min(history) if len(history) > 1 else 0)
        variance = ((n_data * strength / noise**2) ** prior.sparseness + FAINTEST).astype(power.dtype)
        weights = 1 / variance + rounding, variance / (1 + variance / schedule.saturated)
        model = _solve(spectrum[design], right[design], model, *weights, schedule.iterations)
        explained = _dots(model, 2 * right[design] - _times(spectrum[design], model)).mean()
        history.append(max(1 - explained / mean_power, 0) ** 0.5)
        strength = np.square(np.abs(model)).mean(axis=0) / mean_power

    model = np.zeros_like(right)  # These start from nothing, so they take as many steps as three passes.

    def finish(start: int, stop: int) -> None:
        for rows in (slice(a, min(a + BLOCK, stop)) for a in range(start, stop, BLOCK)):
            model[rows] = _solve(spectrum[rows], right[rows], model[rows], *weights, 3 * schedule.iterations)

    run_in_blocks(finish, n_systems, work=200.0 * schedule.iterations * spectrum.size)
    return Solution(scale * model, np.array(history), "iterations")


def _solve(
    spectrum: np.ndarray, right: np.ndarray, start: np.ndarray, ridge: np.ndarray, scaling: np.ndarray, iterations: int
) -> np.ndarray:
    """Take steps of preconditioned conjugate gradients, of its own length for each row."""
    model, tiny = start.copy(), np.finfo(right.dtype).tiny
    residual = right - _times(spectrum, model) - ridge * model
    direction = scaling * residual
    slope = _dots(residual, direction)
    for _ in range(iterations):
        damped = ridge * direction
        image = _times(spectrum, direction) + damped
        curvature = _dots(direction, image)
        # Where rounding has made T negative by more than the damping covers, a step would diverge.
        step = slope * (curvature > _dots(direction, damped) / 2) / np.maximum(curvature, tiny)
        model += step * direction
        residual -= step * image
        descent = scaling * residual
        previous, slope = slope, _dots(residual, descent)
        direction = descent + slope / np.maximum(previous, tiny) * direction
    return model


def _times(spectrum: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Multiply by the Toeplitz matrices, which are the corners of circulant ones."""
    padded = scipy.fft.fft(rows, spectrum.shape[1])
    padded *= spectrum
    return scipy.fft.ifft(padded, overwrite_x=True)[:, : rows.shape[1]]


def _dots(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.vecdot(a, b).real[:, None]

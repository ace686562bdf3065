"""Traces at new offsets as weighted sums of their neighbours along hyperbolas, and the adjoint."""

import numpy as np

from opdemult.kernels.jit import kernel

KNOTS = 8  # The weights change slowly with the logarithm of time, so they are solved for at so many times.


@kernel
def mix_along_hyperbolas(
    fine: np.ndarray,
    nodes: np.ndarray,
    neighbours: np.ndarray,
    lag: np.ndarray,
    slowness: np.ndarray,
    weights: np.ndarray,
    hats: np.ndarray,
    time: np.ndarray,
    silent: np.ndarray,
    adjoint: bool,
) -> None:
    """Add the oversampled traces `fine` into `nodes`, or with `adjoint` the other way round.

    At ``time[j]``, in samples of `fine`, node ``i`` reads the trace ``neighbours[i, k]`` at the root of
    ``time[j]**2 + lag[i, k] * slowness[i, j]``. Its weight is ``weights[i, k] @ hats[:, j]``.
    Each trace is `silent` before a time, and is not read there.
    """
    size, last, zero = np.uintp(time.size), np.float32(fine.shape[1] - 1), np.float32(0)
    below, early, late = np.empty(size, np.int32), np.empty(size, fine.dtype), np.empty(size, fine.dtype)
    for i in range(len(neighbours)):
        node, local, slowest = nodes[i], slowness[i], slowness[i].max()
        for k in range(neighbours.shape[1]):
            trace, own, moveout = fine[neighbours[i, k]], weights[i, k], lag[i, k]
            sooner = max(silent[neighbours[i, k]], zero) ** 2 - max(moveout, zero) * slowest
            start = np.uintp(np.searchsorted(time, np.sqrt(sooner)) if sooner > 0 else 0)
            for j in range(start, size):  # This loop vectorises, and the reading of the trace does not.
                square, weight = time[j] * time[j] + moveout * local[j], zero
                for knot in range(KNOTS):
                    weight += own[knot] * hats[knot, j]
                position = np.sqrt(max(square, zero)) - time[0]
                is_inside = (square > 0) & (time[j] > 0) & (position >= 0) & (position < last)
                position, weight = position if is_inside else zero, weight if is_inside else zero
                below[j] = np.int32(position)
                late[j] = weight * (position - np.floor(position))
                early[j] = weight - late[j]
            if adjoint:
                for j in range(start, size):
                    trace[below[j]] += early[j] * node[j]
                    trace[below[j] + 1] += late[j] * node[j]
            else:
                for j in range(start, size):
                    m = np.uintp(below[j])
                    node[j] += early[j] * trace[m] + late[j] * trace[m + np.uintp(1)]

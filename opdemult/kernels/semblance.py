"""The sums along moveout curves from which semblance is formed."""

import numpy as np

from opdemult.kernels.jit import kernel


@kernel
def moveout_sums(
    fine: np.ndarray,
    live: np.ndarray,
    first: float,
    offset: np.ndarray,
    tau: np.ndarray,
    slowness: np.ndarray,
    eta: np.ndarray,
    stretch: float,
    sums: np.ndarray,
) -> None:
    """Add the stack, the energy and the fold along each curve to `sums`, of shape (n_curves, 3, n_times).

    Times count samples of the oversampled traces `fine`, which start at `first`. `slowness`, in those samples for each
    unit of offset, has the shape (n_curves, n_times). Samples later than ``stretch * tau`` are left out.
    Those beyond the end count as zeros, or the few near traces that remain there would agree at any velocity.
    """
    position = np.empty(tau.size)
    for i in range(len(fine)):
        trace, recorded = fine[i], live[i]
        for curve in range(len(sums)):
            for j in range(tau.size):
                lag, square = (offset[i] * slowness[curve, j]) ** 2, tau[j] * tau[j]
                time = np.sqrt(
                    square + lag - 2 * eta[curve] * lag * lag / (square + (1 + 2 * eta[curve]) * lag + 1e-30)
                )
                position[j] = time - first if time <= stretch * tau[j] else -1.0
            for j in range(tau.size):
                if 0 <= position[j] < trace.size - 1 and recorded[np.uintp(position[j])]:
                    k = np.uintp(position[j])
                    value = trace[k] + (position[j] - k) * (trace[k + np.uintp(1)] - trace[k])
                    sums[curve, 0, j] += value
                    sums[curve, 1, j] += value * value
                    sums[curve, 2, j] += 1
                elif position[j] >= trace.size - 1 and recorded[-1]:
                    sums[curve, 2, j] += 1

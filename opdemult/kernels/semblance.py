"""The sums along moveout curves from which semblance is formed, and the best path through it."""

import numpy as np

from opdemult.kernels.jit import kernel


@kernel
def moveout_sums(
    traces: np.ndarray,
    first: float,
    offset: np.ndarray,
    tau: np.ndarray,
    slowness: np.ndarray,
    eta: np.ndarray,
    sine: float,
    stretch: float,
    sums: np.ndarray,
) -> None:
    """Add the stack, the energy and the fold along each curve to `sums`, of shape (n_curves, 3, n_times).

    Times count samples of the `traces`, which start at `first` and come from `marked`. `slowness`, in those samples for
    each unit of offset, has the shape (n_curves, n_times); a negative one gives a curve that rises with offset.
    The `sine` is that of the beds' dip under a shot. Samples later than ``stretch * tau`` are left out.
    """
    zero, one, last = np.float32(0), np.float32(1), np.float32(traces.shape[1] - 2)
    index, share = np.empty(tau.size, np.uint32), np.empty(tau.size, np.float32)
    early, late = np.empty(tau.size, np.float32), np.empty(tau.size, np.float32)
    for i in range(len(traces)):
        for curve in range(len(sums)):
            x, bend, tilt = np.float32(offset[i]), np.float32(2 * eta[curve]), np.float32(2 * sine * offset[i])
            # Only the reads cannot be vectorised, so they have a loop to themselves.
            for j in range(tau.size):
                lag, square = (x * slowness[curve, j]) * (x * abs(slowness[curve, j])), tau[j] * tau[j]
                if bend:
                    lag -= bend * lag * (lag / (square + (one + bend) * lag + np.float32(1e-30)))
                time = np.sqrt(max(square + lag + tilt * tau[j] * slowness[curve, j], zero))
                is_kept = (time <= np.float32(stretch) * tau[j]) & (time >= np.float32(first))
                position = min(time - np.float32(first) + one, last) if is_kept else zero
                index[j], share[j] = np.int32(position), position - np.floor(position)
            for j in range(tau.size):
                early[j], late[j] = traces[i, index[j]], traces[i, index[j] + np.uint64(1)]
            for j in range(tau.size):
                value = early[j] + share[j] * (late[j] - early[j])
                value, count = (value, one) if value == value else (zero, zero)
                sums[curve, 0, j] += value
                sums[curve, 1, j] += value * value
                sums[curve, 2, j] += count


def marked(traces: np.ndarray, live: np.ndarray) -> np.ndarray:
    """Return traces for `moveout_sums`: NaN where they are muted and before their start, and zero beyond their end.

    Without those zeros the few near traces that remain at the end would agree at any velocity.
    """
    padded = np.full((len(traces), traces.shape[1] + 3), np.nan, np.float32)
    np.copyto(padded[:, 1:-2], traces, "same_kind", live)
    padded[live[:, -1], -2:] = 0
    return padded


@kernel
def viterbi(total: np.ndarray, cost: np.ndarray, path: np.ndarray) -> None:
    """Turn the gain at each (time, row) into the `total` of the best path to it, and set the rows of the best `path`.

    ``cost[k, row]`` is the price of a step from ``row + k - reach``. `total` has `reach` margins of minus infinity.
    """
    reach, best = len(cost) // 2, np.empty(cost.shape[1])
    for time in range(1, len(total)):
        for k in range(len(cost)):
            before, price = total[time - 1, k:], cost[k]
            for row in range(best.size):
                value = before[row] - price[row]
                best[row] = value if k == 0 or value > best[row] else best[row]
        for row in range(best.size):
            total[time, reach + row] += best[row]
    for time in range(len(total) - 1, -1, -1):
        is_last, most = time == len(total) - 1, -np.inf
        start = 0 if is_last else path[time + 1]
        for k in range(total.shape[1] if is_last else len(cost)):
            value = total[time, start + k] - (0.0 if is_last else cost[k, start])
            if value > most:
                most, path[time] = value, start + k - reach

"""Weighted sums of traces, each moved along a hyperbola to another offset, in the array API."""

import numpy as np

from opdemult.core import arrays
from opdemult.core.arrays import Array
from opdemult.kernels.interpolation import PHASES, SINC, TAPS
from opdemult.kernels.offset_moves import LARGEST_GAIN


def moved_sums(traces: Array, terms: tuple[np.ndarray, ...], adjoint: bool, n_out: int) -> Array:
    """Return the `n_out` sums that `offset_moves.add_moved` makes of these terms, for (n, n_traces, n_samples)."""
    source, target, weight, move, time, slowness = terms
    xp, (count, _, size) = arrays.namespace(traces), traces.shape
    total = arrays.zeros((count, n_out, size), traces)
    for chosen, moves in (np.flatnonzero(move == 0), False), (np.flatnonzero(move), True):
        for block in arrays.blocks(chosen.size, count * size * (TAPS if moves else 1)):
            some = chosen[block]
            values = arrays.gather(traces, arrays.like(source[some], traces), 1)
            values = values * arrays.like(weight[some, None], traces)
            if moves:
                index, taps = _taps(*(arrays.like(each, traces) for each in (move[some, None], time, slowness)))
                if adjoint:
                    values = xp.reshape(arrays.scatter(values[..., None] * taps, index, some.size * size), values.shape)
                else:
                    values = xp.sum(arrays.gather(xp.reshape(values, (count, some.size * size)), index) * taps, axis=-1)
            total = total + arrays.scatter(values, arrays.like(target[some], traces), n_out, -2)
    return total


def _taps(move: Array, time: Array, slowness: Array) -> tuple[Array, Array]:
    """Return the places in a flat row of traces that each moved sample reads, and their weights."""
    xp, device, size = arrays.namespace(time), arrays.device(time), time.shape[0]
    squared = time**2 + move * slowness**2
    origin, lag = xp.sqrt(xp.clip(squared, 0, None)), xp.arange(TAPS, device=device) - (TAPS // 2 - 1)
    position = xp.clip(origin - time[0], -TAPS, size + TAPS)
    whole = xp.floor(position)
    taps = arrays.gather(arrays.constant(SINC, time), xp.astype((position - whole) * PHASES + 0.5, lag.dtype), 0)
    gain = xp.clip(xp.sqrt(origin / xp.clip(time, 1, None)), None, LARGEST_GAIN)
    index = xp.astype(whole, lag.dtype)[..., None] + lag
    taps = xp.where((index >= 0) & (index < size) & (time > 0)[:, None], gain[..., None] * taps, 0.0)
    return size * xp.arange(move.shape[0], device=device)[:, None, None] + xp.clip(index, 0, size - 1), taps

"""Levinson's recursion on the tiles of a spectrum, for all frequencies at once."""

import numpy as np

from opdemult.kernels.jit import kernel
from opdemult.kernels.lanes import splat
from opdemult.kernels.tiles import add_product, add_product_conjugate, get, put


@kernel
def solve_toeplitz(column: np.ndarray, values: np.ndarray, predictor: np.ndarray) -> None:
    """Replace `values` by the solution of ``T x = values``, where ``T[i, j] = column[i - j]``.

    ``T`` must be Hermitian and positive definite. `predictor` is scratch space of one tile.
    """
    zero, one = splat(values, 0), splat(values, 1)
    for tile in range(values.shape[0]):
        power = get(column, tile, 0)[0]
        put(predictor, 0, 0, (one, zero))
        right = get(values, tile, 0)
        put(values, tile, 0, (right[0] / power, right[1] / power))
        for n in range(1, values.shape[1]):
            # What the predictor and the solution of order n - 1 give in row n.
            error, reached = (zero, zero), (zero, zero)
            for j in range(n):
                entry = get(column, tile, n - j)
                error = add_product(error, entry, get(predictor, 0, j))
                reached = add_product(reached, entry, get(values, tile, j))
            reflection = (zero - error[0] / power, zero - error[1] / power)
            power = power * (one - reflection[0] * reflection[0] - reflection[1] * reflection[1])
            right = get(values, tile, n)
            gain = ((right[0] - reached[0]) / power, (right[1] - reached[1]) / power)
            put(predictor, 0, n, (zero, zero))
            put(values, tile, n, (zero, zero))
            for low in range(n // 2 + 1):
                high = n - low
                a, b = get(predictor, 0, low), get(predictor, 0, high)
                a, b = add_product_conjugate(a, reflection, b), add_product_conjugate(b, reflection, a)
                x, y = get(values, tile, low), get(values, tile, high)
                put(predictor, 0, low, a)
                put(predictor, 0, high, b)
                put(values, tile, low, add_product_conjugate(x, gain, b))
                put(values, tile, high, add_product_conjugate(y, gain, a))

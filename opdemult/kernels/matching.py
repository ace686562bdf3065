"""Short filters along time that vary linearly between the nodes of a grid.

The operator's model is the filters, so the adjoint is a correlation. A trace lies `across[i]` of the way along the
rows of nodes, and its first sample at `lead[i]` on their axis of time. On that axis, samples ``edges[j]`` to
``edges[j + 1]`` lie between nodes j and j + 1, at the fraction `along`.
"""

import numpy as np

from opdemult.kernels.jit import kernel


@kernel
def convolve(
    traces: np.ndarray,
    filters: np.ndarray,
    across: np.ndarray,
    lead: np.ndarray,
    along: np.ndarray,
    edges: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add the traces, filtered by `filters` of shape (rows, columns, taps), to `out`."""
    n_rows, n_columns, n_taps = filters.shape
    n_samples = traces.shape[1]
    for i in range(traces.shape[0]):
        row = int(across[i])
        next_row, share = min(row + 1, n_rows - 1), across[i] - row
        for column in range(edges.size - 1):
            next_column = min(column + 1, n_columns - 1)
            for tap in range(n_taps):
                lag = tap - n_taps // 2
                start, stop = (
                    max(edges[column] - lead[i], lag, 0),
                    min(edges[column + 1] - lead[i], n_samples + min(lag, 0)),
                )
                if stop <= start:
                    continue
                first = (1 - share) * filters[row, column, tap] + share * filters[next_row, column, tap]
                last = (1 - share) * filters[row, next_column, tap] + share * filters[next_row, next_column, tap]
                level, slope = out.dtype.type(first), out.dtype.type(last - first)
                source, target = traces[i, start - lag : stop - lag], out[i, start:stop]
                fraction = along[start + lead[i] : stop + lead[i]]
                for t in range(target.size):
                    target[t] += (level + slope * fraction[t]) * source[t]


@kernel
def correlate(
    traces: np.ndarray,
    filters: np.ndarray,
    across: np.ndarray,
    lead: np.ndarray,
    along: np.ndarray,
    edges: np.ndarray,
    data: np.ndarray,
) -> None:
    """Add the adjoint of `convolve`, applied to `data`, to `filters`."""
    n_rows, n_columns, n_taps = filters.shape
    n_samples = traces.shape[1]
    for i in range(traces.shape[0]):
        row = int(across[i])
        next_row, share = min(row + 1, n_rows - 1), across[i] - row
        for column in range(edges.size - 1):
            next_column = min(column + 1, n_columns - 1)
            for tap in range(n_taps):
                lag = tap - n_taps // 2
                start, stop = (
                    max(edges[column] - lead[i], lag, 0),
                    min(edges[column + 1] - lead[i], n_samples + min(lag, 0)),
                )
                if stop <= start:
                    continue
                source, target = traces[i, start - lag : stop - lag], data[i, start:stop]
                fraction = along[start + lead[i] : stop + lead[i]]
                total = last = data.dtype.type(0)
                for t in range(target.size):
                    product = source[t] * target[t]
                    total += product
                    last += product * fraction[t]
                filters[row, column, tap] += (1 - share) * (total - last)
                filters[next_row, column, tap] += share * (total - last)
                filters[row, next_column, tap] += (1 - share) * last
                filters[next_row, next_column, tap] += share * last

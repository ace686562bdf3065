"""Which recorded traces stand in for each trace of a regular grid.

By reciprocity a trace is known by its left end and its length, both in nodes. The tables here have those two axes.
Each step is a sparse matrix that keeps the known cells and fills others from them.
"""

import numpy as np
import scipy.sparse

from opdemult.geometry.line_grid import LineGrid

SIDE = 2  # Neighbours on each side of an interpolated trace, which make a cubic.
CLOSE = 1 / 16  # Of a node. A trace that is nearer to its place is taken to stand there.


def neighbour_weights(recorded: np.ndarray, n_traces: int, grid: LineGrid) -> scipy.sparse.csr_array:
    """Return the weight of each recorded trace (columns) in each cell of the flattened table (rows).

    `recorded` holds the number of the trace in each cell, or -1. A missing trace is interpolated among those of the
    same offset. Failing that, it is interpolated in a shot or receiver gather, and last of all extrapolated from longer
    offsets at the same midpoint. Neighbours at other offsets need a moveout correction.
    """
    n_nodes = len(recorded)
    cell, exact = np.arange(recorded.size).reshape(recorded.shape), np.flatnonzero(recorded >= 0)
    weights = scipy.sparse.csr_array((np.ones(exact.size), (exact, recorded.ravel()[exact])), (cell.size, n_traces))
    left, length = np.indices(recorded.shape)
    by_left_end = np.where(left + length < n_nodes, cell, -1)
    by_right_end = np.where(left >= length, cell[np.maximum(left - length, 0), length], -1)

    # Beyond the last shot the nearest trace is repeated, only as far as the near offsets need it.
    repeat = grid.gap // 2 + grid.shot_step - 1
    weights += (
        _interpolation(by_left_end.T, _held(weights), SIDE * grid.shot_step, grid.neighbour_reach, repeat) @ weights
    )
    weights += _continuation(by_left_end.T, _held(weights), np.divide(grid.alike, grid.spacing)) @ weights

    lengths = np.flatnonzero((recorded >= 0).any(axis=0))
    step, known = int(np.median(np.diff(lengths))) if lengths.size > 1 else 1, _held(weights)
    ways = [_interpolation(lines, known, 2 * SIDE * step, 3 * step, 0) for lines in (by_left_end, by_right_end)]
    # Of the two gathers through a trace, one that was recorded is preferred to one that was interpolated.
    best = np.argmax([abs(way) @ (recorded.ravel() >= 0) + 1e-3 * _held(way) for way in ways], axis=0)
    for number, way in enumerate(ways):
        weights += scipy.sparse.diags_array(1.0 * (best == number)) @ way @ weights

    return weights + _extrapolation(_held(weights).reshape(cell.shape), grid.gap) @ weights


def lateral_weights(
    section: np.ndarray, place: np.ndarray, shift: np.ndarray, usable: np.ndarray, grid: LineGrid
) -> scipy.sparse.csr_array:
    """Return the matrix that reads each trace `shift` nodes from its `place`, along its common-offset `section`.

    It is a parabola through the trace and a `usable` neighbour on each side, or a line if there is only one.
    """
    moved = np.flatnonzero(np.abs(shift) > CLOSE)
    key = section * (np.ptp(place) + 4.0 * grid.neighbour_reach) + place
    candidates = np.flatnonzero(usable)[np.argsort(key[usable], kind="stable")]
    weights = scipy.sparse.eye_array(key.size, format="csr")
    if not moved.size or not candidates.size:
        return weights
    # A neighbour that is very near would say more of the noise than of the slope.
    sides = np.searchsorted(key[candidates], key[moved] + np.array([[-0.6], [0.6]]) * grid.shot_step) - [[1], [0]]
    neighbour = candidates[sides.clip(0, candidates.size - 1)]
    x, to = key[neighbour] - key[moved], shift[moved]
    used = (x * [[-1], [1]] > 0.5 * grid.shot_step) & (np.abs(x) <= grid.neighbour_reach)
    x = np.where(used, x, [[-1.0], [1.0]])
    share = used * to / x * np.where(used[::-1], (to - x[::-1]) / (x - x[::-1]), 1)
    terms = np.r_[share.ravel(), -share.sum(axis=0)], (np.tile(moved, 3), np.r_[neighbour.ravel(), moved])
    return weights + scipy.sparse.csr_array(terms, weights.shape)


def _continuation(lines: np.ndarray, known: np.ndarray, alike: np.ndarray) -> scipy.sparse.csr_array:
    """Repeat the first and the last cell of each row of `lines`, faded as their likeness to the missing ones falls."""
    held, place = known[lines] & (lines >= 0), np.arange(lines.shape[1])
    ends = held.argmax(axis=1)[:, None], place[-1] - held[:, ::-1].argmax(axis=1)[:, None]
    source = np.clip(place, *ends)
    distance = np.abs(place - source) / np.maximum(np.where(place < source, *alike), 1e-9)
    line, at = np.nonzero((distance > 0) & (distance < 2) & (lines >= 0) & held.any(axis=1, keepdims=True))
    terms = np.exp(-(distance[line, at] ** 2)), (lines[line, at], lines[line, source[line, at]])
    return scipy.sparse.csr_array(terms, (known.size, known.size))


def _held(weights: scipy.sparse.csr_array) -> np.ndarray:
    return np.diff(weights.indptr) > 0


def _interpolation(
    lines: np.ndarray, known: np.ndarray, reach: int, widest: int, repeat: int
) -> scipy.sparse.csr_array:
    """Fill cells along each row of `lines`: by a cubic within `reach`, a line within `widest`, or by a `repeat`."""
    size, far = lines.shape[1], lines.shape[1] + reach + widest + repeat + 1
    held, place = known[lines] & (lines >= 0), np.arange(size)
    before = np.pad(np.maximum.accumulate(np.where(held, place, -far), axis=1), ((0, 0), (1, 0)), constant_values=-far)
    after = np.pad(
        np.minimum.accumulate(np.where(held, place, size + far)[:, ::-1], axis=1)[:, ::-1],
        ((0, 0), (0, 1)),
        constant_values=size + far,
    )
    line, at = np.nonzero(~held & (lines >= 0))
    lower, upper = [at], [at]
    for _ in range(SIDE):
        lower.append(before[line, lower[-1].clip(0)])
        upper.append(after[line, (upper[-1] + 1).clip(max=size)])
    neighbours = np.array([lower[1:], upper[1:]])
    distance = neighbours - at
    used = np.broadcast_to((np.abs(distance) <= reach).all(axis=0), distance.shape).copy()
    used[:, 0] = (np.abs(distance[:, 0]) <= repeat) | (np.abs(distance[:, 0]) <= widest).all(axis=0)
    neighbours, distance, used = (a.reshape(2 * SIDE, -1) for a in (neighbours, distance, used))
    weight = used.astype(float)
    for this in range(len(used)):
        for other in set(range(len(used))) - {this}:
            both = used[this] & used[other]
            weight[this, both] *= distance[other, both] / (distance[other, both] - distance[this, both])
    which = np.nonzero(used)[1]
    terms = weight[used], (lines[line, at][which], lines[line[which], neighbours[used]])
    return scipy.sparse.csr_array(terms, (known.size, known.size))


def _extrapolation(known: np.ndarray, gap: int) -> scipy.sparse.csr_array:
    """Fill near offsets at each midpoint, linearly in the squared offset: the first order of AVO and of moveout."""
    width, cell = known.shape[1], np.arange(known.size).reshape(known.shape)
    source, filled = cell.copy(), known.copy()
    # An odd step moves the midpoint by half a node, so it is the last resort.
    for step in (*range(2, gap + 4, 2), *range(1, gap + 4, 2)):
        here, outward = np.s_[step // 2 :, :-step], np.s_[: max(len(known) - step // 2, 0), step:]
        take = ~filled[here] & known[outward]
        source[here][take] = cell[outward][take]
        filled[here] |= take
    target = np.flatnonzero(filled & ~known)
    first = source.ravel()[target]
    left, length = np.divmod(first, width)
    # The second neighbour has twice the squared offset of the first, so that noise grows little more than twofold.
    out = np.maximum(np.rint((np.sqrt(2) - 1) * length / 2).astype(int), 1)
    second = np.where((left >= out) & (length + 2 * out < width), first - out * width + 2 * out, first)
    slope = (length**2 - (target % width) ** 2) / ((length + 2 * out) ** 2 - length**2) * known.ravel()[second]
    terms = np.r_[1 + slope, -slope], (np.r_[target, target], np.r_[first, second])
    return scipy.sparse.csr_array(terms, (known.size, known.size))

"""Sums and filters along the sea surface, on legs in tiles: (n_tiles, n_stations, n_bounces, 2, NATIVE).

Each lane is a frequency, so the legs need no transposing, and only the wanted pairs of stations are multiplied. Each
kernel works on the tiles from `start` to `stop`.
"""

import numpy as np
import scipy.fft

from opdemult.kernels.fft import ROW, Plan, read, transform, write
from opdemult.kernels.jit import inner
from opdemult.kernels.lanes import lane_kernel, or_else
from opdemult.kernels.lanes import splat_native as splat
from opdemult.kernels.tiles import Pair, add_product, get, plus, put, times

STRETCH = 160  # So many bounce points of two tiles of stations stay in the second-level cache.


def _numbers(tiles: np.ndarray) -> np.ndarray:
    return tiles[..., 0, :] + 1j * tiles[..., 1, :]


def _parts(numbers: np.ndarray) -> np.ndarray:
    return np.stack([numbers.real, numbers.imag], axis=-2)


def _plain_products(
    left: np.ndarray, right: np.ndarray, span: tuple[int, int, int], place: np.ndarray, out: np.ndarray, *tiles: int
) -> None:
    some = slice(*tiles)
    first, second = (_numbers(legs[some, :, at : at + span[2]]) for legs, at in zip((left, right), span))
    out[some, place[place >= 0]] += _parts(np.einsum("tikl,tjkl->tijl", first, second, optimize=True)[:, place >= 0])


@inner
def _add(out: np.ndarray, tile: int, row: int, value: Pair) -> None:
    if row >= 0:
        put(out, tile, row, plus(get(out, tile, row), value))


@or_else(_plain_products)
@lane_kernel
def add_products(
    left: np.ndarray,
    right: np.ndarray,
    span: tuple[int, int, int],
    place: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Add the sum of ``left[:, i] * right[:, j]`` over bounce points to ``out[:, place[i, j]]``, unless that is -1.

    `span` has the first bounce point of each, and their number.
    """
    (m, n), first, second = place.shape, left.reshape(-1), right.reshape(-1)
    for tile in range(start, stop):
        for near in range(0, span[2], STRETCH):
            for i in range(0, m, 2):
                for j in range(0, n, 2):
                    down, across = min(i + 1, m - 1) - i, min(j + 1, n - 1) - j
                    if max(place[i, j], place[i, j + across], place[i + down, j], place[i + down, j + across]) < 0:
                        continue
                    p = ROW * ((tile * m + i) * left.shape[2] + span[0] + near)
                    q = ROW * ((tile * n + j) * right.shape[2] + span[1] + near)
                    next_p, next_q = p + ROW * down * left.shape[2], q + ROW * across * right.shape[2]
                    a = b = c = d = splat(out, 0), splat(out, 0)
                    for k in range(0, ROW * min(STRETCH, span[2] - near), ROW):
                        u, v = read(first, p + k), read(first, next_p + k)
                        x, y = read(second, q + k), read(second, next_q + k)
                        a, b = add_product(a, u, x), add_product(b, u, y)
                        c, d = add_product(c, v, x), add_product(d, v, y)
                    _add(out, tile, place[i, j], a)
                    _add(out, tile, place[i, j + 1] if across else -1, b)
                    _add(out, tile, place[i + 1, j] if down else -1, c)
                    _add(out, tile, place[i + 1, j + 1] if down and across else -1, d)


def _plain_filter(
    legs: np.ndarray, response: np.ndarray, _: tuple[Plan, np.ndarray], taper: np.ndarray, out: np.ndarray, *tiles: int
) -> None:
    some = slice(*tiles)
    waves = scipy.fft.fft(_numbers(legs[some]), response.shape[1], axis=2) * _numbers(response[some, None])
    out[some] = _parts(scipy.fft.ifft(waves, axis=2)[:, :, : legs.shape[2]] * taper[..., None])


@or_else(_plain_filter)
@lane_kernel
def filter_legs(
    legs: np.ndarray,
    response: np.ndarray,
    plan: tuple[Plan, np.ndarray],
    taper: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Set `out`, which may be `legs`, to those times a tiled `response` at each wavenumber, and then a `taper`."""
    (passes, place), (count, width), source, target = plan, taper.shape, legs.reshape(-1), out.reshape(-1)
    size = len(place)
    memory = np.empty(ROW * (2 * size + 1), legs.dtype)
    skip = np.int64(-np.int64(memory.ctypes.data) % 64) // memory.itemsize
    nodes, waves = memory[skip : skip + ROW * size], memory[skip + ROW * size :]
    for tile in range(start, stop):
        for station in range(count):
            at = ROW * (tile * count + station) * width
            for k in range(0, ROW * width, ROW):
                write(nodes, k, read(source, at + k))
            nodes[ROW * width :] = 0
            transform(nodes, passes)
            for k in range(size):  # Swapping the parts, before and after, turns the transform around.
                write(waves, ROW * k, times(read(nodes, place[k]), get(response, tile, k))[::-1])
            transform(waves, passes)
            for k in range(width):
                scale, value = splat(out, taper[station, k] / size), read(waves, place[k])
                write(target, at + ROW * k, (scale * value[1], scale * value[0]))


def _plain_spikes(
    place: np.ndarray, delays: np.ndarray, shapes: np.ndarray, weights: np.ndarray, out: np.ndarray, *tiles: int
) -> None:
    some, (first, step) = slice(*tiles), _numbers(delays)
    sizes = np.einsum("nj,tjl->tnl", shapes, _numbers(weights[some]))
    out[some, place] += _parts(sizes * first * step ** np.arange(*tiles)[:, None, None])


@or_else(_plain_spikes)
@lane_kernel
def add_spikes(
    place: np.ndarray,
    delays: np.ndarray,
    shapes: np.ndarray,
    weights: np.ndarray,
    out: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Add spikes to the rows `place` of tiles. Each has the spectrum ``shapes[n] @ weights``, times that of its delay.

    `delays` has two tiles: the first of those spectra, and the factor from each tile to the next.
    """
    turned, step = delays[:1].copy(), delays[1:]
    for tile in range(stop):
        for n in range(len(place)):
            delay = get(turned, 0, n)
            put(turned, 0, n, times(delay, get(step, 0, n)))
            if tile >= start:
                size = splat(out, 0), splat(out, 0)
                for j in range(shapes.shape[1]):
                    shape, weight = splat(out, shapes[n, j]), get(weights, tile, j)
                    size = size[0] + shape * weight[0], size[1] + shape * weight[1]
                put(out, tile, place[n], add_product(get(out, tile, place[n]), size, delay))

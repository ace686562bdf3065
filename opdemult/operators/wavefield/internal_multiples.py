"""Jakubowicz's product, as an operator on the recorded geometry."""

from functools import partial
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.ghosts import Ghosts
from opdemult.core.limits import memory_budget, require_memory
from opdemult.core.line import ShotLine
from opdemult.core.spectrum import fft_length, highest_frequency
from opdemult.core.windows import ramp
from opdemult.geometry.edge_taper import edge_taper
from opdemult.geometry.grid import Block, Grid
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.regularization import Regularization
from opdemult.geometry.sea import Sea
from opdemult.operators.base import Diagonal, Operator, Product, product
from opdemult.operators.filters.fourier import FourierFilter
from opdemult.operators.wavefield.gridding import Blockwise, Onto
from opdemult.operators.wavefield.multidimensional import MultidimensionalConvolution

# Arrays of a block's size, with its overlap, that the two kernels and their spectra take at the peak.
COPIES = 6


class InternalMultiples(Product):
    r"""Turn primaries into the internal multiples that turn down above a horizon, and up twice below it.

    Parameters
    ----------
    data : Gather or ShotLine
        The recorded data, which supply the two other legs.
    horizon, velocity, taper, ghosts, water_velocity, grid
        As in `predict_internal_multiples`.

    Notes
    -----
    With :math:`U` and :math:`L` the data above and below the horizon, divided by their peak, and :math:`P_L` the model
    below it, the forward is :math:`-P_L \, K^H U^H K L` at each frequency. :math:`K` is the obliquity factor.

    References
    ----------
    Jakubowicz (1998), Wave equation prediction and removal of interbed multiples, SEG Expanded Abstracts.

    Examples
    --------
    >>> trace = np.zeros((1, 100))
    >>> trace[0, [20, 50]] = 0.5, -0.375
    >>> int((od.operators.InternalMultiples(od.Gather(trace, dt=0.004), horizon=0.14) @ trace).argmin())
    80
    """

    def __init__(
        self,
        data: Gather | ShotLine,
        *,
        horizon: ArrayLike,
        velocity: float = 1500.0,
        taper: float = 0.02,
        ghosts: Ghosts = True,
        water_velocity: float = 1500.0,
        grid: LineGrid | float | None = None,
    ) -> None:
        sea = Sea.of(water_velocity=water_velocity, ghosts=ghosts)
        checks.instance("data", data, Gather, ShotLine)
        times = _horizon_times(data, horizon, velocity)
        copies = 5 if isinstance(data, ShotLine) else 12  # A line's blocks are counted apart.
        require_memory(copies * data.data.nbytes, f"predicting internal multiples of {data}", "take fewer traces")
        past = data.time.astype(data.dtype) - times[..., None].astype(data.dtype)
        below = Diagonal(
            ramp(past + taper / 2, checks.number("taper", taper, minimum=0, maximum=1)) * data.live, dtype=data.dtype
        )
        # A product of three wavefields would leave the range of float32.
        upper = data.recorded.data / (float(np.abs(data.recorded.data).max()) or 1.0)
        lower = below @ upper
        upper -= lower
        self.grid = Regularization(data, grid=grid, water_velocity=sea.velocity) if isinstance(data, ShotLine) else None
        legs = _trace_legs(upper, lower) if self.grid is None else _line_legs(self.grid, upper, lower, sea)
        super().__init__(product(-Diagonal(data.live, dtype=data.dtype), legs, below).parts)


def _horizon_times(data: Gather | ShotLine, horizon: ArrayLike, velocity: float) -> np.ndarray:
    times, velocity = checks.real("horizon", horizon), checks.velocity("velocity", velocity)
    if isinstance(data, ShotLine) and times.ndim < 2:
        at_shots, order = checks.broadcast("horizon", times, data.source_x.shape), np.argsort(data.source_x)
        vertical = np.interp(data.midpoint, data.source_x[order], at_shots[order])
        times = np.copysign(np.hypot(vertical, data.offset / velocity), vertical)
    times = checks.broadcast("horizon", times, data.shape[:-1])
    if not data.t0 < times.min() < data.time[-1]:
        raise ValueError(
            f"horizon starts at {times.min():g}, outside the record of {data.t0:g} to {data.time[-1]:g} s; give it in s"
        )
    return times


def _trace_legs(upper: np.ndarray, lower: np.ndarray) -> Operator:
    n_fft = fft_length(upper.shape[-1])
    response = scipy.fft.rfft(lower, n_fft) * scipy.fft.rfft(upper, n_fft).conj()
    return FourierFilter(upper.shape, response, n_fft, dtype=upper.dtype)


def _line_legs(grid: Grid, upper: np.ndarray, lower: np.ndarray, sea: Sea) -> Operator:
    line, (n_nodes, width) = grid.data, grid.offset.shape
    row, overlap = COPIES * width * line.n_samples * line.dtype.itemsize, grid.reach if grid.banded else n_nodes
    size = max(int(memory_budget() / row) - 2 * overlap, overlap)
    way_out = "give a wider grid, or cut the record or the far offsets"
    require_memory(row * min(size + 2 * overlap, n_nodes), f"a prediction over {width} surface positions", way_out)
    band = 0, highest_frequency(line.data, line.dt)
    # The recording delay enters once with each sign.
    axes = {"dt": line.dt, "dx": grid.spacing, "banded": grid.banded, "band": band, "wavenumber_filter": sea.obliquity}
    return Blockwise(grid, grid.blocks(size, overlap), partial(_block_legs, grid, upper, lower, axes))


def _block_legs(grid: Grid, upper: np.ndarray, lower: np.ndarray, axes: dict[str, Any], block: Block) -> Operator:
    # Both sums run over the receivers of one of their factors.
    weight = edge_taper(grid.filled[block.under], 1, upper.dtype)[..., 0]
    onto = Onto(grid, block.under, weight=weight)
    above, below = (
        MultidimensionalConvolution(onto.forward(part), shots=block.kept, **axes) for part in (upper, lower)
    )
    return below @ above.H @ Onto(grid, block.own, weight=weight[block.kept])

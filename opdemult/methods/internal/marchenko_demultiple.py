"""Marchenko multiple elimination."""

from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.gather import Gather
from opdemult.core.limits import require_memory
from opdemult.core.line import ShotLine, usual_step
from opdemult.core.outliers import edited
from opdemult.core.progress import progress_bar
from opdemult.core.separation import Data, Separation
from opdemult.core.start_time import StartTime, start_times
from opdemult.core.threads import run_in_blocks
from opdemult.core.traces import Traces, require_same_sampling
from opdemult.geometry.grid import Block, Grid
from opdemult.geometry.line_grid import LineGrid
from opdemult.geometry.regularization import Regularization
from opdemult.methods.chosen import chosen
from opdemult.methods.internal.recursion import Recursion
from opdemult.methods.internal.response_scale import UNITS, check_fit, check_gain
from opdemult.solvers.schur import NotPositive

TRACES_PER_BLOCK = 64
OPERATIONS_PER_HOUR = 50e9 * 3600


def marchenko_demultiple(
    data: Data,
    *,
    response: Data,
    half_width: float,
    compensate: bool = False,
    damping: float = 0.003,
    water_velocity: float = 1500.0,
    grid: LineGrid | float | None = None,
    start_time: StartTime = None,
    progress: bool = False,
    max_hours: float = 48.0,
) -> Separation[Data]:
    r"""Remove internal multiples of all orders, with no model, no picks and no adaptive subtraction.

    Parameters
    ----------
    data : Gather or ShotLine
        Normal-incidence traces, each treated alone, or a 2-D line. The direct wave and the surface multiples must be
        gone, and the wavelet zero-phase.
    response : Gather or ShotLine
        The same traces with the wavelet deconvolved, at true amplitude: an interface with the reflection coefficient
        :math:`r` gives a band-limited spike whose spectrum is :math:`r`. On a line that holds for the sum of a shot's
        traces, and the source is a vertical dipole, as data with one ghost have.
    half_width : float
        Half the length of the data's wavelet, in s. Multiples within layers thinner than this stay.
    compensate : bool, optional
        Also undo the transmission losses, so that each primary has its own reflection coefficient.
    damping : float, optional
        Its square is added to the identity in the equation. Raise it towards 0.3 for a noisy response or one with
        post-critical reflections; more of the multiples then stay.
    water_velocity : float, optional
        For a line, the velocity at the surface in m/s, for filling the near offsets.
    grid : LineGrid or float, optional
        {internal_grid}
    start_time : float, array_like or callable, optional
        {start_time}
    progress : bool, optional
        Show a progress bar on a line.
    max_hours : float, optional
        Refuse a line that would take longer than this on one core of 50 GFlop/s.

    Returns
    -------
    Separation
        The primaries, and the rest. With `compensate` the rest includes the change in the primaries.

    Raises
    ------
    ValueError
        If the response returns more energy than it is sent, or predicts twice the multiples that there are. A lesser
        error gives a `QualityWarning` with the factor that fits. Also if the work would take too much time or memory.

    Notes
    -----
    Let :math:`R` convolve with the response and :math:`R^*` correlate, and let :math:`\Theta` pass the times from
    :math:`\epsilon` to :math:`\tau - \epsilon`, where :math:`\epsilon` is `half_width`. For each :math:`\tau`,

    .. math:: u = \Theta (d + R \Theta R^* u), \qquad p(\tau) = (d + R \Theta R^* u)(\tau).

    To compensate, :math:`\Theta` ends at :math:`\tau + \epsilon`. Each system is the leading part of the next, so
    one pass of Schur's algorithm solves them all, for all shots, and there is no series to diverge. It takes
    :math:`3 n^3 n_t^2` operations for :math:`n` surface positions. A line longer than its spread is taken in runs of
    shots, and :math:`n` is then three times the longest offset, in receiver intervals.

    References
    ----------
    Zhang and Slob (2020), A fast algorithm for multiple elimination and transmission compensation in primary
    reflections, Geophysical Journal International 221.

    Examples
    --------
    >>> trace = np.zeros((1, 70))
    >>> trace[0, [20, 40, 60]] = 0.5, -0.375, -0.09375
    >>> layer = od.Gather(trace, dt=0.004)
    >>> result = od.marchenko_demultiple(layer, response=layer, half_width=0.02, compensate=True)
    >>> result.signal.data[0, [20, 40, 60]].round(3) + 0
    array([ 0.5, -0.5,  0. ])
    """
    checks.instance("data", data, Gather, ShotLine)
    require_same_sampling("response", response, data)
    width, origin = max(round(checks.positive("half_width", half_width) / data.dt), 1), round(data.t0 / data.dt)
    if 2 * width >= data.n_samples + origin:
        raise ValueError(
            f"half_width={half_width:g} leaves nothing of a record that ends at {data.time[-1]:g} s; give it in s"
        )
    recursion = Recursion(
        origin, width, checks.number("damping", damping, minimum=0, maximum=10) ** 2, bool(compensate)
    )
    times, velocity = start_times(data, start_time), checks.velocity("water_velocity", water_velocity)
    usable, taps = edited(data), edited(response)
    used = chosen(
        half_width=half_width,
        compensate=compensate,
        damping=damping,
        water_velocity=water_velocity,
        grid=grid,
        start_time=times,
        max_hours=max_hours,
    )
    if not usable.data.any():
        return Separation.from_noise(data, usable.data, settings=used)
    try:
        if isinstance(usable, ShotLine):
            nodes = Regularization(usable, grid=grid, water_velocity=velocity)
            used = used | {"grid": nodes.grid}
            multiples = _line_multiples(nodes, taps, recursion, checks.positive("max_hours", max_hours), progress)
        else:
            multiples = _trace_multiples(usable.data, taps.data, recursion)
    except NotPositive as error:
        raise ValueError(
            f"response returns more energy than it is sent by {error.step * data.dt:.3g} s, so its scale is too large: "
            f"{UNITS}. If the scale is right, remove surface multiples, mute post-critical reflections or raise damping"
        ) from None
    check_fit(usable.data, multiples[0])
    return Separation.from_noise(data, multiples[-1], start_time=times, where=usable.live, settings=used)


def _trace_multiples(data: np.ndarray, response: np.ndarray, recursion: Recursion) -> np.ndarray:
    block = min(len(data), TRACES_PER_BLOCK) * data.shape[1] * 8 * (10 + recursion.compensate * 4)
    require_memory(5 * data.nbytes + block, f"Marchenko's method on {len(data)} traces", "take fewer at a time")
    check_gain(response)
    multiples = np.empty((1 + recursion.compensate, *data.shape), data.dtype)

    def solve(start: int, stop: int) -> None:
        for first in range(start, stop, TRACES_PER_BLOCK):
            rows = slice(first, min(first + TRACES_PER_BLOCK, stop))
            taps, traces = (item[rows, :, None, None].astype(float) for item in (response, data))
            multiples[:, rows] = recursion.multiples(taps, traces)[..., 0, 0]

    run_in_blocks(solve, len(data), work=data.size * data.shape[1])
    return multiples


def _line_multiples(
    grid: Regularization, response: Any, recursion: Recursion, max_hours: float, progress: bool
) -> np.ndarray:
    line, n_nodes = grid.data, len(grid.x)
    if np.abs(response.offset - line.offset).max() > 0.01:
        raise ValueError("response must have the same shot and receiver positions as data")
    # Blocks as long as the reach cost least for each shot, unless one block can cover the line.
    blocks = list(grid.blocks(n_nodes, n_nodes) if n_nodes <= 4 * grid.reach else grid.blocks(grid.reach, grid.reach))
    _require_means(blocks, line, recursion, max_hours)
    # The response is scaled for a sum over the receivers, and the nodes may be closer than those.
    share, middle = grid.spacing / usual_step(np.sort(line.offset)), (grid.shots.start + grid.shots.stop) // 2
    check_gain(share * grid.to_grid(response.data, shots=slice(middle, middle + 1)).sum(axis=1))
    multiples = np.zeros((1 + recursion.compensate, *line.shape), line.dtype)

    def square(samples: np.ndarray, cells: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return one system, which has time first and a column for each shot."""
        return grid.onto(cells, weight).add(samples, np.zeros((*cells.shape, line.n_samples), line.dtype)).T[None]

    with progress_bar(total=len(blocks) * line.n_samples, desc="solving", shown=progress) as bar:
        for block in blocks:
            (under, reached), (own, wanted) = (_cells(grid, rows, block.under) for rows in (block.under, block.own))
            taps, traces = square(response.data, under, share * reached), square(line.data, own, wanted)
            for found, out in zip(recursion.multiples(taps, traces, bar.update), multiples):
                grid.back(own[wanted]).add(found[0].T[wanted], out)
    return multiples


def _cells(grid: Grid, shots: slice, nodes: slice) -> tuple[np.ndarray, np.ndarray]:
    """Return the grid's trace from each shot to each node, and whether there is one."""
    (shot, node), width = np.ogrid[shots, nodes], grid.offset.shape[1]
    column = node + grid.banded * (grid.reach - shot)
    return shot * width + column.clip(0, width - 1), (column >= 0) & (column < width)


def _require_means(blocks: list[Block], line: Traces, recursion: Recursion, max_hours: float) -> None:
    sizes = np.array([block.under.stop - block.under.start for block in blocks], float)
    work = f"Marchenko's method on {sizes.max():.0f} surface positions and {line.n_samples} samples"
    way_out = "cut the offsets and the record to the target, or resample in time or give a wider grid"
    blocks_held = 8 * line.n_samples + recursion.compensate * (2 * line.n_samples + recursion.width**2)
    require_memory(sizes.max() ** 2 * blocks_held * line.dtype.itemsize, work, way_out)
    if (hours := 3 * np.sum(sizes**3) * line.n_samples**2 / OPERATIONS_PER_HOUR) > max_hours:
        raise ValueError(f"{work} takes about {hours:.3g} hours; {way_out}, or raise max_hours")

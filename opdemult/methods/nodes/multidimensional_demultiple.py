"""Removing the surface multiples of a line of nodes over structure, by multidimensional deconvolution."""

from collections.abc import Callable
from typing import Any

import numpy as np

from opdemult.core import checks
from opdemult.core.errors import TooFewTraces
from opdemult.core.line import ShotLine
from opdemult.core.outliers import edited
from opdemult.core.separation import Separation
from opdemult.core.solution import Solution
from opdemult.core.spectrum import Spectrum
from opdemult.core.traces import require_same_sampling
from opdemult.core.windows import ramp
from opdemult.estimates.node import first_depth, from_peak
from opdemult.geometry.sea import Sea
from opdemult.methods.nodes.inputs import FEWEST_SHOTS
from opdemult.operators.base import FunctionOperator, Operator
from opdemult.operators.wavefield.multidimensional import MultidimensionalConvolution
from opdemult.operators.wavefield.node_shots import between_shots
from opdemult.operators.wavefield.spectra import TimeTransform
from opdemult.solvers.deconvolution import right_divide
from opdemult.solvers.foreign import as_solver
from opdemult.solvers.linear import least_squares

LEAD = 2.0  # The periods by which a band-limited response begins before its time.
WRAP = 0.1  # What is left of an event that wraps around. Damping the traces so favours a causal response.


def multidimensional_demultiple(
    up: ShotLine,
    down: ShotLine,
    *,
    direct: ShotLine | None = None,
    causal: bool = True,
    reciprocal: bool = False,
    damping: float = 0.01,
    water_velocity: float | None = None,
    point_source: bool = True,
    operator: Any = None,
    solver: Callable[..., Solution] | None = None,
) -> Separation[ShotLine]:
    r"""Remove the surface multiples of a line of ocean-bottom nodes, over any structure.

    Parameters
    ----------
    up, down : ShotLine
        The two waves of `separate_up_down` at every node, with the nodes as a fixed spread. The nodes must be close
        enough to sample the waves, and the shots should pass both ends. Either may be irregular.
    direct : ShotLine, optional
        The downgoing wave whose reflections are wanted. By default `down`, muted before its first multiple, at the
        depth in the header ``gwdep`` or ``gelev`` or else under the direct wave.
    causal : bool, optional
        Allow no response before time zero, apart from the two periods that a band-limited spike needs.
    reciprocal : bool, optional
        Make the response the same both ways between two nodes. That halves the unknowns, which helps where there are
        fewer shots than nodes. Over dipping beds it holds only roughly.
    damping : float, optional
        Relative to the largest singular value of the downgoing wave.
    water_velocity : float, optional
        In m/s, for the mute.
    point_source : bool, optional
        Whether the waves spread in three dimensions. They are then gained by the root of time for the fit.
    operator : pylops.LinearOperator, optional
        In place of the `operators.MultidimensionalConvolution` with the downgoing wave, for the `solver`.
    solver : callable, optional
        ``solver(operator, data, weight=, initial=)`` goes on from the direct solution, as with a prior of your own.

    Returns
    -------
    Separation
        The signal is the upgoing wave without surface multiples and without the receiver's ghost. It keeps the wavelet
        and the ghost of the source. The model is the response :math:`R`, of the shape (n_nodes, n_nodes, n_lags): a
        shot at each node. Its last ``n_samples`` lags begin at zero.

    Notes
    -----
    Whatever comes down at the node :math:`k` is reflected to the node :math:`r` by the earth alone. At each frequency,

    .. math:: U(s, r) = \sum_k D(s, k) \, R(k, r) \, \Delta x_k .

    One eigendecomposition a frequency solves this in damped least squares, with or without :math:`R = R^T`. The
    signal is the same sum over the direct wave.

    References
    ----------
    Wapenaar and others (2011), Seismic interferometry by crosscorrelation and by multidimensional deconvolution: a
    systematic comparison, Geophysical Journal International 185.

    Examples
    --------
    >>> x = 25.0 * np.arange(41)
    >>> node = od.synthetic.layered_node((x - x[:, None]).ravel(), n_samples=120, dt=0.008, peak=10)
    >>> pressure, up = (od.ShotLine(each.data.reshape(41, 41, -1), dt=0.008, source_x=x, receiver_x=x)
    ...                 for each in (node.pressure, node.up))
    >>> result = od.multidimensional_demultiple(up, pressure - up)
    >>> result.model.shape[:2], float(result.noise.time[np.abs(result.noise.data[20, 20]).argmax()].round(1))
    ((41, 41), 0.4)
    """
    checks.instance("up", up, ShotLine)
    for name, other in ("down", down), ("direct", down if direct is None else direct):
        require_same_sampling(name, checks.instance(name, other, ShotLine), up)
        if not np.allclose(other.offset, up.offset, rtol=1e-3):
            raise ValueError(f"{name} must have the same shots and nodes as up, in the same order")
    nodes = np.broadcast_to(up.receiver_x, up.shape[:2])
    if np.ptp(nodes, axis=0).any():
        raise ValueError("the receivers move from shot to shot, but this method is for nodes that stay in place")
    if min(up.shape[:2]) < FEWEST_SHOTS:
        raise TooFewTraces(f"this method needs {FEWEST_SHOTS} shots and as many nodes, but has {up.shape[:2]}")
    damping = checks.positive("damping", damping)
    sea, rising, falling = Sea(water_velocity=water_velocity), edited(up), edited(down)
    if not (scale := np.abs(falling.data).max()):
        return Separation.from_signal(up, up.data)
    spectrum, dt = Spectrum.of(falling.data, up.dt), up.dt
    lead, band = round(LEAD * spectrum.period / dt) if causal else up.n_samples - 1, (0, spectrum.top)
    gain = (np.maximum(up.time, spectrum.period) ** (0.5 * point_source) / scale).astype(up.dtype)
    ending = ramp(np.arange(up.n_samples, 0, -1), LEAD * spectrum.period / dt).astype(up.dtype)
    width = _widths(nodes[0]).astype(up.dtype)[:, None, None]

    def arranged(traces: np.ndarray, weight: Any) -> np.ndarray:
        """Put the nodes first, since each is a source of the response, and make room for its lead."""
        return np.pad(traces.swapaxes(0, 1) * weight, [(0, 0), (0, 0), (0, lead)])

    def convolution(kernel: np.ndarray) -> Operator:
        return MultidimensionalConvolution(kernel, dt=dt, dx=1 / dt, t0=-lead * dt, band=band)

    rising, falling = _filled(rising, falling, sea, spectrum.period)
    data, kernel = arranged(rising.data, gain * ending), arranged(falling.data, gain * ending * width)
    time = TimeTransform(data.shape[-1], dt, band, up.dtype, reach=up.n_samples / 2, wrap=WRAP * causal)
    spectra = right_divide(time.by_frequency(data), time.by_frequency(kernel), damping, reciprocal)
    spectra *= np.exp(-2j * np.pi * time.frequency * lead * dt).astype(time.dtype)[:, None, None]
    response, solution = time.by_shot(spectra), None
    if solver is not None or operator is not None:
        if operator is None:
            operator = convolution(kernel)
            if reciprocal:
                operator @= FunctionOperator(_symmetric, _symmetric, operator.dims, operator.dims, dtype=up.dtype)
        solve = as_solver(solver or least_squares)
        solution = solve(operator, data, weight=arranged(up.live, ending == 1), initial=response)
        response = solution.model

    first = falling.data * _before_multiples(falling, sea, spectrum.period) if direct is None else direct.data
    primaries = (convolution(arranged(first, gain * width)) @ response)[..., : up.n_samples] / gain
    settings = {"causal": causal, "reciprocal": reciprocal, "damping": damping}
    settings |= {"water_velocity": sea.velocity, "point_source": point_source}
    return Separation.from_signal(
        up, primaries.swapaxes(0, 1), operator=operator, model=response, solution=solution, settings=settings
    )


def _filled(up: ShotLine, down: ShotLine, sea: Sea, period: float) -> list[ShotLine]:
    """Return both lines with each node's dead traces interpolated, since a hole would spoil its whole shot."""
    lines = np.array([up.data, down.data])
    alive = np.asarray(lines.any(axis=-1).all(axis=0))
    for node in np.flatnonzero(alive.any(axis=0) & ~alive.all(axis=0)):
        rows, gather = alive[:, node], down[:, node][alive[:, node]]
        above = Sea(first_depth(gather, sea, period)[0], sea.velocity)
        made = between_shots(
            down.offset[rows, node], down.offset[~rows, node], from_peak(gather, above), above, period, 1
        )
        lines[:, ~rows, node] = made(lines[:, rows, node])
    return [up.with_data(lines[0], live=True), down.with_data(lines[1], live=True)]


def _symmetric(response: np.ndarray) -> np.ndarray:
    return (response + response.swapaxes(0, 1)) / 2


def _widths(x: np.ndarray) -> np.ndarray:
    """Return the length of floor that each node stands for."""
    order = np.argsort(x)
    if not np.diff(x[order]).all():
        raise ValueError("two nodes have the same position; give one component of each, as line[:, ::2] does")
    return np.gradient(x[order])[order.argsort()]


def _before_multiples(down: ShotLine, sea: Sea, period: float) -> np.ndarray:
    """Return a weight that keeps each node's direct wave, and ends before the first that the surface returns."""
    weight = np.zeros(down.shape, down.dtype)
    for node in np.flatnonzero(down.data.any(axis=(0, 2))):
        gather = down[:, node][down.data[:, node].any(axis=1)]
        depth = first_depth(gather, sea, period)[0]
        direct, multiple = np.hypot(down.offset[:, node, None], [[[depth]], [[3 * depth]]]) / sea.velocity
        end = np.maximum(multiple - period, (direct + multiple) / 2)
        weight[:, node] = ramp(end + period / 4 - from_peak(gather, Sea(depth, sea.velocity)), period / 2)
    return weight

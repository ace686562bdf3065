"""Removing the sea surface's ghosts."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pylops
from numpy.typing import ArrayLike

from opdemult.core import checks
from opdemult.core.errors import warn
from opdemult.core.gather import Gather, require_offsets
from opdemult.core.ghosts import ghost_count
from opdemult.core.line import ShotLine, usual_step
from opdemult.core.outliers import edited
from opdemult.core.separation import Separation
from opdemult.core.spectrum import Spectrum
from opdemult.geometry.sea import Sea
from opdemult.methods.chosen import chosen
from opdemult.methods.marine.ghost_inversion import upgoing_wave
from opdemult.methods.marine.shot_by_shot import Data, for_each_shot, offsets_of
from opdemult.methods.marine.tow_depths import Tow, margin_for, measured_tow
from opdemult.operators.base import FunctionOperator, Operator, as_operator, product
from opdemult.operators.wavefield.cable import BACKWARD, DEEPEST_TOW, tow_depths
from opdemult.operators.wavefield.ghost import Ghost
from opdemult.solvers.linear import least_squares


def deghost(
    data: Data,
    *,
    receiver_depth: float | ArrayLike | None = None,
    source_depth: float | None = None,
    refine: bool = True,
    reflectivity: float = -1.0,
    sea: Sea | None = None,
    water_velocity: float | None = None,
    time_zero: float | None = None,
    point_source: bool | None = None,
    passes: int = 4,
    iterations: int = 50,
    operator: Any = None,
    solver: Callable[..., Any] = least_squares,
) -> Separation[Data]:
    r"""Remove the receiver ghost of a flat, slanted or wavy cable, and the source's ghost if its depth is given.

    Parameters
    ----------
    data : Gather or ShotLine
        One shot with its signed offsets, or a line, before gain. Remove swell and the direct wave first.
    receiver_depth : float or array_like, optional
        In m: one depth, or one a trace. By default it comes from the header ``gelev``, from `sea`, or else from
        the notches.
    source_depth : float, optional
        In m. Without it the source's ghost stays, whatever `sea` knows of the source.
    refine : bool, optional
        Move the depths of each shot, and the velocity, where that fits it clearly better. The first notch must lie
        within the band.
    reflectivity : float, optional
        Of the sea surface. A rough sea reflects less, such as -0.9.
    sea : Sea, optional
        What is known of the water. What it leaves open is taken as usual: 1500 m/s, which `refine` may move, a
        gun that fired on time, and a point source.
    water_velocity : float, optional
        In m/s. Like the next two, it replaces that field of `sea`.
    time_zero : float, optional
        {time_zero}
    point_source : bool, optional
        {point_source}
    passes, iterations : int, optional
        The reweighting passes, and the iterations in each.
    operator : pylops.LinearOperator, optional
        :math:`G` for one shot, in place of the `operators.Ghost` of the depths. Its model starts with the upgoing wave
        on the shot's traces, and may have more traces after them.
    solver : callable, optional
        It is called as `~opdemult.solvers.least_squares` is.

    Returns
    -------
    Separation
        The ``signal`` is the upgoing wave at the receivers, with whatever the ghosts cannot explain. Give
        ``ghosts="one"`` to the methods that follow, or ``ghosts=False`` if the source's is gone too. The ``settings``
        hold the depths that were used, and so ``refine=False``. The ``model`` is each shot's :math:`u` in turn.

    Notes
    -----
    With :math:`G` the `operators.Ghost`, the upgoing wave :math:`u` minimises

    .. math:: \|d - G u\|^2 + \sigma^2 \|u / a\|^2 ,

    and the ghosts are :math:`G u - u`. Here :math:`\sigma` is the noise in the quietest part of the record, and
    :math:`a` is the local amplitude of the last :math:`u`. That weight fills the notches, since ringing would spread
    into the quiet between events. A change of the velocity, or a straight or a bent one of the depths, must
    lower the same sum by 5% to be made.

    Examples
    --------
    >>> pulse = od.synthetic.ricker(0.004 * np.arange(100) - 0.15, 25)
    >>> shot = od.Gather([pulse - np.roll(pulse, 5)] * 24, dt=0.004, offset=12.5 * np.arange(24), live=True)
    >>> result = od.deghost(shot, receiver_depth=14, point_source=False)
    >>> round(float(np.median(result.settings["receiver_depth"])))
    15
    """
    offset: np.ndarray = offsets_of(data)
    usable = edited(data)
    effort = {"passes": checks.count("passes", passes), "iterations": checks.count("iterations", iterations)}
    reflectivity = checks.number("reflectivity", reflectivity, minimum=-1, maximum=0)
    sea = Sea.of(sea, water_velocity=water_velocity, time_zero=time_zero, point_source=point_source)
    if ghost_count(sea.ghosts) < 2:
        raise ValueError(f"sea has ghosts={sea.ghosts!r}, so the receiver ghost is gone already")
    # A deep ghost bends the floor's moveout and the multiples' amplitudes, so the usual sea is the better start.
    sea = Sea.of(Sea(time_zero=0.0, point_source=True), **vars(sea))
    spectrum = Spectrum.of(usable.data, data.dt)
    fixed: dict[str, Any] = {"n_samples": data.n_samples, "dt": data.dt, "t0": data.t0 - (sea.time_zero or 0)}
    fixed |= {"reflectivity": reflectivity, "point_source": sea.point_source, "max_frequency": spectrum.top}

    def ghost_of(x: np.ndarray, tow: Tow, margin: int) -> Operator:
        water: dict[str, Any] = {"source_depth": tow.source, "water_velocity": tow.velocity}
        return Ghost(x, tow.cable, margin=margin, dtype=data.dtype, **water, **fixed)

    cable, source, velocity = None, None, sea.velocity
    if operator is None:
        if receiver_depth is None:
            receiver_depth = sea.receiver_depth if (headers := _header_depths(data)) is None else headers
        measure = partial(measured_tow, ghost_of=ghost_of, spectrum=spectrum, velocity=velocity)
        is_known = receiver_depth is not None and not refine
        cable, source, velocity = _tow(usable, receiver_depth, source_depth, velocity, None if is_known else measure)
    else:
        operator = _checked(operator, data, receiver_depth, source_depth)

    def parts(shot: int, rows: np.ndarray) -> tuple[Operator, Operator]:
        """Return G for some rows of a shot, and the operator that makes their ghosts."""
        if operator is not None:
            ghost = _rows(rows, operator.dimsd, data.dtype) @ operator
            return ghost, ghost - _rows(rows, ghost.dims, data.dtype)
        x, depth = offset[shot, rows], np.asarray(cable).reshape(offset.shape)[shot, rows]
        ghost = ghost_of(x, Tow(depth, source, velocity), margin_for(x, depth))
        return ghost, ghost - _rows(np.arange(len(rows)), ghost.dims, data.dtype)

    noise, solved, left = np.zeros((*offset.shape, data.n_samples), data.dtype), {}, []

    def solve(shot: Gather, where: tuple[int, np.ndarray]) -> None:
        if operator is None and not _is_a_cable(shot):
            left.append("too few traces at different offsets (a split spread needs their signs)")
        elif operator is None and cable is None:
            left.append("no ghost notch within the band and no depth in the headers; give receiver_depth")
        else:
            ghost, ghosts = parts(*where)
            aliased = velocity / (1 + BACKWARD) / usual_step(offset[where]) if operator is None else np.inf
            wave = upgoing_wave(shot, ghost, spectrum.period / data.dt, aliased, solver, **effort)
            noise[where], solved[where[0]] = ghosts @ wave, (where, wave)

    for_each_shot(solve, usable)
    if left:
        warn(f"the ghosts were left in {len(left)} of {len(offset)} shots, which have {left[0]}")
    used = chosen(receiver_depth=cable, source_depth=source, refine=False, reflectivity=reflectivity, **effort)
    used |= sea.settings("time_zero", "point_source") | {"water_velocity": velocity}
    details: dict[str, Any] = {"settings": used}
    if solved:
        places, waves = zip(*(solved[shot] for shot in sorted(solved)))
        details |= {"model": np.vstack(waves), "noise_operator": lambda: _all_ghosts(parts, places, data)}
    return Separation.from_noise(data, noise.reshape(data.shape), where=usable.live, **details)


def _all_ghosts(parts: Callable[..., Any], places: Sequence[tuple[int, np.ndarray]], data: Data) -> Operator:
    """Return the operator from the upgoing waves of some shots and rows to the ghosts in the data."""
    traces = np.concatenate([shot * data.shape[-2] + rows for shot, rows in places])
    each = pylops.BlockDiag([parts(*where)[1] for where in places])
    whole = product(_rows(traces, (data.data[..., 0].size, data.n_samples), data.dtype).H, each)
    whole.dims, whole.dimsd, whole.forceflat = (each.shape[1] // data.n_samples, data.n_samples), data.shape, None
    return whole


def _rows(rows: np.ndarray, dims: tuple[int, ...], dtype: np.dtype) -> Operator:
    return as_operator("rows", pylops.Restriction(dims, rows, axis=0, dtype=dtype))


def _checked(operator: Any, data: Data, *depths: Any) -> Operator:
    op, (n_traces, n_samples) = as_operator("operator", operator), data.shape[-2:]
    if any(depth is not None for depth in depths):
        raise ValueError("operator has its own depths; leave out receiver_depth and source_depth")
    if op.shape[0] != n_traces * n_samples or op.shape[1] < op.shape[0] or op.shape[1] % n_samples:
        raise ValueError(f"operator must make {n_traces} traces of {n_samples} samples from at least as many, not {op}")
    dims = op.shape[1] // n_samples, n_samples
    return FunctionOperator(
        lambda u: op.matvec(u.ravel()), lambda d: op.rmatvec(d.ravel()), dims, data.shape[-2:], dtype=data.dtype
    )


def _is_a_cable(shot: Gather) -> bool:
    return np.unique(require_offsets(shot)).size >= max(4, 0.75 * shot.n_traces)


def _header_depths(data: Gather | ShotLine) -> np.ndarray | None:
    """Return the depths that most traces' headers give, with either sign. Any that cannot be take their median."""
    depth = np.abs(data.headers.get("gelev", np.zeros(data.shape[:-1]))).astype(float)
    usable = (depth > 0) & (depth <= DEEPEST_TOW)
    return np.where(usable, depth, np.median(depth[usable])) if usable.mean() > 0.5 else None


def _tow(
    data: Data,
    receiver_depth: ArrayLike | None,
    source_depth: float | None,
    velocity: float,
    measure: Callable[..., Tow | None] | None,
) -> tuple[np.ndarray | None, float | None, float]:
    """Return each trace's depth, the source's and the velocity. A shot that shows none takes those of the others."""
    shape = data.shape[:-1]
    given = None if receiver_depth is None else tow_depths("receiver_depth", receiver_depth, shape)
    source = None if source_depth is None else float(tow_depths("source_depth", source_depth, ()))
    if measure is None:
        return given, source, velocity
    cable, tows = np.array(np.full(shape, np.nan) if given is None else given, ndmin=2), []

    def work(shot: Gather, where: tuple[int, np.ndarray]) -> None:
        if _is_a_cable(shot) and (tow := measure(shot, given=None if given is None else cable[where], source=source)):
            cable[where] = tow.cable
            tows.append((tow.source or 0, tow.velocity))

    for_each_shot(work, data)
    if np.isnan(cable).all():
        return None, source, velocity
    cable[np.isnan(cable)] = np.nanmedian(cable)
    usual, velocity = np.median(tows or [(source or 0, velocity)], axis=0).tolist()
    return cable.reshape(shape), usual or None, velocity
